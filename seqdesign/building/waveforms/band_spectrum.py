"""The amplitude of one shot's gradient in the forbidden bands, wherever the window falls.

The measure is the validator's: 2·|Σ w·g·exp(−2πift)| / Σw, with a Hann window w. The validator
tries a window every 5 ms of a file. A shot's place in the file is not known yet, so here the
windows lie much closer.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import njit

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.resonance import FREQUENCY_STEP, WINDOW, Band


class Spacing(NamedTuple):
    """From one window to the next in s, and from one frequency to the next in Hz."""

    hop: float
    frequency_step: float


FINE = Spacing(WINDOW / 80, FREQUENCY_STEP / 2)
BETWEEN_FINE = 0.999
"""A peak that falls between the windows and frequencies of `FINE` reads at least this share."""

_LONGEST_PIECE = 0.5  # s. A longer gradient is measured in pieces, to save memory.


class Tones(NamedTuple):
    """The frequencies at which bands are examined.

    Attributes:
        frequency: (tones,) in Hz, band after band.
        watched: (tones, dims): whether its band applies to that axis.
        tilted: (tones,): whether it applies to every direction among those axes.
    """

    frequency: FloatArray
    watched: Array
    tilted: Array


@lru_cache(maxsize=32)
def tones_of(bands: tuple[Band, ...], dims: int, step: float) -> Tones:
    """Both ends of each band, and tones at most `step` Hz apart between them."""
    grids = [np.linspace(b.low, b.high, math.ceil((b.high - b.low) / step) + 1) for b in bands]
    counts = [len(grid) for grid in grids]
    watched = np.repeat([np.isin(range(dims), band.axes) for band in bands], counts, axis=0)
    return Tones(np.concatenate(grids), watched, np.repeat([b.tilted for b in bands], counts))


class SlidingSpectrum:
    """The linear map from a gradient of `samples` steps of `step` s to its windowed spectra.

    A Hann window that starts at t₀ is ½ − ½·cos Ωt·cos Ωt₀ − ½·sin Ωt·sin Ωt₀. So the gradient is
    transformed just three times, one hop after another, and each window is a running sum of those.

    Attributes:
        starts: The time in s at which each window opens. The first sample is at 0.
    """

    def __init__(self, samples: int, step: float, frequency: FloatArray, hop: float) -> None:
        self._samples, self._length = samples, max(round(hop / step), 1)
        hop = self._length * step
        blocks, self._span = -(-samples // self._length), round(WINDOW / hop)
        self.starts = hop * np.arange(1 - self._span, blocks)
        times = step * np.arange(blocks * self._length).reshape(blocks, 1, 1, -1)
        angles, offsets = 2 * np.pi / WINDOW * times, 2 * np.pi / WINDOW * self.starts
        self._carriers = np.concatenate([np.ones_like(times), np.cos(angles), np.sin(angles)], 1)
        self._shares = np.column_stack([np.ones_like(offsets), -np.cos(offsets), -np.sin(offsets)])
        self._shares *= 2 * step / WINDOW
        self._waves = _powers(frequency, step, self._length).view(float)
        self._phases = _powers(frequency, hop, blocks)[:, None, None]

    def of(self, gradient: FloatArray) -> Array:
        """From (samples, dims) to complex amplitudes, (windows, dims, tones)."""
        blocks, dims = len(self._carriers), gradient.shape[1]
        padded = np.zeros((blocks * self._length, dims))
        padded[: self._samples] = gradient
        channels = padded.reshape(blocks, 1, -1, dims).swapaxes(2, 3) * self._carriers
        parts = (channels.reshape(-1, self._length) @ self._waves).view(complex)
        parts = parts.reshape(blocks, 3, dims, -1)
        parts *= self._phases
        sums = _running_sums(parts.view(float).reshape(blocks, 3, -1), self._shares, self._span)
        return sums.view(complex).reshape(len(sums), dims, -1)

    def adjoint(self, spectra: Array) -> FloatArray:
        """The transpose of `of`, with complex numbers taken as pairs of real ones."""
        blocks, dims = len(self._carriers), spectra.shape[1]
        parts = _shared_back(
            spectra.view(float).reshape(len(spectra), -1), self._shares, self._span
        )
        parts = parts.view(complex).reshape(blocks, 3, dims, -1)
        parts *= self._phases.conj()
        channels = parts.view(float).reshape(blocks * 3 * dims, -1) @ self._waves.T
        padded = (channels.reshape(blocks, 3, dims, -1) * self._carriers).sum(axis=1)
        return padded.swapaxes(1, 2).reshape(-1, dims)[: self._samples]


def _powers(frequency: FloatArray, step: float, count: int) -> Array:
    """exp(−2πi·f·n·step) as (count, tones). Products are much quicker than sines."""
    factors = np.tile(np.exp(-2j * np.pi * step * frequency), (count, 1))
    factors[0] = 1
    return np.cumprod(factors, axis=0)


@njit(cache=True, nogil=True, fastmath=True)
def _running_sums(parts: FloatArray, shares: FloatArray, span: int) -> FloatArray:
    blocks, _, width = parts.shape
    sums, inside = np.zeros((len(shares), width)), np.zeros((3, width))
    for window in range(len(shares)):
        for channel in range(3):
            held, into, share = inside[channel], sums[window], shares[window, channel]
            if window < blocks:
                entering = parts[window, channel]
                for index in range(width):
                    held[index] += entering[index]
            if window >= span:
                leaving = parts[window - span, channel]
                for index in range(width):
                    held[index] -= leaving[index]
            for index in range(width):
                into[index] += share * held[index]
    return sums


@njit(cache=True, nogil=True, fastmath=True)
def _shared_back(sums: FloatArray, shares: FloatArray, span: int) -> FloatArray:
    windows, width = sums.shape
    parts, inside = np.empty((windows - span + 1, 3, width)), np.zeros((3, width))
    for window in range(windows):
        block = window - span + 1
        for channel in range(3):
            held, entering, share = inside[channel], sums[window], shares[window, channel]
            for index in range(width):
                held[index] += share * entering[index]
            if block >= 0:
                into, leaving, share = parts[block, channel], sums[block], shares[block, channel]
                for index in range(width):
                    into[index] = held[index]
                    held[index] -= share * leaving[index]
    return parts


def amplitudes(spectra: Array, tones: Tones) -> FloatArray:
    """What the limit applies to, (windows, dims, tones). A tilted band has only the first axis."""
    return _amplitudes(spectra, tones.watched, tones.tilted)


@njit(cache=True, nogil=True, fastmath=True)
def _amplitudes(spectra: Array, watched: Array, tilted: Array) -> FloatArray:
    windows, dims, count = spectra.shape
    result = np.zeros(spectra.shape)
    for window in range(windows):
        for tone in range(count):
            power = real = imaginary = 0.0  # The last two are of the sum of the squares.
            for axis in range(dims):
                if watched[tone, axis]:
                    x, y = spectra[window, axis, tone].real, spectra[window, axis, tone].imag
                    power += x * x + y * y
                    real += x * x - y * y
                    imaginary += 2 * x * y
                    if not tilted[tone]:
                        result[window, axis, tone] = math.sqrt(x * x + y * y)
            if tilted[tone]:
                # At one frequency the gradient runs round an ellipse, and this is its long radius.
                spread = math.sqrt(real * real + imaginary * imaginary)
                result[window, 0, tone] = math.sqrt((power + spread) / 2)
    return result


def fine_spectra(k: FloatArray, limits: Limits) -> Iterator[tuple[FloatArray, Array]]:
    """For each piece of the curve `k`: when its windows open, and their spectra over the limit."""
    scale = limits.gamma * limits.raster * limits.band_limit * BETWEEN_FINE
    gradient, raster = np.diff(k, axis=0) / scale, limits.raster
    frequency = tones_of(limits.bands, k.shape[1], FINE.frequency_step).frequency
    length, overlap = round(_LONGEST_PIECE / raster), round(1.05 * WINDOW / raster)
    for first in range(0, len(gradient), length):
        piece = gradient[first : first + length + overlap]
        spectrum = SlidingSpectrum(len(piece), raster, frequency, FINE.hop)
        is_own = (spectrum.starts >= 0) | (first == 0)
        is_own &= spectrum.starts <= length * raster + FINE.hop
        yield spectrum.starts[is_own] + first * raster, spectrum.of(piece)[is_own]


def band_peak(k: FloatArray, limits: Limits) -> float:
    """The largest amplitude that the gradient of the curve `k` has in any band, over the limit."""
    if not limits.bands:
        return 0.0
    tones = tones_of(limits.bands, k.shape[1], FINE.frequency_step)
    peaks = (amplitudes(spectra, tones).max() for _, spectra in fine_spectra(k, limits))
    return float(max(peaks, default=0))
