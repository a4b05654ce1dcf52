"""Moving a curve to a better image: projected gradient descent with momentum, coarse to fine."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d

from seqdesign.building.trajectories.family import Curve
from seqdesign.building.waveforms.projection import project
from seqdesign.common import progress
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError
from seqdesign.common.grid import Grid
from seqdesign.scanners.limits import Limits
from seqdesign.search.coverage import Coverage
from seqdesign.search.proxy import Proxy

_MEMORY = 0.9  # of the gradient's size
_SMOOTHING = (150e-6, 30e-6)  # s along the readout, at the first step and the last
_SIZE_SMOOTHING = 100e-6
# Strands lie further apart away from the centre, so the stride grows by itself every so many cells.
_STRIDE_RADIUS = 24
_SPREAD_STRIDE, _SPREAD_MOMENTUM = 3.0, 0.85
_POLISH_STRIDE, _POLISH_MOMENTUM = 0.1, 0.5
_FIRST_BLUR = 0.04  # of the matrix
_LAST_BLUR = 0.7  # cells


def spread(curve: Curve, proxy: Proxy, limits: Limits, steps: int) -> Curve:
    """The coarse stage: long strides down the `Coverage` cost, as its blur narrows."""
    t2star = math.inf if proxy.corrected else proxy.t2star
    coverage = Coverage(proxy.grid, limits.raster, t2star, proxy.field_rms_hz)
    blurs = np.geomspace(max(_FIRST_BLUR * max(proxy.grid.matrix), 2), _LAST_BLUR, steps)
    descent = _Descent(proxy.grid, limits, steps, _SPREAD_STRIDE, _SPREAD_MOMENTUM)
    return descent.run(curve, lambda k, step: coverage.cost(k, blurs[step])[1], "Spreading")


def polished(
    curve: Curve,
    proxy: Proxy,
    limits: Limits,
    executor: Executor,
    *,
    steps: int,
    draws: int,
    seed: int,
) -> Curve:
    """The fine stage: short strides down the proxy's error, each averaged over `draws`."""

    def gradient(k: FloatArray, step: int) -> FloatArray:
        seeds = [(seed, step, draw) for draw in range(draws)]
        return np.mean(list(executor.map(proxy.gradient, [k] * draws, seeds)), axis=0)

    descent = _Descent(proxy.grid, limits, steps, _POLISH_STRIDE, _POLISH_MOMENTUM)
    return descent.run(curve, gradient, "Refining")


@dataclass(frozen=True)
class _Descent:
    """`stride` is the length of a step at k = 0, in cells. It falls to zero in the second half.

    The gradient spans orders of magnitude between the centre of k-space and its edge, so each
    time in the readout is scaled by its own recent size. The projection is taken in that metric,
    or the fixed points of the iteration would not be minima.
    """

    grid: Grid
    limits: Limits
    steps: int
    stride: float
    momentum: float

    def run(
        self, curve: Curve, gradient_at: Callable[[FloatArray, int], FloatArray], name: str
    ) -> Curve:
        grid, raster, k = self.grid, self.limits.raster, curve.k
        nearest = partial(
            project,
            limits=self.limits,
            through={index: k[:, index] for index in curve.pinned},
            start_speed=0 if curve.starts_at_rest else None,
            end_speed=0 if curve.ends_at_rest else None,
            tolerance=1e-3,
        )
        velocity, power = np.zeros_like(k), np.zeros(k.shape[1])
        with progress.task(name, self.steps) as advance:
            for step, width in enumerate(np.geomspace(*_SMOOTHING, self.steps) / raster):
                gradient = gaussian_filter1d(gradient_at(k, step), width, axis=1)
                velocity += (1 - self.momentum) * (gradient - velocity)
                size = gaussian_filter1d(_mean_square(gradient), _SIZE_SMOOTHING / raster)
                power += (1 - _MEMORY) * (size - power)
                scale = np.sqrt(power / (1 - _MEMORY ** (step + 1)))
                if not scale.max() > 0:
                    break
                room = 1 + np.sqrt(_mean_square(k * grid.fov)) / _STRIDE_RADIUS
                metric = np.maximum(scale, max(0.1 * np.median(scale), 1e-4 * scale.max())) / room
                stride = self.stride * grid.k_step.min() * min(1, 2 * (1 - step / self.steps))
                target = np.clip(k - stride * velocity / metric[:, None], -grid.k_max, grid.k_max)
                # Keeping out of the bands can fail. The curve then stays as it is for one step.
                with suppress(InfeasibleError):
                    k = nearest(target, weights=metric / metric.mean()).k
                advance(1)
        return replace(curve, k=k)


def _mean_square(vectors: FloatArray) -> FloatArray:
    """Over the shots, at each time."""
    return np.square(vectors).sum(axis=2).mean(axis=0)
