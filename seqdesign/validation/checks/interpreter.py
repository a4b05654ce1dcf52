"""Whether the scanner's own reader loads the file, and plays what the other checks judged."""

from collections.abc import Iterable
from itertools import chain, islice

from seqdesign.validation.inspection import Inspection
from seqdesign.validation.readers import cpp_events, cpp_text, matlab
from seqdesign.validation.readers.faults import Fault, softened
from seqdesign.validation.result import Finding

CPP = "Pulseq's C++ reader"
MATLAB = "Pulseq's MATLAB toolbox"
_MOST_FAULTS = 20  # of one reader


def check_interpreter(inspection: Inspection) -> list[Finding]:
    sequence, profile = inspection.sequence, inspection.profile
    larmor = profile.b0_T * inspection.limits.gamma
    # A file of format 1.5 is meant for a new interpreter; `vendor` warns if the profile has none.
    used = profile.interpreter.reader
    old = used == "cpp" and profile.pulseq_version == "1.4.1" and sequence.version[1] < 5
    offsets = matlab.large_offsets(sequence, larmor)
    if used == "matlab":
        findings = _findings(inspection, MATLAB, chain(matlab.text_faults(sequence), offsets))
        reader = f"{MATLAB}, through which GE's converter reads,"
    else:
        own = chain(cpp_text.text_faults(sequence, old), cpp_events.event_faults(sequence, old))
        # A generic profile names no interpreter, so no reader's rule can fail a file.
        findings = _findings(inspection, CPP, own if used == "cpp" else softened(own))
        findings += _findings(
            inspection, MATLAB, chain(softened(matlab.old_delays(sequence)), offsets)
        )
        reader = f"{CPP} (1.4.2 and 1.5.1)" if old else f"{CPP} (1.5.1)"
    return findings or [Finding("pass", f"By its rules, {reader} reads the file as we do.")]


def _findings(inspection: Inspection, reader: str, faults: Iterable[Fault]) -> list[Finding]:
    blocks, findings = inspection.sequence.blocks, []
    gravest = sorted(islice(faults, 50 * _MOST_FAULTS), key=lambda f: (f.status != "fail", f.line))
    for line, text, status, index in gravest[:_MOST_FAULTS]:
        message = f"Line {line}: {text.replace('{reader}', reader)}"
        block = None if index is None else int(blocks.number[index])
        time = None if index is None else float(blocks.start[index])
        findings.append(Finding(status, message, block=block, time_s=time, line=line))
    return findings
