"""The built-in object, and the smooth phase and field map that go with any object."""

import gzip
from pathlib import Path

import numpy as np
from matplotlib.cbook import get_sample_data
from matplotlib.path import Path as Outline
from scipy import fft
from scipy.ndimage import gaussian_filter, map_coordinates, maximum_filter, minimum_filter

from seqdesign.common.arrays import Array
from seqdesign.formats.images.reading import Picture, from_rows
from seqdesign.imaging.simulation.spins.tissue import FAT, FLUID, GREY_MATTER, MUSCLE, WHITE_MATTER
from seqdesign.imaging.solvers.fourier import resample

HEAD_DETAIL = 144
"""The sample's spectrum follows a power law, as anatomy's does, up to this matrix, then drops."""
_CENTRAL_CELLS = 1.5  # from k = 0, where the power in a line has fallen to half
_SAMPLE_SIDE, _SAMPLE_PEAK = 256, 215
_BRAIN_OUTLINE = (
    (36, 112), (37, 92), (46, 74), (62, 66), (78, 52), (100, 42), (125, 37), (150, 40), (168, 52),
    (180, 72), (185, 95), (183, 118), (178, 135), (170, 148), (155, 155), (138, 156), (132, 148),
    (132, 132), (120, 132), (110, 142), (95, 146), (84, 142), (76, 130), (70, 122), (55, 120),
    (42, 122),
)  # fmt: skip
"""The inside of the sample's skull, as (column, row)."""
_BRAIN_LEVELS = {FLUID: 60, GREY_MATTER: 125, WHITE_MATTER: 178}
_OUTER_LEVELS = {MUSCLE: 65, FAT: 160}
"""The sample's brightness in each pure tissue, inside the skull and outside. Bone and air are 0."""
_HALF_HEIGHT = 0.42  # of a volume that is made from one slice, in fields of view
_STACK_HEIGHT = 0.56
"""A stack of slices spans so much of that volume. Its ends are then 3/4 as wide as its middle."""
_STEEPNESS = 0.8  # at which the spectrum runs on like that of a real image of 512²


def default_picture(matrix: int = 0) -> Picture:
    """Matplotlib's sample, a sagittal T1-weighted slice of a head, with detail for a `matrix`."""
    path = Path(str(get_sample_data("s1045.ima.gz", asfileobj=False)))
    rows = (
        np.frombuffer(gzip.decompress(path.read_bytes()), ">u2")
        .reshape(_SAMPLE_SIDE, -1)
        .astype(float)
    )
    if matrix > HEAD_DETAIL:
        rows = _sharpened(rows, max(2 * matrix, 512))
    return Picture(from_rows(rows), (1.0, 1.0))


def brain_mask() -> Array:
    """The share of each pixel of the sample that lies inside the skull, as [x, y]."""
    rows, columns = np.indices((_SAMPLE_SIDE, _SAMPLE_SIDE)).reshape(2, -1)
    inside = Outline(_BRAIN_OUTLINE).contains_points(np.column_stack([columns, rows]))
    return from_rows(gaussian_filter(inside.reshape(_SAMPLE_SIDE, -1).astype(np.float32), 1.0))


def head_fractions(brightness: Array, brain: Array) -> dict[str, Array]:
    """Each tissue's fraction of every voxel, from the head's `brightness`, whose peak is 1.

    The sample is T1-weighted, so a voxel between the levels of two tissues is a mixture of those.
    Beyond the darkest and the brightest, the amount follows the brightness, to keep the texture.
    """
    fractions = {}
    for levels, mask in ((_BRAIN_LEVELS, brain), (_OUTER_LEVELS, 1 - brain)):
        knots = np.array([0, *levels.values(), 2 * max(levels.values())]) / _SAMPLE_PEAK
        for place, name in enumerate(levels, 1):
            values = np.eye(len(knots))[place]
            values[-1] = 2 * values[-2]
            fractions[name] = mask * np.interp(brightness, knots, values).astype(np.float32)
    return fractions


