"""Timing a path by rule rather than by the limits: the input that the projection starts from."""

import numpy as np

from seqdesign.building.trajectories.densities import radial_profile
from seqdesign.building.waveforms.demand import Demand
from seqdesign.common.arrays import FloatArray
from seqdesign.scanners.limits import Limits

_WIGGLE_PERIOD = 0.8e-3  # s, typical of a projected tour
_RINGS = 64


def paced(path: FloatArray, shares: FloatArray, steps: int) -> FloatArray:
    """`steps` + 1 points along the polyline `path`. Its edges share the time as `shares` do."""
    times = np.r_[0.0, np.cumsum(shares)]
    at = np.linspace(0, times[-1], steps + 1)
    return np.stack([np.interp(at, times, column) for column in path.T], axis=1)


def edge_lengths(path: FloatArray) -> FloatArray:
    return np.linalg.norm(np.diff(path, axis=0), axis=1)


def filled(shares: FloatArray, least: FloatArray, total: float) -> FloatArray:
    """Share out `total` in proportion to `shares`, but give each entry at least its `least`.

    That is max(least, c · shares), with c found by bisection; or `least` if that sums to more.
    """
    low, high = 0.0, total / shares.sum()
    for _ in range(30):
        middle = (low + high) / 2
        if np.maximum(least, middle * shares).sum() > total:
            high = middle
        else:
            low = middle
    return np.maximum(least, low * shares)


def sustained_step_change(limits: Limits) -> float:
    """The largest second difference of k, in 1/m, that a winding curve can hold under PNS."""
    frequency = 2 * np.pi * limits.raster / _WIGGLE_PERIOD
    angles = frequency * np.arange(int(20 * np.pi / frequency) + 3)
    circle = np.c_[np.cos(angles), np.sin(angles)] * limits.max_step_change / frequency**2
    demand = Demand(limits, starts_at_rest=False, ends_at_rest=False)
    return limits.max_step_change / max(demand.stimulation(circle)[len(circle) // 2 :].mean(), 1.0)


def paced_to_density(
    path: FloatArray, density: FloatArray, steps: int, longest_step: float
) -> FloatArray:
    """Time `path` so that its samples have the radial profile of `density`.

    The result has `steps` + 1 points. The path and its `longest_step` are in fractions of kmax.
    """
    lengths = edge_lengths(path)
    radii = np.linalg.norm(path[1:] + path[:-1], axis=1) / 2
    rings = np.minimum(radii * _RINGS, _RINGS - 1).astype(np.int64)
    mass = radial_profile(density, radii) * (rings + 0.5)
    shares = lengths * (mass + 1e-12 * density.max()) / np.bincount(rings, lengths)[rings]
    return paced(path, filled(shares, lengths / longest_step, steps), steps)
