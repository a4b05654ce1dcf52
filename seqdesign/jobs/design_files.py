"""The files that `design` writes."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from seqdesign.building.publish import TooLargeError, WrittenFile, publish, store
from seqdesign.building.sequence.assembly import to_pypulseq
from seqdesign.building.sequence.parts import MAX_PARTS, split
from seqdesign.building.sequence.scan import Scan
from seqdesign.common.errors import InfeasibleError
from seqdesign.common.grid import Grid
from seqdesign.common.version import __version__
from seqdesign.formats.bart import write_bart
from seqdesign.formats.fsl import write_b_table
from seqdesign.formats.gradient_response import GradientResponse
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.formats.raw.ismrmrd_writer import write_trajectory
from seqdesign.imaging.acquisition.diffusion import b_table
from seqdesign.imaging.acquisition.image_scan import sort_images
from seqdesign.imaging.acquisition.sample_positions import locate
from seqdesign.imaging.simulation.result import Preview
from seqdesign.jobs.protocol import Protocol
from seqdesign.report.design import design_page
from seqdesign.report.preview import preview_png
from seqdesign.report.summary import Summary
from seqdesign.scanners.limits import PROTON_GAMMA


def write_scan(scan: Scan, path: Path) -> WrittenFile:
    sequence, segment_starts = to_pypulseq(scan)
    profile, nucleus = scan.prescription.profile, scan.prescription.contrast.nucleus
    return publish(sequence, path, profile, segment_starts, nucleus)


def write_parts(scan: Scan, folder: Path, name: str, parts: int | None) -> list[WrittenFile]:
    """The scan in `parts` files, or by default in as many as the interpreter's memory needs."""
    count = parts or 1
    while True:
        paths = {folder / f"{stem}.seq": part for stem, part in split(scan, name, count).items()}
        try:
            return [write_scan(part, path) for path, part in paths.items()]
        except TooLargeError as error:
            count = max(math.ceil(count * error.excess), count + 1)
            if parts or count > min(len(scan.shots), MAX_PARTS):
                raise InfeasibleError(str(error)) from None
            for path in paths:
                path.unlink(missing_ok=True)


def whole_scan(scan: Scan, parts: Sequence[WrittenFile], folder: Path) -> Path:
    """A file to preview. No part forms the image alone, so several are written again as one."""
    if len(parts) == 1:
        return parts[0].path
    path = folder / "all_parts.seq"
    sequence, segment_starts = to_pypulseq(scan)
    store(sequence, path, scan.prescription.profile, segment_starts)
    return path


def write_kspace(
    folder: Path,
    protocol: Protocol,
    parts: Sequence[WrittenFile],
    frames: int,
    response: GradientResponse | None,
) -> None:
    """Write kspace.npz for the files that make up the scan, the other forms, and a b-table."""
    image, is_stack = protocol.image, len(protocol.readout_spec.partitions) > 1
    kspace = locate(
        [file.validation.sequence for file in parts], image.grid, is_stack, frames, response
    )
    form = protocol.output.kspace
    kspace.save(folder / "kspace.npz", None if form is None else form == "compact")
    if protocol.output.bart:
        write_bart(kspace, folder / "trajectory")
    if protocol.output.ismrmrd:
        larmor = PROTON_GAMMA * protocol.profile.b0_T
        write_trajectory(kspace, folder / "trajectory.h5", image.thickness, larmor)
    if protocol.contrast.b_values is not None:
        adcs = AdcTable(parts[0].validation.sequence)
        write_b_table(folder, protocol.name, *b_table(adcs, sort_images(adcs), is_meant=True))


def write_calibration_kspace(folder: Path, file: WrittenFile, grid: Grid) -> None:
    locate([file.validation.sequence], grid, grid.dims == 3).save(folder / "kspace_calibration.npz")


def write_reports(
    folder: Path,
    name: str,
    summary: Summary,
    files: Sequence[WrittenFile],
    preview: Preview | None,
) -> dict[str, Any]:
    """Write report.json, report.html and the preview's picture. Return report.json's content."""
    validations = [file.validation for file in files]
    report = {
        "schema": 1,
        "seqdesign_version": __version__,
        "name": name,
        "files": [file.path.name for file in files],
        **summary.to_json(),
        "validation": validations[0].to_json(),
        "other_validations": [validation.to_json() for validation in validations[1:]],
        "preview": preview and preview.to_json(),
    }
    text = json.dumps(report, indent=2, allow_nan=False, default=lambda value: value.tolist())
    (folder / "report.json").write_bytes(text.encode() + b"\n")
    picture = None if preview is None else preview_png(preview)
    if picture is not None:
        (folder / "preview.png").write_bytes(picture)
    page = design_page(name, summary, validations, preview, picture)
    (folder / "report.html").write_bytes(page.encode(errors="replace"))
    return json.loads(text)
