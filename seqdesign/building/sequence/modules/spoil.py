"""The module that leaves a moment."""

from seqdesign.building.sequence.blocks import Block
from seqdesign.building.sequence.gaps import Gap
from seqdesign.building.sequence.modules.module import Cue, Module
from seqdesign.common.arrays import FloatArray


class Spoil(Module):
    """Takes k to `moment`, (3,) in 1/m, in every shot and partition.

    The winder before it does all the work, so one gradient both rewinds and spoils.
    """

    def __init__(self, moment: FloatArray) -> None:
        self.k_start = self.k_end = moment[None]

    def blocks(self, cue: Cue, before: Gap, after: Gap) -> list[Block]:
        return []
