"""A list of points as a curve with a continuous tangent, cut into short cubic cells."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.scanners.limits import Limits

_SHARP = 2 * math.sin(math.radians(45) / 2)  # change of the unit tangent
_CELL_ANGLE = 0.02  # rad; the time lost to the cells is of this order, relatively
_MAX_CELLS_PER_PIECE = 20_000


@dataclass(frozen=True)
class Cells:
    """k(u) = c0 + c1·u + c2·u² + c3·u³ for u from 0 to the cell's width, close to arc length.

    Attributes:
        cubics: (cells, 4, dims).
        widths: (cells,) in 1/m.
    """

    cubics: FloatArray
    widths: FloatArray

    @property
    def curvature(self) -> FloatArray:
        """The change of direction per unit of u at each cell's start, in rad·m."""
        return 2 * np.linalg.norm(self.cubics[:, 2], axis=1)


def arc_lengths(points: FloatArray) -> FloatArray:
    """The distance along a polyline to each of its points."""
    return np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))]


def cells_along(points: FloatArray, limits: Limits, *, polyline: bool) -> Cells:
    """A spline through `points`, broken at corners; with `polyline`, every point is a corner.

    A corner is cut by the arc that full slew draws in one raster step, which passes an eighth
    of a slew step inside it. Any played waveform departs that far from its own samples.
    """
    lengths = arc_lengths(points)
    distinct = np.r_[True, np.diff(lengths) > 1e-9 * lengths[-1]]
    points = points[distinct]
    widths = np.linalg.norm(np.diff(points, axis=0), axis=1)
    tangents = np.diff(points, axis=0) / widths[:, None]
    corners = np.ones(len(points), dtype=bool)
    if not polyline:
        corners[1:-1] = _corners(tangents, widths, limits)
    cubics = _spline(points, tangents, widths, corners)
    cubics, widths = _cut_corners(cubics, widths, corners, limits.max_step_change / 2)

    bend = np.maximum(
        np.linalg.norm(2 * cubics[:, 2], axis=1),
        np.linalg.norm(2 * cubics[:, 2] + 6 * cubics[:, 3] * widths[:, None], axis=1),
    )
    # Twice the raster steps that a piece takes at full speed, or from rest if it is long.
    steps = np.minimum(widths / limits.max_step_change, np.sqrt(widths / limits.max_step_change))
    counts = np.maximum(bend * widths / _CELL_ANGLE, np.maximum(steps, widths / limits.max_step))
    pieces = np.clip(np.ceil(counts), 2, _MAX_CELLS_PER_PIECE).astype(np.int64)
    return Cells(_subdivide(cubics, widths, pieces), np.repeat(widths / pieces, pieces))


def _corners(tangents: FloatArray, widths: FloatArray, limits: Limits) -> Array:
    """Which inner points are corners rather than samples of a smooth curve."""
    changes = np.diff(tangents, axis=0)
    change = np.linalg.norm(changes, axis=1)
    if not len(change):
        return change > 0
    curvature = changes / (widths[1:] + widths[:-1])[:, None] * 2
    beside = np.pad(curvature, ((1, 1), (0, 0)), mode="reflect" if len(change) > 1 else "constant")
    size = np.linalg.norm(curvature, axis=1)
    unlike = np.linalg.norm(curvature - (beside[2:] + beside[:-2]) / 2, axis=1) > size / 2
    neighbours = np.linalg.norm(beside, axis=1)
    isolated = np.maximum(neighbours[2:], neighbours[:-2]) < size / 100
    longer = np.maximum(widths[1:], widths[:-1])
    # Points further apart than a raster step are vertices if a spline would have to guess.
    guessed = (longer > 1.001 * limits.max_step) & (size * longer**2 > 8 * limits.max_step_change)
    return (change > 1e-6) & (isolated | (guessed & (unlike | (change > _SHARP))))


