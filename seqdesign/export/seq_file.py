"""Writing a .seq file, which is then validated as written."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from seqdesign.common.errors import InfeasibleError
from seqdesign.pulseq.writer import write
from seqdesign.sequence.assembly import to_pypulseq
from seqdesign.sequence.scan import Scan
from seqdesign.validation.run import Validation, validate


@dataclass(frozen=True)
class WrittenFile:
    """A .seq file that has passed `validation`, and the pypulseq `sequence` that it came from."""

    path: Path
    validation: Validation = field(repr=False)
    sequence: Any = field(repr=False)


def write_validated(scan: Scan, path: Path) -> WrittenFile:
    sequence = to_pypulseq(scan, path.stem)
    write(sequence, path, scan.profile.pulseq_version)
    validation = validate(path, scan.profile, nucleus=scan.contrast.nucleus)
    if not validation.passed:
        failures = [f"{c.id}: {c.message}" for c in validation.checks if c.status == "fail"]
        heading = f"{path.name} fails on {scan.profile.name}, so nothing was written."
        raise InfeasibleError("\n".join([heading, *failures]))
    return WrittenFile(path, validation, sequence)
