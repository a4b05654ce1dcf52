"""The text of a .seq file as sections and tables, with errors that name the line."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.common.errors import InputError
from seqdesign.common.files import decode
from seqdesign.formats.pulseq.tokens import scan

LARGEST_NUMBER = 1e13
SECTIONS = (
    "VERSION", "DEFINITIONS", "BLOCKS", "RF", "GRADIENTS", "TRAP", "ADC", "DELAYS",
    "EXTENSIONS", "SHAPES", "SIGNATURE",
)  # fmt: skip
CUT_SHORT = "The file is cut short or damaged: copy or write it again."
_WORD = re.compile(rb"[^\s#]*")
_LINE_WITH_WORD = re.compile(rb"^[\x00-\x09\x0b-\x20]*[^\x00-\x20#]", re.MULTILINE)

Span = tuple[int, int]


class Layout(NamedTuple):
    """Where a table lies, and the names of its columns."""

    name: str
    columns: str
    span: Span


class Quirks(NamedTuple):
    """What decoding hides of a file's bytes. Lines count from 1, and 0 means nowhere."""

    is_wide: bool = False
    """UTF-16 or UTF-32."""
    has_mark: bool = False
    """The byte-order mark of UTF-8."""
    lone_return_line: int = 0
    byte_255_line: int = 0

    @classmethod
    def of(cls, data: bytes) -> "Quirks":
        matches = (re.search(pattern, data) for pattern in (rb"\r(?!\n)", rb"\xff"))
        lines = (data.count(b"\n", 0, match.start()) + 1 if match else 0 for match in matches)
        return cls(b"\0" in data, data.startswith(codecs.BOM_UTF8), *lines)


class Source:
    """A file as UTF-8 with LF line ends, and where each of its sections lies."""

    def __init__(self, path: Path, data: bytes) -> None:
        self.path = path
        if data.startswith(b"\x01pulseq"):
            raise InputError(f"{path}, line 1: this is binary Pulseq. Write the text format.")
        is_plain = data.isascii() and b"\0" not in data and b"\r" not in data
        self.text = data if is_plain else decode(data, path).encode(errors="replace")
        self.bytes = np.frombuffer(self.text, np.uint8)
        if not self.text or self.text.isspace():
            raise self.error(0, "the file is empty. Copy or write it again.")
        self.sections = self._find_sections()
        self.quirks = Quirks() if is_plain else Quirks.of(data)
        self.layouts: list[Layout] = []

    def line(self, position: int) -> int:
        return self.text.count(b"\n", 0, position) + 1

    def error(self, position: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.line(position)}: {problem}")

    def word(self, position: int) -> str:
        match = _WORD.match(self.text, position, position + 40)
        return match[0].decode(errors="replace") if match else ""

    def first_word(self, span: Span) -> int | None:
        """Where the first word outside a comment is."""
        match = _LINE_WITH_WORD.search(self.text, *span)
        return match and match.end() - 1

    def line_start(self, position: int) -> int:
        return self.text.rfind(b"\n", 0, position) + 1

    def line_end(self, position: int) -> int:
        end = self.text.find(b"\n", position)
        return len(self.text) if end < 0 else end

    def lines_starting(self, prefix: bytes, span: Span) -> Iterator[int]:
        """The position of `prefix` on each line that starts with it."""
        position = span[0]
        while (position := self.text.find(prefix, position, span[1])) >= 0:
            if not self.text[self.text.rfind(b"\n", 0, position) + 1 : position].strip():
                yield position
            position = self.line_end(position)

    def pairs(self, section: str) -> Iterator[tuple[int, str, str]]:
        """The position, first word and remainder of each line of a section."""
        position, stop = self.sections.get(section, (0, 0))
        for line in self.text[position:stop].split(b"\n"):
            words = line.decode().split(maxsplit=1)
            if words and not words[0].startswith("#"):
                yield position, words[0], "".join(words[1:]).strip()
            position += len(line) + 1

    def table(self, name: str, columns: str, span: Span | None = None) -> "Table":
        """The rows of section `name`, or of `span`. A column named `$x` holds words."""
        self.layouts.append(Layout(name, columns, span or self.sections.get(name, (0, 0))))
        return self._read(*self.layouts[-1])

    def tables(self, *names: str) -> list["Table"]:
        """The tables of these names, read once more: keeping them would triple a file's memory."""
        return [self._read(*each) for name in names for each in self.layouts if each.name == name]

    def _read(self, name: str, columns: str, span: Span) -> "Table":
        names = columns.split()
        values, positions, begins = scan(self.bytes, *span)
        firsts = np.flatnonzero(begins)
        widths = np.diff(firsts, append=len(values))
        for row in np.flatnonzero(widths != len(names))[:1]:
            raise self.error(
                positions[firsts[row]],
                f"a row of {name} needs {len(names)} values ({columns.replace('$', '')}), not "
                f"{widths[row]}. The file is cut short, or states the wrong [VERSION].",
            )
        shape = (-1, len(names))
        table = Table(self, name, names, values.reshape(shape), positions.reshape(shape))
        for column in names:
            if not column.startswith("$"):
                table.require(np.abs(table[column]) <= LARGEST_NUMBER, column, "a finite number")
        return table

    def _find_sections(self) -> dict[str, Span]:
        headers: list[tuple[str, int]] = []
        for position in self.lines_starting(b"[", (0, len(self.text))):
            line = self.text[position : self.line_end(position)].split(b"#")[0].decode().strip()
            name = line[1:-1].strip().upper()
            if not line.endswith("]") or name not in SECTIONS:
                raise self.error(position, f"{line!r:.40} is not a section of a Pulseq file.")
            if name in dict(headers):
                raise self.error(position, f"[{name}] appears twice. Keep one sequence per file.")
            headers.append((name, position))
        stops = [position for _, position in headers] + [len(self.text)]
        if (stray := self.first_word((0, stops[0]))) is not None:
            raise self.error(
                stray, f"{self.word(stray)!r} lies outside any section. Is this a .seq file?"
            )
        return {
            name: (self.line_end(position), stop)
            for (name, position), stop in zip(headers, stops[1:], strict=True)
        }