def _sharpened(head: Array, side: int) -> Array:
    """On a matrix of `side`, with its edges made into steps, which carry the power law on.

    Each pixel moves to the nearer of the least and the greatest value around it (Kramer and
    Bruckner 1975). Only what that adds beyond the head's own detail is kept.
    """
    smooth = resample(head.astype(np.float32), (side, side)).real
    low, high = (
        rank(smooth, 2 * round(side / 256) + 1) for rank in (minimum_filter, maximum_filter)
    )
    steps = np.where(smooth > (low + high) / 2, high, low)
    matrices = 2 * side * np.hypot(fft.fftfreq(side)[:, None], fft.rfftfreq(side))
    beyond = _STEEPNESS * np.clip(matrices / HEAD_DETAIL * 4 - 3.5, 0, 1)
    return np.maximum(smooth + fft.irfft2(fft.rfft2(steps - smooth) * beyond, smooth.shape), 0)


def line_power(distances: Array) -> Array:
    """A head's power in a readout that passes k = 0 at these `distances` in cells, roughly."""
    return 1 / (1 + (distances / _CENTRAL_CELLS) ** 2)


def positions(shape: tuple[int, ...]) -> tuple[Array, ...]:
    """Each pixel's x, y(, z) as a fraction of the field of view, from −½ to ½."""
    axes = [((np.arange(n) - n // 2) / n).astype(np.float32) for n in shape]
    return np.meshgrid(*axes, indexing="ij", sparse=True)


def inflate(section: Array, depth: int, span: float = 1.0) -> Array:
    """A volume from one slice, which shrinks away from the middle, as in an ellipsoid.

    It also ripples from slice to slice, so that z has about as much detail as x and y. A volume
    that was smooth along z would flatter every scan that undersamples it. The image's field of
    view is the share `span` of the `depth`.
    """
    volume = np.zeros((*section.shape, depth), section.dtype)
    for index, z in enumerate(positions((depth,))[0] / span):
        if abs(z) < _HALF_HEIGHT:
            volume[..., index] = _section_at(section, z)
    return volume


def at_height(section: Array, height: float | None) -> Array:
    """A slice of the `inflate`d volume, for a `height` from 0 to 1 in a stack of slices."""
    return section if height is None else _section_at(section, _STACK_HEIGHT * (height - 0.5))


def _section_at(section: Array, z: float) -> Array:
    x, y = positions(section.shape)
    radius = np.sqrt(1 - (z / _HALF_HEIGHT) ** 2)
    source_x = x / radius + 0.02 * np.sin(43 * z) * np.cos(9 * y + 11 * z)
    source_y = y / radius + 0.02 * np.sin(59 * z) * np.cos(8 * x - 7 * z)
    places = [n * at + n // 2 for n, at in zip(section.shape, (source_x, source_y), strict=True)]
    return map_coordinates(section, places, order=1)


def smooth_phase(shape: tuple[int, ...]) -> Array:
    """A phase of a few radians across the field of view, as coils and tissue give an image.

    Without it the image is real, and half of k-space would come for free.
    """
    x, y, z = positions((*shape, 1)[:3])
    phase = 0.4 + 1.5 * x - y + 0.8 * z + 4 * x * y + 3 * (x**2 - y**2 + z**2)
    return np.exp(1j * phase).reshape(shape)


def shimmed_field(magnitude: Array) -> Array:
    """A field map with zero mean and unit RMS over the object.

    It has the look of a shimmed head: a slow ripple, a peak as over the sinuses, and a dip as
    over an ear canal.
    """
    x, y, z = positions((*magnitude.shape, 1)[:3])

    def bump(at_x: float, at_y: float, width: float) -> Array:
        return np.exp(-((x - at_x) ** 2 + (y - at_y) ** 2 + (z / 2) ** 2) / (2 * width**2))

    ripple = np.sin(5 * x + 0.5) * np.sin(5 * y + 2 * z) + 0.5 * np.cos(7 * y - 3 * x)
    field = ripple + 3 * bump(-0.2, 0.08, 0.07) - 2 * bump(0.12, -0.15, 0.06)
    energy = magnitude**2
    field = field.reshape(energy.shape)
    field = field - np.average(field, weights=energy)
    return field / np.sqrt(np.average(field**2, weights=energy))
