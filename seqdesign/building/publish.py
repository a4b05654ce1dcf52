"""Writing a .seq file, which is then validated as written."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from seqdesign.building.sequence.assembly import to_pypulseq
from seqdesign.building.sequence.parts import MAX_PARTS, split
from seqdesign.building.sequence.scan import Scan
from seqdesign.common.errors import InfeasibleError
from seqdesign.formats.pulseq.writer import write
from seqdesign.validation.run import Validation, validate


@dataclass(frozen=True)
class WrittenFile:
    """A .seq file that has passed `validation`, and the pypulseq `sequence` that it came from."""

    path: Path
    validation: Validation = field(repr=False)
    sequence: Any = field(repr=False)


class _TooLargeError(InfeasibleError):
    """A file that fails only by holding `excess` times what the interpreter can."""

    def __init__(self, message: str, excess: float) -> None:
        super().__init__(message)
        self.excess = excess


def write_validated(scan: Scan, path: Path) -> WrittenFile:
    sequence = to_pypulseq(scan, path.stem)
    write(sequence, path, scan.profile.pulseq_version)
    validation = validate(path, scan.profile, nucleus=scan.contrast.nucleus)
    if not validation.passed:
        failures = [f"{c.id}: {c.message}" for c in validation.checks if c.status == "fail"]
        heading = f"{path.name} fails on {scan.profile.name}, so nothing was written."
        error = "\n".join([heading, *failures])
        broken = [each for c in validation.checks for each in c.findings if each.status == "fail"]
        if all(each.unit in ("segments", "base blocks") for each in broken):
            raise _TooLargeError(error, max((f.value or 0) / (f.limit or 1) for f in broken))
        raise InfeasibleError(error)
    return WrittenFile(path, validation, sequence)


def write_parts(scan: Scan, folder: Path, name: str, parts: int | None) -> list[WrittenFile]:
    """The scan in `parts` files, or by default in as many as the interpreter's memory needs."""
    count = parts or 1
    while True:
        paths = {folder / f"{stem}.seq": part for stem, part in split(scan, name, count).items()}
        try:
            return [write_validated(part, path) for path, part in paths.items()]
        except _TooLargeError as error:
            count = max(math.ceil(count * error.excess), count + 1)
            if parts or count > min(len(scan.shots), MAX_PARTS):
                raise InfeasibleError(str(error)) from None
            for path in paths:
                path.unlink(missing_ok=True)
