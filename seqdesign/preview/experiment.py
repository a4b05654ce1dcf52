"""A simulated scan of a scene, and its reconstruction."""

from dataclasses import dataclass
from math import prod
from typing import Literal

import numpy as np

from seqdesign.acquisition.samples import Samples
from seqdesign.common.arrays import Array, FloatArray
from seqdesign.imaging.reconstruction import ImageModel, Maps, ScanData, decay, dephasing
from seqdesign.imaging.settings import per_axis
from seqdesign.preview.scene import Scene
from seqdesign.preview.settings import PreviewSettings
from seqdesign.recon.density import density_weights
from seqdesign.recon.encoding import Encoding
from seqdesign.recon.problem import Problem, Reconstruction, white_noise

Case = Literal["ideal", "uncorrected", "corrected"]
"""Noise and coils alone; all the physics, ignored by the reconstruction; or modelled by it."""

NOISE_VOXELS = {2: 256**2, 3: 256**2 * 64}
"""The matrix at which `noise` is the noise per voxel after 1 s of ADC time."""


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
        grid = scene.coarse.grid
        delays = 1e-6 * np.array(per_axis(settings.gradient_delay_us, axes[: grid.dims]))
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
        data = self.data(physics=case != "ideal")
        return self.model(case).reconstruct(data, settings.method, settings.iterations, **prior)

    def problem(self, case: Case) -> Problem:
        return self.model(case).problem(self.data(physics=case != "ideal"))

    def model(self, case: Case) -> ImageModel:
        """What the reconstruction believes in."""
        coarse = self.scene.coarse
        known = (coarse.field_hz, self.scene.t2star) if case == "corrected" else (None, None)
        return ImageModel(self.samples, coarse.grid, Maps(coarse.coils, *known), self.density)

    def data(self, physics: bool) -> ScanData:
        samples, clean = self.samples, self._signal(physics)
        noise = self._noise(physics)
        draw = white_noise(np.random.default_rng(self.settings.seed), clean.shape)
        return ScanData(
            samples, clean + draw * (noise / samples.durations**0.5).astype(np.float32), noise
        )

    def _signal(self, physics: bool) -> Array:
        fine, k, terms = self.scene.fine, self.samples.k, None
        gain = np.full(len(k), np.sqrt(self.scene.coarse.image.size / fine.image.size))
        if physics:
            k = k - self.delays * self.samples.velocity
            gain = gain * decay(self.samples, self.scene.t2star)
            terms = dephasing(self.samples, fine.field_hz, tolerance=2e-4)
        return (
            Encoding(k, fine.grid, gain, fine.coils, terms).forward(fine.image).reshape(-1, len(k))
        )

    def _noise(self, physics: bool) -> float:
        """In a sample of 1 s, relative to the signal that is left at the echo."""
        grid = self.scene.coarse.grid
        std = self.settings.noise * np.sqrt(prod(grid.matrix)) / NOISE_VOXELS[grid.dims]
        if physics and self.scene.t2star:
            std *= np.exp(min(abs(self.samples.echo_time) / self.scene.t2star, 10))
        return float(std)
