"""The non-uniform Fourier transform, for points of k-space that serve many images.

FINUFFT works out its kernel anew for each image, and transforms the zeros that pad it. Here the
kernel is kept, and four images can go at once as the innermost axis, so that a cell is one vector
of the processor. The kernel is FINUFFT's, exp(β (√(1 − z²) − 1)).
"""

from functools import reduce
from itertools import pairwise
from math import prod

import numpy as np
from numba import njit
from scipy import fft
from scipy.fft import next_fast_len

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.cores import in_threads
from seqdesign.common.grid import Grid
from seqdesign.common.kernels import add_scaled
from seqdesign.imaging.solvers.simd import aligned

BATCH = 4
_WIDTH = 6
_BATCH_CELL = 2 * BATCH  # floats
_ONE_RUN, _BATCH_RUN = 2 * _WIDTH, _BATCH_CELL * _WIDTH
_CACHED_CELLS = 2**16


class BatchNufft:
    """As `Nufft`, from (*matrix, n) to (samples, n), to about `tolerance` (≥ 1e-4).

    n is 1 or BATCH. The samples are taken in the order `order`, in which neighbours share memory.
    An instance can serve several threads, and shares a volume among `threads` of its own.
    """

    def __init__(self, k: FloatArray, grid: Grid, tolerance: float, threads: int = 1) -> None:
        self.shape, self._threads = grid.matrix, threads if grid.dims == 3 else 1
        width, ratio = _WIDTH, 1.25 if tolerance >= 1e-3 else 1.5
        self.padded = tuple(
            next_fast_len(max(int(ratio * n + 0.99), 2 * width), True) for n in self.shape
        )
        beta = 0.97 * np.pi * width * (1 - 0.5 / ratio)

        def kernel(distance: Array) -> Array:
            return np.exp(beta * (np.sqrt(np.maximum(1 - (2 * distance / width) ** 2, 0)) - 1))

        places = k * (np.array(grid.fov) * self.padded / self.shape) - width / 2
        first = np.ceil(places)
        cells = first.astype(np.int32) % np.array(self.padded, np.int32)
        self.order = _sweep(cells)
        self._cells = np.zeros((len(k), 3), np.int32)
        self._cells[:, 3 - grid.dims :] = cells.take(self.order, axis=0)
        self._weights = np.ones((len(k), 3, width), np.float32)
        offsets = (first - places).astype(np.float32).take(self.order, axis=0)
        steps = np.arange(width, dtype=np.float32) - width / 2
        for start in range(0, len(k), _CACHED_CELLS // 16):
            some = slice(start, start + _CACHED_CELLS // 16)
            self._weights[some, 3 - grid.dims :] = kernel(offsets[some, :, None] + steps)
        nodes, shares = np.polynomial.legendre.leggauss(4 * width)
        nodes, shares = nodes * width / 2, shares * width / 2
        transforms = [
            np.cos(2 * np.pi * np.outer(np.arange(n) - n // 2, nodes) / size)
            @ (shares * kernel(nodes))
            for n, size in zip(self.shape, self.padded, strict=True)
        ]
        factors = [(len(each) ** -0.5 / each).astype(np.float32) for each in transforms]
        self.scale = reduce(np.multiply.outer, factors)
        """What the caller multiplies each image by, before `forward` and after `adjoint`."""

    def forward(self, images: Array) -> Array:
        # An axis at a time, so that the zeros of the later axes are never transformed.
        images = self._widened(images, 0)
        spectra = _aligned(*self.padded, images.shape[-1])

        def finish(slab: slice) -> None:
            spectra[slab] = reduce(self._widened, range(1, len(self.shape)), images[slab])

        in_threads(finish, self._slabs(spectra), self._threads)
        data = np.zeros((len(self._cells), images.shape[-1]), np.complex64)
        self._exchange(spectra, data, spread=False)
        return data

    def adjoint(self, data: Array) -> Array:
        spectra = _aligned(*self.padded, data.shape[1])
        spectra.fill(0)
        self._exchange(spectra, np.ascontiguousarray(data, np.complex64), spread=True)
        images = np.empty((self.padded[0], *self.shape[1:], data.shape[1]), np.complex64)

        def begin(slab: slice) -> None:
            images[slab] = reduce(self._narrowed, range(len(self.shape) - 1, 0, -1), spectra[slab])

        in_threads(begin, self._slabs(spectra), self._threads)
        return self._narrowed(images, 0)

    def _slabs(self, spectra: Array) -> list[slice]:
        """Parts of the first axis that are small enough to stay in the cache."""
        count = max(_CACHED_CELLS // spectra[0].size, 1)
        return [slice(start, start + count) for start in range(0, len(spectra), count)]

    def _widened(self, images: Array, axis: int) -> Array:
        side, size, half = self.shape[axis], self.padded[axis], self.shape[axis] // 2
        wide = np.empty((*images.shape[:axis], size, *images.shape[axis + 1 :]), np.complex64)
        source, target = images.swapaxes(0, axis), wide.swapaxes(0, axis)
        target[: side - half], target[size - half :] = source[half:], source[:half]
        target[side - half : size - half] = 0
        return fft.fft(wide, axis=axis, overwrite_x=True, workers=1 if axis else self._threads)

    def _narrowed(self, spectra: Array, axis: int) -> Array:
        side, size, half = self.shape[axis], self.padded[axis], self.shape[axis] // 2
        workers = 1 if axis else self._threads
        wide = fft.ifft(spectra, axis=axis, norm="forward", overwrite_x=True, workers=workers)
        before = (slice(None),) * axis
        ends = wide[(*before, slice(size - half, size))], wide[(*before, slice(side - half))]
        return np.concatenate(ends, axis)

    def _exchange(self, spectra: Array, data: Array, spread: bool) -> None:
        floats = spectra.view(np.float32).reshape(-1, *self.padded[-2:], 2 * data.shape[1])
        kernel = {1: _exchange_one, BATCH: _exchange_batch}[data.shape[1]]

        def work(part: slice) -> None:
            """No two threads write to one place: each has its own planes, or its own samples."""
            planes, some = (part, slice(None)) if spread else (slice(0, len(floats)), part)
            arrays = data[some].view(np.float32), self._cells[some], self._weights[some]
            kernel(floats, *arrays, spread, (planes.start, planes.stop))

        count, threads = len(floats if spread else data), self._threads
        ends = [count * thread // threads for thread in range(threads + 1)]
        in_threads(work, [slice(*pair) for pair in pairwise(ends)], threads)


def _aligned(*shape: int) -> Array:
    return aligned(2 * prod(shape)).view(np.complex64).reshape(shape)


def _sweep(cells: Array) -> Array:
    """An order of the samples in which their cells stay in the cache until they are done with."""
    if cells.shape[1] < 3:
        return np.lexsort((cells // 4).T[::-1])
    x, y, z = cells.T.astype(np.int64)
    return np.argsort(y // 16 << 48 | x // 2 << 32 | y // 2 << 16 | z // 8, kind="stable")


@njit(cache=True, nogil=True, fastmath=True)
def _exchange_one(
    spectra: Array, data: Array, cells: Array, weights: Array, spread: bool, own: tuple[int, int]
) -> None:
    _exchange(spectra, data, cells, weights, spread, own, 2, _ONE_RUN)


@njit(cache=True, nogil=True, fastmath=True)
def _exchange_batch(
    spectra: Array, data: Array, cells: Array, weights: Array, spread: bool, own: tuple[int, int]
) -> None:
    _exchange(spectra, data, cells, weights, spread, own, _BATCH_CELL, _BATCH_RUN)


@njit(inline="always", fastmath=True)
def _exchange(
    spectra: Array,
    data: Array,
    cells: Array,
    weights: Array,
    spread: bool,
    own: tuple[int, int],
    size: int,
    span: int,
) -> None:
    """Interpolate `spectra`, (planes, rows, cells, `size` floats), into `data`, or spread `data`.

    A sample's cells along the last axis lie side by side, so they are handled as one run, of
    `span` floats. Both sizes must be constants. Only the planes in the range `own` are touched.
    """
    planes, rows, columns, _ = spectra.shape
    run = aligned(span)
    for sample in range(len(data)):
        column, last = cells[sample, 2], cells[sample, 0] + _WIDTH - 1
        if last < planes and (last < own[0] or cells[sample, 0] >= own[1]):
            continue
        for n in range(span):
            run[n] = 0
        if spread:
            for cell in range(_WIDTH):
                add_scaled(size, run, cell * size, data, sample * size, weights[sample, 2, cell])
        for i in range(_WIDTH if planes > 1 else 1):
            plane = cells[sample, 0] + i
            if plane >= planes:
                plane -= planes
            if not own[0] <= plane < own[1]:
                continue
            for j in range(_WIDTH):
                row = cells[sample, 1] + j
                if row >= rows:
                    row -= rows
                factor = weights[sample, 0, i] * weights[sample, 1, j]
                first = (plane * rows + row) * columns
                if column + _WIDTH > columns:  # The run wraps around.
                    for cell in range(_WIDTH):
                        at = (first + (column + cell) % columns) * size
                        if spread:
                            add_scaled(size, spectra, at, run, cell * size, factor)
                        else:
                            add_scaled(size, run, cell * size, spectra, at, factor)
                elif spread:
                    add_scaled(span, spectra, (first + column) * size, run, 0, factor)
                else:
                    add_scaled(span, run, 0, spectra, (first + column) * size, factor)
        if not spread:
            for cell in range(_WIDTH):
                add_scaled(size, data, sample * size, run, cell * size, weights[sample, 2, cell])
