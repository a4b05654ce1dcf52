"""What spirals and cones share: a density of turns with a cap, and the path that winds by it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seqdesign.building.waveforms.retiming import (
    roughly_together,
    run_together,
    steps_without_bands,
)
from seqdesign.building.waveforms.run import Run
from seqdesign.common.arrays import FloatArray

_FIT = 0.002  # the fraction of the readout that may go unused
_SEARCH_ROUNDS = 14
_SEARCHED_FILLS = 4
_WORTH_A_SEARCH = 0.01  # more fill


@dataclass(frozen=True)
class CappedDensity:
    """A radial density, min(cap, c · profile), in multiples of Nyquist's density.

    The scale c is set through the `fill`: the path's length as a fraction of the length that it has
    with the density at `cap` everywhere.

    Attributes:
        radii: Where `profile` is given, in fractions of kmax.
        dims: 2 for spirals, 3 for cones.
    """

    radii: FloatArray
    profile: FloatArray
    cap: float
    dims: int

    def at(self, fill: float) -> FloatArray:
        scales, fills = self._fills
        return np.minimum(self.profile * np.interp(max(fill, 1e-6), fills, scales), 1.0) * self.cap

    def fill_at(self, radius: float) -> float:
        """The fill at which the cap reaches out to `radius`."""
        return float(np.interp(1 / np.interp(radius, self.radii, self.profile), *self._fills))

    @cached_property
    def _fills(self) -> tuple[FloatArray, FloatArray]:
        scales = np.r_[0, np.geomspace(1 / self.profile.max(), 1 / self.profile.min(), 200)]
        lengths = np.minimum(scales[:, None] * self.profile, 1.0) @ self.radii ** (self.dims - 1)
        return scales, lengths / lengths[-1]


def wound(radii: FloatArray, rate: FloatArray, point_angle: float) -> tuple[FloatArray, FloatArray]:
    """The radii and angles of a path that turns by `rate` rad per unit of radius.

    Its points are evenly spread in angle and radius together, whichever changes faster.
    """
    angles = np.r_[0, np.cumsum((rate[1:] + rate[:-1]) / 2 * np.diff(radii))]
    progress = angles / point_angle + radii * 50
    at = np.linspace(0, progress[-1], math.ceil(progress[-1]) + 1)
    return np.interp(at, progress, radii), np.interp(at, progress, angles)


def largest_within(
    runs_at: Callable[[float], list[Run]], high: float, steps: int
) -> tuple[float, FloatArray]:
    """The largest fill, up to `high`, whose runs fit in `steps`; and their shots.

    If not even a fill of 0 fits, the shots returned are too long.
    """
    fill, timings = _roughly_largest(runs_at, high, steps)
    if fill >= high or not (runs := runs_at(fill))[0].demand.limits.bands:
        return fill, timings
    # Where a band held the fill down, a search for the timing lets more fit. It is slow, so the
    # fill is found by a few secants, from the most that could fit without bands.
    last, last_steps = 0.0, steps_without_bands(runs_at(0.0))
    gained = steps_without_bands(runs) - last_steps
    trial = min(fill * (steps - last_steps) / gained, high) if gained > 0 else high
    # A faster end would need a longer rewinder, and so a longer TR. A run that slows down is half a
    # slew step faster over its last step than at its very end.
    limits = runs[0].demand.limits
    last_step = float(limits.length(timings[:, -1] - timings[:, -2]).max())
    last_step = max(last_step - limits.max_step_change / 2, last_step / 2)
    for _ in range(_SEARCHED_FILLS):
        if trial <= fill * (1 + _WORTH_A_SEARCH):
            break
        searched = run_together([run.ending_no_faster(last_step) for run in runs_at(trial)], steps)
        if (needed := searched.shape[1] - 1) <= steps:
            return trial, searched
        slope = (trial - last) / (needed - last_steps) if needed != last_steps else 0.0
        last, last_steps = trial, needed
        trial -= (slope if slope > 0 else trial / needed) * (needed - (1 - _FIT) * steps)
    if timings.shape[1] - 1 > steps:
        timings = run_together(runs, steps)
    return fill, timings


def _roughly_largest(
    runs_at: Callable[[float], list[Run]], high: float, steps: int
) -> tuple[float, FloatArray]:
    """The same by `roughly_together`, with false position on the duration."""

    def spare(fill: float) -> int:
        return steps + 1 - roughly_together(runs_at(fill)).shape[1]

    low, low_spare, high_spare = 0.0, spare(0.0), spare(high)
    if high_spare >= 0:
        low = high
    for attempt in range(_SEARCH_ROUNDS):
        if high_spare >= 0 or low_spare <= _FIT * steps or high - low < _FIT * high:
            break
        weight = low_spare / (low_spare - high_spare) if attempt % 3 < 2 else 0.5
        fill = low + (high - low) * weight * (1 - _FIT / 2)
        if (left := spare(fill)) >= 0:
            low, low_spare = fill, left
        else:
            high, high_spare = fill, left
    # Slowing a run to the readout can move it into a band, so a sparser one may have to do.
    for fill in [low * shrink for shrink in (1, 0.99, 0.97, 0.9, 0.8, 0.6, 0.3, 0)]:
        timings = roughly_together(runs_at(fill), steps)
        if timings.shape[1] - 1 <= steps:
            break
    return fill, timings
