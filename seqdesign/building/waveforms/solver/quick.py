"""A quick solver for the plainest projection: gradient and slew limits, pins and speeds.

    minimise ½ Σ weight · |x − target|²   subject to   |v| ≤ top speed,  |a| ≤ 1

It is a predictor-corrector method with one multiplier for each limit. Unlike `interior_point.py`
it always takes the whole Newton step, and only keeps each slack and multiplier positive by itself.
So one awkward point does not hold up the others, and a step is several times cheaper. Nothing
proves that this converges, so a result counts only with a duality gap that proves it optimal.

A long curve is first solved in overlapping pieces, which fit in the cache and share the cores.
A point hardly feels those far from it, so the whole curve then needs only a step or two.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from seqdesign.building.waveforms.solver import quick_passes as passes
from seqdesign.building.waveforms.solver.interior_point import Solution
from seqdesign.building.waveforms.solver.layout import LANES
from seqdesign.building.waveforms.solver.quick_passes import BEFORE
from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.cores import in_threads, own_cores

_MOST_ITERATIONS = 40
_MOST_ITERATIONS_AFTER_PIECES = 8
_LEAST_SHARE = 0.1  # of a slack or multiplier that one step leaves. With less, some curves diverge.
_LAST_BARRIER = 0.3  # of the gap that is asked for. Going lower would only cost precision.
_PIECE = 256 * LANES
_OVERLAP = 16 * LANES  # on each side: about ten times the steps that a corner takes at top speed
_FEWEST_PIECES = 3


class Givens(NamedTuple):
    """Points by index, and the steps from an index to the next. Step −1 leads to the first."""

    points: dict[int, FloatArray]
    steps: dict[int, FloatArray]


class _Iterate(NamedTuple):
    """The arrays of `quick_passes.py`, and how far the solution has come."""

    steps: FloatArray
    rules: Array
    objective: float = np.inf
    products: float = np.inf
    gap: float = np.inf
    iterations: int = 0


@dataclass(frozen=True)
class PlainProblem:
    """Lengths are in slew steps, and times in raster steps.

    Attributes:
        tolerance: The relative duality gap to reach.
        margin: The solver aims at 1 − `margin` of the limits, and may use half of that room.
    """

    target: FloatArray
    weights: FloatArray
    givens: Givens
    top_speed: float
    tolerance: float
    margin: float

    def solve(self) -> Solution | None:
        """The optimum, or None if this method does not find it."""
        found = None
        if len(self.target) >= _FEWEST_PIECES * _PIECE:
            found = self._iterated(self._from_pieces(), _MOST_ITERATIONS_AFTER_PIECES)
        found = found or self._iterated(self._start(), _MOST_ITERATIONS)
        if found is None:
            return None
        x = passes.positions(found.steps, len(self.target), self._size)
        return Solution(x, found.objective, found.gap, found.iterations, met=True)

    @property
    def _size(self) -> tuple[int, ...]:
        return (0,) * self.target.shape[1]

    def _empty_iterate(self) -> _Iterate:
        blocks = (BEFORE + len(self.target)) // LANES + 1
        steps = np.empty((blocks, passes.field_count(len(self._size)) * LANES))
        return _Iterate(steps, np.full((blocks, LANES), passes.FREE, np.int8))

    def _iterated(self, start: _Iterate | None, most: int) -> _Iterate | None:
        if start is None:
            return None
        steps, rules, products, earlier = start.steps, start.rules, start.products, start.iterations
        count, size = 2 * rules.size, self._size
        floor, allowed = 100 * self.tolerance**2 * len(self.target), 0.0
        for iteration in range(1, most + 1):
            passes.factor(steps, rules, size)
            if earlier and iteration == 1:
                barrier = 0.0  # Each piece is on its own central path, and is held there.
            else:
                left = max(passes.predict(steps, size), _LEAST_SHARE * products)
                barrier = max(left, _LAST_BARRIER * allowed) / count
            passes.correct(steps, barrier, size)
            objective, products, excess = passes.advance(steps, barrier, _LEAST_SHARE, size)
            if not (np.isfinite(objective) and np.isfinite(products)):
                return None
            allowed = self.tolerance * objective + floor
            if excess <= self.margin / 2 and products <= allowed:
                gap = max(passes.duality_gap(steps, rules, size), 0.0)
                if gap <= allowed:
                    return _Iterate(steps, rules, objective, products, gap, earlier + iteration)
        return None

    def _start(self) -> _Iterate | None:
        """Straight lines with the given points and steps. None if two of those decide one step."""
        points, given_steps = dict(self.givens.points), self.givens.steps
        for index in sorted(given_steps, reverse=True):
            # A step cannot obey two rules, so a pin after a given step is moved to its start.
            if index + 1 in points:
                if index in points:
                    return None
                points[index] = points.pop(index + 1) - given_steps[index]
        start, samples = self._empty_iterate(), len(self.target)
        rules = start.rules.reshape(-1)
        indices, places = zip(*sorted(points.items()) or [(0, self.target[0])], strict=True)
        every = np.arange(-BEFORE, len(rules) + 1 - BEFORE, dtype=float)
        curve = np.stack([np.interp(every, indices, axis) for axis in np.transpose(places)])
        rules[BEFORE + samples :] = passes.SPEED_GIVEN  # Nothing else holds the padding.
        for index in points:
            rules[BEFORE + index - 1] = passes.NEXT_POINT_GIVEN
        for index, step in sorted(given_steps.items()):
            rules[BEFORE + index] = passes.SPEED_GIVEN
            curve[:, BEFORE + index + 1] = curve[:, BEFORE + index] + step

        top_speed = self.top_speed - self.margin * max(self.top_speed, 1)
        gains, multiplier = (1 / top_speed, 1 / (1 - self.margin)), self._first_multiplier()
        passes.lay_out(start.steps, curve, self.target, self.weights, gains, multiplier, self._size)
        return start._replace(products=2 * len(rules) * multiplier * passes.SLACK_AT_REST)

    def _first_multiplier(self) -> float:
        """About the largest that will be needed, which is the square of how far points must move.

        A corner at speed v moves them by about v², a pin by its distance from the target, and the
        gradient limit by as much as the curve's size.
        """
        square, speed_squared = passes.mean_squares(self.target, self._size)
        misses = [float(np.sum((at - self.target[i]) ** 2)) for i, at in self.givens.points.items()]
        if speed_squared < self.top_speed**2:
            square = min(square, speed_squared**2)
        return float(self.weights.max() * (max(square, 0) + max(misses, default=0)) + 1)

    def _from_pieces(self) -> _Iterate | None:
        whole, samples = self._empty_iterate(), len(self.target)
        firsts = range(0, samples - _OVERLAP, _PIECE)

        def solve_from(first: int) -> int | None:
            """The iterations that the piece took."""
            is_last = first == firsts[-1]
            start = max(first - _OVERLAP, 0)
            piece = self._part(start, samples if is_last else first + _PIECE + _OVERLAP)
            found = piece._iterated(piece._start(), _MOST_ITERATIONS)
            if found is None:
                return None
            blocks = len(whole.steps) - first // LANES if is_last else _PIECE // LANES
            own, there = (slice(at // LANES, at // LANES + blocks) for at in (first - start, first))
            passes.hold(found.steps)
            whole.steps[there], whole.rules[there] = found.steps[own], found.rules[own]
            return found.iterations

        iterations = [count for count in in_threads(solve_from, firsts, own_cores()) if count]
        if len(iterations) < len(firsts):
            return None
        for first in firsts[1:]:
            passes.join(whole.steps, first // LANES, self._size)
        return whole._replace(iterations=max(iterations))

    def _part(self, start: int, stop: int) -> "PlainProblem":
        points = {i - start: at for i, at in self.givens.points.items() if start <= i < stop}
        steps = {i - start: by for i, by in self.givens.steps.items() if start - 1 <= i < stop}
        return replace(
            self,
            target=self.target[start:stop],
            weights=self.weights[start:stop],
            givens=Givens(points, steps),
        )
