"""The fastest speed along a path under local bounds on speed and acceleration.

With x = (du/dt)² linear in u over each cell, the velocity is k′·√x and the acceleration is
k′·x′/2 + k″·x, which is linear in x. Both are bounded at both ends of every cell. The largest
feasible x is found in one pass forwards and one backwards. Time is in raster steps.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from seqdesign.building.waveforms.paths import Cells
from seqdesign.common.arrays import FloatArray


@dataclass(frozen=True)
class SpeedProfile:
    """du/dt and the time at the edges of the cells."""

    cells: Cells
    rates: FloatArray
    times: FloatArray

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    def time_at(self, u: float) -> float:
        edges = np.r_[0.0, np.cumsum(self.cells.widths)]
        cell = min(int(np.searchsorted(edges, u, side="right")), len(edges) - 1) - 1
        rate = math.sqrt(np.interp(u, edges, self.rates**2))
        return float(self.times[cell] + 2 * (u - edges[cell]) / (self.rates[cell] + rate + 1e-300))

    def at(self, times: FloatArray) -> FloatArray:
        """k at increasing `times`. Before the start and after the end it stands still."""
        return _positions(self.cells.cubics, self.rates, self.times, times)


def fastest_profile(
    cells: Cells,
    speeds: FloatArray,
    accelerations: FloatArray,
    end_speeds: tuple[float, float],
    *,
    per_axis: bool,
) -> SpeedProfile:
    """The fastest run within each cell's bounds, and within `end_speeds` at the two ends."""
    squares = _sweep(cells.cubics, cells.widths, speeds, accelerations, *end_speeds, per_axis)
    rates = np.sqrt(squares)
    times = np.r_[0.0, np.cumsum(2 * cells.widths / (rates[1:] + rates[:-1]))]
    return SpeedProfile(cells, rates, times)


@njit(cache=True, nogil=True, error_model="numpy")
def _sweep(
    cubics: FloatArray,
    widths: FloatArray,
    speeds: FloatArray,
    accelerations: FloatArray,
    start_speed: float,
    end_speed: float,
    per_axis: bool,
) -> FloatArray:
    count, _, dims = cubics.shape
    squares = np.full(count + 1, np.inf)
    # First the largest x that can be held steady across each cell. From there speeding up is
    # always possible in either direction of travel, so the two passes never meet a dead end.
    for cell in range(count):
        for end in range(2):
            u = end * widths[cell]
            slope_size = bend_size = 0.0
            for axis in range(dims):
                bend = 2 * cubics[cell, 2, axis] + 6 * u * cubics[cell, 3, axis]
                slope = cubics[cell, 1, axis] + u * (cubics[cell, 2, axis] + bend / 2)
                if per_axis:
                    slope_size = max(slope_size, slope * slope)
                    bend_size = max(bend_size, bend * bend)
                else:
                    slope_size += slope * slope
                    bend_size += bend * bend
            speed = speeds[cell]
            if cell + end == 0:
                speed = min(speed, start_speed)
            elif cell + end == count:
                speed = min(speed, end_speed)
            steady = accelerations[cell] / math.sqrt(bend_size)
            squares[cell] = min(squares[cell], steady)
            squares[cell + 1] = min(squares[cell + 1], steady)
            squares[cell + end] = min(squares[cell + end], speed * speed / max(slope_size, 1e-30))

    for sign in (1, -1):
        for step in range(count):
            cell = step if sign > 0 else count - 1 - step
            known, sought = (cell, cell + 1) if sign > 0 else (cell + 1, cell)
            x, limit = squares[known], accelerations[cell]
            gain = squares[sought] - x
            if gain <= 0:
                continue
            for end in range(2):
                u = end * widths[cell]
                quadratic = linear = constant = 0.0
                for axis in range(dims):
                    bend = 2 * cubics[cell, 2, axis] + 6 * u * cubics[cell, 3, axis]
                    slope = cubics[cell, 1, axis] + u * (cubics[cell, 2, axis] + bend / 2)
                    # The acceleration on this axis is bend·x + factor·gain.
                    factor = sign * slope / (2 * widths[cell])
                    if cell + end == sought:
                        factor += bend
                    if per_axis and factor != 0:
                        gain = min(gain, limit / abs(factor) - bend * x / factor)
                    quadratic += np.square(factor)
                    linear += factor * bend * x
                    constant += np.square(bend * x)
                if not per_axis and quadratic > 0:
                    discriminant = linear * linear + quadratic * (limit * limit - constant)
                    root = math.sqrt(max(discriminant, 0.0))
                    gain = min(gain, (root - linear) / quadratic)
            squares[sought] = x + max(gain, 0.0)
    return squares


@njit(cache=True, nogil=True, error_model="numpy")
def _positions(
    cubics: FloatArray, rates: FloatArray, edges: FloatArray, times: FloatArray
) -> FloatArray:
    k = np.empty((len(times), cubics.shape[2]))
    cell = 0
    for sample in range(len(times)):
        time = min(max(times[sample], 0.0), edges[-1])
        while edges[cell + 1] < time:
            cell += 1
        elapsed = time - edges[cell]
        fraction = elapsed / max(edges[cell + 1] - edges[cell], 1e-300)
        u = elapsed * (rates[cell] + (rates[cell + 1] - rates[cell]) * fraction / 2)
        for axis in range(cubics.shape[2]):
            c1, c2, c3 = cubics[cell, 1, axis], cubics[cell, 2, axis], cubics[cell, 3, axis]
            k[sample, axis] = cubics[cell, 0, axis] + u * (c1 + u * (c2 + u * c3))
    return k
