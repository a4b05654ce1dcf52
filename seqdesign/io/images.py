"""Reading images and maps. Only pixels and their spacing leave a file: no header text does."""

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from seqdesign.common.arrays import Array
from seqdesign.common.errors import InputError
from seqdesign.common.files import read_bytes
from seqdesign.io.containers import matlab_arrays, numpy_arrays

MAX_BYTES = 2_000_000_000
MAX_VALUES = 150_000_000
LUMA = np.array([0.2126, 0.7152, 0.0722])
FORMATS = "NIfTI, DICOM (a file or a folder), PNG, TIFF, JPEG, .npy or .mat"


@dataclass(frozen=True)
class Picture:
    """Values indexed [x, y(, z)], with x to the right and y up, and the relative pixel sizes."""

    values: Array
    spacing: tuple[float, ...]


def from_rows(array: Array) -> Array:
    """([slice,] row, column), first row on top, as [x, y(, z)]."""
    return np.flip(array, -2).T


def to_rows(array: Array) -> Array:
    """The inverse of `from_rows`."""
    return np.ascontiguousarray(np.flip(array.T, -2))


def read_image(source: Path | Array) -> Picture:
    """A 2D image or a volume; of a series of volumes, the first."""
    name = source if isinstance(source, Path) else "The image"
    picture = _read(source) if isinstance(source, Path) else _from_array(source, colour=True)
    values = picture.values
    while values.ndim > 3:
        values = values[..., 0]
    kept = [axis for axis, side in enumerate(values.shape) if side > 1]
    if len(kept) < 2 or values.size == 0:
        raise InputError(f"{name} has the shape {values.shape}. Give a 2D image or a volume.")
    return Picture(_finite(values.squeeze(), name), tuple(picture.spacing[axis] for axis in kept))


def read_channels(path: Path, most: int) -> list[Array]:
    """Coil maps. The coils run along the first or last axis, whichever is shorter."""
    values = _finite(_read(path, raw=True).values, path)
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


def _reader(path: Path) -> Callable[[Path, bool], Picture]:
    if path.is_dir():
        return _dicom
    name = path.name.casefold()
    if name.endswith((".nii", ".nii.gz", ".hdr", ".img")):
        return _nifti
    with path.open("rb") as file:
        head = file.read(132)
    if head.startswith(b"\x93NUMPY") or name.endswith((".npy", ".npz")):
        return _numpy
    if head.startswith(b"MATLAB") or name.endswith(".mat"):
        return _matlab
    return _dicom if head[128:] == b"DICM" or name.endswith((".dcm", ".ima")) else _bitmap


def _read(path: Path, raw: bool = False) -> Picture:
    """With `raw`, an array file keeps its own order of axes."""
    if not (path.is_file() or path.is_dir()):
        read_bytes(path, MAX_BYTES)  # Raises the usual error.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They can quote a DICOM header.
            return _reader(path)(path, raw)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise InputError(
            f"{path} cannot be read as an image ({type(error).__name__}). Give {FORMATS}."
        ) from None


def _check_size(shape: tuple[int, ...], path: Path) -> None:
    if prod(shape) > MAX_VALUES:
        raise InputError(f"{path} is over the size limit of {MAX_VALUES:,} values. Crop it.")


def _is_colour(array: Array) -> bool:
    return array.ndim == 3 and array.shape[-1] in (3, 4) and array.dtype.kind in "iuf"


def _grey(array: Array) -> Array:
    """Luma, with anything transparent as black."""
    grey = array[..., :3] @ LUMA
    return grey * array[..., 3] if array.shape[-1] == 4 else grey


def _from_array(array: Array, colour: bool = False) -> Picture:
    array = np.squeeze(array)
    array = _grey(array) if colour and _is_colour(array) else array
    return Picture(from_rows(array) if array.ndim > 1 else array, (1.0,) * array.ndim)


def _slices_first(array: Array) -> Array:
    """MATLAB's (row, column, slice, ...) as (..., slice, row, column)."""
    return array.transpose(*range(array.ndim - 1, 1, -1), 0, 1)


def _only_image(arrays: dict[str, Any], path: Path) -> Array:
    """The largest array of numbers with two axes or more."""
    images = [
        array
        for array in arrays.values()
        if isinstance(array, np.ndarray) and array.dtype.kind in "biufc"
        if array.squeeze().ndim >= 2
    ]
    if not images:
        raise InputError(f"{path} holds no 2D or 3D array of numbers. Save the image as one.")
    return max(images, key=np.size).squeeze()


