"""Curves as strands of some thickness on the cells of a 3D k-space, and the derivative of that.

All positions are in cells, counted from the corner of the array.
"""

import numpy as np
from numba import njit

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.kernels import add_scaled, mix

REACH = 2  # cells on each side of a node that it touches
_SIDE = 2 * REACH + 1
_RUN = 2 * _SIDE  # floats that a node touches side by side
_NODE_SPACING = 1.0  # cells


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _bells(width: FloatArray) -> FloatArray:
    """Per axis, the Gaussian about the middle of a cell."""
    offsets = np.arange(-REACH, REACH + 1.0)
    return np.exp(-0.5 * np.square(np.outer(1 / width, offsets)))


@njit(cache=True, nogil=True, inline="always", fastmath=True, error_model="numpy")
def _stencil(
    place: FloatArray, width: FloatArray, bells: FloatArray, shape: Array, out: Array, first: Array
) -> bool:
    """Per axis, a Gaussian of sum 1 about `place` and its slope. False if it leaves the array."""
    for axis in range(3):
        middle = np.floor(place[axis] + 0.5)
        first[axis] = int(middle) - REACH
        if first[axis] < 0 or first[axis] + _SIDE > shape[axis]:
            return False
        # Moving a Gaussian multiplies it by a geometric series, so one exponential serves.
        steep = 1 / (width[axis] * width[axis])
        ratio, term, total, moment = np.exp((place[axis] - middle) * steep), 1.0, 0.0, 0.0
        for cell in range(_SIDE):
            out[0, axis, cell] = weight = term * bells[axis, cell]
            term, total, moment = term * ratio, total + weight, moment + cell * weight
        for cell in range(_SIDE):
            out[0, axis, cell] *= 1 / total
            out[1, axis, cell] = out[0, axis, cell] * (cell - moment / total) * steep
    return True


@njit(cache=True, nogil=True, inline="always")
def _divided(start: FloatArray, end: FloatArray) -> tuple[float, int]:
    """A step's length, and the number of nodes that stand for it."""
    x, y, z = end[0] - start[0], end[1] - start[1], end[2] - start[2]
    length = np.sqrt(x * x + y * y + z * z)
    return length, int(length / _NODE_SPACING) + 1


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def deposit(k: FloatArray, marks: FloatArray, width: FloatArray, cells: Array) -> None:
    """Add to `cells`, (x, y, z, 2), the length of `k` near each, and that times `marks`.

    `cells` is contiguous float32. `k` is (shots, points, 3), `marks` has one value per step,
    and `width` is the strands' σ.
    """
    stencil, first, place = np.empty((2, 3, _SIDE), np.float32), np.empty(3, np.int64), np.empty(3)
    shape, bells, run = np.array(cells.shape[:3]), _bells(width), np.empty(_RUN, np.float32)
    for shot in range(k.shape[0]):
        for step in range(k.shape[1] - 1):
            start, end = k[shot, step], k[shot, step + 1]
            (length, nodes), mark = _divided(start, end), np.float32(marks[step])
            for node in range(nodes):
                for axis in range(3):
                    place[axis] = start[axis] + (node + 0.5) / nodes * (end[axis] - start[axis])
                if not _stencil(place, width, bells, shape, stencil, first):
                    continue
                for z in range(_SIDE):
                    run[2 * z] = length / nodes * stencil[0, 2, z]
                    run[2 * z + 1] = run[2 * z] * mark
                for x in range(_SIDE):
                    for y in range(_SIDE):
                        at = 2 * (((first[0] + x) * shape[1] + first[1] + y) * shape[2] + first[2])
                        add_scaled(_RUN, cells, at, run, 0, stencil[0, 0, x] * stencil[0, 1, y])


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def pull(k: FloatArray, marks: FloatArray, width: FloatArray, prices: Array) -> FloatArray:
    """The gradient, with respect to `k`, of the sum of `prices` times what `deposit` adds."""
    stencil, first, place = np.empty((2, 3, _SIDE), np.float32), np.empty(3, np.int64), np.empty(3)
    shape, gradient, slope = np.array(prices.shape[:3]), np.zeros_like(k), np.empty(3)
    bells, sums = _bells(width), np.empty((3, _RUN), np.float32)
    along_y, pair = np.empty((2, _SIDE), np.float32), np.empty(2 * _RUN, np.float32)
    rows = 2 * shape[2] * np.arange(_SIDE)
    for shot in range(k.shape[0]):
        for step in range(k.shape[1] - 1):
            start, end = k[shot, step], k[shot, step + 1]
            (length, nodes), mark = _divided(start, end), np.float32(marks[step])
            for node in range(nodes):
                share = (node + 0.5) / nodes
                for axis in range(3):
                    place[axis] = start[axis] + share * (end[axis] - start[axis])
                if not _stencil(place, width, bells, shape, stencil, first):
                    continue
                # Along z, the sums over x and y: plain, and with the slope in x and in y.
                for z in range(_RUN):
                    sums[0, z] = sums[1, z] = sums[2, z] = 0
                for y in range(_SIDE):
                    along_y[0, y], along_y[1, y] = stencil[0, 1, y], stencil[1, 1, y]
                for x in range(_SIDE):
                    at = 2 * (((first[0] + x) * shape[1] + first[1]) * shape[2] + first[2])
                    mix(_RUN, prices, rows, 0, at, along_y, pair, 0, _RUN)
                    add_scaled(_RUN, sums, 0, pair, 0, stencil[0, 0, x])
                    add_scaled(_RUN, sums, _RUN, pair, 0, stencil[1, 0, x])
                    add_scaled(_RUN, sums, 2 * _RUN, pair, _RUN, stencil[0, 0, x])
                value = slope[0] = slope[1] = slope[2] = 0.0
                for z in range(_SIDE):
                    price = sums[0, 2 * z] + mark * sums[0, 2 * z + 1]
                    value += price * stencil[0, 2, z]
                    slope[2] += price * stencil[1, 2, z]
                    for axis in range(2):
                        price = sums[axis + 1, 2 * z] + mark * sums[axis + 1, 2 * z + 1]
                        slope[axis] += price * stencil[0, 2, z]
                for axis in range(3):
                    stretch = value / nodes * (end[axis] - start[axis]) / (length + 1e-9)
                    shift = slope[axis] * length / nodes
                    gradient[shot, step, axis] += shift * (1 - share) - stretch
                    gradient[shot, step + 1, axis] += shift * share + stretch
    return gradient
