"""The module that plays one of a pair of diffusion lobes."""

from collections.abc import Sequence

from seqdesign.building.sequence.blocks import Block
from seqdesign.building.sequence.gaps import Gap
from seqdesign.building.sequence.modules.module import Cue, Module
from seqdesign.building.sequence.schedule import Purpose
from seqdesign.common.arrays import FloatArray


class Diffuse(Module):
    """Its partner across the refocusing pulse undoes its area, so it leaves the image's `k` alone.

    Args:
        by_weighting: Its blocks in each volume of a repetition. All are equally long.
        weakest: The weighting of dummies, and of readouts that set the receive gain.
    """

    def __init__(self, by_weighting: Sequence[list[Block]], weakest: int, k: FloatArray) -> None:
        self._by_weighting, self._weakest = by_weighting, weakest
        self.steps = sum(block.steps for block in by_weighting[0])
        self.k_start = self.k_end = k

    def blocks(self, cue: Cue, before: Gap, after: Gap) -> list[Block]:
        if cue.row.purpose in (Purpose.DUMMY, Purpose.GAIN):
            return self._by_weighting[self._weakest]
        return self._by_weighting[cue.row.repetition % len(self._by_weighting)]
