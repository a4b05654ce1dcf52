"""How Pulseq's MATLAB toolbox reads a file.

It goes through the file once, from the top. A table ends at an empty line or a comment, and the
next line that is neither must be a header, spelled exactly. Blocks are played by their ids.
"""

import re

import numpy as np

from seqdesign.formats.pulseq.lines import line_kinds
from seqdesign.formats.pulseq.sequence_file import SequenceFile
from seqdesign.formats.pulseq.source import Source, Span
from seqdesign.scanners.vendors.vendor import LARGEST_OFFSET
from seqdesign.validation.readers import faults
from seqdesign.validation.readers.faults import RASTER_KEYS, Fault, Faults, header, in_row, stray

_SPLIT_AT_SPACES = ("LABELSET", "LABELINC", "DELAYS", "RF_SHIMS")


def text_faults(sequence: SequenceFile) -> Faults:
    source, quirks = sequence.source, sequence.source.quirks
    if quirks.is_wide or quirks.has_mark:
        yield Fault(1, "In this encoding {reader} refuses the file. Save it as UTF-8 with no mark.")
        return
    if quirks.lone_return_line:
        text = "A line ends in CR alone, which {reader} may not take for its end. Use LF or CRLF."
        yield Fault(quirks.lone_return_line, text)
    yield from _headers(sequence)
    yield from _sections(source)
    yield from _fields(source)
    yield from faults.shape_layout(source, r"[ecC]+|w[ecC]*w[ecC]*[nsiL]+[ecC]")
    yield from _shape_headers(sequence)
    yield from faults.shape_coding(sequence)
    yield from faults.extension_names(source)
    yield from faults.unknown_labels(source, "refuses the file")
    yield from faults.odd_triggers(sequence, "hands on both, on which GE's converter stops")
    yield from _ids(sequence)
    yield from _events(sequence)
    yield from old_delays(sequence)


def old_delays(sequence: SequenceFile) -> Faults:
    source = sequence.source
    if sequence.version[1] >= 4 and "DELAYS" in source.sections:
        text = "From format 1.4 on, {reader} refuses a [DELAYS] section. Remove it."
        yield Fault(source.line(source.sections["DELAYS"][0]), text)


def large_offsets(sequence: SequenceFile, larmor: float) -> Faults:
    """Warnings, as the limit is a default: some scanners take more. `larmor` is in Hz."""
    blocks = sequence.blocks
    for name, events, used in (("RF", sequence.rf, blocks.rf), ("ADC", sequence.adcs, blocks.adc)):
        offsets = np.abs(events.frequency + 1e-6 * larmor * events.frequency_ppm)
        text = (
            f"{name} frequency offsets reach {offsets[used].max() / 1e3:.6g} kHz, and {{reader}} "
            f"refuses over {LARGEST_OFFSET / 1e3:g} by default. Lower the gradient under the "
            "event, or shift the field of view on the console."
        )
        yield from faults.softened(in_row(sequence, name, used, offsets > LARGEST_OFFSET, text))


def _headers(sequence: SequenceFile) -> Faults:
    source = sequence.source
    for name, span in source.sections.items():
        if header(source, span) != f"[{name}]".encode():
            text = (
                f"With this header {{reader}} refuses the file. Write [{name}], alone on its line."
            )
            yield Fault(source.line(span[0]), text)
    needs = {"VERSION": ("BLOCKS", "RF", "GRADIENTS", "ADC", "SHAPES"), "DEFINITIONS": ("BLOCKS",)}
    for first, others in needs.items():
        span = source.sections.get(first, (0, 0))
        for other in [name for name in others if source.sections.get(name, span) < span][:1]:
            text = f"[{first}] comes after [{other}], which {{reader}} then misreads. Move it up."
            yield Fault(source.line(span[0]), text)


