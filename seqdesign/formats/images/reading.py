"""Reading images and maps. Only pixels and their spacing leave a file: no header text does."""

import io
import json
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from threading import RLock
from typing import Any, Literal

import numpy as np
from PIL import Image, ImageOps, ImageSequence

from seqdesign.common.arrays import Array
from seqdesign.common.errors import InputError
from seqdesign.common.files import read_bytes, read_text
from seqdesign.formats.containers import matlab_arrays, numpy_arrays
from seqdesign.formats.images.image_folders import is_dicom, slice_files
from seqdesign.formats.images.picture import (
    MAX_BYTES,
    Picture,
    check_values,
    from_rows,
    grey,
    to_rows,
)

__all__ = ["Picture", "from_rows", "read_channels", "read_field_map", "read_image", "to_rows"]

FORMATS = "NIfTI, DICOM, PNG, TIFF, JPEG, .npy, .mat or a folder of slices"

# What the values are for. Channels keep an array file's own order of axes.
Use = Literal["image", "field map", "channels"]

# Warning filters are the whole process's: two readers that overlap would leave them silenced.
_FILTER_LOCK = RLock()


def read_image(source: Path | Array) -> Picture:
    """A 2D image or a volume; of a series of volumes, the first."""
    if isinstance(source, Path):
        return _volume(_read(source, "image"), source)
    return _volume(_from_array(source, colour=True), "The image")


def read_field_map(path: Path) -> Picture:
    """Off-resonance in Hz. Of a DICOM series that also holds its magnitude, the map alone."""
    picture = _volume(_read(path, "field map"), path)
    if picture.values.imag.any():
        raise InputError(f"{path} is complex. Give a real field map in Hz.")
    return replace(picture, values=picture.values.real)


def _volume(picture: Picture, name: object) -> Picture:
    values, notes = picture.values, picture.notes
    if (volumes := int(np.prod(values.shape[3:]))) > 1:
        notes += (f"Of its {volumes} volumes, the first is used.",)
    while values.ndim > 3:
        values = values[..., 0]
    kept = [axis for axis, side in enumerate(values.shape) if side > 1]
    if len(kept) < 2 or values.size == 0:
        raise InputError(f"{name} has the shape {values.shape}. Give a 2D image or a volume.")
    spacing = tuple(picture.spacing[axis] for axis in kept)
    return Picture(_finite(values.squeeze(), name), spacing, notes)


def read_channels(path: Path, most: int) -> list[Array]:
    """Coil maps. The coils run along the first or last axis, whichever is shorter."""
    values = _finite(_read(path, "channels").values, path)
    if values.ndim not in (3, 4) or not 0 < min(values.shape[0], values.shape[-1]) <= most:
        raise InputError(
            f"{path} has the shape {values.shape}. Give up to {most} coil maps, stacked along "
            "the first or last axis."
        )
    maps = values if values.shape[0] <= values.shape[-1] else np.moveaxis(values, -1, 0)
    if _reader(path) is _nifti:
        return [coil.squeeze() for coil in maps]
    return [from_rows(_slices_first(coil) if _reader(path) is _matlab else coil) for coil in maps]


def _finite(values: Array, name: object) -> Array:
    """Floating point, with NaN (a common mark for the background) as zero."""
    if values.dtype.kind not in "biufc":
        raise InputError(f"{name} does not hold numbers. Give {FORMATS}.")
    values = values.astype(complex if values.dtype.kind == "c" else float)
    if np.isinf(values).any():
        raise InputError(f"{name} holds infinite values. Replace them.")
    return np.nan_to_num(values, copy=False)


def _reader(path: Path) -> Callable[[Path, Use], Picture]:
    if path.is_dir():
        return _folder
    name = path.name.casefold()
    if name.endswith((".nii", ".nii.gz", ".hdr", ".img")):
        return _nifti
    with path.open("rb") as file:
        head = file.read(6)
    if head == b"\x93NUMPY" or name.endswith((".npy", ".npz")):
        return _numpy
    if head == b"MATLAB" or name.endswith(".mat"):
        return _matlab
    return _dicom if is_dicom(path) else _bitmap


def _read(path: Path, use: Use) -> Picture:
    if not (path.is_file() or path.is_dir()) or path.stat().st_size > MAX_BYTES:
        read_bytes(path, MAX_BYTES)  # Raises the usual error.
    try:
        with _FILTER_LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They can quote a DICOM header.
            return _reader(path)(path, use)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise InputError(
            f"{path} cannot be read as an image ({type(error).__name__}). Give {FORMATS}."
        ) from None


def _is_colour(array: Array) -> bool:
    return array.ndim == 3 and array.shape[-1] in (3, 4) and array.dtype.kind in "iuf"


def _from_array(array: Array, colour: bool = False) -> Picture:
    array = np.squeeze(array)
    array = grey(array) if colour and _is_colour(array) else array
    return Picture(from_rows(array) if array.ndim > 1 else array, (1.0,) * array.ndim)


