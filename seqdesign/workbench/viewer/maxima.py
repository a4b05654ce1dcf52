"""The largest value in any range of rows, in a time that hardly depends on the range."""

import numpy as np
from numba import njit

from seqdesign.common.arrays import Array, IntArray

_GROUP = 32  # rows. A million rows are then as quick to scan as the ends of a thousand ranges.


class RangeMaxima:
    """Over the rows of `values`, (rows, channels). A negated channel gives minima."""

    def __init__(self, values: Array) -> None:
        self._rows = np.ascontiguousarray(values, np.float32)
        starts = np.arange(0, len(values) - _GROUP + 1, _GROUP)
        self._groups = _no_values(len(starts), self._rows)
        _raise_to_rows(self._groups, self._rows, starts, starts + _GROUP)

    def over(self, first: IntArray, stop: IntArray) -> Array:
        """(ranges, channels) for the rows from each `first` up to `stop`; −∞ if there are none."""
        first, stop = np.clip([first, stop], 0, len(self._rows))
        found = _no_values(len(first), self._rows)
        # The whole groups within a range, and then the rows before and after them.
        first_group, stop_group = -(-first // _GROUP), stop // _GROUP
        _raise_to_rows(found, self._groups, first_group, stop_group)
        _raise_to_rows(found, self._rows, first, np.minimum(first_group * _GROUP, stop))
        _raise_to_rows(found, self._rows, np.maximum(stop_group * _GROUP, first), stop)
        return found


def _no_values(count: int, like: Array) -> Array:
    return np.full((count, like.shape[1]), -np.inf, np.float32)


@njit(cache=True, nogil=True)
def _raise_to_rows(found: Array, rows: Array, first: IntArray, stop: IntArray) -> None:
    for index in range(len(found)):
        for row in range(first[index], stop[index]):
            for channel in range(rows.shape[1]):
                found[index, channel] = max(found[index, channel], rows[row, channel])
