"""Bounds on a few dense rows of the velocity: |(Φv)[2j], (Φv)[2j + 1]| ≤ radius.

Each pair of rows is one more cone. With Q their curvature, the Newton matrix H gains ΦᵀQΦ, which is
not banded. It is inverted by Woodbury's identity, through the small matrix Q⁻¹ + Φ H⁻¹ Φᵀ.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, solve_triangular

from seqdesign.building.waveforms.solver import cones, riccati
from seqdesign.building.waveforms.solver.equalities import Factors
from seqdesign.building.waveforms.solver.layout import LANES, from_blocks, to_blocks
from seqdesign.building.waveforms.solver.model import VELOCITY
from seqdesign.common.arrays import FloatArray

CHUNK = 8 * LANES
"""The steps of one panel."""

# The cones' tables: the two variables are components 1 and 2. See `cones.py`.
_SLACKS = (np.array([[0, 1, 0], [0, 2, 1]]), np.ones(2), (0, 0, 0))
_PAIRS = (np.array([[0, 1, 1, 0], [0, 2, 1, 1], [0, 2, 2, 2]]), np.ones(3))
_DECAYED = 1e-24  # of a row's whole sum of squares. Less in a panel adds nothing to it.


class Panel(NamedTuple):
    """The `values`, (CHUNK, rows), of those `rows` that are not zero in a chunk of steps."""

    rows: slice
    values: FloatArray


class Waves(NamedTuple):
    """Row r of Φ is its values times `direction[r]`. Later rows lie later in time."""

    panels: list[Panel]
    direction: FloatArray
    radius: float

    def of(self, velocity: FloatArray) -> FloatArray:
        """Φv, from (steps, dims)."""
        sums = np.zeros(self.direction.shape)
        for first, (rows, values) in zip(range(0, len(velocity), CHUNK), self.panels, strict=False):
            part = velocity[first : first + CHUNK]
            sums[rows] += values[: len(part)].T @ part
        return np.sum(sums * self.direction, axis=1)

    def adjoint(self, forces: FloatArray, steps: int) -> FloatArray:
        """Φᵀ forces, as (steps, dims)."""
        vectors = forces[:, None] * self.direction
        return np.concatenate([values @ vectors[rows] for rows, values in self.panels])[:steps]


class WaveCones:
    """The cones of `waves` during one solve, which starts at rest."""

    def __init__(self, waves: Waves, barrier: float) -> None:
        self._waves, self._rows = waves, len(waves.direction)
        dims = waves.direction.shape[1]
        self._velocity = slice(VELOCITY * dims * LANES, (VELOCITY + 1) * dims * LANES)
        self.count = -(-self._rows // (2 * LANES)) * LANES
        slack = np.zeros((self.count, 1, 3))
        slack[..., 0] = waves.radius
        self._state = cones.allocate(slack, barrier)
        self._direction = np.zeros((len(self._state), 2 * LANES))

    @property
    def multipliers(self) -> FloatArray:
        """Of each cone: how fast the objective would fall with its radius."""
        first = cones.MULTIPLIER * 3 * LANES
        return self._state[:, 0, first : first + LANES].ravel()[: self._rows // 2]

    def advance(self, length: float) -> float:
        return cones.advance(self._state, self._direction, length, *_SLACKS)

    def longest_step(self, direction: FloatArray) -> tuple[float, float]:
        change = np.zeros(2 * self.count)
        change[: self._rows] = self._rows_of(direction)
        self._direction = to_blocks(change.reshape(-1, 2))
        return cones.longest_step(self._state, self._direction, *_SLACKS)

    def correct(self, right: FloatArray, barrier: float) -> None:
        forces = np.zeros_like(self._direction)
        cones.correct(self._state, self._direction, forces, barrier, *_SLACKS)
        self._add(from_blocks(forces).ravel()[: self._rows], right)

    def factor(self, factors: Factors, lower: FloatArray, sizes: riccati.Sizes) -> bool:
        """`lower` is that of the equalities' complement. False if rounding has broken it down."""
        matrix, crossed = self._compliance(factors, sizes)
        is_kept = np.diag(lower) > 0
        if is_kept.any():
            held = solve_triangular(
                lower[is_kept][:, is_kept], crossed[is_kept], lower=True, check_finite=False
            )
            matrix -= held.T @ held
        curvature = np.zeros((len(self._state), 3 * LANES))
        for block, entries in zip(self._state, curvature, strict=True):
            cones.add_curvature(block, entries, *_PAIRS, 3)
        first, mixed, second = from_blocks(curvature)[: self._rows // 2].T
        scale, even = 1 / (first * second - mixed**2), np.arange(0, self._rows, 2)
        matrix[even, even] += second * scale
        matrix[even + 1, even + 1] += first * scale
        matrix[even + 1, even] -= mixed * scale
        try:
            self._factor = cho_factor(matrix, lower=True, overwrite_a=True, check_finite=False)
        except LinAlgError:
            return False
        return True

    def solve(
        self, plain: Callable[[FloatArray], FloatArray], right: FloatArray, direction: FloatArray
    ) -> FloatArray:
        """Like `plain`, which fills `direction` for a right side, but with these cones."""
        plain(right)
        forces = cho_solve(self._factor, self._rows_of(direction), check_finite=False)
        lessened = right.copy()
        self._add(-forces, lessened)
        return plain(lessened)

    def _rows_of(self, variables: FloatArray) -> FloatArray:
        return self._waves.of(from_blocks(variables[:, self._velocity]))

    def _add(self, forces: FloatArray, right: FloatArray) -> None:
        right[:, self._velocity] += to_blocks(self._waves.adjoint(forces, len(right) * LANES))

    def _compliance(self, factors: Factors, sizes: riccati.Sizes) -> tuple[FloatArray, FloatArray]:
        """Φ H⁻¹ Φᵀ and E H⁻¹ Φᵀ, by sweeping all rows back together, a panel at a time."""
        filters, columns, inverses, equalities, spans = factors
        dims, rows = len(sizes[0]), self._rows
        controls, tail = dims * len(sizes[2]), len(inverses) - 2 * dims
        matrix, crossed = np.zeros((rows, rows)), np.zeros((len(spans), rows))
        carry, roots = np.zeros((columns.shape[1] + 1, rows)), np.sqrt(inverses)
        directions, stop = np.ascontiguousarray(self._waves.direction.T), rows

        def add(reduced: FloatArray, pivots: slice, live: slice) -> None:
            reduced *= roots[pivots, None]
            matrix[live, live] += reduced.T @ reduced
            places = np.arange(pivots.start, pivots.stop)
            is_set = (places >= spans[:, :1]) & (places < spans[:, 1:]) | (places >= tail)
            crossed[:, live] += np.where(is_set, equalities[:, pivots], 0) * roots[pivots] @ reduced

        for number, (own, values) in reversed(list(enumerate(self._waves.panels))):
            pivots = slice(number * CHUNK * controls, min((number + 1) * CHUNK * controls, tail))
            reduced = riccati.sweep_rows_back(
                values, directions, carry, own.start, stop, filters, columns[pivots], sizes
            )
            add(reduced, pivots, slice(own.start, stop))
            # A row's effect dies away before its window, and from then on it is left out.
            is_felt = np.sum(reduced**2, axis=0) > _DECAYED * np.diag(matrix)[own.start : stop]
            stop = max(own.start + np.flatnonzero(is_felt).max(initial=-1) + 1, own.stop)
        start = carry[: 2 * dims, :stop]
        for pivot in range(2 * dims - 1, 0, -1):
            start[:pivot] -= columns[tail + pivot, :pivot, None] * start[pivot]
        add(start, slice(tail, len(inverses)), slice(0, stop))
        return matrix, crossed
