"""A curve as a set of samples that move with it."""

import itertools
from dataclasses import dataclass

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.common.grid import Grid
from seqdesign.preview.samples import MERGE_STEP, MERGE_TIME
from seqdesign.recon.fourier import inside

_COVERAGE_BLUR = 0.7  # cells


@dataclass(frozen=True)
class Nodes:
    """Samples about as far apart as the preview's, within the matrix.

    Each lies a `share` of the way from the curve's point `index`, counted through all shots, to
    the next. Per sample: k in 1/m, dk/dt, the time from the echo and the ADC time it stands for.
    """

    index: IntArray
    share: FloatArray
    k: FloatArray
    velocity: FloatArray
    times: FloatArray
    durations: FloatArray
    echo_time: float

    @classmethod
    def along(cls, k: FloatArray, grid: Grid, raster: float) -> "Nodes":
        """`k` is (shots, samples, dims). `echo_time` counts from the start of the readout."""
        samples, points = k.shape[1], k.reshape(-1, grid.dims)
        lengths = np.linalg.norm(np.diff(k, axis=1) * grid.fov, axis=2)
        places, spans = [], []
        for shot, steps in enumerate(np.maximum(lengths / MERGE_STEP, raster / MERGE_TIME)):
            progress = np.r_[0, np.cumsum(steps)]
            even = np.linspace(0, progress[-1], int(progress[-1]) + 2)
            edges = np.interp(even, progress, np.arange(samples))
            places.append((edges[1:] + edges[:-1]) / 2 + shot * samples)
            spans.append(np.diff(edges))
        place = np.concatenate(places)
        index = place.astype(np.int64)
        share, step = place - index, points[index + 1] - points[index]
        at, times = points[index] + share[:, None] * step, place % samples * raster
        radius = np.linalg.norm(at * grid.fov, axis=1)
        echo = float(times[radius <= radius.min() + MERGE_STEP / 2].min())
        columns = index, share, at, step / raster, times - echo, np.concatenate(spans) * raster
        kept = inside(at, grid)
        index, share, at, velocity, times, durations = (column[kept] for column in columns)
        return cls(index, share, at, velocity, times, durations, echo)

    def to_curve(self, gradient: FloatArray, shape: tuple[int, ...]) -> FloatArray:
        """A gradient with respect to the samples, as one with respect to the curve."""
        count = shape[0] * shape[1]
        columns = [
            np.bincount(self.index, column * (1 - self.share), count)
            + np.bincount(self.index + 1, column * self.share, count)
            for column in gradient.T
        ]
        return np.stack(columns, axis=-1).reshape(shape)

    def coverage(self, weights: FloatArray, grid: Grid) -> Array:
        """The samples' `weights` shared among the cells of k-space, in the order of an FFT."""
        from scipy.ndimage import gaussian_filter

        below, part = np.divmod(self.k * grid.fov, 1)
        total = np.zeros(np.prod(grid.matrix))
        for corner in itertools.product((0, 1), repeat=grid.dims):
            cells = tuple((below.astype(np.int64) + corner).T)
            flat = np.ravel_multi_index(cells, grid.matrix, mode="wrap")
            shares = np.where(corner, part, 1 - part).prod(axis=1)
            total += np.bincount(flat, weights * shares, total.size)
        return gaussian_filter(total.reshape(grid.matrix), _COVERAGE_BLUR, mode="wrap")
