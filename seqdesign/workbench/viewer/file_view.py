"""One open file, and the answers that the page asks of it."""

from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.formats.pulseq.polyline import polyline
from seqdesign.formats.pulseq.pulse_uses import UNSAID
from seqdesign.formats.pulseq.reader import read_sequence
from seqdesign.formats.pulseq.repeats import fold
from seqdesign.report.validation_views import shown_spectrum
from seqdesign.scanners.profile import Profile
from seqdesign.scanners.resonance import WINDOW
from seqdesign.validation.nucleus import choose_nucleus
from seqdesign.validation.run import inspect, run_checks
from seqdesign.workbench.verdicts import verdict_of
from seqdesign.workbench.viewer.events import EventView
from seqdesign.workbench.viewer.gradients import GradientView
from seqdesign.workbench.viewer.kspace import first_readout, k_map, k_path
from seqdesign.workbench.viewer.window import Window

SHORTEST_WINDOW = 1e-6  # s: one step of the finest raster, which is the RF's

_USES = {
    "e": "excitation",
    "r": "refocusing",
    "i": "inversion",
    "s": "saturation",
    "p": "preparation",
    "c": "recall of a stimulated echo",
}
_PEAK_COLUMNS = 100


class FileView:
    """A .seq file, validated against `profile`. Without one, nothing is checked."""

    def __init__(self, path: Path, profile: Profile | None, nucleus: str | None = None) -> None:
        if profile is None:
            inspection, self._sequence = None, read_sequence(path)
            self._nucleus = choose_nucleus(self._sequence, nucleus)
        else:
            inspection = inspect(path, profile, nucleus)
            self._sequence, self._nucleus = inspection.sequence, inspection.nucleus
            inspection.folded  # noqa: B018  Both threads need it, so it is found before they part.
        self._inspection, self._gamma = inspection, self._nucleus.gamma
        # The three take about as long as each other, so they run side by side.
        with ThreadPoolExecutor(2) as pool:
            view_gradients = partial(GradientView, self._sequence, self._gamma, inspection)
            gradients = pool.submit(copy_context().run, view_gradients)
            adcs = pool.submit(AdcTable, self._sequence)
            self._validation = None if inspection is None else run_checks(inspection)
            self._gradients, self._adcs = gradients.result(), adcs.result()
        self._events = EventView(self._adcs, self._gamma)

    def description(self) -> dict[str, Any]:
        """The file, its verdict, the limits, and the range of each trace over the whole file."""
        sequence, ranges = self._sequence, {}
        for name, trace in self.window(0, sequence.duration, _PEAK_COLUMNS)["traces"].items():
            values = trace["y"][np.isfinite(trace["y"])]
            ranges[name] = [float(values.min(initial=0)), float(values.max(initial=0))]
        return {
            "name": sequence.path.name,
            "duration": sequence.duration,
            "shortest_window": SHORTEST_WINDOW,
            "rows": [
                ["Duration", f"{sequence.duration:.6g} s"],
                ["Blocks", f"{len(sequence.blocks):,}"],
                ["ADCs", f"{len(self._adcs):,}, with {sequence.adc_samples:,} samples"],
                ["Pulseq format", ".".join(map(str, sequence.version))],
                ["Shown for", f"{self._nucleus}. {self._nucleus.doubt}".strip()],
            ],
            "definitions": list(sequence.definitions.items()),
            "first_readout": first_readout(self._adcs),
            "verdict": self._validation and verdict_of(self._validation),
            "limits": self._limits(),
            "ranges": ranges,
        }

    def window(self, start: float, stop: float, columns: int) -> dict[str, Any]:
        """Every trace from `start` to `stop` s. The window is moved into the file if need be."""
        duration = max(self._sequence.duration, SHORTEST_WINDOW)
        length = min(max(stop - start, SHORTEST_WINDOW), duration)
        start = min(max(start, 0), duration - length)
        window = Window(start, start + length, columns)
        traces = self._gradients.traces(window) | self._events.traces(window)
        return {
            "start": window.start,
            "stop": window.stop,
            "traces": {name: trace._asdict() for name, trace in traces.items()},
        }

    def cursor(self, time: float) -> dict[str, Any]:
        """What plays at `time` s, and where that is in k-space."""
        time = min(max(time, 0), self._sequence.duration)
        path = k_path(self._adcs, time)
        return {
            "time": time,
            "k": path.k_now.tolist(),
            "excitation": path.span,
            "path": {"k": list(path.points.k.T), "times": path.points.times},
            "acquired": list(np.where(path.is_acquired, path.points.k.T, np.nan)),
            "rows": [*self._playing_at(time), ["k", f"{_vector(path.k_now, 1)} /m"]],
        }

    @cached_property
    def kspace(self) -> dict[str, Any]:
        points, shown, distinct = k_map(self._adcs)
        return {"k": list(points.k.T), "times": points.times, "shown": shown, "distinct": distinct}

    @cached_property
    def spectrum(self) -> dict[str, Any]:
        inspection = self._inspection
        played = fold(self._sequence).sequence if inspection is None else inspection.played
        bands = () if inspection is None else inspection.limits.bands
        frequencies, amplitudes = shown_spectrum(played, self._gamma, bands)
        return {
            "frequencies": frequencies,
            "amplitudes": list(amplitudes),
            "window_ms": round(1e3 * WINDOW),
            "highest": float(amplitudes.max()),
            "bands": [
                {"low": band.low, "high": band.high, "axes": ["xyz"[axis] for axis in band.axes]}
                for band in bands
            ],
            "limit": inspection and inspection.profile.resonance_limit_mT_per_m,
            "sound": self._validation and self._validation.sound_note,
        }

    def _limits(self) -> dict[str, Any]:
        if self._inspection is None:
            return {}
        profile = self._inspection.profile
        return {
            "gradient": profile.gmax_mT_per_m,
            "slew": profile.smax_T_per_m_per_s,
            "rf": profile.b1_max_uT,
            "pns": 100 * profile.pns_limit,
            "is_vector": profile.norm == "riv",
            "pns_is_estimate": profile.pns_is_estimate,
        }

    def _playing_at(self, time: float) -> list[list[str]]:
        sequence, blocks, adcs = self._sequence, self._sequence.blocks, self._adcs
        index = blocks.at(time)
        line = polyline(sequence, index, index + 1)
        gradient = [np.interp(1e9 * time, line.times_ns, axis) for axis in line.gradient]
        rows = [
            ["Time", f"{time:.7f} s"],
            ["Block", f"{blocks.number[index]}, {1e3 * blocks.duration[index]:.6g} ms long"],
            ["Gradient", f"{_vector(1e3 * np.array(gradient) / self._gamma, 2)} mT/m"],
        ]
        if pulse := blocks.rf[index]:
            rf, use = sequence.rf, _USES.get(adcs.uses[index], "pulse")
            if rf.use[pulse] == UNSAID:
                use += " (inferred: the file does not say)"
            rows.append(["RF", f"{use}, {rf.flip[pulse]:.4g}°, {rf.frequency[pulse]:+.6g} Hz"])
        if blocks.adc[index]:
            row = int(np.searchsorted(adcs.block, index))
            rows.append(["ADC", f"{adcs.samples[row]:,} samples of {1e6 * adcs.dwell[row]:g} µs"])
            if labels := [f"{name} {values[row]}" for name, values in adcs.labels.items()]:
                rows.append(["Labels", ", ".join(labels)])
        return rows


def _vector(values: FloatArray, digits: int) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values.round(digits) + 0.0)
