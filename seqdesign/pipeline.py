"""The main job: protocol → scan → .seq files → validation, preview and report."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from seqdesign.common.files import staged
from seqdesign.planning.delivery import (
    Design,
    check_preview,
    preview_of,
    write_reports,
    write_validated,
)
from seqdesign.planning.plan import plan
from seqdesign.protocol import Protocol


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
    if preview:
        check_preview(protocol)

    with staged(folder) as scratch:
        planned = plan(protocol, scheduler)
        # From here on only the written files count, as they are what the scanner will get.
        files = [write_validated(scan, scratch / f"{name}.seq") for name, scan in planned.files]
        seen = preview_of(planned, files, protocol.preview) if preview else None
        report = write_reports(scratch, protocol, planned, files, seen)

    moved = tuple(replace(file, path=folder / file.path.name) for file in files)
    return Design(protocol, moved, seen, report)
