"""Peak B1 against the profile, and B1 rms for the record."""

import numpy as np

from seqdesign.formats.pulseq.reader import SequenceFile
from seqdesign.validation.checks.peaks import ROUNDING
from seqdesign.validation.inspection import Inspection
from seqdesign.validation.result import Finding, Status

RMS_WINDOW = 10.0  # s


def check_rf(inspection: Inspection) -> list[Finding]:
    sequence, limit = inspection.sequence, inspection.profile.b1_max_uT
    blocks, rf = sequence.blocks, sequence.rf
    if not blocks.rf.any():
        return [Finding("pass", "The file has no RF pulse.", 0.0, limit, "µT")]
    shims = sequence.extensions.column("shim")[blocks.extension]
    peaks = 1e6 * rf.peak[blocks.rf] * shims / inspection.limits.gamma
    channels = sequence.transmit_channels
    peaks[channels > 1] = 0  # Only pulses with one waveform can be judged.
    index = int(np.argmax(peaks))
    peak = peaks[index]
    if channels.max() > 1 and (limit is None or peak <= limit * (1 + ROUNDING)):
        message = (
            f"Pulses have a waveform for each of {channels.max()} transmit channels. Their B1 "
            "depends on the coil's fields, so its peak and its rms were not judged."
        )
        return [Finding("skipped", message, block=int(blocks.number[channels.argmax()]))]
    status: Status
    if limit is None:
        status, message = "skipped", "the profile has no b1_max_uT to hold it to"
    elif peak > limit * (1 + ROUNDING):
        status, message = "fail", "lengthen the pulse, or lower its flip angle"
    elif peak > limit * (1 + 1e-9):
        status, message = "warn", "over the limit, but by no more than a file's rounding"
    else:
        status, message = "pass", f"{100 * peak / limit:.1f} % of the limit"
    overall, worst = b1_rms(sequence, inspection.limits.gamma)
    message = f"B1 peaks at {peak:.5g} µT: {message}. B1 rms is {1e6 * overall:.3g} µT"
    if sequence.duration > RMS_WINDOW:
        message += f", and {1e6 * worst:.3g} µT in the worst {RMS_WINDOW:g} s"
    time = blocks.start[index] + (rf.delay + rf.centre)[blocks.rf[index]]
    return [inspection.finding(status, message + ".", index, time, peak, limit, "µT")]


def b1_rms(sequence: SequenceFile, gamma: float) -> tuple[float, float]:
    """In T: over the whole file, and over the worst `RMS_WINDOW` that starts with a pulse."""
    blocks, rf = sequence.blocks, sequence.rf
    pulses = np.flatnonzero(blocks.rf)
    if not len(pulses) or not sequence.duration:
        return 0.0, 0.0
    shims = sequence.extensions.column("shim")[blocks.extension[pulses]]
    energy = np.append(0, np.cumsum(rf.energy[blocks.rf[pulses]] * shims**2))
    starts = blocks.start[pulses]
    in_window = energy[np.searchsorted(starts, starts + RMS_WINDOW - 1e-9)] - energy[:-1]
    powers = (energy[-1] / sequence.duration, in_window.max() / min(RMS_WINDOW, sequence.duration))
    overall, worst = np.sqrt(powers) / gamma
    return float(overall), float(worst)
