"""The blocks that a sequence is built from. Time is counted in whole gradient raster steps."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.waveforms.trapezoid import Trapezoid

Role = Literal["preparation", "readout", "spoiler", "pause"]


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

    def corners(self, raster: float) -> tuple[FloatArray, FloatArray] | None:
        """The times in steps, and the (times, 3) gradients in Hz/m that straight lines join."""
        if self.lobe is not None:
            timing = self.lobe.timing
            amplitudes = self.lobe.areas / (timing.area * raster)
            return timing.corners(), np.outer([0, 1, 1, 0], amplitudes)
        if self.waveform is not None:
            return np.arange(0.5, self.steps, dtype=np.float64), self.waveform
        return None


def pause(steps: int) -> list[Block]:
    return [Block("pause", steps)] if steps else []
