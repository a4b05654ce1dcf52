"""A readout: playable shots with their ADC, as the block that a sequence plays."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from seqdesign.building.readouts.clock import Clock
from seqdesign.building.readouts.sampling import Sampling
from seqdesign.building.readouts.shots import Shots
from seqdesign.building.readouts.trapezoid_train import NAVIGATORS, TrapezoidLobe
from seqdesign.building.readouts.views import Views
from seqdesign.building.readouts.winders.moves import Winder
from seqdesign.common.arrays import Array, FloatArray
from seqdesign.scanners.profile import Profile

AS_CENTRAL = 0.5  # 1/m: half a Nyquist step at the largest field of view
SILENT = 1.0  # Hz/m. GE's converter misjudges the sign of a weaker shape, so it gets no event.
# A sampled gradient starts with one zero and ends with two, on which all readers agree.
ZEROS_BEFORE, ZEROS_AFTER = 1, 2
_SAME_SHAPE = 1e-4  # of the peak


@dataclass(frozen=True)
class Readout:
    """How k-space is visited.

    Attributes:
        played: The shots. With `navigator`, the last one is that.
        echo: The ADC sample that TE refers to.
        partitions: kz of each partition in 1/m; a single zero unless this is a stack.
        views: Which shots are played in which partitions.
        null_moments: The highest order of moment that is zero at the echo, if any.
        frames: How many images the shots make, one after another.
        navigator_samples: How many of each ADC's first samples are navigators, not image data.
        held_steps: For how long the gradient must stay as it is on each side of the ADC.
        lobe, lines: For an EPI with an ADC for each line: one line, and the ky of all in 1/m.
            `sampling` and `echo` are then those of a line.
        joined_winders: Those found for it so far. A scan is built many times while it is fitted.
    """

    profile: Profile
    played: Shots
    sampling: Sampling
    echo: int
    partitions: FloatArray
    views: Views
    null_moments: int | None = None
    navigator: bool = False
    frames: int = 1
    navigator_samples: int = 0
    held_steps: int = 0
    lobe: TrapezoidLobe | None = None
    lines: FloatArray = field(default_factory=lambda: np.zeros(0))
    joined_winders: dict[Hashable, Winder | None] = field(default_factory=dict, repr=False)

    @property
    def shots(self) -> int:
        """How many there are in a partition of one frame, without the navigator."""
        return (len(self.played.k) - self.navigator) // self.frames

    @property
    def adcs(self) -> int:
        """How many one shot has."""
        return NAVIGATORS + len(self.lines) if self.lobe else 1

    @cached_property
    def is_central(self) -> Array:
        """For each shot of the first frame: whether it comes about as near k = 0 as any."""
        nearest = self.nearest[: self.shots]
        return nearest <= 1.05 * nearest.min() + AS_CENTRAL

    @property
    def central_partition(self) -> int:
        return int(np.abs(self.partitions).argmin())

    @cached_property
    def nearest(self) -> FloatArray:
        """How near each shot comes to k = 0, in 1/m."""
        start = round(self.navigator_samples * self.sampling.dwell / self.clock.raster)
        return np.array([_nearest(k[start:]) for k in self.played.acquired])

    @cached_property
    def clock(self) -> Clock:
        return Clock.of(self.profile)

    @property
    def adc_delay(self) -> int:
        """Steps from the start of the block to the opening of the ADC."""
        return max(self.dead_steps, self.clock.whole(self.played.window.start + 3))

    @property
    def echo_steps(self) -> float:
        """From the start of the block to the echo."""
        return self.adc_delay + self.sampling.times[self.echo] / self.clock.raster

    @property
    def opens(self) -> int:
        """The step of the block from which the gradient must stay as it is, for the ADC."""
        return self.adc_delay - self.clock.whole(self.held_steps)

    @property
    def closes(self) -> int:
        """The step from which it is free again."""
        held = self.held_steps * self.clock.raster
        return self.adc_delay + self.clock.covering(self.sampling.duration + held)

    @property
    def steps(self) -> int:
        """Of the block, with its ramps from and to rest."""
        return self.edges.shape[1] - 1

    @property
    def dead_steps(self) -> int:
        """What must lie before and after the ADC, within its block."""
        return self.clock.covering(self.profile.adc_dead_time_us / 1e6)

    @cached_property
    def edges(self) -> FloatArray:
        """(shots, steps + 1, 3) in Hz/m: the gradient in the block, on the edges of the steps.

        A file holds the mean of each step's two edges. MATLAB, which rebuilds the edges of format
        1.4 by e[n+1] = 2·g[n] − e[n], then finds them exactly. Means break no convex limit.
        Those samples have two zeros at both ends, without which readers disagree on the edges.
        """
        clock, (_, points, dims) = self.clock, self.played.k.shape
        before = self.adc_delay - self.played.window.start
        closes = self.adc_delay + clock.covering(self.sampling.duration)
        steps = max(closes + self.dead_steps, clock.whole(before + points + 2))
        gradient = np.diff(self.played.k, axis=1) / clock.raster
        padding = ((0, 0), (before + 1, steps - before - points + 2), (0, 3 - dims))
        gradient = np.pad(gradient, padding)
        return (gradient[:, 1:] + gradient[:, :-1]) / 2

    @property
    def k_start(self) -> FloatArray:
        """(shots, 3) in 1/m, where the block begins. A partition adds its kz."""
        k = self.played.k[:, 0]
        k = np.pad(k, ((0, 0), (0, 3 - k.shape[1])))
        k[: len(k) - self.navigator, 2] += self.views.shot_kz
        return k

    def mirrored(self, axes: tuple[int, ...]) -> Self:
        """The same readout with k negated on these axes."""
        signs = [-1 if axis in axes else 1 for axis in range(self.played.k.shape[2])]
        return replace(self, played=replace(self.played, k=self.played.k * signs))

    @property
    def largest_kz(self) -> float:
        """How far the outermost partition lies from kz = 0, in 1/m."""
        return float(np.abs(self.partitions).max())

    def kz_range(self, sign: int) -> tuple[float, float]:
        """The least and the most of `sign` times the partitions' kz, in 1/m."""
        kz = sign * self.partitions
        return float(kz.min()), float(kz.max())

    def as_lead(self, winder: Winder) -> Winder:
        """A winder from rest, with the zeros before it that let it start the readout's block."""
        steps = max(self.clock.whole(winder.steps + ZEROS_BEFORE), self.dead_steps)
        return winder.starting_earlier(steps - winder.steps, np.zeros(3))

    def as_tail(self, winder: Winder) -> Winder:
        """A winder to rest, with the zeros after it that let it end the readout's block."""
        steps = max(self.clock.whole(winder.steps + ZEROS_AFTER), self.dead_steps)
        return winder.resting_for(steps - winder.steps)

    def area(self, steps: int) -> FloatArray:
        """(shots, 3) in 1/m, of the block's first `steps`."""
        return (self.edges[:, :steps].sum(axis=1) + self.edges[:, steps] / 2) * self.clock.raster

    @cached_property
    def is_driven(self) -> Array:
        """(shots, 3): the axes on which each shot plays."""
        return np.array([np.abs(edges).max(axis=0) >= SILENT for edges in self.edges])

    @cached_property
    def distinct_shapes(self) -> int:
        """How many shots remain, if those that differ only in each axis' amplitude count once."""
        outlines = self.edges[:, :: self.steps // 16 + 1] * self.is_driven[:, None]
        peaks = np.take_along_axis(outlines, np.abs(outlines).argmax(axis=1)[:, None], axis=1)
        scaled = np.abs(outlines / np.where(peaks, peaks, 1)) / _SAME_SHAPE
        return len(np.unique(scaled.round().reshape(len(scaled), -1), axis=0))


def _nearest(k: FloatArray) -> float:
    """The distance from 0 to the line through the points `k`."""
    steps = np.diff(k, axis=0)
    shares = -np.sum(k[:-1] * steps, axis=1) / np.maximum(np.sum(steps**2, axis=1), 1e-300)
    return float(np.linalg.norm(k[:-1] + shares.clip(0, 1)[:, None] * steps, axis=1).min())
