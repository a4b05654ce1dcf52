"""Making a scan's parts side by side: in threads, or on a Dask cluster."""

import hashlib
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, as_completed
from dataclasses import dataclass, field, replace
from math import prod
from pathlib import Path
from typing import Any
from uuid import uuid4

from seqdesign.common.cores import one_core, serial_blas
from seqdesign.common.errors import InputError
from seqdesign.common.executors import executor_for
from seqdesign.common.grid import Grid
from seqdesign.common.progress import Advance
from seqdesign.imaging.recon.calibration import open_scans
from seqdesign.imaging.recon.measured import Measured
from seqdesign.imaging.recon.parts import Part, PartImages, Shared, make_part
from seqdesign.imaging.recon.settings import ReconSettings

Collect = Callable[[PartImages], None]

_PART_VOXELS = 2_000_000
"""A part's images are held until it is done. More of them spread the cost of the slice's maps."""
_PART_WITH_BANDS_VOXELS = 20_000_000
"""The maps and matrices of a multiband group take as long as hundreds of its images."""
_PART_WITH_PRIOR = 8
"""Images with a prior take far longer than the maps, so their parts are short."""
_SHORTEST_PART = 20
"""A scan of few slices is cut up for more workers, as long as each part has so many images."""
CLUSTER_PARTS = 16
_MOST_SIDE_BY_SIDE = 2**23
"""Voxels × coils. A larger image has all the cores to itself, as two would double the memory."""
_ESTIMATED = ("mixing", "noise", "response", "delays", "shift")


def other_parts(shared: Shared, first: Part, has_prior: bool, workers: int) -> list[Part]:
    """The parts that hold all images but those of `first`, for about so many `workers`."""
    scan, parts = shared.measured.scan, []
    _, echoes, repetitions = scan.counts
    most = _PART_WITH_PRIOR if has_prior else _PART_VOXELS // prod(shared.grid.matrix)
    most = min(most, max(-(-prod(scan.counts) // workers), _SHORTEST_PART))
    if scan.bands > 1 and not has_prior:
        most = _PART_WITH_BANDS_VOXELS // (scan.bands * prod(shared.grid.matrix))
    for index in scan.keys_by_slice:
        start = first.repetitions.stop if index == first.slice else 0
        count = -(-(repetitions - start) // max(most // echoes, 1))
        ends = [start + (repetitions - start) * n // (count or 1) for n in range(count + 1)]
        parts += [Part(index, own) for own in map(range, ends, ends[1:])]
    return parts


def make_here(shared: Shared, parts: list[Part], collect: Collect, advance: Advance) -> None:
    """On this machine's cores. An error or Ctrl-C stops each thread after its present image."""
    measured, is_stopped = shared.measured, threading.Event()

    def watch(*_: Any) -> None:
        if is_stopped.is_set():
            raise CancelledError
        advance(1)

    def make(part: Part) -> PartImages:
        with one_core():
            return make_part(shared.maker(), part, shared.grid, watch)

    size = prod(measured.scan.grid.matrix) * len(measured.mixing.matrix)
    if (bands := measured.scan.bands) > 1:  # The matrices that separate them are larger still.
        size = max(size, prod(measured.scan.grid.matrix) * measured.scan.grid.matrix[1] * bands**2)
    if len(parts) < 2 or size > _MOST_SIDE_BY_SIDE:
        for part in parts:
            collect(make_part(shared.maker(), part, shared.grid, watch))
        return
    with executor_for(None) as threads:
        try:
            for done in as_completed(threads.submit(make, part) for part in parts):
                collect(done.result())
        finally:
            is_stopped.set()


@dataclass(frozen=True)
class _Order:
    """What a worker needs to open the scan as it is open here. It estimates nothing anew.

    Attributes:
        grids: The one that is written, and the one that is reconstructed.
        estimated: The attributes of `Measured` that are not read from the files.
        digest: Of the middle image's raw data, by which a worker knows that it has the same file.
    """

    raw: Path
    seq: Path | None
    settings: ReconSettings
    grids: tuple[Grid, Grid]
    estimated: dict[str, Any]
    noise: float | None
    digest: bytes
    name: str = field(default_factory=lambda: uuid4().hex)


def make_on_cluster(
    cluster: Executor, shared: Shared, parts: list[Part], collect: Collect, advance: Advance
) -> None:
    """Dask gives the parts of a worker that dies to the others."""
    measured, settings = shared.measured, shared.settings
    scan = measured.scan
    paths = {key: value.absolute() for key, value in settings if isinstance(value, Path)}
    order = _Order(
        raw=scan.raw.path.absolute(),
        seq=None if scan.adcs is None else scan.adcs.sequence.path.absolute(),
        settings=settings.model_copy(update=paths),
        grids=(shared.grid, scan.grid),
        estimated={name: getattr(measured, name) for name in _ESTIMATED},
        noise=shared.noise,
        digest=_digest(measured),
    )
    for done in as_completed(cluster.submit(_make_remotely, order, part) for part in parts):
        found = _result(done)
        collect(found)
        advance(len(found.checks))


def _result(done: Future[PartImages]) -> PartImages:
    from distributed import KilledWorker

    try:
        return done.result()
    except (KilledWorker, CancelledError) as error:
        raise InputError(
            f"--scheduler: the cluster gave up on some images ({type(error).__name__}). Check that "
            "its scheduler is running, and that its workers have enough memory."
        ) from None


def _digest(measured: Measured) -> bytes:
    scan = measured.scan
    digest = hashlib.blake2b(scan.raw.lengths.tobytes())
    for values in scan.match.values(scan.images[scan.middle_image][:100]):
        digest.update(values.tobytes())
    return digest.digest()


_opened: dict[str, Shared] = {}
"""In a worker: the scan of the last order, which its threads share."""
_opening = threading.Lock()


def _make_remotely(order: _Order, part: Part) -> PartImages:
    with _opening:
        if order.name not in _opened:
            _opened.clear()
            _opened[order.name] = _open(order)
        shared = _opened[order.name]
    with one_core(), serial_blas:
        return make_part(shared.maker(), part, shared.grid, lambda *_: None)


def _open(order: _Order) -> Shared:
    advice = "The workers must find the same files at the same paths as this machine."
    try:
        scan, calibration = open_scans(order.raw, order.seq, order.settings)
    except InputError as error:
        raise InputError(f"--scheduler: on a worker, {error} {advice}") from None
    measured = Measured(scan.on_grid(order.grids[1]), **order.estimated)
    if _digest(measured) != order.digest:
        raise InputError(f"--scheduler: on a worker, {order.raw} holds other data. {advice}")
    return replace(
        Shared.of(measured, calibration, order.settings, order.grids[0]), noise=order.noise
    )
