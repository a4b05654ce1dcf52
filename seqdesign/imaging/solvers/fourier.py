"""The Fourier transform of an image at arbitrary points of k-space, by FINUFFT."""

from math import prod

import finufft
import numpy as np
from scipy import fft

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.grid import Grid

LARGE_VOXELS = 128**3
MAX_SINGLE_SIDE = 1024
"""On a longer axis, single precision cannot place a sample well enough."""

_LEAST_OVERSAMPLING = 1.25
# Before 2.6, which needs macOS 14, a plan has one direction and only two factors of oversampling.
_IS_OLD = tuple(map(int, finufft.__version__.split(".")[:2])) < (2, 6)


class Nufft:
    """y(k) = Σ_r x(r) exp(−2πi k·r) / √N, with pixel n of an axis at (n − N // 2) · FOV / N.

    On the full Cartesian grid it is unitary. It is periodic in k, so the caller keeps to
    `inside(k, grid)`. Results are complex64, good to about `tolerance`. An instance serves one
    thread at a time.
    """

    def __init__(self, k: FloatArray, grid: Grid, tolerance: float = 1e-4) -> None:
        self.shape = grid.matrix
        self._scale = np.float32(prod(grid.matrix) ** -0.5)
        self._type = np.complex64 if max(grid.matrix) <= MAX_SINGLE_SIDE else np.complex128
        points = np.ascontiguousarray((np.pi * k / grid.k_max).T, np.finfo(self._type).dtype)

        def planned(kind: int, sign: int) -> finufft.Plan:
            oversampling = _LEAST_OVERSAMPLING if _IS_OLD else _oversampling(grid.matrix)
            options = {"dtype": self._type, "nthreads": 1, "upsampfac": oversampling}
            plan = finufft.Plan(kind, grid.matrix, eps=tolerance, isign=sign, **options)
            plan.setpts(*points)
            return plan

        self._plan = planned(2, -1)
        self._adjoint = planned(1, 1).execute if _IS_OLD else self._plan.execute_adjoint

    def forward(self, image: Array) -> Array:
        data = self._plan.execute(np.ascontiguousarray(image, self._type))
        return data.astype(np.complex64, copy=False) * self._scale

    def adjoint(self, data: Array) -> Array:
        image = self._adjoint(np.ascontiguousarray(data * self._scale, self._type))
        return image.astype(np.complex64, copy=False)


def _oversampling(matrix: tuple[int, ...]) -> float:
    """As little as FINUFFT allows, as the FFT dominates; a little more where that is faster.

    Rows a large power of two apart evict each other from the cache, at up to four times the cost.
    """
    side, bad = max(matrix), 32 if len(matrix) == 3 else 128
    size = int(np.ceil(_LEAST_OVERSAMPLING * side))
    while size % 2 or 30**12 % size or size % bad == 0:  # FINUFFT takes even, 5-smooth sizes.
        size += 1
    return float(np.clip((size - 1) / side, _LEAST_OVERSAMPLING, 1.5))


def working_tolerance(grid: Grid) -> float:
    """The NUFFT's tolerance in iterations. It is looser in 3D, where 1e-4 costs twice as much."""
    return 1e-4 if grid.dims < 3 else 1e-3


def is_large(grid: Grid) -> bool:
    """Whether a volume is so large that its reconstruction trades a little accuracy for time."""
    return grid.dims == 3 and prod(grid.matrix) > LARGE_VOXELS


def inside(k: FloatArray, grid: Grid) -> Array:
    """Which points lie in the matrix's box of k-space, give or take a file's rounding."""
    return np.all(np.abs(k) <= grid.k_max + 0.05 * grid.k_step, axis=-1)


def to_kspace(images: Array) -> Array:
    """The unitary transform of (coils, *matrix). Both centres lie at N // 2."""
    axes = range(1, images.ndim)
    return fft.fftshift(fft.fftn(fft.ifftshift(images, axes), axes=axes, norm="ortho"), axes)


def to_image(kspace: Array) -> Array:
    """The inverse of `to_kspace`."""
    axes = range(1, kspace.ndim)
    images = fft.ifftn(fft.ifftshift(kspace, axes), axes=axes, norm="ortho", overwrite_x=True)
    return fft.fftshift(images, axes)


def resample(image: Array, shape: tuple[int, ...]) -> Array:
    """The same field of view on another matrix, by cutting or zero-filling k-space."""
    for axis, size in enumerate(shape):
        if size != image.shape[axis]:
            spectrum = fft.fft(fft.ifftshift(image, axis), axis=axis, norm="forward")
            wanted = (*image.shape[:axis], size, *image.shape[axis + 1 :])
            spectrum = fft.ifftshift(centred(fft.fftshift(spectrum, axis), wanted), axis)
            image = fft.fftshift(fft.ifft(spectrum, axis=axis, norm="forward"), axis)
    return image


def centred(array: Array, shape: tuple[int, ...]) -> Array:
    """Cut or zero-pad to `shape`, keeping element N // 2 in the middle."""
    shared = np.minimum(array.shape, shape)

    def middle(sizes: tuple[int, ...]) -> tuple[slice, ...]:
        starts = np.array(sizes) // 2 - shared // 2
        return tuple(slice(start, start + n) for start, n in zip(starts, shared, strict=True))

    result = np.zeros(shape, array.dtype)
    result[middle(shape)] = array[middle(array.shape)]
    return result
