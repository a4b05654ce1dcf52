"""Each coil's image from lines that are regularly skipped, or cut short on one side.

The measured samples stay as they are, and only the missing ones are filled in.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import fft

from seqdesign.common.arrays import Array, IntArray
from seqdesign.common.grid import Grid
from seqdesign.common.memory import release_freed_memory
from seqdesign.imaging.acquisition.lattice import Lattice, LinePattern
from seqdesign.imaging.recon.reconstruction import ImageModel, ScanData
from seqdesign.imaging.solvers.encoding import Encoding
from seqdesign.imaging.solvers.fourier import to_image, to_kspace, working_tolerance
from seqdesign.imaging.solvers.grappa import Kernels, can_calibrate
from seqdesign.imaging.solvers.grid_fourier import shifting_ramp
from seqdesign.imaging.solvers.homodyne import fill_partial
from seqdesign.imaging.solvers.least_squares import least_squares
from seqdesign.imaging.solvers.methods import STALL
from seqdesign.imaging.solvers.problem import norm
from seqdesign.imaging.solvers.shrinkage import noise_in

_REGRIDDING_STEPS = 4
_REGRIDDED = 2e-3
"""Evenly spaced samples are fitted to within this in one step. Those on ramps take a few."""
_CACHED_VALUES = 100_000
_SAME_SCAN = 0.1
"""Reference lines that differ from the image's own by less are of the same contrast and phase."""


@dataclass(frozen=True, eq=False)
class LineData:
    """Cartesian k-space as (coils, columns, lines, partitions), with zeros where it lacks lines."""

    pattern: LinePattern
    kspace: Array

    def into_images(self, grid: Grid) -> Array:
        """(coils, *matrix). They take the place of `kspace`, so that a volume is held only once."""
        images = np.moveaxis(self.kspace, 1, -1).reshape(-1, *grid.matrix)
        for some in _cached_coils(images):
            kspace = self.kspace[some] if grid.dims == 3 else self.kspace[some, ..., 0]
            images[some] = to_image(np.moveaxis(kspace, 1, 1 + self.pattern.read_axis))
        if self.pattern.offset.any():
            images *= _ramp(self.pattern, grid).conj()
        return images


