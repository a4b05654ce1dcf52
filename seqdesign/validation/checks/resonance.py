"""The amplitude of the gradients in each forbidden band."""

import numpy as np

from seqdesign.formats.pulseq.gradients import sample_gradients
from seqdesign.formats.pulseq.reader import SequenceFile
from seqdesign.formats.pulseq.timeline import Timeline
from seqdesign.scanners.resonance import WINDOW
from seqdesign.validation.extremes import COMPONENTS
from seqdesign.validation.inspection import Inspection
from seqdesign.validation.result import Finding, Status
from seqdesign.validation.spectrum import TILTED, measure_spectrum

_ADVICE = "Change the echo spacing, or lower the gradient."


def check_resonance(inspection: Inspection) -> list[Finding]:
    """One finding per band, the strongest first."""
    bands, limit = inspection.limits.bands, inspection.profile.resonance_limit_mT_per_m
    if not bands:
        keys = inspection.profile.interpreter.bands_key
        message = f"The profile has no forbidden bands. Set resonance_bands_hz or {keys}."
        return [Finding("skipped", message)]
    frequencies = np.concatenate([band.frequencies for band in bands])
    spectrum = measure_spectrum(Timeline.of(inspection.played), frequencies)
    amplitudes = 1e3 * spectrum.amplitude / inspection.limits.gamma
    findings, first = [], 0
    for band in bands:
        stop = first + len(band.frequencies)
        inside = amplitudes[list(band.axes), first:stop]
        row, offset = np.unravel_index(np.argmax(inside), inside.shape)
        axis, column, value = band.axes[row], first + offset, inside.max()
        tilted = max(amplitudes[TILTED, first:stop].max(), value)
        message = (
            f"The band {band.low:.0f} to {band.high:.0f} Hz holds {value:.3g} mT/m, "
            f"on {COMPONENTS[axis]} at {frequencies[column]:.0f} Hz"
        )
        message += f"; on the worst tilt, {tilted:.3g}." if tilted > 1.005 * value else "."
        status: Status = "pass"
        if value > limit:
            status, message = "fail", f"{message} {_ADVICE}"
        elif tilted > limit:
            axis, column = TILTED, first + np.argmax(amplitudes[TILTED, first:stop])
            if inspection.limits.norm == "riv":
                status, value, message = "fail", tilted, f"{message} {_ADVICE}"
            else:
                status, message = "warn", f"{message} A tilted slice may break the limit."
        played, centre = inspection.played, spectrum.time[axis, column]
        place = inspection.in_file(played, _main_source(played, axis, frequencies[column], centre))
        findings.append(inspection.finding(status, message, *place, value, limit, "mT/m"))
        first = stop
    return sorted(findings, key=lambda finding: -(finding.value or 0))


def _main_source(sequence: SequenceFile, axis: int, frequency: float, centre: float) -> float:
    """The time, nearest the centre, of the block that adds most to a window's amplitude."""
    times, gradient = sample_gradients(sequence, centre - WINDOW / 2, centre + WINDOW / 2, 10e-6)
    window = np.cos(np.pi * (times - centre) / WINDOW) ** 2
    weights = window * np.exp(-2j * np.pi * frequency * (times - centre))
    terms = weights[:, None] * (gradient if axis == TILTED else gradient[:, [axis]])
    owners = np.maximum(np.searchsorted(sequence.blocks.start, times, side="right") - 1, 0)
    shares = np.bincount(owners - owners[0], (terms @ terms.sum(axis=0).conj()).real)
    inside = times[owners == owners[0] + np.argmax(shares)]
    return float(np.clip(centre, inside[0], inside[-1])) if len(inside) else centre
