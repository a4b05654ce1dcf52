"""Time counted in whole gradient raster steps, so that no sum of durations is rounded."""

import math
from dataclasses import dataclass
from typing import Self

from seqdesign.building.waveforms.trapezoid import Trapezoid
from seqdesign.common.errors import InputError
from seqdesign.scanners.profile import Profile


@dataclass(frozen=True)
class Clock:
    """`raster` is the step in s. Every `tick` steps, the RF and block rasters coincide with it.

    A triangle needs ramps of `least_triangle` steps; a steeper one is given a flat top.
    """

    raster: float
    tick: int
    least_triangle: int = 0

    @classmethod
    def of(cls, profile: Profile) -> Self:
        rasters = (profile.grad_raster_us, profile.rf_raster_us, profile.block_raster_us)
        if profile.grad_raster_us % 1:
            raise InputError(
                f"{profile.name}: grad_raster_us: Pulseq stores gradient times in whole µs, so "
                f"{profile.grad_raster_us:g} cannot be written. Use a whole multiple of it."
            )
        nanoseconds = [round(1e3 * raster) for raster in rasters]
        tick = math.lcm(*nanoseconds) // nanoseconds[0]
        least = math.ceil(profile.interpreter.least_triangle_us / profile.grad_raster_us)
        return cls(profile.grad_raster_us / 1e6, tick, least)

    def whole(self, steps: float) -> int:
        """The first tick at or after `steps`."""
        return math.ceil(steps / self.tick - 1e-9) * self.tick

    def covering(self, seconds: float) -> int:
        return self.whole(seconds / self.raster)

    def nearest(self, seconds: float) -> int:
        return round(seconds / self.raster / self.tick) * self.tick

    def aligned(self, timing: Trapezoid) -> Trapezoid:
        flat = max(timing.flat, timing.ramp < self.least_triangle)
        return Trapezoid(self.whole(timing.ramp), self.whole(flat))
