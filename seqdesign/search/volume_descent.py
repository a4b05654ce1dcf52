"""Moving a 3D curve down `VolumeCost`, by projected gradient descent with momentum.

The unknowns are the control points of a quadratic spline, some raster steps apart. The spline's
gradient and slew are means of theirs, so projecting the few control points keeps the whole curve
within those limits.
"""

import math
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.ndimage import gaussian_filter1d

from seqdesign.building.readouts.sampling import k_at
from seqdesign.building.trajectories.family import Curve
from seqdesign.building.waveforms.projection import project
from seqdesign.common import progress
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError
from seqdesign.scanners.limits import Limits
from seqdesign.search.volume_cost import VolumeCost

_KNOT = 40e-6  # s between control points
_FEWEST_KNOTS = 12
_MOMENTUM, _MEMORY = 0.8, 0.8
# Long steps free shots from tight, slow bends. At twice the longest, shots leave the centre.
# They also mix early samples with late ones, so they shorten as timing's share of the cost grows.
_STRIDES, _TIMING_SHARES = (4.0, 1.0), (0.005, 0.04)  # cells at k = 0
_STRIDE_SIDE = 64  # Smaller matrices take shorter strides.
_STRIDE_RADIUS = 24  # Strands lie further apart outside, so it grows by itself every so many cells.
_SMOOTHING = (100e-6, 40e-6)  # s along the readout, at the first step and the last
_SIZE_SMOOTHING = 300e-6
_HELD = 1e3  # times the usual weight
_BATCHES = 8  # of shots, for the executor


def descended(
    curve: Curve, cost: VolumeCost, limits: Limits, executor: Executor, steps: int, *, free: bool
) -> Curve:
    """`curve` after `steps` steps of descent.

    It keeps its pinned points unless `free`. In that case only one shot is held, to start at k = 0.
    """
    grid, fine = cost.grid, curve.k.shape[1] - 1
    knots = min(max(math.ceil(fine * limits.raster / _KNOT), _FEWEST_KNOTS), fine)
    coarse, spline = _coarse(limits, fine / knots), _spline(knots, fine)
    points = k_at(curve.k, np.linspace(0, fine, knots + 1))
    pins = (
        {} if free else {round(i % (fine + 1) * knots / fine): curve.k[:, i] for i in curve.pinned}
    )
    rests = [
        0 if rest and not free else None for rest in (curve.starts_at_rest, curve.ends_at_rest)
    ]
    central = int(np.linalg.norm(curve.k[:, 0], axis=1).argmin())
    echo_sample = 0 if free else int(np.linalg.norm(curve.k, axis=2).min(axis=0).argmin())
    batches = np.array_split(np.arange(len(points)), min(_BATCHES, len(points)))

    cells = np.interp(cost.share_of_timing(curve.k, echo_sample), _TIMING_SHARES, _STRIDES)
    longest = cells * grid.k_step.min() * min(math.prod(grid.matrix) ** (1 / 3) / _STRIDE_SIDE, 1)
    velocity, power = np.zeros_like(points), np.zeros(points.shape[:2])
    with progress.task("Refining in 3D", steps) as advance:
        for step, width in enumerate(np.geomspace(*_SMOOTHING, steps) / coarse.raster):
            gradient = _apply(spline.T, cost.cost(_apply(spline, points), echo_sample)[1])
            gradient = gaussian_filter1d(gradient, width, axis=1)
            velocity += (1 - _MOMENTUM) * (gradient - velocity)
            size = gaussian_filter1d(np.sum(gradient**2, axis=2), _SIZE_SMOOTHING / coarse.raster)
            power += (1 - _MEMORY) * (size - power)
            scale = np.sqrt(power / (1 - _MEMORY ** (step + 1)))
            if not scale.max() > 0:
                break
            # The gradient spans orders of magnitude, so each point is scaled by its recent size.
            # The projection is taken in that metric, or its fixed points would not be minima.
            metric = np.maximum(scale, max(0.1 * np.median(scale), 1e-4 * scale.mean()))
            metric /= 1 + np.linalg.norm(points * grid.fov, axis=2) / _STRIDE_RADIUS
            stride = longest * min(1, 2 * (1 - step / steps))
            target = points - stride * velocity / metric[..., None]
            target, weights = np.clip(target, -grid.k_max, grid.k_max), metric / metric.mean()
            if free:  # From rest, so that the first sample is the echo.
                target[central, :2], weights[central, :2] = 0, _HELD * weights[central].mean()
            jobs = [
                {
                    "k": target[shots],
                    "limits": coarse,
                    "through": {index: point[shots] for index, point in pins.items()},
                    "start_speed": rests[0],
                    "end_speed": rests[1],
                    "weights": weights[shots],
                }
                for shots in batches
            ]
            for shots, moved in zip(batches, executor.map(_nearest, jobs), strict=True):
                points[shots] = points[shots] if moved is None else moved
            advance(1)

    k = _apply(spline, points)
    if free:
        k[central, 0] = 0
        return replace(curve, k=k, pinned=(0,), starts_at_rest=False, ends_at_rest=False)
    k[:, curve.pinned] = curve.k[:, curve.pinned]
    return replace(curve, k=k)


def _nearest(job: dict[str, Any]) -> FloatArray | None:
    try:
        return project(**job, tolerance=1e-2).k
    except InfeasibleError:
        # Keeping out of the bands can fail. These shots then stay where they are for one step.
        return None


def _spline(knots: int, fine: int) -> Any:
    """The sparse matrix from `knots` + 1 control points to `fine` + 1 points of their spline.

    The control points go on straight past each end, so that the spline starts and ends on them.
    """
    basis = BSpline.design_matrix(np.linspace(0, knots, fine + 1), np.arange(knots + 6) - 2.5, 2)
    extended = sparse.eye_array(knots + 3, knots + 1, k=-1).tolil()
    extended[0, :2], extended[-1, -2:] = [2, -1], [-1, 2]
    return (basis @ extended.tocsr()).tocsr()


def _apply(matrix: Any, curves: FloatArray) -> FloatArray:
    """`matrix` applied along each of `curves`, (shots, points, 3)."""
    columns = curves.swapaxes(0, 1).reshape(curves.shape[1], -1)
    return np.ascontiguousarray((matrix @ columns).reshape(-1, len(curves), 3).swapaxes(0, 1))


def _coarse(limits: Limits, factor: float) -> Limits:
    """`limits` on a raster `factor` times as long, on which a nerve model reads a little low."""
    coarse = replace(limits, raster=limits.raster * factor)
    if (model := limits.pns) is None:
        return coarse
    ramps = [
        model.response(np.ones((round(count), 3)), raster).max()
        for count, raster in ((6, coarse.raster), (6 * factor, limits.raster))
    ]
    return replace(coarse, pns_limit=limits.pns_limit * min(ramps[0] / ramps[1], 1))
