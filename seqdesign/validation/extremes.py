"""The largest gradient, slew rate and step of a file, per axis and as a vector."""

from dataclasses import dataclass

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.formats.pulseq.polyline import pieces
from seqdesign.formats.pulseq.reader import SequenceFile
from seqdesign.scanners.limits import Limits

COMPONENTS = ("x", "y", "z", "norm")
NORM = 3
STEP_TOLERANCE = 1e-5  # T/m: above what rounding to six digits leaves between two events


@dataclass(frozen=True)
class Peaks:
    """The running maximum of one quantity. The first three arrays have a value per component.

    Attributes:
        limit: The bound that `over` is judged by, in the quantity's unit.
        value: The largest magnitude on x, y and z, and of the vector (see `COMPONENTS`).
        block, time: Where it is first reached: the block's index, and s from the file's start.
        over: (2, blocks): whether any axis (row 0) or the norm (row 1) exceeds the limit.
    """

    limit: float
    value: FloatArray
    block: IntArray
    time: FloatArray
    over: Array

    @classmethod
    def empty(cls, limit: float, blocks: int) -> "Peaks":
        over = np.zeros((2, blocks), bool)
        return cls(limit, np.zeros(4), np.zeros(4, np.int64), np.zeros(4), over)

    def take(self, vectors: FloatArray, block: IntArray, times_ns: IntArray) -> None:
        """Update the maxima with (3, n) further values, each with its block and its time."""
        if not len(block):
            return
        sizes = [*np.abs(vectors), np.sqrt(np.einsum("an,an->n", vectors, vectors))]
        for component, size in enumerate(sizes):
            largest = size.max()
            # Repeats of one event differ by rounding; the first of them is reported.
            if largest > self.value[component] * (1 + 1e-9):
                at = np.argmax(size >= largest * (1 - 1e-9))
                self.block[component], self.time[component] = block[at], times_ns[at] / 1e9
            self.value[component] = max(self.value[component], largest)
            if largest > self.limit:
                self.over[int(component == NORM), block[size > self.limit]] = True

    @property
    def worst_axis(self) -> int:
        return int(np.argmax(self.value[:NORM]))


@dataclass(frozen=True)
class Extremes:
    """The peaks of a file's gradient in T/m, its slew rate in T/m/s, and its jumps in T/m.

    A jump also counts as a slew rate: its height in one raster time.
    """

    gradient: Peaks
    slew: Peaks
    step: Peaks


def measure_extremes(sequence: SequenceFile, limits: Limits) -> Extremes:
    bounds = (limits.gmax * (1 + 1e-9), limits.smax * (1 + 1e-9), STEP_TOLERANCE)
    result = Extremes(*(Peaks.empty(bound, len(sequence.blocks)) for bound in bounds))
    for times, in_hertz, block in pieces(sequence):
        gradient = in_hertz / limits.gamma
        result.gradient.take(gradient, block, times)
        changes, widths = np.diff(gradient), np.diff(times)
        steps = np.flatnonzero(widths == 0)
        steps = steps[(np.take(changes, steps, axis=1) != 0).any(axis=0)]
        # A drop to zero belongs to the block that ends; any other step to the one that starts.
        axis = np.abs(changes[:, steps]).argmax(axis=0)
        owner = block[1:].copy()
        owner[steps] = block[steps + (gradient[axis, steps + 1] != 0)]
        result.step.take(changes[:, steps], owner[steps], times[steps])
        changes /= np.where(widths == 0, limits.raster, widths / 1e9)
        result.slew.take(changes, owner, times)
    return result
