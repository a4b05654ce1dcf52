"""`write`: any pypulseq Sequence as a file that is valid on one scanner, or not at all."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pypulseq

from seqdesign.building.own_script.losses import losses
from seqdesign.building.publish import publish
from seqdesign.common.errors import InputError
from seqdesign.common.files import staged
from seqdesign.formats.pulseq.libraries import modulated_adcs
from seqdesign.formats.pulseq.writer import system_of
from seqdesign.report.page import page
from seqdesign.report.validation import validation_section, verdict_section
from seqdesign.scanners.profile import Profile, load_profile
from seqdesign.validation.run import Validation


@dataclass(frozen=True)
class WrittenSequence:
    """The files that `write` wrote.

    Attributes:
        path: The `.seq` file.
        validation: Its `Validation`.
        report: The path of its HTML report, or None if none was asked for.
    """

    path: Path
    validation: Validation = field(repr=False)
    report: Path | None


def write(
    seq: Any,
    path: str | Path,
    scanner: str | Path | Profile,
    *,
    limits: Mapping[str, Any] | None = None,
    report: bool = True,
) -> WrittenSequence:
    """Write a pypulseq `Sequence` as a validated file for one scanner.

    The file gets the profile's Pulseq format and the definitions that the interpreter needs. On GE
    it also gets TRID labels, unless the sequence has some.

    Args:
        seq: The pypulseq `Sequence`. It is left unchanged.
        path: The file to write. `.seq` is added to the name if it does not end so.
        scanner: The name of a bundled profile, the path of a TOML profile, or a loaded `Profile`.
        limits: Changes to the profile, with the keys of a protocol's `[limits]` table.
        report: Whether to write `NAME.report.html` beside the file.

    Returns:
        A `WrittenSequence`.

    Raises:
        InputError: The format would drop or round a part of the sequence.
        InfeasibleError: A check fails. The message names the block, and nothing is written.
    """
    path = Path(path)
    path = path if path.suffix == ".seq" else path.with_name(f"{path.name}.seq")
    if not isinstance(seq, pypulseq.Sequence) or not seq.block_events:
        raise InputError(f"{path}: write takes a pypulseq Sequence with at least one block.")
    profile = load_profile(scanner, overrides=dict(limits or {}), source="limits")
    if problems := list(losses(seq, profile)):
        raise InputError("\n".join([f"{path.name} was not written.", *problems]))

    # pypulseq loses an ADC's phase shape when it renumbers the shapes.
    copy = deepcopy(seq) if modulated_adcs(seq) else seq.remove_duplicates()
    # The writer takes the field, for offsets in ppm, and the ADC's segments from the system.
    copy.system = system_of(profile, seq.system.gamma)
    report_path = path.with_suffix(".report.html") if report else None
    with staged(path.parent) as scratch:
        validation = publish(copy, scratch / path.name, profile).validation
        if report_path is not None:
            html = page(path.name, verdict_section(validation), validation_section(validation))
            (scratch / report_path.name).write_bytes(html.encode(errors="replace"))
    return WrittenSequence(path, validation, report_path)
