"""Faults: places where Pulseq's own readers refuse a file, or read it differently from us.

The checks here apply to both the C++ reader and the MATLAB toolbox.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqdesign.common.arrays import Array, IntArray
from seqdesign.formats.pulseq.extensions import KNOWN_EXTENSIONS
from seqdesign.formats.pulseq.lines import LONGEST_LINE, line_kinds
from seqdesign.formats.pulseq.sequence_file import SequenceFile
from seqdesign.formats.pulseq.shapes import OPEN_RUN, UNCODED
from seqdesign.formats.pulseq.source import Source, Span
from seqdesign.validation.result import Status

COUNTERS = ("SLC", "SEG", "REP", "AVG", "SET", "ECO", "PHS", "LIN", "PAR", "ACQ", "ONCE", "TRID")
FLAGS = ("NAV", "REV", "SMS", "REF", "IMA", "OFF", "NOISE", "PMC", "NOPOS", "NOROT", "NOSCL")
RASTER_KEYS = (
    "GradientRasterTime", "RadiofrequencyRasterTime", "AdcRasterTime", "BlockDurationRaster"
)  # fmt: skip
TRIGGER_CHANNELS: dict[float, tuple[int, ...]] = {1: (1, 2, 3), 2: (1, 2)}

# For each kind of line that can be out of place: its name, and the fix.
_STRAYS = {
    "e": ("an empty line", "Remove it."),
    "s": ("a line of spaces", "Remove the line, or its spaces."),
    "c": ("a comment", "Move it above the section's header."),
    "C": (f"a comment of over {LONGEST_LINE + 1} characters", "Shorten it."),
    "i": ("an indented comment", "Move it above the section's header, with # in column 1."),
    "L": (f"a line of over {LONGEST_LINE} characters", "Shorten it."),
    "k": ("a control character", "Remove it."),
    "x": ("an indented keyword", "Start it in column 1."),
    "m": ("a line of several samples", "Write one sample a line."),
    "w": ("a keyword with no empty line before it", "Add one."),
}


class Fault(NamedTuple):
    """One such place.

    Attributes:
        line: Its line in the file, from 1.
        text: The message, in which {reader} stands for the reader's name.
        block: The index of the first block that it affects, if any.
    """

    line: int
    text: str
    status: Status = "fail"
    block: int | None = None


Faults = Iterator[Fault]


def stray(source: Source, kind: str, position: int, place: str, outcome: str) -> Fault:
    what, fix = _STRAYS.get(kind, ("this line", "Write the file again."))
    return Fault(source.line(position), f"At {what} in {place}, {{reader}} {outcome}. {fix}")


def header(source: Source, span: Span) -> bytes:
    """The line on which `span` starts."""
    return source.text[source.line_start(span[0]) : span[0]]


def in_row(sequence: SequenceFile, tables: str, used: IntArray, is_bad: Array, text: str) -> Faults:
    """A fault at the first event played that `is_bad`. `used` has its rows, block by block."""
    where = is_bad[used].reshape(len(used), -1)
    if where.any():
        block, axis = divmod(int(np.argmax(where)), where.shape[1])
        row = used.reshape(where.shape)[block, axis]
        places = [table.positions[:, 0] for table in sequence.source.tables(*tables.split())]
        yield Fault(sequence.source.line(np.concatenate(places)[row - 1]), text, block=block)


def in_list(sequence: SequenceFile, is_bad: list[bool], text: str) -> Faults:
    """A fault at the first list of extensions played that `is_bad`."""
    return in_row(sequence, "EXTENSIONS", sequence.blocks.extension, np.array(is_bad), text)


def softened(faults: Faults) -> Faults:
    """The same faults, as warnings."""
    return (fault._replace(status="warn") for fault in faults)


def shape_layout(source: Source, grammar: str) -> Faults:
    """`grammar` is what a reader takes for one shape and what may follow it, in kinds of lines."""
    if "SHAPES" not in source.sections:
        return
    kinds, positions = line_kinds(source, source.sections["SHAPES"])
    # The end of the file closes a shape as an empty line does.
    closed = kinds + "e" if source.sections["SHAPES"][1] == len(source.text) else kinds
    pattern, at = re.compile(grammar), 0
    while at < len(kinds):
        if not (match := pattern.match(closed, at)):
            break
        at = match.end()
    if at >= len(kinds):
        return
    if kinds[at] == "n":
        at = len(kinds[:at].rstrip("ecC"))
        outcome = "ends the shape and drops all later ones, so it plays other waveforms"
    else:
        at += next(len(good) for good in ("wwn", "ww", "w", "") if kinds.startswith(good, at))
        outcome = "refuses the file or loses shapes"
    if at < len(kinds):
        yield stray(source, kinds[at], positions[at], "[SHAPES]", outcome)
    else:
        text = "No empty line ends the last shape, so {reader} reads on into this line. Add one."
        yield Fault(source.line(source.sections["SHAPES"][1]), text)


def shape_coding(sequence: SequenceFile) -> Faults:
    problems = {
        OPEN_RUN: "ends on two equal values with no count after them",
        UNCODED: "is stored plain, but before format 1.4 every shape is run-length coded",
    }
    for coding, problem in problems.items():
        for shape in np.flatnonzero(sequence.shapes.coding == coding)[:1]:
            text = f"This shape {problem}, so {{reader}} expands it wrongly. Write the file again."
            yield Fault(sequence.source.line(sequence.shapes.positions[shape]), text)


def extension_names(source: Source) -> Faults:
    seen = set()
    for position in source.lines_starting(b"extension", source.sections.get("EXTENSIONS", (0, 0))):
        keyword, name = source.text[position : source.line_end(position)].decode().split()[:2]
        if name in seen and name in KNOWN_EXTENSIONS:
            text = f"This is a second table of {name}, which {{reader}} writes over the first."
            yield Fault(source.line(position), f"{text} Join them.")
        seen.add(name)
        if keyword != "extension" or (name != name.upper() and name.upper() in KNOWN_EXTENSIONS):
            text = "With this spelling {reader} loses the extension. Write `extension NAME NUMBER`."
            yield Fault(source.line(position), text.replace("NAME", f"{name.upper():.20}"))


def unknown_labels(source: Source, outcome: str) -> Faults:
    for table in source.tables("LABELSET", "LABELINC"):
        for row, label in enumerate(table.words("$label")):
            if label not in COUNTERS + FLAGS:
                names = [label.upper()] if label.upper() in COUNTERS + FLAGS else COUNTERS + FLAGS
                text = f"The label {label!r} is unknown, so {{reader}} {outcome}."
                yield Fault(source.line(table.positions[row, 0]), f"{text} Use {', '.join(names)}.")
                break


def odd_triggers(sequence: SequenceFile, outcome: str) -> Faults:
    lists = [effects.triggers for effects in sequence.extensions.effects]
    text = f"This list has two triggers, and {{reader}} {outcome}. Give each a block of its own."
    yield from in_list(sequence, [len(each) > 1 for each in lists], text)
    is_odd = [
        any(one.channel not in TRIGGER_CHANNELS.get(one.kind, ()) for one in each) for each in lists
    ]
    text = (
        "This list has a trigger that {reader} cannot play. Use type 1 (an output) on channel 1 to "
        "3, or type 2 (a wait) on channel 1 or 2."
    )
    yield from in_list(sequence, is_odd, text)
