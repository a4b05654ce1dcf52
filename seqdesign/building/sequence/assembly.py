"""From a scan's blocks to a pypulseq Sequence.

Each event is registered once, and a block is then only a row of ids. `add_block` would check every
block against its neighbours, which takes minutes for a long series; the written file is validated.
"""

from collections.abc import Hashable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from seqdesign.building.sequence.blocks import Adc, Block, Gradient, Pulse
from seqdesign.building.sequence.scan import Scan
from seqdesign.common import progress
from seqdesign.common.imports import IMPORT_LOCK
from seqdesign.formats.pulseq.libraries import FAINTEST
from seqdesign.formats.pulseq.writer import one_word, system_of
from seqdesign.scanners.nuclei import GAMMA

_SAME_SHAPE = 2e-6  # of the peak: scaled copies of one shape differ by the solver's rounding


class _Event(NamedTuple):
    """Its id in the Sequence, and its `form`: all that is left when its amplitude is not."""

    id: int = 0
    form: Hashable = None


def to_pypulseq(scan: Scan, name: str) -> Any:
    with IMPORT_LOCK:
        import pypulseq

    system = system_of(scan.profile, GAMMA[scan.contrast.nucleus])
    builder = _Builder(pypulseq, system, scan.profile.vendor == "ge")
    total = (scan.dummy_shots + scan.acquired_trs) * scan.image.slices + scan.exam.noise_scan
    with progress.task("Assembling the sequence", total) as advance:
        for segment in scan.segments():
            builder.add(segment)
            advance(1)
    for key, value in (scan.definitions() | {"Name": one_word(name)}).items():
        builder.sequence.set_definition(key, value)
    return builder.sequence


