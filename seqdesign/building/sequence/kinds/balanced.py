"""Balanced SSFP: no net gradient moment from pulse to pulse, and a phase that alternates."""

import math

from seqdesign.building.sequence import pulses
from seqdesign.building.sequence.kinds.kind import SequenceKind
from seqdesign.building.sequence.modules.module import Module
from seqdesign.building.sequence.modules.pulse import Excite
from seqdesign.building.sequence.modules.spoil import Spoil
from seqdesign.building.sequence.prescription import Prescription
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid


class Balanced(SequenceKind):
    description = "balanced SSFP"
    default_flip_deg = 40
    ramp_trs = 10
    interleaves_slices = False

    @staticmethod
    def default_tr(grid: Grid) -> float:
        return 0.0

    @staticmethod
    def check(prescription: Prescription) -> None:
        for key in ("fat_saturation", "ti_ms"):
            if getattr(prescription.contrast, key, None):
                raise InputError(
                    f"contrast.{key}: its pulse and spoiler would break the steady state of "
                    'kind = "bssfp". Remove it, or use kind = "gre".'
                )

    def modules(self) -> list[Module]:
        excite = Excite(pulses.excitation(self.setup), self.setup)
        # The next pulse's gradient brings k from there to zero, by that pulse's centre.
        return [excite, *self.reads(), Spoil(-excite.area_before)]

    def rf_phase(self, earlier_trs: int) -> float:
        return math.pi * (earlier_trs % 2)

    def flip_scale(self, earlier_trs: int, dummies: int) -> float:
        """A linear ramp, which damps the oscillation of the approach on and off resonance."""
        ramp = min(dummies, self.ramp_trs)
        return (earlier_trs + 0.5) / ramp if earlier_trs < ramp else 1.0
