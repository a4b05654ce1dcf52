"""Trains of shots after an inversion: their length, timing and order."""

import math
from dataclasses import dataclass

from seqdesign.building.sequence.blocks import Block, pause, total_steps
from seqdesign.building.sequence.preparations.preparation import TrainPreparation
from seqdesign.building.sequence.repetition import Repetition

_RECOVERY = 1.0  # s
_LONGEST_CHOSEN = 128  # shots


@dataclass(frozen=True)
class Trains:
    """Times are in s, as the scanner plays them.

    Attributes:
        blocks: What comes before a train's first excitation, in the same segment.
        recovery: The steps added after its last.
    """

    blocks: list[Block]
    shots: int
    recovery: int
    delay: float
    period: float
    note: str


def train_length(preparation: TrainPreparation, repetition: Repetition, shots: int) -> int:
    """`shots` counts those of one partition."""
    if preparation.shots is not None:
        return min(preparation.shots, shots * len(repetition.readout.partitions))
    if repetition.kind.refocusing is not None:
        return 1
    partitions = len(repetition.readout.partitions)
    return partitions if partitions > 1 else math.ceil(shots / math.ceil(shots / _LONGEST_CHOSEN))


def timed_trains(
    preparation: TrainPreparation, repetition: Repetition, shots: int, slot: float, tr: float | None
) -> Trains:
    """Each of the `shots` of a train takes `slot` s. A `tr` in s stands in for the period."""
    clock, first = repetition.clock, preparation.blocks[0].pulse
    assert first is not None
    shortest = (
        total_steps(preparation.blocks) - first.centre + repetition.to_centre
    ) * clock.raster
    wait = max(clock.nearest(preparation.delay - shortest), 0)
    blocks = [*preparation.blocks, *pause(wait)]
    busy = total_steps(blocks) * clock.raster + shots * slot
    period = preparation.period or (busy + _RECOVERY if tr is None else max(tr, busy))
    recovery = max(clock.nearest(period - busy), 0)
    delay = shortest + wait * clock.raster
    return Trains(blocks, shots, recovery, delay, busy + recovery * clock.raster, preparation.note)
