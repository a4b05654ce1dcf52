"""The moments of a gradient that is straight between its corners."""

import numpy as np

from seqdesign.common.arrays import FloatArray

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


def moment_weights(times: FloatArray, begin: float, end: float, orders: int) -> FloatArray:
    """W, (orders, corners), such that W @ g is ∫ tʲ g dt from `begin` to `end`.

    g is linear between the corners at `times`. Two Gauss points a piece are exact up to j = 2.
    """
    low, high = np.clip(times[:-1], begin, end), np.clip(times[1:], begin, end)
    nodes = low[:, None] + (high - low)[:, None] * _GAUSS
    share = (nodes - times[:-1, None]) / np.maximum(np.diff(times), 1e-300)[:, None]
    powers = nodes ** np.arange(orders)[:, None, None] * (high - low)[:, None] / 2
    share = np.where((high > low)[:, None], share, 0)
    weights = np.zeros((orders, len(times)))
    weights[:, :-1] += (powers * (1 - share)).sum(axis=2)
    weights[:, 1:] += (powers * share).sum(axis=2)
    return weights
