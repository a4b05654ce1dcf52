"""`write`: any pypulseq Sequence as a file that is valid on one scanner, or not at all."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from seqdesign.building.own_script.losses import losses
from seqdesign.building.own_script.trids import add_trids
from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.common.files import staged
from seqdesign.common.imports import IMPORT_LOCK
from seqdesign.formats.pulseq import writer
from seqdesign.formats.pulseq.libraries import GRADIENTS, RF, trid_rows
from seqdesign.scanners.profile import Profile, load_profile
from seqdesign.validation.run import Validation, validate


@dataclass(frozen=True)
class WrittenSequence:
    """The .seq file at `path`, its `validation`, and the path of its `report`, if it has one."""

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
    """Write a pypulseq Sequence for a scanner, and NAME.report.html beside it. `seq` is unchanged.

    The file gets the scanner's format and the definitions that its interpreter needs, and on GE
    TRID labels, unless it has some. `limits` has the keys of a protocol's [limits] table.

    Raises:
        InputError: The sequence cannot be stored in that format as it is.
        InfeasibleError: A check fails. The message names the block, and nothing is written.
    """
    with IMPORT_LOCK:
        import pypulseq

    path = Path(path)
    path = path if path.suffix == ".seq" else path.with_name(f"{path.name}.seq")
    if not isinstance(seq, pypulseq.Sequence) or not seq.block_events:
        raise InputError(f"{path}: write takes a pypulseq Sequence with at least one block.")
    profile = load_profile(scanner, overrides=dict(limits or {}), source="limits")
    if problems := list(losses(seq, profile)):
        raise InputError("\n".join([f"{path.name} was not written.", *problems]))

    # pypulseq loses an ADC's phase shape when it renumbers the shapes.
    is_modulated = any(data[7] for data in seq.adc_library.data.values())
    copy = deepcopy(seq) if is_modulated else seq.remove_duplicates()
    # The writer takes the field, for offsets in ppm, and the ADC's segments from the system.
    copy.system = writer.system_of(profile, seq.system.gamma)
    copy.definitions = _definitions(copy, profile, path.stem)
    if profile.vendor == "ge" and not trid_rows(copy):
        add_trids(copy)
    page = path.with_suffix(".report.html") if report else None
    with staged(path.parent) as scratch:
        writer.write(copy, scratch / path.name, profile.pulseq_version)
        validation = validate(scratch / path.name, profile)
        if not validation.passed:
            raise InfeasibleError(_refusal(validation, path))
        if page is not None:
            (scratch / page.name).write_bytes(_page(validation).encode(errors="replace"))
    return WrittenSequence(path, validation, page)


def _definitions(seq: Any, profile: Profile, name: str) -> dict[str, Any]:
    """The user's own, in forms that stay on one line, and those that are missing."""
    needed: dict[str, Any] = {"Name": name, "B0": profile.b0_T, "Gamma": abs(seq.system.gamma)}
    matrix = np.ravel(seq.definitions.get("Matrix", 1))
    if profile.vendor == "siemens" and (matrix.size < 3 or matrix[2] == 1):
        needed["SlicePositions"] = _slice_positions(seq)
    definitions = {}
    for key, value in (needed | seq.definitions).items():
        items = value.split() if isinstance(value, str) else np.ravel(value).tolist()
        words = [writer.one_word(item) if isinstance(item, str) else item for item in items]
        definitions[writer.one_word(str(key))] = words
    # pypulseq reads its rasters and the duration back as plain numbers.
    return {key: words[0] if len(words) == 1 else words for key, words in definitions.items()}


def _slice_positions(seq: Any) -> list[float]:
    """In m, ascending: where each excitation's frequency offset meets its gradient along z."""
    pairs = {(events[RF], events[GRADIENTS][2]) for events in seq.block_events.values()}
    positions = {
        round(float(seq.rf_library.data[rf][8] / seq.grad_library.data[gz][0]), 6) + 0.0
        for rf, gz in pairs
        if rf and gz and seq.rf_library.type.get(rf, "u") in "eu" and seq.grad_library.data[gz][0]
    }
    return sorted(positions) or [0.0]


def _refusal(validation: Validation, path: Path) -> str:
    lines = [f"{path.name} fails on {validation.profile.name}, so nothing was written."]
    for check in validation.checks:
        for finding in check.findings:
            if finding.status == "fail":
                where = "" if finding.block is None else f", block {finding.block}"
                lines.append(f"{check.id}{where}: {finding.message}")
    return "\n".join(lines)


def _page(validation: Validation) -> str:
    with IMPORT_LOCK:
        from seqdesign.report.page import page
        from seqdesign.report.validation import validation_section, verdict_section

    sections = verdict_section(validation), validation_section(validation)
    return page(validation.sequence.path.name, *sections)
