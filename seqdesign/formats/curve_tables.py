"""Which columns of a table are kx, ky and kz, and which rows make a shot."""

import re
from typing import NoReturn

import numpy as np

from seqdesign.common.arrays import Array
from seqdesign.common.errors import InputError
from seqdesign.formats.tables import TextTable


def _words(words: str) -> re.Pattern[str]:
    """Headings that begin with one of the words, as "Shots", "shot_id" and "ShotNo" do."""
    return re.compile(rf"(?:{words})(?:s|no|nr|num|number|id|idx|index)?(?![a-z])", re.I)


_AXIS = re.compile(r"(k)?[ _.-]?([xyz])(?![a-z])[ _.]?(\d+\b(?!/))?", re.I)
_SHOT = _words("shot|spoke|arm|interleaf|interleave")
_OUTER = _words("partition|frame|repetition|blade")
_SAMPLE = _words("sample|point|time|t")
_OTHER = _words("index|idx|id|n|i|no|row|line|weight|w|dcf|density|unnamed")
_NOT_K = re.compile(r"(g[ _]?[xyz]|grad\w*|r|radius|rho|theta|phi|angle)(?![a-z])", re.I)
_PARTS = _words("k|real|re|imag|im|imaginary")
_KNOWN = (_AXIS, _SHOT, _OUTER, _SAMPLE, _OTHER, _NOT_K, _PARTS)


def curve_columns(table: TextTable) -> tuple[Array, bool]:
    """A table's points, and whether a header names their axes.

    They are (rows, axes), or (shots, rows, axes) if the header has a shot column or a numbered
    kx and ky for each shot. Without a header they are all the columns, as they stand.
    """
    line, header = _header(table)
    filled = table.filled
    if not header:
        return _unnamed(table, filled), False

    def refuse(problem: str) -> NoReturn:
        raise InputError(
            f"{table.source}, line {line}: the header ({', '.join(header.values()):.80}) "
            f"{problem}. A curve needs one column kx and one column ky, and may have kz and shot."
        )

    def called(pattern: re.Pattern[str]) -> list[int]:
        return [column for column, name in header.items() if pattern.match(name)]

    axes = {column: m for column, name in header.items() if (m := _AXIS.match(name))}
    if any(match[1] for match in axes.values()):  # beside kx, a plain x is something else
        has_k = {match[2].lower() for match in axes.values() if match[1]}
        axes = {c: m for c, m in axes.items() if m[1] or m[2].lower() not in has_k}
    by_shot: dict[int, list[tuple[str, int]]] = {}
    for column, match in axes.items():
        by_shot.setdefault(int(match[3] or -1), []).append((match[2].lower(), column))
    groups = [sorted(group) for _, group in sorted(by_shot.items())]
    spelled = {"".join(axis for axis, _ in group) for group in groups}

    if not axes:
        if called(_NOT_K):
            refuse("names gradients or polar coordinates")
        counters = {c for p in (_SHOT, _OUTER, _SAMPLE, _OTHER) for c in called(p)}
        columns = [c for c in filled if header.get(c) and c not in counters]
        points = _unnamed(table, columns) if columns else np.empty((0, 0))
        if len(columns) < 2 and not np.iscomplexobj(points):
            refuse("leaves fewer than two columns for k")
    elif spelled not in ({"xy"}, {"xyz"}):
        missing = [f"k{axis}" for axis in "xy" if any(axis not in each for each in spelled)]
        refuse(f"has no {missing[0]}" if missing else "names an axis more than once")
    elif empty := [header[column] for column in axes if column not in filled]:
        refuse(f"has {empty[0]} over an empty column")
    else:
        points = table.numbers([column for group in groups for _, column in group])
        if len(groups) > 1:
            return points.reshape(len(points), len(groups), -1).swapaxes(0, 1), True

    if np.iscomplexobj(points) and points.shape[1] == 1:
        points = np.hstack([points.real, points.imag])
    if not called(_SHOT):
        return points, bool(axes)
    labels = table.numbers(called(_OUTER) + called(_SHOT)[:1]).real
    return _by_shot(points, labels, _times(table, called(_SAMPLE)), table.source), True


def _header(table: TextTable) -> tuple[int, dict[int, str]]:
    """The line and the headings, by column, of the row above the numbers that best names them."""
    width = len(table.rows[0].cells)
    best: tuple[tuple[bool, int], int, dict[int, str]] = ((False, 0), 0, {})
    for line, cells in table.above:
        axes = sum(bool(_AXIS.match(cell)) for cell in cells)
        known = sum(any(pattern.match(cell) for pattern in _KNOWN) for cell in cells)
        # R writes row names in a column that has no heading.
        shift = int(len(cells) == width - 1 and axes > 1)
        fits = len(cells) + shift == width
        if not fits and (table.by_spaces or axes < 2):
            continue
        if not fits and len(cells) < width:
            raise InputError(
                f"{table.source}, line {line}: {len(cells)} headings, over rows of {width} values. "
                "Name every column; with decimal commas, separate the values by semicolons."
            )
        # A title may hold a word such as "spokes" too.
        is_plain = known == sum(map(bool, cells)) or any(
            c[:2].lower() in ("kx", "ky") for c in cells
        )
        is_plain = is_plain or axes > 1 or (not table.by_spaces and line == table.rows[0].line - 1)
        if known and is_plain and (score := (axes > 1, known)) >= best[0]:
            best = (score, line, dict(enumerate(cells, shift)))
    return best[1:]


def _unnamed(table: TextTable, columns: list[int]) -> Array:
    """The values of columns without headings. Refuses a first column that looks like a counter."""
    points = table.numbers(columns)
    if len(points) < 8 or len(columns) > 3 or np.iscomplexobj(points):
        return points
    first, steps = points[:, 0], np.diff(points, axis=0)
    is_even = np.ptp(steps, axis=0) <= 0.01 * np.abs(steps).max(axis=0)
    is_clock = is_even[0] and 0 <= first[0] <= 1.01 * steps[0, 0] and not is_even.all()
    counts = np.unique(first, return_counts=True)[1]
    is_shot = first[0] in (0, 1) and set(steps[:, 0]) == {0, 1} and counts.min() == counts.max()
    if (is_clock and steps[0, 0] > 0) or is_shot:
        raise InputError(
            f"{table.source}: the first column looks like {'shot numbers' if is_shot else 'time'} "
            'or an index, not k. Name the columns in a header row, such as "shot, kx, ky" or '
            '"kx, ky".'
        )
    return points


def _times(table: TextTable, columns: list[int]) -> Array:
    """What orders the rows of a shot: a column of sample numbers or times, or else their place."""
    try:
        return table.numbers(columns[:1]).real[:, 0] if columns else np.zeros(len(table.rows))
    except InputError:  # such as a time of day
        return np.zeros(len(table.rows))


def _by_shot(points: Array, labels: Array, times: Array, source: object) -> Array:
    _, shots, counts = np.unique(labels, axis=0, return_inverse=True, return_counts=True)
    if counts.min() != counts.max():
        raise InputError(
            f"{source}: the shots have from {counts.min()} to {counts.max()} points. "
            "Give them all the same number."
        )
    order = np.lexsort((times, shots.ravel())).reshape(len(counts), -1)
    if not np.diff(times[order]).all():  # times that repeat within a shot do not order it
        order = np.argsort(shots.ravel(), kind="stable").reshape(order.shape)
    return points[order]
