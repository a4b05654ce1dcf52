"""Mehrotra's predictor-corrector method for

    minimise ½ Σ weight · |x − target|²   subject to   the model's cones at every step, E ξ = b,

and any bounds on waves.

It starts from a curve at rest and stays strictly inside the cones, so every iterate respects the
limits; only optimality and the equalities are reached gradually.
"""

from dataclasses import dataclass, field

import numpy as np

from seqdesign.building.waveforms.solver import cones, equalities, riccati
from seqdesign.building.waveforms.solver.layout import LANES, from_blocks, kernel, to_blocks
from seqdesign.building.waveforms.solver.model import FILTER, Model
from seqdesign.building.waveforms.solver.waves import WaveCones, Waves
from seqdesign.common.arrays import FloatArray

_MOST_ITERATIONS = 150
_STALLED_STEP = 1e-7
_TO_BOUNDARY = 0.99


@dataclass(frozen=True)
class Solution:
    """`x` is (steps, dims); `gap` bounds the objective's excess; `met` is for the equalities.

    `wave_multipliers` tell how fast the objective would fall with the radius of each wave.
    """

    x: FloatArray
    objective: float
    gap: float
    iterations: int
    met: bool
    wave_multipliers: FloatArray = field(default_factory=lambda: np.zeros(0))


@kernel
def _descent(
    variables: FloatArray,
    direction: FloatArray,
    length: float,
    target: FloatArray,
    weights: FloatArray,
    rows: equalities.Rows,
    forces: FloatArray,
    right: FloatArray,
) -> float:
    """Step the variables, set `right` to −∇objective − Eᵀ forces, and return the objective."""
    squares = np.zeros(LANES)
    for block in range(len(variables)):
        values, change, into = variables[block], direction[block], right[block]
        for index in range(len(values)):
            values[index] += length * change[index]
            into[index] = 0.0
        weight = weights[block]
        for start in range(0, target.shape[1], LANES):
            wanted, position, pull = target[block, start:], values[start:], into[start:]
            for lane in range(LANES):
                miss = wanted[lane] - position[lane]
                pull[lane] = weight[lane] * miss
                squares[lane] += weight[lane] * miss * miss
    for row in range(len(forces)):
        equalities.add_row(rows, row, -forces[row], right)
    return 0.5 * squares.sum()


def _start(model: Model, centre: FloatArray, radii: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Variables at rest at `centre`, and their slacks (steps, cones, size)."""
    dims, steps = model.dims, len(radii)
    variables = np.tile(model.inside * radii[:, -1].min(), (steps, 1))
    variables[:, :dims] = centre
    slack = np.zeros((steps, model.cone_count, dims + 1))
    slack[:, :, 0] = radii
    if model.inside.any():
        states = slice((FILTER + 1) * dims, (FILTER + 2) * dims)
        decay, gain = model.filters[:, dims : 2 * dims]
        rise = (1 - decay ** np.arange(1, steps + 1)[:, None]) / (1 - decay)
        variables[:, states] = gain * rise * variables[:, -2 * dims : -dims]
        for (cone, component, variable), weight in zip(model.terms, model.gains, strict=True):
            slack[:, cone, component] += weight * variables[:, variable]
    return to_blocks(variables), slack


def minimise(
    model: Model,
    target: FloatArray,
    weights: FloatArray,
    radii: FloatArray,
    rows: equalities.Rows,
    wanted: FloatArray,
    *,
    tolerance: float,
    precision: float,
    waves: Waves | None = None,
) -> Solution:
    """Solve to a relative gap of `tolerance`, and the equalities to within `precision`.

    `target` (steps, dims), `weights` (steps,) and `radii` (steps, cones) fill whole blocks.
    """
    steps, dims = target.shape
    sizes, filters = model.sizes, model.filters
    slacks = (model.terms, model.gains, (0,) * (dims + 1))
    centre = weights @ target / weights.sum()
    variables, slack = _start(model, centre, radii)
    spread = float(weights @ ((target - centre) ** 2).sum(axis=1))
    unmet = np.abs(wanted - equalities.apply(rows, variables)).max(initial=0)
    barrier = spread / steps + unmet**2 + 1.0
    state = cones.allocate(slack, barrier)
    wave_cones = None if waves is None else WaveCones(waves, barrier)
    cone_count = steps * model.cone_count + (wave_cones.count if wave_cones else 0)
    target, weights = to_blocks(target), weights.reshape(-1, LANES)

    pivots = steps * dims * len(sizes[2]) + 2 * dims
    columns, inverses = np.empty((pivots, len(model.inside) - 1)), np.empty(pivots)
    reduced_rows, spans = np.empty((len(wanted), pivots)), np.empty((len(wanted), 2), np.int64)
    right, direction, zeros = (np.zeros(variables.shape) for _ in range(3))
    factors = equalities.Factors(filters, columns, inverses, reduced_rows, spans)
    work = (*factors, np.empty(pivots), direction, sizes)

    def newton_step(shortfall: FloatArray, lower: FloatArray) -> tuple[FloatArray, float, float]:
        """Fill `direction`. Returns the forces' change, 1 over the longest step, and ds·dz."""

        def plain(right: FloatArray) -> FloatArray:
            return equalities.solve(right, shortfall, lower, *work)

        change = wave_cones.solve(plain, right, direction) if wave_cones else plain(right)
        reach, crossed = cones.longest_step(state, direction, *slacks)
        wave_reach, wave_crossed = wave_cones.longest_step(direction) if wave_cones else (0, 0)
        return change, max(reach, wave_reach), crossed + wave_crossed

    forces, length, residual = np.zeros(len(wanted)), 0.0, 1.0
    floor = 100 * tolerance**2 * steps
    gap, iteration = np.inf, 0
    while True:
        objective = _descent(variables, direction, length, target, weights, rows, forces, right)
        products = cones.advance(state, direction, length, *slacks)
        products += wave_cones.advance(length) if wave_cones else 0.0
        shortfall = wanted - equalities.apply(rows, variables)
        met = bool(np.abs(shortfall).max(initial=0) <= precision)
        if not products > 0:
            break  # Rounding has reached the boundary: the last gap still holds.
        # The dual residual shrinks by 1 − length at each step, from the starting point's.
        gap = products + residual**2 * spread / 2 + abs(forces @ shortfall)
        solved = met and gap <= tolerance * objective + floor
        if solved or iteration == _MOST_ITERATIONS or (iteration and length < _STALLED_STEP):
            break

        riccati.factor(
            state, model.pairs, model.pair_gains, weights, filters, columns, inverses, sizes
        )
        lower = equalities.complement(rows, zeros, *factors, sizes)
        if wave_cones and not wave_cones.factor(factors, lower, sizes):
            break
        _, reach, crossed = newton_step(shortfall, lower)
        length = 1 / max(reach, 1.0)
        shrink = min(max(1 - length + length**2 * crossed / products, 0.0), 1.0)
        barrier = shrink**2 * products / cone_count
        cones.correct(state, direction, right, barrier, *slacks)
        if wave_cones:
            wave_cones.correct(right, barrier)
        change, reach, crossed = newton_step(shortfall, lower)
        if not np.isfinite(crossed):
            break
        length = _TO_BOUNDARY / max(reach, _TO_BOUNDARY)
        forces += length * change
        residual *= 1 - length
        iteration += 1
    x = from_blocks(variables[:, : dims * LANES])
    multipliers = wave_cones.multipliers if wave_cones else np.zeros(0)
    return Solution(x, objective, gap, iteration, met, multipliers)
