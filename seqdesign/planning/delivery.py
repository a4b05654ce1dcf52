"""Writing a plan's files, and what `design` hands back."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.common.version import __version__
from seqdesign.hardware.limits import PROTON_GAMMA
from seqdesign.planning.plan import Plan
from seqdesign.preview.image_files import read_image
from seqdesign.preview.result import Preview
from seqdesign.preview.run import preview_file
from seqdesign.preview.scene import check_size
from seqdesign.preview.settings import PreviewSettings
from seqdesign.protocol import Protocol
from seqdesign.pulseq.building.scan import Scan
from seqdesign.pulseq.building.writer import to_pypulseq, write
from seqdesign.report import kspace_files
from seqdesign.report.design import design_page
from seqdesign.report.preview import preview_png
from seqdesign.validation.run import Validation, validate


@dataclass(frozen=True)
class WrittenFile:
    """A .seq file that has passed `validation`, and the pypulseq `sequence` that it came from."""

    path: Path
    validation: Validation = field(repr=False)
    sequence: Any = field(repr=False)


@dataclass(frozen=True)
class Design:
    """The result of `design`. `report` is the content of report.json.

    `files` holds the scan, in parts if it was split, then the calibration scan if there is one.
    `path`, `validation` and `sequence` are those of the first.
    """

    protocol: Protocol = field(repr=False)
    files: tuple[WrittenFile, ...]
    preview: Preview | None = field(repr=False)
    report: dict[str, Any] = field(repr=False)

    @property
    def path(self) -> Path:
        return self.files[0].path

    @property
    def validation(self) -> Validation:
        return self.files[0].validation

    @property
    def sequence(self) -> Any:
        """The pypulseq Sequence."""
        return self.files[0].sequence


def write_validated(scan: Scan, path: Path) -> WrittenFile:
    sequence = to_pypulseq(scan, path.stem)
    write(sequence, path, scan.profile.pulseq_version)
    validation = validate(path, scan.profile, nucleus=scan.contrast.nucleus)
    if not validation.passed:
        failures = [f"{c.id}: {c.message}" for c in validation.checks if c.status == "fail"]
        heading = f"{path.name} fails on {scan.profile.name}, so nothing was written."
        raise InfeasibleError("\n".join([heading, *failures]))
    return WrittenFile(path, validation, sequence)


def check_preview(protocol: Protocol) -> None:
    """Refuse now what the preview would refuse after all the work."""
    with _previewing():
        check_size(protocol.image.grid, protocol.preview.coils)
        if protocol.preview.image is not None:
            read_image(protocol.preview.image)


@contextmanager
def _previewing() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        advice = "In a protocol, the preview's flags are keys of [preview]; --no-preview skips it."
        raise InputError(f"{error}\n{advice}") from None


def preview_of(plan: Plan, files: Sequence[WrittenFile], settings: PreviewSettings) -> Preview:
    with _previewing(), tempfile.TemporaryDirectory() as folder:
        if plan.parts == 1:
            return preview_file(files[0].path, settings)
        # No part forms the image alone, so they are written once more as one file.
        path, scan = Path(folder, "all_parts.seq"), plan.summary.scan
        write(to_pypulseq(scan, path.stem), path, scan.profile.pulseq_version)
        return preview_file(path, settings)


def write_reports(
    folder: Path,
    protocol: Protocol,
    plan: Plan,
    files: Sequence[WrittenFile],
    preview: Preview | None,
) -> dict[str, Any]:
    """Write all but the .seq files, and return the content of report.json."""
    validations, image = [file.validation for file in files], protocol.image
    sequences = [validation.sequence for validation in validations]
    is_stack = len(plan.summary.scan.repetition.encoding.partitions) > 1
    arrays = kspace_files.kspace_arrays(sequences[: plan.parts], image.grid, is_stack)
    np.savez(folder / "kspace.npz", allow_pickle=False, **arrays)
    if protocol.output.bart:
        kspace_files.write_bart(arrays, folder / "trajectory")
    if protocol.output.ismrmrd:
        larmor = PROTON_GAMMA * protocol.profile.b0_T
        kspace_files.write_ismrmrd(arrays, folder / "trajectory.h5", image.thickness, larmor)
    for _, scan in plan.files[plan.parts :]:
        extra = kspace_files.kspace_arrays(sequences[-1:], scan.image.grid, image.grid.dims == 3)
        np.savez(folder / "kspace_calibration.npz", allow_pickle=False, **extra)

    report = {
        "schema": 1,
        "seqdesign_version": __version__,
        "name": protocol.name,
        "files": [file.path.name for file in files],
        **plan.summary.to_json(),
        "validation": validations[0].to_json(),
        "other_validations": [validation.to_json() for validation in validations[1:]],
        "preview": preview and preview.to_json(),
    }
    text = json.dumps(report, indent=2, allow_nan=False, default=lambda value: value.tolist())
    (folder / "report.json").write_bytes(text.encode() + b"\n")
    if preview is not None:
        (folder / "preview.png").write_bytes(preview_png(preview))
    page = design_page(protocol.name, plan.summary, validations, preview)
    (folder / "report.html").write_bytes(page.encode(errors="replace"))
    return json.loads(text)
