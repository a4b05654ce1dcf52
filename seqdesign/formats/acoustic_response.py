"""A measured acoustic response, from a table, an .npz or a .mat file."""

import re
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.errors import InputError
from seqdesign.common.files import read_text
from seqdesign.formats.containers import matlab_arrays, numpy_arrays
from seqdesign.formats.tables import TextTable, read_table
from seqdesign.scanners.profile import Profile
from seqdesign.scanners.sound import HIGHEST_HEARD, AcousticResponse

MAX_BYTES = 20_000_000
_FORMAT = "frequency_hz and response, with one response or one each for x, y and z"
_COVERED = (1000, 500)
"""A response starts by the first and reaches the second of these, in Hz, or its unit is wrong."""
_HIGHEST_LISTED = 10 * HIGHEST_HEARD  # Hz. Half of any audio recorder's rate is under this.
# Measured responses end in noise, where the test gradients had no power. That begins where their
# stated error, averaged over so many Hz, is so many times its median.
_NOISE_WIDTH, _NOISY_ERROR = 100, 4
_SAME_VALUE = 2.0  # One frequency may be listed twice with values up to this factor apart.

_WORD_END = r"(?![a-z])"
_FREQUENCY = re.compile(rf"^f{_WORD_END}|freq|(?<![a-z])k?(hz|hertz){_WORD_END}|omega|rad/s")
_ERROR = re.compile(r"err|std|sigma|uncert")
_OTHER = re.compile(rf"phase|angle|coherence|^(index|idx|n|no|row|unnamed){_WORD_END}|^$")
_RESPONSE = re.compile(r"response|amplif|amplitude|magnitude|gain|level|spl|^rraster$")
_AXIS = re.compile(rf"(?<![a-z])g?([xyz]){_WORD_END}")
_DECIBELS = re.compile(r"(?<![a-z])(db|decibel)")
_NUMERAL = re.compile(r"[(+-]*[.,]?\d.*")
_POWER = re.compile(r"power|psd|energy|intensity")
_REAL, _IMAGINARY = (
    re.compile(rf"(?<![a-z])({word}){_WORD_END}") for word in ("re|real", "im|imag|imaginary")
)
_A_WEIGHTED = re.compile(rf"db ?[(_]?a{_WORD_END}")
_UNITS = {"khz": 1e3, "kilohertz": 1e3, "rad": 1 / (2 * np.pi), "omega": 1 / (2 * np.pi)}

Columns = list[tuple[str, Array]]
"""Each with its heading in lower case."""


def acoustic_response_of(profile: Profile) -> AcousticResponse | None:
    path = profile.acoustic_response
    return None if path is None else read_acoustic_response(path)


def read_acoustic_response(path: Path) -> AcousticResponse:
    """Frequencies may come in any order, in Hz, kHz or rad/s. Responses may be complex or in dB."""
    try:
        if path.suffix.lower() in (".npz", ".npy", ".mat"):
            columns = _stored_columns(path)
        else:
            columns = _table_columns(read_table(read_text(path, MAX_BYTES), path, _FORMAT))
    except InputError:
        raise
    except (OSError, ValueError, EOFError, TypeError, BadZipFile) as error:
        raise InputError(f"{path} cannot be read: {error}. Give {_FORMAT}.") from None

    frequency, others = _frequency(path, columns)
    others = [(name, values) for name, values in others if len(values) == len(frequency)]
    magnitude = _magnitude(path, others)
    errors = [np.abs(values) for name, values in others if _ERROR.search(name)]
    if not (np.isfinite(frequency).all() and np.isfinite(magnitude).all()):
        raise InputError(f"{path} holds NaN or infinity. Remove those frequencies.")
    if errors and np.isfinite(errors).all():
        is_measured = frequency <= _where_noise_begins(frequency, np.max(errors, axis=0))
        frequency, magnitude = frequency[is_measured], magnitude[:, is_measured]
    return _checked(path, frequency, magnitude)


def _stored_columns(path: Path) -> Columns:
    load = matlab_arrays if path.suffix.lower() == ".mat" else numpy_arrays
    columns: Columns = []
    for full_name, stored in load(path, MAX_BYTES).items():
        if not isinstance(stored, np.ndarray) or stored.dtype.kind not in "iufc" or stored.size < 2:
            continue
        name, values = full_name.lower().rpartition(".")[2], stored.squeeze()
        if values.ndim == 1:
            columns.append((name, values))
            continue
        rows = values if len(values) == 3 or len(values) <= values.shape[-1] else values.T
        if not name and values.ndim == 2:
            return _by_position(path, list(rows))
        if values.ndim == 2 and len(rows) == 3:
            columns += [(f"{name} {axis}", row) for axis, row in zip("xyz", rows, strict=True)]
        elif _RESPONSE.search(name):
            raise InputError(f"{path}: {name} has the shape {values.shape}. Give (n) or (3, n).")
    return columns


def _table_columns(table: TextTable) -> Columns:
    filled, width = table.filled, len(table.rows[0].cells)
    rows = [[cell.lower() for cell in cells] for _, cells in table.above]
    headers = [i for i, cells in enumerate(rows) if any(map(_FREQUENCY.search, cells))]
    headers = [i for i in headers if width - 1 <= len(rows[i]) <= width and len(rows[i]) > 1]
    if not headers:
        # A title may still state the units.
        return _by_position(table.source, list(table.numbers().T), " ".join(map(" ".join, rows)))
    # A row of units may lie under the names.
    stacked = [
        rows[i] for i in range(headers[0], len(rows)) if len(rows[i]) == len(rows[headers[0]])
    ]
    names = [" ".join(cells).strip() for cells in zip(*stacked, strict=True)]
    names = [""] * (width - len(names)) + names  # R leaves out the heading of its row names.
    if "axis" in names:
        raise InputError(f"{table.source} has a row for each axis. Give a column for each instead.")
    line, last = table.above[-1]
    if len(last) == 1 and _NUMERAL.fullmatch(last[0]):
        raise InputError(
            f"{table.source}, line {line}: a value is missing. Add it, or remove the line."
        )
    used = [i for i in filled if i < width and not _OTHER.search(names[i])]
    # A column of remarks has no number in it, and a name that means nothing to us.
    used = [i for i in used if _RESPONSE.search(names[i]) or _has_numbers(table, i)]
    return list(zip((names[i] for i in used), table.numbers(used).T, strict=True))


