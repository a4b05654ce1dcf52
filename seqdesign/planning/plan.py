"""Everything that is decided before a file is written."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from seqdesign.common.errors import InputError, SeqDesignError
from seqdesign.hardware.limits import Limits
from seqdesign.optimization.best import Best
from seqdesign.optimization.executors import executor_for
from seqdesign.optimization.search import Optimized, optimize
from seqdesign.planning import curves
from seqdesign.planning.calibration import calibration_scan
from seqdesign.planning.costs import limit_costs
from seqdesign.planning.fitting import first_limits, fit, refuse_oversize
from seqdesign.protocol import Protocol
from seqdesign.pulseq.building.blocks import Clock
from seqdesign.pulseq.building.scan import Scan
from seqdesign.report.summary import Summary
from seqdesign.trajectories.family import Curve, Family

_USUAL_READOUT_MS = 15  # the longest that a spiral chooses for itself
_LEAD_MS = {"gre": 4, "se": 8}  # ample for half of the last pulse and a prewinder


@dataclass(frozen=True)
class Plan:
    """`files` names each scan: first the `parts` of the main one, then any calibration scan."""

    files: list[tuple[str, Scan]]
    parts: int
    summary: Summary


def plan(protocol: Protocol, scheduler: str | None = None) -> Plan:
    try:
        return _plan(protocol, scheduler)
    except SeqDesignError as error:
        lines = [f"{protocol.source}: {line}" for line in str(error).splitlines()]
        raise type(error)("\n".join(lines)) from None


def _plan(protocol: Protocol, scheduler: str | None) -> Plan:
    _refuse_early(protocol)
    searched = _search(protocol, scheduler)

    @cache
    def curve(limits: Limits) -> Curve:
        return searched.curve if searched else curves.family_curve(protocol, limits)

    fitted = fit(protocol, lambda limits: curves.encode(protocol, curve(limits), limits))
    scan, chosen, size = fitted.scan, curve(fitted.limits), protocol.exam.calibration_matrix
    summary = Summary(
        protocol=protocol.to_json(),
        scan=scan,
        curve=chosen,
        costs=limit_costs(protocol, chosen, fitted.limits, searched is not None),
        ranking=searched.ranking if searched else (),
    )
    files = _parts(protocol, scan)
    if size:
        files.append((f"{protocol.name}_calibration", calibration_scan(protocol, size)))
    return Plan(files, protocol.output.parts, summary)


def _refuse_early(protocol: Protocol) -> None:
    """What can be told from the protocol alone."""
    Clock.of(protocol.profile)
    family, grid = protocol.trajectory, curves.curve_grid(protocol)
    stack = curves.partitions(protocol.image.grid, grid.dims)
    samples = round(1e3 * (family.readout_ms or 0) / (protocol.shaping.dwell_us or 10))
    refuse_oversize(protocol, family.shots or 1, len(stack), samples)


def _search(protocol: Protocol, scheduler: str | None) -> Optimized | None:
    shaping = protocol.shaping
    if not (shaping.refine or protocol.trajectory.kind == "best"):
        return None
    with executor_for(scheduler) as executor:
        return optimize(
            _searched_family(protocol),
            curves.curve_grid(protocol),
            curves.family_limits(first_limits(protocol)),
            protocol.preview.model_copy(
                update={"b0_T": protocol.preview.b0_T or protocol.profile.b0_T}
            ),
            refine=shaping.refine,
            effort=shaping.effort,
            dwell=shaping.dwell_us and shaping.dwell_us / 1e6,
            executor=executor,
        )


def _searched_family(protocol: Protocol) -> Family:
    """The protocol's, kept to centre-out shots where its TE has no room for any other."""
    family, contrast = protocol.trajectory, protocol.contrast
    if not isinstance(family, Best) or contrast.te_ms == "min":
        return family
    before_echo = contrast.te_ms / (2 if contrast.kind == "se" else 1)
    if before_echo > (family.readout_ms or _USUAL_READOUT_MS) / 2 + _LEAD_MS[contrast.kind]:
        return family
    return family.model_copy(update={"centre_out": True})


def _parts(protocol: Protocol, scan: Scan) -> list[tuple[str, Scan]]:
    count = protocol.output.parts
    if count == 1:
        return [(protocol.name, scan)]
    if count > len(scan.shots):
        raise InputError(
            f"output.parts: {len(scan.shots)} shots cannot fill {count} files. Lower it."
        )
    shares = np.array_split(np.array(scan.shots), count)
    return [
        (f"{protocol.name}_part{number}", replace(scan, shots=shots.tolist()))
        for number, shots in enumerate(shares, 1)
    ]
