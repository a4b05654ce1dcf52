"""`refine = true` and `kind = "best"`: rank by the proxy, refine, and confirm by the preview."""

import math
from concurrent.futures import Executor
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from seqdesign.common import progress
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError, InputError, SeqDesignError
from seqdesign.common.grid import Grid
from seqdesign.hardware.limits import Limits
from seqdesign.optimization.best import Best
from seqdesign.optimization.candidates import Bench, Range, Trial, played
from seqdesign.optimization.executors import executor_for
from seqdesign.optimization.proxy import Proxy
from seqdesign.optimization.refinement import polished, spread
from seqdesign.optimization.shaped_spiral import ShapedSpiral
from seqdesign.preview.score import score
from seqdesign.preview.settings import PreviewSettings
from seqdesign.trajectories.family import Curve, Family, timing_choices
from seqdesign.trajectories.registry import FAMILIES
from seqdesign.trajectories.spiral import Spiral


@dataclass(frozen=True)
class _Work:
    """Rounds of tuning, steps of each stage of refinement, and gradients averaged in a fine step."""

    rounds: int
    coarse_steps: int
    fine_steps: int
    draws: int

    def scaled(self, proxy: Proxy) -> "_Work":
        """Fewer calls of the proxy where a large matrix or many coils make each one dear."""
        share = min(1, _USUAL_WORK / proxy.work)
        return replace(
            self,
            rounds=math.ceil(self.rounds * share**0.4),
            fine_steps=math.ceil(self.fine_steps * share**0.75),
        )


_EFFORTS = {
    1: _Work(0, 40, 5, 2),
    2: _Work(1, 120, 24, 2),
    3: _Work(3, 300, 80, 2),
    4: _Work(5, 800, 200, 4),
    5: _Work(8, 2000, 400, 8),
}
_USUAL_WORK = 256**2  # voxels times coils
_RIVALS = ("tsp", "radial", "rosette", "epi")
_PLAIN_RANGES = {
    "centre_density": Range(0.2, 2, 1.15),
    "decay": Range(0.3, 8, 1.6),
    "extent": Range(0.3, 1.3, 1.12),
}
_SHAPED_RANGES = _PLAIN_RANGES | {"slope": Range(0.05, 1.5, 1.5), "knee": Range(0.05, 2, 1.12)}
_PLAIN = "plain spiral"


@dataclass(frozen=True)
class Candidate:
    """A line of the ranking. Only the leaders get the preview's `snr_db`."""

    label: str
    proxy_db: float | None
    snr_db: float | None
    chosen: bool


@dataclass(frozen=True)
class Optimized:
    """The winner, and everything that it was compared with, best first."""

    curve: Curve
    ranking: tuple[Candidate, ...]


def optimize(
    family: Family,
    grid: Grid,
    limits: Limits,
    settings: PreviewSettings,
    *,
    refine: bool,
    effort: int,
    dwell: float | None = None,
    executor: Executor | None = None,
) -> Optimized:
    """Search if `family` is `Best`, which always refines; otherwise `refine` the family's curve.

    The winner is the finalist with the highest SNR in the preview of `settings`, at an ADC `dwell`
    in s. The result depends on `family.seed`, but not on the executor.
    """
    if effort not in _EFFORTS:
        raise InputError(f"trajectory.effort: {effort!r} is not a whole number from 1 to 5.")
    if grid.dims == 3 and not family.spans_volume():
        raise InputError(
            f"trajectory: {family.kind} fills a volume as a stack. Optimise one 2D partition."
        )
    bench = Bench(Proxy.of(grid, limits.raster, settings), limits)
    work = _EFFORTS[effort].scaled(bench.proxy)

    with nullcontext(executor) if executor else executor_for(None) as pool:
        if isinstance(family, Best):
            trials, finalists = _searched(family, bench, work.rounds, pool)
            eligible = list(finalists)
        else:
            trials = {family.kind: bench.trial(family)}
            eligible = list(trials)
            trials |= _plain_spiral_like(trials[family.kind].curve, bench)
            finalists = list(trials)
        if refine or isinstance(family, Best):
            leader = max(eligible, key=lambda label: trials[label].proxy_db)
            label = f"{leader}, refined"
            # With resonance bands, no playable curve may be found near the refined one.
            with suppress(InfeasibleError):
                trials[label] = _refined(trials[leader], family, bench, work, pool)
                finalists, eligible = [*finalists, label], [*eligible, label]
        confirm = partial(_preview_db, grid=grid, limits=limits, settings=settings, dwell=dwell)
        with progress.task("Confirming by the preview"):
            scores = pool.map(confirm, [trials[label].curve.k for label in finalists])
            confirmed = dict(zip(finalists, scores, strict=True))
    return _outcome(trials, confirmed, max(eligible, key=confirmed.__getitem__))


