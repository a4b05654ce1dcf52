"""The [SHAPES] section: lists of samples, plain or run-length coded."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numba import njit

from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.formats.pulseq.source import CUT_SHORT, LARGEST_NUMBER, Source
from seqdesign.formats.pulseq.tokens import scan

MAX_SHAPE_SAMPLES = 20_000_000
MAX_TOTAL_SAMPLES = 250_000_000
# OPEN_RUN: two equal values end the code, with no count after them. NEAR_RUN: two neighbours are
# equal in single precision only. UNCODED: plain, in a format that knows only coded shapes.
BROKEN, PLAIN, CODED, OPEN_RUN, NEAR_RUN, UNCODED = range(6)
_HEADER = re.compile(rb"shape_id[ \t]+(\d{1,13})\s+num_samples[ \t]+(\S{1,30})(?!\S)")


@dataclass(frozen=True)
class Shapes:
    """All samples in one array. Shape 0 is empty and stands for "no shape"."""

    ids: IntArray
    samples: FloatArray
    bounds: IntArray
    peaks: FloatArray
    """The largest magnitude in each shape."""
    positions: IntArray
    """Where each shape starts in the text."""
    stored: IntArray
    """How many values the text holds for each."""
    coding: IntArray
    """How each is stored: `PLAIN`, `CODED`, or in a way on which readers differ."""

    def __getitem__(self, shape: int) -> FloatArray:
        return self.samples[self.bounds[shape] : self.bounds[shape + 1]]

    @property
    def sizes(self) -> IntArray:
        return np.diff(self.bounds)


def read_shapes(source: Source, always_coded: bool) -> Shapes:
    """Before format 1.4 a shape is coded even where that saves nothing: `always_coded`."""
    start, stop = source.sections.get("SHAPES", (0, 0))
    places = [*source.lines_starting(b"shape_id", (start, stop)), stop]
    if (stray := source.first_word((start, places[0]))) is not None:
        raise source.error(stray, f"a shape starts with shape_id. {CUT_SHORT}")
    sizes, firsts = _headers(source, places)
    bounds = np.cumsum([0, 0, *sizes.values()])
    count = len(sizes) + 1
    shapes = Shapes(
        ids=np.array(list(sizes), np.int64),
        samples=np.empty(bounds[-1]),
        bounds=bounds,
        peaks=np.zeros(count),
        positions=np.array([start, *places[:-1]]),
        stored=np.zeros(count, np.int64),
        coding=np.full(count, PLAIN),
    )
    for shape, (first, end) in enumerate(zip(firsts, places[1:], strict=True), 1):
        values, positions, _ = scan(source.bytes, first, end)
        if not (is_finite := np.abs(values) <= LARGEST_NUMBER).all():
            position = positions[np.argmin(is_finite)]
            found = source.word(position)
            raise source.error(position, f"a sample should be a finite number, not {found!r}.")
        samples = shapes[shape]
        may_be_plain = len(values) == len(samples)
        coding = PLAIN if may_be_plain and not always_coded else _expand(values, samples)
        if coding in (PLAIN, BROKEN):
            if not may_be_plain:
                raise source.error(
                    first,
                    f"the {len(values)} values of shape {shapes.ids[shape - 1]} do not make the "
                    f"{len(samples)} samples that it states. {CUT_SHORT}",
                )
            samples[:] = values
        shapes.stored[shape], shapes.coding[shape] = len(values), coding or UNCODED
        shapes.peaks[shape] = max(samples.max(), -samples.min())
    return shapes


def _headers(source: Source, places: list[int]) -> tuple[dict[int, int], list[int]]:
    """The size of each shape by id, and where its values start."""
    sizes: dict[int, int] = {}
    firsts, total = [], 0
    for position, stop in pairwise(places):
        header = _HEADER.match(source.text, position, stop)
        if header is None:
            raise source.error(position, f"shape_id N needs num_samples N after it. {CUT_SHORT}")
        size = scan(source.bytes, *header.span(2))[0]
        if len(size) != 1 or not 1 <= size[0] <= MAX_SHAPE_SAMPLES or size[0] % 1:
            raise source.error(
                header.start(2),
                f"num_samples should be a whole number from 1 to {MAX_SHAPE_SAMPLES:,}, "
                f"not {source.word(header.start(2))!r}.",
            )
        if int(header[1]) in sizes or int(header[1]) == 0:
            raise source.error(position, f"shape_id {int(header[1])} is taken. Use another.")
        sizes[int(header[1])] = int(size[0])
        if (total := total + int(size[0])) > MAX_TOTAL_SAMPLES:
            raise source.error(
                position, f"the shapes pass the limit of {MAX_TOTAL_SAMPLES:,} samples in all."
            )
        firsts.append(header.end())
    return sizes, firsts


@njit(cache=True, nogil=True)
def _expand(coded: FloatArray, samples: FloatArray) -> int:
    """Fill `samples` from differences in which two equal ones are followed by a repeat count.

    Returns the coding, which is `BROKEN` unless they fill it exactly.
    """
    read, written, level, coding = 0, 0, 0.0, CODED
    while read < len(coded):
        step, repeats = coded[read], 1.0
        read += 1
        if read + 1 < len(coded) and coded[read] == step:
            repeats = coded[read + 1] + 2
            read += 2
            if repeats < 2 or repeats % 1:
                return BROKEN
        elif read < len(coded) and np.float32(coded[read]) == np.float32(step):
            coding = OPEN_RUN if coded[read] == step else NEAR_RUN
        if written + repeats > len(samples):
            return BROKEN
        for _ in range(int(repeats)):
            level += step
            samples[written] = level
            written += 1
    return coding if written == len(samples) else BROKEN
