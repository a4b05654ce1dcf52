"""A file's gradients, slew rates and PNS in any window."""

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.formats.pulseq.gradients import sample_gradients
from seqdesign.formats.pulseq.polyline import polyline
from seqdesign.formats.pulseq.repeats import fold
from seqdesign.formats.pulseq.sequence_file import SequenceFile
from seqdesign.formats.pulseq.timeline import on_grid, with_segment_gaps
from seqdesign.validation.inspection import Inspection
from seqdesign.validation.stimulation import memory_of, response_filter
from seqdesign.workbench.viewer.overview import (
    GRADIENT,
    LENGTH,
    NEGATIVE,
    PNS,
    SLEW,
    Overview,
    without_pauses,
)
from seqdesign.workbench.viewer.window import Trace, Window

LONGEST_TRACED = 2.0
"""In s. A window up to this long is traced from the file, and a longer one from the overview."""

_AXES = ("x", "y", "z")
_BESIDE = 2e-9  # s, just more than the format's finest time
_SPARE_STEPS = 4  # on each side of a window, so that the PNS curve reaches its edges


class GradientView:
    """Traces are named `gradient.x`, `slew.norm`, `pns` and so on, in mT/m, T/m/s and per cent.

    Without an `inspection` there is no scanner, and so no PNS. `gamma` is in Hz/T.
    """

    def __init__(self, sequence: SequenceFile, gamma: float, inspection: Inspection | None) -> None:
        self._sequence, self._gamma, self._inspection = sequence, gamma, inspection
        if inspection is None:
            folded, self._raster, self._played = fold(sequence), sequence.rasters.gradient, sequence
        else:
            folded, self._raster = inspection.folded, inspection.limits.raster
            pause = on_grid(inspection.profile.segment_gap, inspection.pns_step)
            self._played = with_segment_gaps(sequence, pause)
        self._has_pns = inspection is not None and inspection.limits.pns is not None
        self._overview = Overview(folded, self._raster, inspection)

    def traces(self, window: Window) -> dict[str, Trace]:
        if window.length > LONGEST_TRACED:
            return self._from_overview(window)
        traces = self._from_file(window)
        if self._has_pns:
            traces["pns"] = self._stimulation(window)
        return traces

    def _from_overview(self, window: Window) -> dict[str, Trace]:
        edges_ns = np.rint(1e9 * window.edges).astype(np.int64)
        found, traces = self._overview.extremes(edges_ns, self._sequence).T, {}
        zero = np.zeros(window.columns)
        for name, first, scale in (("gradient", GRADIENT, 1e3), ("slew", SLEW, 1)):
            rows = found[first:] * (scale / self._gamma)
            for index, axis in enumerate(_AXES):
                traces[f"{name}.{axis}"] = window.band(-rows[NEGATIVE + index], rows[index])
            traces[f"{name}.norm"] = window.band(zero, rows[LENGTH])
        if self._has_pns:
            traces["pns"] = window.band(zero, 100 * found[PNS])
        return traces

    def _from_file(self, window: Window) -> dict[str, Trace]:
        blocks = self._sequence.blocks
        # A polyline starts and ends at zero, which is true only beyond the window.
        first, last = blocks.at(window.start - _BESIDE), blocks.at(window.stop + _BESIDE)
        line = polyline(self._sequence, first, last + 1)
        begin, end = np.searchsorted(line.times_ns, 1e9 * window.edges[[0, -1]] + [-0.5, 0.5])
        near = slice(max(begin - 1, 0), end + 1)
        times, gradient = line.times_ns[near] / 1e9, line.gradient[:, near] / self._gamma

        widths = np.diff(line.times_ns[near]) / 1e9
        slew = np.diff(gradient) / np.where(widths > 0, widths, self._raster)
        slew = np.repeat(np.vstack([slew, np.linalg.norm(slew, axis=0)]), 2, axis=1)
        slews = window.traces(np.repeat(times, 2)[1:-1], *slew)
        gradients = [*window.traces(times, *1e3 * gradient), _length(window, times, 1e3 * gradient)]
        return {
            f"{name}.{axis}": trace
            for name, traces in (("gradient", gradients), ("slew", slews))
            for axis, trace in zip((*_AXES, "norm"), traces, strict=True)
        }

    def _stimulation(self, window: Window) -> Trace:
        """By the check's own filter, which starts early enough to have forgotten its start."""
        inspection, sequence, played = self._inspection, self._sequence, self._played
        assert inspection is not None and inspection.limits.pns is not None
        model, step = inspection.limits.pns, inspection.pns_step
        first, last = sequence.blocks.at(window.start - _BESIDE), sequence.blocks.at(window.stop)
        start = window.start + played.blocks.start[first] - sequence.blocks.start[first]
        stop = window.stop + played.blocks.start[last] - sequence.blocks.start[last]
        respond, history = response_filter(model, self._gamma, step)
        lead = max(memory_of(model, step), history * step) + _SPARE_STEPS * step
        times, gradient = sample_gradients(played, start - lead, stop + _SPARE_STEPS * step, step)
        squares, _ = respond(np.ascontiguousarray(gradient.T))
        in_file = without_pauses(times[history - 1 : -1], played, sequence)
        return window.traces(in_file, 100 * np.sqrt(squares))[0]


def _length(window: Window, times: FloatArray, vectors: FloatArray) -> Trace:
    """The length of a vector is curved between its vertices, so each column adds a point."""
    edges = window.edges
    places = np.searchsorted(times, edges, side="right")
    rows = [np.insert(row, places, np.interp(edges, times, row)) for row in vectors]
    return window.traces(np.insert(times, places, edges), np.linalg.norm(rows, axis=0))[0]
