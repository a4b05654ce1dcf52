"""The extremes of a file's gradients, slew rates and PNS in short bins, for views of many seconds.

One pass fills the bins. Like the checks, it leaves out exact repeats, which are looked up in the
period that stands for them.
"""

import math

import numpy as np
from numba import njit

from seqdesign.common import progress
from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.formats.pulseq.polyline import pieces
from seqdesign.formats.pulseq.repeats import Folded
from seqdesign.formats.pulseq.sequence_file import SequenceFile
from seqdesign.formats.pulseq.timeline import Timeline
from seqdesign.validation.inspection import Inspection
from seqdesign.validation.stimulation import responses
from seqdesign.workbench.viewer.maxima import RangeMaxima

# A vector takes seven channels: the highest x, y and z, the same of its negative, and its length.
GRADIENT, SLEW, PNS = 0, 7, 14
NEGATIVE, LENGTH = 3, 6

_BIN_NS = 1_000_000  # under a pixel in any view that uses the bins
_MOST_BINS = 1 << 20  # 63 MB. A file of over 17 minutes without repeats gets longer bins.
_PNS_GROUP = 16  # samples, at most 160 µs, that are placed together


class Overview:
    """Gradients are in Hz/m, slew rates in Hz/m/s, and PNS is a fraction of the threshold.

    `raster` is the time in s within which a jump of the gradient is taken to happen.
    """

    def __init__(self, folded: Folded, raster: float, inspection: Inspection | None) -> None:
        sequence = folded.sequence
        end = int(sequence.blocks.bounds_ns[-1])
        self._width = max(_BIN_NS, math.ceil(end / _MOST_BINS))
        bins = np.full((end // self._width + 1, PNS + 1), -np.inf, np.float32)
        with progress.task("Drawing the overview") as advance:
            for piece in pieces(sequence):
                _raise_bins(piece.times_ns, piece.gradient, self._width, raster, bins)
                advance(1)
            if inspection is not None and inspection.limits.pns is not None:
                bins[:, PNS] = self._stimulation(inspection, len(bins))
        self._maxima = RangeMaxima(bins)
        self._folded = folded

    def extremes(self, edges_ns: IntArray, whole: SequenceFile) -> Array:
        """(columns, channels) between these times of the `whole` file, or up to a bin beyond."""
        starts, stops = edges_ns[:-1], edges_ns[1:]
        origin, bounds = self._folded.origin, whole.blocks.bounds_ns
        if len(origin) == len(whole.blocks):
            return self._between(starts, stops)

        first_cut = int(np.searchsorted(origin - np.arange(len(origin)), 1))
        cut_start = bounds[first_cut]
        cut_length = bounds[-1] - self._folded.sequence.blocks.bounds_ns[-1]
        period = cut_start - bounds[self._folded.stand_in[first_cut]]
        # The part of each column that lies in the cut, as times in the period before it.
        into_cut = np.clip(edges_ns - cut_start, 0, cut_length)
        phase = into_cut[:-1] % period
        reach = phase + np.minimum(np.diff(into_cut), period)
        model = cut_start - period
        parts = [
            self._between(starts, np.minimum(stops, cut_start)),
            self._between(model + phase, model + np.minimum(reach, period)),
            self._between(np.full(len(reach), model), model + reach - period),
            self._between(np.maximum(starts - cut_length, cut_start), stops - cut_length),
        ]
        return np.maximum.reduce(parts)

    def _between(self, starts: IntArray, stops: IntArray) -> Array:
        first = starts // self._width
        return self._maxima.over(first, np.where(stops > starts, stops // self._width + 1, first))

    def _stimulation(self, inspection: Inspection, count: int) -> FloatArray:
        limits, played, step = inspection.limits, inspection.played_on_grid, inspection.pns_step
        assert limits.pns is not None
        highest = np.zeros(count)
        with progress.task("Following the nerves") as advance:
            for stretch, squares, _ in responses(
                Timeline.of(played), limits.pns, limits.gamma, step
            ):
                firsts = np.arange(0, len(squares), _PNS_GROUP)
                groups = np.maximum.reduceat(squares, firsts)
                # A group may lie across two bins, and then counts in both.
                for samples in (firsts - 1, firsts + _PNS_GROUP - 2):
                    times = without_pauses(
                        stretch.time(samples), played, inspection.folded.sequence
                    )
                    places = np.clip(times * 1e9 // self._width, 0, count - 1).astype(np.int64)
                    np.maximum.at(highest, places, groups)
                advance(1)
        return np.sqrt(highest)


def without_pauses(times: FloatArray, played: SequenceFile, sequence: SequenceFile) -> FloatArray:
    """`times` in s of `played`, which has the scanner's own pauses, as times of `sequence`.

    What happens during such a pause is shown at its start.
    """
    if played is sequence:
        return times
    block = np.maximum(np.searchsorted(played.blocks.start, times, side="right") - 1, 0)
    elapsed = np.minimum(times - played.blocks.start[block], sequence.blocks.duration[block])
    return sequence.blocks.start[block] + elapsed


@njit(cache=True, nogil=True)
def _raise_bins(
    times: IntArray, gradient: FloatArray, width: int, raster: float, bins: Array
) -> None:
    """Take in every straight piece of a polyline, cut at the edges of the bins."""
    for vertex in range(len(times) - 1):
        start, stop = times[vertex], times[vertex + 1]
        x, y, z = gradient[0, vertex], gradient[1, vertex], gradient[2, vertex]
        dx = gradient[0, vertex + 1] - x
        dy = gradient[1, vertex + 1] - y
        dz = gradient[2, vertex + 1] - z
        rate = 1e9 / (stop - start) if stop > start else 1 / raster
        for place in range(start // width, stop // width + 1):
            enters, leaves = 0.0, 1.0
            if start < place * width:
                enters = (place * width - start) / (stop - start)
            if stop > (place + 1) * width:
                leaves = ((place + 1) * width - start) / (stop - start)
            _take(bins, place, GRADIENT, x + enters * dx, y + enters * dy, z + enters * dz)
            _take(bins, place, GRADIENT, x + leaves * dx, y + leaves * dy, z + leaves * dz)
            _take(bins, place, SLEW, rate * dx, rate * dy, rate * dz)


@njit(inline="always")
def _take(bins: Array, place: int, first: int, x: float, y: float, z: float) -> None:
    values = (x, y, z, -x, -y, -z, math.sqrt(x * x + y * y + z * z))
    for channel in range(len(values)):
        bins[place, first + channel] = max(bins[place, first + channel], values[channel])
