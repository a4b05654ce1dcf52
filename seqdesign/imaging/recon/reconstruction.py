"""The one reconstruction, for simulated and measured data alike. It never sees the true image."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import pi, prod
from typing import Any

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.grid import Grid
from seqdesign.imaging.acquisition.lattice import LinePattern, line_pattern
from seqdesign.imaging.acquisition.samples import Samples
from seqdesign.imaging.solvers.band_sum import BandSum
from seqdesign.imaging.solvers.density import density_weights
from seqdesign.imaging.solvers.dephasing import Dephasing
from seqdesign.imaging.solvers.encoding import Encoding, TwoSets
from seqdesign.imaging.solvers.fourier import is_large, working_tolerance
from seqdesign.imaging.solvers.least_squares import least_squares
from seqdesign.imaging.solvers.methods import Effort, Method, reconstruct, reweights
from seqdesign.imaging.solvers.problem import Problem, Reconstruction, noise_bound, norm, power_of
from seqdesign.imaging.solvers.regridding import Regridder

ITERATIONS = {2: 104, 3: 80}
LARGE_ITERATIONS = 56
FINISH = {2: 150, 3: 20}
"""The most iterations that the last problem may add in order to converge."""
REWEIGHTINGS = 6
TOLERANCE = 2e-3
_ONE_COIL_TOLERANCE = 3e-3
"""In a slice from one coil, iterations beyond this gain under 0.1 dB."""
MOST_STEP_FACTOR = {2: 1, 3: 24}
"""In 3D, where gaps are wide, the first steps grow with the share of k-space that is missing."""
FIT_STEPS = 10
_FITTED = 0.01
"""A fit that only serves to measure its residual stops when a step gains less than this share."""
_ROUGH_TOLERANCE, _ROUGH_SPARSENESS = 1e-3, 2.0
"""No image from coil maps, or from so few samples, is better than this. Nor need its NUFFT be."""
_MANY_COILS, _MOST_SPARSENESS = 4, 3.0
"""With so many coils and no more undersampling, the data alone nearly fix the image."""
_QUICK_ITERATIONS, _QUICK_TOLERANCE = 32, 0.01
"""The prior then has little to fill in, and its image settles this much sooner."""
REFIT_GAIN = 0.8
"""A second estimate of the bound is taken only below this share of the first.

A smaller gain means that the fit has begun to follow the model's errors, which harms real data.
"""
FIT_MARGIN = 1.05
"""A bound that only just allows the misfit forces a least-squares fit, which amplifies it."""
_MOST_LEFT_BY_PRIOR = 0.04
"""Of the data, beyond the noise. Up to this, the noise that a prior removes is worth more."""
_RESTORING_STEPS = 2
"""These bring back what is well measured. Further steps would amplify the misfit."""
_NOISE_MARGIN = 1.2
"""The noise's energy is known no better than this."""


@dataclass(frozen=True)
class ScanData:
    """The data of one image: values[c, j] = Σ_r coil[c, r] x(r) exp(−2πi k_j·r) / √N + noise.

    `noise` is the standard deviation of a sample of 1 s of ADC time, the same in every channel.
    """

    samples: Samples
    values: Array = field(repr=False)
    noise: float


@dataclass(frozen=True)
class Maps:
    """What a reconstruction knows of the scene, on its grid. None leaves that effect out.

    Attributes:
        coils: (coils, *matrix). Their squares add up to 1, or to 0 where there is no object.
        field_hz: The off-resonance of each voxel.
        t2star: One T2* for the whole object, in s.
        second: As `coils`, for what folds in from beyond the field of view; 0 where nothing does.
        power: Of a volume: the squared, blurred image that the coil maps came from.
        bands: The slices of a multiband scan. Their maps and images follow one another along x.
    """

    coils: Array | None = None
    field_hz: Array | None = None
    t2star: float | None = None
    second: Array | None = None
    power: Array | None = None
    bands: int = 1

    def band(self, index: int) -> "Maps":
        coils, field_hz = (
            None if each is None else np.split(each, self.bands, axis=-2)[index]
            for each in (self.coils, self.field_hz)
        )
        return Maps(coils, field_hz, self.t2star)

    @property
    def sets(self) -> list[Array]:
        return [each for each in (self.coils, self.second) if each is not None]


def decay(samples: Samples, t2star: float | None) -> FloatArray:
    """Each sample's T2* decay, relative to the signal at the echo. `t2star` is in s."""
    late = np.abs(samples.times) - abs(samples.echo_time)
    return np.exp(np.clip(-late / (t2star or np.inf), -10, 10))


