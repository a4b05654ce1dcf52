"""Inversions of single slices, played between the excitations of others while TI passes.

Each slice has a slot, with room for an inversion and then its own excitation. That inversion is for
the slice `ahead` slots later. So a TR opens with the inversions of its first slices:

    inversion   0   1   2   3
    excitation           0   1   2   3          (ahead = 2)
"""

from itertools import pairwise

from seqdesign.building.sequence.blocks import Block, pause
from seqdesign.building.sequence.chain import Chain
from seqdesign.building.sequence.modules.module import Cue
from seqdesign.building.sequence.preparations.preparation import TrainPreparation
from seqdesign.building.sequence.repetition import Repetition
from seqdesign.building.sequence.schedule import Row
from seqdesign.building.sequence.timing import recovery_steps


class SliceInversions:
    """In place of `Trains`, for passes of up to `slices`. Times without a unit are in steps."""

    shots = 1

    def __init__(
        self,
        preparation: TrainPreparation,
        repetition: Repetition,
        slices: int,
        period: float | None,
    ) -> None:
        clock, self._repetition, self._slices = repetition.clock, repetition, slices
        self._chain = chain = Chain(preparation.modules, repetition.readout, repetition.derating)
        self.note = preparation.note
        gap = repetition.readout.profile.segment_gap / clock.raster

        # What TI leaves, beyond an inversion that comes straight before its excitation.
        least_ti = chain.steps - chain.centre_of(0) + repetition.to_centre
        to_fill = max(preparation.delay / clock.raster - least_ti, 0)

        # As many slots as fit share that time. A slot's length is rounded, so it needs room for the
        # wait that makes up the rest of TI.
        shortest = chain.steps + repetition.steps + slices * clock.tick
        self._ahead = ahead = min(int(to_fill // (shortest + gap)), slices)
        if 0 < ahead < slices:
            self._slot = int((to_fill / ahead - gap) // clock.tick) * clock.tick
        else:
            self._slot = shortest
        starts = [clock.nearest(n * (self._slot + gap) * clock.raster) for n in range(ahead + 1)]
        self._wait = max(clock.nearest((to_fill - starts[-1]) * clock.raster), 0)
        self.ti = (least_ti + starts[-1] + self._wait) * clock.raster
        if ahead == slices:  # All are inverted first, and one wait serves them all.
            starts[-1], self._wait = starts[-1] + self._wait, 0
        if ahead == 0:  # TI is too short for another slice, so each waits within its own slot.
            self._slot += self._wait

        # The first `ahead` slots have only an inversion. Those of the excitations follow them.
        self._first_slots = [stop - start for start, stop in pairwise(starts)]
        self._played_slot = (self._slot + gap) * clock.raster
        busy = starts[-1] * clock.raster + slices * self._played_slot
        self._recovery = recovery_steps(busy, period, clock)
        self.period = busy + self._recovery * clock.raster

    def before(self, position: int, slices: list[int]) -> list[Block]:
        """What precedes the excitation at this position among the `slices` of a pass."""
        blocks = []
        if position == 0:
            for number, steps in enumerate(self._first_slots):
                blocks += self._inversion(slices, number, steps)
        steps = self._chain.steps + self._wait
        return blocks + self._inversion(slices, position + self._ahead, steps)

    def after(self, position: int, slices: list[int]) -> int:
        """The pause that follows it. A pass with fewer slices still has the whole period."""
        steps = self._slot - self._chain.steps - self._wait - self._repetition.steps
        if position < len(slices) - 1:
            return steps
        unused = (self._slices - len(slices)) * self._played_slot
        return steps + self._repetition.clock.nearest(unused) + self._recovery

    def _inversion(self, slices: list[int], number: int, steps: int) -> list[Block]:
        """That of `slices[number]` if there is one, filled up to `steps`."""
        if number >= len(slices):
            return pause(steps)
        position = self._repetition.setup.prescription.image.positions[slices[number]]
        cue = Cue(Row(0, slice=slices[number]), position=float(position))
        return [*self._chain.blocks([cue]), *pause(steps - self._chain.steps)]
