"""The interface that every preparation implements."""

from abc import abstractmethod

from seqdesign.common.settings import Settings
from seqdesign.sequence.blocks import Block
from seqdesign.sequence.contrast import Contrast
from seqdesign.sequence.setup import Setup


class Preparation(Settings):
    """A preparation's keys of the protocol's [contrast] table, and the blocks that they ask for."""

    def check(self, contrast: Contrast) -> None:
        """Raise a ValueError that names the fix if these keys do not go with the others."""

    @abstractmethod
    def blocks(self, setup: Setup) -> list[Block]:
        """What is played before each excitation: nothing, if the keys leave it off."""
