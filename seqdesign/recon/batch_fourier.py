"""The non-uniform Fourier transform of four images at once, at the same points of k-space.

FINUFFT works out its kernel anew for each image. With the images as the innermost axis, one
kernel serves them all and a cell is one vector of the processor. The kernel is FINUFFT's,
exp(β (√(1 − z²) − 1)).
"""

from functools import reduce
from math import prod

import numpy as np
from numba import njit

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.grid import Grid
from seqdesign.recon.simd import add_scaled

BATCH = 4
_WIDTH = 6
_CELL = 2 * BATCH  # floats
_RUN = _WIDTH * _CELL


class BatchNufft:
    """As `Nufft`, from (*matrix, BATCH) to (samples, BATCH), to about `tolerance` (≥ 1e-4).

    The samples are taken in the order `order`, in which neighbours share memory. An instance can
    serve several threads.
    """

    def __init__(self, k: FloatArray, grid: Grid, tolerance: float) -> None:
        from scipy.fft import next_fast_len

        self.shape = grid.matrix
        width, ratio = _WIDTH, 1.25 if tolerance >= 1e-3 else 1.5
        self.padded = tuple(
            next_fast_len(max(int(ratio * n + 0.99), 2 * width), True) for n in self.shape
        )
        beta = 0.97 * np.pi * width * (1 - 0.5 / ratio)

        def kernel(distance: FloatArray) -> FloatArray:
            return np.exp(beta * (np.sqrt(np.maximum(1 - (2 * distance / width) ** 2, 0)) - 1))

        places = k * grid.fov * self.padded / self.shape
        first = np.ceil(places - width / 2).astype(np.int32)
        cells = first % np.array(self.padded, np.int32)
        self.order = np.lexsort((cells // 4).T[::-1])
        self._cells = np.zeros((len(k), 3), np.int32)
        self._cells[:, 3 - grid.dims :] = cells[self.order]
        self._weights = np.ones((len(k), 3, width), np.float32)
        for axis, offsets in enumerate((first - places)[self.order].T, 3 - grid.dims):
            self._weights[:, axis] = kernel(offsets[:, None] + np.arange(width))
        nodes, shares = np.polynomial.legendre.leggauss(4 * width)
        nodes, shares = nodes * width / 2, shares * width / 2
        transforms = [
            np.cos(2 * np.pi * np.outer(np.arange(n) - n // 2, nodes) / size)
            @ (shares * kernel(nodes))
            for n, size in zip(self.shape, self.padded, strict=True)
        ]
        self.scale = (prod(self.shape) ** -0.5 / reduce(np.multiply.outer, transforms)).astype(
            np.float32
        )
        """What the caller multiplies each image by, before `forward` and after `adjoint`."""

    def forward(self, images: Array) -> Array:
        from scipy import fft

        # An axis at a time, so that the zeros of the later axes are never transformed.
        for axis, (side, size) in enumerate(zip(self.shape, self.padded, strict=True)):
            wide = np.zeros((*images.shape[:axis], size, *images.shape[axis + 1 :]), np.complex64)
            source, target, half = images.swapaxes(0, axis), wide.swapaxes(0, axis), side // 2
            target[: side - half], target[size - half :] = source[half:], source[:half]
            images = fft.fft(wide, axis=axis, overwrite_x=True)
        data = np.zeros((len(self._cells), images.shape[-1]), np.complex64)
        _exchange(self._floats(images), data.view(np.float32), self._cells, self._weights, False)
        return data

    def adjoint(self, data: Array) -> Array:
        from scipy import fft

        images = np.zeros((*self.padded, data.shape[1]), np.complex64)
        _exchange(self._floats(images), data.view(np.float32), self._cells, self._weights, True)
        for axis in reversed(range(len(self.shape))):
            side, size, half = self.shape[axis], self.padded[axis], self.shape[axis] // 2
            images = fft.ifft(images, axis=axis, norm="forward", overwrite_x=True)
            images = images.take(np.r_[size - half : size, : side - half], axis)
        return images

    def _floats(self, spectra: Array) -> Array:
        """(planes, rows, cells, floats)."""
        return spectra.view(np.float32).reshape(-1, *self.padded[-2:], _CELL)


@njit(cache=True, nogil=True, fastmath=True)
def _exchange(spectra: Array, data: Array, cells: Array, weights: Array, spread: bool) -> None:
    """Interpolate `spectra` into `data`, or spread `data` onto them.

    A sample's cells along the last axis lie side by side, so they are handled as one run.
    """
    planes, rows, columns, _ = spectra.shape
    run = np.empty(_RUN, np.float32)
    for sample in range(len(data)):
        column = cells[sample, 2]
        for n in range(_RUN):
            run[n] = 0
        if spread:
            for cell in range(_WIDTH):
                add_scaled(_CELL, run, cell * _CELL, data, sample * _CELL, weights[sample, 2, cell])
        for i in range(_WIDTH if planes > 1 else 1):
            plane = cells[sample, 0] + i
            plane -= planes * (plane >= planes)
            for j in range(_WIDTH):
                row = cells[sample, 1] + j
                row -= rows * (row >= rows)
                factor = weights[sample, 0, i] * weights[sample, 1, j]
                first = (plane * rows + row) * columns
                if column + _WIDTH > columns:  # The run wraps around.
                    for cell in range(_WIDTH):
                        at = (first + (column + cell) % columns) * _CELL
                        if spread:
                            add_scaled(_CELL, spectra, at, run, cell * _CELL, factor)
                        else:
                            add_scaled(_CELL, run, cell * _CELL, spectra, at, factor)
                elif spread:
                    add_scaled(_RUN, spectra, (first + column) * _CELL, run, 0, factor)
                else:
                    add_scaled(_RUN, run, 0, spectra, (first + column) * _CELL, factor)
        if not spread:
            for cell in range(_WIDTH):
                add_scaled(_CELL, data, sample * _CELL, run, cell * _CELL, weights[sample, 2, cell])
