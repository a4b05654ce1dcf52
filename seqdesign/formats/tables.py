"""Tables of numbers as spreadsheets and people save them."""

import cmath
import csv
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seqdesign.common.arrays import Array
from seqdesign.common.errors import InputError

_UNSIGNED = r"(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[ed][+-]?\d+)?"
_NUMBER = re.compile(rf"[+-]?(?:{_UNSIGNED}|nan|inf|infinity)", re.I)
_COMPLEX = re.compile(rf"\(?(?:[+-]?{_UNSIGNED} ?(?=[+-]))?(?:\+?-|\+)? ?{_UNSIGNED}[ij]\)?", re.I)
_TYPESET = str.maketrans({"−": "-", "–": "-", "\ufeff": None})
_AS_PYTHON = str.maketrans(",dDiI", ".eejj", " ")
_UNIT = re.compile(r"\s+(\([^)]*\)|\[[^]]*\])")
# A spreadsheet's errors, such as #DIV/0! and #N/A, are damaged values and not comments.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|```)")
_PROBE_LINES = 200


class TableRow(NamedTuple):
    """`line` is its number in the file, from 1."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class TextTable:
    """The cells of a table.

    Attributes:
        above: The title, header and comment rows before the numbers.
        rows: The rest.
        by_spaces: Spaces separate the cells, so a heading of two words spans two.
    """

    source: object
    above: list[TableRow]
    rows: list[TableRow]
    by_spaces: bool

    @property
    def filled(self) -> list[int]:
        """The columns that are not empty."""
        return sorted({i for _, cells in self.rows for i, cell in enumerate(cells) if cell})

    def numbers(self, columns: Sequence[int] | None = None) -> Array:
        """(rows, columns), by default of all that are filled. Complex if any cell is."""
        return _numbers(self.rows, self.filled if columns is None else columns, self.source)


def read_table(text: str, source: object, wanted: str = "each line a kx and a ky") -> TextTable:
    """Split a table into cells, whatever its separator, under any title and header rows.

    `wanted` tells the user what to give, if there are no numbers.
    """
    text = unicodedata.normalize("NFKC", text).translate(_TYPESET).rstrip("\x1a")
    lines = [
        (number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')
    ]
    separator = _separator([line for _, line in lines if not _is_comment(line)][-_PROBE_LINES:])
    above: list[TableRow] = []
    rows: list[TableRow] = []
    skipped = TableRow(0, [])
    headings: set[tuple[str, ...]] = set()
    for number, line in lines:
        is_comment = _is_comment(line)
        cells = _cells(line.lstrip("#% ") if is_comment else line, separator)
        if not rows and (is_comment or not _is_data(cells)):
            names = _UNIT.sub("", " ".join(cells)).split() if separator == " " else cells
            above.append(TableRow(number, names))
            skipped = skipped if is_comment else TableRow(number, cells)
            if not any(map(_NUMBER.fullmatch, cells)):
                headings.add(tuple(cells))
        elif not is_comment and tuple(cells) not in headings:  # joined files repeat their header
            rows.append(TableRow(number, cells))
    if not rows:
        raise InputError(f"{source} holds no rows of numbers. Give {wanted}.")

    if len(skipped.cells) == len(rows[0].cells) and any(map(_NUMBER.fullmatch, skipped.cells)):
        rows.insert(0, skipped)  # a damaged first point, not a title
        above = [row for row in above if row.line != skipped.line]
    elif not headings and _is_numbering(rows):
        line_number, cells = rows.pop(0)
        above.append(TableRow(line_number, [cell and "k" + "xyz"[int(cell)] for cell in cells]))
    return TextTable(source, above, rows, separator == " ")


def _is_numbering(rows: list[TableRow]) -> bool:
    """Whether the first row is the column numbers that pandas writes for want of names."""
    first = rows[0].cells
    names = first if first[0] else first[1:]  # The column of pandas' index has an empty heading.
    if names not in (["0", "1"], ["0", "1", "2"]) or len(rows) < 3:
        return False
    return not first[0] or not any(cells[0].lstrip("-").isdigit() for _, cells in rows[1:])


def _is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def _is_data(cells: list[str]) -> bool:
    """Titles and headers have fewer than two numbers, or begin with a word."""
    if any(map(_COMPLEX.fullmatch, cells)):
        return True
    numbers = [bool(_NUMBER.fullmatch(cell)) for cell in cells if cell]
    return sum(numbers) >= 2 and (numbers[0] or sum(numbers) > len(numbers) / 2)


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = line.split()
    elif '"' in line:
        cells = next(csv.reader([line[:100_000]], delimiter=separator[0], skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip(" \t\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _separator(lines: list[str]) -> str:
    """The one that makes the most rows of numbers. Commas come last: they may be decimal."""

    def rows(separator: str) -> int:
        return sum(_is_data(_cells(line, separator)) for line in lines)

    if lines and all(";" in line for line in lines[-3:]):
        return ";"
    best = max((";", "\t", "|", " ", ","), key=rows)
    numeric = [line for line in lines if _is_data(_cells(line, ","))]
    # In "1,5, 2,5" the commas before a space separate, and the others are decimal.
    if best == "," and all(", " in line and "." not in line for line in numeric):
        return ", " if rows(", ") == len(numeric) else ","
    return best


def _numbers(rows: list[TableRow], columns: Sequence[int], source: object) -> Array:
    width, needed = len(rows[0].cells), max(columns) + 1
    values = []
    marks: dict[str, tuple[int, str]] = {}
    for line, cells in rows:
        if len(cells) != width or needed > width:
            raise InputError(
                f"{source}, line {line}: {len(cells)} values, where the table has "
                f"{max(width, needed)} columns. Complete or remove the line; with "
                "decimal commas, separate the values by semicolons."
            )
        for column in columns:
            cell = cells[column]
            if (value := _value(cell)) is None:
                raise InputError(
                    f"{source}, line {line}: {cell[:40]!r} is not a number. Write plain numbers, "
                    "without units or separators of thousands."
                )
            values.append(value)
            for mark in ".,":
                if mark in cell:
                    marks.setdefault(mark, (line, cell))
    if len(marks) > 1:
        line, cell = max(marks.values())
        raise InputError(
            f"{source}, line {line}: {cell!r} has another decimal mark than the numbers before "
            "it. Use one mark throughout, and no separators of thousands."
        )
    return np.array(values).reshape(len(rows), len(columns))


def _value(cell: str) -> complex | None:
    """A finite number, with a decimal point or comma, and e or Fortran's D before an exponent."""
    value: complex
    if _NUMBER.fullmatch(cell) and "n" not in cell.lower():
        value = float(cell.translate(_AS_PYTHON))
    elif _COMPLEX.fullmatch(cell):
        value = complex(cell.translate(_AS_PYTHON).strip("()").replace("+-", "-"))
    else:
        return None
    return value if cmath.isfinite(value) else None
