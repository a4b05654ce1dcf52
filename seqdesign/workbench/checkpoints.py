"""Stopping work that is no longer wanted, at the places where it reports its progress."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from seqdesign.common import progress


class Cancelled(BaseException):
    """Like KeyboardInterrupt, it passes through every `except Exception`."""


def checkpoints(
    is_cancelled: Callable[[], bool], on_step: Callable[[str], None] = lambda description: None
) -> AbstractContextManager[None]:
    """Within this, each slow step is told to `on_step`, and raises Cancelled once it should."""

    def check(units: int = 0) -> None:
        if is_cancelled():
            raise Cancelled

    @contextmanager
    def display(description: str, total: int | None) -> Iterator[progress.Advance]:
        check()
        on_step(description)
        yield check

    return progress.shown_on(display)
