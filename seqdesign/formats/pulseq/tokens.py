"""Splitting text into numbers, fast enough for files of 100 MB."""

import numpy as np
from numba import njit

from seqdesign.common.arrays import Array, FloatArray, IntArray

_SPACE, _NEWLINE, _COMMENT, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _E = b" \n#+-.09e"
_POWERS = 10.0 ** np.arange(309)


@njit(cache=True, nogil=True)
def scan(text: Array, start: int, stop: int) -> tuple[FloatArray, IntArray, Array]:
    """Each word of `text[start:stop]`: its value, its position, and whether it begins a line.

    A word that is not a decimal number has the value NaN. Comments are left out.
    """
    room = (stop - start) // 2 + 1
    values = np.empty(room)
    positions = np.empty(room, np.int64)
    begins = np.empty(room, np.bool_)
    count, at, is_first = 0, start, True
    while at < stop:
        if text[at] == _COMMENT:
            while at < stop and text[at] != _NEWLINE:
                at += 1
        elif text[at] <= _SPACE:
            is_first |= text[at] == _NEWLINE
            at += 1
        else:
            positions[count], begins[count], is_first = at, is_first, False
            values[count], at = _number(text, at, stop)
            while at < stop and text[at] > _SPACE and text[at] != _COMMENT:
                values[count] = np.nan
                at += 1
            count += 1
    return values[:count], positions[:count], begins[:count]


@njit(inline="always")
def _number(text: Array, at: int, stop: int) -> tuple[float, int]:
    """The number that starts at `at`, and where it ends."""
    sign = -1.0 if text[at] == _MINUS else 1.0
    if text[at] == _MINUS or text[at] == _PLUS:
        at += 1
    mantissa, exponent, digits, in_fraction = 0, 0, 0, False
    while at < stop:
        if _ZERO <= text[at] <= _NINE:
            digits += 1
            if mantissa < 10**17:
                mantissa = 10 * mantissa + (text[at] - _ZERO)
                if in_fraction:
                    exponent -= 1
            elif not in_fraction:  # A digit that no longer fits still counts as a power of ten.
                exponent += 1
        elif text[at] == _POINT and not in_fraction:
            in_fraction = True
        else:
            break
        at += 1
    if at + 1 < stop and text[at] | 32 == _E:
        direction = -1 if text[at + 1] == _MINUS else 1
        at += 2 if text[at + 1] == _MINUS or text[at + 1] == _PLUS else 1
        power, first = 0, at
        while at < stop and _ZERO <= text[at] <= _NINE:
            power = min(10 * power + (text[at] - _ZERO), 10**9)
            at += 1
        exponent += direction * power
        if at == first:  # An exponent without digits.
            digits = 0
    if digits == 0:
        return np.nan, at
    # Dividing by an exact power of ten rounds correctly; multiplying by its inverse would not.
    scale = _POWERS[min(abs(exponent), 308)]
    return sign * (mantissa / scale if exponent < 0 else mantissa * scale), at
