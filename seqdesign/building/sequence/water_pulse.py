"""The timing of a water excitation: three parts of 1 : 2 : 1, with a flyback between them.

Fat turns by half a cycle from one part to the next, so that their flips cancel. All parts have the
same gradient: with alternating ones, a gradient delay of 2 µs would spoil a slice off centre.
"""

from typing import NamedTuple

import numpy as np

from seqdesign.building.readouts.clock import Clock
from seqdesign.building.readouts.winders.moves import Z
from seqdesign.building.sequence.blocks import Gradient
from seqdesign.building.waveforms.trapezoid import Trapezoid, ramp_steps, shortest_trapezoid
from seqdesign.common.arrays import Array
from seqdesign.scanners.limits import Limits

SHARES = (0.25, 0.5, 0.25)  # of the flip


class WaterTiming(NamedTuple):
    """Each part plays on the flat top of `lobe`, at `gradient` Hz/m, `spacing` steps apart."""

    lobe: Trapezoid
    flyback: Trapezoid
    gradient: float
    spacing: int

    def slope(self, rise: int, fall: int) -> Gradient:
        """The whole gradient, with a first ramp of `rise` steps and a last of `fall`."""
        lobe, flyback = self.lobe, self.flyback
        back = -self.gradient * lobe.area / flyback.area
        rest = self.spacing - lobe.steps - flyback.steps
        lengths = [lobe.flat, lobe.ramp, rest, flyback.ramp, flyback.flat, flyback.ramp, lobe.ramp]
        levels = [self.gradient, 0, 0, back, back, 0, self.gradient]
        repeats = len(SHARES) - 1
        times = np.cumsum([0.0, rise, *lengths * repeats, lobe.flat, fall])
        values = np.array([0, self.gradient, *levels * repeats, self.gradient, 0])
        times, distinct = np.unique(times, return_index=True)
        return Gradient(values[distinct], times)

    def signal(self, whole_flip: Array) -> Array:
        """All parts and the silence between them, from one that would give the whole flip."""
        period = round(len(whole_flip) * self.spacing / self.lobe.flat)
        signal = np.outer(SHARES, np.pad(whole_flip, (0, period - len(whole_flip)))).ravel()
        return signal[: (len(SHARES) - 1) * period + len(whole_flip)]


def water_timing(
    area: float, spacing: int, lengths: range, limits: Limits, clock: Clock
) -> WaterTiming | None:
    """The timing with the first of these `lengths` of a part that leaves time for the flyback.

    `area` is the gradient's during one part, in 1/m.
    """
    for flat in lengths:
        gradient = area / (flat * clock.raster)
        if gradient > limits.gamma * limits.gmax:
            continue
        lobe = Trapezoid(clock.whole(ramp_steps(gradient / limits.gamma, limits)), flat)
        flyback = clock.aligned(shortest_trapezoid(area * lobe.area / flat * Z, limits))
        if lobe.steps + flyback.steps <= spacing:
            return WaterTiming(lobe, flyback, gradient, spacing)
    return None
