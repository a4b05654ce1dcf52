"""The maps of a slice: from a calibration scan, from reference lines, or from the image's data."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.imaging.acquisition.raw_scan import RawScan, open_scan
from seqdesign.imaging.recon.band_maps import calibration_slices, check_separable, joined
from seqdesign.imaging.recon.cartesian import LineData
from seqdesign.imaging.recon.coil_maps import (
    MapSet,
    coil_images,
    dense_centre,
    maps_from_centre,
    maps_from_images,
    stretch,
)
from seqdesign.imaging.recon.field_map import field_map, has_field_map, uniform_t2star
from seqdesign.imaging.recon.measured import Measured
from seqdesign.imaging.recon.reconstruction import ImageModel, Maps, ScanData, is_fully_sampled
from seqdesign.imaging.recon.settings import ReconSettings
from seqdesign.imaging.solvers.fourier import resample

NO_CENTRE = "from folded data"


def open_scans(
    raw: Path, seq: Path | None, settings: ReconSettings
) -> tuple[RawScan, RawScan | None]:
    """Open a scan, and its calibration scan if `settings` name one."""
    scan = open_scan(raw, seq, settings)
    calibration = _open_calibration(settings, scan, seq)
    if scan.bands > 1:
        if calibration is None and (overlaid := scan.with_bands_overlaid()) is not None:
            return overlaid, None
        check_separable(scan, calibration)
    return scan, calibration


def _open_calibration(settings: ReconSettings, scan: RawScan, seq: Path | None) -> RawScan | None:
    """Open the calibration scan that `settings` name, if any, and check that it fits `scan`.

    Its .seq file is the one in the settings, or else the one with the raw file's name, or else
    NAME_calibration.seq beside `seq`.
    """
    if (path := settings.calibration) is None:
        return None
    candidates = [path.with_suffix(".seq")]
    candidates += [] if seq is None else [seq.with_name(f"{seq.stem}_calibration.seq")]
    own_seq = settings.calibration_seq or next(
        (each for each in candidates if each.is_file()), None
    )
    try:
        other = open_scan(path, own_seq, ReconSettings(axes=settings.axes, slice=settings.slice))
    except InputError as error:
        raise InputError(str(error).replace("--seq", "--calibration-seq")) from None

    def outline(each: RawScan) -> str:
        axes, slices = ", ".join(each.image_grid.axes), each.counts.slices * each.bands
        return f"{each.raw.channels} channels and {slices} slice(s) in {axes}"

    if outline(other) != outline(scan):
        raise InputError(
            f"{path} has {outline(other)}, but {scan.raw.path} has {outline(scan)}. Give the "
            "calibration scan of this protocol, with the same coil."
        )
    here, there = scan.geometry, other.geometry
    moved = np.abs(here.shift - there.shift).max() > 1e-3
    if (
        here.in_scanner
        and there.in_scanner
        and (moved or np.abs(here.rotation - there.rotation).max() > 0.01)
    ):
        raise InputError(
            f"{path} and {scan.raw.path} lie differently in the scanner. Acquire the calibration "
            "scan with the same position and orientation."
        )
    if any((index, 0, 0) not in other.images for index in range(other.counts.slices)):
        raise InputError(f"{path} ends before its last slice. Run the calibration scan again.")
    return other


@dataclass(frozen=True)
class SliceMaps:
    """The maps of one slice.

    Attributes:
        source: Tells the user where the coil maps came from.
        reference: The lines that they came from, if those are not an image's own.
    """

    maps: Maps
    source: str
    reference: LineData | None = None


def as_maps(sets: list[MapSet]) -> Maps:
    """The sets are used up: their coils are masked in place."""
    first, *others = (np.multiply(each.coils, each.support, out=each.coils) for each in sets)
    return Maps(first, second=others[0] if others else None, power=sets[0].power)


def gives_maps(data: ScanData, grid: Grid, density: FloatArray) -> bool:
    """Whether `from_own_data` can do without folded images."""
    if len(data.values) == 1 or is_fully_sampled(density, grid):
        return True
    return dense_centre(data.samples.k, density, grid) is not None


def from_own_data(data: ScanData, grid: Grid, density: FloatArray) -> SliceMaps:
    """Coil maps from the image's own data, by ESPIRiT or, if it is fully sampled, by Walsh."""
    if len(data.values) == 1:
        return SliceMaps(Maps(), "one channel")
    is_full = is_fully_sampled(density, grid)
    if not is_full and (sides := dense_centre(data.samples.k, density, grid)):
        sets = maps_from_centre(data, grid, sides, grid.matrix)
        return SliceMaps(as_maps(sets), "from the centre of k-space")
    sets = maps_from_images(coil_images(data, grid, density), may_fold=is_full)
    return SliceMaps(as_maps(sets), "from the whole image" if is_full else NO_CENTRE)


def of_group(calibration: Measured, scan: RawScan, group: int) -> SliceMaps:
    """As `from_calibration`, for all slices of one group of a multiband `scan`."""
    slices = calibration_slices(scan, calibration.scan)[group].tolist()
    bands = [from_calibration(calibration, index, scan.grid, may_fold=False) for index in slices]
    return SliceMaps(joined([each.maps for each in bands], scan.grid.matrix), bands[0].source)


def from_calibration(
    calibration: Measured, index: int, grid: Grid, may_fold: bool = True
) -> SliceMaps:
    """The coil maps of slice `index` and, if it has several echoes, its field map and T2*."""
    scan = calibration.scan
    echoes = [
        calibration.data(rows)
        for key, rows in scan.images.items()
        if key.slice == index and key.repetition == 0
    ]
    first, extent = echoes[0], np.divide(scan.grid.fov, grid.fov)
    model, maps, low_coils = ImageModel(first.samples, scan.grid, Maps()), Maps(), None
    if len(first.values) > 1:
        sides = dense_centre(first.samples.k, model.density, scan.grid)
        if sides is None:
            raise InputError(
                f"{scan.raw.path} does not fill the centre of k-space, so it gives no coil maps. "
                "Give a fully sampled calibration scan."
            )
        shape = tuple(np.minimum(grid.matrix, 128 if grid.dims == 2 else 48).tolist())
        sets = maps_from_centre(first, scan.grid, sides, shape, may_fold)
        low_coils = sets[0].stretched(scan.grid.matrix).coils
        maps = as_maps([each.stretched(grid.matrix, extent) for each in sets])
    times = np.array([echo.samples.echo_time for echo in echoes])
    if scan.has_echo_times and has_field_map(times):
        images = np.array([_low_image(echo, scan.grid, low_coils, grid) for echo in echoes])
        directions = np.array([read_direction(echo) for echo in echoes])
        field = field_map(images, times, np.sign(directions @ directions[0]))
        field = stretch(field, grid.matrix, extent)
        maps = replace(maps, field_hz=field, t2star=uniform_t2star(images, times))
    return SliceMaps(maps, "from the calibration scan")


def _low_image(data: ScanData, own: Grid, coils: Array | None, grid: Grid) -> Array:
    """One echo's image of the calibration scan, whose grid is `own`, zero-filled towards `grid`.

    At up to twice its own matrix, the phase is smooth enough to be interpolated further.
    """
    image = ImageModel(data.samples, own, Maps(coils)).reconstruct(data, "least_squares", 20).image
    return resample(image, tuple(np.clip(grid.matrix, own.matrix, np.multiply(2, own.matrix))))


def read_direction(data: ScanData) -> FloatArray:
    """The mean dk/dt of the first readout."""
    samples = data.samples
    return samples.velocity[samples.readout == samples.readout[0]].mean(axis=0)
