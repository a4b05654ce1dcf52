"""The gradients of a file at regular times, and their integrals."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numba import njit

from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.formats.pulseq.events import OVERSAMPLED, REGULAR, TIME_SHAPED, TRAPEZOID
from seqdesign.formats.pulseq.polyline import Polyline, pieces, polyline
from seqdesign.formats.pulseq.repeats import subset
from seqdesign.formats.pulseq.sequence_file import SequenceFile
from seqdesign.formats.pulseq.timeline import Timeline

_STRETCH_SAMPLES = 1 << 16


def sample_gradients(
    sequence: SequenceFile, start: float, stop: float, step: float | None = None
) -> tuple[FloatArray, FloatArray]:
    """Times in s and (samples, 3) gradients in Hz/m, from `start` to `stop` s.

    Samples lie at the centres of the cells of the file's gradient raster, or of `step` s.
    """
    step = step or sequence.rasters.gradient
    first = math.ceil(start / step - 0.5)
    count = max(math.floor(stop / step - 0.5) + 1 - first, 0)
    line = polyline(sequence, sequence.blocks.at(start), sequence.blocks.at(stop) + 1)
    gradient = _sample(line.times_ns, line.gradient, first, count, step * 1e9)
    return (first + np.arange(count) + 0.5) * step, gradient.T


@dataclass(frozen=True)
class Stretch:
    """Consecutive samples of the file: (3, samples) in Hz/m."""

    gradient: FloatArray
    first: int
    """How many samples came before."""
    clock: tuple[FloatArray, FloatArray]
    """Pairs of a position, in samples, and its time in the file, in s."""

    def time(self, sample: FloatArray | IntArray | float) -> FloatArray:
        """When in the file a sample, counted from this stretch's first, is played."""
        position = self.first + np.asarray(sample) + 0.5
        return np.asarray(np.interp(position, *self.clock))


def stretches(timeline: Timeline, step: float, memory: float, quantum: float) -> Iterator[Stretch]:
    """The whole timeline at the centres of cells of `step` s, followed by `memory` s of silence.

    Where no gradient changes for longer than `memory`, the excess is left out in whole multiples
    of `quantum` s. A filter that remembers no more than `memory` cannot tell the difference.
    """
    step_ns, memory_ns, quantum_ns = step * 1e9, round(memory * 1e9), round(quantum * 1e9)
    end = timeline.end_ns
    silence = Polyline(np.array([end, end + memory_ns]), np.zeros((3, 2)), np.zeros(2, np.int64))
    skipped, done = 0, 0
    earlier = np.array([[-memory_ns], [-memory_ns]])
    for source in (timeline.pieces(), [silence]):
        for piece in source:
            moves = np.logical_or.reduce(piece.gradient[:, 1:] != piece.gradient[:, :-1])
            is_corner = np.append(moves, True) | np.append(True, moves)
            times = piece.times_ns[is_corner]
            gradient = np.compress(is_corner, piece.gradient, axis=1)
            excess = np.maximum(np.diff(times) - memory_ns, 0) * ~moves[is_corner[:-1]]
            cuts = excess // quantum_ns * quantum_ns
            shortened = times - skipped - np.append(0, np.cumsum(cuts))
            skipped += int(cuts.sum())

            # Time runs true on both sides of a cut, which lies in the middle of the pause.
            at = np.flatnonzero(cuts)
            half = (shortened[at + 1] - shortened[at]) // 2
            positions = np.r_[shortened[0], np.repeat(shortened[at] + half, 2), shortened[-1]]
            sides = np.column_stack([times[at] + half, times[at] + half + cuts[at]]).ravel()
            marks = np.array([positions, np.r_[times[0], sides, times[-1]]])
            marks = np.hstack([earlier, marks])
            earlier = marks[:, max(np.searchsorted(marks[0], shortened[-1] - memory_ns) - 1, 0) :]
            clock = (marks[0] / step_ns, marks[1] / 1e9)

            stop = math.ceil(shortened[-1] / step_ns - 0.5)
            for first in range(done, stop, _STRETCH_SAMPLES):
                count = min(_STRETCH_SAMPLES, stop - first)
                yield Stretch(_sample(shortened, gradient, first, count, step_ns), first, clock)
            done = stop


@njit(cache=True, nogil=True)
def _sample(
    times: IntArray, gradient: FloatArray, first: int, count: int, step: float
) -> FloatArray:
    """The polyline at (first + n + ½)·step ns, and zero outside it."""
    result = np.zeros((3, count))
    first_vertex = max(int(np.searchsorted(times, first * step, side="right")) - 1, 0)
    begin = min(max(math.ceil(times[first_vertex] / step - 0.5) - first, 0), count)
    for vertex in range(first_vertex, len(times) - 1):
        end = min(math.ceil(times[vertex + 1] / step - 0.5) - first, count)
        if end > begin:
            rate = 1 / (times[vertex + 1] - times[vertex])
            offset = (first + begin + 0.5) * step - times[vertex]
            for axis in range(3):
                slope = (gradient[axis, vertex + 1] - gradient[axis, vertex]) * rate
                level, rise = gradient[axis, vertex] + slope * offset, slope * step
                for index in range(end - begin):
                    result[axis, np.uint64(begin + index)] = level + rise * index
            begin = end
        if end == count:
            break
    return result


