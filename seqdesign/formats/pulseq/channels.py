"""Pulses for parallel transmit, which have a waveform for each channel.

The channels follow one another in one shape, and its time shape starts again for each (Roos et al.,
pTx-Pulseq). A file says nothing of the channels' fields. So each such pulse is replaced by the one
that a spin would feel where all channels are equally strong and in phase.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.formats.pulseq.shapes import PLAIN, Shapes

_SAME_TIME = 1e-4  # raster steps. A running sum of the times is rounded.


class Combined(NamedTuple):
    """`shapes` with those of the combined pulses added, and each event's rows in it."""

    shapes: Shapes
    magnitude: IntArray
    phase: IntArray
    times: IntArray
    channels: IntArray


def channel_count(times: FloatArray) -> int:
    """How often a time shape runs through the same times."""
    count = int(np.count_nonzero(np.diff(times) < -_SAME_TIME)) + 1
    if count == 1 or len(times) % count:
        return 1
    return count if np.ptp(times.reshape(count, -1), axis=0).max() < _SAME_TIME else 1


def combined(shapes: Shapes, magnitude: IntArray, phase: IntArray, times: IntArray) -> Combined:
    """For RF events with these rows of `shapes`."""
    counts = np.ones(len(shapes.sizes), np.int64)
    for shape in np.unique(times):
        counts[shape] = channel_count(shapes[shape])
    channels, rows = counts[times], np.column_stack([magnitude, phase, times])
    added: list[FloatArray] = []
    for key in np.unique(rows[channels > 1], axis=0):
        size, cycles, own_times = (shapes[shape] for shape in key)
        waveforms = size * np.exp(2j * np.pi * (cycles if len(cycles) else 0))
        signal = _in_phase(waveforms.reshape(counts[key[2]], -1))
        own_times, first = own_times[: len(signal)], len(counts) + len(added)
        is_regular = np.abs(own_times - np.arange(0.5, len(signal))).max() < _SAME_TIME
        rows[(rows == key).all(axis=1)] = first, first + 1, 0 if is_regular else first + 2
        added += [np.abs(signal), np.angle(signal) / (2 * np.pi) % 1, own_times]
    magnitude, phase, times = rows.T
    return Combined(_with(shapes, added) if added else shapes, magnitude, phase, times, channels)


def _in_phase(waveforms: Array) -> Array:
    """The mean of (channels, samples), with each turned to the phase of the strongest."""
    strongest = waveforms[np.linalg.norm(waveforms, axis=1).argmax()]
    turns = np.exp(-1j * np.angle(waveforms @ strongest.conj()))
    return np.asarray(turns @ waveforms / len(waveforms))


def _with(shapes: Shapes, added: list[FloatArray]) -> Shapes:
    """The added shapes have no id and no place in the text."""
    sizes = [len(shape) for shape in added]
    return replace(
        shapes,
        samples=np.concatenate([shapes.samples, *added]),
        bounds=np.append(shapes.bounds, shapes.bounds[-1] + np.cumsum(sizes)),
        peaks=np.append(shapes.peaks, [np.abs(shape).max() for shape in added]),
        stored=np.append(shapes.stored, sizes),
        coding=np.append(shapes.coding, [PLAIN] * len(added)),
    )
