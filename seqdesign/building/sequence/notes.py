"""What a physicist should know of a designed scan and did not ask for, in sentences."""

import numpy as np

from seqdesign.building.sequence import pulses
from seqdesign.building.sequence.blocks import total_steps
from seqdesign.building.sequence.contrast import HYPERPOLARISED
from seqdesign.building.sequence.scan import Scan
from seqdesign.validation.result import counted


def scan_notes(scan: Scan) -> list[str]:
    notes = [*_pulses(scan), _te(scan), _tr(scan), *scan.repetition.notes]
    if scan.trains is not None:
        notes.append(scan.trains.note)
    return [*notes, *_derated(scan), *_dummies(scan), *_series(scan)]


def _ms(seconds: float) -> str:
    return f"{1e3 * seconds:.3g}" if seconds < 1 else f"{1e3 * seconds:.0f}"


def _pulses(scan: Scan) -> list[str]:
    repetition, notes = scan.repetition, []
    for pulse in filter(None, (block.pulse for block in repetition.lead.train.blocks)):
        start = f"The {pulse.use} pulse lasts {_ms(pulse.steps * repetition.clock.raster)} ms"
        peak = 1e6 * np.abs(pulse.signal).max() / repetition.setup.limits.gamma
        if pulse.reason:
            notes.append(f"{start} because of {pulse.reason}.")
        elif scan.profile.b1_max_uT is None and peak > pulses.ASSUMED_B1_UT:
            notes.append(f"{start} as asked, which needs a B1 of {peak:.3g} µT. Check your coil's.")
    return notes


def _te(scan: Scan) -> str:
    repetition, raster = scan.repetition, scan.repetition.clock.raster
    train, readout = repetition.lead.train, repetition.readout
    is_shortest = scan.contrast.te_ms == "min"
    start = f"TE is {_ms(repetition.te)} ms, {'the shortest' if is_shortest else 'as asked'}"
    to_echo = readout.sampling.times[readout.echo]
    if train.refocusing:
        return (
            f"{start}: twice the time to the refocusing pulse, after which come its crusher and "
            f"{_ms(to_echo)} ms of the ADC."
        )
    assert train.blocks[0].pulse is not None
    half = train.blocks[0].pulse.steps * raster / 2
    between = "ringdown and winders" if is_shortest else "winders and waiting"
    return (
        f"{start}: {_ms(half)} for half the pulse, {_ms(repetition.te - half - to_echo)} of "
        f"{between}, and {_ms(to_echo)} of the ADC before the echo."
    )


def _tr(scan: Scan) -> str:
    repetition, raster = scan.repetition, scan.repetition.clock.raster
    sampling, trains = repetition.readout.sampling, scan.trains
    if trains is not None and trains.shots == 1:
        return (
            f"TR is {_ms(scan.tr)} ms, from one inversion to the next, with TI {_ms(trains.delay)}."
        )
    played = filter(None, (block.pulse for block in repetition.blocks(0, 0.0)))
    preparation = total_steps(repetition.preparation) * raster
    shares = {
        "of preparation": preparation,
        "of pulses": sum(each.steps for each in played if each.use != "saturation") * raster,
        "of ADC": sampling.samples * sampling.dwell * len(repetition.echo_times),
    }
    shares["of other gradients and pauses"] = repetition.steps * raster - sum(shares.values())
    shares["that the scanner adds"] = scan.profile.segment_gap
    parts = ", ".join(f"{_ms(time)} {what}" for what, time in shares.items() if time > 1e-9)
    slices = scan.image.slices if repetition.kind.interleaves_slices else 1
    each = f"for each of {slices} slices, " * (slices > 1)
    start = "the shortest" if scan.spare_time < raster else f"with {_ms(scan.spare_time)} to spare"
    text = f"TR is {_ms(scan.tr)} ms, {start}: {each}{parts}."
    if trains is not None:
        text += (
            f" An inversion comes every {_ms(trains.period)} ms, {_ms(trains.delay)} before a "
            f"train of {trains.shots} shots that starts nearest to k = 0."
        )
    return text


def _derated(scan: Scan) -> list[str]:
    derating, notes = scan.repetition.derating, []
    if (share := derating.limits.smax / scan.profile.smax_T_per_m_per_s) < 0.99:
        notes.append(
            f"The gradients around the readout use only {100 * share:.0f} % of the slew rate, to "
            "keep within the resonance bands or the cardiac limit."
        )
    if rest := derating.pause_before + derating.pause_after:
        notes.append(f"Pauses of {_ms(rest)} ms beside the readout keep PNS within its limit.")
    return notes


def _dummies(scan: Scan) -> list[str]:
    if not scan.dummy_shots:
        if scan.contrast.dummy_shots is None and scan.contrast.nucleus in HYPERPOLARISED:
            return [
                f"No dummy pulses are played, as hyperpolarised {scan.contrast.nucleus} does not "
                "recover. For a thermal sample, set contrast.dummy_shots."
            ]
        if scan.repetition.kind.least_dummies:
            return ["With no dummy pulses there is no ramp of flips, so the first shots oscillate."]
        return []
    what = counted(scan.dummy_shots, "dummy train" if scan.trains else "dummy TR")
    where = "the first ADC"
    if not scan.repetition.kind.interleaves_slices and scan.image.slices > 1:
        where = "each slice, as slices are played one after another"
    return [f"{what} ({scan.dummy_time:.3g} s) before {where}; contrast.dummy_shots sets them."]


def _series(scan: Scan) -> list[str]:
    readout, count = scan.repetition.readout, scan.exam.repetitions
    text = f"A volume takes {scan.volume_time:.6g} s"
    if readout.navigator:
        text += (
            ', which includes a whole TR of navigators: exam.navigators = "inline" puts them '
            "inside each shot"
        )
    notes = [f"{text}."]
    if 1 < readout.frames < count:
        notes.append(f"The golden angles run on for {readout.frames} frames, and then repeat.")
    return notes
