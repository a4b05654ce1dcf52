"""Where gradients meet at the edges of blocks.

Before format 1.5 a regular gradient has no stated first and last value. We take the value of
whatever it touches: 0 at a gap, the vertex of an extended trapezoid, or, between two regular
gradients, the mean of their outer samples.
"""

from dataclasses import dataclass

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.formats.pulseq.events import TIME_SHAPED, GradientEvents
from seqdesign.formats.pulseq.sequence_file import TIME_TOLERANCE, Blocks
from seqdesign.formats.pulseq.shapes import Shapes


@dataclass(frozen=True)
class OpenEdges:
    """The unstated edges on one side of the events: their outer sample and their value, in Hz/m."""

    block: IntArray
    axis: IntArray
    sample: FloatArray
    value: FloatArray


def edge_values(blocks: Blocks, events: GradientEvents, shapes: Shapes) -> FloatArray:
    """(blocks, 3, 2): the values at which each gradient starts and ends, in Hz/m."""
    edges = np.column_stack([events.first, events.last])[blocks.gradient]
    for side, found in enumerate(open_edges(blocks, events, shapes)):
        edges[found.block, found.axis, side] = found.value
    return edges


def open_edges(blocks: Blocks, events: GradientEvents, shapes: Shapes) -> list[OpenEdges]:
    """The unstated starts, and the unstated ends."""
    is_open = np.isnan(events.first)
    shape = events.shape[is_open]
    outer = np.array([events.first, events.last])
    indices = np.array([shapes.bounds[shape], shapes.bounds[shape + 1] - 1])
    outer[:, is_open] = events.amplitude[is_open] * shapes.samples[indices]
    is_timed = events.kind == TIME_SHAPED
    begin = events.delay.copy()
    begin[is_timed] += shapes.samples[shapes.bounds[events.time_shape[is_timed]]]

    # Blocks of no length, which only carry labels, do not part their neighbours.
    played = np.flatnonzero(blocks.duration > 0)
    rows = np.pad(blocks.gradient[played], ((1, 1), (0, 0)))
    durations = np.pad(blocks.duration[played], 1)
    place, axis = np.nonzero(is_open[rows])

    def touches(place: IntArray, side: int) -> Array:
        event = rows[place, axis]
        end = events.delay[event] + events.length[event]
        return (durations[place] - end if side else begin[event]) < TIME_TOLERANCE

    result = []
    for side, beside in enumerate((place - 1, place + 1)):
        sample = outer[side, rows[place, axis]]
        neighbour = rows[beside, axis]
        value = outer[1 - side, neighbour]
        value = np.where(is_open[neighbour], (value + sample) / 2, value)
        value = np.where(touches(place, side) & touches(beside, 1 - side), value, 0.0)
        result.append(OpenEdges(played[place - 1], axis, sample, value))
    return result
