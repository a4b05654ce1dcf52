"""Coil sensitivities from data. At each place they are the leading eigenvector of a small matrix.

Their squares add up to 1, and their phase is that relative to the first virtual coil.

Where an object that is wider than the field of view folds in, two places share a voxel. The matrix
then has a second large eigenvalue, and its vector is a second set of maps.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.grid import Grid
from seqdesign.imaging.recon.reconstruction import ScanData
from seqdesign.imaging.solvers.density import density_weights
from seqdesign.imaging.solvers.encoding import Encoding
from seqdesign.imaging.solvers.fourier import Nufft, centred, to_image, working_tolerance
from seqdesign.imaging.solvers.least_squares import least_squares
from seqdesign.imaging.solvers.problem import norm

_COARSE = {2: 64, 3: 32}
_CENTRE = {2: 24, 3: 20}
_KERNEL = {2: 6, 3: 5}
_SMALLEST_CENTRE = 8
_SIGNAL_SPACE = (5e-5, 1e-3)
"""The least power that counts as signal lies between these shares of the largest, above noise."""
_SUPPORT = 0.6
"""Where the leading eigenvalue is under this, there is no object."""
_FOLDED = 0.9
"""Where ESPIRiT's second eigenvalue is over this, a second place may lie in the voxel."""
_FOLDED_POWER = 0.05
"""The same for the local covariance, as a share of its first eigenvalue."""
_OVER_NOISE = 4.0
"""The second eigenvalue of that covariance must also be so many times its usual size."""
_LEAST_FOLDED = 1e-3
"""A second set is made only if it holds this share of the signal's energy."""
_ALONE = 0.9
"""An eigenvalue with no rival has this share of the trace of its matrix's 16th power."""
_SHARPNESS = 16
"""The power of the eigenvalues by which the first of two sets leans to the leading vector."""


@dataclass(frozen=True)
class MapSet:
    """One set of maps.

    Attributes:
        coils: (coils, *matrix), continued beyond the object.
        support: 1 where they hold, and 0 elsewhere. A second set's fades out, as an edge within the
            object would show in the image.
        power: Of a volume: the squared, blurred image of the data that they came from.
    """

    coils: Array
    support: Array
    power: Array | None = None

    def stretched(self, shape: tuple[int, ...], extent: FloatArray | None = None) -> "MapSet":
        coils = _on_grid(self.coils, shape, extent)
        support = stretch(self.support.astype(np.float32), shape, extent)
        power = None if self.power is None else stretch(self.power, shape, extent)
        return MapSet(coils, support > 0.25 if self.support.dtype == bool else support, power)


def coil_images(data: ScanData, grid: Grid, density: FloatArray) -> Array:
    """Each channel's image by gridding: (channels, *matrix)."""
    nufft = Nufft(data.samples.k, grid, working_tolerance(grid))
    return np.array([nufft.adjoint(density * values) for values in data.values])


