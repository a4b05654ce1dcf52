"""Whether the scanner's interpreter can play the file."""

from collections.abc import Callable

import numpy as np

from seqdesign.formats.pulseq.events import has_shim_columns
from seqdesign.formats.pulseq.extensions import KNOWN_EXTENSIONS
from seqdesign.validation.checks.capacity import excitation_count, file_size, judged_blocks
from seqdesign.validation.checks.ge import ge_rules
from seqdesign.validation.checks.siemens import siemens_rules
from seqdesign.validation.inspection import Inspection
from seqdesign.validation.result import Finding, Status

# What a vendor's `checks` may name.
RULES: dict[str, Callable[[Inspection], list[Finding]]] = {
    "file_size": file_size,
    "excitation_count": excitation_count,
    "judged_blocks": judged_blocks,
    "siemens_interpreter": siemens_rules,
    "pge2": ge_rules,
}


def check_vendor(inspection: Inspection) -> list[Finding]:
    findings = _extensions(inspection) + _format(inspection) + _newer_features(inspection)
    for name in inspection.profile.interpreter.checks:
        findings += RULES[name](inspection)
    return findings or [Finding("skipped", "A generic profile has no interpreter's rules.")]


def _extensions(inspection: Inspection) -> list[Finding]:
    sequence = inspection.sequence
    required = (sequence.definition("RequiredExtensions") or "").replace(",", " ").split()
    findings = []
    if missing := [name for name in required if name not in KNOWN_EXTENSIONS]:
        message = (
            f"The file requires the unknown extension {', '.join(missing):.200}, "
            "so what it plays cannot be known."
        )
        findings.append(Finding("fail", message))
    unknown = sequence.extensions.column("unknown")
    is_unknown = (unknown != "")[sequence.blocks.extension]
    names = ", ".join(np.unique(unknown[sequence.blocks.extension[is_unknown]]))
    message = f"The unknown extension {names:.200} was left out of every check."
    return findings + inspection.first(is_unknown, "warn", message)


def _newer_features(inspection: Inspection) -> list[Finding]:
    """Find what the profile's interpreter cannot read."""
    sequence, profile = inspection.sequence, inspection.profile
    blocks, findings = sequence.blocks, []
    if profile.interpreter.reader is None:
        return []
    if profile.pulseq_version != "1.5.1":
        has_shim = sequence.extensions.column("shims")[blocks.extension] > 0
        for what, where in (("rotation", blocks.rotation > 0), ("RF shim", has_shim)):
            message = (
                f"An interpreter older than 1.5.1 cannot decode this block's {what}. If yours is "
                'that new, set pulseq_version = "1.5.1".'
            )
            findings += inspection.first(where, "warn", message)
    message = (
        "This pulse has a waveform for each of {value}, which only an interpreter for parallel "
        "transmit can play."
    )
    channels = sequence.transmit_channels
    status: Status = "warn" if profile.interpreter.may_have_parallel_transmit else "fail"
    return findings + inspection.first(channels > 1, status, message, channels, 1, "channels")


def _format(inspection: Inspection) -> list[Finding]:
    sequence = inspection.sequence
    blocks, peaks = sequence.blocks, sequence.shapes.peaks
    findings = []
    if sequence.version > (1, 5, 1) or has_shim_columns(sequence.version):
        version = ".".join(map(str, sequence.version))
        message = f"Format {version} is not a released one; what it adds was not checked."
        findings.append(Finding("warn", message))
    largest = np.maximum(
        peaks[sequence.gradients.shape][blocks.gradient].max(axis=1),
        peaks[sequence.rf.shape][blocks.rf],
    )
    message = "A shape reaches {value}, but shapes lie within ±1: an interpreter may clip it."
    findings += inspection.first(largest > 1 + 1e-4, "warn", message, largest, 1)
    is_soft = sequence.extensions.column("soft_delay")[blocks.extension]
    message = "A soft delay shares its block with other events, which the console could cut short."
    return findings + inspection.first(is_soft & ~blocks.is_delay, "warn", message)
