"""Forbidden frequency bands, and the amplitude that a waveform has in them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from seqdesign.common.arrays import FloatArray

WINDOW = 0.040  # s, Hann
HOP = WINDOW / 8
FREQUENCY_STEP = 1 / (8 * WINDOW)  # Hz
HIGHEST_FREQUENCY = 10_000  # Hz, of any band


@dataclass(frozen=True)
class Band:
    """Frequencies from `low` to `high` Hz are forbidden on `axes` (0 is x).

    With `tilted` they are forbidden along every direction, as the slice may be rotated.
    """

    low: float
    high: float
    axes: tuple[int, ...] = (0, 1, 2)
    tilted: bool = False

    def at_any_tilt(self) -> "Band":
        return Band(self.low, self.high, tilted=True)

    @property
    def frequencies(self) -> FloatArray:
        """Where the band is examined, in Hz: both ends, and evenly between."""
        count = int(np.ceil((self.high - self.low) / FREQUENCY_STEP)) + 1
        return np.linspace(self.low, self.high, count)


@lru_cache(maxsize=8)
def _waves(raster: float, low: float, high: float) -> tuple[FloatArray, FloatArray]:
    """Cosines and sines at the band's frequencies, over one window. Cached, as they are slow."""
    times = raster * np.arange(round(WINDOW / raster))
    phases = 2 * np.pi * np.outer(times, Band(low, high).frequencies)
    return np.cos(phases), np.sin(phases)


def band_amplitude(gradient: FloatArray, raster: float, band: Band) -> float:
    """The largest 2·|Σ w·g·exp(−2πift)| / Σw over windows w, the band's frequencies and axes.

    `gradient` is (samples, dims), and zero before and after.
    """
    axes = [axis for axis in band.axes if axis < gradient.shape[1]]
    if not axes:
        return 0.0
    length = round(WINDOW / raster)
    window = np.hanning(length)
    padded = np.pad(gradient[:, axes], ((length, length), (0, 0)))
    frames = np.lib.stride_tricks.sliding_window_view(padded, length, 0)[:: round(HOP / raster)]
    weighted = (frames * window).reshape(-1, length)
    cosines, sines = _waves(raster, band.low, band.high)
    spectrum = weighted @ cosines + 1j * (weighted @ sines)
    if not band.tilted:
        return float(2 * np.abs(spectrum).max() / window.sum())
    # At one frequency the vector a runs round an ellipse, whose longer radius is this.
    vectors = spectrum.reshape(len(frames), len(axes), -1)
    squares = (np.sum(np.abs(vectors) ** 2, axis=1) + np.abs(np.sum(vectors**2, axis=1))) / 2
    return float(2 * np.sqrt(squares.max()) / window.sum())
