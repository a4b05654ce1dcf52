"""Arrays from the files that people keep them in: NumPy, MATLAB, BART and CSV."""

import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.errors import InputError
from seqdesign.common.files import decode, read_bytes
from seqdesign.common.settings import suggest
from seqdesign.formats.containers import bart_layout, matlab_arrays, numpy_arrays
from seqdesign.formats.curve_tables import curve_columns
from seqdesign.formats.tables import read_table

MAX_BYTES = 1_000_000_000
_MAX_TEXT_BYTES = 200_000_000
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_USUAL_NAMES = ("k", "kspace", "traj", "trajectory", "samples", "density")
_OTHER_NAMES = ("ktraj_adc", "k_traj_adc", "ktraj", "k_traj", "coord", "coords")
_COMPONENT = re.compile(r"(?:.*\.)?k_?([xyz])", re.I)
_UNREADABLE = (
    ValueError, TypeError, LookupError, OSError, EOFError, MemoryError, RuntimeError,
    zipfile.BadZipFile, zlib.error,
)  # fmt: skip


@dataclass(frozen=True)
class StoredArray:
    """An array, and what its file says about the order of its axes.

    Attributes:
        convention: Whose habits the format suggests.
        dims_last: The file names kx, ky and perhaps kz, and they are the last axis.
    """

    values: Array
    convention: Literal["numpy", "matlab", "bart", "table"]
    dims_last: bool = False


def read_array(path: Path, variable: str | None = None) -> Array:
    """The finite, real or complex array in a file; `variable` chooses among several."""
    return _read(path, variable, is_curve=False).values


def read_curve(path: Path, variable: str | None = None) -> StoredArray:
    """As `read_array`, for points in k-space: columns or variables named kx and ky are the axes."""
    return _read(path, variable, is_curve=True)


def _read(path: Path, variable: str | None, is_curve: bool) -> StoredArray:
    suffix = path.suffix.lower()
    try:
        if suffix in _TEXT_SUFFIXES:
            table = read_table(decode(read_bytes(path, _MAX_TEXT_BYTES), path), path)
            values, named = curve_columns(table) if is_curve else (table.numbers(), False)
            stored = StoredArray(values, "table", named)
        elif suffix in (".cfl", ".hdr"):
            stored = StoredArray(_bart(path), "bart")
        elif suffix in (".npy", ".npz", ".mat"):
            load = matlab_arrays if suffix == ".mat" else numpy_arrays
            arrays = _numeric(load(path, MAX_BYTES), path)
            joined = _components(arrays, path) if is_curve and variable is None else None
            stored = StoredArray(
                _choose(arrays, variable, path) if joined is None else joined,
                "matlab" if suffix == ".mat" else "numpy",
                joined is not None,
            )
        else:
            raise InputError(f"{path}: save it as .npy, .npz, .mat, .cfl or .csv.")
    except InputError:
        raise
    except _UNREADABLE as error:
        reason = "it holds Python objects" if "pickle" in str(error) else f"{error!s:.120}"
        raise InputError(
            f"{path} cannot be read as a {suffix} file of numbers ({reason}). Save it again."
        ) from None
    if not np.isfinite(stored.values).all():
        raise InputError(f"{path} holds NaN or infinity. Remove those values.")
    return stored


def read_density(path: Path, matrix: tuple[int, ...]) -> FloatArray:
    """A density over the whole of k-space, resampled to `matrix` if it has another size."""
    array = np.squeeze(read_array(path))
    if array.ndim != len(matrix):
        raise InputError(
            f"{path}: density_file must be a {len(matrix)}D array, not of shape {array.shape}."
        )
    if np.any(array.imag) or array.real.min() < 0:
        raise InputError(f"{path}: a density cannot be negative or complex.")
    density = array.real.astype(np.float64)
    for axis, size in enumerate(matrix):
        old = density.shape[axis]
        at = np.clip((np.arange(size) - size // 2) * old / size + old // 2, 0, old - 1)
        below = np.minimum(at.astype(np.int64), old - 2)
        rows = np.moveaxis(density, axis, -1)
        mixed = rows[..., below] * (1 - at + below) + rows[..., below + 1] * (at - below)
        density = np.moveaxis(mixed, -1, axis)
    if not density.any():
        raise InputError(f"{path}: the density is zero all over the image's matrix.")
    return density / density.max()


def _bart(path: Path) -> Array:
    data, shape = bart_layout(path)
    array = np.frombuffer(read_bytes(data, MAX_BYTES), "<c8").reshape(shape, order="F")
    return array if np.any(array.imag) else array.real


def _numeric(contents: dict[str, Array], path: Path) -> dict[str, Array]:
    """The arrays of numbers. The fields of a NumPy record count as arrays of their own."""
    if (record := contents.get("")) is not None and record.dtype.names:
        contents = {name: record[name] for name in record.dtype.names}
    arrays = {
        name: value
        for name, value in contents.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and value.size > 3
    }
    if not arrays:
        raise InputError(f"{path} holds no array of numbers. Save the array itself, on its own.")
    return arrays


def _called(names: tuple[str, ...], arrays: dict[str, Array]) -> list[str]:
    return [name for name in arrays if name.lower().rpartition(".")[2] in names]


def _components(arrays: dict[str, Array], path: Path) -> Array | None:
    """Variables named kx, ky and perhaps kz along a last axis, if they are the file's curve."""
    found = sorted((m[1].lower(), name) for name in arrays if (m := _COMPONENT.fullmatch(name)))
    if not found or _called(_USUAL_NAMES[:4], arrays):
        return None
    parts = [np.squeeze(arrays[name]) for _, name in found]
    axes = "".join(axis for axis, _ in found)
    if axes not in ("xy", "xyz") or len({part.shape for part in parts}) > 1:
        listed = ", ".join(f"{name} {arrays[name].shape}" for _, name in found)
        raise InputError(
            f"{path} holds {listed}. A curve needs one kx and one ky, and perhaps a kz, of the "
            "same shape; or name its array with trajectory.variable."
        )
    return np.stack(parts, axis=-1)


def _choose(arrays: dict[str, Array], variable: str | None, path: Path) -> Array:
    if variable is not None and "" not in arrays:
        if variable not in arrays:
            raise InputError(f"{path} has no variable {variable!r}. {suggest(variable, arrays)}")
        return arrays[variable]
    # A variable of its own comes before a field of a struct.
    plain = {name: array for name, array in arrays.items() if "." not in name}
    for among in (plain, arrays):
        usual = _called(_USUAL_NAMES, among)
        names = list(among) if len(arrays) == 1 else usual or _called(_OTHER_NAMES, among)
        adc = [name for name in names if name.endswith("_adc")]  # Pulseq returns both
        if len(adc or names) == 1:
            return arrays[(adc or names)[0]]
    if len(plain) == 1:
        return next(iter(plain.values()))
    raise InputError(
        f"{path} holds several arrays ({', '.join(arrays):.300}). Name a curve with the key "
        "trajectory.variable; keep a density in a file of its own."
    )
