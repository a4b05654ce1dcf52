"""The three physical gradients as one list of vertices, joined by straight lines.

Every measure of the gradients starts from this form, so its cost follows the events in a file
and not the time between them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba import njit

from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.formats.pulseq.events import NONE, REGULAR, TIME_SHAPED, TRAPEZOID, GradientEvents
from seqdesign.formats.pulseq.sequence_file import SequenceFile

PIECE_VERTICES = 100_000
_EXTRA_VERTICES = 8  # on one axis of one block, besides the samples of its shape


class Polyline(NamedTuple):
    """Two vertices at the same time are a step.

    Attributes:
        times_ns: From the start of the file.
        gradient: (3, vertices) in Hz/m, after rotation.
        block: The index of the block that each vertex belongs to.
    """

    times_ns: IntArray
    gradient: FloatArray
    block: IntArray


def polyline(sequence: SequenceFile, first: int, stop: int) -> Polyline:
    """The vertices of the blocks from index `first` up to `stop`, between two vertices of zero."""
    blocks, shapes = sequence.blocks, sequence.shapes
    times, gradient, block = _vertices(
        blocks.bounds_ns[first : stop + 1],
        blocks.gradient[first:stop],
        sequence.edges[first:stop],
        blocks.rotation[first:stop],
        sequence.extensions.rotations,
        sequence.gradients,
        shapes.samples,
        shapes.bounds,
        sequence.rasters.gradient,
    )
    return Polyline(times, np.ascontiguousarray(gradient), block + first)


def pieces(sequence: SequenceFile) -> Iterator[Polyline]:
    """The whole file in pieces of bounded size. Each starts on the vertex that ends the last."""
    sizes = sequence.shapes.sizes[sequence.gradients.shape] + 4
    load = np.cumsum(sizes[sequence.blocks.gradient].sum(axis=1)) // PIECE_VERTICES
    stops = [*(np.flatnonzero(np.diff(load)) + 1).tolist(), len(load)]
    previous = None
    for first, stop in zip([0, *stops], stops, strict=False):
        piece = polyline(sequence, first, stop)
        if previous is not None:
            piece.gradient[:, 0], piece.block[0] = previous.gradient[:, -1], previous.block[-1]
        if stop < len(load):
            piece = Polyline(piece.times_ns[:-1], piece.gradient[:, :-1], piece.block[:-1])
        yield piece
        previous = piece


@njit(cache=True, nogil=True)
def _vertices(
    bounds: IntArray,
    rows: IntArray,
    edges: FloatArray,
    rotation: IntArray,
    rotations: FloatArray,
    events: GradientEvents,
    samples: FloatArray,
    shape_bounds: IntArray,
    raster: float,
) -> tuple[IntArray, FloatArray, IntArray]:
    room, longest = 2, 0
    for event in rows.ravel():
        shape = events.shape[event]
        size = shape_bounds[shape + 1] - shape_bounds[shape] + _EXTRA_VERTICES
        room, longest = room + size, max(longest, size)
    times, owner = np.empty(room, np.int64), np.empty(room, np.int64)
    gradient = np.empty((3, room))
    axis_times, axis_values = np.empty((3, longest), np.int64), np.empty((3, longest))
    counts, cursors, logical = np.empty(3, np.int64), np.empty(3, np.int64), np.empty(3)

    count = 1
    for block in range(len(rows)):
        duration = bounds[block + 1] - bounds[block]
        if duration == 0:
            continue
        for axis in range(3):
            cursors[axis] = 0
            counts[axis] = _axis_vertices(
                events,
                rows[block, axis],
                edges[block, axis],
                samples,
                shape_bounds,
                raster,
                duration,
                axis_times[axis],
                axis_values[axis],
            )
        matrix = rotations[rotation[block]]
        while cursors[0] < counts[0] or cursors[1] < counts[1] or cursors[2] < counts[2]:
            now = duration
            for axis in range(3):
                if cursors[axis] < counts[axis]:
                    now = min(now, axis_times[axis, cursors[axis]])
            for axis in range(3):
                at = cursors[axis]
                if at == counts[axis]:
                    logical[axis] = axis_values[axis, at - 1]
                elif axis_times[axis, at] == now:
                    logical[axis] = axis_values[axis, at]
                    cursors[axis] += 1
                else:
                    time, value = axis_times[axis, at - 1], axis_values[axis, at - 1]
                    share = (now - time) / (axis_times[axis, at] - time)
                    logical[axis] = value + share * (axis_values[axis, at] - value)
            times[count], owner[count] = bounds[block] + now, block
            for axis in range(3):
                gradient[axis, count] = (
                    matrix[axis, 0] * logical[0]
                    + matrix[axis, 1] * logical[1]
                    + matrix[axis, 2] * logical[2]
                )
            count += 1
    times[0], owner[0] = bounds[0], 0
    times[count], owner[count] = bounds[-1], len(rows) - 1
    for axis in range(3):
        gradient[axis, 0] = gradient[axis, count] = 0.0
    return times[: count + 1], gradient[:, : count + 1], owner[: count + 1]


@njit(nogil=True)
def _axis_vertices(
    events: GradientEvents,
    event: int,
    edge: FloatArray,
    samples: FloatArray,
    shape_bounds: IntArray,
    raster: float,
    duration: int,
    times: IntArray,
    values: FloatArray,
) -> int:
    """Write the vertices of one axis from time 0 to `duration` ns, and return their count."""
    kind, amplitude = events.kind[event], events.amplitude[event]
    delay, length = events.delay[event], events.length[event]
    first = shape_bounds[events.shape[event]]
    size = shape_bounds[events.shape[event] + 1] - first
    first_time = shape_bounds[events.time_shape[event]]
    if kind == NONE:
        own = 0
    elif kind == TRAPEZOID:
        own = 4
    elif kind == TIME_SHAPED:
        own = size
    else:
        own = size + 2  # the samples, and the two edges
    count = 0
    for index in range(own):
        if kind == TIME_SHAPED:
            time, value = samples[first_time + index] * raster, amplitude * samples[first + index]
        elif index == 0:
            time, value = 0.0, edge[0]
        elif index == own - 1:
            time, value = length, edge[1]
        elif kind == TRAPEZOID:
            time = events.rise[event] if index == 1 else length - events.fall[event]
            value = amplitude
        else:
            time = (index - 0.5 if kind == REGULAR else index / 2) * raster
            value = amplitude * samples[first + index - 1]
        tick = min(int((delay + time) * 1e9 + 0.5), duration)
        if index == 0 and tick > 0:
            times[0], values[0], times[1], values[1] = 0, 0.0, tick, 0.0
            count = 2 if value != 0 else 1
        times[count], values[count] = max(tick, times[count - 1]) if count else tick, value
        count += 1
    if count == 0:
        times[0], values[0], count = 0, 0.0, 1
    if times[count - 1] < duration:
        if values[count - 1] != 0:
            times[count], values[count] = times[count - 1], 0.0
            count += 1
        times[count], values[count] = duration, 0.0
        count += 1
    return count