def integral(line: Polyline, times_ns: FloatArray) -> FloatArray:
    """∫g dt from the line's start to each of the times, (times, 3) in 1/m. It is exact."""
    widths, gradient = np.diff(line.times_ns), line.gradient
    areas = np.zeros_like(gradient)
    np.cumsum((gradient[:, 1:] + gradient[:, :-1]) / 2 * widths, axis=1, out=areas[:, 1:])
    at = np.clip(np.searchsorted(line.times_ns, times_ns, side="right") - 1, 0, len(widths) - 1)
    elapsed = times_ns - line.times_ns[at]
    slope = (gradient[:, at + 1] - gradient[:, at]) / np.maximum(widths[at], 1)
    return (areas[:, at] + elapsed * (gradient[:, at] + slope * elapsed / 2)).T / 1e9


def moments(sequence: SequenceFile, times_ns: FloatArray) -> FloatArray:
    """∫g dt from the file's start to each of the times, (times, 3) in 1/m.

    Whole blocks count by the areas of their events, so only those with a time inside are traced,
    and of those that are alike only one.
    """
    bounds = sequence.blocks.bounds_ns
    times = np.clip(times_ns, 0, bounds[-1])
    block = np.searchsorted(bounds, times, side="right") - 1
    result = np.cumsum(np.vstack([np.zeros(3), _block_areas(sequence)]), axis=0)[block]
    if (inside := times > bounds[block]).any():
        index, place = np.unique(block[inside], return_inverse=True)
        blocks, edges = sequence.blocks, sequence.edges[index].reshape(-1, 6)
        forms = [blocks.gradient[index], blocks.rotation[index], blocks.duration[index], edges]
        _, first, alike = np.unique(
            np.column_stack(forms), axis=0, return_index=True, return_inverse=True
        )
        part = subset(sequence, index[first])
        starts = part.blocks.bounds_ns[alike.ravel()[place]]
        found = _traced_moments(
            part, np.append(starts, starts + times[inside] - bounds[block[inside]])
        )
        result[inside] += found[len(starts) :] - found[: len(starts)]
    return result


def _block_areas(sequence: SequenceFile) -> FloatArray:
    """(blocks, 3) in 1/m, after rotation."""
    events, shapes, blocks = sequence.gradients, sequence.shapes, sequence.blocks
    raster, is_sampled = sequence.rasters.gradient, np.isin(events.kind, (REGULAR, OVERSAMPLED))
    unit = np.where(events.kind == TRAPEZOID, events.length - (events.rise + events.fall) / 2, 0)
    known: dict[tuple[int, int, int], float] = {}
    for row in np.flatnonzero(events.shape):
        kind, shape, time_shape = key = events.kind[row], events.shape[row], events.time_shape[row]
        if key not in known:
            values = shapes[shape]
            if kind == TIME_SHAPED:
                known[key] = float(np.diff(shapes[time_shape]) @ (values[1:] + values[:-1]) / 2)
            elif kind == REGULAR:
                known[key] = values.sum() - (values[0] + values[-1]) / 4
            else:
                known[key] = values.sum() / 2
        unit[row] = known[key] * raster
    # In both sampled kinds, half a step lies between an outer sample and its edge.
    areas = (events.amplitude * unit)[blocks.gradient]
    areas += is_sampled[blocks.gradient] * sequence.edges.sum(axis=2) * raster / 4
    rotated = np.flatnonzero(blocks.rotation)
    matrices = sequence.extensions.rotations[blocks.rotation[rotated]]
    areas[rotated] = np.einsum("bij,bj->bi", matrices, areas[rotated])
    return areas


def _traced_moments(sequence: SequenceFile, times_ns: FloatArray) -> FloatArray:
    order = np.argsort(times_ns)
    ordered = np.clip(times_ns[order], 0, sequence.blocks.bounds_ns[-1])
    result, total, done = np.zeros((len(order), 3)), np.zeros(3), 0
    for piece in pieces(sequence):
        if len(piece.times_ns) > 1:
            stop = int(np.searchsorted(ordered, piece.times_ns[-1], side="right"))
            values = total + integral(piece, np.append(ordered[done:stop], piece.times_ns[-1]))
            result[order[done:stop]], total, done = values[:-1], values[-1], stop
    return result
