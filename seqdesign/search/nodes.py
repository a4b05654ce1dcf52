"""Samples along a curve, with what is needed to carry derivatives back to the curve."""

import itertools
from dataclasses import dataclass

import numpy as np

from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.imaging.acquisition.samples import MERGE_STEP, MERGE_TIME
from seqdesign.imaging.solvers.fourier import inside


@dataclass(frozen=True)
class Nodes:
    """Samples along a curve, about as far apart as the preview's, and within the matrix.

    Attributes:
        index: The curve's point before each sample, counted through all shots.
        share: How far the sample lies from that point to the next, from 0 to 1.
        k: (samples, dims) in 1/m.
        velocity: dk/dt, in 1/m/s.
        times: From the echo, in s.
        durations: The ADC time that each sample stands for, in s.
        echo_time: From the start of the readout to the echo, in s.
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
        """The samples along `k`, (shots, points, dims) in 1/m with a point every `raster` s."""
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
        echo_time = float(times[radius <= radius.min() + MERGE_STEP / 2].min())
        kept = inside(at, grid)
        if not kept.any():
            raise InputError("trajectory: no sample lies within the matrix. Check its units.")
        columns = share, at, step / raster, times - echo_time, np.concatenate(spans) * raster
        share, at, velocity, times, durations = (column[kept] for column in columns)
        return cls(index[kept], share, at, velocity, times, durations, echo_time)

    def to_curve(
        self, by_place: FloatArray, shape: tuple[int, ...], by_step: FloatArray | float = 0.0
    ) -> FloatArray:
        """A cost's derivative by the points of the curve, which has this `shape`.

        `by_place` is its derivative by each sample's k, and `by_step` that by the step between the
        two points around the sample.
        """
        count, share = shape[0] * shape[1], self.share[:, None]
        before, after = by_place * (1 - share) - by_step, by_place * share + by_step
        columns = [
            np.bincount(self.index, first, count) + np.bincount(self.index + 1, second, count)
            for first, second in zip(before.T, after.T, strict=True)
        ]
        return np.stack(columns, axis=-1).reshape(shape)

    def spreading(self, grid: Grid) -> "Spreading":
        below, part = np.divmod((self.k * grid.fov).T, 1)
        corners = np.array(list(itertools.product((0, 1), repeat=grid.dims)))[:, :, None]
        cells = tuple((below.astype(np.int64) + corners).swapaxes(0, 1))
        return Spreading(
            grid.matrix,
            np.asarray(np.ravel_multi_index(cells, grid.matrix, mode="wrap")),
            np.where(corners, part, 1 - part).prod(axis=1),
        )


@dataclass(frozen=True)
class Spreading:
    """Linear interpolation between samples and the cells of k-space, in the order of an FFT.

    `cells` and `shares` are (corners, samples).
    """

    matrix: tuple[int, ...]
    cells: IntArray
    shares: FloatArray

    def onto(self, masses: FloatArray) -> FloatArray:
        size = int(np.prod(self.matrix))
        total = np.bincount(self.cells.ravel(), (self.shares * masses).ravel(), size)
        return total.reshape(self.matrix).astype(float)

    def read(self, field: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A smooth `field` at each sample, and its slopes there, per cell: (samples, dims)."""
        slopes = [(np.roll(field, -1, a) - np.roll(field, 1, a)) / 2 for a in range(field.ndim)]
        found = [(each.take(self.cells) * self.shares).sum(axis=0) for each in (field, *slopes)]
        return found[0], np.stack(found[1:], axis=1)
