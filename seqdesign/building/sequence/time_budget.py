"""What fills a scan's TE and TR, by the kind of thing that plays. Times are in s."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from seqdesign.building.sequence.scan import Scan
from seqdesign.building.sequence.schedule import Purpose

_PULSES = {
    "excitation": "Excitation pulse",
    "refocusing": "Refocusing pulses",
    "inversion": "Inversion pulse",
    "saturation": "Saturation pulse",
}
_PAUSES = "Waits for TE or for nerves"
_SPOILING = "Rewinder and spoiler"
_NOTHING = 1e-9  # s; less than this is the rounding of a sum


class _Interval(NamedTuple):
    """Times count from the start of an excitation's first block."""

    name: str
    start: float
    stop: float


def te_budget(scan: Scan) -> dict[str, float]:
    """From the centre of the excitation to the first echo. The parts add up to TE."""
    start = scan.repetition.to_centre * scan.readout.clock.raster
    return _added_up(scan, start, start + scan.repetition.echo_times[0])


def tr_budget(scan: Scan) -> dict[str, float]:
    """Of all slices that share a TR. The parts add up to TR, less any wait for a trigger."""
    slices, one_slice = scan.slots.slices, scan.repetition.steps * scan.readout.clock.raster
    parts = {name: slices * time for name, time in _added_up(scan, 0, one_slice).items()}
    parts["The scanner's own pauses"] = slices * scan.prescription.profile.segment_gap
    has_own_inversion = scan.trains is not None and scan.trains.shots == 1
    rest = "Inversion and TI" if has_own_inversion else "Waiting for the next TR"
    parts[rest] = scan.tr_without_waits - sum(parts.values())
    return {name: time for name, time in parts.items() if time > _NOTHING}


def _added_up(scan: Scan, start: float, stop: float) -> dict[str, float]:
    parts: dict[str, float] = defaultdict(float)
    for interval in _intervals(scan):
        overlap = min(interval.stop, stop) - max(interval.start, start)
        if overlap > _NOTHING:
            parts[interval.name] += overlap
    return dict(parts)


def _intervals(scan: Scan) -> Iterator[_Interval]:
    """One excitation from end to end."""
    schedule, raster = scan.schedule, scan.readout.clock.raster
    imaging = next(row for row in schedule.image if row.purpose is Purpose.IMAGE)
    if (weightings := scan.prescription.weightings) is not None:
        imaging = imaging._replace(repetition=int(weightings.b_values.argmax()))
    blocks = scan.repetition.blocks([scan.cue(row) for row in schedule.echoes_of(imaging)])
    last_readout = max(index for index, block in enumerate(blocks) if block.adc)
    gradients = (
        "Ramps, winders and crushers" if scan.repetition.is_spin_echo else "Ramps and winders"
    )
    start = 0.0
    for index, block in enumerate(blocks):
        stop = start + block.steps * raster
        if block.role in ("pause", "diffusion"):
            yield _Interval(_PAUSES if block.role == "pause" else "Diffusion lobes", start, stop)
        elif block.pulse or block.adc:
            if block.adc:
                name, opens = "Readout", start + block.adc.delay * raster
                closes = opens + block.adc.samples * block.adc.dwell
            elif block.pulse:
                name, opens = _PULSES[block.pulse.use], start + block.pulse.delay * raster
                closes = opens + block.pulse.steps * raster
            yield _Interval(gradients, start, opens)
            yield _Interval(name, opens, closes)
            yield _Interval(_SPOILING if index == last_readout else gradients, closes, stop)
        else:
            yield _Interval(_SPOILING if index > last_readout else gradients, start, stop)
        start = stop
