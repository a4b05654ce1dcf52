"""A readout: playable shots with their ADC, as the block that a sequence plays."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from seqdesign.building.readouts.clock import Clock
from seqdesign.building.readouts.sampling import Sampling
from seqdesign.building.readouts.shots import Shots
from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.scanners.profile import Profile

AS_CENTRAL = 0.5  # 1/m: half a Nyquist step at the largest field of view


@dataclass(frozen=True)
class Readout:
    """How k-space is visited.

    Attributes:
        played: The shots. With `navigator`, the last one is that.
        echo: The ADC sample that TE refers to.
        partitions: kz of each partition in 1/m; a single zero unless this is a stack.
        null_moments: The highest order of moment that is zero at the echo, if any.
        frames: How many images the shots make, one after another.
        navigator_samples: How many of each ADC's first samples are navigators, not image data.
        labels: Values by shot, for the labels that the family sets.
        held_steps: For how long the gradient must stay as it is on each side of the ADC.
        keeps_ramps: Whether the gradients outside the ADC were asked for, and must stay.
    """

    profile: Profile
    played: Shots
    sampling: Sampling
    echo: int
    partitions: FloatArray
    null_moments: int | None = None
    navigator: bool = False
    frames: int = 1
    navigator_samples: int = 0
    labels: dict[str, IntArray] = field(default_factory=dict)
    held_steps: int = 0
    keeps_ramps: bool = False

    @property
    def shots(self) -> int:
        """How many there are in a partition of one frame, without the navigator."""
        return (len(self.played.k) - self.navigator) // self.frames

    def most_central(self, shots: Sequence[int]) -> int:
        """The place in `shots` of the first that comes about as near k = 0 as any."""
        nearest = self.nearest[list(shots)]
        return int(np.argmax(nearest <= 1.05 * nearest.min() + AS_CENTRAL))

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
        return max(self._dead_steps, self.clock.whole(self.played.window.start + 3))

    @property
    def echo_steps(self) -> float:
        """From the start of the block to the echo."""
        return self.adc_delay + self.sampling.times[self.echo] / self.clock.raster

    @cached_property
    def waveforms(self) -> list[FloatArray]:
        """Each shot's gradient in the block: (steps, 3) in Hz/m, at the centres of the steps.

        Each has at least two zeros at both ends, without which readers disagree on its edges.
        Each sample is the mean of the values on its two edges, so that MATLAB, which rebuilds those
        of format 1.4 by e[n+1] = 2·g[n] − e[n], finds them exactly. Means break no convex limit.
        """
        clock, (_, points, dims) = self.clock, self.played.k.shape
        before = self.adc_delay - self.played.window.start
        closes = self.adc_delay + clock.covering(self.sampling.samples * self.sampling.dwell)
        steps = max(closes + self._dead_steps, clock.whole(before + points + 2))
        gradient = np.diff(self.played.k, axis=1) / clock.raster
        padding = ((0, 0), (before, steps - (before + points - 1)), (0, 3 - dims))
        gradient = np.pad(gradient, padding)
        edges = (gradient[:, 1:] + gradient[:, :-1]) / 2
        gradient[:, 1:-1] = (edges[:, 1:] + edges[:, :-1]) / 2
        return list(gradient)

    @property
    def _dead_steps(self) -> int:
        return self.clock.covering(self.profile.adc_dead_time_us / 1e6)


def _nearest(k: FloatArray) -> float:
    """The distance from 0 to the line through the points `k`."""
    steps = np.diff(k, axis=0)
    shares = -np.sum(k[:-1] * steps, axis=1) / np.maximum(np.sum(steps**2, axis=1), 1e-300)
    return float(np.linalg.norm(k[:-1] + shares.clip(0, 1)[:, None] * steps, axis=1).min())
