"""Where the segments of a sequence start, for a scanner that plays segments.

The scanner adds a pause after each segment, so a segment must hold all that lies between an
excitation and its last readout. A new one therefore starts at the first pulse after a readout that
does not refocus. A wait for a trigger opens a segment too, as an interpreter may hold back the
whole of the segment that has it.
"""

from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np

from seqdesign.formats.pulseq import libraries
from seqdesign.formats.pulseq.libraries import ADC, EXTENSION, GRADIENTS, RF

_LEAST_REFOCUSING = 120 / 360  # cycles, of a pulse whose use is not stated


def find_segments(seq: Any) -> list[int]:
    """The index of each segment's first block, in a pypulseq Sequence."""
    numbers = list(seq.block_events)
    rows = np.array([seq.block_events[number] for number in numbers])
    refocuses = {rf: _refocuses(seq, rf) for rf in seq.rf_library.data}
    moving = [row for row in seq.grad_library.data if libraries.first_value(seq, row)]
    at_rest = np.asarray(~np.isin(rows[:, GRADIENTS], moving).any(axis=1))
    waits = {link for link in set(rows[:, EXTENSION].tolist()) if libraries.waits(seq, link)}
    is_wait = np.isin(rows[:, EXTENSION], list(waits)) & at_rest
    starts, has_read, has_excited = [0], False, False
    for index, (rf, adc) in enumerate(rows[:, [RF, ADC]].tolist()):
        if is_wait[index]:
            starts.append(index)
            has_read = False
        # An inversion that follows a readout is told from a refocusing pulse by what comes next.
        if rf and has_read and at_rest[index]:
            is_echo = has_excited and refocuses[rf] and _reads_next(rows, index)
            if not is_echo:
                starts.append(index)
                has_read = False
        has_read, has_excited = has_read or bool(adc), has_excited or bool(rf)

    # Dummy repetitions have no readout to end them. They are known by the pulses of the others.
    outline = [
        (libraries.rf_row(seq, rf).shapes, round(seq.block_durations[number] * 1e9)) if rf else None
        for number, rf in zip(numbers, rows[:, RF].tolist(), strict=True)
    ]
    spans = list(pairwise([*sorted(set(starts)), len(numbers)]))
    counts = Counter(tuple(outline[start:stop]) for start, stop in spans if outline[start])
    usual = list(max(counts, key=lambda pulses: (counts[pulses], -len(pulses)), default=()))
    for start, stop in spans:
        index = start
        while usual and index + len(usual) <= stop:
            if at_rest[index] and outline[index : index + len(usual)] == usual:
                if not is_wait[start] or rows[start:index, RF].any():
                    starts.append(index)
                index += len(usual)
            else:
                index += 1
    return sorted(set(starts))


def _reads_next(rows: np.ndarray, index: int) -> bool:
    """Whether an ADC comes before any further pulse."""
    return next((bool(row[ADC]) for row in rows[index + 1 :] if row[RF] or row[ADC]), False)


def _refocuses(seq: Any, rf: int) -> bool:
    use = seq.rf_library.type.get(rf, "u")
    if use != "u":
        return bool(use == "r")
    pulse = seq.rf_from_lib_data(seq.rf_library.data[rf], use)
    return bool(abs(np.trapezoid(pulse.signal, pulse.t)) > _LEAST_REFOCUSING)
