"""Arrays from the files that people keep them in: NumPy, MATLAB, BART and CSV."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.errors import InputError
from seqdesign.common.files import decode, read_bytes, read_text
from seqdesign.common.settings import suggest
from seqdesign.io.containers import matlab_arrays, numpy_arrays
from seqdesign.io.tables import read_table

MAX_BYTES = 1_000_000_000
_MAX_TEXT_BYTES = 200_000_000
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_USUAL_NAMES = ("k", "kspace", "traj", "trajectory", "samples", "density")
_UNREADABLE = (
    ValueError, TypeError, LookupError, OSError, EOFError, MemoryError, RuntimeError,
    zipfile.BadZipFile, zlib.error,
)  # fmt: skip


def read_array(path: Path, variable: str | None = None) -> Array:
    """The finite, real or complex array in a file; `variable` chooses among several."""
    suffix = path.suffix.lower()
    try:
        if suffix in _TEXT_SUFFIXES:
            array = read_table(decode(read_bytes(path, _MAX_TEXT_BYTES), path), path)
        elif suffix in (".cfl", ".hdr"):
            array = _bart(path)
        elif suffix in (".npy", ".npz"):
            array = _choose(numpy_arrays(path, MAX_BYTES), variable, path)
        elif suffix == ".mat":
            array = _choose(matlab_arrays(path, MAX_BYTES), variable, path)
        else:
            raise InputError(f"{path}: save it as .npy, .npz, .mat, .cfl or .csv.")
    except InputError:
        raise
    except _UNREADABLE as error:
        reason = "it holds Python objects" if "pickle" in str(error) else f"{error!s:.120}"
        raise InputError(
            f"{path} cannot be read as a {suffix} file of numbers ({reason}). Save it again."
        ) from None
    if not np.isfinite(array).all():
        raise InputError(f"{path} holds NaN or infinity. Remove those values.")
    return array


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
    lines = read_text(path.with_suffix(".hdr")).splitlines()
    sizes = next((line for line in lines if line.strip() and not line.startswith("#")), "")
    values = np.frombuffer(read_bytes(path.with_suffix(".cfl"), MAX_BYTES), "<c8")
    array = values.reshape([int(size) for size in sizes.split()], order="F")
    return array if np.any(array.imag) else array.real


def _choose(contents: dict[str, Array], variable: str | None, path: Path) -> Array:
    arrays = {
        name: value
        for name, value in contents.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and value.size > 3
    }
    if not arrays:
        raise InputError(f"{path} holds no array of numbers. Save the array itself, on its own.")
    if variable is not None and "" not in arrays:
        if variable not in arrays:
            raise InputError(f"{path} has no variable {variable!r}. {suggest(variable, arrays)}")
        return arrays[variable]
    names = list(arrays) if len(arrays) == 1 else [n for n in arrays if n.lower() in _USUAL_NAMES]
    if len(names) != 1:
        raise InputError(
            f"{path} holds several arrays ({', '.join(arrays)}). Name a curve with the key "
            "trajectory.variable; keep a density in a file of its own."
        )
    return arrays[names[0]]
