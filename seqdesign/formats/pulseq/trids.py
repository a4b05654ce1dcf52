"""TRID labels, which cut a sequence into the segments that GE's interpreter plays.

It stores the shapes of a TRID's first segment, and plays them for all the others. So segments may
share a TRID only if they differ in nothing but amplitudes, phases and pure delays.
"""

from collections.abc import Callable, Hashable
from functools import cache, partial
from itertools import pairwise
from typing import Any

import pypulseq
from pypulseq.supported_labels_rf_use import get_supported_labels

from seqdesign.formats.pulseq.libraries import (
    EXTENSION,
    adc_row,
    extensions,
    gradient_form,
    rf_row,
)


def trid_rows(seq: Any) -> set[tuple[str, int]]:
    """The extensions that set or change the label."""
    trid = get_supported_labels().index("TRID") + 1
    tables = {"LABELSET": seq.label_set_library, "LABELINC": seq.label_inc_library}
    return {
        (name, row)
        for name, table in tables.items()
        for row, (_, label) in table.data.items()
        if label == trid
    }


def label_segments(seq: Any, starts: list[int]) -> None:
    """Give the segments that begin at these indices of blocks as few TRIDs as GE allows."""
    numbers, earlier, form_of = list(seq.block_events), trid_rows(seq), _block_forms(seq)

    def prepended(name: str, row: int, link: int) -> int:
        entry = (seq.get_extension_type_ID(name), row, link)
        return int(seq.extensions_library.find_or_insert(entry)[0])

    @cache
    def without_trid(link: int) -> int:
        if not earlier:
            return link
        kept = 0
        for entry in reversed([entry for entry in extensions(seq, link) if entry not in earlier]):
            kept = prepended(*entry, kept)
        return kept

    label_rows: dict[Hashable, int] = {}
    for start, stop in pairwise([*starts, len(numbers)]):
        form = tuple(map(form_of, numbers[start:stop]))
        if form not in label_rows:
            label = pypulseq.make_label("TRID", "SET", len(label_rows) + 1)
            label_rows[form] = seq.register_label_event(label)
        events = seq.block_events[numbers[start]]
        events[EXTENSION] = prepended("LABELSET", label_rows[form], without_trid(events[EXTENSION]))
        seq.block_cache.pop(numbers[start], None)


def _block_forms(seq: Any) -> Callable[[int], Hashable]:
    """A function from a block's number to what it must share with others at its place in a TRID."""
    gradient = cache(partial(gradient_form, seq))

    @cache
    def pulse(row: int) -> Hashable:
        rf = rf_row(seq, row)
        return rf.shapes, rf.delay, rf.amplitude == 0

    @cache
    def window(row: int) -> Hashable:
        adc = adc_row(seq, row)
        return adc.samples, adc.dwell, adc.delay

    @cache
    def triggers(link: int) -> tuple[int, ...]:
        return tuple(row for name, row in extensions(seq, link) if name == "TRIGGERS")

    may_trigger = bool(seq.trigger_library.data)

    def form_of(number: int) -> Hashable:
        _, rf, gx, gy, gz, adc, link = seq.block_events[number].tolist()
        own_triggers = triggers(link) if may_trigger else ()
        duration_ns = round(seq.block_durations[number] * 1e9)
        if not (rf or gx or gy or gz or adc or own_triggers):
            return duration_ns > 0  # The length of a pure delay may vary.
        events = (rf and pulse(rf), gradient(gx), gradient(gy), gradient(gz), adc and window(adc))
        return duration_ns, events, own_triggers

    return form_of