def _has_numbers(table: TextTable, column: int) -> bool:
    return any(_NUMERAL.fullmatch(cells[column]) for _, cells in table.rows if column < len(cells))


def _by_position(source: object, columns: list[Array], title: str = "") -> Columns:
    if len(columns) not in (2, 4):
        raise InputError(
            f"{source} has {len(columns)} columns, and none is headed as the frequency. Give "
            f"{_FORMAT}."
        )
    unit = "khz" if "khz" in title else ""
    scale = "db(a)" if _A_WEIGHTED.search(title) else "db" if _DECIBELS.search(title) else ""
    axes = "xyz" if len(columns) == 4 else " "
    names = [f"frequency {unit}", *(f"response {axis} {scale}" for axis in axes)]
    return list(zip(names, columns, strict=True))


def _frequency(path: Path, columns: Columns) -> tuple[FloatArray, Columns]:
    """The frequencies in Hz, without their signs, and the other columns."""
    named = [i for i, (name, _) in enumerate(columns) if _FREQUENCY.search(name)]
    # "Frequency response" is a response, and so is one in Pa/Hz.
    named = [i for i in named if not _RESPONSE.search(columns[i][0])] or named
    if len(named) != 1:
        found = ", ".join(name for name, _ in columns)
        raise InputError(f"{path} has no single frequency among ({found:.100}). Give {_FORMAT}.")
    name, values = columns[named[0]]
    unit = next((size for word, size in _UNITS.items() if word in name), 1.0)
    return np.abs(values.real.astype(float)) * unit, columns[: named[0]] + columns[named[0] + 1 :]


def _magnitude(path: Path, columns: Columns) -> FloatArray:
    """(3, frequencies)."""
    columns = [pair for pair in columns if not (_ERROR.search(pair[0]) or _OTHER.search(pair[0]))]
    parts = [[pair for pair in columns if part.search(pair[0])] for part in (_REAL, _IMAGINARY)]
    if parts[0] and len(parts[0]) == len(parts[1]) == len(columns) / 2:
        columns = [
            (name, real + 1j * other) for (name, real), (_, other) in zip(*parts, strict=True)
        ]
    if len(columns) not in (1, 3):
        columns = [pair for pair in columns if _RESPONSE.search(pair[0])] or columns
    axes = [match[1] if (match := _AXIS.search(name)) else "" for name, _ in columns]
    if sorted(axes) == ["x", "y", "z"]:
        columns = [columns[axes.index(axis)] for axis in "xyz"]
    elif len(columns) != 1:
        found = ", ".join(name for name, _ in columns) or "nothing of the same length"
        raise InputError(f"{path} has {found:.100} beside its frequencies. Give {_FORMAT}.")
    rows = []
    for name, values in columns:
        if _A_WEIGHTED.search(name):
            raise InputError(
                f"{path}: {name.strip()} is A-weighted, and would be weighted twice. Give the "
                "unweighted response."
            )
        is_real = not np.iscomplex(values).any()
        if is_real and _DECIBELS.search(name):
            with np.errstate(over="ignore"):
                values = 10 ** (values.real / 20)
        elif is_real and values.real.min() < 0:
            raise InputError(
                f"{path}: the response has negative values. If they are in dB, call it "
                "response_db. Otherwise give its magnitude."
            )
        elif _POWER.search(name):
            values = np.sqrt(np.abs(values))
        rows.append(np.abs(values).astype(float))
    return np.array(rows * (3 // len(rows)))


def _where_noise_begins(frequency: FloatArray, error: FloatArray) -> float:
    bins, members = np.unique(frequency // _NOISE_WIDTH, return_inverse=True)
    means = np.bincount(members, error) / np.bincount(members)
    return float(bins[means <= _NOISY_ERROR * np.median(means)].max() + 1) * _NOISE_WIDTH


def _checked(path: Path, listed: FloatArray, magnitude: FloatArray) -> AcousticResponse:
    """In order of frequency. Values at ±f, and repeats, are joined by their root mean square."""
    frequency, members = np.unique(listed, return_inverse=True)
    is_usable = len(frequency) > 1 and frequency[0] <= _COVERED[0] and frequency[-1] >= _COVERED[1]
    if not is_usable or frequency[-1] > _HIGHEST_LISTED:
        raise InputError(
            f"{path} spans {frequency[0]:g} to {frequency[-1]:g} Hz, and gradients sound at about "
            "100 to 5,000. Check which column is the frequency. If it is in kHz, call it "
            "frequency_khz."
        )
    if not magnitude.any(axis=1).all():
        raise InputError(f"{path}: a response is zero throughout. Give a measured one.")
    peak = magnitude.max()
    squares = [np.bincount(members, (row / peak) ** 2) / np.bincount(members) for row in magnitude]
    joined = np.sqrt(squares) * peak
    if np.mean(joined[:, members] > _SAME_VALUE * magnitude) > 0.05:
        raise InputError(
            f"{path} lists its frequencies more than once, with different values. Give one row "
            "for each, and a column for each axis."
        )
    return AcousticResponse(frequency, joined, path.name)