def dephasing(samples: Samples, field_hz: Array | None, tolerance: float) -> Dephasing | None:
    """The off-resonance term of the encoding, or None without a field map.

    Time counts from the echo, as the phase gained until then belongs to the image.
    """
    if field_hz is None:
        return None
    return Dephasing.factor(field_hz, samples.times - samples.echo_time, tolerance)


def coverage(k: FloatArray, density: FloatArray, grid: Grid) -> float:
    """The sampled share of the ellipse or ellipsoid that the matrix's k-space encloses."""
    within = grid.radius(k, grid.k_max) <= 1
    return float(density[within].sum() / (prod(grid.matrix) * pi / (2 * grid.dims)))


def is_fully_sampled(density: FloatArray, grid: Grid) -> bool:
    """Whether the samples fill the matrix, corners and all, as coil images by gridding need."""
    return bool(density.sum() >= 0.95 * prod(grid.matrix))


@dataclass
class _Lines:
    """What follows from the lines that some samples form. It is worked out when first needed."""

    samples: Samples
    grid: Grid

    @cached_property
    def pattern(self) -> LinePattern | None:
        return line_pattern(self.samples, self.grid)

    @cached_property
    def regridder(self) -> Regridder | None:
        """From the samples to the lines of `pattern`, if there are small matrices for that."""
        if (pattern := self.pattern) is None:
            return None
        first, last = pattern.columns
        along = self.samples.k[:, pattern.read_axis] * self.grid.fov[pattern.read_axis]
        lines, reach = pattern.lines_of(self.samples.k, self.grid), range(first, last + 1)
        return Regridder.of(lines, along, self.samples.durations, reach, pattern.side)


