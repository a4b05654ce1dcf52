"""A scan's images in parts that can be made side by side: each is some repetitions of one slice.

A part's images depend on nothing that another part did, so it may be made anywhere, and twice.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.grid import Grid
from seqdesign.imaging.acquisition.raw_scan import RawScan
from seqdesign.imaging.acquisition.sorting import ImageKey
from seqdesign.imaging.recon.calibration import SliceMaps, read_direction
from seqdesign.imaging.recon.checks import Checks, check_image
from seqdesign.imaging.recon.field_map import field_map, has_field_map
from seqdesign.imaging.recon.image_maker import ImageMaker, MadeImage
from seqdesign.imaging.recon.measured import Measured
from seqdesign.imaging.recon.reconstruction import ImageModel, Maps
from seqdesign.imaging.recon.settings import ReconSettings
from seqdesign.imaging.solvers.fourier import centred

Watcher = Callable[[ImageKey, MadeImage], None]
"""Is shown each image as it is finished. It may raise an error to stop the work."""


class Part(NamedTuple):
    slice: int
    repetitions: range


@dataclass
class PartImages:
    """What a part gives.

    Attributes:
        arrays: For each stack's name, its new images by their places, on the grid that is written.
        estimates: What they showed, by its keys in recon.json.
    """

    arrays: dict[str, dict[int, Array]] = field(default_factory=dict)
    checks: list[Checks] = field(default_factory=list)
    estimates: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Shared:
    """What all parts of a scan share. Threads may use it at once.

    Attributes:
        grid: The one that is written. The scan's own may be wider.
        start: The model of the middle image, without maps. Images with the same k share its work.
        noise: A virtual coil's in a sample of 1 s, once the middle image has settled it.
    """

    measured: Measured
    calibration: Measured | None
    settings: ReconSettings
    grid: Grid
    start: ImageModel
    noise: float | None = None

    @classmethod
    def of(
        cls, measured: Measured, calibration: RawScan | None, settings: ReconSettings, grid: Grid
    ) -> "Shared":
        other, scan = None, measured.scan
        if calibration is not None:
            response = measured.response if calibration.adcs else None
            other = replace(measured, scan=calibration, delays=None, response=response, memory={})
            if scan.bands > 1 and (moved := calibration.slab_of(0).other_shift).any():
                # The multiband data lose the shift that their receiver made, so these must too.
                given = 0 if measured.shift is None else measured.shift
                other = replace(other, shift=given - scan.raw.frequency_sign * moved)
        start = ImageModel(measured.data(scan.images[scan.middle_image]).samples, scan.grid, Maps())
        return cls(measured, other, settings, grid, start)

    def maker(self) -> ImageMaker:
        calibration = self.calibration and self.calibration.with_own_memory()
        maker = ImageMaker(self.measured.with_own_memory(), calibration, self.settings, self.start)
        if self.noise is not None:
            maker.noise, maker.is_noise_known = self.noise, True
        return maker


def make_part(maker: ImageMaker, part: Part, grid: Grid, watch: Watcher) -> PartImages:
    """The images of `part`, cut to `grid`. That with a slice's first repetition has its maps."""
    scan, found = maker.measured.scan, PartImages()
    (slices, echoes, _), keys = scan.counts, scan.keys_by_slice[part.slice]
    first_repetition = min(key.repetition for key in keys)

    def store(name: str, volume: int, image: Array) -> None:
        layers = scan.geometry.layers[part.slice].tolist()
        for layer, own in zip(layers, np.split(image, scan.bands), strict=True):
            cut = own if own.shape == grid.matrix else centred(own, grid.matrix)
            found.arrays.setdefault(name, {})[layer + slices * scan.bands * volume] = cut

    known = maker.slice_maps(part.slice)
    maps, first_images = known.maps, []
    if not maker.settings.correct_off_resonance:
        known = replace(known, maps=replace(maps, field_hz=None, t2star=None))
    for echo in range(echoes):
        every = [key for key in keys if key.echo == echo]
        own = [key for key in every if key.repetition in part.repetitions]
        if own and own[0] != every[0]:  # So that all parts of a series treat their images alike.
            maker.prepare(maker.measured.data(scan.images[every[0]]), known)
        series = maker.measured.each_data([scan.images[key] for key in own])
        for key, data in zip(own, series, strict=True):
            volume = echo + echoes * key.repetition
            made = maker.image(data, known)
            store("image", volume, made.image)
            if (plain := maker.plain(made)) is not None:
                store("plain", volume, maker.combined(plain * np.float32(made.unit), made.model))
            found.checks.append(check_image(made, plain, maker.measured, scan.images[key]))
            if key.repetition == first_repetition:
                first_images.append((made.image, data.samples.echo_time, read_direction(data)))
            watch(key, made)
    found.estimates = dict(maker.estimates)
    if first_images:
        coils = [np.ones(scan.grid.matrix)] if maps.coils is None else maps.coils
        for coil, values in enumerate(coils):
            store("coil_maps", coil, values)
        images, times, directions = (np.array(column) for column in zip(*first_images, strict=True))
        field_hz, estimates = _field(replace(known, maps=maps), scan, images, times, directions)
        found.estimates |= estimates
        if field_hz is not None:
            store("field_map_hz", 0, scan.raw.frequency_sign * field_hz)
    return found


def _field(
    known: SliceMaps, scan: RawScan, images: Array, times: FloatArray, directions: FloatArray
) -> tuple[Array | None, dict[str, Any]]:
    """A slice's field map, if it has one, and what recon.json says of its maps and its echoes."""
    maps, field_hz = known.maps, known.maps.field_hz
    estimates: dict[str, Any] = {"coil_maps": known.source, "coil_map_sets": max(len(maps.sets), 1)}
    if scan.has_echo_times:
        estimates["echo_times_ms"] = (1e3 * times).round(4).tolist()
    if field_hz is not None:
        estimates["field_map"] = "from the calibration scan"
        estimates["t2star_ms"] = maps.t2star and 1e3 * maps.t2star
    elif scan.has_echo_times and has_field_map(times):
        bands, polarity = np.split(images, scan.bands, axis=1), np.sign(directions @ directions[0])
        field_hz = np.concatenate([field_map(band, times, polarity) for band in bands])
        estimates["field_map"] = "from the echoes"
        estimates["is_bipolar_pair"] = len(times) == 2 and bool(directions[0] @ directions[1] < 0)
    return field_hz, estimates
