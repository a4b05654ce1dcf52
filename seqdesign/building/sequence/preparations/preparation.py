"""The interface that every preparation implements."""

from dataclasses import dataclass

from seqdesign.building.sequence.contrast import Contrast
from seqdesign.building.sequence.modules.module import Module
from seqdesign.building.sequence.prescription import Prescription
from seqdesign.building.sequence.setup import Setup
from seqdesign.common.settings import Settings


@dataclass(frozen=True)
class TrainPreparation:
    """Modules that come before a whole train of shots. The first is a pulse.

    Attributes:
        delay: From that pulse's centre to that of the excitation nearest k = 0, in s.
        shots, period: Of a train, the latter in s. None leaves the choice to the scan.
    """

    modules: list[Module]
    delay: float
    shots: int | None
    period: float | None
    note: str


class Preparation(Settings):
    """A preparation's keys of the protocol's [contrast] table, and the modules that they add."""

    def check(self, contrast: Contrast) -> None:
        """Raise a ValueError that names the fix if these keys do not go with the others."""

    def check_scan(self, prescription: Prescription) -> None:
        """Likewise with an InputError, for the keys of the other tables."""

    def train(self, setup: Setup) -> TrainPreparation | None:
        """What is played before each train of shots, if anything."""
        return None

    def modules(self, setup: Setup) -> list[Module]:
        """What is played before each excitation: nothing, if the keys leave it off."""
        return []
