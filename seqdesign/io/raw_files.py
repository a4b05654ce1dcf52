"""Opens raw data by their content: twix, ISMRMRD, or a bare array in .npy, .mat or .cfl."""

from collections.abc import Callable
from itertools import permutations
from math import prod
from pathlib import Path

import numpy as np

from seqdesign.common.arrays import Array, IntArray
from seqdesign.common.errors import InputError
from seqdesign.common.files import read_text
from seqdesign.io.containers import matlab_arrays
from seqdesign.io.raw_data import RawData

MAX_MATLAB_BYTES = 4_000_000_000
MAX_CHANNELS = 256
_AXES = ("readouts", "coils", "samples")


def read_raw(path: Path, lengths: IntArray | None = None) -> RawData:
    """`lengths` holds the samples of each ADC in the sequence, which tell an array's axes apart."""
    try:
        if not path.is_file():
            problem = "is not a regular file" if path.exists() else "does not exist"
            raise InputError(f"{path} {problem}. Check the path.")
        with path.open("rb") as file:
            start = file.read(8)
        suffix = path.suffix.lower()
        if suffix in (".cfl", ".hdr"):
            return from_array(path, _bart(path), lengths)
        if start.startswith(b"\x93NUMPY"):
            return from_array(path, lambda: np.load(path, "r", allow_pickle=False), lengths)
        if start.startswith(b"MATLAB") or suffix == ".mat":
            values = _matlab(path)
            return from_array(path, lambda: values, lengths)
        if start.startswith(b"\x89HDF") or suffix in (".h5", ".mrd", ".hdf5"):
            from seqdesign.io.ismrmrd_file import read_ismrmrd

            return read_ismrmrd(path)
        if suffix != ".dat":
            raise InputError(
                f"{path} is not raw data that can be read. Give Siemens twix (.dat), ISMRMRD "
                "(.h5), .mat, .cfl or .npy."
            )
        from seqdesign.io.twix import read_twix

        return read_twix(path)
    except InputError:
        raise
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{path} is cut short or damaged: {error}. Copy it again.") from None


def _bart(path: Path) -> Callable[[], Array]:
    header, data = path.with_suffix(".hdr"), path.with_suffix(".cfl")
    lines = [line for line in read_text(header).splitlines() if line.strip()[:1] not in "#"]
    words = lines[0].split() if lines else []
    if not words or not all(word.isdecimal() and int(word) for word in words):
        raise InputError(f"{header} does not list the array's dimensions. Write it with BART.")
    shape = tuple(map(int, words))
    if (size := data.stat().st_size) != 8 * prod(shape):
        raise InputError(
            f"{data} has {size:,} bytes, but the dimensions in {header.name} need "
            f"{8 * prod(shape):,}. Copy both again."
        )
    return lambda: np.memmap(data, "<c8", "r", shape=shape, order="F")


def _matlab(path: Path) -> Array:
    found = matlab_arrays(path, MAX_MATLAB_BYTES)
    arrays = {name: each for name, each in found.items() if np.iscomplexobj(each)}
    if not arrays:
        raise InputError(f"{path} holds no complex array. Save the data as {_layout(_AXES)}.")
    largest = max(each.size for each in arrays.values())
    names = [name for name, each in arrays.items() if each.size == largest]
    if len(names) > 1:
        raise InputError(f"{path} holds {' and '.join(names)}, of one size. Save only the data.")
    return arrays[names[0]]


def _layout(names: tuple[str, ...] | list[str]) -> str:
    return f"({', '.join(names)})"


def from_array(path: Path, load: Callable[[], Array], lengths: IntArray | None) -> RawData:
    """`load` is called for each read, so that a mapped file does not stay in memory."""
    array = load()
    if not np.iscomplexobj(array) or not array.size:
        raise InputError(
            f"{path} holds {array.size:,} values of type {array.dtype}. Give complex "
            f"{_layout(_AXES)}."
        )
    if lengths is None:
        raise InputError(f"{path} holds samples alone. Give its Pulseq file: --seq FILE.seq.")
    shape, order = _axes(path, array.shape, lengths)
    readouts, channels, samples = (shape[axis] for axis in order)
    names = [_AXES[order.index(axis)] for axis in range(3)]
    notes = []
    if order != (0, 1, 2) and array.ndim > 2:
        notes.append(f"The array's axes were read as {_layout(names)}, to fit the sequence.")
    elif readouts == samples and path.suffix.lower() == ".mat":
        notes.append(
            f"The array has as many readouts as samples, and was read as {_layout(names)}."
        )

    def read(indices: IntArray) -> list[Array]:
        values = load().reshape(shape, order="A").transpose(order)
        return list(np.asarray(values[indices], np.complex64))

    return RawData(path, "array", channels, np.full(readouts, samples), read, notes=tuple(notes))


def _axes(
    path: Path, shape: tuple[int, ...], lengths: IntArray
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The shape with three axes, and which of them are the readouts, the coils and the samples."""
    given, trimmed = shape, np.trim_zeros(np.array(shape) - 1, "b") + 1
    if len(shape) > 3:
        shape = (*trimmed.tolist(), 1, 1, 1)[: max(3, len(trimmed))]
    orders = list(permutations(range(3)))
    if len(shape) == 4 and shape[0] == 1:  # BART: 1, samples, readouts, coils
        shape, orders = shape[1:], [(1, 2, 0), *orders]
    elif len(shape) == 3 and shape[0] == 1 and len(lengths) > 1:  # The same, with one coil
        orders = [(2, 0, 1), *orders]
    elif len(shape) <= 2:
        shape = (1, 1, *shape) if len(shape) == 1 else (shape[0], 1, shape[1])
    if len(shape) != 3:
        raise InputError(f"{path} has the shape {given}. Give {_layout(_AXES)}.")
    fitting = [o for o in orders if shape[o[2]] in lengths and shape[o[1]] <= MAX_CHANNELS]
    whole = [order for order in fitting if shape[order[0]] == len(lengths)]
    # With too few readouts the scan was aborted, and only the usual order can be trusted.
    return shape, whole[0] if whole else orders[0]
