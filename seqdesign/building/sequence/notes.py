"""What a physicist should know of a designed scan and did not ask for, in sentences."""

import numpy as np

from seqdesign.building.sequence import multiband, pulses
from seqdesign.building.sequence.contrast import HYPERPOLARISED
from seqdesign.building.sequence.quiet_scan import QuietGain
from seqdesign.building.sequence.scan import Scan
from seqdesign.building.trajectories.family import Curve
from seqdesign.common.plurals import counted

_FAR_BANDS = 5  # slice thicknesses apart, at which the outer of three spin echoes lose 7 %


def scan_notes(
    scan: Scan, curve: Curve, usual_tr: float | None, quiet: QuietGain | None
) -> list[str]:
    """`usual_tr` is the TR in s that the scan would have had but for the bands, if it differs."""
    repetition = scan.repetition
    notes = [*_pulses(scan), _te(scan), _tr(scan), *repetition.kind.notes(repetition.echo_times)]
    if scan.trains is not None:
        notes.append(scan.trains.note)
    notes += [
        *_moved_lines(scan, curve, usual_tr),
        *_derated(scan, quiet is not None),
        *_quiet(quiet),
    ]
    notes += [*_multiband(scan), *_gating(scan), *_trigger_out(scan)]
    return [*notes, *_dummies(scan), *_receive_gain(scan), *_series(scan)]


def _ms(seconds: float) -> str:
    return f"{1e3 * seconds:.3g}" if seconds < 1 else f"{1e3 * seconds:.0f}"


def _pulses(scan: Scan) -> list[str]:
    prescription, notes = scan.prescription, []
    # All refocusing pulses of a train are equally long.
    for module in scan.repetition.slice_pulses[:2]:
        pulse = module.pulse
        start = f"The {pulse.use} pulse lasts {_ms(pulse.steps * scan.readout.clock.raster)} ms"
        peak = 1e6 * np.abs(pulse.signal).max() / prescription.gamma
        if pulse.reason:
            notes.append(f"{start} because of {pulse.reason}.")
        elif prescription.profile.b1_max_uT is None and peak > pulses.ASSUMED_B1_UT:
            notes.append(f"{start} as asked, which needs a B1 of {peak:.3g} µT. Check your coil's.")
    return notes


def _te(scan: Scan) -> str:
    repetition, readout, te = scan.repetition, scan.readout, scan.repetition.echo_times[0]
    is_shortest = scan.prescription.contrast.te_ms == "min"
    start = f"TE is {_ms(te)} ms, {'the shortest' if is_shortest else 'as asked'}"
    to_echo = readout.sampling.times[readout.echo]
    if readout.lobe:
        to_echo = repetition.kind.read.centre * readout.clock.raster
    if scan.schedule.image[0].train or scan.prescription.weightings:
        return f"{start}."
    if repetition.is_spin_echo:
        return (
            f"{start}: twice the time to the refocusing pulse, after which come its crusher and "
            f"{_ms(to_echo)} ms of the ADC."
        )
    half = repetition.slice_pulses[0].pulse.steps * readout.clock.raster / 2
    between = "ringdown and winders" if is_shortest else "winders and waiting"
    return (
        f"{start}: {_ms(half)} for half the pulse, {_ms(te - half - to_echo)} of "
        f"{between}, and {_ms(to_echo)} of the ADC before the echo."
    )


def _tr(scan: Scan) -> str:
    repetition, slots, trains = scan.repetition, scan.slots, scan.trains
    raster = scan.readout.clock.raster
    if trains is not None and trains.shots == 1:
        return f"TR is {_ms(scan.tr)} ms, from one inversion to the next, with TI {_ms(trains.ti)}."
    shares = {
        "of preparation": repetition.preparation_steps * raster,
        "of pulses": sum(module.pulse.steps for module in repetition.slice_pulses) * raster,
        "of ADC": scan.readout.sampling.duration * scan.readout.adcs * scan.schedule.echoes,
    }
    shares["of other gradients and pauses"] = repetition.steps * raster - sum(shares.values())
    shares["that the scanner adds"] = scan.prescription.profile.segment_gap
    parts = ", ".join(f"{_ms(time)} {what}" for what, time in shares.items() if time > 1e-9)
    if slots.slices > 1:
        parts = f"for each of {slots.slices} slices, {parts}"
    spare = (
        "the shortest" if slots.spare_time < raster else f"with {_ms(slots.spare_time)} to spare"
    )
    text = f"TR is {_ms(slots.tr)} ms, {spare}: {parts}."
    if scan.tr != slots.tr:
        text = f"TR is set by the triggers. Each plays {_ms(slots.tr)} ms: {parts}."
    if trains is not None:
        text += (
            f" An inversion comes every {_ms(scan.round_time)} ms, and its train of {trains.shots} "
            f"shots is nearest to k = 0 after {_ms(trains.ti)}."
        )
    return text


def _moved_lines(scan: Scan, curve: Curve, usual_tr: float | None) -> list[str]:
    notes, raster = [], scan.readout.clock.raster
    if usual_tr is not None:
        change = 100 * (scan.slots.tr / usual_tr - 1)
        which = "more" if change > 0 else "less"
        notes.append(
            f"TR was moved from {1e3 * usual_tr:.4g} to {1e3 * scan.slots.tr:.4g} ms, which keeps "
            "the train's spectral lines within the limit of the resonance bands without slower "
            f"gradients. The scan takes {abs(change):.1f} % {which} time."
        )
    if shortest := curve.spacing_without_bands:
        notes.append(
            f"The echo spacing was moved from {1e6 * raster * shortest:g} to "
            f"{1e6 * raster * curve.echo_spacing:g} µs, which keeps the train's spectral lines "
            "within the limit of the resonance bands. The readout takes "
            f"{100 * (curve.echo_spacing / shortest - 1):.1f} % longer."
        )
    return notes


