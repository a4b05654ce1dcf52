"""The blocks that a sequence is built from. Time is counted in whole gradient raster steps."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Literal, NamedTuple

import numpy as np

from seqdesign.common.arrays import Array, FloatArray

Role = Literal["preparation", "diffusion", "readout", "spoiler", "pause"]
Use = Literal["excitation", "refocusing", "inversion", "saturation"]


class Pulse(NamedTuple):
    """An RF pulse whose centre is its middle.

    Attributes:
        signal: In Hz on the RF raster, real or complex. It is played `scale` times as strong.
        delay, steps: Its start in the block, and its length.
        frequency, phase: In Hz, and in rad at its start.
        gradient: On z while it plays, in Hz/m.
        reason: Why it is longer than usual, if it is.
        is_in_parts: Whether its gradient changes between parts. `gradient` is the middle one's.
    """

    signal: Array
    delay: int
    steps: int
    use: Use
    frequency: float = 0.0
    phase: float = 0.0
    gradient: float = 0.0
    scale: float = 1.0
    reason: str = ""
    is_in_parts: bool = False

    @property
    def centre(self) -> float:
        """In steps from the start of the block."""
        return self.delay + self.steps / 2


class Adc(NamedTuple):
    """`dwell` is in s, `delay` in steps and `phase` in rad."""

    samples: int
    dwell: float
    delay: float
    phase: float = 0.0


class TriggerEvent(NamedTuple):
    """An output or a wait, on a `channel` as Pulseq names it. Times are in steps."""

    channel: Literal["ext1", "physio1", "physio2"]
    delay: int
    steps: int


@dataclass(frozen=True, eq=False)
class Gradient:
    """One axis of a block in Hz/m: corners at `times`, or without those a value for each step."""

    values: FloatArray
    times: FloatArray | None = None

    def at(self, times: FloatArray) -> FloatArray:
        own = np.arange(0.5, len(self.values)) if self.times is None else self.times
        return np.interp(times, own, self.values, left=0, right=0)


Gradients = tuple[Gradient | None, ...]


class Block(NamedTuple):
    """In a readout's block, the first `lead` steps and the last `tail` are joined winders."""

    role: Role
    steps: int
    gradients: Gradients = (None, None, None)
    pulse: Pulse | None = None
    adc: Adc | None = None
    labels: Mapping[str, int] = MappingProxyType({})
    lead: int = 0
    tail: int = 0
    trigger: TriggerEvent | None = None

    def corners(self) -> tuple[FloatArray, FloatArray]:
        """The times in steps, and the (times, 3) gradients in Hz/m that straight lines join."""
        present = [each for each in self.gradients if each is not None]
        times = np.arange(0.5, self.steps, dtype=np.float64)
        if all(each.times is not None for each in present):
            listed = [each.times for each in present if each.times is not None]
            times = np.unique(np.concatenate([[0.0, self.steps], *listed]))
        columns = [0 * times if each is None else each.at(times) for each in self.gradients]
        return times, np.stack(columns, axis=1)


def pause(steps: int) -> list[Block]:
    return [Block("pause", steps)] if steps else []
