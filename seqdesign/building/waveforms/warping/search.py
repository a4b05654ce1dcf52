"""The shortest and the quietest run along a path.

Neither problem is convex. So a few starts are each followed for a while on a rough model, and the
best is finished on a fine one, until its samples pass the exact measures.
"""

import math
from collections.abc import Sequence

import numpy as np

from seqdesign.building.waveforms.band_spectrum import Spacing
from seqdesign.building.waveforms.warping.descent import AIM, Descent, Detail
from seqdesign.building.waveforms.warping.warp import TimedPath, Warp
from seqdesign.common.arrays import FloatArray
from seqdesign.common.cores import serial_blas
from seqdesign.scanners.resonance import FREQUENCY_STEP, WINDOW
from seqdesign.scanners.sound import AcousticResponse

_KNOT = 0.13e-3  # s between knots. Half of that gains under 0.5 % of the duration.
_FEWEST_KNOTS = 12
_SPLIT = 1.5 * _KNOT  # Where a run is slowed until its knots are this far apart, it gets more.
_ROUGH = Detail(4, Spacing(WINDOW / 16, 2 * FREQUENCY_STEP))
_FINE = Detail(8, Spacing(WINDOW / 32, FREQUENCY_STEP))
# The stiffness of the penalties, round by round. A soft start lets the run cut through the limits
# on its way to a distant optimum, and a stiff one keeps a legal run legal.
_SOFT = (1, 3, 10, 30, 100, 300)
_FIRM = (10, 10, 30, 30, 100, 300)
_STIFF = (100, 100, 100, 100, 300, 300)
_RIGID = (30_000,) * 4
_QUIET_FINISH = (100, 200, 400, 800, 1600, 3200, *(6400,) * 8)
_STEPS = 60  # of the descent in each round
_ATTEMPTS = 14  # at passing the exact measures
_CONCESSION = 1e-4  # of the duration: attempt n may take n² times this much longer
_PATIENT_ATTEMPTS = 3  # that keep to the steps asked for, if the run is near them
_GOOD_ENOUGH = 1.003  # times the steps that are asked for. No further start is then tried.
_ALIKE = 0.002  # of the duration. If two starts end so near each other, a third gains nothing.
_EXCESS_PRICE = 10  # Bringing a run back by 1 % of a limit adds about 10 % to its sound.
_DIP_WIDTH = 0.1  # of the path, for a start that spends its spare time in one place

Schedule = tuple[int, ...]


def knots_of(path: TimedPath) -> FloatArray:
    seconds = path.duration * path.demand.limits.raster
    return np.linspace(0, path.duration, max(math.ceil(seconds / _KNOT) + 1, _FEWEST_KNOTS))


def shortest_run(
    path: TimedPath, legal: Warp, fastest: Warp, least: int, most: int
) -> FloatArray | None:
    """The τ of each sample of a legal run of `least` steps, or of as few more as are found.

    None if that is over `most`. `legal` is within the limits, or nearly, and `fastest` is so but
    for the bands.
    """
    split, steps = _SPLIT / path.demand.limits.raster, (least, max(most, legal.duration))
    between = max(math.sqrt(legal.duration * fastest.duration), least)
    bold = [
        (fastest.slowed_to(between), _SOFT),
        (legal, _STIFF),
        (fastest.slowed_to(legal.duration), _FIRM),
    ]
    with serial_blas:
        # The bold starts may all end at a fast run that no small change can make legal.
        for starts in (bold, [(legal, _RIGID)]):
            stiffness = starts[0][1][-1]
            for warp in _explored(path, starts, steps):
                if warp.duration <= _GOOD_ENOUGH * most:
                    descent = Descent(path, warp.split(split), _FINE, steps)
                    if (places := _finished(descent, stiffness, least, most)) is not None:
                        return places
    return None


def _explored(
    path: TimedPath, starts: Sequence[tuple[Warp, Schedule]], steps: tuple[int, float]
) -> list[Warp]:
    """Where the starts lead on the rough model, the most promising first."""
    split, least = _SPLIT / path.demand.limits.raster, steps[0]
    by_promise: dict[int, Warp] = {}
    for start, schedule in starts:
        descent = Descent(path, start.split(split), _ROUGH, steps)
        for stiffness in schedule:
            descent.descend(stiffness, _STEPS)
        # What is still over a limit will cost about that share of the duration.
        expected = max(descent.warp.duration, least) * max(descent.worst_share / AIM, 1)
        best_so_far = min(by_promise, default=0)
        by_promise.setdefault(round(expected), descent.warp)
        if expected <= _GOOD_ENOUGH * least or abs(expected - best_so_far) < _ALIKE * expected:
            break
    return [by_promise[expected] for expected in sorted(by_promise)]


def _finished(descent: Descent, stiffness: float, least: int, most: int) -> FloatArray | None:
    for share in (1 / 3, 1):
        descent.descend(share * stiffness, _STEPS)
        # This only corrects the model's aims.
        descent.checked(descent.arrivals_within(round(descent.warp.duration)))
    steps = least
    for attempt in range(_ATTEMPTS):
        needed = descent.warp.duration * (1 + _CONCESSION * attempt**2)
        if attempt >= _PATIENT_ATTEMPTS or needed > _GOOD_ENOUGH * least:
            steps = min(max(math.ceil(needed), steps), most)
        descent.arrivals = descent.arrivals_within(steps)
        descent.descend(stiffness, _STEPS // 2)
        if (places := descent.checked(descent.arrivals)) is not None:
            return places
    return None


def quietest_run(
    path: TimedPath, arrivals: FloatArray, response: AcousticResponse, starts: int
) -> FloatArray | None:
    """The τ of each sample of the quietest run that has its anchors and its end at `arrivals`.

    More `starts` take longer, and may find a better optimum. None if no legal run is found.
    """
    split, total = _SPLIT / path.demand.limits.raster, int(arrivals[-1])
    knots, explored = knots_of(path), []
    with serial_blas:
        for start in range(starts):
            warp = _spending_time(knots, total, start / starts)
            descent = Descent(path, warp, _ROUGH, (total, total), response)
            descent.arrivals = arrivals
            for stiffness in _SOFT:
                descent.descend(stiffness, _STEPS)
            excess = max(descent.worst_share - AIM, 0)
            explored.append((descent.loudness + _EXCESS_PRICE * excess, descent.warp))
        for _, warp in sorted(explored, key=lambda pair: pair[0]):
            descent = Descent(path, warp.split(split), _FINE, (total, total), response)
            descent.arrivals = arrivals
            for stiffness in _QUIET_FINISH:
                descent.descend(stiffness, _STEPS)
                if (places := descent.checked(arrivals)) is not None:
                    return places
    return None


def _spending_time(knots: FloatArray, steps: int, where: float) -> Warp:
    """A warp of `steps` that slows down at the fraction `where` of the way, or evenly for 0."""
    even = Warp(knots, np.zeros(len(knots))).slowed_to(steps)
    if not where:
        return even
    dip = np.exp(-(((knots / knots[-1] - where) / _DIP_WIDTH) ** 2))
    return Warp(knots, np.log1p(dip * max(steps / knots[-1] - 1, 0) / dip.mean())).slowed_to(steps)
