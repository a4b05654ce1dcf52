"""What each RF pulse does. Before format 1.5 a file does not say, so it is inferred."""

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.formats.pulseq.gradients import moments
from seqdesign.formats.pulseq.sequence_file import SequenceFile

EXCITATION, REFOCUSING, SATURATION = "e", "r", "s"

_LEAST_REFOCUSING = 45  # degrees; no train of echoes stays under this throughout
_SAME_K = 2.0  # 1/m, half a cell of a usual field of view


def pulse_centres(sequence: SequenceFile, blocks: IntArray) -> FloatArray:
    """The centres of the RF pulses in these blocks, in s from the file's start."""
    rf = sequence.rf
    return sequence.blocks.start[blocks] + (rf.delay + rf.centre)[sequence.blocks.rf[blocks]]


def pulse_uses(sequence: SequenceFile) -> Array:
    """The format's letter for what each block's pulse does; "" where there is no pulse.

    Where the file does not say, a long, strong pulse off resonance with no gradient under it
    saturates. The others excite or refocus, as their timing and the gradients around them show.
    Where those leave it open, pulses up to 90° and the weakest in the file excite.
    """
    blocks, rf, gradients = sequence.blocks, sequence.rf, sequence.gradients
    uses = rf.use[blocks.rf]
    unsaid = np.flatnonzero(uses == "u")
    pulse, under = blocks.rf[unsaid], blocks.gradient[unsaid]
    into_gradient = (rf.delay + rf.centre)[pulse, None] - gradients.delay[under]
    is_selective = ((into_gradient > 0) & (into_gradient < gradients.length[under])).any(axis=1)
    is_shifted = (np.abs(rf.frequency) > 30) | (rf.frequency_ppm != 0)
    saturates = (is_shifted & (rf.length >= 4e-3) & (rf.flip >= 80))[pulse] & ~is_selective
    flips = rf.flip[pulse]
    weakest = np.append(flips[~saturates], rf.flip[blocks.rf[uses == EXCITATION]]).min(initial=360)
    excites = flips <= max(90.5, 1.01 * weakest)
    uses[unsaid] = np.select([saturates, excites], [SATURATION, EXCITATION], REFOCUSING)
    if flips[~saturates].max(initial=0) >= _LEAST_REFOCUSING:
        _follow_echoes(sequence, uses, set(unsaid.tolist()))
    return uses


def _follow_echoes(sequence: SequenceFile, uses: Array, unsaid: set[int]) -> None:
    """Correct `uses` by what follows each pulse.

    A pulse refocuses if the spin echo that it would form falls on the readouts, or halfway to the
    next pulse, and brings k nearer to the centre than a new excitation does.
    """
    blocks, adcs = sequence.blocks, sequence.adcs
    pulses = np.flatnonzero((uses == EXCITATION) | (uses == REFOCUSING))
    centres, flips = pulse_centres(sequence, pulses), sequence.rf.flip[blocks.rf[pulses]]
    ends = np.append(centres[1:], sequence.duration)
    reading = np.flatnonzero(blocks.adc)
    opens = blocks.start[reading] + adcs.delay[blocks.adc[reading]]
    probes = opens[:, None] + np.outer(adcs.length[blocks.adc[reading]], [0, 0.5, 1])
    firsts, stops = np.searchsorted(opens, centres), np.searchsorted(opens, ends)
    times = np.concatenate([centres, (centres + ends) / 2, probes.ravel()])
    at_pulse, halfway, at_probe = np.split(
        moments(sequence, 1e9 * times), [len(ends), 2 * len(ends)]
    )
    at_probe = at_probe.reshape(-1, 3, 3)

    offset, echo, flip = np.zeros(3), None, 0.0
    was_refocusing = was_read = False
    for index, block in enumerate(pulses.tolist()):
        centre, area, own = centres[index], at_pulse[index], slice(firsts[index], stops[index])
        reads = own.stop > own.start
        if block in unsaid and echo is not None:
            wait, gap = centre - echo, ends[index] - centre
            if reads:
                first, last = probes[own.start, 0] - centre, probes[own.stop - 1, -1] - centre
                slack = 0.25 * min(abs(wait), last - first) + 1e-4
                meets = first - slack <= wait <= last + slack and wait < 0.9 * gap + 1e-4
            else:
                meets = abs(gap - 2 * wait) < 0.1 * wait
            # Most pulses of a long scan excite and form no echo, and then k need not be looked at.
            if meets or uses[block] == REFOCUSING:
                gained = (at_probe[own].reshape(-1, 3) if reads else halfway[index, None]) - area
                before = offset + area
                afresh, mirrored = _off_centre(gained), _off_centre(gained - before)
                if uses[block] == EXCITATION:
                    if mirrored < afresh - _SAME_K and (was_refocusing or not was_read):
                        uses[block] = REFOCUSING
                elif reads and not meets:
                    if afresh <= mirrored + _SAME_K or (was_read and flips[index] < 1.3 * flip):
                        uses[block] = EXCITATION
                elif reads and np.linalg.norm(before) < _SAME_K and flips[index] < 135:
                    uses[block] = EXCITATION  # Balanced, after a first pulse of half the flip.
        elif block in unsaid and reads:
            uses[block] = EXCITATION  # There is nothing yet to refocus.
        was_refocusing = uses[block] == REFOCUSING
        if not was_refocusing:
            offset, echo, flip, was_read = -area, centre, flips[index], False
        elif echo is not None:
            offset, echo = -offset - 2 * area, 2 * centre - echo
        was_read = was_read or reads


def _off_centre(k: FloatArray) -> float:
    """How far these points are from k = 0, in 1/m: halfway between the least and the mean.

    The least distance suits a centre-out readout, and the mean one that crosses k-space.
    """
    distances = np.linalg.norm(k, axis=1)
    return float(distances.min() + distances.mean()) / 2
