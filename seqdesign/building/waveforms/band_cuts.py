"""The few windows and frequencies at which a projection must hold its bands.

A band bounds the amplitude in every window, at every frequency and perhaps along every direction.
At the optimum only a few of these bounds matter. They are found by exchange: solve under some, add
those at which the result peaks over the limit, drop those that have gone slack, and solve again.
"""

from dataclasses import dataclass

import numpy as np

from seqdesign.building.waveforms.band_spectrum import (
    BETWEEN_FINE,
    FINE,
    amplitudes,
    fine_spectra,
    tones_of,
)
from seqdesign.building.waveforms.solver.waves import CHUNK, Panel, Waves
from seqdesign.common.arrays import Array, FloatArray
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.resonance import WINDOW

_NEAR = 0.95  # of the limit. A peak this high may well be over it next time.


@dataclass(frozen=True)
class Cuts:
    """Bounds on single amplitudes, in order of time.

    Attributes:
        start: When each one's window opens, in s from the first step.
        frequency: In Hz.
        direction: (cuts, dims): the unit vector along which the gradient is taken.
    """

    start: FloatArray
    frequency: FloatArray
    direction: FloatArray

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, index: Array) -> "Cuts":
        return Cuts(self.start[index], self.frequency[index], self.direction[index])

    def __add__(self, other: "Cuts") -> "Cuts":
        both = Cuts(
            np.concatenate([self.start, other.start]),
            np.concatenate([self.frequency, other.frequency]),
            np.concatenate([self.direction, other.direction]),
        )
        _, distinct = np.unique(
            np.column_stack([both.start, both.frequency, both.direction.round(3)]), True, axis=0
        )
        return both[distinct]

    @classmethod
    def none(cls, dims: int) -> "Cuts":
        return cls(np.zeros(0), np.zeros(0), np.zeros((0, dims)))

    def amplitudes(self, k: FloatArray, limits: Limits) -> FloatArray:
        """Of the curve `k` at each cut, over the limit."""
        pairs = self.waves(len(k), limits, 1).of(np.diff(k, axis=0) / limits.max_step_change)
        return np.hypot(pairs[::2], pairs[1::2])

    def waves(self, samples: int, limits: Limits, radius: float) -> Waves:
        """As the solver's rows, on a curve of `samples` points. A cut has a cosine and a sine."""
        raster = limits.raster
        scale = 4 * raster / WINDOW * limits.smax * raster / (limits.band_limit * BETWEEN_FINE)
        panels = []
        for first in range(0, samples, CHUNK):
            steps = np.arange(first, first + CHUNK)
            low, high = np.searchsorted(self.start, steps[[0, -1]] * raster - [WINDOW, 0])
            times = steps[:, None] * raster - self.start[low:high]
            is_inside = (times > 0) & (times < WINDOW) & (steps < samples - 1)[:, None]
            window = scale * is_inside * np.sin(np.pi / WINDOW * times) ** 2
            values = window * np.exp(-2j * np.pi * self.frequency[low:high] * times)
            panels.append(Panel(slice(2 * low, 2 * high), values.view(float)))
        return Waves(panels, np.repeat(self.direction, 2, axis=0), radius)


def loudest_places(k: FloatArray, limits: Limits) -> tuple[float, Cuts]:
    """The curve's `band_peak`, and a cut at each local peak that is near the limit or over it."""
    dims = k.shape[1]
    tones = tones_of(limits.bands, dims, FINE.frequency_step)
    peak, cuts = 0.0, Cuts.none(dims)
    for starts, spectra in fine_spectra(k, limits):
        levels = amplitudes(spectra, tones)
        peak = max(peak, float(levels.max()))
        if peak <= _NEAR:
            continue
        window, axis, tone = np.nonzero(_is_local_peak(levels, tones.frequency) & (levels > _NEAR))
        along_axis = np.eye(dims)[axis]
        loudest = _long_axes(spectra[window, :, tone] * tones.watched[tone])
        direction = np.where(tones.tilted[tone, None], loudest, along_axis)
        cuts += Cuts(starts[window], tones.frequency[tone], direction)
    return peak, cuts


def _is_local_peak(levels: FloatArray, frequency: FloatArray) -> Array:
    """Along time and frequency, each band by itself."""
    is_peak = np.ones(levels.shape, bool)
    is_peak[1:] &= levels[1:] > levels[:-1]
    is_peak[:-1] &= levels[:-1] >= levels[1:]
    steps = np.diff(frequency)
    is_apart = (steps <= 0) | (steps > 1.001 * FINE.frequency_step)
    is_peak[..., 1:] &= is_apart | (levels[..., 1:] > levels[..., :-1])
    is_peak[..., :-1] &= is_apart | (levels[..., :-1] >= levels[..., 1:])
    return is_peak


def _long_axes(vectors: Array) -> FloatArray:
    """The directions of the long radii of the ellipses that complex `vectors` stand for."""
    radii = (vectors * np.exp(-0.5j * np.angle(np.sum(vectors**2, axis=1, keepdims=True)))).real
    return radii / np.linalg.norm(radii, axis=1, keepdims=True)
