"""Where each readout's excitation acts: by its gradient, its frequency and its own shape."""

from typing import NamedTuple

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray, distinct_rows
from seqdesign.formats.pulseq.gradients import moments
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.imaging.acquisition.groups import alike, groups_of
from seqdesign.imaging.acquisition.pulses import LEAST_TRAVEL, read_pulse

LEAST_SELECTION = 100
"""In Hz/m. A pulse under a weaker gradient selects no slice or slab."""
_SAME_PLACE = 2e-5  # m
_CENTRED = 0.15
"""A shape whose band lies within this share of its width of the middle does not move it."""
_FAR_APART = 2.5
"""In widths. Off resonance, a pulse that also selects by frequency has two nearer lobes."""
_MOST_SHAPES = 2000
_SAME_DIRECTION = 0.02
_MOST_PLANES = 16
"""With more directions the gradient is no slice's: it is the readout's, as in ZTE."""


class ExcitedPlaces(NamedTuple):
    """For each readout.

    Attributes:
        centres: (readouts, 3): the middle of what was excited, in m.
        keys: These tell slices apart, and put them in order.
        bands: How many separate bands were excited at once.
    """

    centres: FloatArray
    keys: IntArray
    bands: IntArray


def selection_gradients(adcs: AdcTable, pulses: IntArray) -> FloatArray:
    """(pulses, 3): the gradient in Hz/m, over the microsecond about each pulse's centre."""
    around = moments(adcs.sequence, (1e9 * adcs.pulse_centre[pulses, None] + [-500, 500]).ravel())
    return (around[1::2] - around[::2]) / 1e-6


def excited_places(adcs: AdcTable) -> ExcitedPlaces:
    sequence = adcs.sequence
    pulses, inverse = np.unique(adcs.excitation, return_inverse=True)
    frequency = sequence.rf.frequency[sequence.blocks.rf[adcs.pulse_block[pulses]]] * (pulses > 0)
    gradient = selection_gradients(adcs, pulses) * (pulses > 0)[:, None]
    strength = np.maximum(np.linalg.norm(gradient, axis=1), 1)
    selective = strength > LEAST_SELECTION
    own, bands = np.zeros(len(pulses)), np.ones(len(pulses), np.int64)
    if selective.any():
        blocks = adcs.pulse_block[pulses[selective]]
        own[selective], bands[selective] = _own_frequencies(adcs, blocks, gradient[selective])
    if (is_plain := (pulses > 0) & (bands == 1)).any():
        bands[is_plain] = _bands_under_blips(adcs, adcs.pulse_block[pulses[is_plain]])
    places = gradient * (selective * (frequency + own) / strength**2)[:, None]
    along = places[:, np.ptp(places, axis=0).argmax()]
    order = np.argsort(along)
    steps = np.empty(len(along), np.int64)
    steps[order] = np.cumsum(np.diff(along[order], prepend=-np.inf) > _SAME_PLACE)
    planes = _planes(gradient / strength[:, None], selective)
    keys = groups_of(planes, steps, np.round(frequency) * ~selective)
    return ExcitedPlaces(places[inverse], keys[inverse], bands[inverse])


def _own_frequencies(
    adcs: AdcTable, blocks: IntArray, gradients: FloatArray
) -> tuple[FloatArray, IntArray]:
    """For the pulses in these blocks: the offset in Hz that each shape has, and its bands."""
    rf, events = adcs.sequence.rf, adcs.sequence.blocks.rf[blocks]
    first, shape = distinct_rows(rf.shape[events], rf.phase_shape[events], rf.time_shape[events])
    hertz, counts = np.zeros(len(first)), np.ones(len(first), np.int64)
    for number, example in enumerate(first if len(first) <= _MOST_SHAPES else []):
        pulse = read_pulse(adcs.sequence, int(blocks[example]), frequency=0.0)
        strength = np.linalg.norm(gradients[example])
        axis = gradients[example] / strength
        # Under a gradient that reverses, a pulse selects by frequency or in a plane as well.
        if np.diff(pulse.path @ axis).min() < 0 or not (bands := pulse.bands(axis)):
            continue
        centres, widths = np.array(bands).T
        counts[number] += np.sum(np.diff(centres) > 1.5 * widths.max())
        if abs(centre := np.average(centres, weights=widths)) > _CENTRED * widths.max():
            hertz[number] = centre * strength
    return hertz[shape], counts[shape]


def _bands_under_blips(adcs: AdcTable, blocks: IntArray) -> IntArray:
    """For pulses under a gradient that stops or reverses, as for PINS or water: their bands."""
    rf, events = adcs.sequence.rf, adcs.sequence.blocks.rf[blocks]
    first, shape = distinct_rows(rf.shape[events], rf.phase_shape[events], rf.time_shape[events])
    counts = np.ones(len(first), np.int64)
    for number, example in enumerate(first if len(first) <= _MOST_SHAPES else []):
        pulse = read_pulse(adcs.sequence, int(blocks[example]), rf.frequency[events[example]])
        if (axis := pulse.axis) is None:
            continue
        sideways = pulse.path - np.outer(pulse.path @ axis, axis)
        if np.ptp(sideways, axis=0).max() < LEAST_TRAVEL:
            centres, widths = np.array(pulse.bands(axis)).T
            counts[number] += np.sum(np.diff(centres) > _FAR_APART * widths.max())
    return counts[shape]


def _planes(directions: FloatArray, selective: Array) -> IntArray:
    """Number the orientations of the slices, as they first come. A gradient's sign is none."""
    rows, columns = np.triu_indices(3)
    kinds = alike(
        directions[:, rows] * directions[:, columns] * selective[:, None], _SAME_DIRECTION
    )
    _, first, kinds = np.unique(kinds, return_index=True, return_inverse=True)
    if not 1 < len(np.unique(kinds[selective])) <= _MOST_PLANES:
        return 0 * kinds
    return first[kinds]
