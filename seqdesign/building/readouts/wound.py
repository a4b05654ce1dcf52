"""A readout with its winders, as gradient samples that rest at zero at both ends."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqdesign.building.readouts import margins
from seqdesign.building.readouts.readout import Readout
from seqdesign.building.readouts.winders import prewinders, rewinders
from seqdesign.building.waveforms.demand import Demand
from seqdesign.common.arrays import FloatArray
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.resonance import WINDOW

_LEADING_STEPS = (
    2  # one for the smoothing, and a zero, which makes the area the same for all readers
)
_TRAILING_ZEROS = 2  # without which readers of format 1.4 guess a last value other than zero
_GE_LAG = 200e-6  # s by which a site may delay the ADC, which must still end within its segment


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
class WoundReadout:
    """`readout` between the shortest winders that `limits` allow.

    A stack is wound to its outermost partition. The others scale z by `z_scales`, which keeps every
    limit and lets all partitions share their shapes.
    """

    readout: Readout
    limits: Limits

    @cached_property
    def z_scales(self) -> FloatArray:
        kz = self.readout.partitions
        return kz / np.abs(kz).max() if kz.any() else np.ones(1)

    def block(self, prewinder: bool, rewinder: bool) -> GradientBlock:
        """The readout. Without a winder, that end has a ramp from or to rest."""
        before = self._prewinders if prewinder else self._k[:, : self._core.start]
        after = self._rewinders if rewinder else self._k[:, self._core.stop :]
        k = np.concatenate([before, self._k[:, self._core], after], axis=1)
        return self._block(k, before.shape[1] + self._opening - self._core.start)

    @cached_property
    def lone_prewinder(self) -> GradientBlock:
        """From rest to rest, up to where `block(False, …)` starts."""
        return self._block(self._with_rest[0])

    @cached_property
    def lone_rewinder(self) -> GradientBlock:
        """From rest to rest, from where `block(…, False)` ends."""
        return self._block(self._with_rest[1])

    def resonance(self, period: float) -> float:
        """The largest amplitude in any band over its limit, if shots `period` s apart add up."""
        k = np.concatenate([self._prewinders, self._k[:, self._core], self._rewinders], axis=1)
        demand, bands, raster = Demand(self.limits), self.limits.bands, self.limits.raster
        alone = max((demand.resonance(shot, band) for shot in k for band in bands), default=0)
        # The share of the spectrum's window that one shot fills, and that a train of them does.
        filled = np.convolve(np.hanning(round(WINDOW / raster)), np.ones(k.shape[1]))
        places = np.arange(len(filled)) % max(round(period / raster), k.shape[1])
        return float(alone * np.bincount(places, filled).max() / filled.max())

    @cached_property
    def _k(self) -> FloatArray:
        """The shots, with a step at rest before and after."""
        k = np.pad(self.readout.played.k, ((0, 0), (1, 1), (0, 0)), "edge")
        kz = self.readout.partitions
        return np.insert(k, 2, np.abs(kz).max(), axis=2) if kz.any() else k

    @cached_property
    def _core(self) -> slice:
        """What the ADC sees, and a step on each side, which its first and last samples feel."""
        return slice(self._opening - 1, self.readout.played.window.stop + 2)

    @property
    def _opening(self) -> int:
        """The point at which the ADC opens."""
        return self.readout.played.window.start + 1

    @cached_property
    def _winder_limits(self) -> Limits:
        return replace(self.limits, pns_limit=self.limits.pns_limit * margins.SCAN_PNS)

    def _echo_in(self, first: int) -> int:
        """The point nearest to the echo, counted from point `first` of the shots."""
        readout = self.readout
        since = readout.sampling.times[readout.echo] / self.limits.raster
        return round(self._opening + since) - first

    @cached_property
    def _prewinders(self) -> FloatArray:
        first = self._core.start
        moments = self.readout.null_moments, self._echo_in(first)
        return prewinders(self._k[:, first:], self._winder_limits, *moments)

    @cached_property
    def _rewinders(self) -> FloatArray:
        k = np.concatenate([self._prewinders, self._k[:, self._core]], axis=1)
        return rewinders(k, self._winder_limits)

    @cached_property
    def _with_rest(self) -> tuple[FloatArray, FloatArray]:
        """Winders that stop before and after the readout's own block, with their last point."""
        bare = self.block(False, False)
        travelled = np.cumsum(np.pad(bare.gradient, ((0, 0), (2, 1), (0, 0))), axis=1)
        k = (bare.start[:, None] + travelled * self.limits.raster)[..., : self._k.shape[2]]
        echo = self._echo_in(self._opening - bare.adc_delay - 1)
        before = prewinders(k, self._winder_limits, self.readout.null_moments, echo)
        after = rewinders(np.concatenate([before, k], axis=1), self._winder_limits)
        return np.concatenate([before, k[:, :1]], 1), np.concatenate([k[:, -1:], after], 1)

    def _block(self, k: FloatArray, opening: int | None = None) -> GradientBlock:
        """`k` is (shots, points, dims), and any ADC opens at its point `opening`."""
        readout, profile = self.readout, self.readout.profile
        clock, (_, points, dims) = readout.clock, k.shape
        lead, delay, closed = _LEADING_STEPS, 0, 0
        if opening is not None:
            dead = profile.adc_dead_time_us / 1e6
            delay = max(clock.covering(dead), clock.whole(opening + lead))
            lag = max(_GE_LAG, (profile.rf_lag_us or 0) / 1e6)
            lead, after = delay - opening, lag if profile.vendor == "ge" else dead
            closed = delay + clock.covering(
                readout.sampling.samples * readout.sampling.dwell + after
            )
        steps = max(closed, clock.whole(lead + points + _TRAILING_ZEROS))
        padding = ((0, 0), (lead + 1, steps - lead - points + 2), (0, 3 - dims))
        raw = np.pad(np.diff(k, axis=1) / clock.raster, padding)
        # Each sample is the mean of its two edges, so that readers of format 1.4 rebuild those
        # exactly. A mean breaks no limit, as all are convex.
        edges = (raw[:, 1:] + raw[:, :-1]) / 2
        start = np.pad(k[:, 0], ((0, 0), (0, 3 - dims)))
        return GradientBlock((edges[:, 1:] + edges[:, :-1]) / 2, start, delay)
