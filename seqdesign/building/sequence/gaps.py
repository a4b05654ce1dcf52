"""What is played between two modules."""

from dataclasses import dataclass, field

import numpy as np

from seqdesign.building.readouts.readout import SILENT
from seqdesign.building.readouts.winders.moves import Winder
from seqdesign.building.sequence.blocks import Block, Gradient, Role, pause


class Lobe:
    """A winder from rest to rest, in a block of its own. `largest_kz` is in 1/m."""

    def __init__(self, winder: Winder, role: Role, largest_kz: float) -> None:
        self.steps = winder.steps
        self._winder, self._role = winder, role
        peaks = np.abs(winder.gradient).max(axis=(0, 1))
        peaks[2] += largest_kz * np.abs(winder.per_kz).max()
        # An axis that any shot needs has an event in every shot, so that GE sees them as alike.
        self._has_event = peaks >= SILENT
        self._blocks: dict[tuple[int, float], Block] = {}

    def block(self, shot: int, kz: float) -> Block:
        winder = self._winder
        key = (shot % len(winder.gradient), kz if winder.per_kz.any() else 0.0)
        if key not in self._blocks:
            gradients = tuple(
                Gradient(corners, winder.times) if has_event else None
                for corners, has_event in zip(winder.corners(*key).T, self._has_event, strict=True)
            )
            self._blocks[key] = Block(self._role, winder.steps, gradients)
        return self._blocks[key]


@dataclass(frozen=True)
class Gap:
    """The winders and pauses between two modules, in the order in which they play.

    Attributes:
        tail: A winder in the block of the readout before, in place of its ramp to rest.
        early, late: Lobes and pauses, the latter in steps, on either side of the wait.
        wait: The steps that are there only to meet TE.
        lead: A winder in the block of the readout after, in place of its ramp from rest.
        starts_on_slice_ramp: Whether `lead` also replaces the ramp of the pulse before.
        replaced_steps: Of the ramps that `tail` and `lead` replace.
    """

    tail: Winder | None = None
    early: tuple[Lobe | int, ...] = ()
    wait: int = 0
    late: tuple[Lobe | int, ...] = ()
    lead: Winder | None = None
    starts_on_slice_ramp: bool = False
    replaced_steps: int = 0
    _blocks: dict[tuple[int, float, int], list[Block]] = field(default_factory=dict, init=False)

    @property
    def steps(self) -> int:
        """What it adds to the lengths of its two modules. That can be negative."""
        parts = (self.tail, *self.early, self.wait, *self.late, self.lead)
        played = sum(part if isinstance(part, int) else part.steps for part in parts if part)
        return played - self.replaced_steps

    def blocks(self, shot: int, kz: float, extra_wait: int = 0) -> list[Block]:
        """Those that lie between the blocks of its modules."""
        if not (self.early or self.wait or self.late or extra_wait):
            return []
        key = (shot, kz, extra_wait)
        if key not in self._blocks:
            self._blocks[key] = [
                block
                for part in (*self.early, self.wait + extra_wait, *self.late)
                for block in ([part.block(shot, kz)] if isinstance(part, Lobe) else pause(part))
            ]
        return self._blocks[key]


NO_GAP = Gap()
