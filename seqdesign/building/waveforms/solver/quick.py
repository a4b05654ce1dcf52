"""A quick solver for the plainest projection: gradient and slew limits, pins and speeds.

    minimise ½ Σ weight · |x − target|²   subject to   |v| ≤ top speed,  |a| ≤ 1

It is a predictor-corrector method with one multiplier for each limit. Unlike `interior_point.py`
it always takes the whole Newton step, and only keeps each slack and multiplier positive by itself.
So one awkward point does not hold up the others, and a step is several times cheaper. Nothing
proves that this converges, so a result counts only with a duality gap that proves it optimal.
"""

from dataclasses import dataclass

import numpy as np

from seqdesign.building.waveforms.solver import quick_passes as passes
from seqdesign.building.waveforms.solver.interior_point import Solution
from seqdesign.building.waveforms.solver.layout import LANES
from seqdesign.building.waveforms.solver.quick_passes import BEFORE
from seqdesign.common.arrays import Array, FloatArray

_MOST_ITERATIONS = 40
_LEAST_SHARE = 0.1  # of a slack or multiplier that one step leaves
_LAST_BARRIER = 0.3  # of the gap that is asked for. Going lower would only cost precision.


@dataclass(frozen=True)
class Givens:
    """Points by index, and the steps from an index to the next. Step −1 leads to the first."""

    points: dict[int, FloatArray]
    steps: dict[int, FloatArray]


def minimise_quickly(
    target: FloatArray,
    weights: FloatArray,
    givens: Givens,
    top_speed: float,
    *,
    tolerance: float,
    margin: float,
) -> Solution | None:
    """The optimum to a relative gap of `tolerance`; None if it was not found.

    Lengths are in slew steps. It aims at 1 − `margin` of the limits, and may use half of that.
    """
    samples, dims = target.shape
    size, blocks = (0,) * dims, (BEFORE + samples) // LANES + 1
    centre = weights @ target / weights.sum()
    if (first := _first_curve(givens, centre, samples, blocks * LANES)) is None:
        return None
    curve, rules = first
    steps = np.empty((blocks, passes.field_count(dims) * LANES))
    speed_gain = 1 / (top_speed - margin * max(top_speed, 1))
    spread = passes.lay_out(steps, curve, target, weights, (speed_gain, 1 / (1 - margin)), size)
    multiplier = spread / samples + 1
    steps[:, passes.MULTIPLIER * LANES : passes.SLACK * LANES] = multiplier

    count = 2 * blocks * LANES
    products, allowed = count * multiplier * passes.SLACK_AT_REST, 0.0
    for iteration in range(1, _MOST_ITERATIONS + 1):
        passes.factor(steps, rules, size)
        shrink = max(passes.predict(steps, size) / products, _LEAST_SHARE)
        barrier = max(shrink * products, _LAST_BARRIER * allowed) / count
        passes.correct(steps, barrier, size)
        lanes = passes.advance(steps, barrier, _LEAST_SHARE, size)
        objective, products, excess = lanes[0].sum(), lanes[1].sum(), lanes[2].max()
        if not (np.isfinite(objective) and products > 0):
            return None
        allowed = tolerance * objective + 100 * tolerance**2 * samples
        if excess <= margin / 2 and products <= allowed:
            gap = passes.duality_gap(steps, rules, size)
            if gap <= allowed:
                x = passes.positions(steps, samples, size)
                return Solution(x, float(objective), max(gap, 0.0), iteration, met=True)
    return None


def _first_curve(
    givens: Givens, centre: FloatArray, samples: int, length: int
) -> tuple[FloatArray, Array] | None:
    """A curve that has the given points and steps, and each step's rule. None if they conflict."""
    points = dict(givens.points)
    for index in sorted(givens.steps, reverse=True):
        # A step cannot obey two rules, so a pin after a given step is moved to its start.
        if index + 1 in points:
            if index in points:
                return None
            points[index] = points.pop(index + 1) - givens.steps[index]
    indices, places = zip(*sorted(points.items()) or [(0, centre)], strict=True)
    every = np.arange(-BEFORE, length + 1 - BEFORE, dtype=float)
    curve = np.stack([np.interp(every, indices, axis) for axis in np.transpose(places)])
    rules = np.full(length, passes.FREE, np.int8)
    rules[BEFORE + samples :] = passes.SPEED_GIVEN  # Nothing else holds the padding.
    for index in points:
        rules[BEFORE + index - 1] = passes.NEXT_POINT_GIVEN
    for index, step in sorted(givens.steps.items()):
        rules[BEFORE + index] = passes.SPEED_GIVEN
        curve[:, BEFORE + index + 1] = curve[:, BEFORE + index] + step
    return curve, rules.reshape(-1, LANES)
