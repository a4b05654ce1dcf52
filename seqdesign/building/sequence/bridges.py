"""The quickest way from one gradient to another that plays a given area on the way.

A bridge ramps from `start` to a plateau p, holds it, and ramps on to `end`, on all axes at once:

    area = (start + p)·rise/2 + p·flat + (p + end)·fall/2

That fixes p for each timing, so the shortest bridge is a search over timings. Along one line it is
the time-optimal waveform. It replaces a ramp to rest, a trapezoid and a run-up, which would follow
one another.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from seqdesign.building.readouts.clock import Clock
from seqdesign.common.arrays import Array, FloatArray
from seqdesign.scanners.limits import Limits

_RAMP_CHOICES = 32
_SLEW_STRIDE = 0.95
_GENTLEST = 0.25  # of the slew limit; below it, stopping in between is the quicker way
_LONGEST = 0.05  # s


class BridgeTiming(NamedTuple):
    """In raster steps."""

    rise: int
    flat: int
    fall: int

    @property
    def steps(self) -> int:
        return self.rise + self.flat + self.fall

    @property
    def times(self) -> FloatArray:
        return np.cumsum([0.0, *self])


@dataclass(frozen=True)
class Moves:
    """What the bridges of a scan must do. Each array is (moves, 3).

    Attributes:
        start, end, area: In Hz/m, Hz/m and 1/m.
        before, after: By how much the gradient changes in the step on either side, in Hz/m.
        is_sampled: Which axes are stored as samples. Readers round their corners only.
        steepest: The most that the scanner can change a gradient in a step, which is one number.
    """

    start: FloatArray
    end: FloatArray
    area: FloatArray
    before: FloatArray
    after: FloatArray
    is_sampled: Array
    steepest: float

    def __getitem__(self, rows: Array | int | list[int]) -> "Moves":
        names = ("start", "end", "area", "before", "after", "is_sampled")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def plateau(
        self, rise: Array | int, flat: Array | int, fall: Array | int, raster: float
    ) -> FloatArray:
        rest = self.area / raster - self.start * rise / 2 - self.end * fall / 2
        return rest / (flat + (rise + fall) / 2)

    def corners(self, timing: BridgeTiming, raster: float) -> FloatArray:
        """(4, 3) in Hz/m, of a single move."""
        plateau = self.plateau(*timing, raster)
        return np.array([self.start, plateau, plateau, self.end])

    def demand(self, timings: Array, limits: Limits, share: float) -> FloatArray:
        """(timings, moves): the largest fraction of any limit. Ramps may use `share` of slew's."""
        rise, flat, fall = timings.T[:, :, None, None]
        plateau = self.plateau(rise, flat, fall, limits.raster)
        up, down = (plateau - self.start) / rise, (self.end - plateau) / fall
        shares = [limits.length(plateau) / (limits.gamma * limits.gmax)]
        for own, beside in ((up, self.before), (down, self.after)):
            shares.append(limits.length(own) / (share * limits.gamma * limits.smax * limits.raster))
            for side in (own, beside):
                corner = np.where(self.is_sampled, (own + beside) / 2, side)
                shares.append(limits.length(corner) / self.steepest)
        return np.max(shares, axis=0)


def shortest_bridge(
    moves: Moves,
    limits: Limits,
    clock: Clock,
    is_calm: Callable[[int, BridgeTiming], bool],
    least: int = 0,
) -> BridgeTiming | None:
    """One timing of at least `least` steps for all `moves`, or None if nerves allow no quick one.

    `is_calm` says whether one move stays under the PNS limit among its neighbours.
    """
    hardest, share = [int(np.linalg.norm(moves.area, axis=1).argmax())], 1.0
    while share >= _GENTLEST:
        timing = _quickest(moves[hardest], limits, clock, share, least)
        if timing is None:
            return None
        demand = moves.demand(np.array([timing]), limits, share)[0]
        if demand.max() > 1:
            hardest.append(int(demand.argmax()))
        elif all(is_calm(move, timing) for move in {*hardest, int(demand.argmax())}):
            return timing
        else:
            share *= _SLEW_STRIDE
        least = timing.steps  # Neither another move nor less slew makes it shorter.
    return None


def _quickest(
    moves: Moves, limits: Limits, clock: Clock, share: float, least: int
) -> BridgeTiming | None:
    # The plateau lasts a step at least: GE samples between the corners, and must find it.
    longest_ramp = 2 * limits.gmax / (share * limits.smax * limits.raster) + 1

    def gentlest(ticks: int) -> BridgeTiming | None:
        steps = ticks * clock.tick
        ramps = np.unique(np.linspace(1, min(steps, longest_ramp), _RAMP_CHOICES).round())
        rise, fall = (each.ravel() for each in np.meshgrid(ramps, ramps))
        # Ramps that fill the whole time are often the best, and may lie off the grid.
        rise, fall = np.r_[rise, ramps], np.r_[fall, steps - 1 - ramps]
        timings = np.column_stack([rise, steps - rise - fall, fall]).astype(np.int64)
        timings = timings[(timings[:, 1] >= 1) & (fall >= 1)]
        if not len(timings):
            return None
        demand = moves.demand(timings, limits, share).max(axis=1)
        return BridgeTiming(*timings[demand.argmin()].tolist()) if demand.min() <= 1 else None

    high = max(clock.whole(least) // clock.tick, 1)
    low = high - 1
    while (best := gentlest(high)) is None:
        low, high = high, high + 2 * (high - low)
        if low * clock.tick * clock.raster > _LONGEST:
            return None
    while high - low > 1:
        middle = (low + high) // 2
        if (timing := gentlest(middle)) is None:
            low = middle
        else:
            best, high = timing, middle
    return best
