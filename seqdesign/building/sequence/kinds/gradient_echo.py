"""The spoiled gradient echo."""

import math

from seqdesign.building.sequence import pulses
from seqdesign.building.sequence.kinds.kind import SequenceKind
from seqdesign.building.sequence.modules.module import Module
from seqdesign.building.sequence.modules.pulse import Excite
from seqdesign.building.sequence.modules.read import Read
from seqdesign.building.sequence.modules.spoil import Spoil
from seqdesign.building.sequence.setup import Setup
from seqdesign.common.grid import Grid

_SPOILING_INCREMENT = 117  # degrees


class GradientEcho(SequenceKind):
    """With `has_short_pulse`, the excitation is as short as the limits allow."""

    description = "spoiled gradient echo"

    def __init__(self, setup: Setup, read: Read, has_short_pulse: bool = False) -> None:
        super().__init__(setup, read)
        self._has_short_pulse = has_short_pulse

    @staticmethod
    def default_tr(grid: Grid) -> float:
        return 0.1 if grid.dims == 2 else 0.03

    def modules(self) -> list[Module]:
        usual = pulses.SHORT_SLAB_PULSE if self._has_short_pulse else pulses.USUAL_PULSE
        excite = Excite(pulses.excitation(self.setup, usual=usual), self.setup)
        return [excite, *[self.read] * self.echoes, Spoil(self.setup.spoiler_area)]

    def rf_phase(self, earlier_trs: int) -> float:
        return math.radians(_SPOILING_INCREMENT * earlier_trs * (earlier_trs + 1) // 2 % 360)

    def quicker(self) -> SequenceKind | None:
        """An MPRAGE is usually timed for a pulse that selects nothing, and so is short."""
        contrast = self.setup.prescription.contrast
        is_mprage = self.setup.is_slab and getattr(contrast, "ti_ms", None) is not None
        has_own_pulse = contrast.pulse == "hard" or contrast.pulse_ms is not None
        if is_mprage and not has_own_pulse and not self._has_short_pulse:
            return type(self)(self.setup, self.read, has_short_pulse=True)
        return None

    def notes(self, echo_times: list[float]) -> list[str]:
        if self._has_short_pulse:
            return ["The slab's pulse is shorter than usual, to meet the times asked for."]
        return []
