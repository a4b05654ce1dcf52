"""Prewinders and rewinders: the quickest ways between k = 0 at rest and the ends of a curve.

A winder joins its curve at the curve's own speed, so the gradient need not stop in between. For a
given length it is a feasibility problem, which the projector solves:

    find s  with  s = 0 at rest at one end,  s and ds/dt equal to the curve's at the other,
    under the gradient and slew limits, and the PNS limit on winder and curve together.

A winder can always wait at k = 0, so the shortest length is found by bisection.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from seqdesign.building.readouts import margins
from seqdesign.building.waveforms.demand import Demand
from seqdesign.building.waveforms.projection import project
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError
from seqdesign.scanners.limits import Limits

_MEMORY = 12e-3  # s of the curve that the solver sees. Nerves have forgotten what lies further off.
_WEIGHT = 1e-8  # of the winder's points against the curve's, which must stay where they are
_LONGEST = 0.2  # s
_AT_CENTRE = 1e-6  # 1/m


def prewinders(
    k: FloatArray, limits: Limits, null_moments: int | None = None, echo: int = 0
) -> FloatArray:
    """The points before each shot of `k`, from k = 0: (shots, steps, dims) in 1/m.

    `k` is (shots, points, dims) and ends at rest. All shots get the length of the slowest. With
    `null_moments`, the moments from 1 up to that order are zero at point `echo` of `k`.
    """
    return _shortest([_End(shot, limits, True, null_moments or 0, echo) for shot in k])


def rewinders(k: FloatArray, limits: Limits) -> FloatArray:
    """The points after each shot of `k`, which starts at rest, up to k = 0."""
    return _shortest([_End(shot, limits, False) for shot in k])


@dataclass(frozen=True)
class _End:
    """The problem for one end of the curve `k`."""

    k: FloatArray
    limits: Limits
    is_before: bool
    orders: int = 0
    echo: int = 0

    @property
    def _outwards(self) -> FloatArray:
        """The curve, ordered so that its last point is the one that the winder joins."""
        return self.k[::-1] if self.is_before else self.k

    def estimate(self) -> float:
        """Roughly the steps that it takes to stop and then to return."""
        k, change = self._outwards, self.limits.max_step_change
        step = k[-1] - k[-2]
        stopping = float(np.linalg.norm(step)) / change
        return stopping + 2 * float(np.sqrt(np.linalg.norm(k[-1] + step * stopping / 2) / change))

    def solve(self, steps: int) -> FloatArray | None:
        """A winder of this length, or None if there is none."""
        if not steps:
            is_there = np.abs(self._outwards[-1]).max() < _AT_CENTRE and not self.orders
            return self._checked(self.k[:0]) if is_there else None
        # Without nerves the curve need not be looked at, which is many times quicker.
        free = self._projected(steps, replace(self.limits, pns=None), 2)
        if free is None or self._checked(free) is not None:
            return free
        calm = self._projected(steps, self.limits, round(_MEMORY / self.limits.raster))
        return None if calm is None else self._checked(calm)

    def _projected(self, steps: int, limits: Limits, context: int) -> FloatArray | None:
        seen = self._outwards[-context:]
        step, share = seen[-1] - seen[-2], np.arange(1, steps + 1)[:, None] / steps
        cubic = (1 - share) ** 2 * ((1 + 2 * share) * seen[-1] + share * steps * step)
        target, join = np.vstack([seen, cubic]), len(seen) - 1
        weights = np.r_[np.ones(len(seen)), np.full(steps, _WEIGHT if context > 2 else 1)]
        far_speed = 0 if len(seen) == len(self.k) > 2 else None
        try:
            if not self.is_before:
                found = project(
                    target,
                    limits,
                    end=0,
                    through={join: seen[-1]},
                    speeds={join - 1: step / limits.raster},
                    start_speed=far_speed,
                    weights=weights,
                )
                return found.k[join + 1 :]
            found = project(
                target[::-1],
                limits,
                start=0,
                through=None if self.orders else {steps: seen[-1]},
                speeds={steps: -step / limits.raster},
                end_speed=far_speed,
                null_moments=self.orders or None,
                echo=steps,
                other_moments=self._curve_moments(steps),
                weights=weights[::-1],
            )
        except InfeasibleError:
            return None
        return found.k[:steps]

    def _curve_moments(self, steps: int) -> FloatArray:
        """What the curve adds up to the echo. Order 0 makes the winder end where it starts."""
        times = (steps + 0.5 + np.arange(self.echo)) * self.limits.raster
        powers = times ** np.arange(1, self.orders + 1)[:, None]
        return np.vstack([-self.k[0], powers @ np.diff(self.k[: self.echo + 1], axis=0)])

    def _checked(self, winder: FloatArray) -> FloatArray | None:
        """`winder`, if it is within the exact limits when joined to the whole curve."""
        whole = np.vstack([winder, self.k] if self.is_before else [self.k, winder])
        return winder if Demand(self.limits).peak(whole) <= 1 / margins.WINDER else None


def _shortest(problems: list[_End]) -> FloatArray:
    """The winders of the least length that does for all of `problems`."""
    problems = [replace(each, limits=replace(each.limits, bands=())) for each in problems]
    steps, waiting = 0, list(range(len(problems)))
    found: dict[int, FloatArray] = {}
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        while waiting:
            slowest = max(waiting, key=lambda shot: problems[shot].estimate())
            found[slowest] = _bisected(problems[slowest], steps)
            steps = len(found[slowest])
            waiting.remove(slowest)
            tried = pool.map(_End.solve, [problems[i] for i in waiting], [steps] * len(waiting))
            found |= {i: each for i, each in zip(waiting, tried, strict=True) if each is not None}
            waiting = [shot for shot in waiting if shot not in found]
    winders = np.zeros((len(problems), steps, problems[0].k.shape[1]))
    for shot, problem in enumerate(problems):
        winder = found[shot]
        if problem.orders and len(winder) < steps:  # Waiting would move the origin of the moments.
            winder = _bisected(problem, steps)[-steps:]
        winders[
            shot, slice(steps - len(winder), None) if problem.is_before else slice(len(winder))
        ] = winder
    return winders


def _bisected(problem: _End, least: int) -> FloatArray:
    """The shortest winder of at least `least` steps."""
    low, high = least - 1, least
    while (best := problem.solve(high)) is None:
        low, high = (
            high,
            max(high + 1 + high // 8 + 2 * (high - least) // 3, round(problem.estimate())),
        )
        if high * problem.limits.raster > _LONGEST:
            raise InfeasibleError(
                "No winder of a usable length exists within the limits. Lower "
                "trajectory.null_moments or the matrix."
            )
    while high - low > 1:
        middle = (low + high) // 2
        if (winder := problem.solve(middle)) is None:
            low = middle
        else:
            best, high = winder, middle
    return best
