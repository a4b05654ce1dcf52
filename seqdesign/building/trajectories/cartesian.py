"""Cartesian lines, one in each shot: the reference scan of every study."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from seqdesign.building.trajectories.acceleration import ALONG_Y_OR_BOTH, along_y, skips_any
from seqdesign.building.trajectories.family import Curve, Family, check_size, timing_choices
from seqdesign.building.waveforms.demand import Demand
from seqdesign.building.waveforms.trapezoid import ramp_steps
from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.common.settings import within
from seqdesign.scanners.limits import Limits

USUAL_DWELL = 5e-6  # s, which is 10 µs for each pixel


class Cartesian(Family):
    """Lines along x in order of ky, sampled on the grid at twice the Nyquist rate."""

    kind: Literal["cartesian"] = Field("cartesian", description="The family of trajectories.")
    acceleration: Annotated[int, within(1, 16, ""), *ALONG_Y_OR_BOTH] = Field(
        1,
        description="The parallel-imaging factor: 2 acquires every second line outside the "
        "calibration lines. In 3D, a pair such as [2, 2] skips partitions too.",
    )
    calibration_lines: Annotated[int, within(0, 1024, "lines")] = Field(
        24,
        description="In an accelerated scan, the number of lines around ky = 0 that are all "
        "acquired, to calibrate the reconstruction.",
    )
    partial_fourier: Annotated[float, within(0.5, 1, "of ky", percent=0.01)] = Field(
        1,
        description="The fraction of ky that is acquired, from 0.5 to 1. The early lines are left "
        "out.",
    )
    elliptical: bool = Field(
        False, description="In a 3D scan, leave out the corners of the ky-kz plane."
    )

    @model_validator(mode="after")
    def _on_the_grid(self) -> Self:
        if self.names_density:
            raise ValueError('Cartesian lines are even. Remove the density, or use kind = "epi".')
        return self

    def samples(self, grid: Grid) -> int:
        """Of one line. Every scanner takes a multiple of 4."""
        return 4 * math.ceil(grid.matrix[0] / 2)

    def lines(self, grid: Grid) -> IntArray:
        """The ky of each shot, in Nyquist steps."""
        size, step = grid.matrix[1], along_y(self.acceleration)
        rows = np.arange(size) - size // 2
        first = min(math.ceil(size * (1 - self.partial_fourier) - 1e-9) - size // 2, 0)
        return rows[((rows % step == 0) & (rows >= first)) | self.is_calibration(rows)]

    def is_calibration(self, steps: IntArray) -> Array:
        """Whether each of these Nyquist steps from k = 0 lies in the calibration centre."""
        if not skips_any(self.acceleration):
            return np.zeros(len(steps), bool)
        return (steps >= -self.calibration_lines / 2) & (steps < self.calibration_lines / 2)

    def fits(self, grid: Grid, limits: Limits, duration: float) -> bool:
        """Whether a line of `duration` s, with its ramps, is within every limit."""
        step = self._span(grid) * limits.raster / duration
        if step > limits.max_step:
            return False
        count = math.ceil(1.5 * ramp_steps(step / (limits.gamma * limits.raster), limits)) + 2
        ramp = np.arange(1, count + 1) / (count + 1)
        steps = step * np.r_[0, ramp, np.ones(math.ceil(duration / limits.raster)), ramp[::-1]]
        return Demand(limits).peak(np.outer(np.cumsum(steps), [1, 0])) <= 1

    def shortest(self, grid: Grid, limits: Limits, start: float = 0.0) -> int:
        """The steps of the first line from `start` s on that fits."""
        steps = max(
            math.floor(start / limits.raster), math.ceil(self._span(grid) / limits.max_step)
        )
        while not self.fits(grid, limits, steps * limits.raster):
            steps += 1 + steps // 50
        return steps

    def curve(self, grid: Grid, limits: Limits, random: np.random.Generator) -> Curve:
        lines = self.lines(grid)
        if self.shots not in (None, len(lines)):
            raise InputError(
                f"trajectory.shots: a Cartesian scan has one shot for each of its {len(lines)} "
                "lines. Remove it, or set acceleration or partial_fourier."
            )
        if self.readout_ms is None:
            duration = self.shortest(grid, limits, USUAL_DWELL * self.samples(grid)) * limits.raster
        elif not self.fits(grid, limits, duration := self.readout_ms / 1e3):
            raise self.too_short(self.shortest(grid, limits, duration), limits)
        check_size(len(lines), math.ceil(duration / limits.raster))
        ky = lines * grid.k_step[1]
        k = np.stack(np.broadcast_arrays(self._line(grid, limits, duration), ky[:, None]), axis=-1)
        choices = timing_choices(k, limits, "retime") | {"readout_ms": round(duration * 1e3, 6)}
        return Curve(k, pinned=(0, k.shape[1] - 1), line_duration=duration, choices=choices)

    def _span(self, grid: Grid) -> float:
        return self.samples(grid) * float(grid.k_step[0]) / 2

    def _line(self, grid: Grid, limits: Limits, duration: float) -> FloatArray:
        """kx on the raster. The middle of dwell n lies n − samples/2 half cells from the centre."""
        times = np.arange(max(math.ceil(duration / limits.raster - 1e-6), 2) + 1) * limits.raster
        return (times / duration - 0.5 - 0.5 / self.samples(grid)) * self._span(grid)


class CartesianToTheEdge(Cartesian):
    """With the last line as well, from which Siemens' console takes the size of the matrix."""

    def lines(self, grid: Grid) -> IntArray:
        return np.union1d(super().lines(grid), [(grid.matrix[1] - 1) // 2])