def _numpy(path: Path, raw: bool) -> Picture:
    array = _only_image(numpy_arrays(path, MAX_BYTES), path)
    _check_size(array.shape, path)
    return Picture(array, ()) if raw else _from_array(array, colour=True)


def _matlab(path: Path, raw: bool) -> Picture:
    array = _only_image(matlab_arrays(path, MAX_BYTES), path)
    _check_size(array.shape, path)
    if raw:
        return Picture(array, ())
    return _from_array(_grey(array) if _is_colour(array) else _slices_first(array))


def _nifti(path: Path, raw: bool) -> Picture:
    import nibabel

    volume: Any = nibabel.load(path)
    _check_size(volume.shape, path)
    if volume.ndim >= 3:
        volume = nibabel.as_closest_canonical(volume)
    values = np.asanyarray(volume.dataobj)
    if values.dtype.names:
        values = _grey(np.stack([values[name] for name in values.dtype.names], axis=-1))
    return Picture(values, tuple(float(size) or 1.0 for size in volume.header.get_zooms()))


def _bitmap(path: Path, raw: bool) -> Picture:
    from PIL import Image, ImageOps, ImageSequence

    pages: list[Array] = []
    with Image.open(io.BytesIO(read_bytes(path, MAX_BYTES))) as file:
        frames = getattr(file, "n_frames", 1) if file.format == "TIFF" else 1
        _check_size((frames, *file.size), path)
        for _, page in zip(range(frames), ImageSequence.Iterator(file), strict=False):
            upright = ImageOps.exif_transpose(page)
            plain = upright.mode in ("1", "L", "F") or upright.mode.startswith("I")
            pages.append(np.asarray(upright) if plain else _grey(np.array(upright.convert("RGBA"))))
    return _from_array(np.array([page for page in pages if page.shape == pages[0].shape]))


def _dicom(path: Path, raw: bool) -> Picture:
    from pydicom.pixels import apply_modality_lut

    slices, gap = _dicom_series(path)
    first = slices[0]
    _check_size(
        (len(slices), int(first.get("NumberOfFrames") or 1), first.Rows, first.Columns), path
    )
    try:
        values = np.array([apply_modality_lut(item.pixel_array, item) for item in slices])
    except (RuntimeError, NotImplementedError):
        raise InputError(
            f"{path} is compressed in a way that pydicom cannot decode here. Install "
            "pylibjpeg[all], or export the image uncompressed."
        ) from None
    if first.get("SamplesPerPixel", 1) == 3:
        values = _grey(values)
    if first.get("PhotometricInterpretation") == "MONOCHROME1":
        values = values.max() - values
    shared = first.get("SharedFunctionalGroupsSequence") or [{}]
    measures = (shared[0].get("PixelMeasuresSequence") or [first])[0]
    row, column = (float(size) or 1.0 for size in measures.get("PixelSpacing") or (1, 1))
    gap = gap or measures.get("SpacingBetweenSlices") or measures.get("SliceThickness") or row
    volume = values.reshape(-1, *values.shape[-2:])
    return Picture(from_rows(volume), (column, row, abs(float(gap))))


def _dicom_series(path: Path) -> tuple[list[Any], float]:
    """The images of one series in order of position, one per position, and their distance."""
    import pydicom
    from pydicom.misc import is_dicom

    files = [path]
    if path.is_dir():
        files = [file for file in sorted(path.iterdir()) if file.is_file() and is_dicom(file)]
    items = [pydicom.dcmread(io.BytesIO(read_bytes(file, MAX_BYTES)), force=True) for file in files]
    items = [item for item in items if "PixelData" in item]
    series = len({item.get("SeriesInstanceUID") for item in items})
    if series != 1:
        raise InputError(f"{path} holds {series} DICOM image series. Give a file, or one series.")
    items.sort(key=lambda item: int(item.get("InstanceNumber") or 0))
    keys = ("ImagePositionPatient", "ImageOrientationPatient")
    if not all(item.get(key) for item in items for key in keys):
        return items, 0.0
    normal = np.cross(*np.reshape(items[0].ImageOrientationPatient, (2, 3)))
    heights = [round(float(normal @ item.ImagePositionPatient), 3) for item in items]
    positions, order = np.unique(heights, return_index=True)
    gap = float(np.median(np.diff(positions))) if len(positions) > 1 else 0.0
    return [items[index] for index in order], gap
