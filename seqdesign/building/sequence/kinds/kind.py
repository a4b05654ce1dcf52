"""The interface that every kind of sequence implements."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from seqdesign.building.sequence.blocks import Block
from seqdesign.building.sequence.prescription import Prescription
from seqdesign.building.sequence.setup import Setup
from seqdesign.common.arrays import FloatArray
from seqdesign.common.grid import Grid


@dataclass(frozen=True)
class PulseBlocks:
    """The blocks from the excitation to the last RF pulse, at z = 0 and an RF phase of zero.

    Attributes:
        te: The echo time to aim for, in s.
        refocusing: Steps from the excitation's centre to the refocusing pulse's; 0 without one.
    """

    blocks: list[Block]
    te: float
    refocusing: float = 0


class SequenceKind(ABC):
    """A value of `contrast.kind`: the RF pulses of one repetition, and the moment that it leaves.

    Attributes:
        description: A few words for the manual.
        default_flip_deg: None stands for the Ernst angle.
        least_dummies: The fewest dummy TRs to choose.
        interleaves_slices: Whether all slices share each TR, or follow one another whole.
        refocusing: The pulse between two echoes, if there is one.
    """

    description: ClassVar[str]
    default_flip_deg: ClassVar[float | None] = None
    least_dummies: ClassVar[int] = 0
    interleaves_slices: ClassVar[bool] = True
    refocusing: Block | None = None

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @staticmethod
    @abstractmethod
    def default_tr(grid: Grid) -> float:
        """In s."""

    @staticmethod  # noqa: B027
    def check(prescription: Prescription) -> None:
        """Raise an InputError that names the fix if this kind cannot serve `prescription`."""

    @abstractmethod
    def pulse_train(self, te: float, to_echo: float) -> PulseBlocks:
        """For an echo at `te` s or later, which needs `to_echo` steps after the last block."""

    def rf_phase(self, count: int) -> float:
        """In rad, of the pulses and the ADC in the TR that has `count` before it."""
        return 0.0

    def flip_scale(self, count: int, dummies: int) -> float:
        """The factor on the flip angle in the TR that has `count` before it."""
        return 1.0

    @property
    def end_moment(self) -> FloatArray:
        """k at the end of each repetition, (3,) in 1/m."""
        return self.setup.spoiler_area
