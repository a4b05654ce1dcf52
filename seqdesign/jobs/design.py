"""The main job: protocol → scan → .seq files → validation, preview and report."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from seqdesign.building.publish import WrittenFile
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
    whole_scan,
    write_calibration_kspace,
    write_kspace,
    write_parts,
    write_reports,
    write_scan,
)
from seqdesign.jobs.earlier_design import earlier_files
from seqdesign.jobs.plan import plan_scan
from seqdesign.jobs.protocol import Protocol
from seqdesign.validation.run import Validation


@dataclass(frozen=True)
class Design:
    """What `design` wrote and found.

    Attributes:
        protocol: The checked `Protocol`.
        files: Each `.seq` file: the scan, in parts if it was split, and then any calibration scan.
            Each has a `path`, a `validation` and a `sequence`.
        preview: The `Preview`, or None if it was skipped.
        report: The content of `report.json`.
    """

    protocol: Protocol = field(repr=False)
    files: tuple[WrittenFile, ...]
    preview: Preview | None = field(repr=False)
    report: dict[str, Any] = field(repr=False)

    @property
    def path(self) -> Path:
        """The first `.seq` file."""
        return self.files[0].path

    @property
    def validation(self) -> Validation:
        """The checks of the first file."""
        return self.files[0].validation

    @property
    def sequence(self) -> Any:
        """The first file's pypulseq `Sequence`. If you change and write it, validate it again."""
        return self.files[0].sequence


def design(
    protocol: str | Path | Mapping[str, Any] | Protocol,
    output: str | Path | None = None,
    *,
    preview: bool = True,
    scheduler: str | None = None,
) -> Design:
    """Turn a protocol into a validated Pulseq file, with its k-space, a preview and a report.

    Args:
        protocol: A TOML file, a dict with the same tables and keys, or a `Protocol`.
        output: The folder to write to. By default it is `out/NAME`.
        preview: Whether to simulate and reconstruct the image.
        scheduler: The address of a Dask cluster, which then shares the search of `refine` and
            `kind = "best"`.

    Returns:
        A `Design`.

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
        plan = plan_scan(protocol, scheduler)

        # From here on only the written files count, as they are what the scanner will get.
        files = write_parts(plan.scan, scratch, protocol.name, plan.parts)
        write_kspace(scratch, protocol, files, plan.scan.readout.frames, response)
        summary = plan.summary(files, plan.limit_costs())
        seen = _preview_of(plan.scan, files, protocol.preview) if preview else None
        if (calibration := plan.calibration) is not None:
            files.append(write_scan(calibration, scratch / plan.calibration_name))
            write_calibration_kspace(scratch, files[-1], calibration.prescription.image.grid)
        report = write_reports(scratch, protocol.name, summary, files, seen)

    moved = tuple(replace(file, path=folder / file.path.name) for file in files)
    return Design(protocol, moved, seen, report)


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
        seen = preview_file(whole_scan(scan, parts, Path(folder)), settings)
    return replace(seen, notes=tuple(map(as_protocol_keys, seen.notes)))
