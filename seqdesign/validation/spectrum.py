"""The amplitude of a file's gradients at given frequencies, over sliding windows.

This is `scanners.resonance.band_amplitude` for files of any length. The gradients are thinned to
a rate that just holds the frequencies, and the thinning filter is divided out again.
"""

from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.formats.pulseq.gradients import stretches
from seqdesign.formats.pulseq.timeline import Timeline
from seqdesign.scanners.resonance import HOP, WINDOW

TILTED = 3
_STEP = 10e-6  # s
_FACTORS = (25, 20, 10, 5, 4, 2, 1)  # each divides the samples of a hop
# Six running means in a row let through 3⁻⁶ of what would alias onto a quarter of the new rate.
_ORDER = 6
_FREQUENCIES_PER_PASS = 500


@dataclass(frozen=True)
class Spectrum:
    """(4, frequencies): the largest amplitude of any window in Hz/m, and its centre in s.

    The rows are x, y, z and `TILTED`: the most that any rotation puts on one axis.
    """

    amplitude: FloatArray
    time: FloatArray


def measure_spectrum(timeline: Timeline, frequencies: FloatArray) -> Spectrum:
    groups = np.array_split(frequencies, -(-len(frequencies) // _FREQUENCIES_PER_PASS))
    parts = [_one_pass(timeline, group) for group in groups]
    return Spectrum(np.hstack([p.amplitude for p in parts]), np.hstack([p.time for p in parts]))


def _one_pass(timeline: Timeline, frequencies: FloatArray) -> Spectrum:
    factor = next((f for f in _FACTORS if 4 * frequencies.max() * f * _STEP <= 1 + 1e-9), 1)
    length, hop = round(WINDOW / _STEP) // factor, round(HOP / _STEP) // factor
    taps = reduce(np.convolve, [np.ones(factor) / factor] * _ORDER)
    phases = np.pad(taps, (_ORDER // 2, _ORDER // 2 - 1)).reshape(_ORDER, factor)
    basis, mixture = _factored_analysis(tuple(frequencies), length, factor)
    # Single precision is twice as fast, and has range enough once the gradients are about 1.
    scale = max(timeline.peak, 1.0)
    phases = (phases / scale).astype(np.float32)

    count = len(frequencies)
    power, time = np.zeros((4, count)), np.zeros((4, count))
    # Silence before the file: the filter spreads its start over half its own length before time 0.
    fine, thinned = np.zeros((3, _ORDER * factor)), np.zeros((3, length - _ORDER // 2), np.float32)
    start = -length  # of `thinned`, in its own samples
    for stretch in stretches(timeline, _STEP, WINDOW + 2 * HOP, HOP):
        fine = np.concatenate([fine, stretch.gradient], axis=1, dtype=np.float32)
        more, fine = _thin(fine, phases)
        thinned = np.concatenate([thinned, more], axis=1, dtype=np.float32)
        if thinned.shape[1] < length:
            continue
        frames = sliding_window_view(thinned, length, axis=1)[:, ::hop]
        parts = np.zeros((3, frames.shape[1], 2 * count), np.float32)
        for axis in np.flatnonzero(thinned.any(axis=1)):
            np.matmul(np.ascontiguousarray(frames[axis]) @ basis, mixture, out=parts[axis])
        frame = _raise_peaks(parts, power)
        if (higher := frame >= 0).any():
            centres = start + hop * frame[higher] + length / 2
            time[higher] = stretch.time(centres * factor - 0.5 - stretch.first)
        thinned, start = thinned[:, hop * frames.shape[1] :], start + hop * frames.shape[1]
    return Spectrum(scale * np.sqrt(power), time)


@njit(cache=True, nogil=True, fastmath=True)
def _raise_peaks(parts: Array, power: FloatArray) -> IntArray:
    """Take (3, frames, cosines and sines) into `power`. Returns the frame of each new peak, or -1.

    With cosine parts c and sine parts s, the loudest direction r maximises (r·c)² + (r·s)², which
    is the larger eigenvalue of the 2 × 2 matrix of their inner products.
    """
    count, half = power.shape[1], np.float32(0.5)
    found, highest = np.full(power.shape, -1), power.astype(np.float32)
    squares = np.empty((4, count), np.float32)
    on_x, on_y, on_z, tilted = squares[0], squares[1], squares[2], squares[TILTED]
    flat_squares, flat_highest = squares.reshape(-1), highest.reshape(-1)
    for frame in range(parts.shape[1]):
        cx, cy, cz = parts[0, frame, :count], parts[1, frame, :count], parts[2, frame, :count]
        sx, sy, sz = parts[0, frame, count:], parts[1, frame, count:], parts[2, frame, count:]
        for at in range(count):
            on_x[at] = cx[at] * cx[at] + sx[at] * sx[at]
        for at in range(count):
            on_y[at] = cy[at] * cy[at] + sy[at] * sy[at]
        for at in range(count):
            on_z[at] = cz[at] * cz[at] + sz[at] * sz[at]
        for at in range(count):
            cc = cx[at] * cx[at] + cy[at] * cy[at] + cz[at] * cz[at]
            ss = sx[at] * sx[at] + sy[at] * sy[at] + sz[at] * sz[at]
            cs, gap = cx[at] * sx[at] + cy[at] * sy[at] + cz[at] * sz[at], half * (cc - ss)
            tilted[at] = half * (cc + ss) + np.sqrt(gap * gap + cs * cs)
        # Few frames raise anything, and loops without a branch are many times quicker.
        raised = 0
        for at in range(4 * count):
            raised += flat_squares[at] > flat_highest[at]
        for row in range(4 if raised else 0):
            for at in range(count):
                # Repeats of one shot differ by rounding; the first of them is reported.
                if squares[row, at] > highest[row, at] * (1 + 1e-6):
                    found[row, at] = frame
                highest[row, at] = power[row, at] = max(highest[row, at], squares[row, at])
    return found


def _thin(fine: Array, phases: Array) -> tuple[Array, Array]:
    """One filtered sample for each cell of `fine` that can be finished, and the rest of `fine`."""
    factor = phases.shape[1]
    cells = fine.shape[1] // factor
    count = max(cells - _ORDER + 1, 0)
    shares = phases @ fine[:, : cells * factor].reshape(3, cells, factor).transpose(0, 2, 1)
    thinned = reduce(np.add, (shares[:, lag, lag : lag + count] for lag in range(_ORDER)))
    return thinned, fine[:, count * factor :]


def _analysis(frequencies: FloatArray, length: int, factor: int) -> FloatArray:
    """(length, 2·frequencies): windowed cosines, then sines, with the filter's droop undone."""
    times = np.arange(length) * factor * _STEP
    window = np.sin(np.pi * times / WINDOW) ** 2
    angles = 2 * np.pi * np.outer(times, frequencies)
    waves = np.hstack([np.cos(angles), np.sin(angles)]) * (2 * window / window.sum())[:, None]
    cycles = np.fft.rfftfreq(length)
    droop = (np.sinc(cycles) / np.sinc(cycles / factor)) ** _ORDER
    return np.fft.irfft(np.fft.rfft(waves, axis=0) / droop[:, None], length, axis=0)


# A design measures many versions of its scan, all at the frequencies of the scanner's bands.
@lru_cache(maxsize=16)
def _factored_analysis(
    frequencies: tuple[float, ...], length: int, factor: int
) -> tuple[Array, Array]:
    """`_analysis` as two thin matrices: neighbouring frequencies are nearly dependent."""
    analysis = _analysis(np.array(frequencies), length, factor)
    left, values, right = np.linalg.svd(analysis, full_matrices=False)
    kept = values > 1e-5 * values[0]
    return (left[:, kept] * values[kept]).astype(np.float32), right[kept].astype(np.float32)
