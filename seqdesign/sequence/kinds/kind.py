"""The interface that every kind of sequence implements."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from seqdesign.common.arrays import FloatArray
from seqdesign.common.grid import Grid
from seqdesign.sequence.blocks import Block
from seqdesign.sequence.setup import Setup


@dataclass(frozen=True)
class PulseTrain:
    """The blocks from the excitation to the last RF pulse, at z = 0 and an RF phase of zero.

    Attributes:
        te: The echo time to aim for, in s.
        refocusing: Steps from the excitation's centre to the refocusing pulse's; 0 without one.
    """

    blocks: list[Block]
    te: float
    refocusing: int = 0


class SequenceKind(ABC):
    """A value of `contrast.kind`: the RF pulses of one repetition, and the moment that it leaves.

    Attributes:
        description: A few words for the manual.
        default_flip_deg: None stands for the Ernst angle.
    """

    description: ClassVar[str]
    default_flip_deg: ClassVar[float | None] = None

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @staticmethod
    @abstractmethod
    def default_tr(grid: Grid) -> float:
        """In s."""

    @abstractmethod
    def pulse_train(self, te: float, to_echo: float) -> PulseTrain:
        """For an echo at `te` s or later, which needs `to_echo` steps after the last block."""

    def rf_phase(self, count: int) -> float:
        """In rad, of the pulses and the ADC in the TR that has `count` before it."""
        return 0.0

    @property
    def end_moment(self) -> FloatArray:
        """k at the end of each repetition, (3,) in 1/m."""
        return self.setup.spoiler_area
