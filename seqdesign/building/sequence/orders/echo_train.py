"""The order of a turbo spin echo, which shares the views out among the echoes of its trains.

The signal decays along a train, so the echo's number should change smoothly across k-space. It
does so as a V, whose tip is the first echo or the last. k = 0 lies on one arm, at the echo of TE:

    TE early:  8 7 6 5 4 3 2 1 1 1 2 2 [3] 3 4 4 5 5 6 6 7 7 8 8

With TE at the first echo this is the centric order, and with TE in the middle the linear one.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from seqdesign.building.sequence.orders.order import View
from seqdesign.common.arrays import IntArray


def across_k_space(views: Sequence[View], length: int, centre: int) -> list[list[View]]:
    """Trains of `length` for `views` that run from edge to edge. Echo `centre` has k = 0."""
    count, bounds = len(views), _bounds(len(views), length)
    middle = int(np.argmin([view.distance for view in views]))
    rank = (bounds[centre] + bounds[centre + 1] - 1) // 2
    places, before = (np.arange(count) + 0.5) / count, (rank + 0.5) / count
    # The V may open either way in k and in time. The longer the arm with k = 0, the gentler it is.
    shapes = [
        (_tip(across[middle], share), across, sign)
        for across in (places, 1 - places)
        for share, sign in ((before, 1), (1 - before, -1))
    ]
    tip, across, sign = min(
        (shape for shape in shapes if shape[0] >= 0), key=lambda shape: shape[0]
    )
    times = sign * np.maximum((across - tip) / (1 - tip), (tip - across) / max(tip, 1e-12))
    ranked = [index for index in np.argsort(times, kind="stable").tolist() if index != middle]
    ranked.insert(rank, middle)
    return _trains([[views[index] for index in ranked[a:b]] for a, b in pairwise(bounds)])


def outwards(views: Sequence[View], length: int, centre: int) -> list[list[View]]:
    """Trains in which the views nearer to k = 0 get the echoes nearer to `centre`."""
    ranked = sorted(views, key=lambda view: view.distance)
    sizes = np.diff(_bounds(len(views), length))
    echoes: list[list[View]] = [[] for _ in range(length)]
    for echo in sorted(range(length), key=lambda echo: abs(echo - centre)):
        echoes[echo], ranked = ranked[: sizes[echo]], ranked[sizes[echo] :]
    return _trains(echoes)


def around(views: Sequence[View], length: int) -> list[list[View]]:
    """Trains for views that all cross k = 0. With their angle, the echo rises and then falls."""
    ranked = [views[n // 2 if n % 2 == 0 else -1 - n // 2] for n in range(len(views))]
    return _trains([ranked[a:b] for a, b in pairwise(_bounds(len(views), length))])


def _tip(centre: float, share: float) -> float:
    """Where the tip lies, from 0 to 1 across k-space, if `share` of all precede the `centre`."""
    return round((centre - share) / (1 - share), 12)


def _bounds(count: int, length: int) -> IntArray:
    """Where each echo's share of `count` views begins. The last echoes may have one fewer."""
    sizes = count // length + (np.arange(length) < count % length)
    return np.append(0, np.cumsum(sizes))


def _trains(echoes: list[list[View]]) -> list[list[View]]:
    """From the views of each echo to those of each train. The last train may end early."""
    return [[own[train] for own in echoes if train < len(own)] for train in range(len(echoes[0]))]