def _sections(source: Source) -> Faults:
    first = source.line_start(min(source.sections.values())[0])
    spans = {f"[{name}]": span for name, span in source.sections.items() if name != "SHAPES"}
    if (extensions := spans.pop("[EXTENSIONS]", None)) is not None:
        starts = list(source.lines_starting(b"extension", extensions))
        begins = [extensions[0], *map(source.line_end, starts)]
        for number, span in enumerate(zip(begins, [*starts, extensions[1]], strict=True)):
            spans["[EXTENSIONS]" + " " * number] = span
        for start in starts:
            if not re.fullmatch(rb"extension \S.*", header(source, (source.line_end(start), 0))):
                text = (
                    "With this spelling {reader} refuses the file. Write `extension NAME NUMBER`."
                )
                yield Fault(source.line(start), text)
    if first:
        spans["the lines before the first section"] = (-1, first)
    for name, span in spans.items():
        yield from _section(source, name.strip(), span)
    for layout in source.layouts:
        if layout.name in _SPLIT_AT_SPACES and layout.columns != "id delay":
            pattern = re.compile(rb"\n[ \t]+\d|\n\d[^\n#]*(#|[ \t](?![^\n]))")
            if match := pattern.search(source.text, *layout.span):
                text = f"In {layout.name}, {{reader}} refuses spaces or a comment around a row."
                yield Fault(source.line(match.start() + 1), f"{text} Remove them.")


def _section(source: Source, name: str, span: Span) -> Faults:
    kinds, positions = line_kinds(source, span)
    is_last, is_keyed = span[1] == len(source.text), name in ("[DEFINITIONS]", "[SIGNATURE]")
    rows = ""  # the kinds of line that the section may consist of
    if name.startswith("["):
        rows = "mLwxni" if is_keyed else "mLwxn"
    begin = len(kinds) - len(kinds.lstrip("ecC")) if is_keyed or not rows else 0
    end = len(kinds) - len(kinds[begin:].lstrip(rows))
    after = len(kinds) - len(kinds[end:].lstrip("ecC"))
    if after < len(kinds):
        at = end if kinds[after] in rows else after
        yield stray(source, kinds[at], positions[at], name, "refuses the file")
    elif end == len(kinds) and rows and not is_last:
        text = f"No empty line ends {name} here, so {{reader}} reads on into this line. Add one."
        yield Fault(source.line(span[1]), text)


def _fields(source: Source) -> Faults:
    for position, key, value in source.pairs("VERSION"):
        is_field = key.lower() in ("major", "minor", "revision")
        is_ascii = source.text[position : source.line_end(position)].isascii()
        if is_field and not (is_ascii and key.islower() and re.fullmatch(r"\d{1,3}(\.0*)?", value)):
            text = (
                "Here {reader} needs the key in lower case, then a whole number and nothing else."
            )
            yield Fault(source.line(position), f"{text} Write it so.")
    for position, key, value in source.pairs("DEFINITIONS"):
        is_ascii = source.text[position : source.line_end(position)].isascii()
        if key in RASTER_KEYS and not (is_ascii and re.fullmatch(r"[0-9.eE+-]+", value)):
            text = "This raster is text to {reader}, not a number. Write the number alone."
            yield Fault(source.line(position), text)


def _shape_headers(sequence: SequenceFile) -> Faults:
    source, pattern = (
        sequence.source,
        re.compile(rb"shape_id[^\n]*\n\s*num_samples\s+[^\s#]+([^\S\n]+#|[^\S\n]*\n)"),
    )
    for position in sequence.shapes.positions[1:].tolist():
        if not pattern.match(source.text, position):
            text = (
                "Give shape_id, num_samples and each sample a line, or {reader} misreads the shape."
            )
            yield Fault(source.line(position), text)
            return


def _ids(sequence: SequenceFile) -> Faults:
    source, numbers = sequence.source, sequence.blocks.number
    for block in np.flatnonzero(numbers != np.arange(1, len(numbers) + 1))[:1]:
        text = "As {reader} places blocks by their ids, it plays another order or refuses the file."
        line = source.line(source.tables("BLOCKS")[0].positions[block, 0])
        yield Fault(line, f"{text} Number them 1, 2, 3 and so on.", block=int(block))
    for names in ("RF", "ADC", "TRAP GRADIENTS") if sequence.version[1] < 5 else ():
        tables = source.tables(*names.split())
        count = sum(map(len, tables))
        for table in tables:
            for row in np.flatnonzero(table["id"] > count)[:1]:
                text = "Before format 1.5, {reader} stops at a gap in the ids of events."
                yield Fault(source.line(table.positions[row, 0]), f"{text} Number them from 1.")


def _events(sequence: SequenceFile) -> Faults:
    rf = sequence.rf
    text = "This pulse has no phase shape, so {reader} refuses the file. Give it one of zeros."
    yield from in_row(
        sequence, "RF", sequence.blocks.rf, (rf.shape > 0) & (rf.phase_shape == 0), text
    )
