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
    """min(cap, c·profile) at `radii`, in multiples of Nyquist's density, in `dims` dimensions.

    `fill` picks c: it is the length of a path as a fraction of its length at the cap.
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
    """False position on the duration of `timed`(fill, fewest steps), between 0 and `high`."""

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
