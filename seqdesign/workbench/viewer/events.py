"""A file's RF pulses, ADCs and labels in any window."""

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.workbench.viewer.maxima import RangeMaxima
from seqdesign.workbench.viewer.window import Trace, Window

_SHAPED_COLUMNS = 3  # A narrower pulse is drawn as a bar of its peak.
_COLUMNS_PER_SAMPLE = 5  # An ADC's samples are marked once they lie this far apart.


class _Intervals:
    """Events that follow one another, each from `starts` to `stops` in s, with rows of `values`."""

    def __init__(self, starts: FloatArray, stops: FloatArray, values: Array) -> None:
        self.starts, self.stops, self.values = starts, stops, values
        self._maxima = RangeMaxima(values)

    def within(self, window: Window) -> range:
        first = int(np.searchsorted(self.stops, window.start))
        return range(first, int(np.searchsorted(self.starts, window.stop, side="right")))

    def by_column(self, window: Window) -> Array:
        """(channels, columns): the largest values of the events that touch each column."""
        edges = window.edges
        first = np.searchsorted(self.stops, edges[:-1])
        return self._maxima.over(first, np.searchsorted(self.starts, edges[1:], side="right")).T


class EventView:
    """The traces `rf` in µT, `adc` as 0 or 1, and `label.NAME` as each ADC reads it.

    A window with few events also has `adc.samples`, and the phase offsets `phase.rf` and
    `phase.adc` in degrees. `gamma` is in Hz/T.
    """

    def __init__(self, adcs: AdcTable, gamma: float) -> None:
        self._table, self._sequence = adcs, adcs.sequence
        blocks, rf = self._sequence.blocks, self._sequence.rf
        with_pulse = np.flatnonzero(blocks.rf)
        self._rf_rows: IntArray = blocks.rf[with_pulse]
        shims = self._sequence.extensions.column("shim")[blocks.extension[with_pulse]]
        starts = blocks.start[with_pulse] + rf.delay[self._rf_rows]
        peaks = 1e6 * rf.peak[self._rf_rows] * shims / gamma
        self._pulses = _Intervals(starts, starts + rf.length[self._rf_rows], peaks[:, None])

        labels = list(adcs.labels.values())
        values = np.column_stack([np.ones(len(adcs)), *labels, *(-each for each in labels)])
        self._adcs = _Intervals(adcs.start, adcs.start + adcs.samples * adcs.dwell, values)

    def traces(self, window: Window) -> dict[str, Trace]:
        return self._rf_traces(window) | self._adc_traces(window)

    def _rf_traces(self, window: Window) -> dict[str, Trace]:
        pulses, shown = self._pulses, self._pulses.within(window)
        if len(shown) > window.columns:
            (peaks,) = pulses.by_column(window)
            return {"rf": window.band(np.zeros(window.columns), np.maximum(peaks, 0))}
        rf, rows = self._sequence.rf, self._rf_rows[shown]
        envelopes = [self._envelope(pulse, window) for pulse in shown]
        times, sizes = _on_baseline(window, envelopes)
        return {
            "rf": window.traces(times, sizes)[0],
            "phase.rf": Trace(pulses.starts[shown] + rf.centre[rows], _degrees(rf.phase[rows])),
        }

    def _envelope(self, pulse: int, window: Window) -> FloatArray:
        """Rows of time and |B1|, from zero to zero."""
        rf, shapes, row = self._sequence.rf, self._sequence.shapes, self._rf_rows[pulse]
        start, stop = self._pulses.starts[pulse], self._pulses.stops[pulse]
        peak = self._pulses.values[pulse, 0]
        if stop - start < _SHAPED_COLUMNS * window.length / window.columns or not peak:
            return _bar(start, stop, peak)
        sizes = np.abs(shapes[rf.shape[row]]) * (peak / shapes.peaks[rf.shape[row]])
        if rf.time_shape[row]:
            steps = shapes[rf.time_shape[row]]
        else:  # Each sample is held for one raster step.
            steps, sizes = np.repeat(np.arange(len(sizes) + 1.0), 2)[1:-1], np.repeat(sizes, 2)
        times = start + self._sequence.rasters.rf * steps
        return np.array([np.r_[times[0], times, times[-1]], np.r_[0, sizes, 0]])

    def _adc_traces(self, window: Window) -> dict[str, Trace]:
        adcs, table, shown = self._adcs, self._table, self._adcs.within(window)
        names = [f"label.{name}" for name in table.labels]
        if len(shown) > window.columns:
            is_open, *labels = adcs.by_column(window)
            bands = zip(names, labels, labels[len(names) :], strict=False)
            traces = {name: window.band(-negated, highs) for name, highs, negated in bands}
            return traces | {"adc": window.band(np.zeros(window.columns), np.maximum(is_open, 0))}

        starts, stops = adcs.starts[shown], adcs.stops[shown]
        bars = [_bar(start, stop, 1) for start, stop in zip(starts, stops, strict=True)]
        traces = {"adc": Trace(*_on_baseline(window, bars))}
        # A label is drawn as it is read, until the next ADC opens.
        held = slice(max(shown.start - 1, 0), shown.stop)
        opens = adcs.starts[held]
        ends = np.repeat(np.append(opens, window.stop), 2)[1:-1]
        for name, values in zip(names, table.labels.values(), strict=True):
            traces[name] = Trace(ends, np.repeat(values[held], 2))
        events = self._sequence.blocks.adc[table.block[shown]]
        traces["phase.adc"] = Trace(starts, _degrees(self._sequence.adcs.phase[events]))
        least_dwell = _COLUMNS_PER_SAMPLE * window.length / window.columns
        if shown and table.dwell[shown].min() >= least_dwell:
            times = np.concatenate([table.times(row) for row in shown])
            times = times[(times >= window.start) & (times <= window.stop)]
            traces["adc.samples"] = Trace(times, np.ones(len(times)))
        return traces


def _bar(start: float, stop: float, height: float) -> FloatArray:
    return np.array([[start, start, stop, stop], [0, height, height, 0]])


def _on_baseline(window: Window, curves: list[FloatArray]) -> FloatArray:
    """Rows of time and value: `curves` in a row, and zero up to the window's edges."""
    first = min([window.start, *(curve[0, 0] for curve in curves[:1])])
    last = max([window.stop, *(curve[0, -1] for curve in curves[-1:])])
    return np.hstack([[[first], [0.0]], *curves, [[last], [0.0]]])


def _degrees(radians: FloatArray) -> FloatArray:
    return np.degrees(radians) % 360