def _searched(
    best: Best, bench: Bench, rounds: int, executor: Executor
) -> tuple[dict[str, Trial], list[str]]:
    """Every candidate by its label, and the labels of those that deserve a preview."""
    plain = bench.trial(best)
    timing = timing_choices(plain.curve.k, bench.limits, "")
    budget = {"shots": timing["shots"], "readout_ms": timing["readout_ms"], "seed": best.seed}
    plain = replace(plain, family=Spiral(**budget, decay=1))
    (steeper,) = bench.trials([Spiral(**budget, decay=2.5)], executor)
    tuned = max(filter(None, [plain, steeper]), key=lambda trial: trial.proxy_db)
    tuned = bench.tuned(tuned, _PLAIN_RANGES, rounds, executor)

    knee = _knee(tuned.curve, bench.proxy.grid)
    keys = tuned.family.model_dump() | {"knee": knee, "decay": 3}
    shaped = ShapedSpiral(**keys)
    families = {"shaped spiral": shaped} | {kind: FAMILIES[kind](**budget) for kind in _RIVALS}
    families["spiral in and out"] = shaped.model_copy(update={"in_out": True})
    with progress.task("Trying the families"):
        results = bench.trials(list(families.values()), executor)
    trials = {
        label: trial
        for label, trial in zip(families, results, strict=True)
        if trial and not (best.centre_out and trial.curve.k[:, 0].any())
    }
    shapes = [label for label in trials if isinstance(trials[label].family, ShapedSpiral)]
    if shapes:
        label = max(shapes, key=lambda label: trials[label].proxy_db)
        trials[label] = bench.tuned(trials[label], _SHAPED_RANGES, rounds, executor)
    spirals = {_PLAIN: plain} | ({} if tuned is plain else {"tuned spiral": tuned})
    trials = spirals | trials
    leader = max(trials, key=lambda label: trials[label].proxy_db)
    return trials, list(dict.fromkeys([*spirals, leader]))


def _knee(spiral: Curve, grid: Grid) -> float:
    """A first guess: a little beyond the radius within which a good spiral spends most time."""
    return round(1.1 * float(np.quantile(np.linalg.norm(spiral.k / grid.k_max, axis=2), 0.7)), 3)


def _refined(start: Trial, asked: Family, bench: Bench, work: _Work, executor: Executor) -> Trial:
    proxy, limits, curve = bench.proxy, bench.limits, start.curve
    if isinstance(asked, Best):
        # The run-up can lie outside the ADC. A kind that the user named keeps its own start.
        curve = replace(curve, starts_at_rest=False)
    if not isinstance(start.family, Spiral):  # Those are fast and even already.
        wider = spread(curve, proxy, limits, work.coarse_steps)
        curve = wider if proxy.snr_db(wider.k) > start.proxy_db else curve
    curve = polished(
        curve, proxy, limits, executor, steps=work.fine_steps, draws=work.draws, seed=asked.seed
    )
    curve = played(replace(curve, choices=curve.choices | {"refined": True}), limits)
    return Trial(start.family, curve, proxy.snr_db(curve.k))


def _plain_spiral_like(curve: Curve, bench: Bench) -> dict[str, Trial]:
    """The plain spiral in the same shots and readout, if one fits. In 3D, a stack of them."""
    grid, limits = bench.proxy.grid, bench.limits
    timing = timing_choices(curve.k, limits, "")
    planes = min(timing["shots"], grid.matrix[2]) if grid.dims == 3 else 1
    keys = {"shots": timing["shots"] // planes, "readout_ms": timing["readout_ms"]}
    family, plane = Spiral.model_construct(**keys), Grid(grid.fov[:2], grid.matrix[:2])
    try:
        spiral = played(family.curve(plane, limits, np.random.default_rng(0)), limits)
    except SeqDesignError:
        return {}
    if grid.dims == 3:
        heights = (np.arange(planes) - planes // 2) * grid.k_step[2]
        layers = [np.insert(spiral.k, 2, height, axis=2) for height in heights]
        spiral = replace(spiral, k=np.concatenate(layers))
    return {_PLAIN: Trial(family, spiral, bench.proxy.snr_db(spiral.k))}


def _preview_db(
    k: FloatArray, grid: Grid, limits: Limits, settings: PreviewSettings, dwell: float | None
) -> float:
    """The preview's SNR for an ADC along `k`, by default at Nyquist's spacing."""
    steps = k.shape[1] - 1
    cells = np.linalg.norm(np.diff(k, axis=1), axis=2).max() * max(grid.fov)
    dwell = dwell or limits.raster / max(float(cells), 1)
    place = (np.arange(max(int(steps * limits.raster / dwell), 1)) + 0.5) * dwell / limits.raster
    index = np.minimum(place.astype(np.int64), steps - 1)
    samples = k[:, index] + (place - index)[:, None] * (k[:, index + 1] - k[:, index])
    return score(samples, place * limits.raster, dwell, grid, settings)


def _outcome(trials: dict[str, Trial], confirmed: dict[str, float], winner: str) -> Optimized:
    def merit(label: str) -> tuple[float, bool, float]:
        return confirmed.get(label, -math.inf), label == winner, trials[label].proxy_db

    ranking = tuple(
        Candidate(label, trials[label].proxy_db, confirmed.get(label), label == winner)
        for label in sorted(trials, key=merit, reverse=True)
    )
    family, curve = trials[winner].family, trials[winner].curve
    keys = family.model_dump(mode="json", exclude_unset=True, exclude_none=True, exclude={"seed"})
    choices = {"refined": False} | keys | {"kind": family.kind} | curve.choices
    return Optimized(replace(curve, choices=choices), ranking)
