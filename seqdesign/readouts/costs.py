"""What the PNS and resonance limits cost: the same readout, with each of them lifted in turn."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from seqdesign.common import progress
from seqdesign.common.errors import InfeasibleError
from seqdesign.hardware.limits import Limits
from seqdesign.readouts.curves import family_curve, play
from seqdesign.readouts.spec import ReadoutSpec
from seqdesign.trajectories.family import Curve

_SHOTS = 8  # that stand for all
_MOST_POINTS_TO_REBUILD = 300_000


@dataclass(frozen=True)
class Cost:
    """The readout with one limit `lifted`: "pns", "resonance" or "none"."""

    lifted: str
    shots: int
    readout_ms: float
    mean_gradient_mT_per_m: float
    distance_per_m: float


def limit_costs(spec: ReadoutSpec, curve: Curve, limits: Limits, is_searched: bool) -> list[Cost]:
    """The design under all limits, then without each one that the scanner has.

    A curve that already keeps to a limit would show it as free, so the family plans its curve anew
    each time. For a search, its starting curve stands in.
    """
    lifted = {"pns": replace(limits, pns=None), "resonance": replace(limits, bands=())}
    lifted = {name: freer for name, freer in lifted.items() if freer != limits}
    if not lifted:
        return []
    # A projected family leaves the limits to the projection, so a large one need not be rebuilt.
    is_large = curve.k[..., 0].size > _MOST_POINTS_TO_REBUILD
    is_kept = is_large and not is_searched and curve.choices.get("method") == "project"
    costs = []
    with progress.task("Pricing the limits"), suppress(InfeasibleError):
        for name, each in ({"none": limits} | lifted).items():
            is_at_hand = is_kept or (name == "none" and not is_searched)
            planned = curve if is_at_hand else family_curve(spec, each)
            costs.append(_cost(name, spec, planned, each))
    return costs


def _cost(lifted: str, spec: ReadoutSpec, curve: Curve, limits: Limits) -> Cost:
    picks = np.unique(np.linspace(0, len(curve.k) - 1, _SHOTS).round().astype(int))
    played = play(spec, replace(curve, k=curve.k[picks]), limits)
    steps = np.linalg.norm(np.diff(played.acquired, axis=1), axis=2)
    return Cost(
        lifted=lifted,
        shots=len(curve.k),
        readout_ms=steps.shape[1] * limits.raster * 1e3,
        mean_gradient_mT_per_m=float(steps.mean()) / (limits.gamma * limits.raster) * 1e3,
        distance_per_m=played.distance,
    )
