"""Playable shots: the curve that the ADC sees, between a run-up from rest and a ramp back to it."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from seqdesign.building.waveforms.projection import Projection, project
from seqdesign.building.waveforms.trapezoid import ramp_steps
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError
from seqdesign.common.turns import rotation_between
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.pns import ChronaxieModel

# Ramps have no place to be. This weight only keeps them from wandering.
_RAMP_WEIGHT = 1e-6
_SLIGHT_BEND = 0.1  # 1/m
_COPY_TOLERANCE = 1e-7  # 1/m
_KEPT_STEPS = 2  # beside the ADC, as a file averages its outer samples with them


@dataclass(frozen=True)
class Shots:
    """Shots that start and end at rest.

    Attributes:
        k: (shots, samples, dims) in 1/m, one point per raster step, ramps included.
        window: The samples that the ADC covers.
        distance: Root mean square of how far those moved, in 1/m.
        gap, iterations: As in `Projection`.
    """

    k: FloatArray
    window: slice
    distance: float
    gap: float
    iterations: int

    @property
    def acquired(self) -> FloatArray:
        return self.k[:, self.window]


def playable(
    k: FloatArray,
    limits: Limits,
    *,
    pinned: Sequence[int] = (),
    starts_at_rest: bool = False,
    ends_at_rest: bool = False,
    through: Mapping[int, ArrayLike] | None = None,
    start_speed: ArrayLike | None = None,
    end_speed: ArrayLike | None = None,
    tolerance: float = 1e-4,
    for_file: bool = False,
) -> Shots:
    """Project `k`, (shots, samples, dims), together with the ramps that it needs.

    `pinned` samples stay where they are, and `through` puts others at given points. A speed, in
    1/m/s, fixes the step just outside the ADC, and its neighbours, with which a file averages it.
    That averaging rounds bends, so `for_file` aims past the inner pins by as much.
    """
    shots, samples, dims = k.shape
    points = {index % samples: k[:, index] for index in pinned}
    points |= {index % samples: np.asarray(point) for index, point in (through or {}).items()}
    ends = [(0, 1, start_speed, starts_at_rest), (samples - 1, -1, end_speed, ends_at_rest)]
    ramps: list[FloatArray] = []
    speeds: dict[int, ArrayLike] = {}
    for edge, inward, speed, at_rest in ends:
        step = (k[:, edge + inward] - k[:, edge]) * inward
        if speed is not None:
            step = np.broadcast_to(np.multiply(speed, limits.raster), (shots, dims))
            at_rest = not step.any()
            speeds |= {} if at_rest else {min(edge, edge - inward) + n: speed for n in (-1, 0, 1)}
        count = 0 if at_rest else _ramp_length(step, limits)
        ramps.append(k[:, [edge]] - inward * _coast(step, count))
    lead = ramps[0].shape[1]
    target = np.concatenate([ramps[0][:, ::-1], k, ramps[1]], axis=1)
    window = slice(lead, lead + samples)
    weights = np.full(target.shape[1], _RAMP_WEIGHT)
    weights[window] = 1

    def passing(points: Mapping[int, FloatArray]) -> Projection:
        return project(
            target,
            limits,
            through={index + lead: point for index, point in points.items()},
            speeds={index + lead: speed for index, speed in speeds.items()},
            weights=weights,
            tolerance=tolerance,
        )

    def turned(rotations: FloatArray) -> Projection:
        first = {index + lead: point[0] for index, point in points.items()}
        once = project(target[0], limits, through=first, weights=weights, tolerance=tolerance)
        return replace(once, k=once.k @ rotations.swapaxes(1, 2), gap=once.gap * shots)

    rotations = None if through or speeds else _rotations(target, limits)
    result = passing(points) if rotations is None else turned(rotations)
    # Averaged and joined by lines, a curve cuts each bend by 3/8 of its second difference.
    bends = np.diff(np.pad(result.k, ((0, 0), (1, 1), (0, 0)), mode="edge"), 2, axis=1)
    asked = {index % samples for index in through or ()}
    inner = points.keys() - {0, samples - 1} if for_file else set()
    asked |= {index for index in inner if np.abs(bends[:, index + lead]).max() > _SLIGHT_BEND}
    if asked:
        with suppress(InfeasibleError):
            result = passing(points | {i: points[i] - 3 / 8 * bends[:, i + lead] for i in asked})
    distance = float(np.sqrt(np.mean((result.k[:, window] - k) ** 2) * dims))
    return Shots(result.k, window, distance, result.gap, result.iterations)


def with_gentler_ramps(shots: Shots, change: float, *, is_first: bool) -> Shots:
    """`shots` with a straight first or last ramp whose steps change by `change` 1/m at most.

    A ramp that is already so long stays as it is.
    """
    k, (start, stop) = shots.k, (shots.window.start, shots.window.stop)
    if is_first:
        k, stop = k[:, ::-1], k.shape[1] - start
    kept = stop + _KEPT_STEPS
    if k.shape[1] <= kept:
        return shots
    step = k[:, kept - 1] - k[:, kept - 2]
    count = math.ceil(np.linalg.norm(step, axis=1).max() / change)
    if kept + count <= k.shape[1]:
        return shots
    k = np.concatenate([k[:, :kept], k[:, [kept - 1]] + _coast(step, count)], axis=1)
    if not is_first:
        return replace(shots, k=k)
    added = k.shape[1] - shots.k.shape[1]
    return replace(shots, k=k[:, ::-1], window=slice(start + added, shots.window.stop + added))


def _rotations(k: FloatArray, limits: Limits) -> FloatArray | None:
    """From the first shot to each, if they are copies and no limit depends on the angle."""
    model, dims = limits.pns, k.shape[2]
    is_round = model is None or (
        isinstance(model, ChronaxieModel) and np.ptp(model.weights[:dims]) == 0
    )
    if (
        len(k) < 2
        or limits.norm != "riv"
        or not is_round
        or not all(b.tilted for b in limits.bands)
    ):
        return None
    rotations = []
    for shot in k:
        if (rotation := rotation_between(k[0], shot, _COPY_TOLERANCE)) is None:
            return None
        rotations.append(rotation)
    return np.array(rotations)


def _ramp_length(step: FloatArray, limits: Limits) -> int:
    """Steps to stop from the fastest shot's speed, with room for a bend or for PNS."""
    fastest = min(float(np.linalg.norm(step, axis=1).max()), limits.max_step * np.sqrt(3))
    fastest = min(fastest, limits.max_step) if limits.norm == "riv" else fastest
    needed = ramp_steps(fastest / (limits.gamma * limits.raster), limits)
    return int(np.ceil(needed * (1.1 if limits.pns is None else 1.5))) + 2


def _coast(step: FloatArray, count: int) -> FloatArray:
    """Displacements, (shots, count, dims), of slowing evenly from `step` to rest."""
    travelled = np.cumsum(np.arange(count, 0, -1) / (count + 1))
    return step[:, None] * travelled[:, None]
