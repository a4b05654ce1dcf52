"""`readout`: from the keys of a trajectory to a readout with its winders."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from seqdesign.building.own_script.pulseq_readout import PulseqReadout
from seqdesign.building.own_script.shot_blocks import ShotBlocks
from seqdesign.building.readouts import margins
from seqdesign.building.readouts.curves import family_curve, readout_along
from seqdesign.building.readouts.quiet import most_steps, quietest_curve, response_for_quiet
from seqdesign.building.readouts.spec import ReadoutSpec, further_from_bands
from seqdesign.building.sequence.fitting import refuse_early
from seqdesign.building.trajectories.acceleration import along_z
from seqdesign.building.trajectories.family import Curve
from seqdesign.common.errors import InfeasibleError, InputError, naming
from seqdesign.jobs.protocol import Protocol
from seqdesign.scanners.profile import Profile
from seqdesign.scanners.resonance import WINDOW
from seqdesign.search.request import search

_ATTEMPTS = 10


def readout(
    scanner: str | Path | Profile,
    fov_mm: float | Sequence[float],
    matrix: int | Sequence[int],
    kind: str = "spiral",
    *,
    tr_ms: float | None = None,
    slice_thickness_mm: float = 3,
    nucleus: str = "1H",
    limits: Mapping[str, Any] | None = None,
    preview: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    **trajectory: Any,
) -> PulseqReadout:
    """Design a readout within a scanner's limits, PNS included, for your own pypulseq sequence.

    Args:
        scanner: The name of a bundled profile, the path of a TOML profile, or a loaded `Profile`.
        fov_mm: The field of view in mm: one value, [x, y], or [x, y, z] for 3D.
        matrix: The number of pixels: one value, [x, y], or [x, y, z] for 3D.
        kind: The family of trajectories.
        tr_ms: The shortest time that you will leave from one shot to the next, in ms. Shots in
            quick succession add up in the resonance bands, so a longer time can allow a faster
            readout. By default they may follow one another without a pause.
        slice_thickness_mm: The thickness that goes into the `FOV` definition of a 2D scan, in mm.
        nucleus: The nucleus, such as "13C", which sets the gyromagnetic ratio.
        limits: Changes to the profile, with the keys of a protocol's `[limits]` table.
        preview: The keys of a protocol's `[preview]` table, for which `best` and `refine` design.
        scheduler: The address of a Dask cluster, for the search of `best` and `refine`.
        **trajectory: Any other keys of a protocol's `[trajectory]` table, such as `shots`.

    Returns:
        A `PulseqReadout`.

    Raises:
        InputError: A key or its value cannot be used.
        InfeasibleError: The readout cannot be played within the limits.
    """
    tables = {
        "scanner": scanner,
        "image": {"fov_mm": fov_mm, "matrix": matrix, "slice_thickness_mm": slice_thickness_mm},
        "trajectory": {"kind": kind, **trajectory},
        "contrast": {"nucleus": nucleus, "tr_ms": tr_ms},
        "limits": limits or {},
        "preview": preview or {},
    }
    protocol = Protocol.load(tables, label="readout")
    spec, tr = protocol.readout_spec, protocol.contrast.tr_ms
    period = tr / 1e3 if isinstance(tr, float) else 0.0
    with naming("readout"):
        refuse_early(protocol.prescription, spec)
        if along_z(spec.acceleration) > 1 or spec.is_elliptical:
            raise InputError(
                "a readout is played in whichever partitions your script chooses. Remove "
                "elliptical and the acceleration along z, and skip those partitions yourself."
            )
        searched = search(spec, protocol.preview, scheduler=scheduler)
        curve = searched.curve if searched else None
        blocks = _within_bands(spec, curve, period)
        if blocks is None and not period:
            # Winders can ring by themselves if played without a pause. `write` judges the timing.
            blocks = _within_bands(spec, curve, WINDOW)
        if blocks is None:
            raise InfeasibleError(
                "limits.resonance_limit_mT_per_m: the readout and its winders cannot be brought "
                "under it. Lengthen tr_ms, or raise that limit if the scanner allows."
            )
    return PulseqReadout(blocks, protocol.image, protocol.contrast.nucleus)


def _within_bands(spec: ReadoutSpec, curve: Curve | None, period: float) -> ShotBlocks | None:
    """The readout, slowed until it and its winders keep to the bands in shots `period` s apart."""
    limits = spec.readout_limits
    for _ in range(_ATTEMPTS):
        planned = curve or family_curve(spec, limits)
        if spec.shaping.quiet:
            steps = most_steps(spec, planned)
            planned = quietest_curve(spec, planned, limits, steps, response_for_quiet(spec))
        played = readout_along(spec, planned, limits)
        blocks = ShotBlocks(played, spec.hardware_limits)
        loudness = blocks.loudness(period)
        if loudness <= margins.SCAN_BAND:
            return blocks
        # Lowering a limit that one shot does not reach would change nothing.
        reached = blocks.loudness(WINDOW) * blocks.limits.band_limit
        limits = further_from_bands(
            replace(limits, band_limit=min(limits.band_limit, reached)), loudness
        )
    return None