@dataclass(frozen=True)
class Table:
    """Rows of numbers, each of which knows its place in the file."""

    source: Source
    name: str
    columns: list[str]
    values: FloatArray
    positions: IntArray

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, column: str) -> FloatArray:
        """A column; zeros if this version of the format lacks it."""
        if column not in self.columns:
            return np.zeros(len(self))
        return self.values[:, self.columns.index(column)]

    def words(self, column: str) -> list[str]:
        places = self.positions[:, self.columns.index(column)]
        return [self.source.word(position) for position in places.tolist()]

    def error(self, row: int, problem: str) -> InputError:
        return self.source.error(self.positions[row, 0], problem)

    def require(self, holds: Array, column: str, expected: str) -> None:
        if not holds.all():
            row = int(np.argmin(holds))
            found = self.source.word(self.positions[row, self.columns.index(column)])
            label = column.lstrip("$")
            raise self.error(row, f"{label} in {self.name} should be {expected}, not {found!r}.")

    def whole(self, column: str, low: int = 0, high: float = LARGEST_NUMBER) -> IntArray:
        values = self[column]
        is_valid = (values == np.rint(values)) & (values >= low) & (values <= high)
        self.require(is_valid, column, f"a whole number from {low} to {high:,.0f}")
        return values.astype(np.int64)

    def seconds(self, column: str) -> FloatArray:
        """A column of times in µs."""
        self.require(self[column] >= 0, column, "0 or more")
        return self[column] / 1e6

    def ids(self) -> IntArray:
        ids = self.whole("id", low=1)
        order = np.argsort(ids, kind="stable")
        for row in order[1:][np.diff(ids[order]) == 0][:1]:
            raise self.error(row, f"id {ids[row]} appears twice in {self.name}. Remove one.")
        return ids

    def references(self, column: str, ids: IntArray, what: str) -> IntArray:
        """For each id in a column, 1 + its index in `ids`; 0 stays 0."""
        wanted, known = self.whole(column), np.append(0, ids)
        order = np.argsort(known)
        rows = order[np.minimum(np.searchsorted(known[order], wanted), len(ids))]
        for row in np.flatnonzero(known[rows] != wanted)[:1]:
            raise self.error(row, f"{what} {wanted[row]} is missing. {CUT_SHORT}")
        return rows
