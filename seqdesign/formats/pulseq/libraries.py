"""The tables inside a pypulseq Sequence. Using them is far quicker than unpacking its blocks."""

from collections.abc import Collection, Hashable, Iterator
from itertools import pairwise
from typing import Any

import pypulseq
from pypulseq.supported_labels_rf_use import get_supported_labels

# Hz/m. GE's converter divides each gradient by its peak, so none may be exactly zero.
FAINTEST = 1e-3
# The columns of `block_events`.
RF, GRADIENTS, ADC, EXTENSION = 1, slice(2, 5), 5, 6


def first_value(seq: Any, row: int) -> float:
    """A gradient event's value at its start, in Hz/m."""
    return float(seq.grad_library.data[row][1]) if seq.grad_library.type[row] == "g" else 0.0


def gradient_form(seq: Any, row: int) -> tuple[Any, ...]:
    """A gradient event's shape and timing, without its amplitude."""
    if not row:
        return ()
    data = seq.grad_library.data[row]
    return ("t", *data[1:]) if seq.grad_library.type[row] == "t" else (data[0] == 0, *data[3:])


def extensions(seq: Any, link: int) -> Iterator[tuple[str, int]]:
    """The name and the row of each extension in a block's list."""
    while link:
        kind, row, link = seq.extensions_library.data[link]
        yield seq.get_extension_type_string(kind), row


def set_extensions(seq: Any, number: int, entries: list[tuple[str, int]]) -> None:
    """Make `entries`, as `extensions` gives them, the list of block `number`."""
    link = 0
    for name, row in reversed(entries):
        link, _ = seq.extensions_library.find_or_insert(
            (seq.get_extension_type_ID(name), row, link)
        )
    seq.block_events[number][EXTENSION] = link
    seq.block_cache.pop(number, None)


def trid_rows(seq: Any) -> set[tuple[str, int]]:
    """The extensions that set or change GE's segment label."""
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
    numbers, earlier = list(seq.block_events), trid_rows(seq)
    trids: dict[Hashable, int] = {}
    for start, stop in pairwise([*starts, len(numbers)]):
        form = tuple(block_form(seq, number) for number in numbers[start:stop])
        trid = trids.setdefault(form, len(trids) + 1)
        label = "LABELSET", seq.register_label_event(pypulseq.make_label("TRID", "SET", trid))
        others = extensions(seq, seq.block_events[numbers[start]][EXTENSION])
        set_extensions(seq, numbers[start], [label, *(e for e in others if e not in earlier)])


def block_form(seq: Any, number: int) -> Hashable:
    """What two blocks must share to stand at one place in a TRID."""
    events = seq.block_events[number].tolist()
    triggers = tuple(row for name, row in extensions(seq, events[EXTENSION]) if name == "TRIGGERS")
    duration = round(seq.block_durations[number] * 1e9)
    if not any(events[RF:EXTENSION]) and not triggers:
        return duration > 0  # The length of a pure delay may vary.
    rf, adc = seq.rf_library.data.get(events[RF]), seq.adc_library.data.get(events[ADC])
    return (
        duration,
        rf and (*rf[1:4], rf[5], rf[0] == 0),
        adc and tuple(adc[:3]),
        tuple(gradient_form(seq, row) for row in events[GRADIENTS]),
        triggers,
    )


def first_block(seq: Any, columns: int | slice, rows: Collection[int]) -> int | None:
    """The number of the first block that has one of `rows` in those columns."""
    wanted = set(rows)
    found = (
        number
        for number, events in (seq.block_events.items() if wanted else ())
        if wanted.intersection(events[columns].reshape(-1).tolist())
    )
    return next(found, None)
