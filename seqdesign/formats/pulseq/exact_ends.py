"""Sampled gradients whose ends MATLAB finds to be exactly zero in format 1.4.

That format does not store a gradient's end. MATLAB rebuilds it from the samples g = amplitude ×
shape, by e[n+1] = 2·g[n] − e[n], and `checkTiming` objects unless the last e is within 2e-16 of
zero. Rounding errors are a million times larger. So every g is made a whole multiple of one power
of two: then the sum has no rounding, in whatever order it is taken, and it can be made zero.

    A shape with one amplitude keeps 8 decimals. The amplitude becomes a multiple of 5⁸, and each
    sample moves to the nearest decimal whose product with it is exact.
    A shape with several gets samples that are multiples of 2⁻²⁴, and whole amplitudes. It prints
    longer, but a file has few such shapes.

No sample changes by more than about a millionth of the peak.
"""

import copy
import math
import re
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from pypulseq.decompress_shape import decompress_shape

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.formats.pulseq.libraries import WaveformRow, gradient_row, rf_row

_DECIMALS, _BINARY_PLACES = 8, 24
_AMPLITUDE_BITS = 14  # Rounding up to these leaves a shape's peak within 1e-4 of 1.
_SAME_AMPLITUDE = 2e-6  # A file's six digits could not tell them apart.
_NEARLY_ZERO = 2e-5  # of the peak. A larger end is the waveform's own, and no error of rounding.
_STRAIGHT = 4  # binary units. pypulseq's own rounding bends a ramp by up to this.
_LONGEST_RUN = 32  # equal steps, each of which adds up to half a unit of error
_NUDGES = np.array([0, *(sign * size for size in range(1, 200) for sign in (1, -1))])


class ExactEnds(NamedTuple):
    """`sequence` lacks the samples of some `shapes`, whose lines are here by their ids.

    `amplitudes` has the text of the events that play them.
    """

    sequence: Any
    shapes: dict[int, bytes]
    amplitudes: dict[int, bytes]

    def filled_in(self, text: bytes) -> bytes:
        """The file that pypulseq has written of `sequence`, with those numbers."""

        def event(line: re.Match[bytes]) -> bytes:
            return line[1] + b" " + self.amplitudes.get(int(line[1]), line[2])

        def table(section: re.Match[bytes]) -> bytes:
            return re.sub(rb"(?m)^(\d+) +(\S+)", event, section[0])

        def shape(head: re.Match[bytes]) -> bytes:
            return head[0] + self.shapes.get(int(head[1]), b"")

        text = re.sub(rb"\n\[GRADIENTS\]\n(?:\d.*\n)*", table, text, count=1)
        return re.sub(rb"\nshape_id (\d+)\nnum_samples \d+\n", shape, text)


def with_exact_ends(sequence: Any) -> ExactEnds:
    """For the gradients of a pypulseq Sequence that run from zero to zero. It is not changed."""
    shapes: dict[int, bytes] = {}
    amplitudes: dict[int, bytes] = {}
    for number, events in _amplitudes_by_shape(sequence).items():
        stored = sequence.shape_library.data[number]
        values = decompress_shape(_Compressed(int(stored[0]), np.asarray(stored[1:])))
        sizes = np.abs(list(events.values()))
        is_to_rest = abs(2 * _alternating_sum(values)) <= _NEARLY_ZERO * np.abs(values).max()
        if np.count_nonzero(values) < 2 or not is_to_rest or not sizes.any():
            continue
        if abs(values[np.flatnonzero(values)[-1]]) > 1 - _NEARLY_ZERO:
            continue  # Its last sample could be taken beyond 1, which the C++ reader refuses.
        lines, binary = None, _in_binary(values)
        is_short = len(binary) < len(values) / 2  # Each of its numbers has twice the digits.
        if np.ptp(sizes) <= _SAME_AMPLITUDE * sizes.max() and not is_short:
            size = _multiple_of_fives(sizes.max())
            own = {row: math.copysign(size, amplitude) for row, amplitude in events.items()}
            lines = _in_decimals(values * sizes.max() / size, size)
        if lines is None:
            own = {row: _whole(amplitude) for row, amplitude in events.items()}
            lines = "".join(f"{_text(number)}\n" for number in binary.tolist()).encode()
        shapes[number] = lines
        amplitudes |= {row: _text(amplitude).encode() for row, amplitude in own.items()}
    without = copy.copy(sequence)
    without.shape_library = copy.copy(sequence.shape_library)
    without.shape_library.data = {
        number: stored[:1] if number in shapes else stored
        for number, stored in sequence.shape_library.data.items()
    }
    return ExactEnds(without, shapes, amplitudes)


class _Compressed(NamedTuple):
    num_samples: int
    data: FloatArray


