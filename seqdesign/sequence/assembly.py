"""From a scan's blocks to a pypulseq Sequence."""

from typing import Any

import numpy as np

from seqdesign.common import progress
from seqdesign.common.arrays import FloatArray
from seqdesign.hardware.nuclei import GAMMA
from seqdesign.pulseq.writer import one_word, system_of
from seqdesign.sequence.blocks import Block, Lobe, Pulse
from seqdesign.sequence.scan import Scan

# Hz/m. GE's converter divides each gradient by its peak, so none may be exactly zero.
_FAINTEST = 1e-3


def to_pypulseq(scan: Scan, name: str) -> Any:
    import pypulseq

    builder = _Builder(pypulseq, system_of(scan.profile, GAMMA[scan.contrast.nucleus]))
    total = (scan.dummy_shots + scan.acquired_trs) * scan.image.slices + scan.exam.noise_scan
    with progress.task("Assembling the sequence", total) as advance:
        for segment in scan.segments():
            for block in segment:
                builder.add(block)
            advance(1)
    for key, value in (scan.definitions() | {"Name": one_word(name)}).items():
        builder.sequence.set_definition(key, value)
    return builder.sequence


class _Builder:
    """Adds blocks to a Sequence. Shapes are compressed once, however often they are played."""

    def __init__(self, pypulseq: Any, system: Any) -> None:
        self._pp, self._system, self._raster = pypulseq, system, system.grad_raster_time
        self.sequence = pypulseq.Sequence(system, use_block_cache=False)
        # Keyed by the identity of arrays that the scan keeps alive.
        self._waveforms: dict[int, list[Any]] = {}
        self._pulses: dict[tuple[int, float, float], Any] = {}
        self._pulse_shapes: dict[int, list[int]] = {}

    def add(self, block: Block) -> None:
        events = [self._pp.make_delay(block.steps * self._raster)]
        events += [self._pp.make_label(key, "SET", value) for key, value in block.labels.items()]
        if block.lobe is not None:
            events += self._trapezoids(block.lobe)
        if block.waveform is not None:
            events += self._arbitrary(block.waveform)
        if block.pulse is not None:
            events.append(self._rf(block.pulse))
        if (adc := block.adc) is not None:
            delay = max(adc.delay * self._raster, self._system.adc_dead_time)
            options = {"dwell": adc.dwell, "delay": delay, "phase_offset": adc.phase}
            events.append(self._pp.make_adc(adc.samples, system=self._system, **options))
        self.sequence.add_block(*events)

    def _trapezoids(self, lobe: Lobe) -> list[Any]:
        amplitudes = lobe.areas / (lobe.timing.area * self._raster)
        return [
            self._pp.make_trapezoid(
                "xyz"[axis],
                amplitude=amplitudes[axis] if abs(amplitudes[axis]) > _FAINTEST else _FAINTEST,
                rise_time=lobe.timing.ramp * self._raster,
                flat_time=lobe.timing.flat * self._raster,
                system=self._system,
            )
            for axis in lobe.axes
        ]

    def _arbitrary(self, waveform: FloatArray) -> list[Any]:
        if id(waveform) not in self._waveforms:
            events = self._waveforms[id(waveform)] = [
                self._pp.make_arbitrary_grad(axis, samples, first=0, last=0, system=self._system)
                for axis, samples in zip("xyz", waveform.T, strict=True)
                if np.abs(samples).max() > _FAINTEST
            ]
            for event in events:
                event.id, _ = self.sequence.register_grad_event(event)
        return self._waveforms[id(waveform)]

    def _rf(self, pulse: Pulse) -> Any:
        key = (id(pulse.signal), pulse.frequency, pulse.phase)
        if key not in self._pulses:
            event = self._pulses[key] = self._pp.make_arbitrary_rf(
                pulse.signal,
                flip_angle=0,
                no_signal_scaling=True,
                delay=max(pulse.delay * self._raster, self._system.rf_dead_time),
                center=len(pulse.signal) * self._system.rf_raster_time / 2,
                freq_offset=float(pulse.frequency),
                phase_offset=float(pulse.phase),
                use=pulse.use,
                system=self._system,
            )
            if key[0] in self._pulse_shapes:
                event.shape_IDs = self._pulse_shapes[key[0]]
            event.id, self._pulse_shapes[key[0]] = self.sequence.register_rf_event(event)
        return self._pulses[key]
