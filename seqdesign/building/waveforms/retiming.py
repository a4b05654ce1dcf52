"""Time-optimal re-timing: the fastest run along a fixed path."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from seqdesign.building.waveforms.demand import Demand
from seqdesign.building.waveforms.run import MAX_STEPS, Run
from seqdesign.common import progress
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InputError
from seqdesign.scanners.limits import Limits

_LONGEST_SEARCHED = 2.0  # s, of all shots together. A search for more would take minutes.


@dataclass(frozen=True)
class Retiming:
    """A path with the timing that `retime` found for it.

    Attributes:
        k: The curve in 1/m, as (samples, dims) or (shots, samples, dims), with one point for each
            raster step.
        duration: The time from the first point to the last, in s.
    """

    k: FloatArray
    duration: float


def retime(
    path: ArrayLike,
    limits: Limits,
    *,
    starts_at_rest: bool = True,
    ends_at_rest: bool = True,
    polyline: bool = False,
) -> Retiming:
    """Find the fastest way to run along a path within the limits.

    This solves

        minimise T  such that  k(t) = path(u(t)),  ‖k′‖ ≤ γ·gmax,  ‖k″‖ ≤ γ·smax

    and also keeps to the PNS model and the resonance bands of `limits`, if it has them. The bands
    hold wherever their window falls, and with the norm "riv" at any slice orientation. Where a
    band constrains the run, the problem is not convex, and the result is the best of a few local
    optima. It is checked on its raster samples, and never breaks a limit.

    Args:
        path: The path in 1/m, as (points, dims) or (shots, points, dims), at any spacing. The
            points are joined by a spline, except at corners. All shots are slowed to last as long
            as the longest.
        limits: The `Limits` to keep.
        starts_at_rest: Whether the gradient is zero before the first point. Otherwise it is free.
        ends_at_rest: Whether the gradient is zero after the last point. Otherwise it is free.
        polyline: Whether to join all points by straight lines, so that each is a corner.

    Returns:
        A `Retiming`.

    Raises:
        InputError: The path has the wrong shape, or values that are not finite.
    """
    try:
        points = np.asarray(path)
        points = points.astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError("retime: the path must be an array of real numbers.") from None
    if points.ndim not in (2, 3) or points.shape[-1] > 3 or points.shape[-2] < 2 or not points.size:
        raise InputError(
            "retime: the path must be (points, dims) or (shots, points, dims), with at least 2 "
            f"points and at most 3 dims, not {points.shape}."
        )
    if not np.isfinite(points).all():
        raise InputError("retime: the path holds NaN or infinity. Remove those points.")
    demand = Demand(limits.as_validated(), starts_at_rest, ends_at_rest)
    shots = points.reshape(-1, *points.shape[-2:])
    k = run_together([Run.along(shot, demand, polyline=polyline) for shot in shots])
    return Retiming(k if points.ndim == 3 else k[0], (k.shape[1] - 1) * limits.raster)


def run_together(runs: list[Run], steps: int = 1) -> FloatArray:
    """The runs as shots of one length: `steps`, or as few more as the limits allow."""
    rough, demand = roughly_together(runs, steps), runs[0].demand
    is_too_long = rough[..., 0].size * demand.limits.raster > _LONGEST_SEARCHED
    if not demand.limits.bands or rough.shape[1] - 1 == steps or is_too_long:
        return rough
    fewest = steps_without_bands(runs)
    if rough.shape[1] - 1 <= fewest:
        return rough
    if steps > fewest and (fitting := _searched_together(runs, steps, steps)) is not None:
        return fitting
    # This search does not depend on `steps`, so a length that it finds can be asked for again.
    shortest = _searched_together(runs, fewest, MAX_STEPS)
    if shortest is None or shortest.shape[1] >= rough.shape[1]:
        return rough
    if (spare := steps + 1 - shortest.shape[1]) <= 0:
        return shortest
    if not (demand.starts_at_rest or demand.ends_at_rest):
        return rough
    wait = (0, spare) if demand.ends_at_rest else (spare, 0)
    return np.pad(shortest, ((0, 0), wait, (0, 0)), mode="edge")


def steps_without_bands(runs: list[Run]) -> int:
    return max(run.steps_without_bands for run in runs)


def _searched_together(runs: list[Run], least: int, most: int) -> FloatArray | None:
    """Shots of `least` steps, or of as few more as a search finds; None if that is over `most`."""
    shots: dict[int, FloatArray] = {}
    # A shot that needs more steps makes all others start again, so the likeliest go first.
    order = sorted(range(len(runs)), key=lambda index: -runs[index].cautious.profile.duration)
    with progress.task("Re-timing under the bands"):
        while unfinished := [index for index in order if len(shots.get(index, ())) != least + 1]:
            if (shot := runs[unfinished[0]].searched(least, most)) is None:
                return None
            shots[unfinished[0]], least = shot, len(shot) - 1
    return np.stack([shots[index] for index in range(len(runs))])


def roughly_together(runs: list[Run], steps: int = 1) -> FloatArray:
    """Like `run_together`, and as legal. Under a band it is much quicker, and its shots longer."""
    shots: list[FloatArray] = []
    steps = max(steps, *(math.ceil(run.profile.duration) for run in runs))
    while {len(shot) - 1 for shot in shots} != {steps}:
        kept = {index: shot for index, shot in enumerate(shots) if len(shot) - 1 == steps}
        shots = [kept[i] if i in kept else run.sampled(steps) for i, run in enumerate(runs)]
        steps = max(len(shot) for shot in shots) - 1
    return np.stack(shots)
