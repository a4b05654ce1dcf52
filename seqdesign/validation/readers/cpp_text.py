"""How Pulseq's C++ reader takes the text of a file.

It indexes the section headers, then reads each section line by line with `sscanf`. An empty line
ends a table, a comment inside one is an error, and a whole number ends at the first other sign.
"""

import re

import numpy as np

from seqdesign.formats.pulseq import lines
from seqdesign.formats.pulseq.lines import OLD_LINE_PIECE
from seqdesign.formats.pulseq.sequence_file import SequenceFile
from seqdesign.formats.pulseq.source import Layout, Source
from seqdesign.validation.readers import faults
from seqdesign.validation.readers.faults import RASTER_KEYS, Fault, Faults, header, stray

_TABLES = ("BLOCKS", "RF", "GRADIENTS", "TRAP", "ADC", "DELAYS")
_FREE = (
    "amplitude first last centre frequency frequency_ppm phase phase_ppm factor w x y z $use $hint"
)
_COLUMN_TYPES = dict.fromkeys(_FREE.split(), lines.REAL) | {"$label": lines.WORD}
_VITAL_KEYS = (*RASTER_KEYS, "MaxAdcSegmentLength", "FOV", "SlicePositions", "RequiredExtensions")
_NUMBER = re.compile(rb"[ \t]*\w+[ \t]+\+?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?(?![^\s#])")


def text_faults(sequence: SequenceFile, old: bool) -> Faults:
    """`old` adds the rules of version 1.4.2 to those of the current reader."""
    source = sequence.source
    if source.quirks.is_wide:
        yield Fault(1, "The file is UTF-16 or UTF-32, which {reader} refuses. Save it as UTF-8.")
        return
    yield from _bytes(source)
    yield from _headers(source, old)
    yield from _version(source)
    yield from _definitions(source, old)
    for name in _TABLES:
        yield from _table(source, name)
    yield from _extensions(source)
    for layout in source.layouts:
        yield from _numbers(source, layout)
    yield from faults.shape_layout(source, r"[ec]+|w[wx]ne|(?<!n)[siC][esicC]*$")
    yield from _shape_headers(sequence)


def _bytes(source: Source) -> Faults:
    quirks = source.quirks
    if quirks.has_mark and source.text.startswith(b"["):
        text = "A byte-order mark hides this header, so {reader} loses the section."
        yield Fault(1, f"{text} Save the file as UTF-8 without the mark.")
    if quirks.lone_return_line:
        text = "A line ends in CR alone, where {reader} does not look for headers. Use LF or CRLF."
        yield Fault(quirks.lone_return_line, text)
    if quirks.byte_255_line:
        text = "Here {reader} takes the byte 255 (ÿ) for the end of the file. Remove it."
        yield Fault(quirks.byte_255_line, text)


def _headers(source: Source, old: bool) -> Faults:
    for name, span in source.sections.items():
        line, wanted = header(source, span), f"[{name}]".encode()
        if line != wanted and (
            old or not line.startswith(wanted) or len(line) > lines.LONGEST_LINE
        ):
            text = "With this header {reader} misses the section, and refuses or misplays the file."
            yield Fault(source.line(span[0]), f"{text} Write [{name}], alone on its line.")
    if old and "SHAPES" not in source.sections:
        text = "There is no [SHAPES] section, so version 1.4 of {reader} refuses the file."
        yield Fault(source.line(len(source.text) - 1), f"{text} Add an empty one.")
    # Once it has met the end of the file, it reads nothing from the sections that remain.
    name, span = max(source.sections.items(), key=lambda item: item[1])
    if name in ("VERSION", "EXTENSIONS") or (
        name not in ("SHAPES", "SIGNATURE", "BLOCKS") and source.text.find(b"\n\n", *span) < 0
    ):
        text = f"The file ends with [{name}], after which {{reader}} loses other sections."
        yield Fault(source.line(span[0]), f"{text} Keep the usual order, with [SHAPES] last.")


def _version(source: Source) -> Faults:
    kinds, positions = lines.line_kinds(source, source.sections["VERSION"])
    field = re.compile(rb"(major|minor|revision)[ \t]+0*\d{1,3}(?!\d)")
    for kind, position in zip(kinds, positions.tolist(), strict=True):
        if kind == "w" and not field.match(source.text, position):
            text = (
                "In [VERSION], {reader} refuses all but major, minor and revision, in lower case."
            )
            yield Fault(source.line(position), f"{text} Correct or remove this line.")
            return
        if kind not in "ecw":
            yield stray(source, kind, position, "[VERSION]", "refuses the file")
            return


