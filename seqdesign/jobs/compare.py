"""Protocols and files ranked by their previews, all of one object under the same physics."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from seqdesign.common import progress
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.common.settings import parse
from seqdesign.imaging.acquisition.image_scan import ImageScan, read_scan
from seqdesign.imaging.acquisition.lines import regular_acceleration
from seqdesign.imaging.simulation.coils import with_default_coils
from seqdesign.imaging.simulation.result import Comparison
from seqdesign.imaging.simulation.run import preview_scan
from seqdesign.imaging.simulation.scene import DEFAULT_B0
from seqdesign.imaging.simulation.settings import PreviewSettings

MAX_CANDIDATES = 24


def compare(candidates: Sequence[str | PathLike[str]], **settings: Any) -> Comparison:
    """Rank several scans by the SNR of their previews, with one object and the same physics.

    Args:
        candidates: From 2 to 24 paths, each of a protocol (`.toml`) or of a `.seq` file.
            Protocols are designed first, in a temporary folder.
        **settings: The keywords of `preview`. They override the `[preview]` table of the first
            protocol, which otherwise applies to all candidates.

    Returns:
        A `Comparison`.

    Raises:
        InputError: A file or a keyword cannot be used, or 2D and 3D scans are mixed.
        InfeasibleError: A protocol cannot be met within its scanner's limits.
    """
    if isinstance(candidates, str | PathLike) or not 2 <= len(candidates) <= MAX_CANDIDATES:
        raise InputError(f"compare takes from 2 to {MAX_CANDIDATES} protocols or .seq files.")
    paths = [Path(candidate) for candidate in candidates]
    given = parse(PreviewSettings, settings, "compare")
    with tempfile.TemporaryDirectory() as folder:
        built = [_built(path, Path(folder, str(i))) for i, path in enumerate(paths)]
        table = next((table for _, table in built if table is not None), PreviewSettings())
        shared = table.model_copy(update={k: getattr(given, k) for k in given.model_fields_set})
        scans = [read_scan(file, shared) for file, _ in built]
    shared = shared.model_copy(update={"b0_T": shared.b0_T or scans[0].b0 or DEFAULT_B0})
    matrix = _finest_matrix(scans, paths)
    # If one candidate needs coils to unfold it, all get them.
    acceleration = max(regular_acceleration(scan.readouts, scan.grid) for scan in scans)
    asked = shared
    shared = with_default_coils(asked, acceleration, Grid(scans[0].grid.fov, matrix))
    notes = _notes(scans, matrix)
    if shared.coils != asked.coils:
        notes += (f"A scan is accelerated by skipping lines, so all get {shared.coils} coils.",)
    previews = {}
    with progress.task("Comparing", len(scans)) as advance:
        for name, scan in zip(_names(paths), scans, strict=True):
            alike = replace(scan, gamma=scans[0].gamma)
            if matrix != scan.grid.matrix:
                finer = Grid(scan.grid.fov, matrix)
                alike = replace(alike, grid=finer, written=finer)
            previews[name] = preview_scan(alike, shared)
            advance(1)
    ranked = dict(sorted(previews.items(), key=lambda item: -item[1].snr_db))
    return Comparison(ranked, notes)


def _built(path: Path, folder: Path) -> tuple[Path, PreviewSettings | None]:
    """The .seq file, designed first if `path` is a protocol, and that protocol's [preview]."""
    if path.suffix.casefold() != ".toml":
        return path, None
    from seqdesign.jobs.design import design
    from seqdesign.jobs.protocol import Protocol

    # No part of a split design forms the image alone.
    result = design(Protocol.load(path, {"output.parts": 1}), folder, preview=False)
    return result.path, result.protocol.preview


def _names(paths: list[Path]) -> list[str]:
    """The shortest of file names, whole paths and numbered paths that tells them apart."""
    for names in ([path.name for path in paths], [str(path) for path in paths]):
        if len(set(names)) == len(paths):
            return names
    return [f"{path} ({number})" for number, path in enumerate(paths, 1)]


def _finest_matrix(scans: list[ImageScan], paths: list[Path]) -> tuple[int, ...]:
    """The matrix that all scans are scored on. On its own, the coarsest would score best."""
    for scan, path in zip(scans, paths, strict=True):
        if scan.grid.dims != scans[0].grid.dims:
            raise InputError(
                f"{paths[0]} is {scans[0].grid.dims}D and {path} is {scan.grid.dims}D. "
                "Compare slices with slices, and volumes with volumes."
            )
    return tuple(np.max([scan.grid.matrix for scan in scans], axis=0).tolist())


def _notes(scans: list[ImageScan], matrix: tuple[int, ...]) -> tuple[str, ...]:
    notes = []
    if any(scan.grid.matrix != matrix for scan in scans):
        notes.append(f"The matrices differ. All are scored on {' × '.join(map(str, matrix))}.")
    if not all(np.allclose(scan.grid.fov, scans[0].grid.fov) for scan in scans):
        notes.append("The fields of view differ. The object is scaled to fill each of them.")
    if len({(scan.b0, scan.gamma) for scan in scans if scan.b0}) > 1:
        notes.append("The field strengths or nuclei differ. All get the same physics.")
    return tuple(notes)
