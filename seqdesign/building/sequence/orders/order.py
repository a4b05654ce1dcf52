"""What an order is: a function that sorts the TRs of one image."""

from collections.abc import Callable
from typing import NamedTuple


class View(NamedTuple):
    """One shot in one partition. `distance` is how near it comes to k = 0, in 1/m.

    Distances are rounded, so that shots which are as near as one another keep their order.
    """

    shot: int
    partition: int
    distance: float


Order = Callable[[list[View]], list[View]]
"""It gets them as two loops count them, and returns them all in playing order."""
