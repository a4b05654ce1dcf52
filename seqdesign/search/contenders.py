"""Which curves are compared: the search of kind = "best", and the plain spiral for any kind."""

from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from seqdesign.building.trajectories.family import Curve, timing_choices
from seqdesign.building.trajectories.registry import FAMILIES
from seqdesign.building.trajectories.spiral import Spiral
from seqdesign.common import progress
from seqdesign.common.errors import InfeasibleError
from seqdesign.common.grid import Grid
from seqdesign.search.best import Best
from seqdesign.search.candidates import Bench, Range, Trial
from seqdesign.search.shaped_spiral import ShapedSpiral

PLAIN = "plain spiral"

_RIVALS = ("tsp", "radial", "rosette", "epi")
_PLAIN_RANGES = {
    "centre_density": Range(0.2, 2, 1.15),
    "decay": Range(0.3, 8, 1.6),
    "extent": Range(0.3, 1.3, 1.12),
}
_SHAPED_RANGES = _PLAIN_RANGES | {"slope": Range(0.05, 1.5, 1.5), "knee": Range(0.05, 2, 1.12)}
_WIDENING, _WIDEST = 1.5, 1.2
_WIDE_KNEE = 0.46  # of the extent


def searched(
    best: Best, bench: Bench, rounds: int, executor: Executor
) -> tuple[dict[str, Trial], list[str]]:
    """Try all 2D families. Returns the trials by label, and the labels worth refining."""
    plain = bench.trial(best)
    budget = _budget(plain.curve, bench)
    budget["seed"] = best.seed
    plain = replace(plain, family=Spiral.model_construct(**budget, decay=1.0))
    (steeper,) = bench.trials([Spiral.model_construct(**budget, decay=2.5)], executor)
    tuned = max(filter(None, [plain, steeper]), key=lambda trial: trial.proxy_db)
    tuned = bench.tuned(tuned, _PLAIN_RANGES, rounds, executor)
    spirals = {PLAIN: plain} | ({} if tuned is plain else {"tuned spiral": tuned})

    keys = tuned.family.model_dump()
    keys.update(knee=_knee(tuned.curve, bench.proxy.grid), decay=3.0)
    shaped = ShapedSpiral.model_construct(**keys)
    shapes = {
        "shaped spiral": shaped,
        "spiral in and out": shaped.model_copy(update={"in_out": True}),
    }
    families = shapes | {kind: FAMILIES[kind].model_construct(**budget) for kind in _RIVALS}
    with progress.task("Trying the families"):
        results = bench.trials(list(families.values()), executor)
    trials = spirals | {
        label: trial
        for label, trial in zip(families, results, strict=True)
        if trial and not (best.centre_out and trial.curve.k[:, 0].any())
    }

    def merit(label: str) -> float:
        return trials[label].proxy_db

    if shape := max((label for label in shapes if label in trials), key=merit, default=None):
        trials[shape] = bench.tuned(trials[shape], _SHAPED_RANGES, rounds, executor)
    leader = max(trials, key=merit)
    leaders, family = [leader], trials[leader].family
    if isinstance(family, Spiral):
        with suppress(InfeasibleError):
            trials[f"{leader}, wider"] = bench.trial(_widened(family))
            leaders.append(f"{leader}, wider")
    return trials, leaders


def plain_spiral_like(curve: Curve, bench: Bench, executor: Executor) -> dict[str, Trial]:
    """The plain spiral in the same shots and readout, if one fits."""
    (trial,) = bench.trials([Spiral.model_construct(**_budget(curve, bench))], executor)
    return {} if trial is None else {PLAIN: trial}


def _budget(curve: Curve, bench: Bench) -> dict[str, Any]:
    timing = timing_choices(curve.k, bench.limits, "")
    return {key: timing[key] for key in ("shots", "readout_ms")}


def _knee(spiral: Curve, grid: Grid) -> float:
    """A first guess: a little beyond the radius within which a good spiral spends most time."""
    return round(1.1 * float(np.quantile(np.linalg.norm(spiral.k / grid.k_max, axis=2), 0.7)), 3)


def _widened(family: Spiral) -> ShapedSpiral:
    """A spiral whose density falls gently from the centre on, and which reaches further out.

    Unrefined it scores lower, so tuning never finds it. It can win once refinement has broken up
    its coherent aliasing.
    """
    extent = round(max(min(family.extent * _WIDENING, _WIDEST), family.extent), 3)
    keys = family.model_dump()
    keys.update(slope=0.35, decay=2.0, extent=extent, knee=round(_WIDE_KNEE * extent, 3))
    return ShapedSpiral.model_construct(**keys)