class _Builder:
    """Adds segments to a Sequence. Shapes are compressed once, however often they are played."""

    def __init__(self, pypulseq: Any, system: Any, has_trids: bool) -> None:
        self._pp, self._system, self._raster = pypulseq, system, system.grad_raster_time
        self.sequence = pypulseq.Sequence(system, use_block_cache=False)
        self._trids: dict[Hashable, int] | None = {} if has_trids else None
        self._events: dict[Hashable, _Event] = {None: _Event()}
        self._shapes: dict[Hashable, list[tuple[Any, list[int]]]] = {}
        # Keyed by the identity of signals that the scan keeps alive.
        self._pulses: dict[int, Any] = {}
        self._labels: dict[tuple[str, int], int] = {}

    def add(self, segment: list[Block]) -> None:
        rows = [
            [self._rf(block.pulse), *map(self._gradient, block.gradients), self._adc(block.adc)]
            for block in segment
        ]
        first = segment[0].labels
        if self._trids is not None:
            # GE plays the shapes of a TRID's first instance. Amplitudes and pure delays may vary.
            form = tuple(
                (block.steps * any(event.id for event in row), *(event.form for event in row))
                for block, row in zip(segment, rows, strict=True)
            )
            first = first | {"TRID": self._trids.setdefault(form, len(self._trids) + 1)}
        sequence = self.sequence
        for block, row in zip(segment, rows, strict=True):
            labels = self._label_list(first if block is segment[0] else block.labels)
            number = sequence.next_free_block_ID
            ids = [0, *(event.id for event in row), labels]
            sequence.block_events[number] = np.array(ids, np.int32)
            sequence.block_durations[number] = block.steps * self._raster
            sequence.next_free_block_ID += 1

    def _label_list(self, labels: dict[str, int]) -> int:
        sequence, following = self.sequence, 0
        for key in labels.items():
            if key not in self._labels:
                label = self._pp.make_label(key[0], "SET", key[1])
                self._labels[key] = sequence.register_label_event(label)
            link = (sequence.get_extension_type_ID("LABELSET"), self._labels[key], following)
            following, _ = sequence.extensions_library.find_or_insert(link)
        return following

    def _adc(self, adc: Adc | None) -> _Event:
        if adc not in self._events:
            assert adc is not None
            delay = max(adc.delay * self._raster, self._system.adc_dead_time)
            options = {"dwell": adc.dwell, "delay": delay, "phase_offset": adc.phase}
            event = self._pp.make_adc(adc.samples, system=self._system, **options)
            number, _ = self.sequence.register_adc_event(event)
            self._events[adc] = _Event(number, (adc.samples, adc.dwell, adc.delay))
        return self._events[adc]

    def _gradient(self, gradient: Gradient | None) -> _Event:
        if gradient not in self._events:
            assert gradient is not None
            times, values = gradient.times, gradient.values
            if times is not None and len(times) == 3:
                times, values = times[[0, 1, 1, 2]], values[[0, 1, 1, 2]]
            if (
                times is not None
                and len(times) == 4
                and not values[0]
                and not values[3]
                and values[1] == values[2]
            ):
                self._events[gradient] = self._trapezoid(times, float(values[1]))
            else:
                self._events[gradient] = self._shaped(gradient)
        return self._events[gradient]

    def _trapezoid(self, times: Any, amplitude: float) -> _Event:
        delay, rise, flat, fall = form = tuple(np.diff(times, prepend=0).tolist())
        event = SimpleNamespace(
            type="trap",
            amplitude=amplitude if abs(amplitude) > FAINTEST else FAINTEST,
            rise_time=rise * self._raster,
            flat_time=flat * self._raster,
            fall_time=fall * self._raster,
            delay=delay * self._raster,
        )
        return _Event(self.sequence.register_grad_event(event), form)

    def _shaped(self, gradient: Gradient) -> _Event:
        values, times = gradient.values, gradient.times
        delay = 0.0 if times is None else float(times[0])
        # As pypulseq scales it: to a peak of 1, with its first value that is not zero positive.
        values = np.where(np.abs(values) < 1e-7 * np.abs(values).max(), 0, values)
        unit = values / (np.abs(values).max() * np.sign(values[np.argmax(values != 0)]))
        event = SimpleNamespace(
            type="grad",
            waveform=values,
            tt=(np.arange(0.5, len(values)) if times is None else times - delay) * self._raster,
            first=0.0 if times is None else values[0],
            last=0.0 if times is None else values[-1],
            delay=delay * self._raster,
        )
        outline = np.round(unit[:: len(unit) // 8 + 1], 2) + 0.0
        key = (len(unit), None if times is None else (times - delay).tobytes(), outline.tobytes())
        known = self._shapes.setdefault(key, [])
        # Only the latest few are compared, so that many near misses cost no quadratic time.
        for other, shapes in known[-8:]:
            if np.abs(other - unit).max() < _SAME_SHAPE:
                event.shape_IDs = shapes
        number, shapes = self.sequence.register_grad_event(event)
        if not hasattr(event, "shape_IDs"):
            known.append((unit, shapes))
        return _Event(number, (*shapes, delay))

    def _rf(self, pulse: Pulse | None) -> _Event:
        if pulse is None:
            return self._events[None]
        signal = id(pulse.signal)
        if (key := (signal, pulse.frequency, pulse.phase, pulse.scale)) not in self._events:
            if signal not in self._pulses:
                self._pulses[signal] = self._pp.make_arbitrary_rf(
                    pulse.signal,
                    flip_angle=0,
                    no_signal_scaling=True,
                    delay=max(pulse.delay * self._raster, self._system.rf_dead_time),
                    center=len(pulse.signal) * self._system.rf_raster_time / 2,
                    use=pulse.use,
                    system=self._system,
                )
            event = self._pulses[signal]
            event.signal = pulse.signal * pulse.scale
            event.freq_offset, event.phase_offset = float(pulse.frequency), float(pulse.phase)
            number, event.shape_IDs = self.sequence.register_rf_event(event)
            self._events[key] = _Event(number, (signal, pulse.delay))
        return self._events[key]
