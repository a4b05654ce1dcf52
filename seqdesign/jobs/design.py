"""The main job: protocol → scan → .seq files → validation, preview and report."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from seqdesign.building.publish import WrittenFile, store
from seqdesign.building.readouts.costs import limit_costs
from seqdesign.building.readouts.quiet import response_for_quiet
from seqdesign.building.sequence.assembly import to_pypulseq
from seqdesign.building.sequence.calibration import calibration_scan
from seqdesign.building.sequence.fitting import fit, fits_te, refuse_early
from seqdesign.building.sequence.parts import split
from seqdesign.building.sequence.quiet_scan import quieten
from seqdesign.building.sequence.scan import Scan
from seqdesign.common.errors import InputError, naming
from seqdesign.common.files import staged
from seqdesign.formats.acoustic_response import acoustic_response_of
from seqdesign.formats.fsl import SUFFIXES as B_TABLE_SUFFIXES
from seqdesign.formats.gradient_response import read_response
from seqdesign.formats.images.reading import read_image
from seqdesign.imaging.simulation.result import Preview
from seqdesign.imaging.simulation.run import preview_file
from seqdesign.imaging.simulation.scene import check_size
from seqdesign.imaging.simulation.settings import PreviewSettings, as_protocol_keys
from seqdesign.jobs.design_files import (
    write_calibration_kspace,
    write_kspace,
    write_parts,
    write_reports,
    write_scan,
)
from seqdesign.jobs.earlier_design import earlier_files
from seqdesign.jobs.protocol import Protocol
from seqdesign.report.summary import Summary
from seqdesign.search.request import search
from seqdesign.validation.checks.rf import b1_rms
from seqdesign.validation.run import Validation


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


def design(
    protocol: str | Path | Mapping[str, Any] | Protocol,
    output: str | Path | None = None,
    *,
    preview: bool = True,
    scheduler: str | None = None,
) -> Design:
    """Write a protocol's validated .seq file, k-space and report into `output` (out/NAME).

    `scheduler` is the address of a Dask cluster for `refine` and kind = "best".

    Raises:
        InputError: The protocol, or a file that it names, cannot be used.
        InfeasibleError: It cannot be met within the limits. `output` is then left as it was.
    """
    if not isinstance(protocol, Protocol):
        protocol = Protocol.load(protocol)
    folder = Path("out", protocol.name) if output is None else Path(output)
    # A bad file is reported before any work.
    response = None if protocol.preview.girf is None else read_response(protocol.preview.girf)
    acoustic_response_of(protocol.profile)
    _check_directions_are_kept(protocol, folder)
    if preview:
        _check_preview(protocol)

    with staged(folder, earlier_files(folder, protocol.name)) as scratch:
        with naming(protocol.source):
            summary = _planned(protocol, scheduler)
            asked = protocol.output.parts if "parts" in protocol.output.model_fields_set else None
            split(summary.scan, protocol.name, asked or 1)  # Too many parts are refused by name.
            size, spec = protocol.prescription.calibration_matrix, protocol.readout_spec
            calibration = calibration_scan(protocol.prescription, spec, size) if size else None

        # From here on only the written files count, as they are what the scanner will get.
        files = write_parts(summary.scan, scratch, protocol.name, asked)
        write_kspace(scratch, protocol, files, summary.scan.readout.frames, response)
        gamma = protocol.prescription.gamma
        worst_b1 = max(b1_rms(file.validation.sequence, gamma)[1] for file in files)
        summary = replace(summary, b1_rms=worst_b1)
        seen = _preview_of(summary.scan, files, protocol.preview) if preview else None
        if calibration is not None:
            files.append(write_scan(calibration, scratch / f"{protocol.name}_calibration.seq"))
            write_calibration_kspace(scratch, files[-1], calibration.prescription.image.grid)
        report = write_reports(scratch, protocol.name, summary, files, seen)

    moved = tuple(replace(file, path=folder / file.path.name) for file in files)
    return Design(protocol, moved, seen, report)


def _planned(protocol: Protocol, scheduler: str | None) -> Summary:
    """The scan, and how it came about."""
    prescription, spec = protocol.prescription, protocol.readout_spec
    refuse_early(prescription, spec)
    in_time = None if protocol.contrast.te_ms == "min" else partial(fits_te, prescription, spec)
    searched = search(spec, protocol.preview, in_time, scheduler)
    fitted = fit(prescription, spec, searched.curve if searched else None)
    costs = limit_costs(spec, fitted.curve, fitted.limits, searched is not None)
    quiet = None
    if spec.shaping.quiet:
        fitted, quiet = quieten(fitted, spec, response_for_quiet(spec))
    return Summary(
        protocol=protocol.to_json(),
        scan=fitted.scan,
        curve=fitted.curve,
        usual_tr=fitted.usual_tr,
        quiet=quiet,
        costs=costs,
        ranking=searched.ranking if searched else (),
    )


def _check_directions_are_kept(protocol: Protocol, folder: Path) -> None:
    """NAME.bvec repeats the directions for each shell, so it must not replace their source."""
    source = protocol.contrast.directions
    if not isinstance(source, Path) or not source.exists():
        return
    for suffix in B_TABLE_SUFFIXES:
        written = folder / f"{protocol.name}{suffix}"
        if written.exists() and written.samefile(source):
            with naming(protocol.source):
                raise InputError(
                    f"contrast.directions: this design writes {written}, and would replace your "
                    "file. Rename the file, or write to another folder."
                )


def _check_preview(protocol: Protocol) -> None:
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
        advice = "The preview's keys are in the table [preview]; --no-preview skips it."
        raise InputError(f"{as_protocol_keys(str(error))}\n{advice}") from None


def _preview_of(scan: Scan, parts: Sequence[WrittenFile], settings: PreviewSettings) -> Preview:
    with _previewing(), tempfile.TemporaryDirectory() as folder:
        path = parts[0].path
        if len(parts) > 1:
            # No part forms the image alone, so they are written once more as one file.
            path = Path(folder, "all_parts.seq")
            sequence, segment_starts = to_pypulseq(scan)
            store(sequence, path, scan.prescription.profile, segment_starts)
        seen = preview_file(path, settings)
    return replace(seen, notes=tuple(map(as_protocol_keys, seen.notes)))