def _cached_coils(images: Array) -> list[slice]:
    step = max(_CACHED_VALUES // images[0].size, 1)
    return [slice(start, start + step) for start in range(0, len(images), step)]


def _ramp(pattern: LinePattern, grid: Grid) -> Array:
    """The factor on an image that makes its FFT fall on the pattern's lines."""
    ramp: Array = reduce(np.multiply.outer, map(shifting_ramp, pattern.offset, grid.matrix))
    return ramp


def on_lines(values: Array, model: ImageModel) -> LineData:
    """The samples' `values` on the matrix's own cells, by least squares."""
    pattern, grid = model.pattern, model.grid
    assert pattern is not None
    lines = np.zeros((len(values), *pattern.taken.shape, pattern.side), np.complex64)
    if model.regridder is not None:
        model.regridder.fill(lines.reshape(len(values), -1, pattern.side), values)
        return LineData(pattern, np.moveaxis(lines, -1, 1))
    k, weights = model.samples.k - pattern.offset * grid.k_step, model.density.astype(np.float32)
    operator = Encoding(k, grid, np.ones(len(k)), tolerance=working_tolerance(grid))
    for own, y in zip(lines, values, strict=True):
        image = least_squares(operator, y, weights, _REGRIDDING_STEPS, _REGRIDDED * norm(y), STALL)
        kspace = np.moveaxis(to_kspace(image[0][None])[0], pattern.read_axis, -1)
        own[pattern.taken] = kspace.reshape(own.shape)[pattern.taken]
    return LineData(pattern, np.moveaxis(lines, -1, 1))


def _kinds(lattice: Lattice, partitions: int) -> list[IntArray]:
    return [lattice.neighbours(kind, partitions) for kind in range(1, lattice.acceleration)]


def calibrates(reference: LinePattern | None, pattern: LinePattern, coils: int) -> bool:
    """Whether the lines of `reference` give GRAPPA's kernels for those of `pattern`."""
    if reference is None or pattern.lattice is None or reference.read_axis != pattern.read_axis:
        return False
    kinds, (first, last) = _kinds(pattern.lattice, pattern.taken.shape[1]), reference.columns
    return can_calibrate(reference.taken, kinds, coils, last - first)


def reference_lines(data: ScanData, model: ImageModel) -> LineData | None:
    return None if model.pattern is None else on_lines(data.values, model)


def fit_kernels(reference: LineData, lattice: Lattice) -> list[Kernels]:
    first, last = reference.pattern.columns
    kspace, taken = reference.kspace[:, first : last + 1], reference.pattern.taken
    kernels = [Kernels(kspace, taken, offsets) for offsets in _kinds(lattice, taken.shape[1])]
    if taken.shape[1] > 1:
        release_freed_memory()
    return kernels


def fill_skipped(
    lines: LineData, kernels: list[Kernels], reference: LineData | None = None
) -> Array:
    """Fill the lines beside the lattice by GRAPPA, or from a `reference` that agrees with them.

    Returns which lines GRAPPA filled.
    """
    pattern, lattice = lines.pattern, lines.pattern.lattice
    assert lattice is not None
    is_missing = ~pattern.taken
    if reference is not None and _agree(lines, reference):
        extra = is_missing & reference.pattern.taken
        lines.kspace[:, :, extra] = reference.kspace[:, :, extra]
        is_missing &= ~extra
    missing = np.argwhere(is_missing)
    for axis in set(pattern.partial_axes) - {0}:
        first, last = pattern.ranges[axis]
        is_low = first > pattern.taken.shape[axis - 1] - 1 - last
        missing = missing[missing[:, axis - 1] > first if is_low else missing[:, axis - 1] < last]
    missing = missing[lattice.kind(missing) > 0]  # No kernel fills a line of the lattice itself.
    for kind, each in enumerate(kernels, 1):
        each.fill(lines.kspace, missing[lattice.kind(missing) == kind])
    is_filled = np.zeros_like(is_missing)
    is_filled[*missing.T] = True
    return is_filled


def beside_maps(images: Array, image: Array, model: ImageModel) -> float:
    """At least what `image` leaves of the data, as Σ |r|² · ADC time, from the coils' `images`."""
    sets, samples = model.maps.sets, model.samples
    if not sets:  # One coil's image fits all that lies within the field of view.
        return np.inf
    parts = np.split(image, len(sets))
    energy = sum(norm(own - _seen(sets, parts, coil)) ** 2 for coil, own in enumerate(images))
    return float(energy * samples.durations.sum() / model.density.sum())


def _seen(sets: list[Array], parts: list[Array], coil: int) -> Array:
    """What one coil sees of an image that has a part on each set of maps."""
    views = (maps[coil] * part for maps, part in zip(sets, parts, strict=True))
    seen: Array = reduce(np.add, views)
    return seen


def calm_filled_lines(
    images: Array, image: Array, model: ImageModel, data: ScanData, is_filled: Array
) -> None:
    """Take the noise that GRAPPA made out of the coils' `images`, from the filled lines alone.

    `image` is what they give on the coil maps. The measured lines stay as they are.
    """
    pattern, grid, sets = model.pattern, model.grid, model.maps.sets
    assert pattern is not None and pattern.lattice is not None
    variance = data.noise**2 * model.density.sum() / data.samples.durations.sum()
    std = float(variance * pattern.lattice.acceleration) ** 0.5  # At a g-factor of 1.
    noises = [noise_in(part, std) for part in np.split(image, len(sets))]
    if grid.dims == 3:
        release_freed_memory()
    axes = [axis for axis in range(grid.dims) if axis != pattern.read_axis]
    mask = np.expand_dims(fft.ifftshift(is_filled), pattern.read_axis)
    mask = mask if grid.dims == 3 else mask[..., 0]
    ramp = _ramp(pattern, grid) if pattern.offset.any() else np.complex64(1)
    for coil, own in enumerate(images):
        seen = _seen(sets, noises, coil)
        seen *= ramp
        seen = fft.fftn(seen, axes=axes, overwrite_x=True)
        seen *= mask
        seen = fft.ifftn(seen, axes=axes, overwrite_x=True)
        seen *= ramp.conj()
        own -= seen


def _agree(lines: LineData, reference: LineData) -> bool:
    shared = lines.pattern.taken & reference.pattern.taken
    own, theirs = lines.kspace[:, :, shared], reference.kspace[:, :, shared]
    return lines.pattern.columns == reference.pattern.columns and (
        norm(own - theirs) < _SAME_SCAN * norm(own)
    )


def fill_short_sides(lines: LineData) -> list[float]:
    """Fill each side that partial Fourier cut short, and return the factors on their mirrors."""
    pattern, factors = lines.pattern, []
    steps = (1, *(pattern.lattice.steps if pattern.lattice else (1, 1)))
    for axis in pattern.partial_axes:
        (first, last), end = pattern.ranges[axis], lines.kspace.shape[1 + axis] - 1
        # GRAPPA has filled the long side on to its next line.
        if first > end - last:
            last = min(last + steps[axis] - 1, end)
        else:
            first = max(first - steps[axis] + 1, 0)
        factors.append(fill_partial(lines.kspace, 1 + axis, first, last))
    return factors
