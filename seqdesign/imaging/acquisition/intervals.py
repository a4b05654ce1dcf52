"""The gradients' integrals between given times: all that precession, flow and diffusion need."""

from typing import NamedTuple

import numpy as np
from numba import njit

from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.formats.pulseq.polyline import pieces
from seqdesign.formats.pulseq.repeats import subset
from seqdesign.formats.pulseq.sequence_file import SequenceFile

# Three-point Gauss quadrature is exact for |q|², which is of degree 4 between two vertices.
_NODES = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0, 1])
_WEIGHTS = np.array([5, 8, 5]) / 18


class Intervals(NamedTuple):
    """A row for the interval that ends at each time. q(t) is the gradients' area since its start.

    Attributes:
        duration: In s.
        area: (intervals, 3): q at the end, in 1/m.
        integral: (intervals, 3): ∫ q dt.
        squares: ∫ |q|² dt.
    """

    duration: FloatArray
    area: FloatArray
    integral: FloatArray
    squares: FloatArray


def intervals(sequence: SequenceFile, times: FloatArray) -> Intervals:
    """The intervals between ascending `times`, in s from the file's start. The first is empty."""
    blocks = sequence.blocks
    first, last = blocks.at(times[0]), blocks.at(times[-1])
    marks = 1e9 * times - blocks.bounds_ns[first]
    sums, done = np.zeros((len(times), 7)), 0
    for piece in pieces(subset(sequence, np.arange(first, last + 1))):
        done = _integrate(piece.times_ns, piece.gradient, marks, done, sums)
    sums[0] = 0
    return Intervals(np.diff(times, prepend=times[0]), sums[:, :3], sums[:, 3:6], sums[:, 6])


@njit(cache=True, nogil=True)
def _integrate(
    corners: IntArray, gradient: FloatArray, marks: FloatArray, done: int, sums: FloatArray
) -> int:
    """Add a piece of the gradients to `sums`, from interval `done` on. Returns the one reached."""
    for vertex in range(len(corners) - 1):
        now, end = float(corners[vertex]), float(corners[vertex + 1])
        while now < end and done < len(marks):
            stop = max(min(end, marks[done]), now)
            width = 1e-9 * (stop - now)
            for axis in range(3):
                rise = gradient[axis, vertex + 1] - gradient[axis, vertex]
                slope = 1e9 * rise / (end - corners[vertex])
                level = gradient[axis, vertex] + 1e-9 * slope * (now - corners[vertex])
                for node in range(3):
                    elapsed = _NODES[node] * width
                    q = sums[done, axis] + elapsed * (level + slope * elapsed / 2)
                    sums[done, 3 + axis] += _WEIGHTS[node] * width * q
                    sums[done, 6] += _WEIGHTS[node] * width * q * q
                sums[done, axis] += width * (level + slope * width / 2)
            now = stop
            if marks[done] <= end:
                done += 1
    return done


class Weighting(NamedTuple):
    """How an echo responds to motion.

    Attributes:
        b_value: (2π)² ∫ |k|² dt, in s/m².
        first_moment: The cycles of phase per m/s along x, y and z, in s/m.
    """

    b_value: float
    first_moment: FloatArray


def pathway(adcs: AdcTable, row: int) -> list[int]:
    """The pulses that make the echo which `row` reads, from its excitation on."""
    first, last = int(adcs.excitation[row]), int(adcs.pulse[row])
    pulses = [last]
    while pulses[-1] > first:  # Back along the pathway, which a stimulated echo spends along z.
        store = int(adcs.pulse_store[pulses[-1]])
        pulses.append(store if store < pulses[-1] else store - 1)
    return pulses[::-1]


def motion_weighting(adcs: AdcTable, row: int, time: float) -> Weighting:
    """That of the echo which `row` reads, from its excitation until `time` s."""
    pulses = pathway(adcs, row)
    steps = intervals(adcs.sequence, np.append(adcs.pulse_centre[pulses], time))
    k, squares, moment = np.zeros(3), 0.0, np.zeros(3)
    for index, pulse in enumerate(pulses, 1):
        duration = steps.duration[index]
        is_stored = index < len(pulses) and adcs.pulse_store[pulses[index]] < pulses[index]
        if adcs.pulse_store[pulse] == pulse:
            k, moment = -k, -moment
        squares += k @ k * duration
        moment = moment - k * duration
        if not is_stored:
            squares += 2 * k @ steps.integral[index] + steps.squares[index]
            moment = moment - steps.integral[index]
            k = k + steps.area[index]
    return Weighting(float(4 * np.pi**2 * squares), moment)
