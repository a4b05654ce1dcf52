"""The level of a file's loudest second, by a measured acoustic response.

The gradients are filtered by the response and the A-weighting. By Parseval's theorem the energy of
the result is Σ over axes ∫ |A(f) · response(f) · G(f)|² df, with G in mT/m · s.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from seqdesign.common.arrays import FloatArray
from seqdesign.formats.pulseq.gradients import stretches
from seqdesign.formats.pulseq.timeline import Timeline
from seqdesign.scanners.sound import AcousticResponse

SPAN = 1.0  # s
_STEP = 20e-6  # s, which holds all that is heard
_RINGING = 0.25  # s on each side of a gradient, in which its sound is counted
_SAMPLES_PER_BIN = 50  # The loudest second is found to 1 ms.
_PIECE = 75_000  # samples that are filtered at a time


@dataclass(frozen=True)
class Sound:
    """What a file's gradients sound like, by one response.

    Attributes:
        level_db: Of the loudest second; None if no gradient plays.
        unmeasured: The share of all the sound that lies outside the response's frequencies.
        frequency: In Hz.
        gradient: (3, frequencies): the gradients' energy per Hz, over the whole file.
    """

    level_db: float | None
    unmeasured: float
    response: AcousticResponse
    frequency: FloatArray = field(repr=False)
    gradient: FloatArray = field(repr=False)


def measure_sound(timeline: Timeline, response: AcousticResponse, gamma: float) -> Sound:
    """`gamma` is in Hz/T."""
    margin = round(_RINGING / _STEP)
    length = min(_PIECE, (int(timeline.duration / _RINGING) + 1) * margin)
    size = fft.next_fast_len(length + 2 * margin, real=True)
    frequency = fft.rfftfreq(size, _STEP)
    heard = response.heard(frequency)
    scale = max(heard.max(), 1e-300)  # A response may come in any unit.
    droop = np.cos(np.pi * frequency * _STEP / 2)  # of the means that `_pieces` takes
    # The filter has no phase of its own, and is delayed so that it starts within the piece.
    transfer = heard / scale / droop * np.exp(-2j * np.pi * frequency * _RINGING)

    energy, bins, ringing = np.zeros(heard.shape), [], np.zeros((3, 2 * margin))
    for piece in _pieces(timeline, length):
        pressure = np.zeros((3, length + 2 * margin))
        pressure[:, : 2 * margin] = ringing
        for axis in np.flatnonzero(piece.any(axis=1)):
            spectrum = fft.rfft(piece[axis] * (1e3 / gamma), size)
            energy[axis] += 2 * np.abs(spectrum * _STEP) ** 2
            pressure[axis] += fft.irfft(spectrum * transfer[axis], size)[: pressure.shape[1]]
        bins.append(_energy_by_bin(pressure[:, :length]))
        ringing = pressure[:, length:]
    count = round(SPAN / _STEP / _SAMPLES_PER_BIN)
    so_far = np.cumsum(np.concatenate([np.zeros(count), *bins, _energy_by_bin(ringing)]))
    loudest = float((so_far[count:] - so_far[:-count]).max())
    if loudest <= 0:
        return Sound(None, 0.0, response, frequency, energy)
    by_frequency = np.sum(energy * (heard / scale) ** 2, axis=0)
    is_outside = (frequency < response.frequency[0]) | (frequency > response.frequency[-1])
    unmeasured = float(by_frequency[is_outside].sum() / by_frequency.sum())
    level = 10 * math.log10(loudest) + 20 * math.log10(scale)
    return Sound(level, unmeasured, response, frequency, energy)


def _pieces(timeline: Timeline, length: int) -> Iterator[FloatArray]:
    """The gradients in Hz/m, as (3, `length`) at a time. Very long pauses are cut short.

    Each value is the mean of two samples, which keeps aliases down.
    """
    step, wanted = _STEP / 2, 2 * length
    waiting = np.zeros((3, 0))
    for stretch in stretches(timeline, step, SPAN + 2 * _RINGING, _STEP * _SAMPLES_PER_BIN):
        waiting = np.concatenate([waiting, stretch.gradient], axis=1)
        while waiting.shape[1] >= wanted:
            yield (waiting[:, 0:wanted:2] + waiting[:, 1:wanted:2]) / 2
            waiting = waiting[:, wanted:]
    # What is left is the silence that `stretches` adds, which is longer than a piece.


def _energy_by_bin(pressure: FloatArray) -> FloatArray:
    bins = pressure.reshape(3, -1, _SAMPLES_PER_BIN)
    return np.einsum("abs,abs->b", bins, bins) * _STEP
