"""What lies in the scanner: the object, the coils and the field, on a fine and a coarse grid."""

from dataclasses import dataclass, replace
from math import prod
from pathlib import Path

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.formats.images.reading import Picture, read_channels, read_field_map, read_image
from seqdesign.imaging.recon.coil_maps import stretch
from seqdesign.imaging.simulation import anatomy
from seqdesign.imaging.simulation.coil_arrays import MOST_IN_BIRDCAGE, birdcage, helmet
from seqdesign.imaging.simulation.composition import BuiltInHead, Composition
from seqdesign.imaging.simulation.real_scan import RealScan, read_real_scan
from seqdesign.imaging.simulation.settings import MAX_COILS, PreviewSettings
from seqdesign.imaging.solvers.fourier import centred, resample
from seqdesign.scanners.limits import PROTON_GAMMA

DEFAULT_B0 = 3.0
SHIM_RMS = 0.12e-6
MAX_VOXELS = 2**23
MAX_COIL_VOXELS = 2**26
_FEWEST = 24  # voxels of the fine grid on any axis, so that it resolves the edges of a slab
_MOST_DECAY = 10  # T2*s; beyond that there is only noise, and the numbers would overflow
_ASSUMED = Composition()
NOISE_VOXELS = {2: 256**2, 3: 256**2 * 64}
"""The matrix at which `noise` is the noise per voxel after 1 s of ADC time."""


class BlankError(InputError):
    """The object has no signal in the field of view."""


@dataclass(frozen=True)
class Layer:
    """The scene on one grid. `coils` and `field_hz` are None where they would change nothing."""

    grid: Grid
    image: Array
    coils: Array | None
    field_hz: Array | None


@dataclass(frozen=True)
class Scene:
    """The object, the coils and the field that a preview scans.

    Attributes:
        fine: The layer that data are simulated from, on a finer grid than the image's.
        coarse: The same on the image's grid. Its image, with a peak of 1, is the reference.
        source: Names the object for the user.
        detail: The source image's resolution over the scan's, on the axis where that is least.
        b0: In T.
        t2star: In s, or None for no decay.
        field_rms_hz, field_peak_hz: The off-resonance over the object.
        field_mean_hz: Its mean, which acts during the pulses too.
        composition: The object's fat and tissues.
        noise: A real scan's noise, which replaces the setting of that name.
        frequency_sign: −1 if the object is from conjugate data, so that off-resonance shifts the
            image the way that its scanner shows.
        unit: The value in the source image that is 1 in the layers.
        has_own_field, has_simulated_coils: Whether those come from a file or are built in.
    """

    fine: Layer
    coarse: Layer
    source: str
    detail: float
    b0: float
    t2star: float | None
    field_rms_hz: float
    field_peak_hz: float
    field_mean_hz: float = 0.0
    notes: tuple[str, ...] = ()
    composition: Composition = _ASSUMED
    noise: float | None = None
    frequency_sign: int = 1
    unit: float = 1.0
    has_own_field: bool = False
    has_simulated_coils: bool = False

    def noise_level(self, settings: PreviewSettings) -> float:
        """The key `noise`, or the real scan's figure for it."""
        return settings.noise if self.noise is None else self.noise

    def noise_std(self, settings: PreviewSettings, dephasing: float) -> float:
        """The noise in a sample of 1 s, over the signal of a field of view full of the peak.

        The peak is that at the echo, so T2* decay for `dephasing` s until then raises the noise.
        """
        lost = min(abs(dephasing) / (self.t2star or np.inf), _MOST_DECAY)
        return float(
            self.noise_level(settings) * np.exp(lost) / NOISE_VOXELS[self.coarse.grid.dims]
        )


