"""SENSE: the image from evenly spaced lines, with coil maps and perhaps a field map.

It is the least-squares image with a ridge. A slice is solved directly, and anything else by
conjugate gradients. It also separates the slices of a multiband scan, with any trajectory.
"""

import numpy as np
from scipy import fft

from seqdesign.common.arrays import Array
from seqdesign.imaging.recon.cartesian import on_lines
from seqdesign.imaging.recon.reconstruction import ITERATIONS, ImageModel, ScanData, decay
from seqdesign.imaging.recon.ridge import (
    Powers,
    is_outgrown,
    noise_gain,
    ridge_at_slab_ends,
    taken_share,
)
from seqdesign.imaging.solvers.band_sum import WithinReach
from seqdesign.imaging.solvers.least_squares import least_squares
from seqdesign.imaging.solvers.problem import Reconstruction, noise_bound, norm, power_of
from seqdesign.imaging.solvers.sense import ColumnSense

_MOST_ROWS, _MOST_ROWS_OF_TWO_SETS = 160, 128
"""The direct solution takes the cube of the rows in memory, and the fourth power in time."""
_MOST_BAND_VALUES = 40_000_000
"""The matrices of a multiband group then take 0.6 GB, as for six slices of 104 × 104."""
_LEAST_LINE_COHERENCE = 0.8
"""Blips at its ends change a band's phase little along a line. Reading it twice may do more."""
_MOST_LINE_CYCLES = 0.25
"""The most phase that off-resonance may add during a line, for the direct solution."""
_MOST_CORRECTIONS = 3
_UNSEEN = 1 / 3
"""A change of under this share of the image's noise is worth at most 0.5 dB."""
_SETTLED = 1e-3
"""An image that a step changes by less than this share is finished."""
_ROUGHLY_SETTLED = 2e-2
"""By then it shows where the object is dark."""

# The more a field squeezes the voxels, the more the errors of its map count. These values suit a
# head at 3 T whose field map has a third of the image's resolution.
_ITERATED_RIDGE_PER_SQUEEZE = 0.1
_PILE_RIDGE_PER_SQUARED_SQUEEZE = 5.0
_MOST_SQUEEZE = 0.2


def can_unfold(model: ImageModel, iterations: int | None = None) -> bool:
    """Whether there are evenly spaced lines with something to undo: skipped lines, or a field."""
    pattern, maps = model.pattern, model.maps
    if maps.bands > 1:
        return True
    if pattern is None or pattern.lattice is None:
        return False
    if pattern.lattice.acceleration == 1:
        return maps.field_hz is not None and iterations is None and _suits_columns(model)
    return maps.coils is not None and pattern.lattice.acceleration <= len(maps.coils)


class Unfolding:
    """Serves all images of one model, with the ridge that the `first` of them sets.

    An image that is much brighter somewhere gets a ridge of its own, as all do without a `first`.
    `iterations` asks for conjugate gradients, with at most so many steps.
    """

    def __init__(
        self, model: ImageModel, first: ScanData | None, iterations: int | None = None
    ) -> None:
        self._model, self._most_steps = model, iterations or ITERATIONS[model.grid.dims]
        self._is_direct = iterations is None and _suits_columns(model)
        self._shared = None if first is None else self._solver_for(first)

    def _solver_for(self, data: ScanData) -> "_Direct | _Iterated":
        if self._is_direct:
            return _Direct(self._model, data)
        return _Iterated(self._model, data, self._most_steps)

    def linear(self, data: ScanData) -> Array:
        """The image with the first one's ridge, whatever the data."""
        assert self._shared is not None
        return self._shared.solve(data)[0].image

    def solve(self, data: ScanData) -> tuple[Reconstruction, Array]:
        """The image, and what it leaves of the data."""
        if self._shared is not None:
            result, left = self._shared.solve(data)
            noise = data.noise**2 * noise_gain(self._model)
            if not is_outgrown(self._shared.noise_ridge, result.image, noise):
                return result, left
        return self._solver_for(data).solve(data)


