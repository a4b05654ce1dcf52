"""The arrays in NumPy, MATLAB and BART files. A damaged file raises its library's own error."""

import io
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from seqdesign.common.arrays import Array
from seqdesign.common.errors import InputError
from seqdesign.common.files import read_bytes, read_text

_HDF5 = b"\x89HDF"
_DEEPEST = 4  # structs within structs


def numpy_arrays(path: Path, max_bytes: int) -> dict[str, Array]:
    """The one array of an .npy file has the name ""."""
    data = read_bytes(path, max_bytes)
    loaded = np.load(io.BytesIO(data), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return {"": loaded}
    _check_unpacked(sum(entry.file_size for entry in loaded.zip.infolist()), path, max_bytes)
    return {name: loaded[name] for name in loaded.files}


def matlab_arrays(path: Path, max_bytes: int) -> dict[str, Array]:
    """The field of a struct has the name "struct.field"."""
    data = read_bytes(path, max_bytes)
    if _HDF5 not in (data[:4], data[512:516]):
        from scipy.io.matlab import MatReadError, loadmat

        try:
            variables = loadmat(io.BytesIO(data))
        except MatReadError as error:
            raise ValueError(error) from None
        return dict(pair for name, value in variables.items() for pair in _fields(name, value))
    import h5py

    arrays, size = {}, 0
    with h5py.File(io.BytesIO(data)) as file:
        for name, item in _datasets(file, ""):
            size += item.nbytes
            _check_unpacked(size, path, max_bytes)
            values = np.asarray(item).T  # MATLAB lists the axes in the other order
            pairs = values.dtype.names == ("real", "imag")
            arrays[name] = values["real"] + 1j * values["imag"] if pairs else values
    return arrays


def bart_layout(path: Path) -> tuple[Path, tuple[int, ...]]:
    """From either file of a pair, the .cfl file and its shape. It holds "<c8" in Fortran order."""
    header, data = (
        path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
        for suffix in (".hdr", ".cfl")
    )
    lines = [line for line in read_text(header).splitlines() if line.strip()[:1] not in "#"]
    words = lines[0].split() if lines else []
    if not words or not all(word.isdecimal() and int(word) for word in words):
        raise InputError(f"{header} does not list the array's dimensions. Write it with BART.")
    shape = tuple(map(int, words))
    if not data.is_file():
        raise InputError(f"{data} does not exist. Copy it beside {header.name}.")
    if (size := data.stat().st_size) != 8 * prod(shape):
        raise InputError(
            f"{data} has {size:,} bytes, but the sizes in {header.name} call for "
            f"{8 * prod(shape):,}. Copy both files again."
        )
    return data, shape


def _fields(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    is_struct = isinstance(value, np.ndarray) and value.dtype.names and value.size == 1
    if is_struct and name.count(".") < _DEEPEST:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    else:
        yield name, value


def _datasets(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    import h5py

    for name in group:
        # Links may lead into other files, and text is stored as integers.
        item = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
        kind = None if item is None else item.attrs.get("MATLAB_class")
        if isinstance(item, h5py.Dataset) and kind != b"char":
            yield prefix + name, item
        elif isinstance(item, h5py.Group) and kind == b"struct" and prefix.count(".") < _DEEPEST:
            yield from _datasets(item, f"{prefix}{name}.")


def _check_unpacked(size: int, path: Path, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(f"{path} unpacks to over the size limit of {max_bytes / 1e6:g} MB.")
