"""A stretch of time on a screen, and a curve in it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.report.validation_views import outline


class Trace(NamedTuple):
    """Points that straight lines join. `x` is in s."""

    x: FloatArray
    y: Array


@dataclass(frozen=True)
class Window:
    """From `start` to `stop` s, drawn about `columns` pixels wide."""

    start: float
    stop: float
    columns: int

    @property
    def length(self) -> float:
        return self.stop - self.start

    @property
    def edges(self) -> FloatArray:
        return np.linspace(self.start, self.stop, self.columns + 1)

    def traces(self, times: FloatArray, *curves: Array) -> list[Trace]:
        """Each of `curves`, with few points in a column and every peak."""
        x, *rows = outline(np.vstack([times, *curves]), (self.start, self.stop), self.columns)
        return [Trace(x, row) for row in rows]

    def band(self, lows: Array, highs: Array) -> Trace:
        """A zigzag through each column's lowest and highest value. Infinite ones leave a gap."""
        edges, values = self.edges, np.column_stack([lows, highs]).ravel()
        centres = (edges[:-1] + edges[1:]) / 2
        return Trace(np.repeat(centres, 2), np.where(np.isfinite(values), values, np.nan))
