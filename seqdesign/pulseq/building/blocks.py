"""The blocks that a sequence is built from. Time is counted in whole gradient raster steps."""

import math
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InputError
from seqdesign.hardware.profile import Profile
from seqdesign.waveforms.trapezoid import Trapezoid

Role = Literal["preparation", "readout", "spoiler", "pause"]


@dataclass(frozen=True)
class Clock:
    """`raster` is the step in s. Every `tick` steps, the RF and block rasters coincide with it."""

    raster: float
    tick: int

    @classmethod
    def of(cls, profile: Profile) -> Self:
        rasters = (profile.grad_raster_us, profile.rf_raster_us, profile.block_raster_us)
        if profile.grad_raster_us % 1:
            raise InputError(
                f"{profile.name}: grad_raster_us: Pulseq stores gradient times in whole µs, so "
                f"{profile.grad_raster_us:g} cannot be written. Use a whole multiple of it."
            )
        nanoseconds = [round(1e3 * raster) for raster in rasters]
        return cls(profile.grad_raster_us / 1e6, math.lcm(*nanoseconds) // nanoseconds[0])

    def whole(self, steps: float) -> int:
        """The first tick at or after `steps`."""
        return math.ceil(steps / self.tick - 1e-9) * self.tick

    def covering(self, seconds: float) -> int:
        return self.whole(seconds / self.raster)

    def nearest(self, seconds: float) -> int:
        return round(seconds / self.raster / self.tick) * self.tick

    def aligned(self, timing: Trapezoid) -> Trapezoid:
        return Trapezoid(self.whole(timing.ramp), self.whole(timing.flat))


@dataclass(frozen=True)
class Pulse:
    """A symmetric RF pulse: `signal` in Hz on the RF raster, `delay` in steps, Hz and rad."""

    signal: FloatArray
    delay: int
    use: Literal["excitation", "refocusing", "saturation"]
    frequency: float = 0.0
    phase: float = 0.0


@dataclass(frozen=True)
class Adc:
    """`dwell` is in s, `delay` in steps and `phase` in rad."""

    samples: int
    dwell: float
    delay: int
    phase: float = 0.0


@dataclass(frozen=True)
class Lobe:
    """A trapezoid with `areas` in 1/m. It has an event on `axes`, even one of no area."""

    timing: Trapezoid
    areas: FloatArray
    axes: tuple[int, ...] = (2,)


@dataclass(frozen=True)
class Block:
    """A `waveform` is (steps, 3) in Hz/m, at the centres of the steps."""

    role: Role
    steps: int
    lobe: Lobe | None = None
    waveform: FloatArray | None = None
    pulse: Pulse | None = None
    adc: Adc | None = None
    labels: dict[str, int] = field(default_factory=dict)

    def gradient(self, raster: float) -> FloatArray:
        """(steps, 3) in Hz/m."""
        if self.lobe is not None:
            timing = self.lobe.timing
            return np.outer(timing.samples(), self.lobe.areas / (timing.area * raster))
        return np.zeros((self.steps, 3)) if self.waveform is None else self.waveform


def pause(steps: int) -> list[Block]:
    return [Block("pause", steps)] if steps else []
