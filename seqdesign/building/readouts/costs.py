"""What the PNS and resonance limits cost: the written readout, with each of them lifted in turn."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from seqdesign.building.readouts.curves import family_curve, play
from seqdesign.building.readouts.shots import Shots
from seqdesign.building.readouts.spec import ReadoutSpec
from seqdesign.building.trajectories.family import Curve
from seqdesign.building.waveforms.retiming import retime
from seqdesign.common import progress
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError
from seqdesign.scanners.limits import Limits

_SHOTS = 8  # that stand for all
_MOST_POINTS_TO_REBUILD = 300_000


@dataclass(frozen=True)
class LimitCost:
    """The readout with one limit `lifted`: "pns", "resonance" or "none"."""

    lifted: str
    shots: int
    readout_ms: float
    mean_gradient_mT_per_m: float
    distance_per_m: float


def limit_costs(
    spec: ReadoutSpec, curve: Curve, limits: Limits, is_searched: bool
) -> list[LimitCost]:
    """The written design, then the same without each limit that the scanner has.

    A curve that already keeps to a limit would show it as free, so the family plans its curve anew
    each time. A search is too slow to repeat: its paths are re-timed with the limit and without.
    A row for which no readout is found is left out.
    """
    lifted = {"pns": replace(limits, pns=None), "resonance": replace(limits, bands=())}
    lifted = {name: freer for name, freer in lifted.items() if freer != limits}
    if not lifted:
        return []
    # A projected family leaves the limits to the projection, so a large one need not be rebuilt.
    is_large = curve.k[..., 0].size > _MOST_POINTS_TO_REBUILD
    is_kept = is_large and curve.choices.get("method") == "project"
    with progress.task("Pricing the limits"):
        written = _some_shots(spec, curve, limits)
        costs = [_cost("none", curve, written, limits)]
        for name, freer in lifted.items():
            with suppress(InfeasibleError):
                if is_searched:
                    gain = _quickest(written.acquired, limits) / _quickest(written.acquired, freer)
                    costs.append(_faster(name, costs[0], max(gain, 1)))
                else:
                    planned = (
                        curve if is_kept else family_curve(replace(spec, repetitions=1), freer)
                    )
                    costs.append(_cost(name, planned, _some_shots(spec, planned, freer), freer))
    return costs


def _some_shots(spec: ReadoutSpec, curve: Curve, limits: Limits) -> Shots:
    picks = np.unique(np.linspace(0, len(curve.k) - 1, _SHOTS).round().astype(int))
    return play(spec, replace(curve, k=curve.k[picks]), limits)


def _cost(lifted: str, curve: Curve, played: Shots, limits: Limits) -> LimitCost:
    steps = np.linalg.norm(np.diff(played.acquired, axis=1), axis=2)
    return LimitCost(
        lifted=lifted,
        shots=len(curve.k) // curve.frames,
        readout_ms=steps.shape[1] * limits.raster * 1e3,
        mean_gradient_mT_per_m=float(steps.mean()) / (limits.gamma * limits.raster) * 1e3,
        distance_per_m=played.distance,
    )


def _faster(lifted: str, cost: LimitCost, factor: float) -> LimitCost:
    gradient = cost.mean_gradient_mT_per_m * factor
    return replace(
        cost, lifted=lifted, readout_ms=cost.readout_ms / factor, mean_gradient_mT_per_m=gradient
    )


def _quickest(shots: FloatArray, limits: Limits) -> float:
    """The time in s that the slowest of the paths of `shots` needs."""
    moving = shots[np.ptp(shots, axis=1).max(axis=1) > 1e-6]
    return retime(moving, limits, starts_at_rest=False, ends_at_rest=False).duration