def _suits_columns(model: ImageModel) -> bool:
    pattern, maps, samples = model.pattern, model.maps, model.samples
    if pattern is None or pattern.lattice is None:
        return False
    if maps.bands > 1 and not _suits_bands(model):
        return False
    most_rows = _MOST_ROWS if maps.second is None else min(_MOST_ROWS, _MOST_ROWS_OF_TWO_SETS)
    if model.grid.dims != 2 or len(pattern.taken) > most_rows:
        return False
    if maps.field_hz is not None:
        lines = pattern.lines_of(samples.k, model.grid)
        longest = max(np.ptp(samples.times[lines == line]) for line in np.unique(lines[lines >= 0]))
        if longest * np.abs(maps.field_hz).max() > _MOST_LINE_CYCLES:
            return False
    return model.regridder is not None


def _suits_bands(model: ImageModel) -> bool:
    assert model.pattern is not None
    size = model.pattern.side * (model.maps.bands * len(model.pattern.taken)) ** 2
    return size <= _MOST_BAND_VALUES and np.abs(_line_phasors(model)).min() > _LEAST_LINE_COHERENCE


def _line_phasors(model: ImageModel) -> Array:
    """(bands, lines): the mean of each band's factor over the middle half of each line."""
    pattern, samples = model.pattern, model.samples
    assert pattern is not None and samples.band_phasors is not None
    lines, along = pattern.lines_of(samples.k, model.grid), np.abs(samples.k[:, pattern.read_axis])
    is_middle = along <= along.max() / 2
    weights = (lines == np.unique(lines[lines >= 0])[:, None]) * np.where(is_middle, 1, 1e-6)
    return samples.band_phasors @ weights.T / weights.sum(axis=1)


class _Iterated:
    """It runs until the image settles. The residual reaches the noise while folds still show."""

    def __init__(self, model: ImageModel, data: ScanData, most_steps: int) -> None:
        self.model, self._most_steps, powers = model, most_steps, Powers.of(model, data)
        self._reach = None
        if model.pattern is None:
            self._reach = WithinReach(model.operator, model.samples.k, model.grid)
        self._least_ridge = np.maximum(
            _ITERATED_RIDGE_PER_SQUEEZE * _squeeze(model),
            ridge_at_slab_ends(model),
            dtype=np.float32,
        )
        self.noise_ridge: Array | float = powers.ridge
        self.noise_ridge = powers.ridge_for(self._solved(data, _ROUGHLY_SETTLED).image)

    def _solved(self, data: ScanData, settled: float) -> Reconstruction:
        problem, most = self.model.problem(data), self._most_steps
        ridge = np.maximum(self.noise_ridge, self._least_ridge)
        image, residual, steps = least_squares(
            self._reach or problem.operator,
            problem.data,
            problem.preconditioner,
            most,
            ridge=ridge * np.float32(taken_share(self.model)),
            settled=settled,
        )
        image *= 1 + ridge  # The ridge would otherwise dim the image.
        image = image if self._reach is None else self._reach.cut(image)
        return Reconstruction(image, steps < most, steps, norm(residual), problem.bound)

    def solve(self, data: ScanData) -> tuple[Reconstruction, Array]:
        result = self._solved(data, _SETTLED)
        return result, self.model.left_by(result.image, data)


def _squeeze(model: ImageModel) -> float:
    """The RMS share by which the field stretches or squeezes the voxels, up to a limit."""
    field, samples, grid = model.maps.field_hz, model.samples, model.grid
    if field is None:
        return 0.0
    k, times = samples.k - samples.k.mean(axis=0), samples.times - samples.times.mean()
    voxels_per_hz = np.linalg.lstsq(k, times)[0] * grid.matrix / grid.fov
    field = field.reshape(-1, *grid.matrix)
    stretch = sum(shift * np.gradient(field, axis=n) for n, shift in enumerate(voxels_per_hz, 1))
    return min(float(np.sqrt(np.mean(np.square(stretch)))), _MOST_SQUEEZE)


