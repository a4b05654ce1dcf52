"""The timing of a water excitation: three parts of 1 : 2 : 1.

Fat turns by half a cycle from one part to the next, so that their flips cancel. With a flyback
between them, all parts have the same gradient, and a delay of the gradients does no harm. A thin
slice leaves no time for that, and its gradient alternates.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seqdesign.building.readouts.clock import Clock
from seqdesign.building.readouts.winders.moves import Z
from seqdesign.building.sequence.blocks import Gradient
from seqdesign.building.waveforms.trapezoid import Trapezoid, ramp_steps, shortest_trapezoid
from seqdesign.common.arrays import Array
from seqdesign.scanners.limits import Limits

SHARES = (0.25, 0.5, 0.25)  # of the flip

# Nerves feel ramps in a row together, so each is tried under these shares of the PNS limit.
_PNS_SHARES = (1.0, 0.85, 0.7, 0.55)


class WaterTiming(NamedTuple):
    """The parts play on the flat top of `lobe`, `spacing` steps apart.

    The middle one has `gradient` Hz/m. Without a `flyback`, the others have its negative.
    """

    lobe: Trapezoid
    flyback: Trapezoid | None
    gradient: float
    spacing: int

    @property
    def rest(self) -> int:
        """The steps without a gradient after a part. It is negative if the parts do not fit."""
        return self.spacing - self.lobe.steps - (self.flyback.steps if self.flyback else 0)

    def slope(self, rise: int, fall: int) -> Gradient:
        """The whole gradient, with a first ramp of `rise` steps and a last of `fall`."""
        lobe, flyback = self.lobe, self.flyback or Trapezoid(0, 0)
        outer = self.gradient if self.flyback else -self.gradient
        back = -self.gradient * lobe.area / flyback.area if self.flyback else 0.0
        between = [lobe.ramp, self.rest, flyback.ramp, flyback.flat, flyback.ramp, lobe.ramp]
        lengths = [0.0, rise, lobe.flat, *between, lobe.flat, *between, lobe.flat, fall]
        levels = [0, 0, back, back, 0]
        values = [0, outer, outer, *levels, self.gradient, self.gradient, *levels, outer, outer, 0]
        times, distinct = np.unique(np.cumsum(lengths), return_index=True)
        return Gradient(np.array(values)[distinct], times)

    def signal(self, whole_flip: Array) -> Array:
        """All parts and the silence between them, from one that would give the whole flip."""
        period = round(len(whole_flip) * self.spacing / self.lobe.flat)
        signal = np.outer(SHARES, np.pad(whole_flip, (0, period - len(whole_flip)))).ravel()
        return signal[: (len(SHARES) - 1) * period + len(whole_flip)]


def water_timing(
    area: float, spacing: int, lengths: range, has_flyback: bool, limits: Limits, clock: Clock
) -> WaterTiming | None:
    """The timing with the first of these `lengths` of a part that keeps within the limits.

    `area` is the gradient's during one part, in 1/m.
    """
    for flat in lengths:
        gradient = area / (flat * clock.raster)
        if gradient > limits.gamma * limits.gmax:
            return None
        for share in _PNS_SHARES:
            gentle = replace(limits, pns_limit=share * limits.pns_limit)
            lobe = Trapezoid(clock.whole(ramp_steps(gradient / limits.gamma, gentle)), flat)
            flyback = None
            if has_flyback and lobe.steps < spacing:
                flyback = clock.aligned(shortest_trapezoid(area * lobe.area / flat * Z, gentle))
            timing = WaterTiming(lobe, flyback, gradient, spacing)
            if timing.rest < 0 or (has_flyback and flyback is None):
                break
            if _spares_nerves(timing, limits):
                return timing
    return None


def _spares_nerves(timing: WaterTiming, limits: Limits) -> bool:
    if limits.pns is None:
        return True
    slope = timing.slope(timing.lobe.ramp, timing.lobe.ramp)
    edges = slope.at(np.arange(len(SHARES) * timing.spacing + 1.0)) / limits.gamma
    slew = np.outer(np.diff(edges) / limits.raster, Z)
    return bool(limits.pns.response(slew, limits.raster).max() <= limits.pns_limit)
