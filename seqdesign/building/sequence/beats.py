"""The beats of a gated scan: what is played from one trigger to the next. Times are in s."""

import math
from dataclasses import dataclass

from seqdesign.building.sequence.blocks import Block
from seqdesign.building.sequence.gaps import NO_GAP
from seqdesign.building.sequence.modules.module import Cue
from seqdesign.building.sequence.modules.trigger import AwaitTrigger
from seqdesign.building.sequence.prescription import Prescription
from seqdesign.building.sequence.repetition import Repetition
from seqdesign.building.sequence.schedule import Row
from seqdesign.common.errors import InputError

# For how long the anatomy is taken to stand still, unless the protocol gives the shots.
_CINE_FRAME = 0.05
_AT_REST = {"cardiac": 0.15, "respiratory": 1.0}


@dataclass(frozen=True)
class Beats:
    """The file holds no wait, so its limits are judged for the shortest.

    Attributes:
        blocks: The trigger, and the delay after it.
        shots: The TRs of each phase.
        busy: From a trigger until the scan is ready for the next.
        interval: From one heartbeat or breath to the next, as expected.
    """

    blocks: list[Block]
    shots: int
    busy: float
    interval: float

    @property
    def intervals(self) -> int:
        """How many pass from one trigger to the next. Those that come too soon are missed."""
        return math.floor(self.busy / self.interval) + 1

    @property
    def period(self) -> float:
        return self.intervals * self.interval


def check_gating(prescription: Prescription) -> None:
    profile = prescription.profile
    if prescription.exam.gating == "respiratory" and not profile.interpreter.has_second_trigger:
        raise InputError(
            f"exam.gating: the interpreter of {profile.name} waits for cardiac triggers only, and "
            'its converter would drop a respiratory one. Write "cardiac", or remove it.'
        )


def shots_per_beat(repetition: Repetition, tr: float, trs: int) -> int:
    """Of an image that has `trs` in all. Our own choice shares them out evenly among the beats."""
    exam = repetition.setup.prescription.exam
    assert exam.gating is not None
    if exam.shots_per_beat is not None:
        return min(exam.shots_per_beat, trs)
    if repetition.is_spin_echo:
        return 1
    window = _CINE_FRAME if exam.phases > 1 else _AT_REST[exam.gating]
    return math.ceil(trs / math.ceil(trs / max(math.floor(window / tr), 1)))


def timed_beats(repetition: Repetition, shots: int, duration: float) -> Beats:
    """`duration` is that of all that follows the trigger's delay."""
    trigger = AwaitTrigger(repetition.setup)
    busy = trigger.steps * repetition.clock.raster + duration
    interval = repetition.setup.prescription.exam.trigger_period
    return Beats(trigger.blocks(Cue(Row(0)), NO_GAP, NO_GAP), shots, busy, interval)
