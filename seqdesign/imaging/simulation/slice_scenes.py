"""How the scene differs between the slices of a 2D file.

Simulated coils vary along the normal in any file. The object varies only in a multiband file and
in its calibration scan, where the same object in every slice would hide what leaks between them.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.imaging.acquisition.image_scan import ImageScan
from seqdesign.imaging.acquisition.multiband import stated_factor
from seqdesign.imaging.simulation.coil_arrays import coils_at
from seqdesign.imaging.simulation.scene import BlankError, Layer, Scene, build_scene
from seqdesign.imaging.simulation.settings import PreviewSettings

_KEPT_SCENES = 8
_CENTRED = 1e-5  # m


class SlicePlace(NamedTuple):
    """Where a slice lies.

    Attributes:
        position: Along its normal, in m.
        height: Its place among the file's slices, from 0 to 1. None if all show one object.
    """

    position: float = 0.0
    height: float | None = None


SceneAt = Callable[[float | None], Scene]
"""Builds the scene at a height."""


def scenes_of(
    scan: ImageScan, settings: PreviewSettings, image: Array | None
) -> tuple[Scene, SceneAt | None]:
    """A file's middle scene and, if its slices show different objects, what builds theirs."""
    at_field = settings.model_copy(update={"b0_T": settings.b0_T or scan.b0})

    span = scan.written.matrix[-1] / scan.grid.matrix[-1]

    def build(height: float | None) -> Scene:
        return build_scene(scan.grid, at_field, image, scan.gamma, height, span)

    is_reference = stated_factor(scan.adcs, "MultibandReference") > 1
    is_multiband = scan.grid.dims == 2 and (scan.sorting.bands > 1 or is_reference)
    # Maps of T1 and T2 would be reduced to other tissues in each slice.
    if not is_multiband or settings.image_slice is not None or settings.t1_map is not None:
        return build(None), None
    count = len(scan.sorting.slice_centres) * scan.sorting.bands
    heights = sorted((np.arange(count) + 0.5) / count, key=lambda height: abs(height - 0.5))
    for height in [None, *heights]:
        with suppress(BlankError):  # A volume may be blank in its middle.
            return build(height), build
    return build(None), build


class SliceScenes:
    """`middle` is the scene that sets the tissues, the scale of the object and the noise."""

    def __init__(self, scan: ImageScan, middle: Scene, build: SceneAt | None) -> None:
        self._scan, self.middle, self._build = scan, middle, build
        self._positions = np.sort(self._along_normal(scan.sorting.all_centres), axis=None)
        self.is_layered = build is not None
        self.at = lru_cache(_KEPT_SCENES)(self._at)

    def _along_normal(self, centres: FloatArray) -> FloatArray:
        normal = np.cross(*self._scan.basis.T[:2])
        return centres @ (normal * np.sign(normal[np.abs(normal).argmax()]))

    def place_of(self, centre: FloatArray) -> SlicePlace:
        """Of the slice whose middle is at `centre` m."""
        if self._scan.grid.dims == 3:
            return SlicePlace()
        position = float(self._along_normal(centre))
        if not self.is_layered:
            return SlicePlace(position)
        rank = int(np.abs(self._positions - position).argmin())
        return SlicePlace(position, (rank + 0.5) / len(self._positions))

    def _at(self, height: float | None) -> Scene:
        """The object at this height, on the scale of `middle`. Its coils are not yet placed."""
        middle = self.middle
        if height is None or self._build is None:
            return middle
        try:
            own = self._build(height)
        except BlankError:
            own = replace(middle, unit=0.0)

        def layer(own_layer: Layer, middle_layer: Layer) -> Layer:
            image = own_layer.image * np.float32(own.unit / middle.unit)
            field_hz = own_layer.field_hz if own.has_own_field else middle_layer.field_hz
            return replace(own_layer, image=image, field_hz=field_hz)

        composition = own.composition
        if (head := middle.composition.head) is not None:
            composition = replace(composition, head=head._replace(height=height))
        fine, coarse = layer(own.fine, middle.fine), layer(own.coarse, middle.coarse)
        return replace(middle, fine=fine, coarse=coarse, composition=composition)

    def with_coils_at(self, layer: Layer, position: float) -> Layer:
        """With the simulated coils as a slice sees them that lies `position` m off centre."""
        if layer.coils is None or not self.middle.has_simulated_coils or abs(position) < _CENTRED:
            return layer
        return replace(layer, coils=coils_at(layer.coils, position / max(layer.grid.fov)))
