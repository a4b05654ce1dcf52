"""Curves as strands of some thickness on the cells of a 3D k-space, and the derivative of that.

All positions are in cells, counted from the corner of the array.
"""

import numpy as np
from numba import njit

from seqdesign.common.arrays import Array, FloatArray

REACH = 2  # cells on each side of a node that it touches
_SIDE = 2 * REACH + 1
_NODE_SPACING = 1.0  # cells


@njit(cache=True, nogil=True, inline="always")
def _stencil(place: FloatArray, width: FloatArray, shape: Array, out: Array, first: Array) -> bool:
    """Per axis, a Gaussian of sum 1 about `place` and its slope. False if it leaves the array."""
    for axis in range(3):
        first[axis] = int(np.floor(place[axis] + 0.5)) - REACH
        if first[axis] < 0 or first[axis] + _SIDE > shape[axis]:
            return False
        total, mean = 0.0, 0.0
        for cell in range(_SIDE):
            offset = (first[axis] + cell - place[axis]) / width[axis]
            out[0, axis, cell] = np.exp(-0.5 * offset * offset)
            out[1, axis, cell] = offset / width[axis]
            total += out[0, axis, cell]
            mean += out[0, axis, cell] * out[1, axis, cell]
        for cell in range(_SIDE):
            out[0, axis, cell] /= total
            out[1, axis, cell] = out[0, axis, cell] * (out[1, axis, cell] - mean / total)
    return True


@njit(cache=True, nogil=True, inline="always")
def _divided(start: FloatArray, end: FloatArray) -> tuple[float, int]:
    """A step's length, and the number of nodes that stand for it."""
    length = np.sqrt((end[0] - start[0]) ** 2 + (end[1] - start[1]) ** 2 + (end[2] - start[2]) ** 2)
    return length, int(length / _NODE_SPACING) + 1


@njit(cache=True, nogil=True, fastmath=True)
def deposit(k: FloatArray, marks: FloatArray, width: FloatArray, cells: Array) -> None:
    """Add to `cells`, (x, y, z, 2), the length of `k` near each, and that times `marks`.

    `k` is (shots, points, 3), `marks` has one value per step, and `width` is the strands' σ.
    """
    stencil, first, place = np.empty((2, 3, _SIDE), np.float32), np.empty(3, np.int64), np.empty(3)
    shape = np.array(cells.shape[:3])
    for shot in range(k.shape[0]):
        for step in range(k.shape[1] - 1):
            start, end = k[shot, step], k[shot, step + 1]
            (length, nodes), mark = _divided(start, end), np.float32(marks[step])
            for node in range(nodes):
                for axis in range(3):
                    place[axis] = start[axis] + (node + 0.5) / nodes * (end[axis] - start[axis])
                if not _stencil(place, width, shape, stencil, first):
                    continue
                for x in range(_SIDE):
                    for y in range(_SIDE):
                        mass = np.float32(length / nodes) * stencil[0, 0, x] * stencil[0, 1, y]
                        row = cells[first[0] + x, first[1] + y]
                        for z in range(_SIDE):
                            row[first[2] + z, 0] += mass * stencil[0, 2, z]
                            row[first[2] + z, 1] += mass * stencil[0, 2, z] * mark


@njit(cache=True, nogil=True, fastmath=True)
def pull(k: FloatArray, marks: FloatArray, width: FloatArray, prices: Array) -> FloatArray:
    """The gradient, with respect to `k`, of the sum of `prices` times what `deposit` adds."""
    stencil, first, place = np.empty((2, 3, _SIDE), np.float32), np.empty(3, np.int64), np.empty(3)
    shape, gradient, slope = np.array(prices.shape[:3]), np.zeros_like(k), np.empty(3)
    for shot in range(k.shape[0]):
        for step in range(k.shape[1] - 1):
            start, end = k[shot, step], k[shot, step + 1]
            (length, nodes), mark = _divided(start, end), np.float32(marks[step])
            for node in range(nodes):
                share = (node + 0.5) / nodes
                for axis in range(3):
                    place[axis] = start[axis] + share * (end[axis] - start[axis])
                if not _stencil(place, width, shape, stencil, first):
                    continue
                value, slope[:] = 0.0, 0.0
                for x in range(_SIDE):
                    for y in range(_SIDE):
                        row = prices[first[0] + x, first[1] + y]
                        level, rise = np.float32(0), np.float32(0)
                        for z in range(_SIDE):
                            price = row[first[2] + z, 0] + mark * row[first[2] + z, 1]
                            level += price * stencil[0, 2, z]
                            rise += price * stencil[1, 2, z]
                        value += level * stencil[0, 0, x] * stencil[0, 1, y]
                        slope[0] += level * stencil[1, 0, x] * stencil[0, 1, y]
                        slope[1] += level * stencil[0, 0, x] * stencil[1, 1, y]
                        slope[2] += rise * stencil[0, 0, x] * stencil[0, 1, y]
                for axis in range(3):
                    stretch = value / nodes * (end[axis] - start[axis]) / (length + 1e-9)
                    shift = slope[axis] * length / nodes
                    gradient[shot, step, axis] += shift * (1 - share) - stretch
                    gradient[shot, step + 1, axis] += shift * share + stretch
    return gradient
