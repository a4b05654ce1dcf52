"""The one way from a pypulseq Sequence to a file: fitted to its scanner, written, and validated."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from seqdesign.building.own_script.segments import find_segments
from seqdesign.building.own_script.slices import slice_positions
from seqdesign.common.errors import InfeasibleError
from seqdesign.formats.pulseq import writer
from seqdesign.formats.pulseq.libraries import lift_zero_gradients
from seqdesign.formats.pulseq.trids import label_segments, trid_rows
from seqdesign.scanners.profile import Profile
from seqdesign.validation.run import Validation, validate


@dataclass(frozen=True)
class WrittenFile:
    """A `.seq` file that was written and has passed its checks.

    Attributes:
        path: Where the file is.
        validation: Its `Validation`.
        sequence: The pypulseq `Sequence` that it was written from.
    """

    path: Path
    validation: Validation = field(repr=False)
    sequence: Any = field(repr=False)


class TooLargeError(InfeasibleError):
    """A file that fails only by holding `excess` times what the interpreter can."""

    def __init__(self, message: str, excess: float) -> None:
        super().__init__(message)
        self.excess = excess


def publish(
    sequence: Any,
    path: Path,
    profile: Profile,
    segment_starts: list[int] | None = None,
    nucleus: str | None = None,
) -> WrittenFile:
    """Write `sequence` for a scanner, and validate the file. The caller removes one that fails.

    The arguments are those of `store`, and the nucleus, if it is known.

    Raises:
        InfeasibleError: A check fails. The message names each failure and its block.
    """
    store(sequence, path, profile, segment_starts)
    validation = validate(path, profile, nucleus=nucleus)
    if validation.passed:
        return WrittenFile(path, validation, sequence)
    lines, failures = [f"{path.name} fails on {profile.name}, so nothing was written."], []
    for check in validation.checks:
        for finding in check.findings:
            if finding.status == "fail":
                where = "" if finding.block is None else f", block {finding.block}"
                lines.append(f"{check.id}{where}: {finding.message}")
                failures.append(finding)
    if all(finding.exceeds_memory for finding in failures):
        excess = max((finding.value or 0) / (finding.limit or 1) for finding in failures)
        raise TooLargeError("\n".join(lines), excess)
    raise InfeasibleError("\n".join(lines))


def store(
    sequence: Any, path: Path, profile: Profile, segment_starts: list[int] | None = None
) -> None:
    """Give `sequence` the definitions and labels that its interpreter needs, and write it.

    `segment_starts` has the index of each excitation's first block. By default they are looked for.
    """
    sequence.definitions = _definitions(sequence, profile, path.stem)
    if profile.interpreter.plays_segments:
        if not trid_rows(sequence):
            label_segments(sequence, segment_starts or find_segments(sequence))
        lift_zero_gradients(sequence)
    writer.write(sequence, path, profile.pulseq_version)


def _definitions(sequence: Any, profile: Profile, name: str) -> dict[str, Any]:
    """The sequence's own, in forms that stay on one line, and those that are missing."""
    own = sequence.definitions
    needed: dict[str, Any] = {
        "Name": writer.one_word(name),
        "B0": profile.b0_T,
        "Gamma": abs(sequence.system.gamma),
    }
    matrix = np.ravel(own.get("Matrix", 1))
    has_slices = matrix.size < 3 or matrix[2] == 1
    if profile.interpreter.needs_slice_positions and has_slices and "SlicePositions" not in own:
        needed["SlicePositions"] = slice_positions(sequence)
    definitions = {}
    for key, value in (needed | own).items():
        items = value.split() if isinstance(value, str) else np.ravel(value).tolist()
        words = [writer.one_word(item) if isinstance(item, str) else item for item in items]
        # pypulseq reads its rasters and the duration back as plain numbers.
        definitions[writer.one_word(str(key))] = words[0] if len(words) == 1 else words
    return definitions
