"""Band amplitudes and sound levels straight from their definitions, for tests and benchmarks.

Nothing here uses the product's own measures.
"""

from pathlib import Path

import numpy as np
from scipy import signal
from scipy.io import loadmat

from seqdesign.common.arrays import FloatArray
from seqdesign.scanners.limits import Limits

Response = tuple[FloatArray, FloatArray]
"""Frequencies in Hz, and magnitudes as (frequencies) or (3, frequencies)."""

WINDOW = 0.04  # s
_MEASURED_UP_TO = 4300  # Hz. Above this the public response is noise.


def gradient_of(k: FloatArray, limits: Limits) -> FloatArray:
    """In T/m."""
    return np.diff(k, axis=0) / (limits.gamma * limits.raster)


def band_share(k: FloatArray, limits: Limits, any_tilt: bool = False) -> float:
    """The largest amplitude in any band over its limit, for windows 0.3 ms and tones 1 Hz apart."""
    length = round(WINDOW / limits.raster)
    window = signal.windows.hann(length, sym=False)
    padded = np.pad(gradient_of(k, limits), ((length, length), (0, 0)))
    frames = np.lib.stride_tricks.sliding_window_view(padded, length, axis=0)
    frames = frames[:: round(3e-4 / limits.raster)] * (2 * window / window.sum())
    peak = 0.0
    for band in limits.bands:
        tones = np.linspace(band.low, band.high, round(band.high - band.low) + 1)
        phases = 2 * np.pi * limits.raster * np.outer(np.arange(length), tones)
        cosines, sines = (np.tensordot(frames, wave(phases), 1) for wave in (np.cos, np.sin))
        if any_tilt or band.tilted:
            pairs = np.stack([cosines, sines], axis=-1).swapaxes(1, 2)
            sizes = np.linalg.norm(pairs, axis=(2, 3))
            # The worst tilt gives a pair's largest singular value, at least its size over √2.
            peak = max(peak, np.linalg.norm(pairs[sizes >= 0.7 * sizes.max()], 2, (1, 2)).max())
        else:
            axes = [axis for axis in band.axes if axis < k.shape[1]]
            peak = max(peak, np.hypot(cosines, sines)[:, axes].max(initial=0))
    return float(peak / limits.band_limit)


def sound_db(gradient: FloatArray, step: float, response: Response) -> float:
    """The level of `gradient`, (samples, dims) in T/m. Past its ends the response is flat."""
    size = len(gradient) + round(2 / step)
    frequency = np.fft.rfftfreq(size, step)
    spectrum = np.fft.rfft(1e3 * gradient, size, axis=0).T * step
    # The A-weighting as the analogue filter of IEC 61672, with its +2 dB at 1 kHz.
    poles = -np.array([20.6, 20.6, 107.7, 737.9, 12194, 12194])
    weighting = signal.freqs_zpk(np.zeros(4), poles, 12194**2 * 10 ** (2 / 20), frequency)[1]
    rows = np.broadcast_to(response[1], (3, len(response[0])))[: len(spectrum)]
    gains = np.array([np.interp(frequency, response[0], row) for row in rows])
    return float(
        10 * np.log10(2 * np.sum(np.abs(weighting * gains * spectrum) ** 2) * frequency[1])
    )


def public_response(data: Path) -> tuple[Path, Response]:
    """The measured response in the public data: its file, and its part that is not noise."""
    path = data / "acoustics" / "x_axis.mat"
    stored = loadmat(path, squeeze_me=True)
    kept = (stored["FreqsRaster"] >= 0) & (stored["FreqsRaster"] <= _MEASURED_UP_TO)
    return path, (stored["FreqsRaster"][kept].astype(float), stored["RRaster"][kept])


def made_response(peaks: list[tuple[float, float]], floor: float = 0.04) -> Response:
    """Resonances of height 1, each at a frequency and with a half width in Hz."""
    frequency = np.arange(0.0, 6001, 5)
    heights = [1 / np.hypot(1, (frequency - centre) / width) for centre, width in peaks]
    return frequency, floor + np.sum(heights, axis=0)