def _definitions(source: Source, old: bool) -> Faults:
    span = source.sections.get("DEFINITIONS", (0, 0))
    gap = source.text.find(b"\n\n", *span)
    spellings = {key.lower(): key for key in _VITAL_KEYS}
    found: dict[str, Fault] = {}
    for position, key, _ in source.pairs("DEFINITIONS"):
        line, right = source.text[position : source.line_end(position)], spellings.get(key.lower())
        # To lose a key is no worse than to lack it, and only a file without its rasters is refused.
        status = "fail" if right in RASTER_KEYS else "warn"
        if 0 <= gap < position:
            place = gap + 1
            text = f"At this empty line {{reader}} ends [DEFINITIONS], and loses {key:.40}."
            text += " Remove it."
            if right == "MaxAdcSegmentLength":  # The check of the ADC's segments counts on it.
                status = "fail"
        elif right and (key != right or line.split()[0] != right.encode()):
            place, text = position, f"With this spelling {{reader}} loses the key. Write {right}."
        elif right in (*RASTER_KEYS, "MaxAdcSegmentLength") and not _NUMBER.match(line):
            place, status = position, "fail"
            text = "This is no number to {reader}. Write it as 1e-05 or 1000."
        elif old and right == "SlicePositions" and _loses_a_digit(line):
            place = position
            text = (
                f"Version 1.4 of {{reader}} drops every {OLD_LINE_PIECE}th character of a line, "
                "which here changes a position. Pad the line so that a trailing zero lies there."
            )
        else:
            continue
        if status not in found:
            found[status] = Fault(source.line(place), text, "fail" if status == "fail" else "warn")
    yield from found.values()


def _loses_a_digit(line: bytes) -> bool:
    kept = b"".join(
        line[at : at + OLD_LINE_PIECE - 1] for at in range(0, len(line), OLD_LINE_PIECE)
    )
    try:
        return list(map(float, kept.split()[1:])) != list(map(float, line.split()[1:]))
    except ValueError:
        return kept.split() != line.split()


def _table(source: Source, name: str) -> Faults:
    if name not in source.sections:
        return
    kinds, positions = lines.line_kinds(source, source.sections[name])
    end = len(kinds) - len(kinds.lstrip("m"))
    if kinds[end : end + 1] not in ("", "e"):
        yield stray(source, kinds[end], positions[end], f"[{name}]", "refuses the file")
    elif re.search("[mLk]", kinds[end:]):
        outcome = "silently drops all later blocks" if name == "BLOCKS" else "loses all later rows"
        yield stray(source, "e", positions[end], f"[{name}]", outcome)


def _extensions(source: Source) -> Faults:
    span = source.sections.get("EXTENSIONS", (0, 0))
    for layout in source.layouts:
        if span[0] <= layout.span[0] < span[1]:
            kinds, positions = lines.line_kinds(source, layout.span)
            if match := re.search("[^ecm]", kinds):
                place = positions[match.start()]
                yield stray(source, match[0], place, "[EXTENSIONS]", "refuses the file")
    for position in source.lines_starting(b"extension", span):
        start, end = source.line_start(position), source.line_end(position)
        if start < position or end - start > lines.LONGEST_LINE:
            kind = "x" if start < position else "L"
            yield stray(source, kind, position, "[EXTENSIONS]", "refuses the file")
        elif int(source.text[start:end].split(b"#")[0].split()[2]) >= 2**31:
            yield Fault(source.line(start), "This number overflows in {reader}. Use a smaller one.")
    yield from faults.extension_names(source)


def _numbers(source: Source, layout: Layout) -> Faults:
    columns = layout.columns.split()
    types = [_COLUMN_TYPES.get(name, lines.WHOLE) for name in columns]
    if layout.name == "RF_SHIMS":
        types.append(lines.REAL)
    fault, position, column = lines.first_misspelt(source.bytes, *layout.span, np.array(types))
    if fault == lines.FINE:
        return
    what = f"{columns[column].lstrip('$')} in {layout.name} is {source.word(position)!r}"
    texts = {
        lines.NOT_WHOLE: f"{what}, but {{reader}} takes only digits there: it refuses the row, or "
        "silently plays another value. Write a whole number, with no point or exponent.",
        lines.TOO_LARGE: f"{what}, which overflows in {{reader}}. Keep it under 2,147,483,648.",
        lines.TOUCHES_COMMENT: f"{what}, and {{reader}} takes the comment for part of it. Put a "
        "space before the #.",
    }
    yield Fault(source.line(position), "The " + texts[fault])


def _shape_headers(sequence: SequenceFile) -> Faults:
    source, shapes = sequence.source, sequence.shapes
    pattern = re.compile(
        rb"shape_id[ \t]+\d{1,9}[^\S\n]*\n\s*num_samples[ \t]+\+?\d+(\.0*)?[^\S\n]*(#.*)?\n"
    )
    for position in shapes.positions[1:].tolist():
        if not pattern.match(source.text, position):
            text = (
                "The start of this shape is misread by {reader}. Give shape_id and num_samples a "
                "line each, with a whole number of up to 9 digits and nothing after it."
            )
            yield Fault(source.line(position), text)
            return
