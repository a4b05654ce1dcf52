"""A simulated scan of a scene, and its reconstruction."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Literal

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.grid import Grid
from seqdesign.imaging.acquisition.samples import MEASURED_STEP, MERGE_STEP, Samples
from seqdesign.imaging.recon.reconstruction import ImageModel, Maps, ScanData
from seqdesign.imaging.recon.settings import per_axis
from seqdesign.imaging.simulation.scene import NOISE_VOXELS, Scene
from seqdesign.imaging.simulation.sequence_effects import SequenceEffects
from seqdesign.imaging.simulation.settings import PreviewSettings
from seqdesign.imaging.simulation.signal import Effect, Simulator
from seqdesign.imaging.solvers.density import density_weights
from seqdesign.imaging.solvers.problem import Problem, Reconstruction, white_noise

__all__ = ["NOISE_VOXELS", "Case", "Experiment", "merge_step"]

Case = Literal["ideal", "uncorrected", "corrected"]
"""What is simulated, and what the reconstruction knows of it.

ideal: Only noise, coils and the file's phases are simulated.
uncorrected: All the physics is simulated, and the reconstruction ignores it.
corrected: The reconstruction knows the gradient response, and on request the field map and T2*.
"""


def merge_step(settings: PreviewSettings, grid: Grid) -> float:
    """The distance in cells within which simulated samples are merged.

    Merging hides how far samples at a wrong k contradict one another, by up to 2 dB. So with a
    gradient response the step is that of `recon`, or in 3D half of the usual one.
    """
    if settings.girf is None:
        return MERGE_STEP
    return MEASURED_STEP if grid.dims == 2 else MERGE_STEP / 2


@dataclass(frozen=True)
class Experiment:
    """A simulated scan of one scene, which can be reconstructed in each `Case`.

    Attributes:
        density: Each sample's share of k-space, in cells.
        delays: The gradient delay for each column of k, in s.
        k_error: (samples, dims + 1): what a gradient response adds to k, in 1/m, and in the last
            column to the phase, in cycles.
    """

    scene: Scene
    samples: Samples
    settings: PreviewSettings
    density: FloatArray
    delays: FloatArray
    simulator: Simulator
    k_error: FloatArray | None = None

    @classmethod
    def of(
        cls,
        scene: Scene,
        samples: Samples,
        settings: PreviewSettings,
        axes: str = "xyz",
        sequence_effects: SequenceEffects | None = None,
        k_error: FloatArray | None = None,
    ) -> "Experiment":
        """`axes` names the scanner axis of each column of k."""
        grid = scene.coarse.grid
        delays = 1e-6 * np.array(per_axis(settings.gradient_delay_us, axes[: grid.dims]))
        position = 1e-3 * np.array([*settings.position_mm, 0, 0][:3], float)
        simulator = Simulator(scene, samples, sequence_effects, position)
        density = density_weights(samples.k, grid)
        return cls(scene, samples, settings, density, delays, simulator, k_error)

    @cached_property
    def effects(self) -> tuple[Effect, ...]:
        """The effects that the settings switch on, apart from the gradients' errors."""
        settings, scene, is_file = (
            self.settings,
            self.scene,
            self.simulator.sequence_effects is not None,
        )
        is_on: dict[Effect, bool] = {
            "phases": True,
            "t2star": scene.t2star is not None,
            "off_resonance": scene.fine.field_hz is not None,
            "fat": is_file and (settings.fat or settings.fat_map is not None),
            "transient": is_file and (settings.transient or settings.t1_map is not None),
            "concomitant": is_file and settings.concomitant,
        }
        return tuple(effect for effect, on in is_on.items() if on)

    @property
    def cases(self) -> list[Case]:
        """The cases that differ under these settings. The last is the one that is scored."""
        correctable = {"t2star", "off_resonance"}.intersection(self.effects)
        if self.k_error is not None or (correctable and self.settings.correct_off_resonance):
            return ["ideal", "uncorrected", "corrected"]
        return ["ideal", "uncorrected"] if len(self.effects) > 1 or self.delays.any() else ["ideal"]

    def reference(self, case: Case) -> Array:
        return self.simulator.reference(() if case == "ideal" else self.effects)

    def run(self, case: Case) -> Reconstruction:
        settings = self.settings
        prior = {"bases": settings.bases, "levels": settings.levels, "penalty": settings.penalty}
        model, data = self._model_and_data(case)
        return model.reconstruct(data, settings.method, settings.iterations, **prior)

    def problem(self, case: Case) -> Problem:
        model, data = self._model_and_data(case)
        return model.problem(data)

    def noise(self, physics: bool) -> float:
        """The noise's standard deviation in a sample of 1 s.

        The object is the image at the echo, so with `physics` the T2* decay until then raises it.
        """
        grid = self.scene.coarse.grid
        level = self.settings.noise if self.scene.noise is None else self.scene.noise
        std = level * np.sqrt(prod(grid.matrix)) / NOISE_VOXELS[grid.dims]
        if physics and self.scene.t2star:
            std *= np.exp(min(abs(self.samples.echo_time) / self.scene.t2star, 10))
        return float(std)

    def _model_and_data(self, case: Case) -> tuple[ImageModel, ScanData]:
        """The model that the reconstruction assumes in this case, and the data that it gets."""
        coarse, samples, density = self.scene.coarse, self.samples, self.density
        maps = Maps(coarse.coils)
        if case == "ideal":
            values = self._noisy(
                self.simulator.signal(self.scene.fine, ["phases"], samples.k), False
            )
        else:
            values = self._realistic
        if case == "corrected" and self.settings.correct_off_resonance:
            maps = Maps(coarse.coils, coarse.field_hz, self.scene.t2star)
        if case == "corrected" and self.k_error is not None:
            samples = samples.moved(self.k_error[:, :-1])
            density = density_weights(samples.k, coarse.grid)
            values = values * np.exp(2j * np.pi * self.k_error[:, -1]).astype(np.complex64)
        data = ScanData(samples, values, self.noise(case != "ideal"))
        return ImageModel(samples, coarse.grid, maps, density), data

    @cached_property
    def _realistic(self) -> Array:
        error = self.played_error
        signal = self.simulator.signal(
            self.scene.fine, self.effects, self.samples.k + error[:, :-1]
        )
        return self._noisy(signal * np.exp(-2j * np.pi * error[:, -1]).astype(np.complex64), True)

    @property
    def played_error(self) -> FloatArray:
        """`k_error` plus the error from the gradient delays, in the same layout."""
        error = np.pad(-self.delays * self.samples.velocity, [(0, 0), (0, 1)])
        if (sequence_effects := self.simulator.sequence_effects) is not None:
            error[:, -1] = error[:, :-1] @ (
                sequence_effects.scan.slab.centre @ sequence_effects.scan.basis
            )
        return error if self.k_error is None else error + self.k_error

    def _noisy(self, signal: Array, physics: bool) -> Array:
        draw = white_noise(np.random.default_rng(self.settings.seed), signal.shape)
        return signal + draw * (self.noise(physics) / self.samples.durations**0.5).astype(
            np.float32
        )
