"""How near the density of a trajectory's samples is to its target."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from seqdesign.building.trajectories import densities
from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.common.grid import Grid

_POINTS = 2**12, 2**14  # that stand for each distribution: about one a cell, within these
_BLOCK = 128  # points that are matched exactly at a time
_PASSES = 3
_RINGS = 48


@dataclass(frozen=True)
class DensityMatch:
    """The density that a trajectory achieves, beside its target.

    Attributes:
        achieved: The fraction of the samples in each cell of the matrix, indexed [x, y(, z)].
        target: The fraction that was asked for.
        radii: The radii of rings about k = 0, as fractions of kmax.
        achieved_profile, target_profile: The means of `achieved` and `target` on those rings.
        w2_bound: An upper estimate of the Wasserstein distance W₂ between the two, in 1/m: the RMS
            length of one matching of samples to points of the target. Each side is reduced to at
            most 16,384 points, so that even a perfect match reads about half of their spacing.
    """

    achieved: FloatArray
    target: FloatArray
    radii: FloatArray
    achieved_profile: FloatArray
    target_profile: FloatArray
    w2_bound: float


def density_match(k: FloatArray, density: FloatArray, grid: Grid) -> DensityMatch:
    """Compare samples evenly spaced in time, (..., dims) in 1/m, with `density` on `grid`.

    A 2D density is compared with the samples' x and y alone, as suits a stack.
    """
    plane = Grid(grid.fov[: density.ndim], grid.matrix[: density.ndim])
    samples = k.reshape(-1, k.shape[-1])[:, : plane.dims]
    achieved, target = histogram(samples, plane), densities.normalised(density)
    random = np.random.default_rng(0)
    count = int(np.clip(1 << (target.size - 1).bit_length(), *_POINTS))
    # One sample from each equal stretch of time; a fixed stride could beat with the shots.
    picks = (np.arange(count) + random.random(count)) * len(samples) / count
    ours = samples[picks.astype(np.int64)]
    theirs = densities.draw(target, count, plane, random, stratified=True)
    radii = (np.arange(_RINGS) + 0.5) / _RINGS
    profiles = [densities.radial_profile(each, radii) for each in (achieved, target)]
    return DensityMatch(
        achieved, target, radii, profiles[0], profiles[1], transport_distance(ours, theirs, random)
    )


def histogram(samples: FloatArray, grid: Grid) -> FloatArray:
    """The fraction of `samples` in each cell. Those beyond the matrix count at its edge."""
    cells = np.rint(samples / grid.k_step).astype(np.int64) + np.array(grid.matrix) // 2
    flat = np.ravel_multi_index(tuple(cells.T), grid.matrix, mode="clip")
    return np.bincount(flat, minlength=np.prod(grid.matrix)).reshape(grid.matrix) / len(samples)


def transport_distance(first: FloatArray, second: FloatArray, random: np.random.Generator) -> float:
    """The root mean square length of a good matching between two sets of 2ⁿ ≥ 128 points.

    Both are halved again and again at their medians, which pairs their parts. Then blocks of
    neighbouring pairs are matched exactly, with other blocks in each pass.
    """
    first, second = first[_halved(first)], second[_halved(second)]
    for _ in range(_PASSES):
        for start in range(0, len(first), _BLOCK):
            ours, theirs = first[start : start + _BLOCK], second[start : start + _BLOCK]
            # None of these shifts changes the best matching, and the solver finds it far sooner.
            costs = cdist(ours - ours.mean(axis=0), theirs - theirs.mean(axis=0), "sqeuclidean")
            costs -= costs.min(axis=1, keepdims=True)
            costs -= costs.min(axis=0)
            theirs[:] = theirs[linear_sum_assignment(costs)[1]]
        rotation = np.linalg.qr(random.standard_normal((first.shape[1],) * 2))[0]
        order = _halved((first + second) @ rotation)
        first, second = first[order], second[order]
    return float(np.sqrt(np.mean(np.sum((first - second) ** 2, axis=1))))


def _halved(points: FloatArray) -> IntArray:
    """The order that puts the points into blocks, by medians along each axis in turn."""
    order = np.arange(len(points))[None]
    while order.shape[1] > _BLOCK:
        values = points[order, (len(order).bit_length() - 1) % points.shape[1]]
        order = np.take_along_axis(order, np.argsort(values, axis=1), 1).reshape(2 * len(order), -1)
    return order.ravel()