def _amplitudes_by_shape(sequence: Any) -> dict[int, dict[int, float]]:
    """The amplitude of each event, for the shapes that serve only gradients from rest to rest."""
    found: dict[int, dict[int, float]] = defaultdict(dict)
    others = {shape for row in sequence.rf_library.data for shape in rf_row(sequence, row).shapes}
    for row in sequence.grad_library.data:
        if isinstance(event := gradient_row(sequence, row), WaveformRow):
            found[int(event.shape)][row] = float(event.amplitude)
            others.add(event.time_shape)
            if event.time_shape or event.first or event.last:
                others.add(event.shape)
    return {shape: events for shape, events in found.items() if shape not in others}


def _alternating_sum(values: Array) -> Any:
    return values[::2].sum() - values[1::2].sum()


def _closed(counts: IntArray) -> IntArray:
    """With the last count that is not zero changed, so that the alternating sum is zero."""
    last = np.flatnonzero(counts)[-1]
    counts[last] -= (-1) ** last * _alternating_sum(counts)
    return counts


def _whole(amplitude: float) -> float:
    """In Hz/m. One under 1 Hz/m becomes a power of two."""
    if amplitude == 0 or abs(amplitude) >= 1:
        return float(round(amplitude))
    return math.copysign(2.0 ** round(math.log2(abs(amplitude))), amplitude)


def _multiple_of_fives(amplitude: float) -> float:
    """The next that is 5⁸ times a power of two times a small whole number."""
    fives = 5**_DECIMALS
    unit = fives * 2.0 ** (math.floor(math.log2(amplitude / fives)) - _AMPLITUDE_BITS)
    # A sample may be nudged upwards, and must stay within 1.
    return math.ceil(amplitude * (1 + _NEARLY_ZERO) / unit) * unit


def _in_decimals(values: FloatArray, amplitude: float) -> bytes | None:
    """Uncompressed, as a running sum of decimals would be rounded. None if no such are found."""
    scale = 10.0**_DECIMALS

    def is_exact(counts: Array) -> Array:
        return np.asarray(amplitude * (counts / scale) == counts * (amplitude / scale))

    counts = np.rint(values * scale).astype(np.int64)
    nearest, left = counts.copy(), np.flatnonzero(~is_exact(counts))
    for nudge in _NUDGES[1:]:
        if len(left):
            counts[left] = nearest[left] + nudge
            left = left[~is_exact(counts[left])]
    # The last two samples take up the errors. Moving both alike leaves the sum as it is.
    last = np.flatnonzero(counts)[-1]
    pairs = _closed(counts)[last - 1 : last + 1] + _NUDGES[:, None]
    is_good = is_exact(pairs).all(axis=1)
    if len(left) or not is_good.any():
        return None
    counts[last - 1 : last + 1] = pairs[is_good.argmax()]
    return (f"%.{_DECIMALS}g\n" * len(counts) % tuple((counts / scale).tolist())).encode()


def _in_binary(values: FloatArray) -> FloatArray:
    """The numbers to store: the run lengths of the differences, if those are fewer."""
    scale = 2.0**_BINARY_PLACES
    counts = _closed(_with_straight_ramps(values * scale).clip(-int(scale), int(scale)))
    steps = np.diff(counts, prepend=0)
    starts = np.flatnonzero(np.diff(steps, prepend=steps[0] + 1))
    lengths = np.diff(starts, append=len(steps))
    sizes = np.where(lengths > 1, 3, 1)
    numbers = counts / scale
    if sizes.sum() < len(counts):  # A run is its step twice, and then its length less two.
        numbers = np.repeat(steps[starts] / scale, sizes)
        numbers[np.cumsum(sizes)[lengths > 1] - 1] = lengths[lengths > 1] - 2
    return numbers


def _with_straight_ramps(exact: FloatArray) -> IntArray:
    """Whole numbers near `exact`, with equal steps on its ramps, as those compress well."""
    rounded, places = np.rint(exact).astype(np.int64), np.arange(len(exact))
    is_knot = places % _LONGEST_RUN == 0
    is_knot[1:-1] |= np.abs(np.diff(exact, 2)) > _STRAIGHT
    is_knot[-1] = True
    knots = np.flatnonzero(is_knot)
    steps = np.rint(np.diff(rounded[knots], append=0) / np.diff(knots, append=len(exact)))
    run = np.cumsum(is_knot) - 1
    straight = rounded[knots][run] + steps.astype(np.int64)[run] * (places - knots[run])
    return np.where(np.abs(straight - exact) <= _LONGEST_RUN / 2 + _STRAIGHT, straight, rounded)


def _text(number: float) -> str:
    """The shortest that reads back as exactly this number."""
    return repr(number).removesuffix(".0")
