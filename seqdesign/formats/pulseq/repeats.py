"""Shortening a long series by leaving out exact repeats, which cannot raise any peak."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np
from numba import njit

from seqdesign.common.arrays import IntArray
from seqdesign.formats.pulseq.sequence_file import Blocks, SequenceFile
from seqdesign.formats.pulseq.timeline import sets_trid

# Of the repeats, at least so much stays: far more than nerves remember, and enough for a spectrum's
# windows to fall on a period in many places.
KEPT_TIME = 20.0  # s
KEPT_PERIODS = 4


@dataclass(frozen=True)
class Folded:
    """A file without its repeats.

    Attributes:
        origin: For each block of `sequence`, its index in the whole file.
        stand_in: For each block of the whole file, the index of an equal block of `sequence`.
    """

    sequence: SequenceFile
    origin: IntArray
    stand_in: IntArray


def subset(sequence: SequenceFile, index: IntArray) -> SequenceFile:
    """The blocks at `index`, played one after another."""
    blocks = sequence.blocks
    names = [each.name for each in fields(Blocks) if each.name != "bounds_ns"]
    bounds = np.append(0, np.cumsum(np.diff(blocks.bounds_ns)[index]))
    taken = Blocks(bounds_ns=bounds, **{name: getattr(blocks, name)[index] for name in names})
    return replace(sequence, blocks=taken, edges=sequence.edges[index])


def fold(sequence: SequenceFile, memory: float = 0.0) -> Folded:
    """Cut whole periods out of the run of gradients that repeats in the middle of the file.

    `memory` is for how long, in s, a gradient affects the quantity that is to be measured.
    """
    blocks, kept_time = sequence.blocks, max(KEPT_TIME, 4 * memory)
    everything = np.arange(len(blocks))
    whole = Folded(sequence, everything, everything)
    if sequence.duration < 2 * kept_time or len(blocks) < 8:
        return whole
    rows = np.column_stack(
        [blocks.gradient, blocks.rotation, np.diff(blocks.bounds_ns), sets_trid(sequence)]
    )
    middle, quarter = len(rows) // 2, len(rows) // 4
    # The hash only proposes a period. What is cut is compared exactly.
    keys = rows[quarter:-quarter] @ np.random.default_rng(0).integers(1, 2**62, rows.shape[1])
    period = _period(keys)
    breaks = np.flatnonzero((rows[period:] != rows[:-period]).any(axis=1))
    start = int(breaks[breaks < middle].max(initial=-1)) + 1
    stop = int(breaks[breaks >= middle].min(initial=len(rows) - period)) + period
    duration = (blocks.bounds_ns[min(start + period, len(rows))] - blocks.bounds_ns[start]) / 1e9
    kept = max(KEPT_PERIODS, math.ceil(kept_time / max(duration, 1e-9)))
    if (surplus := (stop - start) // period - kept - 1) <= 0:
        return whole
    first = start + kept * period
    last = first + surplus * period
    origin = np.r_[everything[:first], everything[last:]]
    twins = first - period + np.arange(last - first) % period
    stand_in = np.r_[everything[:first], twins, everything[first : len(origin)]]
    return Folded(subset(sequence, origin), origin, stand_in)


@njit(cache=True, nogil=True)
def _period(keys: IntArray) -> int:
    """The least shift that maps `keys` onto itself, from the longest prefix that is a suffix."""
    border = np.zeros(len(keys), np.int64)
    for index in range(1, len(keys)):
        length = border[index - 1]
        while length and keys[index] != keys[length]:
            length = border[length - 1]
        border[index] = length + 1 if keys[index] == keys[length] else length
    return len(keys) - border[-1]
