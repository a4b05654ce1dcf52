"""Moving a curve down the proxy's error: projected stochastic gradient descent with momentum."""

from concurrent.futures import Executor
from functools import partial

import numpy as np

from seqdesign.common import progress
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError
from seqdesign.hardware.limits import Limits
from seqdesign.optimization.proxy import Proxy
from seqdesign.trajectories.family import Curve
from seqdesign.waveforms.projection import project

_MOMENTUM = 0.7
_MEMORY = 0.9  # of the gradient's size
_SMOOTHING = (100e-6, 30e-6)  # s along the readout, at the first step and the last
_SIZE_SMOOTHING = 100e-6
_STRIDE = 0.6  # cells a step, at the radius below
_STRIDE_RADIUS = 60  # cells
_CENTRE_STRIDE = 0.1  # of that, at k = 0
_CARRY = 0.0


def refined(
    curve: Curve,
    proxy: Proxy,
    limits: Limits,
    executor: Executor,
    *,
    steps: int,
    draws: int,
    seed: int,
) -> FloatArray:
    """The points of the playable `curve` after `steps`, each on the mean gradient of `draws`.

    The gradient spans orders of magnitude between the centre of k-space and its edge, so each
    time in the readout is scaled by its own recent size, and the projection is taken in that
    metric. Without that, the fixed points of the iteration would not be minima.
    """
    from scipy.ndimage import gaussian_filter1d

    grid, k = proxy.grid, curve.k
    cell, reach = grid.k_step.min(), np.maximum(np.abs(k).max(axis=(0, 1)), grid.k_max)
    nearest = partial(
        project,
        limits=limits,
        through={index: k[:, index] for index in curve.pinned},
        start_speed=0 if curve.starts_at_rest else None,
        end_speed=0 if curve.ends_at_rest else None,
        tolerance=1e-3,
    )
    velocity, power, target = np.zeros_like(k), np.zeros(k.shape[1]), k
    with progress.task("Refining", steps) as advance:
        for step, width in enumerate(np.geomspace(*_SMOOTHING, steps) / limits.raster):
            seeds = [(seed, step, draw) for draw in range(draws)]
            gradient = np.mean(list(executor.map(proxy.gradient, [k] * draws, seeds)), axis=0)
            gradient = gaussian_filter1d(gradient, width, axis=1)
            velocity += (1 - _MOMENTUM) * (gradient - velocity)
            size = gaussian_filter1d(_mean_square(gradient), _SIZE_SMOOTHING / limits.raster)
            power += (1 - _MEMORY) * (size - power)
            scale = np.sqrt(power / (1 - _MEMORY ** (step + 1)))
            if not scale.max() > 0:
                break
            # Strands lie further apart, and so may move further, away from the centre.
            room = _CENTRE_STRIDE + np.sqrt(_mean_square(k * grid.fov)) / _STRIDE_RADIUS
            metric = np.maximum(scale, max(0.1 * np.median(scale), 1e-4 * scale.max())) / room
            stride = _STRIDE * cell * min(1, 2 * (1 - step / steps))
            target = k + _CARRY * (target - k) - stride * velocity / metric[:, None]
            try:
                k = nearest(np.clip(target, -reach, reach), weights=metric / metric.mean()).k
            except InfeasibleError:
                target = k  # The bands are met by a search that can fail; the next step differs.
            advance(1)
    return k


def _mean_square(vectors: FloatArray) -> FloatArray:
    """Over the shots, at each time."""
    return np.square(vectors).sum(axis=2).mean(axis=0)
