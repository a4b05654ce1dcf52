"""A file's RF pulses with their true shapes, and the bands that they act on."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import finufft
import numpy as np
from scipy import fft

from seqdesign.common.arrays import Array, FloatArray, IntArray, distinct_rows
from seqdesign.formats.pulseq.gradients import integral, moments
from seqdesign.formats.pulseq.polyline import Polyline, polyline
from seqdesign.formats.pulseq.pulse_uses import pulse_centres
from seqdesign.formats.pulseq.sequence_file import SequenceFile
from seqdesign.imaging.acquisition.phases import carrier_frequencies, carrier_phases
from seqdesign.imaging.acquisition.rounding import cell_of

LEAST_TRAVEL = 2.0
"""In 1/m. A pulse under less gradient area, half a cycle across a head, selects nothing."""
BORE = 0.35
"""Bands are looked for within this distance of the isocentre, in m."""
_POINTS_PER_DETAIL = 16
"""A band's finest detail is 1/travel wide. This many points across it find its width to 0.1 %."""
_MOST_POINTS = 2**18
_STEPS_PER_CYCLE = 40
"""Holding B1 constant over a fortieth of a cycle weakens a pulse by 0.2 %."""
_FEWEST_STEPS, _MOST_STEPS = 32, 8192
_IN_BAND = 0.1
"""Where a pulse's spectrum is under this share of its top, it need not be stepped finely."""
_PROBES = np.linspace(0, 1, 9)
_SAME_K = 1e-3  # 1/m


class SliceBand(NamedTuple):
    """The middle and the full width at half maximum of a band, in m."""

    centre: float
    width: float


def half_maximum_bands(positions: FloatArray, profile: FloatArray) -> list[SliceBand]:
    """The stretches of ascending `positions` in which `profile` exceeds half of its top."""
    excess = np.concatenate([[-1e30], profile - profile.max() / 2, [-1e30]])
    places = np.concatenate([positions[:1], positions, positions[-1:]])
    before = np.flatnonzero(np.diff(excess > 0))
    share = excess[before] / (excess[before] - excess[before + 1])
    edges = places[before] + share * (places[before + 1] - places[before])
    return [SliceBand(float(a + b) / 2, float(b - a)) for a, b in edges.reshape(-1, 2)]


