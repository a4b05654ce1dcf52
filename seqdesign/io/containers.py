"""The named arrays in NumPy and MATLAB files. A damaged file raises its library's own error."""

import io
from pathlib import Path

import numpy as np

from seqdesign.common.arrays import Array
from seqdesign.common.errors import InputError
from seqdesign.common.files import read_bytes

_HDF5 = b"\x89HDF"


def numpy_arrays(path: Path, max_bytes: int) -> dict[str, Array]:
    """The one array of an .npy file has the name ""."""
    data = read_bytes(path, max_bytes)
    loaded = np.load(io.BytesIO(data), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return {"": loaded}
    _check_unpacked(sum(entry.file_size for entry in loaded.zip.infolist()), path, max_bytes)
    return {name: loaded[name] for name in loaded.files}


def matlab_arrays(path: Path, max_bytes: int) -> dict[str, Array]:
    data = read_bytes(path, max_bytes)
    if _HDF5 not in (data[:4], data[512:516]):
        from scipy.io.matlab import MatReadError, loadmat

        try:
            return loadmat(io.BytesIO(data))
        except MatReadError as error:
            raise ValueError(error) from None
    import h5py

    arrays = {}
    with h5py.File(io.BytesIO(data)) as file:
        for name in file:
            # Links may lead into other files, and text is stored as integers.
            item = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
            if isinstance(item, h5py.Dataset) and item.attrs.get("MATLAB_class") != b"char":
                _check_unpacked(item.nbytes, path, max_bytes)
                values = np.asarray(item).T  # MATLAB lists the axes in the other order
                pairs = values.dtype.names == ("real", "imag")
                arrays[name] = values["real"] + 1j * values["imag"] if pairs else values
    return arrays


def _check_unpacked(size: int, path: Path, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(f"{path} unpacks to over the size limit of {max_bytes / 1e6:g} MB.")
