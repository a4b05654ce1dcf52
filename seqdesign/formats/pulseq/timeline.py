"""The gradients as the scanner plays them, which is what stimulates nerves and rings the coil.

GE pauses after every segment. The file does not hold those pauses, yet they change the period of
whatever repeats. The validator builds a `Timeline` from a file and the designer from its blocks,
and both measure it with the same code.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from seqdesign.common.arrays import Array
from seqdesign.formats.pulseq.polyline import Polyline, pieces
from seqdesign.formats.pulseq.sequence_file import SequenceFile


@dataclass(frozen=True)
class Timeline:
    """Gradients from time 0 to `end_ns`.

    Attributes:
        pieces: Yields them in order. Each piece starts on the vertex that ends the last.
        peak: About their largest value, in Hz/m.
    """

    pieces: Callable[[], Iterator[Polyline]]
    end_ns: int
    peak: float

    @classmethod
    def of(cls, sequence: SequenceFile) -> "Timeline":
        events, peaks = sequence.gradients, np.maximum(sequence.shapes.peaks, 1)
        sizes = np.abs([events.amplitude * peaks[events.shape], events.first, events.last])
        end = int(sequence.blocks.bounds_ns[-1])
        return cls(lambda: pieces(sequence), end, float(np.nanmax(sizes)))

    @property
    def duration(self) -> float:
        """In s."""
        return self.end_ns / 1e9


def sets_trid(sequence: SequenceFile) -> Array:
    """For each block, whether it starts one of GE's segments."""
    effects = sequence.extensions.effects
    return np.array(["TRID" in each.sets for each in effects])[sequence.blocks.extension]


def with_segment_gaps(sequence: SequenceFile, gap: float) -> SequenceFile:
    """The file with `gap` s added to the last block of every segment."""
    is_start = sets_trid(sequence)
    if not gap or not is_start.any():
        return sequence
    added = np.cumsum(np.r_[False, is_start[1:], True]) * round(gap * 1e9)
    blocks = replace(sequence.blocks, bounds_ns=sequence.blocks.bounds_ns + added)
    return replace(sequence, blocks=blocks)


def on_grid(gap: float, step: float) -> float:
    """`gap` rounded down to whole steps, both in s.

    Each segment starts its own raster, so this keeps the samples after a pause on that raster.
    """
    return np.floor(gap / step + 1e-9) * step