def _quiet(gain: QuietGain | None) -> list[str]:
    if gain is None:
        return []
    readout = f"The readout takes {gain.readout_ms:.4g} ms in place of {gain.usual_readout_ms:.4g}"
    if gain.readout_ms == gain.usual_readout_ms:
        readout = "The readout is no longer, as that was no quieter or did not fit the timing"
    return [
        f"trajectory.quiet makes the loudest second {gain.gain_db:.1f} dB quieter. {readout}. "
        "Winders and spoilers use any slack in TE and TR."
    ]


def _derated(scan: Scan, is_quiet: bool) -> list[str]:
    derating, notes = scan.repetition.derating, []
    share = derating.preparation.smax / scan.prescription.profile.smax_T_per_m_per_s
    if share < 0.99 and not is_quiet:
        notes.append(
            f"The gradients around the readout use only {100 * share:.0f} % of the slew rate, to "
            "keep within the resonance bands or the cardiac limit."
        )
    if rest := derating.pause_before + derating.pause_after:
        notes.append(f"Pauses of {_ms(rest)} ms beside the readout keep PNS within its limit.")
    return notes


def _multiband(scan: Scan) -> list[str]:
    image = scan.prescription.image
    if image.multiband == 1:
        return []
    note = (
        f"Each pulse excites {image.multiband} slices, {1e3 * image.band_spacing:.4g} mm apart, at "
        f"{multiband.peak_factor(image.multiband):.2f} times the peak B1 of one. Acquire the "
        "calibration file too: recon needs it to separate them."
    )
    if scan.repetition.is_spin_echo and image.band_spacing < _FAR_BANDS * image.thickness:
        note += " Bands so near disturb each other's refocusing, and the outer ones lose signal."
    if not scan.readout.views.caipi_shift:
        note += " They have no CAIPI shift, so only the coils' change along z can tell them apart."
    return [note]


def breath_hold(scan: Scan) -> float | None:
    """In s, of a scan that is gated by the heart: one image of the slices that share their TRs."""
    if scan.prescription.exam.gating != "cardiac":
        return None
    return round((scan.dummy_shots + scan.rounds_per_volume) * scan.round_time, 6)


def _gating(scan: Scan) -> list[str]:
    if (beats := scan.beats) is None:
        return []
    channel = "physio1" if scan.prescription.exam.gating == "cardiac" else "physio2"
    note = (
        f"Each beat waits for a trigger on {channel}, and then plays for {_ms(beats.busy)} ms. The "
        "limits hold even with no wait."
    )
    if beats.intervals > 1:
        note += (
            f" That outlasts the {_ms(beats.interval)} ms between triggers, so only one in "
            f"{beats.intervals} is used."
        )
    if ramp := scan.repetition.kind.ramp_trs:
        note += (
            f" The flips ramp up over a beat's first {ramp} TRs and down over its last {ramp}, "
            "which restores the steady state after the wait."
        )
    if scan.prescription.exam.phases > 1:
        note += " Spins recover during the wait, so the first phases are brighter."
    return [note]


def _trigger_out(scan: Scan) -> list[str]:
    if (when := scan.prescription.exam.trigger_out) is None:
        return []
    which = "each volume's first excitation" if when == "volume" else "each excitation"
    return [f"The output ext1 sends a trigger just before {which}. Dummies send none."]


def _dummies(scan: Scan) -> list[str]:
    contrast = scan.prescription.contrast
    if not scan.dummy_shots:
        if contrast.dummy_shots is None and contrast.nucleus in HYPERPOLARISED:
            return [
                f"No dummy pulses are played, as hyperpolarised {contrast.nucleus} does not "
                "recover. For a thermal sample, set contrast.dummy_shots."
            ]
        if scan.repetition.kind.ramp_trs and scan.beats is None:
            return ["With no dummy pulses there is no ramp of flips, so the first shots oscillate."]
        return []
    noun = "train" if scan.trains else "TR"
    what = counted(scan.dummy_shots, "dummy beat" if scan.beats else f"dummy {noun}")
    where = "the image's first ADC"
    if len(scan.schedule.passes) > 1:
        where = "each slice, as slices are played one after another"
        if scan.slots.slices > 1:
            where = "each of two passes, as even slices are finished before odd ones"
    seconds = scan.dummy_shots * scan.round_time
    return [f"{what} ({seconds:.3g} s) before {where}; contrast.dummy_shots sets them."]


def _receive_gain(scan: Scan) -> list[str]:
    if not scan.gain_readouts:
        return []
    note = (
        f"The file begins with {counted(scan.gain_readouts, 'readout')} at k = 0 for the receive "
        "gain, which recon skips."
    )
    if scan.prescription.contrast.nucleus in HYPERPOLARISED and not scan.dummy_shots:
        note += (
            ' That uses up one more pulse\'s magnetisation; trajectory.order = "centric" does not.'
        )
    return [note]


def _series(scan: Scan) -> list[str]:
    readout, count = scan.readout, scan.prescription.exam.repetitions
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