class ImageModel:
    """The forward model from an image to one set of samples, and its inversion.

    One model serves all data with those samples. Each row is scaled by the root of its ADC time, so
    that the noise is white. `density` is each sample's share of k-space, in cells.
    `is_thorough` forgoes the short cuts that cost a tenth of a dB, as a ranking of scans must.
    """

    def __init__(
        self,
        samples: Samples,
        grid: Grid,
        maps: Maps,
        density: FloatArray | None = None,
        is_thorough: bool = False,
    ) -> None:
        self._is_thorough = is_thorough
        self.samples, self.grid, self.maps = samples, grid, maps
        self.density = density_weights(samples.k, grid) if density is None else density
        self._unit = float(np.median(samples.durations))
        self._gain = np.sqrt(samples.durations / self._unit).astype(np.float32)
        self._sparseness = prod(grid.matrix) / float(self.density.sum())
        self._lines = _Lines(samples, grid)
        self._fitted: tuple[Array, FloatArray] | None = None

    @property
    def pattern(self) -> LinePattern | None:
        return self._lines.pattern

    @property
    def regridder(self) -> Regridder | None:
        return self._lines.regridder

    def with_maps(self, maps: Maps, samples: Samples | None = None) -> "ImageModel":
        """With other maps, and other times if `samples` has them. What k alone gives is shared."""
        model = ImageModel(
            samples or self.samples, self.grid, maps, self.density, self._is_thorough
        )
        model._lines = self._lines
        return model

    @cached_property
    def operator(self) -> Encoding | TwoSets | BandSum:
        samples, maps = self.samples, self.maps
        gain = self._gain * decay(samples, maps.t2star)
        is_rough = maps.coils is not None or self._sparseness > _ROUGH_SPARSENESS
        is_rough = is_rough and not self._is_thorough
        tolerance = _ROUGH_TOLERANCE if is_rough else working_tolerance(self.grid)

        def encodings(own: Maps) -> list[Encoding]:
            """One for each set of coil maps."""
            terms = dephasing(samples, own.field_hz, 2e-3)
            sets = [own.coils] if own.second is None else [own.coils, own.second]
            return [Encoding(samples.k, self.grid, gain, coils, terms, tolerance) for coils in sets]

        if maps.bands > 1:
            assert samples.band_phasors is not None
            bands = [encodings(maps.band(index))[0] for index in range(maps.bands)]
            return BandSum(bands, samples.band_phasors)
        if maps.second is None:
            return encodings(maps)[0]
        return TwoSets(*encodings(maps))

    @cached_property
    def _weights(self) -> Array:
        left = np.maximum(decay(self.samples, self.maps.t2star), 0.1)
        weights = self.density / (self._gain * left) ** 2
        return np.tile(weights.astype(np.float32), self.operator.channels)

    def problem(self, data: ScanData) -> Problem:
        """The problem for the solver, with a bound on the residual that allows for noise only."""
        noise_std = data.noise / self._unit**0.5
        values = (data.values * self._gain).ravel()
        bound = noise_bound(values.size, noise_std)
        return Problem(values, self.operator, self._weights, noise_std, bound)

    def values_of(self, image: Array) -> Array:
        """The data that `image` would give, without noise: (coils, samples)."""
        values = self.operator.forward(image).reshape(-1, len(self._gain))
        values *= 1 / self._gain
        return values

    def left_by(self, image: Array, data: ScanData) -> Array:
        """What `image` leaves of the data: (coils, samples)."""
        values = self.values_of(image)
        return np.subtract(data.values, values, out=values)

    def power_left_by(self, image: Array, data: ScanData) -> FloatArray:
        """`power_of` what `image` leaves, without holding that for all coils."""
        power, end = np.zeros(len(self._gain)), 0
        for values in self.operator.by_channel(image):
            start, end = end, end + len(values)
            values *= 1 / self._gain
            values -= data.values[start:end]
            power += power_of(values)
        return power

    def gridded(self, values: Array) -> Array:
        """The density-weighted adjoint: linear, and the quickest image of these values."""
        return self.operator.adjoint(self._weights * (values * self._gain).ravel())

    def projected(self, images: Array) -> Array:
        """The image on the coil maps that comes nearest to these images of the coils."""
        if self.maps.coils is None:
            return images[0]
        sets = self.maps.sets
        projections = np.empty((len(sets), *self.grid.matrix), np.complex64)
        for total, maps in zip(projections, sets, strict=True):
            np.vecdot(np.moveaxis(maps, 0, -1), np.moveaxis(images, 0, -1), out=total)
        return projections.reshape(-1, *self.grid.matrix[1:])

    def with_prior(
        self, data: ScanData, method: Method, iterations: int | None, keeps_data: bool, **prior: Any
    ) -> Reconstruction:
        """As `reconstruct` with a prior, for data that may hold more than the model and noise.

        The bound on the residual then allows for that misfit, and a prior spends the allowance on
        removing detail. So what it leaves beyond the noise is fitted, and added to its image.
        With `keeps_data` that is done whatever it leaves, so that it only fills the gaps.
        """
        # A noisier sample counts as a shorter one.
        samples = replace(data.samples, durations=data.samples.durations / self.excess_noise(data))
        model = self.with_maps(self.maps, samples)
        result = model.reconstruct(replace(data, samples=samples), method, iterations, **prior)
        left = self.left_by(result.image, data)
        is_noise = self.unexplained(data, power_of(left)) <= _MOST_LEFT_BY_PRIOR
        if method == "penalised" or (is_noise and not keeps_data):
            return result
        scaled = (left * self._gain).ravel()
        fitted = least_squares(self.operator, scaled, self._weights, _RESTORING_STEPS)[0]
        return replace(result, image=result.image + fitted)

    def coil_images(self, image: Array, left: Array) -> tuple[Array, Array]:
        """Each coil's view of `image`, with its own fit to what that has `left` of its data.

        Also returns what is left then.
        """
        sets = self.maps.sets
        parts = zip(sets, np.split(image, len(sets)), strict=True)
        images, still = np.sum([coils * part for coils, part in parts], axis=0), left.copy()
        tolerance, weights = working_tolerance(self.grid), self.density.astype(np.float32)
        operator = Encoding(self.samples.k, self.grid, np.ones(len(weights)), tolerance=tolerance)
        for coil, values in enumerate(left):
            fitted, still[coil], _ = least_squares(operator, values, weights, _RESTORING_STEPS)
            images[coil] += fitted
        return images, still

    def unexplained(
        self, data: ScanData, power: FloatArray, weights: FloatArray | None = None
    ) -> float:
        """The size of a residual beyond the noise, over that of the data. Samples count by area.

        `power` is the residual's, as `power_of` gives it.
        """
        weights = self.density if weights is None else weights
        part, whole = (np.sum(each * weights) for each in (power, power_of(data.values)))
        noise = len(data.values) * data.noise**2 * np.sum(weights / data.samples.durations)
        return float(np.sqrt(max(part - _NOISE_MARGIN * noise, 0) / (whole or 1)))

    def reconstruct(
        self, data: ScanData, method: Method, iterations: int | None = None, **prior: Any
    ) -> Reconstruction:
        """The image by `method`, in `iterations` in all. `prior` goes to `methods.reconstruct`."""
        problem = self.problem(data)
        if method not in ("gridding", "least_squares", "penalised"):
            problem = self._with_misfit(problem)
        return reconstruct(problem, method, self._effort(method, iterations), **prior)

    def _effort(self, method: Method, iterations: int | None) -> Effort:
        dims, sparseness = self.grid.dims, self._sparseness * self.maps.bands
        total, finish, tolerance = ITERATIONS[dims], FINISH[dims], TOLERANCE
        is_quick_slice = dims == 2 and not self._is_thorough
        if is_quick_slice and self.operator.channels == 1:
            tolerance = _ONE_COIL_TOLERANCE
        first_step_factor = float(np.clip(2 * (sparseness - 1), 1, MOST_STEP_FACTOR[dims]))
        is_easy = self.operator.channels >= _MANY_COILS and sparseness <= _MOST_SPARSENESS
        if iterations:
            total, finish = iterations, 0
        elif is_large(self.grid):
            total, finish = LARGE_ITERATIONS, 0
        elif is_easy and reweights(method) and not self._is_thorough:
            total, tolerance, first_step_factor = _QUICK_ITERATIONS, _QUICK_TOLERANCE, 1.0
        later = total // (REWEIGHTINGS + 2)
        rounds = REWEIGHTINGS if later and reweights(method) else 0
        first, alternating = total - rounds * later, is_quick_slice or is_large(self.grid)
        return Effort(first, later, rounds, tolerance, finish, first_step_factor, alternating)

    def most_noise(self, data: ScanData, left: float | None = None) -> float:
        """An upper bound on the noise in a sample of 1 s, from what an image leaves of the data.

        That is a least-squares image, unless `left` gives some image's Σ |r|² · ADC time over the
        matrix's cells. The bound is infinite unless there are clearly more data than unknowns.
        """
        voxels = prod(self.grid.matrix) * self.maps.bands
        if self.maps.second is not None:
            voxels += int(np.count_nonzero(self.maps.second.any(axis=0)))
        cells = len(data.values) * self.density.sum()
        size, needed = data.values.size if left is None else cells, min(cells, voxels)
        if size < 1.2 * needed:
            return np.inf
        if left is None:
            left = float(np.sum(self._left_by_fit(data, 2 * FIT_STEPS) * self.samples.durations))
        return float(np.sqrt(left / (size - needed)))

    def _left_by_fit(self, data: ScanData, steps: int = FIT_STEPS) -> FloatArray:
        """For each sample, the power that a short least-squares fit leaves. The last is kept."""
        if self._fitted is None or self._fitted[0] is not data.values:
            values = (data.values * self._gain).ravel()
            left = least_squares(self.operator, values, self._weights, steps, 0, _FITTED)[1]
            left = least_squares(self.operator, left, 1.0, FIT_STEPS, 0, _FITTED)[1]
            self._fitted = data.values, power_of(left.reshape(data.values.shape)) / self._gain**2
        return self._fitted[1]

    def excess_noise(self, data: ScanData) -> FloatArray:
        """For each sample, a factor on its variance, from the residual at its radius in k.

        A real scan varies by a percent or so from shot to shot. Near the centre of k-space that is
        far above the noise, and an image that is forced to fit it grows streaks. Part of the
        residual of a short fit is signal, so the factor is only the root of the ratio of the two
        variances.
        """
        power = self._left_by_fit(data) * self.samples.durations / len(data.values)
        radius = np.log2(1 + self.grid.radius(self.samples.k))
        shell = np.unique((2 * radius).astype(int), return_inverse=True)[1]
        middles, powers = (
            np.bincount(shell, each) / np.bincount(shell) for each in (radius, power)
        )
        ratios = np.maximum(powers / max(data.noise**2, 1e-4 * powers.max(), 1e-40), 1)
        return np.exp(np.interp(radius, middles, np.log(ratios) / 2))

    def _with_misfit(self, problem: Problem) -> Problem:
        """Widen the bound on the residual by the part of the data that no image explains.

        Detail beyond the grid, and all physics that the model lacks, add to that misfit. If the
        bound does not allow for it, the problem has no solution. It must not allow for more: blur
        and distortion that an image does explain should stay in the image. The misfit is estimated
        as the residual of a least-squares fit, less the noise.
        """
        operator, steps = problem.operator, FIT_STEPS // (2 if is_large(self.grid) else 1)
        fitted_noise = float(self.density.sum()) * problem.noise_std**2
        left_noise = max(problem.bound**2 - fitted_noise, 0)
        enough = (left_noise + (0.2 * problem.bound) ** 2) ** 0.5

        def bound(residual: Array) -> float:
            evened = least_squares(operator, residual, problem.preconditioner, steps, enough)[1]
            left = least_squares(operator, min(residual, evened, key=norm), 1.0, steps, enough)[1]
            misfit = max(norm(left) ** 2 - left_noise, 0) ** 0.5
            return float(np.hypot(problem.bound, FIT_MARGIN * misfit))

        def refit(image: Array) -> float:
            """Estimate again from `image`: in sparse k-space, a fit from zero stops too early."""
            again = bound(problem.data - operator.forward(image))
            return again if again < REFIT_GAIN * first else first

        first = bound(problem.data)
        return replace(problem, bound=first, refit=refit if first > 1.1 * problem.bound else None)
