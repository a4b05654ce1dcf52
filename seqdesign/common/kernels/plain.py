"""What `intrinsics.py` does, in plain numba. It gives the same results, more slowly."""

import numpy as np
from numba import njit

from seqdesign.common.arrays import Array, FloatArray


@njit(cache=True)
def scratch(count: int) -> FloatArray:
    return np.empty(count)


@njit(cache=True)
def prefetch(array: Array, index: int) -> None:
    """A hint to the processor, which can be left out."""


@njit(cache=True)
def mix(
    width: int,
    source: Array,
    reads: Array,
    first: int,
    shift: int,
    taps: Array,
    target: Array,
    at_0: int,
    at_1: int,
) -> None:
    for row, at in enumerate((np.intp(at_0), np.intp(at_1))):
        for j in range(width):
            total = np.float32(0)
            for tap in range(taps.shape[1]):
                read = np.intp(reads.flat[np.intp(first) + tap]) + np.intp(shift) + j
                total += taps[row, tap] * source.flat[read]
            target.flat[at + j] = total


@njit(cache=True)
def add_scaled(
    width: int, target: Array, at: int, source: Array, start: int, factor: float
) -> None:
    for j in range(width):
        target.flat[np.intp(at) + j] += np.float32(factor) * source.flat[np.intp(start) + j]
