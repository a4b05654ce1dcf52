"""The quickest bridge: a winder of two ramps and a plateau.

A bridge ramps from `start` to a plateau p, holds it, and ramps on to `end`, on all axes at once:

    area = (start + p)·rise/2 + p·flat + (p + end)·fall/2

That fixes p for each timing, so the shortest bridge is a search over timings. Along one line, and
without nerves, it is the time-optimal waveform. It is linear in `start`, `end` and `area`, so shots
that are scaled or rotated copies of one another stay so, and share their stored shapes.
"""

from typing import NamedTuple

import numpy as np

from seqdesign.building.readouts.winders.moves import Ends, Moves, Winder, WinderLimits, on_edges
from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.bisection import first_result

_RAMP_CHOICES = 32
_SLEW_NOTCH = 0.99  # The slew rate is lowered by as few such factors as nerves need.
_MOST_NOTCHES = 138  # That is a quarter of the limit, below which it is quicker to stop in between.
_LONGEST = 0.05  # s


class BridgeTiming(NamedTuple):
    """In raster steps."""

    rise: int
    flat: int
    fall: int

    @property
    def times(self) -> FloatArray:
        return np.cumsum([0.0, *self])


def shortest_bridge(moves: Moves, limits: WinderLimits, least: int) -> Winder | None:
    """One timing of at least `least` steps for all moves, or None if nerves allow no quick one.

    PNS is judged on the hardest moves only.
    """
    ends = moves.extremes
    hardest = [int(np.linalg.norm(ends.area, axis=1).argmax())]
    steps_by_notch = {-1: least}

    def attempt(notch: int) -> BridgeTiming | None:
        slew_share = _SLEW_NOTCH**notch
        # Neither less slew nor another move makes a bridge shorter.
        fewest = max(steps for earlier, steps in steps_by_notch.items() if earlier < notch)
        while timing := _quickest(ends.pick(hardest), limits, slew_share, fewest):
            demand = _demand(ends, np.array([timing]), limits, slew_share)[0]
            worst, fewest = int(demand.argmax()), sum(timing)
            if demand[worst] <= 1:
                steps_by_notch[notch] = fewest
                moves_to_judge = {*hardest, worst}
                is_allowed = all(_nerves_allow(moves, n, timing, limits) for n in moves_to_judge)
                return timing if is_allowed else None
            hardest.append(worst)
        return None

    timing = first_result(attempt, 0, _MOST_NOTCHES)
    return None if timing is None else _bridge(moves, timing, limits.own.raster)


def _bridge(moves: Moves, timing: BridgeTiming, raster: float) -> Winder:
    ends = moves.extremes.pick(list(range(moves.shots)))._replace(area=moves.area)
    per_kz = np.array([0, 1, 1, 0]) / (raster * (timing.flat + (timing.rise + timing.fall) / 2))
    return Winder(timing.times, _corners(ends, timing, raster), per_kz)


def _plateau(
    ends: Ends, rise: Array | int, flat: Array | int, fall: Array | int, raster: float
) -> FloatArray:
    left = ends.area / raster - ends.start * rise / 2 - ends.end * fall / 2
    return left / (flat + (rise + fall) / 2)


def _corners(ends: Ends, timing: BridgeTiming, raster: float) -> FloatArray:
    """(moves, 4, 3) in Hz/m."""
    plateau = _plateau(ends, *timing, raster)
    return np.stack([ends.start, plateau, plateau, ends.end], axis=1)


def _demand(ends: Ends, timings: Array, limits: WinderLimits, slew_share: float) -> FloatArray:
    """(timings, moves): the largest fraction of any limit. Ramps may use `slew_share` of slew."""
    own = limits.own
    rise, flat, fall = timings.T[:, :, None, None]
    plateau = _plateau(ends, rise, flat, fall, own.raster)
    rising, falling = (plateau - ends.start) / rise, (ends.end - plateau) / fall
    shares = [own.length(plateau) / (own.gamma * own.gmax)]
    for ramp, beside in ((rising, ends.slope_before), (falling, ends.slope_after)):
        shares.append(own.length(ramp) / (slew_share * own.gamma * own.smax * own.raster))
        # Around a corner, a sampled axis has the mean of both slopes, and the others have either.
        for slope in (ramp, beside):
            at_corner = np.where(ends.is_sampled, (ramp + beside) / 2, slope)
            shares.append(own.length(at_corner) / limits.steepest)
    return np.max(shares, axis=0)


def _nerves_allow(moves: Moves, move: int, timing: BridgeTiming, limits: WinderLimits) -> bool:
    ends = moves.extremes.pick([move])
    edges = on_edges(timing.times, _corners(ends, timing, limits.own.raster)[0])
    level = moves.stimulation(int(ends.shot[0]), edges, limits.own)
    # Nerves may still be near the limit from a readout, but the bridge must not make that worse.
    is_within = level[: len(edges)].max() <= max(limits.own.pns_limit, level[0])
    return bool(is_within and level.max() <= limits.pns_ceiling)


def _quickest(
    ends: Ends, limits: WinderLimits, slew_share: float, least: int
) -> BridgeTiming | None:
    """The shortest timing within the gradient and slew limits."""
    own, clock = limits.own, limits.clock
    longest_ramp = 2 * own.gmax / (slew_share * own.smax * own.raster) + 1

    def gentlest(ticks: int) -> BridgeTiming | None:
        steps = ticks * clock.tick
        ramps = np.unique(np.linspace(1, min(steps, longest_ramp), _RAMP_CHOICES).round())
        rise, fall = (grid.ravel() for grid in np.meshgrid(ramps, ramps))
        # Ramps that fill the whole time are often the best, and may lie off the grid.
        rise, fall = np.r_[rise, ramps], np.r_[fall, steps - 1 - ramps]
        timings = np.column_stack([rise, steps - rise - fall, fall]).astype(np.int64)
        # The plateau lasts a step at least: GE samples between the corners, and must find it.
        timings = timings[(timings[:, 1] >= 1) & (fall >= 1)]
        if not len(timings):
            return None
        demand = _demand(ends, timings, limits, slew_share).max(axis=1)
        return BridgeTiming(*timings[demand.argmin()].tolist()) if demand.min() <= 1 else None

    fewest = max(clock.whole(least) // clock.tick, 1)
    return first_result(gentlest, fewest, clock.covering(_LONGEST) // clock.tick)
