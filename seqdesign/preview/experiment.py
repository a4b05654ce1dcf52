"""A simulated scan of a scene, and its reconstruction."""

from dataclasses import dataclass, replace
from math import prod
from typing import Literal

import numpy as np

from seqdesign.acquisition.samples import Samples
from seqdesign.common.arrays import Array, FloatArray
from seqdesign.imaging.reconstruction import solve
from seqdesign.preview.scene import Scene
from seqdesign.preview.settings import PreviewSettings
from seqdesign.recon.density import density_weights
from seqdesign.recon.encoding import Dephasing, Encoding
from seqdesign.recon.fourier import working_tolerance
from seqdesign.recon.least_squares import least_squares
from seqdesign.recon.problem import Problem, Reconstruction, noise_bound, norm, white_noise

Case = Literal["ideal", "uncorrected", "corrected"]
"""Noise and coils alone; all the physics, ignored by the reconstruction; or modelled by it."""

NOISE_VOXELS = {2: 256**2, 3: 256**2 * 64}
"""The matrix at which `noise` is the noise per voxel after 1 s of ADC time."""
FIT_STEPS = 10
FIT_MARGIN = 1.05
"""A ball that only just holds the misfit forces a least-squares fit, which amplifies it."""


@dataclass(frozen=True)
class Experiment:
    """One set of samples of one scene.

    `density` is each sample's share of k-space, in cells; `delays` is per column of k, in s.
    """

    scene: Scene
    samples: Samples
    settings: PreviewSettings
    density: FloatArray
    delays: FloatArray

    @classmethod
    def of(
        cls, scene: Scene, samples: Samples, settings: PreviewSettings, axes: str = "xyz"
    ) -> "Experiment":
        """`axes` names the scanner axis of each column of k."""
        grid, given = scene.coarse.grid, settings.gradient_delay_us
        per_axis = dict(zip("xyz", given * 3 if len(given) == 1 else (*given, 0), strict=False))
        delays = 1e-6 * np.array([per_axis[axis] for axis in axes[: grid.dims]])
        return cls(scene, samples, settings, density_weights(samples.k, grid), delays)

    @property
    def cases(self) -> list[Case]:
        """The cases that differ under these settings. The last is the one that is scored."""
        correctable = self.scene.fine.field_hz is not None or self.scene.t2star is not None
        if correctable and self.settings.correct_off_resonance:
            return ["ideal", "uncorrected", "corrected"]
        return ["ideal", "uncorrected"] if correctable or self.delays.any() else ["ideal"]

    def run(self, case: Case) -> Reconstruction:
        settings = self.settings
        prior = {"bases": settings.bases, "levels": settings.levels, "penalty": settings.penalty}
        return solve(self.problem(case), settings.method, settings.iterations, **prior)

    def problem(self, case: Case) -> Problem:
        """Noisy data, and the model that the reconstruction believes in.

        Each row is scaled by the root of its ADC time, so that the noise is white.
        """
        coarse, samples = self.scene.coarse, self.samples
        unit = float(np.median(samples.durations))
        gain = np.sqrt(samples.durations / unit)
        clean = self._signal(gain, physics=case != "ideal")
        noise_std = self._noise_std(unit, physics=case != "ideal")
        noise = white_noise(np.random.default_rng(self.settings.seed), clean.shape)
        weights, dephasing = self.density / gain**2, None
        if case == "corrected":
            decay = self._decay()
            gain = gain * decay
            weights = weights / np.maximum(decay, 0.1) ** 2
            dephasing = self._dephasing(coarse.field_hz, tolerance=2e-3)
        tolerance = working_tolerance(coarse.grid)
        operator = Encoding(samples.k, coarse.grid, gain, coarse.coils, dephasing, tolerance)
        problem = Problem(
            data=clean + np.float32(noise_std) * noise,
            operator=operator,
            preconditioner=np.tile(weights, operator.channels).astype(np.float32),
            noise_std=noise_std,
            bound=noise_bound(clean.size, noise_std),
        )
        if self.settings.method in ("gridding", "penalised"):
            return problem
        return replace(problem, bound=float(np.hypot(problem.bound, self._misfit(problem, clean))))

    def _signal(self, gain: FloatArray, physics: bool) -> Array:
        fine, k, dephasing = self.scene.fine, self.samples.k, None
        gain = gain * np.sqrt(self.scene.coarse.image.size / fine.image.size)
        if physics:
            k = k - self.delays * self.samples.velocity
            gain = gain * self._decay()
            dephasing = self._dephasing(fine.field_hz, tolerance=2e-4)
        return Encoding(k, fine.grid, gain, fine.coils, dephasing).forward(fine.image)

    def _dephasing(self, field_hz: Array | None, tolerance: float) -> Dephasing | None:
        """Counted from the echo: the phase gained until then belongs to the image."""
        if field_hz is None:
            return None
        return Dephasing.factor(field_hz, self.samples.times - self.samples.echo_time, tolerance)

    def _decay(self) -> FloatArray:
        """The signal over its value at the echo."""
        late = np.abs(self.samples.times) - abs(self.samples.echo_time)
        return np.exp(np.clip(-late / (self.scene.t2star or np.inf), -10, 10))

    def _noise_std(self, duration: float, physics: bool) -> float:
        """Per sample of this ADC time, relative to the signal that is left at the echo."""
        grid = self.scene.coarse.grid
        std = self.settings.noise * np.sqrt(prod(grid.matrix) / duration) / NOISE_VOXELS[grid.dims]
        if physics and self.scene.t2star:
            std *= np.exp(min(abs(self.samples.echo_time) / self.scene.t2star, 10))
        return float(std)

    def _misfit(self, problem: Problem, clean: Array) -> float:
        """The part of the noise-free data that no image on this grid explains.

        The finer grid and uncorrected physics both add to it. The ball must hold it, or be
        empty. It must not hold more: blur and distortion that an image does explain stay in
        the image, as they would on the scanner.
        """
        operator, enough = problem.operator, 0.2 * problem.bound
        start = clean - operator.forward(self.scene.coarse.image)
        _, evened, _ = least_squares(operator, start, problem.preconditioner, FIT_STEPS, enough)
        best = min(start, evened, key=norm)
        return FIT_MARGIN * norm(least_squares(operator, best, 1.0, FIT_STEPS, enough)[1])
