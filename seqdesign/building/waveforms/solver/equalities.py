"""Pins, speeds and moments: a few rows E ξ = b, handled by a Schur complement."""

from collections.abc import Sequence
from typing import NamedTuple

import numba
import numpy as np

from seqdesign.building.waveforms.solver.layout import LANES, kernel
from seqdesign.building.waveforms.solver.riccati import Sizes, sweep_back, sweep_forward
from seqdesign.common.arrays import FloatArray, IntArray


class Rows(NamedTuple):
    """Sparse rows: entries starts[r] to starts[r + 1] belong to row r, in order of time."""

    starts: IntArray
    blocks: IntArray
    offsets: IntArray
    values: FloatArray


class Factors(NamedTuple):
    """H = L D Lᵀ as `riccati.factor` leaves it, and the rows after `complement` has swept them.

    Attributes:
        reduced_rows: L⁻¹ Eᵀ. Each row is set within its span, and in its last 2 · dims entries.
    """

    filters: FloatArray
    columns: FloatArray
    inverses: FloatArray
    reduced_rows: FloatArray
    spans: IntArray


def pack(rows: Sequence[tuple[IntArray, IntArray, FloatArray]]) -> Rows:
    """From each row's steps, variables and coefficients."""
    empty = (np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
    steps, variables, values = (np.concatenate(part) for part in zip(empty, *rows, strict=True))
    starts = np.cumsum([0, *(len(row[0]) for row in rows)], dtype=np.int64)
    return Rows(starts, steps // LANES, variables * LANES + steps % LANES, values)


@kernel
def apply(rows: Rows, variables: FloatArray) -> FloatArray:
    """E ξ."""
    result = np.zeros(len(rows.starts) - 1)
    for row in range(len(result)):
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            result[row] += rows.values[entry] * variables[rows.blocks[entry], rows.offsets[entry]]
    return result


@kernel
def add_row(rows: Rows, row: int, amount: float, into: FloatArray) -> None:
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        into[rows.blocks[entry], rows.offsets[entry]] += amount * rows.values[entry]


@numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _inner(
    left: FloatArray, right: FloatArray, inverses: FloatArray, begin: int, end: int, tail: int
) -> float:
    """leftᵀ D⁻¹ right over the rows from begin to end, and the last `tail`."""
    total = 0.0
    for index in range(np.uint64(begin), np.uint64(max(begin, end))):
        total += left[index] * right[index] * inverses[index]
    for back in range(1, tail + 1):
        total += left[-back] * right[-back] * inverses[-back]
    return total


@kernel
def complement(
    rows: Rows,
    zeros: FloatArray,
    filters: FloatArray,
    columns: FloatArray,
    inverses: FloatArray,
    reduced_rows: FloatArray,
    spans: IntArray,
    sizes: Sizes,
) -> FloatArray:
    """The Cholesky factor of E H⁻¹ Eᵀ. A row that depends on earlier ones gets a zero pivot."""
    count, dims = len(spans), len(sizes[0])
    lower = np.zeros((count, count))
    for row in range(count):
        first, last = rows.blocks[rows.starts[row]], rows.blocks[rows.starts[row + 1] - 1]
        add_row(rows, row, 1.0, zeros)
        spans[row, 0] = sweep_back(zeros, first, last, filters, columns, reduced_rows[row], sizes)
        spans[row, 1] = (last + 1) * LANES * dims * len(sizes[2])
        add_row(rows, row, -1.0, zeros)
        for other in range(row + 1):
            begin, end = max(spans[row, 0], spans[other, 0]), min(spans[row, 1], spans[other, 1])
            whole = _inner(reduced_rows[row], reduced_rows[other], inverses, begin, end, 2 * dims)
            rest = whole
            for earlier in range(other):
                rest -= lower[row, earlier] * lower[other, earlier]
            if other == row:
                lower[row, row] = np.sqrt(rest) if rest > 1e-15 * whole else 0.0
            elif lower[other, other] > 0:
                lower[row, other] = rest / lower[other, other]
    return lower


@kernel
def solve(
    right: FloatArray,
    shortfall: FloatArray,
    lower: FloatArray,
    filters: FloatArray,
    columns: FloatArray,
    inverses: FloatArray,
    reduced_rows: FloatArray,
    spans: IntArray,
    reduced: FloatArray,
    direction: FloatArray,
    sizes: Sizes,
) -> FloatArray:
    """Solve H direction + Eᵀ y = right with E direction = shortfall, and return y."""
    count, tail = len(spans), 2 * len(sizes[0])
    sweep_back(right, np.int64(0), len(right) - 1, filters, columns, reduced, sizes)
    forces = np.zeros(count)
    for row in range(count):
        value = _inner(reduced_rows[row], reduced, inverses, spans[row, 0], spans[row, 1], tail)
        value -= shortfall[row]
        for earlier in range(row):
            value -= lower[row, earlier] * forces[earlier]
        forces[row] = value / lower[row, row] if lower[row, row] > 0 else 0.0
    for row in range(count - 1, -1, -1):
        for later in range(row + 1, count):
            forces[row] -= lower[later, row] * forces[later]
        force = forces[row] = forces[row] / lower[row, row] if lower[row, row] > 0 else 0.0
        source = reduced_rows[row]
        for index in range(np.uint64(spans[row, 0]), np.uint64(spans[row, 1])):
            reduced[index] -= force * source[index]
        for back in range(1, tail + 1):
            reduced[-back] -= force * source[-back]
    sweep_forward(reduced, filters, columns, inverses, direction, sizes)
    return forces
