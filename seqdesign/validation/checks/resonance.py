"""The amplitude of the gradients in each forbidden band."""

import numpy as np

from seqdesign.hardware.resonance import WINDOW
from seqdesign.pulseq.gradients import sample_gradients
from seqdesign.pulseq.reader import SequenceFile
from seqdesign.validation.extremes import COMPONENTS
from seqdesign.validation.result import Finding, Status
from seqdesign.validation.spectrum import measure_spectrum
from seqdesign.validation.subject import Subject


def check_resonance(subject: Subject) -> list[Finding]:
    """One finding per band, the strongest first."""
    bands, limit = subject.limits.bands, subject.profile.resonance_limit_mT_per_m
    if not bands:
        keys = "forbidden_echo_spacings_us" if subject.profile.vendor == "ge" else "asc"
        message = f"The profile has no forbidden bands. Set resonance_bands_hz or {keys}."
        return [Finding("skipped", message)]
    frequencies = np.concatenate([band.frequencies for band in bands])
    spectrum = measure_spectrum(subject.sequence, frequencies)
    findings, first = [], 0
    for band in bands:
        stop = first + len(band.frequencies)
        inside = spectrum.amplitude[list(band.axes), first:stop]
        row, offset = np.unravel_index(np.argmax(inside), inside.shape)
        axis, column = band.axes[row], first + offset
        value, time = 1e3 * inside.max() / subject.limits.gamma, spectrum.time[axis, column]
        message = (
            f"The band {band.low:.0f} to {band.high:.0f} Hz holds {value:.3g} mT/m, "
            f"on {COMPONENTS[axis]} at {frequencies[column]:.0f} Hz."
        )
        status: Status = "pass"
        if value > limit:
            status, message = "fail", message + " Change the echo spacing, or lower the gradient."
        index, time = _main_source(subject.sequence, axis, frequencies[column], time)
        findings.append(subject.finding(status, message, index, time, value, limit, "mT/m"))
        first = stop
    return sorted(findings, key=lambda finding: -(finding.value or 0))


def _main_source(
    sequence: SequenceFile, axis: int, frequency: float, centre: float
) -> tuple[int, float]:
    """The block that adds most to a window's amplitude, and its time nearest the centre."""
    times, gradient = sample_gradients(sequence, centre - WINDOW / 2, centre + WINDOW / 2, 10e-6)
    window = np.cos(np.pi * (times - centre) / WINDOW) ** 2
    terms = window * gradient[:, axis] * np.exp(-2j * np.pi * frequency * (times - centre))
    owners = np.maximum(np.searchsorted(sequence.blocks.start, times, side="right") - 1, 0)
    shares = np.bincount(owners - owners[0], (terms * terms.sum().conj()).real)
    index = int(owners[0] + np.argmax(shares))
    inside = times[owners == index]
    return index, float(np.clip(centre, inside[0], inside[-1])) if len(inside) else centre
