"""The spoiled gradient echo: excitation, prewinder, readout, spoiler."""

import math

from seqdesign.building.sequence import pulses
from seqdesign.building.sequence.kinds.kind import PulseBlocks, SequenceKind
from seqdesign.building.sequence.setup import Setup
from seqdesign.common.grid import Grid

_SPOILING_INCREMENT = 117  # degrees


class GradientEcho(SequenceKind):
    description = "spoiled gradient echo"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._excitation = pulses.excitation(setup)

    @staticmethod
    def default_tr(grid: Grid) -> float:
        return 0.1 if grid.dims == 2 else 0.03

    def pulse_train(self, te: float, to_echo: float) -> PulseBlocks:
        return PulseBlocks([self._excitation], te)

    def rf_phase(self, count: int) -> float:
        return math.radians(_SPOILING_INCREMENT * count * (count + 1) // 2 % 360)
