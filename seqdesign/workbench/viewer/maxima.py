"""The largest value in any range of rows, in a time that hardly depends on the range."""

import numpy as np
from numba import njit

from seqdesign.common.arrays import Array, IntArray


class RangeMaxima:
    """A segment tree over the rows of `values`, (rows, channels). A negated one gives minima."""

    def __init__(self, values: Array) -> None:
        self._tree = np.empty((2 * len(values), values.shape[1]), np.float32)
        self._tree[len(values) :] = values
        _fill_parents(self._tree)

    def over(self, first: IntArray, stop: IntArray) -> Array:
        """(ranges, channels) for the rows from each `first` up to `stop`; −∞ if there are none."""
        rows = len(self._tree) // 2
        return _largest(self._tree, np.clip(first, 0, rows), np.clip(stop, 0, rows))


@njit(cache=True, nogil=True)
def _fill_parents(tree: Array) -> None:
    """The second half holds the rows. Node n is the larger of nodes 2n and 2n + 1."""
    for node in range(len(tree) // 2 - 1, 0, -1):
        for channel in range(tree.shape[1]):
            tree[node, channel] = max(tree[2 * node, channel], tree[2 * node + 1, channel])


@njit(cache=True, nogil=True)
def _largest(tree: Array, first: IntArray, stop: IntArray) -> Array:
    found = np.full((len(first), tree.shape[1]), -np.inf, np.float32)
    for index in range(len(first)):
        left, right = first[index] + len(tree) // 2, stop[index] + len(tree) // 2
        # Climb from both ends, and take each node whose parent reaches outside the range.
        while left < right:
            for channel in range(tree.shape[1]):
                if left % 2:
                    found[index, channel] = max(found[index, channel], tree[left, channel])
                if right % 2:
                    found[index, channel] = max(found[index, channel], tree[right - 1, channel])
            left, right = (left + 1) // 2, right // 2
    return found
