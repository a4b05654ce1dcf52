"""From a scan's blocks to a pypulseq Sequence.

Each event is registered once, and a block is then only a row of ids. `add_block` would check every
block against its neighbours, which takes minutes for a long series; the written file is validated.
"""

from collections.abc import Hashable, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pypulseq
from pypulseq.Sequence.block import register_control_event

from seqdesign.building.sequence.blocks import Adc, Block, Gradient, Pulse, TriggerEvent
from seqdesign.building.sequence.definitions import scan_definitions
from seqdesign.building.sequence.labels import labelled_segments
from seqdesign.building.sequence.scan import Scan
from seqdesign.common import progress
from seqdesign.formats.pulseq.libraries import FAINTEST
from seqdesign.formats.pulseq.writer import system_of

_SAME_SHAPE = 2e-6  # of the peak: scaled copies of one shape differ by the solver's rounding
_SHAPES_COMPARED = 8  # Only the latest few are, so that many near misses cost no quadratic time.


class Assembled(NamedTuple):
    """A pypulseq `sequence`, and the index of the first block of each of its excitations."""

    sequence: Any
    segment_starts: list[int]


def to_pypulseq(scan: Scan) -> Assembled:
    prescription, schedule = scan.prescription, scan.schedule
    builder, starts = _Builder(system_of(prescription.profile, prescription.gamma)), []
    trs = len(schedule.opening) + len(schedule.image) * schedule.averages * schedule.repetitions
    with progress.task("Assembling the sequence", trs * prescription.image.groups) as advance:
        for blocks in labelled_segments(scan):
            starts.append(len(builder.sequence.block_events))
            for block in blocks:
                builder.add(block)
            advance(1)
    for key, value in scan_definitions(scan).items():
        builder.sequence.set_definition(key, value)
    return Assembled(builder.sequence, starts)


class _Builder:
    """Adds blocks to a Sequence. Shapes are compressed once, however often they are played."""

    def __init__(self, system: Any) -> None:
        self._system, self._raster = system, system.grad_raster_time
        self.sequence = pypulseq.Sequence(system, use_block_cache=False)
        self._event_ids: dict[Hashable, int] = {}
        self._shapes: dict[Hashable, list[tuple[Any, list[int]]]] = {}
        # Keyed by the identity of signals that the scan keeps alive.
        self._pulses: dict[int, Any] = {}
        self._labels: dict[tuple[str, int], int] = {}

    def add(self, block: Block) -> None:
        sequence, number = self.sequence, self.sequence.next_free_block_ID
        gx, gy, gz = block.gradients
        ids = (
            0,
            self._rf(block.pulse) if block.pulse else 0,
            self._gradient(gx) if gx else 0,
            self._gradient(gy) if gy else 0,
            self._gradient(gz) if gz else 0,
            self._adc(block.adc) if block.adc else 0,
            self._label_list(block.labels, self._trigger(block.trigger) if block.trigger else 0),
        )
        sequence.block_events[number] = np.array(ids, np.int32)
        sequence.block_durations[number] = block.steps * self._raster
        sequence.next_free_block_ID += 1

    def _trigger(self, trigger: TriggerEvent) -> int:
        """A list of extensions with this alone."""
        sequence = self.sequence
        event = SimpleNamespace(
            type="output" if trigger.channel == "ext1" else "trigger",
            channel=trigger.channel,
            delay=trigger.delay * self._raster,
            duration=trigger.steps * self._raster,
        )
        row = register_control_event(sequence, event)
        link = (sequence.get_extension_type_ID("TRIGGERS"), row, 0)
        return int(sequence.extensions_library.find_or_insert(link)[0])

    def _label_list(self, labels: Mapping[str, int], following: int) -> int:
        """A list of extensions with these labels, and then the list `following`."""
        sequence = self.sequence
        for key in labels.items():
            if key not in self._labels:
                label = pypulseq.make_label(key[0], "SET", key[1])
                self._labels[key] = sequence.register_label_event(label)
            link = (sequence.get_extension_type_ID("LABELSET"), self._labels[key], following)
            following, _ = sequence.extensions_library.find_or_insert(link)
        return following

    def _adc(self, adc: Adc) -> int:
        if adc not in self._event_ids:
            delay = max(adc.delay * self._raster, self._system.adc_dead_time)
            options = {"dwell": adc.dwell, "delay": delay, "phase_offset": adc.phase}
            event = pypulseq.make_adc(adc.samples, system=self._system, **options)
            self._event_ids[adc], _ = self.sequence.register_adc_event(event)
        return self._event_ids[adc]

    def _gradient(self, gradient: Gradient) -> int:
        if gradient not in self._event_ids:
            times, values = gradient.times, gradient.values
            if times is not None and len(times) == 3:
                times, values = times[[0, 1, 1, 2]], values[[0, 1, 1, 2]]
            is_trapezoid = (
                len(values) == 4 and values[0] == values[3] == 0 and values[1] == values[2]
            )
            if times is not None and is_trapezoid:
                self._event_ids[gradient] = self._trapezoid(times, float(values[1]))
            else:
                self._event_ids[gradient] = self._shaped(gradient)
        return self._event_ids[gradient]

    def _trapezoid(self, times: Any, amplitude: float) -> int:
        delay, rise, flat, fall = np.diff(times, prepend=0).tolist()
        event = SimpleNamespace(
            type="trap",
            amplitude=amplitude if abs(amplitude) > FAINTEST else FAINTEST,
            rise_time=rise * self._raster,
            flat_time=flat * self._raster,
            fall_time=fall * self._raster,
            delay=delay * self._raster,
        )
        return int(self.sequence.register_grad_event(event))

    def _shaped(self, gradient: Gradient) -> int:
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
        for other, shapes in known[-_SHAPES_COMPARED:]:
            if np.abs(other - unit).max() < _SAME_SHAPE:
                event.shape_IDs = shapes
        number, shapes = self.sequence.register_grad_event(event)
        if not hasattr(event, "shape_IDs"):
            known.append((unit, shapes))
        return int(number)

    def _rf(self, pulse: Pulse) -> int:
        signal = id(pulse.signal)
        if (key := (signal, pulse.frequency, pulse.phase, pulse.scale)) not in self._event_ids:
            if signal not in self._pulses:
                self._pulses[signal] = pypulseq.make_arbitrary_rf(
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
            self._event_ids[key], event.shape_IDs = self.sequence.register_rf_event(event)
        return self._event_ids[key]
