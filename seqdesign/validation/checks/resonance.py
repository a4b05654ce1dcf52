"""The amplitude of the gradients in each forbidden band."""

import numpy as np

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
        index = subject.sequence.blocks.at(time)
        findings.append(subject.finding(status, message, index, time, value, limit, "mT/m"))
        first = stop
    return sorted(findings, key=lambda finding: -(finding.value or 0))
