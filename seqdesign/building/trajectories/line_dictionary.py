"""Dictionaries of blocks of k-space cells, as the operator M of Boyer, Weiss and Bigot (2014).

Column j of M is 1/ℓ on the ℓ cells of block j, so M turns a distribution over the blocks into
one over the cells.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

from seqdesign.common.arrays import Array, FloatArray, IntArray


@dataclass(frozen=True)
class BlockDictionary:
    """Any blocks of one size: `cells` is (blocks, ℓ) indices into `size` cells."""

    cells: IntArray
    size: int

    def spread(self, weights: FloatArray) -> FloatArray:
        """M · weights."""
        length = self.cells.shape[1]
        return np.bincount(self.cells.ravel(), np.repeat(weights, length), self.size) / length

    def average(self, values: FloatArray) -> FloatArray:
        """Mᵀ · values: the mean over each block."""
        return values[self.cells].mean(axis=1)


@dataclass(frozen=True)
class LineDictionary:
    """Every straight line from a cell on one edge to a cell on the opposite edge.

    The ny² lines that run along x come first, then the nx² along y. Lines of one slope are
    shifts of one another, so both products are sums of shifted rows and M is never stored.
    """

    matrix: tuple[int, ...]

    @cached_property
    def _offsets(self) -> list[IntArray]:
        """For each direction, (rises, length): how far across a line is after each cell along."""
        return [
            np.rint(np.outer(np.arange(1 - across, across), np.linspace(0, 1, along))).astype(int)
            for along, across in (self.matrix, self.matrix[::-1])
        ]

    @cached_property
    def ends(self) -> IntArray:
        """(lines, 2, 2): the first and the last cell of each line."""
        both = []
        for along, across in (self.matrix, self.matrix[::-1]):
            first, last = np.divmod(np.arange(across**2), across)
            order = np.lexsort((first, last - first))
            ends = [[0 * first, first], [0 * last + along - 1, last]]
            both.append(np.array(ends).transpose(2, 0, 1)[order])
        return np.r_[both[0], both[1][:, :, ::-1]]

    def cells(self, line: int) -> IntArray:
        """The flat indices of the cells of one line."""
        first, last = self.ends[line]
        length = self.matrix[int(line >= self.matrix[1] ** 2)]
        x, y = (first + np.rint(np.outer(np.linspace(0, 1, length), last - first)).astype(int)).T
        return x * self.matrix[1] + y

    def spread(self, weights: FloatArray) -> FloatArray:
        """M · weights."""
        nx, ny = self.matrix
        # Denormal numbers would slow the sums many times over.
        single = np.where(weights > 1e-30, weights, 0).astype(np.float32)
        along_x = _spread(single[: ny**2], self._offsets[0], ny) / nx
        along_y = _spread(single[ny**2 :], self._offsets[1], nx) / ny
        return (along_x + along_y.T).astype(np.float64).ravel()

    def average(self, values: FloatArray) -> FloatArray:
        """Mᵀ · values: the mean over each line."""
        image = values.reshape(self.matrix).astype(np.float32)
        along_x = _sum(image, self._offsets[0]) / self.matrix[0]
        along_y = _sum(np.ascontiguousarray(image.T), self._offsets[1]) / self.matrix[1]
        return np.r_[along_x, along_y].astype(np.float64)


@njit(cache=True, nogil=True)
def _sum(image: Array, offsets: IntArray) -> Array:
    along, across = image.shape
    sums = np.zeros(across * across, np.float32)
    flat = np.zeros((along + 4) * across, np.float32)
    flat[: image.size] = image.ravel()
    starts = np.full(along + 3, image.size, np.uint64)
    done = np.uint64(0)
    for slope in range(len(offsets)):
        rise = slope + 1 - across
        count = np.uint64(across - abs(rise))
        for row in range(along):
            starts[row] = row * across + max(-rise, 0) + offsets[slope, row]
        for row in range(0, along, 4):
            # Unsigned indices spare the test for negative ones, which would prevent vectorising.
            a, b, c, d = starts[row], starts[row + 1], starts[row + 2], starts[row + 3]
            for i in range(count):
                sums[done + i] += (flat[a + i] + flat[b + i]) + (flat[c + i] + flat[d + i])
        done += count
    return sums


@njit(cache=True, nogil=True)
def _spread(weights: Array, offsets: IntArray, across: int) -> Array:
    slopes, along = offsets.shape
    flat = np.zeros(along * across, np.float32)
    # Four slopes at a time, each between zeros so that all can be read over the same stretch.
    padded = np.zeros(12 * across, np.float32)
    starts = np.zeros(4, np.uint64)
    done = 0
    for first in range(0, slopes, 4):
        padded[:] = 0
        for slope in range(first, min(first + 4, slopes)):
            rise = slope + 1 - across
            for i in range(across - abs(rise)):
                padded[(3 * (slope - first) + 1) * across + max(-rise, 0) + i] = weights[done + i]
            done += across - abs(rise)
        for row in range(along):
            low, high = across, -across
            for part in range(4):
                slope = min(first + part, slopes - 1)
                rise, offset = slope + 1 - across, offsets[slope, row]
                low, high = min(low, max(-rise, 0) + offset), max(high, min(-rise, 0) + offset)
                starts[part] = (3 * part + 1) * across - offset
            a, b, c, d = starts[0], starts[1], starts[2], starts[3]
            out = np.uint64(row * across)
            for i in range(np.uint64(low), np.uint64(high + across)):
                flat[out + i] += (padded[a + i] + padded[b + i]) + (padded[c + i] + padded[d + i])
    return flat.reshape(along, across)
