"""The built-in object, and the smooth phase and field map that go with any object."""

import numpy as np

from seqdesign.common.arrays import Array
from seqdesign.preview.image_files import Picture, from_rows


def default_picture() -> Picture:
    """Matplotlib's sample: a sagittal T1-weighted slice of a head, 256²."""
    from matplotlib.cbook import get_sample_data

    with get_sample_data("s1045.ima.gz") as file:
        rows = np.frombuffer(file.read(), ">u2").reshape(256, 256)  # type: ignore[arg-type]
    return Picture(from_rows(rows.astype(float)), (1.0, 1.0))


def positions(shape: tuple[int, ...]) -> tuple[Array, ...]:
    """Each pixel's x, y(, z) as a fraction of the field of view, from −½ to ½."""
    axes = [((np.arange(n) - n // 2) / n).astype(np.float32) for n in shape]
    return np.meshgrid(*axes, indexing="ij", sparse=True)


def inflate(section: Array, depth: int) -> Array:
    """A volume from one slice, which shrinks and turns away from the middle, as in an ellipsoid.

    Unlike a phantom of flat ellipsoids, it has anatomical texture along every axis.
    """
    from scipy.ndimage import affine_transform

    volume = np.zeros((*section.shape, depth), section.dtype)
    sides = np.array(section.shape)
    for index, z in enumerate(positions((depth,))[0] / 0.42):
        if abs(z) < 1:
            cos, sin = np.cos(0.35 * z), np.sin(0.35 * z)
            matrix = np.array([[cos, -sin], [sin, cos]]) * sides[:, None] / sides
            matrix /= np.sqrt(1 - z**2)
            offset = sides // 2 - matrix @ (sides // 2)
            volume[..., index] = affine_transform(section, matrix, offset, order=1)
    return volume


def smooth_phase(shape: tuple[int, ...]) -> Array:
    """A phase of a few radians across the field of view, as coils and tissue give an image.

    Without it the image is real, and half of k-space would come for free.
    """
    x, y, z = (*positions(shape), 0)[:3]
    return np.exp(1j * (1.5 * x - y + 0.8 * z + 4 * x * y + 3 * (x**2 - y**2 + z**2) + 0.4))


def shimmed_field(magnitude: Array) -> Array:
    """A field map with zero mean and unit RMS over the object.

    It has the look of a shimmed head: a slow ripple, a peak as over the sinuses, and a dip as
    over an ear canal.
    """
    x, y, z = (*positions(magnitude.shape), 0)[:3]

    def bump(at_x: float, at_y: float, width: float) -> Array:
        return np.exp(-((x - at_x) ** 2 + (y - at_y) ** 2 + (z / 2) ** 2) / (2 * width**2))

    ripple = np.sin(5 * x + 0.5) * np.sin(5 * y + 2 * z) + 0.5 * np.cos(7 * y - 3 * x)
    field = ripple + 3 * bump(-0.2, 0.08, 0.07) - 2 * bump(0.12, -0.15, 0.06)
    energy = magnitude**2
    field = field - np.average(field, weights=energy)
    return field / np.sqrt(np.average(field**2, weights=energy))