def build_scene(
    grid: Grid,
    settings: PreviewSettings,
    image: Array | None = None,
    gamma: float = PROTON_GAMMA,
    height: float | None = None,
    span: float = 1.0,
) -> Scene:
    """The scene that `settings` describe, for an image on `grid` and a `gamma` in Hz/T.

    `image`, as ([slice,] row, column), takes the place of the settings' file. A `height` from 0 to
    1 chooses the slice of every volume. Along z, the image has the share `span` of `grid`.
    """
    check_size(grid, settings.coils)
    finer = 2 if grid.dims == 2 else 1.5
    fine = Grid(grid.fov, tuple(max(2 * int(np.ceil(finer * n / 2)), _FEWEST) for n in grid.matrix))
    source, real = image if image is not None else settings.image, None
    name: object = settings.image if image is None else "The image"
    if settings.from_recon is not None:
        if source is not None:
            raise InputError("image and from_recon both give the object. Remove one.")
        real, name = (
            read_real_scan(settings.from_recon, grid, settings.image_slice, height),
            settings.from_recon,
        )
        picture, extent, notes = Picture(real.image, (1.0,) * real.image.ndim), real.extent, []
        if extent[:2].max() > 1.02:
            notes.append("The real scan is wider than this one. It is cut off, not folded in.")
    else:
        picture = (
            anatomy.default_picture(min(grid.matrix[:2])) if source is None else read_image(source)
        )
        notes = [f"{_describe(source)}: {note}" for note in picture.notes]
        picture = _fitting(picture, grid.dims, settings, name, height)
        if source is None and height is not None:
            picture = replace(picture, values=anatomy.at_height(picture.values, height))
        extent = _extent(picture, grid)
    detail = float(np.min(picture.values.shape / extent / grid.matrix[: len(extent)]))

    fine_image = _place(picture.values, extent, fine.matrix, span)
    if not fine_image.any():
        raise BlankError(f"{name} is blank in the field of view. Choose another image or slice.")
    if real is None and not picture.values.imag.any():
        fine_image *= anatomy.smooth_phase(fine.matrix)
    reference = resample(fine_image, grid.matrix)
    peak = np.abs(reference).max()
    fine_image, reference = fine_image / peak, reference / peak

    b0 = settings.b0_T or (real and real.larmor_hz / abs(gamma)) or DEFAULT_B0
    magnitude, sign = np.abs(fine_image), real.frequency_sign if real else 1
    hertz = _field(magnitude, extent, settings, abs(gamma) * b0, notes, real, height)
    coils, noise = _coils(fine, extent, settings, real, height), None
    if real is not None and settings.noise == PreviewSettings().noise:
        noise = float(real.noise * NOISE_VOXELS[grid.dims] / (peak * np.abs(real.image).max()))
    return Scene(
        fine=Layer(fine, fine_image, coils, hertz),
        coarse=Layer(
            grid,
            reference,
            None if coils is None else np.array([stretch(c, grid.matrix) for c in coils]),
            None if hertz is None else stretch(hertz, grid.matrix),
        ),
        source=("a real scan" if real else _describe(source))
        + (", one slice made into a volume" if len(extent) < grid.dims else ""),
        detail=detail,
        b0=b0,
        t2star=_t2star(settings, b0),
        field_rms_hz=0 if hertz is None else np.average(hertz**2, weights=magnitude**2) ** 0.5,
        field_peak_hz=0 if hertz is None else np.abs(hertz[magnitude > 0.1]).max(initial=0),
        field_mean_hz=0 if hertz is None else float(np.average(hertz, weights=magnitude**2)),
        notes=tuple(notes),
        composition=replace(
            _composition(fine, extent, settings, height),
            head=BuiltInHead(extent, float(peak), height, span)
            if source is None and real is None
            else None,
        ),
        noise=noise,
        frequency_sign=sign,
        unit=float(peak * np.abs(picture.values).max()),
        has_own_field=settings.field_map is not None
        or (real is not None and real.field_hz is not None),
        has_simulated_coils=settings.coil_maps is None and settings.coils > 1,
    )


def _describe(source: Path | Array | None) -> str:
    if source is None:
        return "the built-in head"
    return source.name if isinstance(source, Path) else "an array"


def _composition(
    grid: Grid, extent: FloatArray, settings: PreviewSettings, height: float | None
) -> Composition:
    def read(path: Path | None, low: float, high: float, what: str) -> Array | None:
        if path is None:
            return None
        values = _fitting(read_image(path), grid.dims, settings, path, height).values
        if values.imag.any() or values.real.min() < 0 or not low <= values.real.max() <= high:
            raise InputError(f"{path} reaches {np.abs(values).max():g}. Give a real map of {what}.")
        return stretch(values.real.astype(np.float32), grid.matrix, extent)

    t1, t2 = (read(path, 5, 1e5, "times in ms") for path in (settings.t1_map, settings.t2_map))
    fat = read(settings.fat_map, 0, 1, "the fraction of fat, from 0 to 1")
    return Composition(fat) if t1 is None or t2 is None else Composition(fat, t1 / 1e3, t2 / 1e3)


def check_size(grid: Grid, coils: int) -> None:
    voxels = prod(grid.matrix)
    if voxels > MAX_VOXELS or voxels * coils > MAX_COIL_VOXELS:
        raise InputError(
            f"A matrix of {' × '.join(map(str, grid.matrix))} with {coils} coil(s) is over the "
            f"preview's size limit ({MAX_VOXELS:,} voxels; {MAX_COIL_VOXELS:,} voxels × coils). "
            "Preview the middle of k-space with a smaller --matrix, or use fewer --coils."
        )


def _t2star(settings: PreviewSettings, b0: float) -> float | None:
    if settings.t2star_ms == "off":
        return None
    # A round figure for brain: 71 ms at 1.5 T, 50 ms at 3 T, 28 ms at 7 T.
    return 1 / (8 + 4 * b0) if settings.t2star_ms == "auto" else settings.t2star_ms * 1e-3


