"""`best` and `refine` in a volume: rank the families by `VolumeCost`, and refine the leaders."""

import math
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace

from seqdesign.building.trajectories.cones import Cones
from seqdesign.building.trajectories.family import Family, timing_choices
from seqdesign.building.trajectories.radial_3d import Radial3d
from seqdesign.building.trajectories.spiral import Spiral
from seqdesign.building.trajectories.tsp import Tsp
from seqdesign.common import progress
from seqdesign.common.errors import InfeasibleError
from seqdesign.scanners.limits import Limits
from seqdesign.search.best import Best
from seqdesign.search.candidates import Bench, Trial, played
from seqdesign.search.contenders import PLAIN
from seqdesign.search.volume_cost import VolumeCost
from seqdesign.search.volume_descent import descended

# For each effort, the leaders to refine and the steps for each.
_EFFORTS = {1: (1, 15), 2: (1, 50), 3: (1, 120), 4: (2, 400), 5: (2, 1000)}
_USUAL_WORK = 1.2e5  # raster steps of 10 µs in all shots, plus a sixteenth of the voxels
_COST_FACTOR_OF_PNS = 3


def searched_volume(
    family: Family, cost: VolumeCost, limits: Limits, effort: int, refine: bool, executor: Executor
) -> tuple[dict[str, Trial], list[str]]:
    """Every candidate by its label, and the labels of those that may win."""
    bench, (count, steps) = Bench(cost, limits), _EFFORTS[effort]
    if isinstance(family, Best):
        trials = _contenders(family, bench, executor)
        # The plain stack may leave shots unspent, so it is no start.
        starts = sorted(
            set(trials) - {PLAIN} or trials, key=lambda key: (-trials[key].proxy_db, key)
        )
        leaders, refine = starts[:count], True
    else:
        trials, leaders = {family.kind: bench.trial(family)}, [family.kind]
        timing = timing_choices(trials[family.kind].curve.k, limits, "")
        like = Best(total_shots=timing["shots"], readout_ms=timing["readout_ms"])
        (plain,) = bench.trials([like], executor)
        trials |= {} if plain is None else {PLAIN: plain}

    is_free = isinstance(family, Best) and not family.centre_out
    for label in list(leaders) if refine else []:
        start = trials[label].curve
        work = start.k[..., 0].size * limits.raster / 1e-5
        work = work * (_COST_FACTOR_OF_PNS if limits.pns else 1) + math.prod(cost.grid.matrix) / 16
        allowed = math.ceil(steps * min(_USUAL_WORK / work, 1) ** 0.75)
        # With resonance bands, no playable curve may be found near the refined one.
        with suppress(InfeasibleError):
            curve = played(descended(start, cost, limits, executor, allowed, free=is_free), limits)
            curve = replace(curve, density=None, choices=curve.choices | {"refined": True})
            trials[f"{label}, refined"] = Trial(trials[label].family, curve, cost.snr_db(curve.k))
            leaders.append(f"{label}, refined")
    if isinstance(family, Best) and PLAIN in trials and PLAIN not in leaders:
        leaders.append(PLAIN)
    return trials, leaders


def _contenders(best: Best, bench: Bench, executor: Executor) -> dict[str, Trial]:
    plain = bench.trial(best)
    readout_ms = timing_choices(plain.curve.k, bench.limits, "")["readout_ms"]
    total = best.total_shots or len(plain.curve.k)
    budget = {"total_shots": total, "readout_ms": readout_ms, "seed": best.seed}
    families: dict[str, Family] = {
        "stack of spirals": Spiral.model_construct(
            **budget, decay=2.5, kz_decay=3, kz_plateau=0.25
        ),
        "flatter stack of spirals": Spiral.model_construct(**budget, decay=2.5, kz_plateau=0.5),
        "cones": Cones.model_construct(**budget, decay=3),
        "radial_3d": Radial3d.model_construct(**budget, centre_out=True),
        "tsp": Tsp.model_construct(**budget),
    }
    if best.centre_out:
        families = {label: each for label, each in families.items() if each.spans_volume()}
    with progress.task("Trying the families"):
        found = bench.trials(list(families.values()), executor)
    trials = {label: trial for label, trial in zip(families, found, strict=True) if trial}
    if best.centre_out and trials:
        return trials
    return {PLAIN: replace(plain, family=Spiral.model_construct(readout_ms=readout_ms))} | trials
