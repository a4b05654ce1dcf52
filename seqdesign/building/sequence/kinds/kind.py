"""The interface that every kind of sequence implements."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from seqdesign.building.sequence.chain import Chain
from seqdesign.building.sequence.derating import Derating
from seqdesign.building.sequence.echo_times import EchoTimes, space_echoes
from seqdesign.building.sequence.modules.module import Module
from seqdesign.building.sequence.modules.read import Read
from seqdesign.building.sequence.prescription import Prescription
from seqdesign.building.sequence.schedule import Row
from seqdesign.building.sequence.setup import Setup
from seqdesign.common.grid import Grid


class SequenceKind(ABC):
    """A value of `contrast.kind`: the modules of one excitation, and the phases of its pulses.

    Attributes:
        description: A few words for the manual.
        default_flip_deg: None stands for the Ernst angle.
        ramp_trs: For how many dummy TRs the flip angle ramps up.
        interleaves_slices: Whether all slices share each TR, or follow one another whole.
    """

    description: ClassVar[str]
    default_flip_deg: ClassVar[float | None] = None
    ramp_trs: ClassVar[int] = 0
    interleaves_slices: ClassVar[bool] = True

    def __init__(self, setup: Setup, read: Read) -> None:
        self.setup, self.read = setup, read
        self.echoes = len(setup.prescription.contrast.echo_times)

    @staticmethod
    @abstractmethod
    def default_tr(grid: Grid) -> float:
        """In s; zero for the shortest."""

    @staticmethod  # noqa: B027
    def check(prescription: Prescription) -> None:
        """Raise an InputError that names the fix if this kind cannot serve `prescription`."""

    @abstractmethod
    def modules(self) -> list[Module]:
        """From the excitation to the spoiler, with `self.read` once for each echo."""

    def reads(self) -> list[Read]:
        """One for each echo. With `bipolar`, every second runs backwards."""
        if not self.setup.prescription.contrast.bipolar:
            return [self.read] * self.echoes
        return [self.read.backwards if echo % 2 else self.read for echo in range(self.echoes)]

    def timed(self, preparations: list[Module], derating: Derating) -> tuple[Chain, EchoTimes]:
        """The modules of one excitation, spaced for the TEs asked."""
        chain = Chain([*preparations, *self.modules()], self.read.readout, derating)
        return chain, space_echoes(chain, self.setup.prescription.contrast.echo_times)

    def echo_trains(self, shots: Sequence[int]) -> list[Row] | None:
        """After `timed`: the TRs of one image, if each plays several of these `shots`."""
        return None

    def rf_phase(self, earlier_trs: int) -> float:
        """In rad, of the pulses and the ADC."""
        return 0.0

    def flip_scale(self, earlier_trs: int, dummies: int) -> float:
        """The factor on the flip angle, in a scan with so many dummy TRs."""
        return 1.0

    def quicker(self) -> "SequenceKind | None":
        """A version that gives up some quality for time, to try if a time asked for is not met."""
        return None

    def notes(self, echo_times: list[float]) -> list[str]:
        """What the report should say of it. The echo times are in s."""
        return []

    def card(self) -> dict[str, Any]:
        """Its own figures, for the table `sequence` of report.json."""
        return {}