def _fitting(
    picture: Picture, dims: int, settings: PreviewSettings, name: object, height: float | None
) -> Picture:
    """`picture` with at most `dims` axes: of a volume, a 2D scan gets the chosen slice."""
    if picture.values.ndim <= dims:
        return picture
    axis = "xyz".index(settings.image_axis)
    count = picture.values.shape[axis]
    index = int(count * (height or 0.5)) if settings.image_slice is None else settings.image_slice
    if index >= count:
        raise InputError(f"{name} has {count} slices. Set image_slice from 0 to {count - 1}.")
    spacing = picture.spacing[:axis] + picture.spacing[axis + 1 :]
    return Picture(picture.values.take(index, axis), spacing)


def _extent(picture: Picture, grid: Grid) -> FloatArray:
    """The fraction of the field of view that the picture spans, per axis, at its aspect ratio.

    It fits in x and y. Along z it may stick out, and the scan then excites a slab of it.
    """
    sides = np.multiply(picture.values.shape, picture.spacing) / grid.fov[: picture.values.ndim]
    return sides / sides[:2].max()


def _place(values: Array, extent: FloatArray, shape: tuple[int, ...], span: float) -> Array:
    if len(extent) == 3 and extent[2] > 1.5:  # Spare the work on what lies outside the slab.
        kept = min(values.shape[2], int(1.5 * values.shape[2] / extent[2]) + 2)
        extent = extent * [1, 1, kept / values.shape[2]]
        values = centred(values, (*values.shape[:2], kept))
    sizes = np.clip(np.round(extent * shape[: len(extent)]), 1, 4 * max(shape)).astype(int)
    scaled = (values / (np.abs(values).max() or 1)).astype(np.complex64)
    placed = centred(resample(scaled, tuple(sizes)), shape[: len(extent)])
    return placed if placed.ndim == len(shape) else anatomy.inflate(placed, shape[2], span)


def _field(
    magnitude: Array,
    extent: FloatArray,
    settings: PreviewSettings,
    larmor_hz: float,
    notes: list[str],
    real: RealScan | None,
    height: float | None,
) -> Array | None:
    if settings.field_map is not None:
        picture = read_field_map(settings.field_map)
        notes += [f"{settings.field_map.name}: {note}" for note in picture.notes]
        picture = _fitting(picture, magnitude.ndim, settings, settings.field_map, height)
        field = stretch(picture.values.real, magnitude.shape, extent)
    elif real is not None and real.field_hz is not None and settings.off_resonance_hz == "auto":
        field = stretch(real.field_hz, magnitude.shape, extent)
    else:
        if real is not None and settings.off_resonance_hz == "auto":
            notes.append("The real scan has no field map, so the built-in one is used.")
        rms = settings.off_resonance_hz
        rms = SHIM_RMS * larmor_hz if rms == "auto" else 0 if rms == "off" else rms
        field = rms * anatomy.shimmed_field(magnitude) if rms else np.zeros(magnitude.shape)
    field = field + settings.frequency_offset_hz
    return field.astype(np.float32) if field.any() else None


def _coils(
    grid: Grid,
    extent: FloatArray,
    settings: PreviewSettings,
    real: RealScan | None,
    height: float | None,
) -> Array | None:
    """Sensitivities whose squares add up to 1, so that more coils encode more but add no signal."""
    if settings.coil_maps is not None:
        channels = read_channels(settings.coil_maps, MAX_COILS)
        check_size(Grid(grid.fov, tuple(n // 2 for n in grid.matrix)), len(channels))
        pictures = [Picture(values, (1.0,) * values.ndim) for values in channels]
        channels = [
            _fitting(p, grid.dims, settings, settings.coil_maps, height).values for p in pictures
        ]
        if not np.any(channels):
            raise InputError(f"{settings.coil_maps} is all zeros. Give coil sensitivities.")
        scale = np.abs(channels).max()
        maps = [stretch((c / scale).astype(np.complex64), grid.matrix, extent) for c in channels]
    elif real is not None and real.coils is not None and settings.coils == 1:
        check_size(Grid(grid.fov, tuple(n // 2 for n in grid.matrix)), len(real.coils))
        maps = [stretch(coil, grid.matrix, extent) for coil in real.coils]
    elif settings.coils > MOST_IN_BIRDCAGE and grid.dims == 2:
        return helmet(settings.coils, grid.matrix)
    elif settings.coils > 1:
        maps = [stretch(coil.T, grid.matrix) for coil in birdcage(settings.coils, grid.dims)]
    else:
        return None
    total = np.sqrt(sum(np.abs(coil) ** 2 for coil in maps))
    return np.array([coil / np.maximum(total, 1e-6) for coil in maps], np.complex64)
