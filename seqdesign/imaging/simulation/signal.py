"""The noise-free signal of a scene, with any choice of effects."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.imaging.acquisition.samples import Samples
from seqdesign.imaging.recon.reconstruction import decay, dephasing
from seqdesign.imaging.simulation.phase_graph import MOST_STRAYS, Echoes
from seqdesign.imaging.simulation.scene import Layer, Scene
from seqdesign.imaging.simulation.sequence_effects import FAT, ConcomitantField, SequenceEffects
from seqdesign.imaging.solvers.encoding import Dephasing, Encoding
from seqdesign.imaging.solvers.fourier import inside, resample
from seqdesign.scanners.nuclei import FAT_SHIFT

Effect = Literal["phases", "t2star", "off_resonance", "fat", "transient", "concomitant"]


@dataclass(frozen=True)
class Simulator:
    """Computes the signal of a scene at the samples of one image.

    Attributes:
        sequence_effects: None if there is no file, as in a search. Then only T2* and off-resonance
            can be simulated.
        position: The middle of the field of view, in m from the isocentre.
    """

    scene: Scene
    samples: Samples
    sequence_effects: SequenceEffects | None
    position: FloatArray

    def signal(
        self, layer: Layer, effects: Collection[Effect], k: FloatArray, tolerance: float = 1e-4
    ) -> Array:
        """The signal of `layer` with these `effects`, sampled at `k` in 1/m: (coils, samples).

        It is scaled as if `layer` had the coarse grid. `tolerance` is the NUFFT's relative error.
        """
        samples, sequence_effects = self.samples, self.sequence_effects
        gain: Array = np.full(len(k), np.sqrt(self.scene.coarse.image.size / layer.image.size))
        gain = gain * decay(samples, self.scene.t2star if "t2star" in effects else None)
        terms = dephasing(
            samples, layer.field_hz if "off_resonance" in effects else None, 2 * tolerance
        )
        if "concomitant" in effects:
            field = self._concomitant
            gain = gain * np.exp(-2j * np.pi * field.uniform)
            # The terms' costs multiply, so a rough signal takes only the largest.
            for term, course in enumerate(field.courses[: 1 if tolerance > 1e-4 else None]):
                terms = Dephasing.factor(field.pattern(term, layer.grid), course, 2e-3).times(terms)
        operator = Encoding(k, layer.grid, np.ones(len(k)), layer.coils, terms, tolerance)
        total = np.zeros((operator.channels, len(k)), np.complex64)
        for image, own_gain, tissue in self._parts(layer, effects):
            factor = gain * own_gain
            main = 1.0 if tissue is None else self._echoes.main[:, tissue]
            if sequence_effects is not None and "phases" in effects:
                main = sequence_effects.gain(main)
            elif tissue is not None:
                main = samples.mean_of_copies(self._echoes.main[:, tissue])
            total += operator.forward(image).reshape(total.shape) * (factor * main).astype(
                np.complex64
            )
            if sequence_effects is not None and tissue is not None:
                factor = factor * sequence_effects.gain() if "phases" in effects else factor
                self._add_strays(total, layer, image, tissue, k, factor, terms)
        return total

    def reference(self, effects: Collection[Effect]) -> Array:
        """The image that is scored against. Fat is undisplaced, with its signal at the echo."""
        coarse, fine = self.scene.coarse, self.scene.fine
        if "fat" not in effects or self.sequence_effects is None:
            return coarse.image
        fat = resample(fine.image * self._fat_fraction(fine), coarse.grid.matrix)
        return coarse.image + np.complex64(self.fat_at_echo - 1) * fat

    @property
    def fat_at_echo(self) -> complex:
        assert self.sequence_effects is not None
        phasor = np.exp(-2j * np.pi * self._fat_shift * self.samples.echo_time)
        return complex(self.sequence_effects.fat_left_at_centre * phasor)

    def fat(self, layer: Layer) -> Array:
        return layer.image * self._fat_fraction(layer)

    def _fat_fraction(self, layer: Layer) -> Array:
        return self.scene.composition.fat_fraction(
            np.abs(self.scene.coarse.image), layer.grid.matrix
        )

    @property
    def _fat_shift(self) -> float:
        assert self.sequence_effects is not None
        return self.scene.frequency_sign * FAT_SHIFT * self.sequence_effects.larmor_hz

    @cached_property
    def _concomitant(self) -> ConcomitantField:
        assert self.sequence_effects is not None
        return self.sequence_effects.concomitant(self.position)

    @cached_property
    def _echoes(self) -> Echoes:
        """The echoes of the scene's tissues, with fat as the last column."""
        assert self.sequence_effects is not None
        scene = self.scene
        found = scene.composition.tissues(
            np.abs(scene.coarse.image), scene.coarse.grid.matrix, scene.b0
        )
        energies = [np.sum(share * np.abs(scene.coarse.image) ** 2) for _, share in found]
        return self.sequence_effects.echoes(
            [*(tissue for tissue, _ in found), FAT], np.append(energies, 0)
        )

    def _parts(
        self, layer: Layer, effects: Collection[Effect]
    ) -> Iterator[tuple[Array, Array | float, int | None]]:
        """Fat and each tissue: its image, its factor per sample, and its column in `_echoes`."""
        water, samples, has_echoes = layer.image, self.samples, "transient" in effects
        if "fat" in effects and self.sequence_effects is not None:
            fat = self.fat(layer)
            left = samples.mean_of_copies(self.sequence_effects.fat_left)
            yield (
                fat,
                left * np.exp(-2j * np.pi * self._fat_shift * samples.times),
                -1 if has_echoes else None,
            )
            water = water - fat
        if not has_echoes:
            yield water, 1.0, None
            return
        magnitude = np.abs(self.scene.coarse.image)
        found = self.scene.composition.tissues(magnitude, layer.grid.matrix, self.scene.b0)
        for column, (_, share) in enumerate(found):
            yield water * share, 1.0, column

    def _add_strays(
        self,
        total: Array,
        layer: Layer,
        image: Array,
        tissue: int,
        k: FloatArray,
        factor: Array,
        terms: Dephasing | None,
    ) -> None:
        """Add to `total` the unwanted echoes that the spoilers leave within the matrix."""
        echoes, readout = self._echoes, self.samples.readout
        for stray in range(MOST_STRAYS):
            size, places = echoes.stray[readout, stray, tissue], k + echoes.stray_k[readout, stray]
            seen = (size != 0) & inside(places, layer.grid)
            if seen.any():
                some = terms and Dephasing(terms.in_time[:, seen], terms.in_space)
                operator = Encoding(
                    places[seen], layer.grid, np.ones(seen.sum()), layer.coils, some, 1e-3
                )
                total[:, seen] += (
                    operator.forward(image).reshape(len(total), -1) * (factor * size)[seen]
                )
