"""A real scan, as `recon` stored it, as the object, coils, noise and field of a preview."""

import zipfile
from dataclasses import dataclass
from math import prod
from pathlib import Path

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid

_MAX_BYTES = 2_000_000_000


@dataclass(frozen=True)
class RealScan:
    """The first echo and repetition of a reconstruction. Arrays are [x, y(, z)].

    Attributes:
        coils: The coil maps, with the coil as an added first axis; None for one channel.
        field_hz: The field map with the sign that it has in the data: the true field times
            `frequency_sign`.
        extent: The fraction of the new scan's field of view that the arrays span, per axis.
        noise: The noise in a sample of 1 s, over the signal that the new field of view would give
            if it were filled with an image value of 1.
    """

    image: Array
    coils: Array | None
    field_hz: Array | None
    extent: FloatArray
    noise: float
    larmor_hz: float
    frequency_sign: int


def read_real_scan(
    folder: Path, grid: Grid, index: int | None, height: float | None = None
) -> RealScan:
    """Read recon.npz for a new scan on `grid`.

    A 2D scan takes slice `index`, or that at a `height` from 0 to 1, or the middle one.
    """
    path = folder if folder.suffix == ".npz" else folder / "recon.npz"
    try:
        with np.load(path, allow_pickle=False) as stored:
            spacing = 1e-3 * np.linalg.norm(stored["affine"][:3, :3], axis=0)
            noise, larmor_hz, sign = (
                stored[key].item() for key in ("noise", "larmor_hz", "frequency_sign")
            )
            image = _leading(stored.zip, "image", 3)
            coils = np.moveaxis(_leading(stored.zip, "coil_maps", 4), -1, 0)
            field = (
                _leading(stored.zip, "field_map_hz", 3) * sign if "field_map_hz" in stored else None
            )
    except (OSError, KeyError, ValueError, EOFError, TypeError, zipfile.BadZipFile) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path} cannot be read: {reason}. Give a folder that recon wrote."
        ) from None
    if not (np.isfinite(image).all() and image.any() and spacing.min() > 0):
        raise InputError(f"{path} holds a blank image. Give another reconstruction.")
    count, volume = image.shape[2], prod(grid.fov) * (spacing[2] if grid.dims == 2 else 1)
    if grid.dims == 2 or count == 1:
        index = int(count * (height or 0.5)) if index is None else index
        if index >= count:
            raise InputError(f"{path} has {count} slices. Set image_slice from 0 to {count - 1}.")
        image, coils = image[..., index], coils[..., index]
        field = None if field is None else field[..., index]
    extent = np.multiply(image.shape, spacing[: image.ndim]) / grid.fov[: image.ndim]
    noise *= spacing.prod() / volume
    return RealScan(image, coils if len(coils) > 1 else None, field, extent, noise, larmor_hz, sign)


def _leading(archive: zipfile.ZipFile, name: str, axes: int) -> Array:
    """An array at index 0 of all but its first `axes`, read without the rest of a long series."""
    with archive.open(f"{name}.npy") as file:
        if np.lib.format.read_magic(file) != (1, 0):
            raise ValueError(f"{name} has another format")
        shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
        wanted = shape[:axes] if is_fortran else shape
        if len(shape) < axes or dtype.hasobject or prod(wanted) * dtype.itemsize > _MAX_BYTES:
            raise ValueError(f"{name} has the shape {shape}")
        values = np.frombuffer(file.read(prod(wanted) * dtype.itemsize), dtype)
    values = values.reshape(wanted, order="F" if is_fortran else "C")
    return values if is_fortran else values.reshape(*shape[:axes], -1)[..., 0]
