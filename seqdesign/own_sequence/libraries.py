"""Reading the tables of a pypulseq Sequence, which is far quicker than unpacking its blocks."""

from collections.abc import Collection, Iterator
from typing import Any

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


def triggers(seq: Any, link: int) -> Iterator[int]:
    return (row for name, row in extensions(seq, link) if name == "TRIGGERS")


def first_block(seq: Any, columns: int | slice, rows: Collection[int]) -> int | None:
    """The number of the first block that has one of `rows` in those columns."""
    wanted = set(rows)
    found = (
        number
        for number, events in (seq.block_events.items() if wanted else ())
        if wanted.intersection(events[columns].reshape(-1).tolist())
    )
    return next(found, None)