class _Direct:
    """It takes each line to be straight and instant, so that the image's columns separate.

    Where the blips or the off-resonance during a line show above the noise, their part of the data
    is worked out from the image and taken away, and the image is made again.
    """

    def __init__(self, model: ImageModel, data: ScanData) -> None:
        self.model, pattern, maps, samples = model, model.pattern, model.maps, model.samples
        assert pattern is not None
        self._is_turned = pattern.read_axis == 1
        lines = pattern.lines_of(samples.k, model.grid)
        used, self._lines = lines >= 0, np.unique(lines[lines >= 0])

        def line_sums(values: Array) -> Array:
            return np.bincount(lines[used], (values * samples.durations)[used])[self._lines]

        durations = line_sums(np.ones(len(lines)))
        coils = np.array(maps.sets or np.ones((1, 1, *model.grid.matrix), np.complex64))
        field, phasors = maps.field_hz, None
        if maps.bands > 1:
            coils = np.array(np.split(coils[0], maps.bands, axis=1))
            field = None if field is None else field.reshape(-1, *model.grid.matrix)
            phasors = np.sign(_line_phasors(model))
        self._sets = len(coils)
        if self._is_turned:
            coils, field = coils.mT, None if field is None else field.mT
        powers, squeeze = Powers.of(model, data), _squeeze(model)
        is_folded = pattern.is_folded or maps.bands > 1
        self.noise_ridge: Array | float = powers.ridge
        # With all lines, a large ridge leaves no folds, and calms the places where signal piles up.
        self._ridge: Array | float = powers.ridge if is_folded else max(powers.ridge, squeeze)
        self._sense = ColumnSense(
            coils,
            field,
            cells=self._lines - len(pattern.taken) // 2 + pattern.offset[1 - pattern.read_axis],
            times=line_sums(samples.times - samples.echo_time) / durations,
            gains=line_sums(decay(samples, maps.t2star)) / durations,
            durations=durations,
            ridge=self._ridge,
            pile_ridge=_PILE_RIDGE_PER_SQUARED_SQUEEZE * squeeze**2,
            phasors=phasors,
        )
        if is_folded:
            self.noise_ridge = powers.ridge_for(self._direct(data.values))
            self._ridge = self._as_columns(self.noise_ridge)
            self._sense.set_ridge(self._ridge)
        self._corrections = self._corrections_needed(data, powers)

    def _corrections_needed(self, data: ScanData, powers: Powers) -> int:
        """How many of them change this image visibly, each less than the one before."""
        image, last_change = self._direct(data.values), np.inf
        # Errors of the maps hide a small change, as noise does.
        left = power_of(self._left_on_lines(image, data.values)) * data.samples.durations
        noise = max(powers.noise, left.mean() / len(data.values) * noise_gain(self.model))
        for count in range(_MOST_CORRECTIONS):
            corrected = self._direct(data.values - self._line_error(image, data))
            change = np.mean(np.abs(corrected - image) ** 2)
            if change >= last_change:
                return count - 1
            if change <= _UNSEEN**2 * noise:
                return count
            image, last_change = corrected, change
        return _MOST_CORRECTIONS

    def _direct(self, values: Array) -> Array:
        kspace = np.moveaxis(on_lines(values, self.model).kspace[..., 0], 1, 2)[:, self._lines]
        profiles = fft.ifft(fft.ifftshift(kspace, 2), norm="ortho", overwrite_x=True)
        image = self._sense.image(fft.fftshift(profiles, 2))
        image *= 1 + self._ridge  # The ridge would otherwise dim the image.
        return np.vstack(
            [each.T if self._is_turned else each for each in np.hsplit(image, self._sets)]
        )

    def _as_columns(self, image: Array) -> Array:
        """From the model's layout to that of `ColumnSense`."""
        return np.hstack(
            [each.T if self._is_turned else each for each in np.vsplit(image, self._sets)]
        )

    def _left_on_lines(self, image: Array, values: Array) -> Array:
        pattern, regridder = self.model.pattern, self.model.regridder
        assert pattern is not None and regridder is not None
        profiles = self._sense.profiles(self._as_columns(image))
        kspace = fft.fft(fft.ifftshift(profiles, 2), norm="ortho", overwrite_x=True)
        lines = np.empty((len(values), len(pattern.taken), pattern.side), np.complex64)
        lines[:, self._lines] = fft.fftshift(kspace, 2)
        return regridder.left_by(lines, values)

    def _line_error(self, image: Array, data: ScanData) -> Array:
        """The data that `image` truly gives, less those of straight and instant lines."""
        return self._left_on_lines(image, data.values) - self.model.left_by(image, data)

    def solve(self, data: ScanData) -> tuple[Reconstruction, Array]:
        values, durations = data.values, data.samples.durations
        image = self._direct(values)
        for _ in range(self._corrections):
            values = data.values - self._line_error(image, data)
            image = self._direct(values)
        left, unit = self._left_on_lines(image, values), float(np.median(durations))
        residual = float(np.sum(power_of(left) * durations) / unit) ** 0.5
        bound = noise_bound(left.size, data.noise / unit**0.5)
        return Reconstruction(image, True, 1 + self._corrections, residual, bound), left
