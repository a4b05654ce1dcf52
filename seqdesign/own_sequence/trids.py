"""GE's TRID labels for a sequence that has none.

The scanner adds a pause after each segment, so a segment must hold all that lies between an
excitation and its last readout. A new one therefore starts at the first pulse after a readout that
does not refocus. Segments that differ only in amplitudes, phases and delays share a TRID.
"""

from collections import Counter
from collections.abc import Hashable
from itertools import pairwise
from typing import Any

import numpy as np

from seqdesign.own_sequence import libraries
from seqdesign.own_sequence.libraries import ADC, EXTENSION, GRADIENTS, RF

_LEAST_REFOCUSING = 120 / 360  # turns, of a pulse whose use is not stated


def has_trids(seq: Any) -> bool:
    from pypulseq.supported_labels_rf_use import get_supported_labels

    trid = get_supported_labels().index("TRID") + 1
    labels = (*seq.label_set_library.data.values(), *seq.label_inc_library.data.values())
    return any(label == trid for _, label in labels)


def add_trids(seq: Any) -> None:
    """Label the first block of each segment of a pypulseq Sequence, in place."""
    import pypulseq

    numbers = list(seq.block_events)
    forms = [_form(seq, number) for number in numbers]
    trids: dict[Hashable, int] = {}
    for start, stop in pairwise([*_starts(seq, numbers), len(numbers)]):
        trid = trids.setdefault(tuple(forms[start:stop]), len(trids) + 1)
        label = seq.register_label_event(pypulseq.make_label("TRID", "SET", trid))
        events = seq.block_events[numbers[start]]
        link = (seq.get_extension_type_ID("LABELSET"), label, int(events[EXTENSION]))
        events[EXTENSION], _ = seq.extensions_library.find_or_insert(link)
    seq.block_cache.clear()


def _starts(seq: Any, numbers: list[int]) -> list[int]:
    """The index of each segment's first block."""
    rows = np.array([seq.block_events[number] for number in numbers])
    refocuses = {rf: _refocuses(seq, rf) for rf in seq.rf_library.data}
    moving = [row for row in seq.grad_library.data if libraries.first_value(seq, row)]
    at_rest = np.asarray(~np.isin(rows[:, GRADIENTS], moving).any(axis=1))
    starts, has_read, has_excited = [0], False, False
    for index, (rf, adc) in enumerate(rows[:, [RF, ADC]].tolist()):
        # An inversion that follows a readout is told from a refocusing pulse by what comes next.
        if rf and has_read and at_rest[index]:
            is_echo = has_excited and refocuses[rf] and _reads_next(rows, index)
            if not is_echo:
                starts.append(index)
                has_read = False
        has_read, has_excited = has_read or bool(adc), has_excited or bool(rf)

    # Dummy repetitions have no readout to end them. They are known by the pulses of the others.
    outline = [
        (seq.rf_library.data[rf][1:4], round(seq.block_durations[number] * 1e9)) if rf else None
        for number, rf in zip(numbers, rows[:, RF].tolist(), strict=True)
    ]
    spans = list(pairwise([*starts, len(numbers)]))
    counts = Counter(tuple(outline[start:stop]) for start, stop in spans if outline[start])
    usual = list(max(counts, key=lambda each: (counts[each], -len(each)), default=()))
    for start, stop in spans:
        index = start
        while usual and index + len(usual) <= stop:
            is_repetition = at_rest[index] and outline[index : index + len(usual)] == usual
            starts += [index] * is_repetition
            index += len(usual) if is_repetition else 1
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


def _form(seq: Any, number: int) -> Hashable:
    """What two blocks must share to stand at one place in a TRID."""
    events = seq.block_events[number].tolist()
    triggers = tuple(libraries.triggers(seq, events[EXTENSION]))
    duration = round(seq.block_durations[number] * 1e9)
    if not any(events[RF:EXTENSION]) and not triggers:
        return duration > 0  # The length of a pure delay may vary.
    rf, adc = seq.rf_library.data.get(events[RF]), seq.adc_library.data.get(events[ADC])
    return (
        duration,
        rf and (*rf[1:4], rf[5], rf[0] == 0),
        adc and tuple(adc[:3]),
        tuple(libraries.gradient_form(seq, row) for row in events[GRADIENTS]),
        triggers,
    )
