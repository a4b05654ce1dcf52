"""The module that plays nothing."""

from seqdesign.building.sequence.blocks import Block, pause
from seqdesign.building.sequence.gaps import Gap
from seqdesign.building.sequence.modules.module import Cue, Module


class Wait(Module):
    """A pause of `steps`, before the excitation or after the spoiler. Waits for TE are in gaps."""

    def __init__(self, steps: int) -> None:
        self.steps = steps

    def blocks(self, cue: Cue, before: Gap, after: Gap) -> list[Block]:
        return pause(self.steps)
