"""The lobe with the most area in a given time, under the limits of gradient, slew and PNS.

Nerves forgive a short burst of slew. So a ramp that is steep next to zero and gentler next to the
top has more area than a straight one. Each ramp solves a linear programme over its slews s:

    minimise the area lost against a step  such that  Σ s = G,  0 ≤ s ≤ Smax,  PNS(s) ≤ limit

The limit holds on each axis by itself, and so in every direction and at every tilt.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from seqdesign.building.readouts.clock import Clock
from seqdesign.building.waveforms.trapezoid import ramp_steps
from seqdesign.common.arrays import FloatArray
from seqdesign.common.bisection import first_result
from seqdesign.scanners.limits import Limits

_PIECES = 24  # of a ramp, at most. More would gain under 0.1 % of b.
_HORIZON = 1.3  # A shaped ramp may last this much longer than a straight one.
_NOTCH = 0.93  # by which the top is lowered, again and again, until both ramps fit in a short lobe


class DiffusionLobe(NamedTuple):
    """Corners at `times` in steps, with `values` in Hz/m."""

    times: FloatArray
    values: FloatArray

    @property
    def steps(self) -> int:
        return round(self.times[-1])


@lru_cache(maxsize=256)  # A scan is built many times while it is fitted.
def strongest_lobe(steps: int, limits: Limits, clock: Clock) -> DiffusionLobe:
    """A lobe of `steps`, which must be three ticks or more."""

    def with_top(notches: int) -> DiffusionLobe | None:
        up, down = _ramps(limits.gmax * _NOTCH**notches, limits, clock)
        if up.steps + down.steps >= steps:
            return None
        times = np.r_[up.times, steps - down.times[::-1]]
        return DiffusionLobe(times, np.r_[up.values, down.values[::-1]])

    lobe = first_result(with_top, 0)
    assert lobe is not None
    # Each ramp was shaped alone, and nerves still feel the first a little during the second.
    changes = np.diff(np.interp(np.arange(steps + 1), *lobe)) / limits.gamma
    excess = float(_responses(changes, limits).max(initial=0)) / limits.pns_limit
    return lobe._replace(values=lobe.values / max(excess, 1))


@lru_cache(maxsize=256)
def _ramps(top: float, limits: Limits, clock: Clock) -> tuple[DiffusionLobe, DiffusionLobe]:
    """The ramps up to `top` T/m and down from it. Both count their times from the zero end."""
    straight = clock.whole(ramp_steps(top, limits))
    if straight == clock.whole(top / (limits.smax * limits.raster)):
        ramp = DiffusionLobe(np.array([0.0, straight]), np.array([0, top * limits.gamma]))
        return ramp, ramp
    piece = clock.whole(_HORIZON * straight / _PIECES)
    pieces = math.ceil(_HORIZON * straight / piece)
    # While the slew keeps its sign, both models of nerves are linear in it.
    boxes = np.repeat(np.eye(pieces), piece, axis=1) * top / piece
    felt = np.column_stack([_responses(box, limits).ravel() for box in boxes]) / limits.pns_limit
    most = limits.smax * piece * limits.raster / top

    def ramp_of(felt: FloatArray) -> DiffusionLobe:
        """The unknowns are the shares of `top` that the pieces climb, from the zero end."""
        bounds = {"A_ub": felt, "b_ub": np.ones(len(felt)), "bounds": (0, most)}
        result = linprog(np.arange(pieces), A_eq=np.ones((1, pieces)), b_eq=[1], **bounds)
        shares = np.trim_zeros(np.where(result.x > 1e-9, result.x, 0), "b")
        values = top * limits.gamma * np.append(0, np.cumsum(shares)) / shares.sum()
        return DiffusionLobe(piece * np.arange(len(values), dtype=np.float64), values)

    return ramp_of(felt), ramp_of(felt[:, ::-1])


def _responses(changes: FloatArray, limits: Limits) -> FloatArray:
    """(axes, steps): PNS for these changes in T/m per step, played on each axis in turn."""
    if limits.pns is None:
        return np.zeros((0, len(changes)))
    slews = (np.outer(changes / limits.raster, axis) for axis in np.eye(3))
    return np.array([limits.pns.response(slew, limits.raster) for slew in slews])
