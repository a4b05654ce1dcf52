"""Tables of numbers as spreadsheets and people save them."""

import csv
import re
import unicodedata

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?|[+-]?(nan|inf|infinity)", re.I)
_TYPESET = str.maketrans({"−": "-", "–": "-", "\ufeff": None})
_AXIS = re.compile(r"k?[ _]?([xyz])(?![a-z])", re.I)
_COUNTER = re.compile(r"(shot|spoke|arm|interleaf|interleave)s?\b", re.I)
# A spreadsheet's errors, such as #DIV/0! and #N/A, are damaged values and not comments.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|```)")
_PROBE_LINES = 200


def read_table(text: str, source: object) -> FloatArray:
    """The numbers of a table, (rows, columns), under any title and header rows.

    Where a header names kx and ky, only the axes are returned, in the order x, y, z. If it also
    names a shot column, the result is (shots, rows, axes).
    """
    text = unicodedata.normalize("NFKC", text).translate(_TYPESET).rstrip("\x1a")
    lines = [
        (number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')
    ]
    separator = _separator([line for _, line in lines if not _is_comment(line)][-_PROBE_LINES:])
    header: list[str] = []
    skipped: tuple[int, list[str]] = (0, [])
    rows: list[tuple[int, list[str]]] = []
    for number, line in lines:
        cells = _cells(line.lstrip("#% ") if _is_comment(line) else line, separator)
        if _is_comment(line) or not (rows or _is_data(cells)):
            header = cells if not rows and len(_axes(cells)) > 1 else header
            skipped = skipped if _is_comment(line) else (number, cells)
        elif cells != header:
            rows.append((number, cells))
    if not rows:
        raise InputError(f"{source} holds no rows of numbers. Give each line a kx and a ky.")

    if len(skipped[1]) == len(rows[0][1]) and any(map(_NUMBER.fullmatch, skipped[1])):
        rows.insert(0, skipped)  # a damaged first point, not a title
    if not header and _is_numbering(rows):
        header = [cell and "k" + "xyz"[int(cell)] for cell in rows.pop(0)[1]]

    axes = _axes(header)
    # R writes row names in a column that has no heading.
    shift = max(len(rows[0][1]) - len(header), 0) if axes and separator != " " else 0
    counters = [column for column, name in enumerate(header) if _COUNTER.match(name)]
    if axes and separator == " " and len(header) != len(rows[0][1]):
        axes, counters = [], []
    columns = [column + shift for column in axes + counters[:1]]
    columns = columns or sorted({i for _, cells in rows for i, cell in enumerate(cells) if cell})
    table = _numbers(rows, columns, source)
    return _by_shot(table[:, :-1], table[:, -1], source) if counters else table


def _is_numbering(rows: list[tuple[int, list[str]]]) -> bool:
    """Whether the first row is the column numbers that pandas writes for want of names."""
    first = rows[0][1]
    if first[not first[0] :] not in (["0", "1"], ["0", "1", "2"]) or len(rows) < 3:
        return False
    return not first[0] or not any(cells[0].lstrip("-").isdigit() for _, cells in rows[1:])


def _is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def _is_data(cells: list[str]) -> bool:
    """Titles and headers have fewer than two numbers, or begin with a word."""
    numbers = [bool(_NUMBER.fullmatch(cell)) for cell in cells if cell]
    return sum(numbers) >= 2 and (numbers[0] or sum(numbers) > len(numbers) / 2)


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = line.split()
    elif '"' in line:
        cells = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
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
    return max((";", "\t", "|", " ", ","), key=rows)


def _axes(header: list[str]) -> list[int]:
    """The columns that are named x, y and perhaps z, in that order."""
    named: dict[str, int] = {}
    for column, name in sorted(enumerate(header), key=lambda item: item[1][:1] in "kK"):
        if match := _AXIS.match(name):
            named[match[1].lower()] = column
    return [named[axis] for axis in sorted(named)] if {"x", "y"} <= set(named) else []


def _numbers(rows: list[tuple[int, list[str]]], columns: list[int], source: object) -> FloatArray:
    width = len(rows[0][1])
    table = np.empty((len(rows), len(columns)))
    marks: dict[str, tuple[int, str]] = {}
    for row, (line, cells) in enumerate(rows):
        if len(cells) != width or max(columns) >= width:
            raise InputError(
                f"{source}, line {line}: {len(cells)} values, where the table has "
                f"{max(width, max(columns) + 1)} columns. Complete or remove the line; with "
                "decimal commas, separate the values by semicolons."
            )
        for place, column in enumerate(columns):
            cell = cells[column]
            if not _NUMBER.fullmatch(cell) or not np.isfinite(value := _value(cell)):
                raise InputError(
                    f"{source}, line {line}: {cell[:40]!r} is not a number. Write plain numbers, "
                    "without units or separators of thousands."
                )
            table[row, place] = value
            for mark in ".,":
                if mark in cell:
                    marks.setdefault(mark, (line, cell))
    if len(marks) > 1:
        line, cell = max(marks.values())
        raise InputError(
            f"{source}, line {line}: {cell!r} has another decimal mark than the numbers before "
            "it. Use one mark throughout, and no separators of thousands."
        )
    return table


def _value(cell: str) -> float:
    return float(cell.replace(",", "."))


def _by_shot(points: FloatArray, labels: FloatArray, source: object) -> FloatArray:
    counts = np.unique(labels, return_counts=True)[1]
    if counts.min() != counts.max():
        raise InputError(
            f"{source}: the shots have from {counts.min()} to {counts.max()} points. "
            "Give them all the same number."
        )
    return points[np.argsort(labels, kind="stable")].reshape(len(counts), -1, points.shape[1])
