"""The lines of a .seq file by kind, and how its numbers are spelled.

Our reader does not care about either. The reference readers work line by line, and do.
"""

import numpy as np
from numba import njit

from seqdesign.common.arrays import Array, IntArray
from seqdesign.formats.pulseq.source import Source, Span

LONGEST_LINE = 254  # characters that the C++ reader takes in one piece
OLD_LINE_PIECE = 256  # version 1.4 reads so many characters at a time, and drops the last of them
REAL, WHOLE, WORD = range(3)
FINE, NOT_WHOLE, TOO_LARGE, TOUCHES_COMMENT = range(4)

_TAB, _NEWLINE, _RETURN, _SPACE, _COMMENT, _PLUS, _MINUS, _POINT, _ZERO, _NINE = b"\t\n\r #+-.09"
_EMPTY, _SPACES, _REMARK, _LONG_REMARK, _INDENTED_REMARK = b"escCi"
_ONE, _MANY, _LONG_ROW, _KEY, _INDENTED_KEY, _CONTROL = b"nmLwxk"


def line_kinds(source: Source, span: Span) -> tuple[str, IntArray]:
    """One letter for each line after the one in which `span` starts, and where the lines start.

    A run of `n` or of `m` counts as one line, so the result is short and suits a regex.

        e  empty                  n  one number               w  starts with a word
        s  only spaces            m  several numbers          x  the same, indented
        c  comment                L  over `LONGEST_LINE`      k  has a control character
        i  indented comment       C  a comment whose tail the C++ reader takes for a new line
    """
    start, stop = span[0] + 1, span[1]
    if stop < len(source.text):
        stop = source.line_start(stop)
    kinds, positions = _kinds(source.bytes, start, stop)
    return kinds.tobytes().decode(), positions


@njit(cache=True, nogil=True)
def _kinds(text: Array, start: int, stop: int) -> tuple[Array, IntArray]:
    kinds, positions = np.empty(64, np.uint8), np.empty(64, np.int64)
    count, at = 0, start
    while at < stop:
        begin, first, words, is_control, in_word = at, -1, 0, False, False
        while at < stop and text[at] != _NEWLINE and text[at] != _COMMENT:
            if text[at] > _SPACE:
                first = at if first < 0 else first
                if not in_word:
                    words += 1
            elif text[at] < _TAB or _RETURN < text[at] < _SPACE:
                is_control = True
            in_word = text[at] > _SPACE
            at += 1
        comment = at
        while at < stop and text[at] != _NEWLINE:
            at += 1
        if is_control:
            kind = _CONTROL
        elif at == begin:
            kind = _EMPTY
        elif comment == begin:
            kind = _REMARK
            # Version 1.5 cuts after every 255 characters, and 1.4 after every 256.
            for piece in (LONGEST_LINE + 1, LONGEST_LINE + 2):
                for cut in range(begin + piece, at, piece):
                    kind = kind if text[cut] == _COMMENT else _LONG_REMARK
        elif not words:
            kind = _SPACES if comment == at else _INDENTED_REMARK
        elif at - begin > LONGEST_LINE:
            kind = _LONG_ROW
        elif text[first] > _NINE:
            kind = _KEY if first == begin else _INDENTED_KEY
        else:
            kind = _ONE if words == 1 else _MANY
        if not (count and kind == kinds[count - 1] and kind in (_ONE, _MANY)):
            if count == len(kinds):
                kinds = np.concatenate((kinds, kinds))
                positions = np.concatenate((positions, positions))
            kinds[count], positions[count] = kind, begin
            count += 1
        at += 1
    return kinds[:count], positions[:count]


@njit(cache=True, nogil=True)
def first_misspelt(text: Array, start: int, stop: int, types: IntArray) -> tuple[int, int, int]:
    """The fault, position and column of the first word that C's `sscanf` would not read as we do.

    `types` has `REAL`, `WHOLE` or `WORD` for each column; further columns are `REAL`.
    """
    at, column = start, 0
    while at < stop:
        if text[at] == _COMMENT:
            while at < stop and text[at] != _NEWLINE:
                at += 1
        elif text[at] <= _SPACE:
            if text[at] == _NEWLINE:
                column = 0
            at += 1
        else:
            begin, value = at, 0
            kind = types[column] if column < len(types) else REAL
            if text[at] == _PLUS or text[at] == _MINUS:
                at += 1
            digits = at
            while at < stop and _ZERO <= text[at] <= _NINE:
                value = min(10 * value + (text[at] - _ZERO), 2**31)
                at += 1
            # `sscanf` stops at the point, which does no harm when only zeros follow in the row.
            if column == len(types) - 1 and digits < at < stop and text[at] == _POINT:
                at += 1
                while at < stop and text[at] == _ZERO:
                    at += 1
            whole_end = at
            while at < stop and text[at] > _SPACE and text[at] != _COMMENT:
                at += 1
            if kind == WHOLE and at > whole_end:
                return NOT_WHOLE, begin, column
            if kind == WHOLE and value == 2**31:
                return TOO_LARGE, begin, column
            if kind == WORD and at < stop and text[at] == _COMMENT:
                return TOUCHES_COMMENT, begin, column
            column += 1
    return FINE, stop, 0
