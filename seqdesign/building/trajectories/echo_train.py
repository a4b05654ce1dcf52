"""The gradients of an echo-planar train: one readout lobe, repeated, with blips between."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqdesign.building.waveforms.demand import Demand
from seqdesign.building.waveforms.projection import project
from seqdesign.common.arrays import FloatArray
from seqdesign.common.bisection import first_between
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.resonance import WINDOW

_PROJECTED_LINES = 7
_SETTLED_LINES = 12  # after which stimulation repeats itself
_ON_LINE = 0.25  # Nyquist steps in y; a sample further from its line does not count as on it


@dataclass(frozen=True)
class ReadLobe:
    """One period of the readout: from the centre of a line to that of the next, exclusive.

    Attributes:
        x: kx at each raster step, in 1/m. It runs from 0 out past kmax and back.
        rise: The fraction of the blip that has been played at each step.
    """

    x: FloatArray
    rise: FloatArray

    @property
    def reversal(self) -> int:
        """The sample at which the readout gradient changes sign."""
        return int(np.flatnonzero(self.x == self.x.max()).mean())

    def train(self, lines: FloatArray) -> FloatArray:
        """`lines`, from rest to rest. The first one's centre is `lead` steps in.

        Each row of `lines` is a ky, or a ky and a kz, in 1/m.
        """
        signs = -((-1.0) ** np.arange(len(lines) + 1))[:, None]
        levels = np.concatenate([lines[:1], lines, lines[-1:]])
        across = levels[:-1, None] + np.diff(levels, axis=0)[:, None] * self.rise[:, None]
        k = np.c_[(signs * self.x).ravel(), across.reshape(-1, lines.shape[1])]
        return k[self.reversal : self.reversal + len(lines) * len(self.x) + 1]

    @property
    def lead(self) -> int:
        return len(self.x) - self.reversal


@dataclass(frozen=True)
class EchoTrain:
    """Designs the readout lobe of an EPI for a given echo spacing.

    Attributes:
        k_max: How far each line must reach, in 1/m.
        blip: The largest step in ky from one line to the next, in 1/m.
        line_spacing: The Nyquist step in ky, in 1/m.
        lines: The number of lines in one train.
        projected: Try smooth lobes that overlap their blips, before ones that stop for them.
        z_blip: The largest step in kz from one line to the next, in 1/m.
    """

    k_max: float
    blip: float
    line_spacing: float
    lines: int
    limits: Limits
    projected: bool
    z_blip: float = 0.0

    @cached_property
    def spacing_without_bands(self) -> int:
        """The shortest echo spacing under the other limits, in raster steps."""
        low = math.ceil(2 * self.k_max / self.limits.max_step) - 1
        high = low + math.ceil(4 * math.sqrt(self.k_max / self.limits.max_step_change)) + 4
        without_bands = replace(self, limits=replace(self.limits, bands=()))
        while (lobe := without_bands.lobe(high)) is None:
            low, high = high, 2 * high
        return len(first_between(without_bands.lobe, low, high, lobe).x)

    def shortest(self) -> ReadLobe:
        """The lobe with the shortest echo spacing that meets every limit."""
        spacing = self.spacing_without_bands
        # A band forbids a range of spacings, with allowed ones on both sides: no bisection here.
        while (lobe := self.lobe(spacing)) is None:
            spacing += 1 + spacing // 200
        return lobe

    def rings(self, spacing: int) -> bool:
        """Whether the fundamental of this echo spacing, in raster steps, lies in a band."""
        frequency = 1 / (2 * spacing * self.limits.raster)
        bands = [band for band in self.limits.bands if 0 in band.axes]
        return any(band.low <= frequency <= band.high for band in bands)

    def lobe(self, spacing: int) -> ReadLobe | None:
        """A lobe of `spacing` raster steps within every limit, if we find one.

        Harmonics, and the spread about the fundamental, are judged by their amplitude.
        """
        if self.rings(spacing) or spacing < 6:
            return None
        without_bands = Demand(replace(self.limits, bands=()))
        for shapes in self.shapes():
            lobes = shapes(spacing)
            peaks = [without_bands.peak(self._trial(lobe, _SETTLED_LINES)) for lobe in lobes]
            if min(peaks, default=math.inf) <= 1:
                break
        else:
            return None
        lobe = lobes[int(np.argmin(peaks))]
        lines = math.ceil(1.5 * WINDOW / (spacing * self.limits.raster))
        fits = Demand(self.limits).peak(self._trial(lobe, max(lines, _SETTLED_LINES))) <= 1
        return lobe if fits else None

    def shapes(self) -> list[Callable[[int], list[ReadLobe]]]:
        """The ways to make lobes for a spacing, in the order in which they are tried."""
        # A tall blip takes so long that stopping for it is quicker than widening the lines.
        return [self._projected, self._stopping] if self.projected else [self._stopping]

    @property
    def quickest_blip(self) -> float:
        blip = math.hypot(self.blip, self.z_blip)
        by_slew = 2 * math.sqrt(blip / self.limits.max_step_change)
        return max(by_slew, 2 * blip / self.limits.max_step)

    def _trial(self, lobe: ReadLobe, lines: int) -> FloatArray:
        numbers = np.arange(min(lines, self.lines), dtype=np.float64)
        if not self.z_blip:
            return lobe.train(self.blip * numbers[:, None])
        return lobe.train(np.c_[self.blip * numbers, self.z_blip * (numbers % 2)])

    def _projected(self, spacing: int) -> list[ReadLobe]:
        """Lines at Nyquist speed, projected, and then scaled to just the width that is needed.

        The blip is added afterwards: projected with x, it would spread over the whole ramp and
        pull the ends of neighbouring lines together.
        """
        limits = replace(self.limits, bands=())
        # With time to spare, a slower zigzag keeps the samples even instead of crowding the ends.
        speed = min(limits.max_step, 8 * self.k_max / spacing)
        phase = np.arange(_PROJECTED_LINES * spacing + 1) - spacing // 2
        x = speed * spacing / np.pi * np.arcsin(np.sin(np.pi * phase / spacing))
        centres = spacing // 2 + spacing * np.arange(_PROJECTED_LINES)
        pins = dict.fromkeys(centres.tolist(), 0.0)
        x = project(x[:, None], limits, through=pins).k[centres[1] : centres[-2], 0]
        x = np.mean(x.reshape(-1, spacing) * (-1.0) ** np.arange(1, len(centres) - 2)[:, None], 0)

        lobes = []
        for length in np.minimum(self.quickest_blip * np.geomspace(1.05, 5, 8), spacing - 2):
            rise = triangular_blip((np.arange(spacing) - np.argmax(x)) / length + 0.5)
            rise = (rise - rise[0]) / (rise[-1] - rise[0])
            away = min(_ON_LINE * self.line_spacing / self.blip, 0.5)
            ends = np.interp([away, 1 - away], rise + 1e-12 * np.arange(spacing), x)
            if ends.min() > 0:
                lobes.append(ReadLobe(x * self.k_max / ends.min(), rise))
        return lobes

    def _stopping(self, spacing: int) -> list[ReadLobe]:
        """Lines that stop at kmax, where the blip follows: the exact path, re-timed."""
        lobes = []
        for blip_steps in np.unique(np.ceil(self.quickest_blip * np.geomspace(1, 3, 8))):
            line = spacing - blip_steps
            if line < 4:
                continue
            # The longest ramps that the top speed allows need the least slew.
            ramp = min(line - 2.000001 * self.k_max / self.limits.max_step, line / 2)
            if ramp > 0:
                time = np.arange(spacing, dtype=np.float64)
                left = np.maximum(line / 2 - np.minimum(time, spacing - time), 0)
                short = np.where(left < ramp, left**2 / (2 * ramp), left - ramp / 2)
                rise = triangular_blip((time - line / 2) / blip_steps)
                lobes.append(ReadLobe(self.k_max * (1 - 2 * short / (line - ramp)), rise))
        return lobes


def triangular_blip(time: FloatArray) -> FloatArray:
    """The area so far of a triangle that lasts from 0 to 1, and has area 1."""
    time = np.clip(time, 0, 1)
    return np.where(time < 0.5, 2 * time**2, 1 - 2 * (1 - time) ** 2)
