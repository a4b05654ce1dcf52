"""The modules that send a trigger out, and that wait for one."""

import numpy as np

from seqdesign.building.sequence.blocks import Block, Gradient, TriggerEvent, pause
from seqdesign.building.sequence.gaps import Gap
from seqdesign.building.sequence.modules.module import Cue, Module
from seqdesign.building.sequence.schedule import Purpose
from seqdesign.building.sequence.setup import Setup

_LENGTH = 120e-6  # s, of an output pulse and of the block that waits; as in GE's example


class SendTrigger(Module):
    """A pulse on the output `ext1`. Excitations without one have a pause in its place."""

    def __init__(self, setup: Setup) -> None:
        clock, vendor = setup.clock, setup.prescription.profile.interpreter
        self._is_for_all = setup.prescription.exam.trigger_out == "excitation"
        delay, length = clock.covering(vendor.trigger_delay_us / 1e6), clock.covering(_LENGTH)
        self.steps = delay + length
        self._block = Block("pause", self.steps, trigger=TriggerEvent("ext1", delay, length))
        if vendor.trigger_needs_event:
            # It also ends early, as no winder does, so that no other block can be taken for this.
            silent = Gradient(np.zeros(4), clock.tick * np.arange(4.0))
            self._block = self._block._replace(gradients=(None, None, silent))

    def blocks(self, cue: Cue, before: Gap, after: Gap) -> list[Block]:
        is_acquired = cue.row.purpose in (Purpose.IMAGE, Purpose.NAVIGATOR)
        if cue.row.opens_volume or (self._is_for_all and is_acquired):
            return [self._block]
        return pause(self.steps)


class AwaitTrigger(Module):
    """The wait for a physiological trigger, and the delay after it."""

    def __init__(self, setup: Setup) -> None:
        clock, exam = setup.clock, setup.prescription.exam
        length = clock.covering(_LENGTH)
        event = TriggerEvent("physio1" if exam.gating == "cardiac" else "physio2", 0, length)
        self.steps = max(clock.nearest((exam.trigger_delay_ms or 0) / 1e3), length)
        self._blocks = [Block("pause", length, trigger=event), *pause(self.steps - length)]

    def blocks(self, cue: Cue, before: Gap, after: Gap) -> list[Block]:
        return self._blocks