@njit(cache=True, nogil=True)
def _spline(
    points: FloatArray, tangents: FloatArray, widths: FloatArray, corners: Array
) -> FloatArray:
    """The C² cubic spline of each run between corners, with parabolas as its end pieces."""
    count, dims = tangents.shape
    cubics = np.zeros((count, 4, dims))
    upper, slopes = np.empty(count + 1), np.empty(count + 1)
    first = 0
    for last in range(1, count + 1):
        if not corners[last]:
            continue
        for axis in range(dims):
            if last == first + 1:
                slopes[first] = slopes[last] = tangents[first, axis]
            else:
                upper[first], slopes[first] = 1.0, 2 * tangents[first, axis]
                for i in range(first + 1, last):
                    before, after = widths[i - 1], widths[i]
                    pivot = 2 * (before + after) - after * upper[i - 1]
                    mean = 3 * (after * tangents[i - 1, axis] + before * tangents[i, axis])
                    upper[i], slopes[i] = before / pivot, (mean - after * slopes[i - 1]) / pivot
                slopes[last] = 2 * tangents[last - 1, axis] - slopes[last - 1]
                slopes[last] /= 1 - upper[last - 1]
                for i in range(last - 1, first - 1, -1):
                    slopes[i] -= upper[i] * slopes[i + 1]
            for i in range(first, last):
                chord, left, right = tangents[i, axis], slopes[i], slopes[i + 1]
                cubics[i, 0, axis] = points[i, axis]
                cubics[i, 1, axis] = left
                cubics[i, 2, axis] = (3 * chord - 2 * left - right) / widths[i]
                cubics[i, 3, axis] = (left + right - 2 * chord) / np.square(widths[i])
        first = last
    return cubics


def _shifted(cubics: FloatArray, offsets: FloatArray) -> FloatArray:
    """The same cubics, expanded about u = `offsets`."""
    c0, c1, c2, c3 = cubics.transpose(1, 0, 2)
    u = offsets[:, None]
    return np.stack(
        [c0 + u * (c1 + u * (c2 + u * c3)), c1 + u * (2 * c2 + 3 * u * c3), c2 + 3 * u * c3, c3], 1
    )


def _cut_corners(
    cubics: FloatArray, widths: FloatArray, corners: Array, reach: float
) -> tuple[FloatArray, FloatArray]:
    """Replace `reach` / |change of tangent| on both sides of each corner by one smooth piece."""
    at = np.flatnonzero(corners[1:-1]) + 1
    if not len(at):
        return cubics, widths
    change = cubics[at, 1] - _shifted(cubics[at - 1], widths[at - 1])[:, 1]
    cuts = np.zeros(len(corners))
    cuts[at] = np.minimum(
        reach / np.maximum(np.linalg.norm(change, axis=1), 1e-9),
        0.49 * np.minimum(widths[at - 1], widths[at]),
    )
    before = _shifted(cubics[at - 1], widths[at - 1] - cuts[at])
    trimmed = _shifted(cubics, cuts[:-1])
    width = 2 * cuts[at, None]
    chord, left, right = (trimmed[at, 0] - before[:, 0]) / width, before[:, 1], trimmed[at, 1]
    bends = [(3 * chord - 2 * left - right) / width, (left + right - 2 * chord) / width**2]
    arcs = np.stack([before[:, 0], left, *bends], axis=1)
    remaining = widths - cuts[:-1] - cuts[1:]
    return np.insert(trimmed, at, arcs, axis=0), np.insert(remaining, at, width[:, 0])


@njit(cache=True, nogil=True)
def _subdivide(cubics: FloatArray, widths: FloatArray, counts: IntArray) -> FloatArray:
    cells = np.empty((counts.sum(), 4, cubics.shape[2]))
    cell = 0
    for piece in range(len(cubics)):
        for part in range(counts[piece]):
            u = widths[piece] * part / counts[piece]
            for axis in range(cubics.shape[2]):
                c1, c2, c3 = cubics[piece, 1, axis], cubics[piece, 2, axis], cubics[piece, 3, axis]
                cells[cell, 0, axis] = cubics[piece, 0, axis] + u * (c1 + u * (c2 + u * c3))
                cells[cell, 1, axis] = c1 + u * (2 * c2 + 3 * u * c3)
                cells[cell, 2, axis] = c2 + 3 * u * c3
                cells[cell, 3, axis] = c3
            cell += 1
    return cells
