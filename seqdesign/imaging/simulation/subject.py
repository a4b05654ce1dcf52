"""The object as tissues of known densities, and the image that a scan should give of it."""

from dataclasses import replace

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.imaging.acquisition.image_scan import ImageScan
from seqdesign.imaging.simulation.composition import named_tissues
from seqdesign.imaging.simulation.phantom import Painter, Phantom
from seqdesign.imaging.simulation.physics import Physics
from seqdesign.imaging.simulation.scan_spins import NO_SIGNAL, ScanSpins
from seqdesign.imaging.simulation.scene import Layer, Scene
from seqdesign.imaging.simulation.settings import PreviewSettings
from seqdesign.imaging.simulation.slice_scenes import SceneAt, SlicePlace, SliceScenes
from seqdesign.imaging.simulation.spins.first_echo import LEAST_REPHASED
from seqdesign.imaging.simulation.spins.tissue import Tissue
from seqdesign.imaging.solvers.fourier import resample

_NULLED = 0.25
"""Of the brightest tissue's signal. What an image shows is not put down to a darker tissue."""
_FREQUENCIES = 64
"""The reference's phase is found at so many steps through the field map."""


class Subject:
    """What lies in the scanner, with its `spins` under some `rows` of a file.

    The image of `scan` sets the densities of an object that already has its contrast. `layers`
    builds the scene of each slice, where those differ.
    """

    def __init__(
        self,
        scan: ImageScan,
        scene: Scene,
        settings: PreviewSettings,
        rows: IntArray,
        layers: SceneAt | None = None,
    ) -> None:
        scenes = SliceScenes(scan, scene, layers)
        self.scan, self.scenes, self.scene, self.settings = scan, scenes, scene, settings
        tissues, shares = self._split(scene, scene.fine, settings.shifts_fat)
        self.spins = ScanSpins(scan, scene, settings, rows, tissues)
        self._shares = {(False, settings.shifts_fat): shares}
        self.place = scenes.place_of(self.spins.region.centre)
        self._phantoms: dict[tuple[bool, ...], Phantom] = {}

    def _split(self, scene: Scene, layer: Layer, has_fat: bool) -> tuple[list[Tissue], Array]:
        """The tissues, and the share of each in every voxel of `layer`."""
        changes = {"fat": True} if has_fat else {"fat": False, "fat_map": None}
        settings = self.settings.model_copy(update=changes)
        named = named_tissues(settings, scene.b0, self.scan.nucleus)
        parts = scene.composition.parts(layer.image, scene.coarse.image, settings, named)
        return [tissue for tissue, _ in parts], np.array([share for _, share in parts], np.float32)

    def _wanted(self, tissue: Tissue, has_t2star: bool) -> Array:
        """The signal that the reference shows. What an unrephased slice loses is no contrast."""
        centre = self.spins.centre(tissue, has_t2star)
        if self.scan.grid.dims == 2 and self.spins.first_echo.rephasing.share < LEAST_REPHASED:
            return centre.own_signal(
                np.array([centre.moment + self.spins.first_echo.rephasing.missing])
            )
        return centre.signal

    def played_tissues(self, physics: Physics) -> list[Tissue]:
        """`tissues`, but without the effect "fat" the last is fat's twin, which has no shift.

        The twin is given fat's true brightness, and so a saturation shows and a displacement not.
        """
        if "fat" in physics.effects:
            return self.spins.tissues
        return [*self.spins.tissues[:-1], replace(self.spins.tissues[-1], shift=0.0)]

    def phantom(self, physics: Physics, place: SlicePlace) -> Phantom:
        """The object in one slice, with the coils that it has there."""
        phantom = self._phantom(physics, place.height)
        layer = self.scenes.with_coils_at(phantom.layer, place.position)
        return phantom if layer is phantom.layer else replace(phantom, layer=layer)

    def _phantom(self, physics: Physics, height: float | None) -> Phantom:
        effects = physics.effects
        key = (
            physics.is_rough,
            "fat" in effects,
            "off_resonance" in effects,
            physics.has_t2star_contrast,
        )
        if height is not None:
            return self._new_phantom(self.scenes.at(height), *key)
        if key not in self._phantoms:
            if self.scan.grid.dims == 3:  # Each takes several times the memory of the image.
                self._phantoms.clear()
            self._phantoms[key] = self._new_phantom(self.scene, *key)
        return self._phantoms[key]

    def _new_phantom(
        self, scene: Scene, is_rough: bool, has_fat: bool, has_field: bool, has_t2star: bool
    ) -> Phantom:
        composition = scene.composition
        layer = replace(scene.coarse, coils=None) if is_rough else scene.fine
        known = self._shares if scene is self.scene else {}
        if (is_rough, has_fat) not in known:
            known[is_rough, has_fat] = self._split(scene, layer, has_fat)[1]
        shares = known[is_rough, has_fat]
        field = None
        if has_field and layer.field_hz is not None and np.ptp(layer.field_hz):
            field = layer.field_hz - np.float32(scene.field_mean_hz)
        gains = np.ones(len(shares), complex)
        twins = [replace(tissue, shift=0.0) for tissue in self.spins.tissues]
        levels = np.array([self._level(tissue, has_t2star) for tissue in twins])
        if composition.is_density(self.settings):
            if not has_fat:
                twin = max(abs(levels[-1]), NO_SIGNAL)
                gains[-1] = min(
                    abs(self._level(self.spins.tissues[-1], has_t2star)) / twin, 1 / _NULLED
                )
            return Phantom(layer, shares, gains, field)

        # The image has its contrast, so each tissue's density is the image over its own signal.
        # Fat's is over that of a twin without its shift, so that a saturation still shows.
        brightest = int(np.abs(levels[:-1]).argmax())
        if (top := abs(levels[brightest])) > NO_SIGNAL:
            shares = shares.copy()
            for dark in np.flatnonzero(np.abs(levels[:-1]) < _NULLED * top):
                shares[brightest] += shares[dark]
                shares[dark] = 0
            gains = top / np.maximum(np.abs(levels), _NULLED * top) * np.exp(-1j * np.angle(levels))
            gains = gains if scene.frequency_sign > 0 else gains.conj()
        if field is not None:  # The phase that the field gives by the echo is in the image too.
            gained = np.exp(np.complex64(2j * np.pi * self.spins.readouts.echo_dephasing) * field)
            layer = replace(layer, image=layer.image * gained)
        return Phantom(layer, shares, gains, field)

    def _level(self, tissue: Tissue, has_t2star: bool) -> complex:
        wanted = self._wanted(tissue, has_t2star)
        return (
            complex(wanted[0]) if len(wanted) == 1 else self.spins.centre(tissue, has_t2star).level
        )

    def coarse_at(self, place: SlicePlace) -> Layer:
        """The coils and the field of one slice, on the scan's matrix."""
        return self.scenes.with_coils_at(self.scenes.at(place.height).coarse, place.position)

    def shifts(self, physics: Physics) -> FloatArray:
        """Each tissue's frequency during the readouts, in Hz."""
        chemical = np.array([tissue.shift for tissue in self.played_tissues(physics)])
        return chemical + self.spins.offset_hz * ("off_resonance" in physics.effects)

    def reference(self, physics: Physics, place: SlicePlace | None = None) -> Array:
        """The object with the contrast of k = 0, undistorted and on the scan's matrix.

        It has the phase that off-resonance gives it by the echo, but not the bands of a bSSFP.
        By default it is the slice of the scan's own image.
        """
        phantom = self._phantom(physics, (place or self.place).height)
        sign = self.scene.frequency_sign
        frequencies, dephasing = (
            phantom.frequencies(_FREQUENCIES),
            self.spins.readouts.echo_dephasing,
        )
        has_t2star, tissues = physics.has_t2star_contrast, self.played_tissues(physics)
        wanted = np.array([self._wanted(tissue, has_t2star) for tissue in tissues])
        if np.abs(wanted).max() < NO_SIGNAL:
            wanted = np.full_like(wanted, NO_SIGNAL)
        table = np.repeat(wanted[..., None], len(frequencies), axis=2)
        if "transient" in physics.effects:
            for own, tissue in zip(table, tissues, strict=True):
                centre = self.spins.centre(tissue, has_t2star)
                turned = centre.off_resonance(sign * frequencies) * centre.signal.conj()[:, None]
                own *= np.exp(1j * np.angle(turned))
        # What all tissues share is a constant phase of the image.
        shifts = self.shifts(physics)
        table = table * np.exp(-2j * np.pi * (shifts - shifts[0]) * dephasing)[:, None, None]
        paint = Painter(phantom, self.spins.region, self.scan.basis, frequencies, dephasing)
        return resample(paint(table if sign > 0 else table.conj()), self.scan.grid.matrix)
