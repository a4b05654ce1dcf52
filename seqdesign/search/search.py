"""`refine = true` and `kind = "best"`: rank by the proxy, refine, and confirm by the preview."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from seqdesign.building.readouts.sampling import k_at
from seqdesign.building.trajectories.family import Curve, Family
from seqdesign.building.trajectories.spiral import Spiral
from seqdesign.common import progress
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.common.executors import executor_for
from seqdesign.common.grid import Grid
from seqdesign.imaging.simulation.scene import DEFAULT_B0, SHIM_RMS, Scene, build_scene
from seqdesign.imaging.simulation.score import score
from seqdesign.imaging.simulation.settings import PreviewSettings
from seqdesign.scanners.limits import Limits
from seqdesign.search.best import Best
from seqdesign.search.candidates import Bench, Trial, played
from seqdesign.search.contenders import PLAIN, plain_spiral_like, searched
from seqdesign.search.design_object import design_scene
from seqdesign.search.proxy import Proxy
from seqdesign.search.refinement import polished, spread
from seqdesign.search.volume_cost import VolumeCost
from seqdesign.search.volume_search import searched_volume


@dataclass(frozen=True)
class _Work:
    """Rounds of tuning, steps in each stage of refinement, and gradients in a fine step."""

    rounds: int
    coarse_steps: int
    fine_steps: int
    draws: int

    def scaled(self, proxy: Proxy) -> "_Work":
        """Fewer calls of the proxy where a large matrix or many coils make each one slow."""
        share = min(1, _USUAL_WORK / proxy.work)
        return replace(
            self,
            rounds=math.ceil(self.rounds * share**0.4),
            fine_steps=math.ceil(self.fine_steps * share**0.75),
        )


_EFFORTS = {
    1: _Work(0, 40, 5, 2),
    2: _Work(1, 120, 24, 2),
    3: _Work(2, 300, 60, 2),
    4: _Work(4, 800, 120, 4),
    5: _Work(6, 2000, 240, 8),
}
_USUAL_WORK = 256**2  # voxels times coils
# In 3D, voxels times coils times finalists that the preview may judge, for each effort.
_PREVIEWED_VOXELS = {1: 2**18, 2: 2**20, 3: 2**21, 4: 2**24, 5: 2**27}
_USUAL_POINTS = 100_000  # in all shots, plus half the voxels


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
    if grid.dims == 3 and not (family.spans_volume() or family.total_shots):
        raise InputError(
            f"trajectory: {family.kind} fills a volume as a stack. Optimise one 2D partition, or "
            "give total_shots."
        )
    settings = _portable(settings, limits.gamma)
    # A named kind is judged on the report's own preview, so that it is never seen to get worse.
    scene_of = design_scene if isinstance(family, Best) else build_scene
    judge = partial(_preview_db, scene_of, grid, limits, settings, dwell)

    with nullcontext(executor) if executor else executor_for(None) as pool:

        def confirm(some: dict[str, Trial]) -> dict[str, float]:
            with progress.task("Confirming by the preview"):
                scores = pool.map(judge, [trial.curve.k for trial in some.values()])
                return dict(zip(some, scores, strict=True))

        if grid.dims == 3:
            cost = VolumeCost.of(grid, limits.raster, settings)
            trials, leaders = searched_volume(family, cost, limits, effort, refine, pool)
            leaders.sort(key=lambda label: -trials[label].proxy_db)
            affordable = _PREVIEWED_VOXELS[effort] // (math.prod(grid.matrix) * settings.coils)
            finalists = list(dict.fromkeys([*leaders, *trials.keys() & {PLAIN}]))[:affordable]
            if len(finalists) < 2:
                return _outcome(trials, {}, leaders[0])
            confirmed = confirm({label: trials[label] for label in finalists})
            eligible = [label for label in leaders if label in confirmed]
            return _outcome(trials, confirmed, max(eligible, key=confirmed.__getitem__))

        proxy = Proxy.of(grid, limits.raster, settings)
        bench, work = Bench(proxy, limits), _EFFORTS[effort].scaled(proxy)
        if isinstance(family, Best):
            trials, leaders = searched(family, bench, work.rounds, pool)
        else:
            own = bench.trial(family)
            trials = {family.kind: own} | plain_spiral_like(own.curve, bench, pool)
            leaders = [family.kind]
        confirmed = confirm({key: each for key, each in trials.items() if key in (*leaders, PLAIN)})
        refined = {}
        for leader in leaders if refine or isinstance(family, Best) else []:
            # With resonance bands, no playable curve may be found near the refined one.
            with suppress(InfeasibleError):
                refined[f"{leader}, refined"] = _refined(
                    trials[leader], confirmed[leader], family, proxy, limits, work, judge, pool
                )
        confirmed |= confirm(refined)
    eligible = list(confirmed) if isinstance(family, Best) else [*leaders, *refined]
    return _outcome(trials | refined, confirmed, max(eligible, key=confirmed.__getitem__))


def _refined(
    start: Trial,
    start_db: float,
    asked: Family,
    proxy: Proxy,
    limits: Limits,
    work: _Work,
    judge: Callable[[FloatArray], float],
    executor: Executor,
) -> Trial:
    curve = start.curve
    if isinstance(asked, Best):
        # The run-up can lie outside the ADC. A kind that the user named keeps its own start.
        curve = replace(curve, starts_at_rest=False)
    if not isinstance(start.family, Spiral):  # Those are fast and even already.
        share = min(1, _USUAL_POINTS / (curve.k[..., 0].size + proxy.image.size / 2))
        faster = spread(curve, proxy, limits, math.ceil(work.coarse_steps * share**0.5))
        # The proxy can misjudge so large a change, under strong off-resonance above all.
        curve = faster if judge(faster.k) > start_db else curve
    curve = polished(
        curve, proxy, limits, executor, steps=work.fine_steps, draws=work.draws, seed=asked.seed
    )
    curve = played(replace(curve, choices=curve.choices | {"refined": True}), limits)
    return Trial(start.family, curve, proxy.snr_db(curve.k))


def _portable(settings: PreviewSettings, gamma: float) -> PreviewSettings:
    """The same settings for this nucleus, and for a worker in any folder."""
    keys: dict[str, Any] = {key: path.resolve() for key, path in settings if isinstance(path, Path)}
    if settings.off_resonance_hz == "auto":
        keys["off_resonance_hz"] = SHIM_RMS * (gamma * (settings.b0_T or DEFAULT_B0))
    return settings.model_copy(update=keys)


def _preview_db(
    scene_of: Callable[[Grid, PreviewSettings], Scene],
    grid: Grid,
    limits: Limits,
    settings: PreviewSettings,
    dwell: float | None,
    k: FloatArray,
) -> float:
    """The preview's SNR for an ADC along `k`, by default at Nyquist's spacing."""
    steps = k.shape[1] - 1
    cells = np.linalg.norm(np.diff(k, axis=1), axis=2).max() * max(grid.fov)
    dwell = dwell or limits.raster / max(float(cells), 1)
    place = (np.arange(max(int(steps * limits.raster / dwell), 1)) + 0.5) * dwell / limits.raster
    samples = k_at(k, place)
    return score(samples, place * limits.raster, dwell, scene_of(grid, settings), settings)


def _outcome(trials: dict[str, Trial], confirmed: dict[str, float], winner: str) -> Optimized:
    def merit(label: str) -> tuple[float, bool, float]:
        return confirmed.get(label, -math.inf), label == winner, trials[label].proxy_db

    ranking = tuple(
        Candidate(label, trials[label].proxy_db, confirmed.get(label), label == winner)
        for label in sorted(trials, key=merit, reverse=True)
    )
    family, curve = trials[winner].family, trials[winner].curve
    keys = family.model_dump(
        mode="json", exclude_unset=True, exclude_none=True, exclude={"seed", "plane"}
    )
    choices = {"refined": False} | keys | {"kind": family.kind} | curve.choices
    # It is not timed again if the limits are lowered, so the projection must hold its bands.
    return Optimized(replace(curve, choices=choices, is_retimed=False), ranking)
