"""The scan that measures a gradient response on a plain phantom (Duyn 1998, Brodsky 2013).

A thin slice, off centre along one axis, gains phase from the gradient on that axis. Short
triangles are played with both signs, which cancels everything that does not follow their sign.
Slices on both sides tell the gradient from the uniform field.
"""

import itertools
import math
from pathlib import Path
from typing import Any

import pypulseq as pp

from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.formats.pulseq.writer import system_of
from seqdesign.jobs.write import WrittenSequence, write
from seqdesign.scanners.limits import PROTON_GAMMA
from seqdesign.scanners.profile import Profile, load_profile

OFFSET = 0.025  # m, from the isocentre to each slice
THICKNESS = 2e-3  # m
SAMPLES = 8000
RAMPS_US = (40, 50, 60, 70, 80, 90, 100, 120, 140, 160)
"""A triangle's spectrum is zero at the multiples of 1/ramp. Different ramps fill those gaps."""
_SHORTEST_DWELL_US = 5
_MOST_SLEW = 150  # T/m/s; the widest triangle then dephases the slice by under half a cycle
_SLEW_SHARES = (0.8, 0.6, 0.4, 0.25)
_PULSE = 4e-3
_SETTLING = 2e-3
_BASELINE = 1e-3


def write_measurement(
    path: Path, scanner: str | Path | Profile, averages: int = 4, tr_ms: float = 500
) -> WrittenSequence:
    """Write the validated measurement, with the steepest triangles that the scanner allows."""
    if not 1 <= averages <= 64 or not 100 <= tr_ms <= 10_000:
        raise InputError("Give from 1 to 64 --averages, and a --tr-ms from 100 to 10,000.")
    profile = load_profile(scanner)
    for share in _SLEW_SHARES[:-1]:
        try:
            return write(_sequence(profile, share, averages, tr_ms / 1e3), path, profile)
        except InfeasibleError:
            continue
    return write(_sequence(profile, _SLEW_SHARES[-1], averages, tr_ms / 1e3), path, profile)


def _sequence(profile: Profile, share: float, averages: int, tr: float) -> Any:
    system = system_of(profile, PROTON_GAMMA)
    slew = min(share * system.max_slew, share / _SLEW_SHARES[0] * _MOST_SLEW * PROTON_GAMMA)
    system.max_slew, system.max_grad = slew / 2, system.max_grad / 2  # for all but the triangles
    sequence, raster = pp.Sequence(system), system.grad_raster_time

    def on_raster(time: float, step: float = raster) -> float:
        return math.ceil(time / step - 1e-6) * step

    tick = 1e-9 * math.lcm(
        *(round(1e9 * t) for t in (raster, system.block_duration_raster, system.rf_raster_time))
    )
    dwell = on_raster(1e-6 * max(_SHORTEST_DWELL_US, profile.min_dwell_us), system.adc_raster_time)
    lead = on_raster(system.adc_dead_time, tick)
    samples = SAMPLES - SAMPLES % profile.adc_samples_multiple
    adc = pp.make_adc(samples, dwell=dwell, delay=lead, system=system)
    reading = pp.make_delay(on_raster(2 * lead + samples * dwell, tick))
    pulse, select, _ = pp.make_sinc_pulse(
        math.radians(60),
        duration=_PULSE,
        slice_thickness=THICKNESS,
        apodization=0.5,
        delay=on_raster(system.rf_dead_time, tick),
        return_gz=True,
        system=system,
        use="excitation",
    )
    ramps = sorted({on_raster(1e-6 * ramp) for ramp in RAMPS_US})
    for _, axis, side, ramp, sign in itertools.product(
        range(averages), "xyz", (1, -1), ramps, (1, -1)
    ):
        select.channel, pulse.freq_offset = axis, side * OFFSET * select.amplitude
        pulse.phase_offset = -2 * math.pi * pulse.freq_offset * _PULSE / 2 % (2 * math.pi)
        # GE's converter wants a flat top, to find the peak on its raster.
        peak = sign * min(slew * ramp, 1.6 * system.max_grad)
        timing = {"rise_time": ramp, "flat_time": 2 * raster, "delay": on_raster(_BASELINE, tick)}
        limits = {"max_slew": 1.01 * slew, "max_grad": 2 * system.max_grad}
        blocks = [
            [pulse, select],
            [pp.make_trapezoid(axis, area=-select.area / 2, system=system)],
            [pp.make_delay(on_raster(_SETTLING, tick))],
            [
                pp.make_trapezoid(axis, amplitude=peak, **timing, **limits, system=system),
                adc,
                reading,
            ],
            [pp.make_trapezoid(axis, area=4 / THICKNESS, system=system)],
        ]
        used = 0.0
        for events in blocks:
            length = on_raster(pp.calc_duration(*events), tick)
            sequence.add_block(*(e for e in events if e.type != "delay"), pp.make_delay(length))
            used += length
        sequence.add_block(pp.make_delay(on_raster(max(tr - used, 1e-3), tick)))
    sequence.set_definition("FOV", [0.2, 0.2, 0.2])
    sequence.set_definition("SliceThickness", THICKNESS)
    return sequence
