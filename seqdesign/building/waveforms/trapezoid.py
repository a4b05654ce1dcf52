"""Straight moves in k-space from rest to rest, in whole raster steps."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.common.bisection import first_true
from seqdesign.scanners.limits import Limits

_SLEW_NOTCH = 0.95  # by which the slew rate is lowered, again and again, until nerves allow it


@dataclass(frozen=True)
class Trapezoid:
    """The timing of a trapezoid, in raster steps. All axes share it, so k moves in a line."""

    ramp: int
    flat: int

    @property
    def steps(self) -> int:
        return 2 * self.ramp + self.flat

    @property
    def area(self) -> int:
        """At unit amplitude, in raster steps."""
        return self.ramp + self.flat

    def corners(self) -> FloatArray:
        return np.cumsum([0.0, self.ramp, self.flat, self.ramp])

    def samples(self) -> FloatArray:
        """The unit trapezoid at the centres of its steps."""
        rise = (np.arange(self.ramp) + 0.5) / self.ramp
        return np.concatenate([rise, np.ones(self.flat), rise[::-1]])


def ramp_steps(amplitude: float, limits: Limits) -> int:
    """The shortest ramp between zero and a gradient of length `amplitude` T/m."""
    shortest = max(1, math.ceil(amplitude / (limits.smax * limits.raster)))
    return first_true(
        lambda steps: _is_under_pns_limit(np.full(steps, amplitude / steps), limits), shortest
    )


def shortest_trapezoid(areas: FloatArray, limits: Limits) -> Trapezoid:
    """The shortest timing that plays each of `areas`, (..., dims) in 1/m, within the limits."""
    reach = float(limits.length(areas).max()) / (limits.gamma * limits.raster)
    # Nerves feel the vector's length, whichever norm the amplifiers have.
    felt = float(np.linalg.norm(areas, axis=-1).max()) / (limits.gamma * limits.raster)
    return _shortest_for(reach, felt, limits)


@lru_cache(maxsize=1024)  # A scan is built many times while it is fitted.
def _shortest_for(reach: float, felt: float, limits: Limits) -> Trapezoid:
    """For areas, in T/m times steps, that the amplifiers must `reach` and that are `felt`."""

    def at_slew(share: float) -> Trapezoid:
        change = share * limits.smax * limits.raster
        span = max(1, math.ceil(reach / limits.gmax), math.ceil(math.sqrt(reach / change)))
        ramp = max(1, math.ceil(reach / span / change))
        return Trapezoid(ramp, max(0, span - ramp))

    def is_allowed(timing: Trapezoid) -> bool:
        changes = np.diff(timing.samples(), prepend=0, append=0) * felt / timing.area
        return _is_under_pns_limit(changes, limits)

    notches = first_true(lambda notches: is_allowed(at_slew(_SLEW_NOTCH**notches)), 0)
    return at_slew(_SLEW_NOTCH**notches)


def _is_under_pns_limit(changes: FloatArray, limits: Limits) -> bool:
    """Whether these changes of gradient, in T/m per step, are under the PNS limit on every axis."""
    if limits.pns is None:
        return True
    slews = (np.outer(changes / limits.raster, axis) for axis in np.eye(3))
    return all(limits.pns.response(slew, limits.raster).max() <= limits.pns_limit for slew in slews)