def maps_from_images(images: Array, may_fold: bool = False) -> list[MapSet]:
    """Coil maps from fully sampled coil images, by their local covariance (Walsh 2000)."""
    shape = images.shape[1:]
    coarse = tuple(min(side, _COARSE[len(shape)]) for side in shape)
    covariance = np.empty((*coarse, len(images), len(images)), np.complex64)
    for a, b in zip(*np.triu_indices(len(images)), strict=True):
        product = images[a] * images[b].conj()
        for axis, (side, size) in enumerate(zip(shape, coarse, strict=True)):
            # Cell n is centred on the coarse grid's voxel n.
            shifted = np.roll(product, round(side / size / 2 - 0.5), axis)
            product = np.add.reduceat(shifted, np.arange(size) * side // size, axis)
        covariance[..., a, b] = gaussian_filter(product, 1.0, mode="nearest")
        covariance[..., b, a] = covariance[..., a, b].conj()
    values, vectors = np.linalg.eigh(covariance)
    first, second, everywhere = values[..., -1], values[..., -2], np.ones(shape, bool)
    is_folded = second > np.maximum(_FOLDED_POWER * first, _OVER_NOISE * np.median(second))
    if not may_fold or second[is_folded].sum() <= _LEAST_FOLDED * first.sum():
        return [MapSet(_on_grid(_phased(vectors[..., -1]), shape), everywhere)]
    coils = _two_sets(values, vectors, shape)
    support = stretch(np.minimum(2 * gaussian_filter(is_folded.astype(np.float32), 1.0), 1), shape)
    return [MapSet(coils[0], everywhere), MapSet(coils[1], support)]


def dense_centre(k: FloatArray, density: FloatArray, grid: Grid) -> tuple[int, ...] | None:
    """The sides, in cells, of the largest box about k = 0 that the samples fill, up to a limit."""
    cells = np.abs(k * grid.fov + 0.25)
    near = cells.max(axis=1) < _CENTRE[grid.dims]
    for size in range(_CENTRE[grid.dims], _SMALLEST_CENTRE - 1, -2):
        sides = np.minimum(size, grid.matrix)
        if density[near][np.all(cells[near] < sides / 2, axis=1)].sum() >= 0.85 * sides.prod():
            return tuple(sides.tolist())
    return None


def maps_from_centre(
    data: ScanData,
    grid: Grid,
    sides: tuple[int, ...],
    shape: tuple[int, ...],
    may_fold: bool = True,
) -> list[MapSet]:
    """One set of coil maps by ESPIRiT (Uecker 2014), or two if the object `may_fold` and does.

    `sides` is the size in cells of the calibration region about k = 0. The maps span the field
    of view of `grid`, on a matrix of `shape`.
    """
    return _espirit(_cartesian_centre(data, grid, sides), shape, may_fold)


def maps_from_images_of_centre(images: Array, may_fold: bool = True) -> list[MapSet]:
    """The maps that a calibration scan of these coil images would give."""
    shape = images.shape[1:]
    sides = tuple(np.minimum(_CENTRE[len(shape)], shape).tolist())
    return _espirit(_spectra(images, sides), shape, may_fold)


def _consistency(centre: Array, shape: tuple[int, ...]) -> Array:
    """ESPIRiT's matrix at each voxel of a coarse grid: (*coarse, channels, channels)."""
    count, sides, dims = len(centre), centre.shape[1:], len(shape)
    kernel = tuple(min(_KERNEL[dims], max(side // 2, 1)) for side in sides)
    windows = np.lib.stride_tricks.sliding_window_view(centre, (count, *kernel))
    patches = windows.reshape(-1, count * int(np.prod(kernel)))
    signal = _signal_space(patches)
    projector = (signal @ signal.conj().T).reshape(count, *kernel, count, *kernel)

    # The projector, averaged over the patches that hold a sample, is a convolution in k-space.
    coarse = tuple(
        max(min(side, _COARSE[dims]), 2 * n) for side, n in zip(shape, kernel, strict=True)
    )
    spread = np.zeros((*coarse, count, count), np.complex64)
    for source in np.ndindex(kernel):
        places = np.ix_(
            *[
                (np.arange(n) - at) % size
                for n, at, size in zip(kernel, source, coarse, strict=True)
            ]
        )
        spread[places] += np.moveaxis(projector[(..., *source)], 0, -2)
    axes = tuple(range(dims))
    spread /= np.prod(kernel)
    matrices: Array = fft.ifftn(spread, axes=axes, norm="forward", overwrite_x=True)
    return fft.fftshift(matrices, axes)


def _espirit(centre: Array, shape: tuple[int, ...], may_fold: bool) -> list[MapSet]:
    operator = _consistency(centre, shape)
    value, vector, has_rival = _leading(operator)
    support, has_rival = stretch(value, shape) > _SUPPORT, has_rival & (value > _SUPPORT)
    values, vectors = np.linalg.eigh(operator[has_rival])
    images = to_image(centred(_tapered(centre), (len(centre), *operator.shape[:-2])))
    folded = _folded_energy(images[:, has_rival], values, vectors) if may_fold else 0.0
    if folded <= _LEAST_FOLDED * norm(images) ** 2:
        vector[has_rival] = vectors[..., -1]
        del operator
        power = np.sum(np.abs(images) ** 2, axis=0)
        power = (power / (power.max() or 1)).astype(np.float32)
        blurred = stretch(power, shape) if len(shape) == 3 else None
        return [MapSet(_on_grid(_phased(vector), shape), support, blurred)]
    values, vectors = np.linalg.eigh(operator)
    first, second = _two_sets(values, vectors, shape)
    fading = np.clip((values[..., -2] - _SUPPORT) / (_FOLDED - _SUPPORT), 0, 1).astype(np.float32)
    return [MapSet(first, support), MapSet(second, stretch(fading, shape))]


def _signal_space(patches: Array) -> Array:
    """Orthonormal columns that span the rows of `patches`, as far as they are above the noise."""
    count, size = patches.shape
    # The smaller of the two Gram matrices has the same eigenvalues, but for zeros.
    if count < size:
        gram = patches.conj() @ patches.T
    else:
        gram = reduce(np.add, (a.T @ a.conj() for a in np.array_split(patches, count // size)))
    powers, vectors = np.linalg.eigh(gram)
    usual = np.quantile(np.pad(powers, (size - len(powers), 0)), 0.25)
    is_signal = powers > np.clip(10 * usual, *np.multiply(_SIGNAL_SPACE, powers[-1]))
    if count < size:
        return patches.T @ vectors[:, is_signal] / np.sqrt(powers[is_signal])
    return vectors[:, is_signal]


def _leading(matrices: Array) -> tuple[Array, Array, Array]:
    """Each matrix's largest eigenvalue and its vector, from its 16th power.

    The third array marks where another eigenvalue is over 0.87 of it, so that the vector is poor.
    """
    tiny, power = np.finfo(np.float32).tiny, matrices
    for _ in range(4):
        power = power @ power
        power *= 1 / (np.einsum("...ii->...", power).real[..., None, None] + tiny)
    strongest = np.einsum("...ii->...i", power).real.argmax(axis=-1)
    vector = power @ (power @ np.take_along_axis(power, strongest[..., None, None], -1))
    vector /= np.linalg.norm(vector, axis=-2, keepdims=True) + tiny
    value, share = (
        (vector.conj().mT @ each @ vector)[..., 0, 0].real for each in (matrices, power)
    )
    return value, vector[..., 0], share < _ALONE


def _folded_energy(images: Array, values: Array, vectors: Array) -> float:
    """The signal in the second eigenvectors. Noise raises the third as much as the second."""
    if len(images) < 3:  # Two sets for two coils would leave nothing to unfold with.
        return 0.0
    where = values[..., -2] > _FOLDED
    seen = np.moveaxis(images, 0, -1)[where]
    second, third = (norm(np.sum(vectors[where][..., n].conj() * seen, axis=1)) for n in (-2, -3))
    return second**2 - 2 * third**2


def _tapered(centre: Array) -> Array:
    windows = [np.hanning(side + 2)[1:-1] ** 0.5 for side in centre.shape[1:]]
    return centre * reduce(np.multiply.outer, windows)


def _two_sets(values: Array, vectors: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Two smooth, orthogonal sets of maps that span the two leading eigenvectors.

    Where the eigenvalues are alike the vectors swap from voxel to voxel, and cannot be interpolated
    as they are. The first set is therefore the mixture of them that is nearest to the first coil.
    """
    a, b = (_phased(vectors[..., which]) for which in (-1, -2))
    ratio = np.clip(values[..., -2] / np.maximum(values[..., -1], 1e-30), 0, 1)
    angle = np.arctan2(ratio**_SHARPNESS * b[0].real, a[0].real)
    first = _on_grid(a * np.cos(angle) + b * np.sin(angle), shape)
    other = np.moveaxis(b * np.cos(angle) - a * np.sin(angle), 0, -1)
    second = _on_grid(_phased(other, coil=1), shape)
    return first, normalised(second - first * np.sum(first.conj() * second, axis=0))


def _cartesian_centre(data: ScanData, grid: Grid, sides: tuple[int, ...]) -> Array:
    """(channels, *sides): k-space on the grid's own cells, by least squares on a low matrix."""
    low = Grid(
        grid.fov, tuple(min(side + 8, n) for side, n in zip(sides, grid.matrix, strict=True))
    )
    k = data.samples.k
    near = np.all(np.abs(k) <= low.k_max + 0.05 * low.k_step, axis=1)
    operator, weights = Encoding(k[near], low, np.ones(near.sum())), density_weights(k[near], low)
    images = [least_squares(operator, values[near], weights, 12)[0] for values in data.values]
    return _spectra(images, sides)


def _spectra(images: Iterable[Array], sides: tuple[int, ...]) -> Array:
    return np.array([centred(fft.fftshift(fft.fftn(fft.ifftshift(x))), sides) for x in images])


def _phased(vectors: Array, coil: int = 0) -> Array:
    """(..., channels) as (channels, ...), with the phase of one coil taken out."""
    turned = vectors * np.exp(-1j * np.angle(vectors[..., coil : coil + 1]))
    return np.moveaxis(turned, -1, 0).astype(np.complex64)


def _on_grid(maps: Array, shape: tuple[int, ...], extent: FloatArray | None = None) -> Array:
    stretched = np.empty((len(maps), *shape), np.complex64)
    for own, coil in zip(stretched, maps, strict=True):
        own[...] = stretch(coil, shape, extent)
    return normalised(stretched)


def normalised(maps: Array) -> Array:
    """Scale coil maps in place, so that their squared magnitudes add up to 1 in each voxel."""
    maps /= np.maximum(np.sqrt(reduce(np.add, (np.abs(coil) ** 2 for coil in maps))), 1e-6)
    return maps


def stretch(values: Array, shape: tuple[int, ...], extent: FloatArray | None = None) -> Array:
    """Interpolate a smooth map linearly onto a matrix of `shape`. Its edge values are extended.

    `extent` is the fraction of the new field of view that the map spans, per axis; by default all.
    """
    values = values.reshape(values.shape + (1,) * (len(shape) - values.ndim))
    spans = (1,) * len(shape) if extent is None else (*extent, 1)
    for axis, (size, span) in enumerate(zip(shape, spans, strict=False)):
        count: int = values.shape[axis]
        where = (np.arange(size) - size // 2) / size / span * count + count // 2
        where = np.clip(where, 0, count - 1)
        below = where.astype(int)
        part = (where - below).astype(np.float32).reshape(-1, *[1] * (len(shape) - axis - 1))
        above = np.minimum(below + 1, count - 1)
        values = values.take(below, axis) * (1 - part) + values.take(above, axis) * part
    return values
