"""Modules in a row, with the gaps between them."""

from collections.abc import Sequence
from itertools import pairwise

from seqdesign.building.readouts.readout import Readout
from seqdesign.building.sequence.blocks import Block, Role
from seqdesign.building.sequence.derating import Derating
from seqdesign.building.sequence.gaps import NO_GAP
from seqdesign.building.sequence.joining import Junction
from seqdesign.building.sequence.modules.module import Cue, Module
from seqdesign.building.sequence.modules.pulse import Excite
from seqdesign.building.sequence.modules.read import Read
from seqdesign.building.sequence.nulling import nulling_gap
from seqdesign.building.sequence.schedule import Row


class Chain:
    """Each gap starts as one lobe without a wait, and `space` changes it. Times are in steps.

    Attributes:
        gaps: `gaps[n]` lies before `modules[n]`, and one more lies after the last.
        junctions: By the index of the module that follows.
    """

    def __init__(self, modules: Sequence[Module], readout: Readout, derating: Derating) -> None:
        self.modules, self.readout, self.clock = list(modules), readout, readout.clock
        self._derating = derating
        self.junctions: dict[int, Junction] = {}
        # An echo train repeats its modules, and so needs each of its winders only once.
        known: dict[tuple[Module, Module, Role], Junction] = {}
        role: Role = "preparation"
        for index, (before, after) in enumerate(pairwise(modules), 1):
            if isinstance(before, Read):
                role = "spoiler"
            junction = Junction(before, after, readout, derating, role)
            self.junctions[index] = known.setdefault((before, after, role), junction)
        self.gaps = [NO_GAP, *(junction.apart for junction in self.junctions.values()), NO_GAP]

    def indices_of(self, kind: type[Module]) -> list[int]:
        return [index for index, module in enumerate(self.modules) if isinstance(module, kind)]

    def start_of(self, index: int) -> int:
        """When a module would start if it had its own ramp."""
        modules = sum(module.steps for module in self.modules[:index])
        return modules + sum(gap.steps for gap in self.gaps[: index + 1])

    def centre_of(self, index: int) -> float:
        return self.start_of(index) + self.modules[index].centre

    @property
    def steps(self) -> int:
        return self.start_of(len(self.modules))

    def space(self, earlier: int, later: int, steps: float) -> float:
        """Put the centres of two modules `steps` apart, by the gap before the later one.

        Returns how far apart they then are: the nearest on the raster, or else the least.
        """
        fixed = self.centre_of(later) - self.centre_of(earlier) - self.gaps[later].steps
        wanted = self.clock.nearest((steps - fixed) * self.clock.raster)
        module = self.modules[later]
        if isinstance(module, Read) and self.readout.null_moments and self._is_first_echo(later):
            self.gaps[later] = NO_GAP
            before = self._blocks_of(range(self.indices_of(Excite)[0], later), [Cue(Row(0))], 0)
            self.gaps[later] = nulling_gap(before, module, wanted, self._derating)
        else:
            self.gaps[later] = self.junctions[later].lasting(wanted)
        return fixed + self.gaps[later].steps

    def blocks(self, cues: Sequence[Cue], extra_wait: int = 0) -> list[Block]:
        """`cues` has one for each readout. `extra_wait` steps delay the first of them."""
        return self._blocks_of(range(len(self.modules)), cues, extra_wait)

    def _blocks_of(self, indices: range, cues: Sequence[Cue], extra_wait: int) -> list[Block]:
        blocks: list[Block] = []
        echo = 0
        for index in indices:
            module, before, after = self.modules[index], self.gaps[index], self.gaps[index + 1]
            # A module belongs to the next echo, and what follows the last echo to that.
            cue = cues[min(echo, len(cues) - 1)]
            blocks += module.blocks(cue, before, after)
            if isinstance(module, Read):
                echo += 1
            wait = extra_wait if extra_wait and self._is_first_echo(index + 1) else 0
            blocks += after.blocks(cue.shot, cue.kz, wait)
        return blocks

    def _is_first_echo(self, index: int) -> bool:
        return index == self.indices_of(Read)[0]
