"""What spirals and cones share: a density of turns with a cap, and the path that winds by it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seqdesign.common.arrays import FloatArray

_FIT = 0.002  # the fraction of the readout that may go unused
_SEARCH_ROUNDS = 14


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
    timed: Callable[[float, int], FloatArray], high: float, steps: int
) -> tuple[float, FloatArray]:
    """The largest fill, up to `high`, whose shots fit in `steps`; and those shots.

    `timed(fill, least_steps)` gives the shots, (shots, samples, dims). The search is by false
    position on their duration. If not even a fill of 0 fits, the shots returned are too long.
    """

    def spare(fill: float) -> int:
        return steps + 1 - timed(fill, 1).shape[1]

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
        timings = timed(fill, steps)
        if timings.shape[1] - 1 <= steps:
            break
    return fill, timings