def _slices_first(array: Array) -> Array:
    """MATLAB's (row, column, slice, ...) as (..., slice, row, column)."""
    return array.transpose(*range(array.ndim - 1, 1, -1), 0, 1)


def _only_image(arrays: dict[str, Any], path: Path) -> tuple[Array, tuple[str, ...]]:
    """The largest array of numbers with two axes or more, and a note if it has an equal."""
    images = {
        name: array.squeeze()
        for name, array in arrays.items()
        if isinstance(array, np.ndarray) and array.dtype.kind in "biufc"
        if array.squeeze().ndim >= 2
    }
    images = {name: array for name, array in images.items() if "." not in name} or images
    if not images:
        raise InputError(f"{path} holds no 2D or 3D array of numbers. Save the image as one.")
    name = max(images, key=lambda name: images[name].size)
    check_values(images[name].shape, path)
    if len(images) == 1:
        return images[name], ()
    return images[name], (f"Of its {len(images)} arrays, {name!r} is used.",)


def _numpy(path: Path, use: Use) -> Picture:
    array, notes = _only_image(numpy_arrays(path, MAX_BYTES), path)
    if use == "channels":
        return Picture(array, ())
    return replace(_from_array(array, colour=use == "image"), notes=notes)


def _matlab(path: Path, use: Use) -> Picture:
    array, notes = _only_image(matlab_arrays(path, MAX_BYTES), path)
    if use == "channels":
        return Picture(array, ())
    array = grey(array) if use == "image" and _is_colour(array) else _slices_first(array)
    return replace(_from_array(array), notes=notes)


def _nifti(path: Path, use: Use) -> Picture:
    import nibabel

    volume: Any = nibabel.load(path)
    check_values(volume.shape, path)
    if volume.ndim >= 3:
        volume = nibabel.as_closest_canonical(volume)
    values = np.asanyarray(volume.dataobj)
    if values.dtype.names:
        values = grey(np.stack([values[name] for name in values.dtype.names], axis=-1))
    spacing = tuple(float(size) or 1.0 for size in volume.header.get_zooms())
    if use == "field map" and _sidecar_unit(path) == "rad/s":
        return Picture(values / (2 * np.pi), spacing, ("It is in rad/s, as its .json file says.",))
    return Picture(values, spacing)


def _sidecar_unit(path: Path) -> str:
    """The unit of a field map, from the BIDS file beside it. Without one, Hz."""
    sidecar = path.with_name(path.name.removesuffix(".gz")).with_suffix(".json")
    try:
        facts = json.loads(read_text(sidecar)) if sidecar.is_file() else {}
        unit = str(facts.get("Units", "Hz")).casefold()
    except (ValueError, AttributeError):
        raise InputError(f"{sidecar} is not a JSON table. Mend or remove it.") from None
    is_phase = "Units" not in facts and {"P", "PHASE"} & set(facts.get("ImageType") or ())
    if is_phase or unit not in ("hz", "rad/s"):
        raise InputError(
            f"{path} is a phase or in another unit, as {sidecar.name} says. Give a field map in "
            'Hz, with "Units": "Hz" there.'
        )
    return unit


def _bitmap(path: Path, use: Use) -> Picture:
    pages: list[Array] = []
    with Image.open(io.BytesIO(read_bytes(path, MAX_BYTES))) as file:
        frames = getattr(file, "n_frames", 1) if file.format == "TIFF" else 1
        check_values((frames, *file.size), path)
        for _, page in zip(range(frames), ImageSequence.Iterator(file), strict=False):
            upright = ImageOps.exif_transpose(page)
            plain = upright.mode in ("1", "L", "F") or upright.mode.startswith("I")
            if not plain and use == "field map":
                raise InputError(f"{path} is a colour picture. Give the field map's values in Hz.")
            pages.append(
                np.asarray(upright)
                if plain
                else grey(np.array(upright.convert("RGBA")) / 255) * 255
            )
    return _from_array(np.array([page for page in pages if page.shape == pages[0].shape]))


def _dicom(path: Path, use: Use, files: Sequence[Path] = ()) -> Picture:
    from seqdesign.formats.images.dicom import read_dicom

    return read_dicom(files or [path], path, use == "field map")


def _folder(path: Path, use: Use) -> Picture:
    files = slice_files(path)
    if is_dicom(files[0]):
        return _dicom(path, use, files)
    slices: list[Array] = []
    for file in files:
        slices.append(_read(file, "image" if use == "channels" else use).values)
        check_values((len(files), slices[0].size), path)
        if slices[-1].ndim != 2 or slices[-1].shape != slices[0].shape:
            raise InputError(
                f"{file} has the shape {slices[-1].shape}. Give a folder of 2D slices of one size."
            )
    note = f"Its {len(files)} files are stacked by their numbers, a pixel apart."
    return Picture(np.stack(slices, axis=-1), (1.0,) * 3, (note,))