@dataclass(frozen=True, eq=False)
class RfPulse:
    """A pulse and the gradients under it, without its phase offset.

    Attributes:
        block: The index of the first block that plays it.
        edges: Times from 0 to the pulse's end, in s.
        areas: ∫B1 dt up to each of `edges`, complex and in cycles.
        centre: The time of its centre, in s.
        frequency: Its offset, in Hz.
        start: When it starts in that first block, in s from the file's start.
        line: The gradients of that block.
    """

    block: int
    edges: FloatArray = field(repr=False)
    areas: Array = field(repr=False)
    centre: float
    frequency: float
    start: float
    line: Polyline = field(repr=False)
    _responses: dict[bytes, tuple[Array, Array]] = field(default_factory=dict, repr=False)

    @property
    def duration(self) -> float:
        return float(self.edges[-1])

    def k(self, times: FloatArray) -> FloatArray:
        """(times, 3): the gradients' area from the pulse's centre to these times, in 1/m."""
        areas = integral(self.line, 1e9 * (self.start + np.append(times, self.centre)))
        return areas[:-1] - areas[-1]

    def stepped(self, steps: int) -> tuple[FloatArray, Array]:
        """The edges of so many equal steps, in s, and ∫B1 dt over each, in cycles."""
        edges = np.linspace(0, self.duration, steps + 1)
        return edges, np.diff(np.interp(edges, self.edges, self.areas))

    def steps_for(self, cycles: float) -> int:
        """How many steps resolve the pulse, for spins that precess `cycles` against it."""
        steps = _STEPS_PER_CYCLE * self._own_cycles + 4 * cycles
        return int(np.clip(steps, _FEWEST_STEPS, _MOST_STEPS))

    @cached_property
    def _own_cycles(self) -> float:
        """The highest frequency in the pulse's shape, times its duration."""
        spectrum = np.abs(fft.fft(self.stepped(_MOST_STEPS // 2)[1], _MOST_STEPS))
        cycles = np.abs(fft.fftfreq(_MOST_STEPS, 2 / _MOST_STEPS))
        return float(cycles[spectrum >= _IN_BAND * spectrum.max()].max())

    @cached_property
    def path(self) -> FloatArray:
        """`k` at even steps through the pulse."""
        return self.k(np.linspace(0, self.duration, 2 * _FEWEST_STEPS + 1))

    def travel(self, axis: FloatArray) -> float:
        """The range of k along `axis` during the pulse, in 1/m."""
        return float(np.ptp(self.path @ axis))

    def selects(self, axis: FloatArray) -> bool:
        return self.travel(axis) > LEAST_TRAVEL

    @cached_property
    def axis(self) -> FloatArray | None:
        """The direction in which it selects most, if any. Its largest part is positive."""
        axis = np.linalg.svd(self.path - self.path.mean(axis=0), full_matrices=False)[2][0]
        axis = axis * np.sign(axis[np.abs(axis).argmax()])
        return axis if self.selects(axis) else None

    def response(self, axis: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Positions along `axis` through the bore, in m, and the flip at each as if it were small.

        The flip, in rad, is 2π |∫ B1(t) exp(−2πi (k(t)·r − frequency · t)) dt|.
        """
        if (key := axis.tobytes()) not in self._responses:
            count = min(int(2 * BORE * _POINTS_PER_DETAIL * self.travel(axis)) + 64, _MOST_POINTS)
            count, spacing = 2 * (count // 2), BORE / (count // 2)
            cycles = BORE * self.travel(axis) + abs(self.frequency) * self.duration
            edges, areas = self.stepped(self.steps_for(cycles / 2))
            middles = (edges[1:] + edges[:-1]) / 2
            angles = 2 * np.pi * ((spacing * self.k(middles) @ axis + 0.5) % 1 - 0.5)
            weights = areas * np.exp(2j * np.pi * self.frequency * middles)
            flips = finufft.nufft1d1(angles, weights, count, eps=1e-4, isign=-1, nthreads=1)
            positions = (np.arange(count) - count // 2) * spacing
            self._responses[key] = positions, 2 * np.pi * np.abs(flips)
        return self._responses[key]

    def phases_at(self, places: FloatArray) -> FloatArray:
        """The phase in cycles that its shape has for spins at `places`, which is (places, 3) m."""
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        cycles = self.frequency * (middles - self.centre) - places @ self.k(middles).T
        return np.angle(np.exp(2j * np.pi * cycles) @ np.diff(self.areas)) / (2 * np.pi)

    def bands(self, axis: FloatArray) -> list[SliceBand]:
        """The bands that it excites along `axis`. None if it does not select along that."""
        return half_maximum_bands(*self.response(axis)) if self.selects(axis) else []


class PulseTable:
    """The pulses that a file plays in a range of blocks. Those of one shape share an `RfPulse`.

    Attributes:
        block: The index of each pulse's block.
        centre: The time of its centre, in s from the file's start.
        phase: The phase of its carrier then, in cycles.
        shape: Its index in `shapes`.
    """

    def __init__(self, sequence: SequenceFile, first: int, stop: int, larmor_hz: float) -> None:
        rf = sequence.rf
        self.block = first + np.flatnonzero(sequence.blocks.rf[first:stop])
        events = sequence.blocks.rf[self.block]
        self.centre = pulse_centres(sequence, self.block)
        self.phase = carrier_phases(sequence, events, larmor_hz)
        frequencies = carrier_frequencies(sequence, larmor_hz)
        own = [rf.shape, rf.phase_shape, rf.time_shape, rf.amplitude, rf.centre, frequencies]
        examples, self.shape = distinct_rows(
            np.column_stack(own)[events], _gradient_kinds(sequence, self.block)
        )
        self.shapes = [
            read_pulse(sequence, int(self.block[index]), frequencies[events[index]])
            for index in examples
        ]

    def at(self, blocks: IntArray) -> IntArray:
        """The indices of the pulses in these blocks."""
        return np.searchsorted(self.block, blocks)

    def shapes_in(self, blocks: IntArray) -> list[RfPulse]:
        return [self.shapes[shape] for shape in np.unique(self.shape[self.at(blocks)])]


def _gradient_kinds(sequence: SequenceFile, pulse_blocks: IntArray) -> IntArray:
    """Number the courses that the gradients take under these pulses.

    A block may go on to a phase encoding that differs each time, so its events do not tell.
    """
    blocks, rf = sequence.blocks, sequence.rf
    events = blocks.rf[pulse_blocks]
    columns = blocks.gradient[pulse_blocks], blocks.rotation[pulse_blocks]
    first, group = distinct_rows(*columns, rf.delay[events], rf.length[events])
    starts = blocks.start[pulse_blocks[first]] + rf.delay[events[first]]
    times = starts[:, None] + np.outer(rf.length[events[first]], _PROBES)
    areas = moments(sequence, 1e9 * times.ravel()).reshape(len(first), len(_PROBES), 3)
    courses = cell_of((areas - areas[:, :1]) / _SAME_K).reshape(len(first), 3 * len(_PROBES))
    return distinct_rows(courses)[1][group]


def read_pulse(sequence: SequenceFile, block: int, frequency: float) -> RfPulse:
    rf, event = sequence.rf, sequence.blocks.rf[block]
    magnitude, cycles, times = (
        sequence.shapes[shape[event]] for shape in (rf.shape, rf.phase_shape, rf.time_shape)
    )
    b1 = rf.amplitude[event] * magnitude * np.exp(2j * np.pi * (cycles if len(cycles) else 0))
    if len(times):  # Straight lines join the samples, and are cut into short steps.
        corners = times * sequence.rasters.rf
        edges = np.union1d(corners, np.linspace(0, corners[-1], _MOST_STEPS // 8))
        b1 = np.interp((edges[1:] + edges[:-1]) / 2, corners, b1, left=0)
    else:
        edges = np.arange(len(b1) + 1.0) * sequence.rasters.rf
    return RfPulse(
        block=block,
        edges=edges,
        areas=np.append(0, np.cumsum(b1 * np.diff(edges))),
        centre=float(rf.centre[event]),
        frequency=float(frequency),
        start=float(sequence.blocks.start[block] + rf.delay[event]),
        line=polyline(sequence, block, block + 1),
    )
