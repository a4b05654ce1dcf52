"""The spoiled gradient echo."""

import math

import numpy as np

from seqdesign.building.readouts.winders.moves import NO_AREA
from seqdesign.building.sequence import pulses
from seqdesign.building.sequence.kinds.kind import SequenceKind
from seqdesign.building.sequence.modules.module import Module
from seqdesign.building.sequence.modules.pulse import Excite
from seqdesign.building.sequence.modules.read import Read
from seqdesign.building.sequence.modules.spoil import Spoil
from seqdesign.building.sequence.setup import Setup
from seqdesign.common.grid import Grid

_SPOILING_INCREMENT = 117  # degrees
# An MPRAGE is usually timed for a short pulse, and for a spoiler that carries on the readout.
_SHORT_PULSE = 0.6e-3  # s
_READ_SPOILER = 3  # kmax along x. What it spoils then stays a whole k-space from every sample.


class GradientEcho(SequenceKind):
    """With `is_hurried`, a slab's pulse is short, and lines are spoiled along the readout."""

    description = "spoiled gradient echo"

    def __init__(self, setup: Setup, read: Read, is_hurried: bool = False) -> None:
        super().__init__(setup, read)
        self._is_hurried = is_hurried
        all_end_alike = np.ptp(read.k_end[:, 0]) <= NO_AREA and read.k_end[0, 0] > 0
        self._spoils_along_x = is_hurried and all_end_alike

    @staticmethod
    def default_tr(grid: Grid) -> float:
        return 0.1 if grid.dims == 2 else 0.03

    def modules(self) -> list[Module]:
        setup, spoiler = self.setup, self.setup.spoiler_area
        usual = _SHORT_PULSE if self._is_hurried else pulses.USUAL_PULSE
        if self._spoils_along_x:
            spoiler = np.array([_READ_SPOILER * setup.prescription.image.grid.k_max[0], 0, 0])
        excite = Excite(pulses.excitation(setup, usual=usual), setup)
        return [excite, *self.reads(), Spoil(spoiler)]

    def rf_phase(self, earlier_trs: int) -> float:
        return math.radians(_SPOILING_INCREMENT * earlier_trs * (earlier_trs + 1) // 2 % 360)

    def quicker(self) -> SequenceKind | None:
        is_mprage = self.setup.prescription.contrast.is_inverted and self.setup.is_slab
        if is_mprage and not self._is_hurried:
            return type(self)(self.setup, self.read, is_hurried=True)
        return None

    def notes(self, echo_times: list[float]) -> list[str]:
        contrast, notes = self.setup.prescription.contrast, []
        if self._is_hurried and contrast.pulse == "sinc" and contrast.pulse_ms is None:
            notes.append("To meet the times asked for, the slab's pulse is shorter than usual.")
        if self._spoils_along_x:
            notes.append("To meet the times asked for, the spoiler is along x: 1.5 cycles a pixel.")
        return notes
