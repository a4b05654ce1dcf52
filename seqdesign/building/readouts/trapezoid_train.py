"""An EPI as a console reconstructs it: a trapezoid and an ADC for each line.

The ADC lies in the middle of its trapezoid and spans the matrix. The blips play outside it, half at
the end of one line and half at the start of the next.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from seqdesign.building.readouts.clock import Clock
from seqdesign.building.readouts.sampling import Sampling
from seqdesign.building.trajectories.echo_train import EchoTrain, ReadLobe, triangular_blip
from seqdesign.building.waveforms.trapezoid import Trapezoid
from seqdesign.common.arrays import FloatArray
from seqdesign.scanners.profile import Profile

OVERSAMPLING = 2  # along x, which the console removes
NAVIGATORS = 3

_BLIP_STRETCHES = (1.0, 1.4, 2.0)  # of the quickest blip. A gentler one leaves more slew to x.
_RAMPS = 24  # that are tried for each


@dataclass(frozen=True)
class TrapezoidLobe(ReadLobe):
    """One line.

    Attributes:
        gradient: On the flat top of `timing`, in Hz/m.
        half_blip: In steps.
        adc_delay: From the trapezoid's start, in steps. It may be a fraction.
    """

    timing: Trapezoid
    gradient: float
    half_blip: int
    sampling: Sampling
    adc_delay: float


@dataclass(frozen=True, kw_only=True)
class TrapezoidTrain(EchoTrain):
    """Each ADC has so many `samples`."""

    profile: Profile
    samples: int

    def shapes(self) -> list[Callable[[int], list[ReadLobe]]]:
        return [self._trapezoids]

    def _trapezoids(self, spacing: int) -> list[ReadLobe]:
        clock = Clock.of(self.profile)
        if spacing % clock.tick:
            return []
        dead = clock.covering(self.profile.adc_dead_time_us / 1e6)
        halves = {max(math.ceil(n * self.quickest_blip / 2), dead, 1) for n in _BLIP_STRETCHES}
        ramps = np.unique(np.ceil(np.linspace(0, spacing // 2, _RAMPS + 1)[1:]).astype(int))
        lobes = (
            self._lobe(Trapezoid(ramp, spacing - 2 * ramp), half_blip)
            for half_blip in sorted(halves)
            for ramp in ramps.tolist()
        )
        return [lobe for lobe in lobes if lobe is not None]

    def _lobe(self, timing: Trapezoid, half_blip: int) -> TrapezoidLobe | None:
        profile, raster, spacing = self.profile, self.limits.raster, timing.steps
        raster_us, unit_us = 1e6 * raster, profile.adc_raster_us
        longest_us = (spacing - 2 * half_blip) * raster_us / self.samples
        dwell_us = math.floor(longest_us / unit_us + 1e-9) * unit_us
        if dwell_us < max(profile.min_dwell_us, unit_us):
            return None
        margin_us = (spacing * raster_us - self.samples * dwell_us) / 2
        delay = round(margin_us / profile.rf_raster_us) * profile.rf_raster_us / raster_us
        window = np.array([0, self.samples * dwell_us / raster_us]) + delay
        scale = 2 * self.k_max / float(np.diff(_area(timing, window))[0])
        # A period runs from the middle of this line to that of the next, which comes back.
        times = np.arange(spacing) + spacing // 2
        x = _area(timing, spacing - np.abs(times - spacing)) - timing.area / 2
        return TrapezoidLobe(
            x=scale * x,
            rise=triangular_blip((times - spacing) / (2 * half_blip) + 0.5),
            timing=timing,
            gradient=scale / raster,
            half_blip=half_blip,
            sampling=Sampling(self.samples, round(1e3 * dwell_us) / 1e9, self.samples),
            adc_delay=delay,
        )


def _area(timing: Trapezoid, times: FloatArray) -> FloatArray:
    """Of the unit trapezoid from its start, in steps."""
    ramp = timing.ramp
    rising, falling = np.minimum(times, ramp), np.maximum(times - ramp - timing.flat, 0)
    return times - rising + (rising**2 - falling**2) / (2 * ramp)
