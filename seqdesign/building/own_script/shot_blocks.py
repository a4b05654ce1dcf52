"""The gradient blocks of a readout that a user's script plays, with winders or without."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqdesign.building.readouts import margins
from seqdesign.building.readouts.readout import ZEROS_AFTER, ZEROS_BEFORE, Readout
from seqdesign.building.readouts.winders.moves import (
    AT_REST,
    Moves,
    Winder,
    WinderLimits,
    Z,
    samples_of,
)
from seqdesign.building.readouts.winders.shortest import shortest_winder
from seqdesign.building.waveforms.demand import Demand
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.resonance import WINDOW


@dataclass(frozen=True)
class GradientBlock:
    """One block for all shots of a partition.

    Attributes:
        gradient: (shots, steps, 3) in Hz/m, at the centres of the steps.
        start: (shots, 3): k in 1/m where the block begins.
        adc_delay: Steps from there to the opening of the ADC.
    """

    gradient: FloatArray
    start: FloatArray
    adc_delay: int = 0


@dataclass(frozen=True)
class ShotBlocks:
    """`readout` between the shortest winders from and to k = 0 that `limits` allow.

    A stack is wound to its outermost partition. The others scale z by `z_scales`, which keeps every
    limit and lets all partitions share their shapes.
    """

    readout: Readout
    limits: Limits

    @cached_property
    def z_scales(self) -> FloatArray:
        kz = self.readout.partitions
        return kz / self.readout.largest_kz if kz.any() else np.ones(1)

    def block(self, prewinder: bool, rewinder: bool) -> GradientBlock:
        """The readout. Without a winder, that end has its own ramp from or to rest."""
        readout = self.readout
        before = self._prewinder if prewinder else readout.edges[:, : readout.opens + 1]
        after = self._rewinder if rewinder else readout.edges[:, readout.closes :]
        # On a scanner that plays the ADC late, the block may be all that follows it.
        missing = readout.clock.covering(readout.profile.lag) - (after.shape[1] - 1)
        after = np.pad(after, ((0, 0), (0, max(missing, 0)), (0, 0)))
        adc_delay = before.shape[1] - 1 + readout.adc_delay - readout.opens
        start = 0 * self._k_start if prewinder else self._k_start
        return GradientBlock(samples_of(_joined(before, self._during_adc, after)), start, adc_delay)

    @cached_property
    def lone_prewinder(self) -> GradientBlock:
        """From rest to rest, up to where `block(False, …)` starts."""
        return GradientBlock(samples_of(self._lone_prewinder), 0 * self._k_start)

    @cached_property
    def lone_rewinder(self) -> GradientBlock:
        """From rest to rest, from where `block(…, False)` ends."""
        k_end = self._k_start + self.readout.area(self.readout.steps)
        earlier = _joined(self._lone_prewinder, self.readout.edges)
        winder = self._winder(Moves(earlier, AT_REST, -k_end))
        return GradientBlock(samples_of(self._between_zeros(winder)), k_end)

    def loudness(self, period: float) -> float:
        """The largest amplitude in any band over its limit, if shots `period` s apart add up."""
        demand, bands, raster = Demand(self.limits), self.limits.bands, self.limits.raster
        k = np.cumsum(self.block(True, True).gradient, axis=1) * raster
        alone = max((demand.resonance(shot, band) for shot in k for band in bands), default=0)
        # The share of the spectrum's window that one shot fills, and that a train of them does.
        filled = np.convolve(np.hanning(round(WINDOW / raster)), np.ones(k.shape[1]))
        places = np.arange(len(filled)) % max(round(period / raster), k.shape[1])
        return float(alone * np.bincount(places, filled).max() / filled.max())

    @cached_property
    def _k_start(self) -> FloatArray:
        return self.readout.k_start + self.readout.largest_kz * Z

    @property
    def _during_adc(self) -> FloatArray:
        return self.readout.edges[:, self.readout.opens : self.readout.closes + 1]

    @cached_property
    def _prewinder(self) -> FloatArray:
        """(shots, edges, 3) in Hz/m, like `_rewinder` and `_lone_prewinder`."""
        return self.readout.as_lead(self._winder_up_to(self.readout.opens)).edges

    @cached_property
    def _rewinder(self) -> FloatArray:
        k = self._k_start + self.readout.area(self.readout.closes)
        earlier = _joined(self._prewinder, self._during_adc)
        return self.readout.as_tail(self._winder(Moves(earlier, AT_REST, -k))).edges

    @cached_property
    def _lone_prewinder(self) -> FloatArray:
        return self._between_zeros(self._winder_up_to(0, ZEROS_AFTER))

    def _winder_up_to(self, step: int, zeros: int = 0) -> Winder:
        """From k = 0 at rest to a step of the readout's block, with so many `zeros` in between."""
        readout = self.readout
        following = np.pad(readout.edges[:, step:], ((0, 0), (zeros, 0), (0, 0)))
        area, echo = self._k_start + readout.area(step), zeros + readout.echo_steps - step
        orders = readout.null_moments or 0
        return self._winder(Moves(AT_REST, following, area, null_moments=orders, echo=echo))

    def _winder(self, moves: Moves) -> Winder:
        own = replace(self.limits, pns_limit=self.limits.pns_limit * margins.SCAN_PNS)
        limits = WinderLimits(own, self.limits, self.readout.clock)
        winder = shortest_winder(moves, limits, any_shape=True)
        if winder is None:
            raise InfeasibleError(
                "No winder of a usable length exists within the limits. Lower "
                "trajectory.null_moments or the matrix."
            )
        return winder

    def _between_zeros(self, winder: Winder) -> FloatArray:
        """The edges of a winder in a block of its own."""
        steps = self.readout.clock.whole(ZEROS_BEFORE + winder.steps + ZEROS_AFTER)
        leading = steps - winder.steps - ZEROS_AFTER
        return np.pad(winder.edges, ((0, 0), (leading, ZEROS_AFTER), (0, 0)))


def _joined(first: FloatArray, *later: FloatArray) -> FloatArray:
    """Gradients one after another. Each starts on the edge on which the one before ends."""
    return np.concatenate([first, *(edges[:, 1:] for edges in later)], axis=1)
