"""The interface that every module implements."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from seqdesign.building.readouts.winders.moves import AT_REST
from seqdesign.building.sequence.blocks import Block
from seqdesign.building.sequence.gaps import Gap
from seqdesign.building.sequence.schedule import Row
from seqdesign.common.arrays import FloatArray

CENTRE_OF_K = np.zeros((1, 3))


class Cue(NamedTuple):
    """A row of the schedule, and what it means for the gradients and pulses.

    Attributes:
        shot: Its place among the readout's shots of all frames.
        kz: Of its partition, in 1/m.
        position: Of its slice or slab along z, in m.
        phase: Of its excitation and its receiver, in rad.
        flip_scale: The factor on its flip angle.
    """

    row: Row
    shot: int = 0
    kz: float = 0.0
    position: float = 0.0
    phase: float = 0.0
    flip_scale: float = 1.0


class Joint(NamedTuple):
    """The place where a winder can meet a module at speed, instead of stopping first.

    Attributes:
        ramp_steps: How many steps at that end of the module the winder then replaces.
        k: (shots or 1, 3) in 1/m, at that place.
        edges: (shots or 1, edges, 3) in Hz/m: the module's gradient beside that place.
    """

    ramp_steps: int
    k: FloatArray
    edges: FloatArray


class Module(ABC):
    """One part of an excitation. On its own, it starts and ends with all gradients at zero.

    Attributes:
        steps: Its length.
        centre: Steps from its start to the centre of its pulse, or to its echo.
        k_start: (shots or 1, 3) in 1/m: where k must be when it starts. None if any k will do.
        k_end: Where k then is when it ends.
        last_edges: (1, edges, 3) in Hz/m: its gradient, which nerves still feel after its end.
        exit: Where a winder can take over before its end, if anywhere.
        encodes_partition: Whether the partition's kz adds to its k.
    """

    steps: int = 0
    centre: float = 0.0
    k_start: FloatArray | None = None
    k_end: FloatArray = CENTRE_OF_K
    last_edges: FloatArray = AT_REST
    exit: Joint | None = None
    encodes_partition: ClassVar[bool] = False

    @abstractmethod
    def blocks(self, cue: Cue, before: Gap, after: Gap) -> list[Block]:
        """What it plays for one row of the schedule, between the gaps on its two sides."""
