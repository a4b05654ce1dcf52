"""Shots that are rotated copies of one path, drawn in the unit disc and stretched to kmax."""

from dataclasses import dataclass, replace

from seqdesign.building.waveforms.demand import Demand, rotated
from seqdesign.building.waveforms.retiming import run_together
from seqdesign.building.waveforms.run import Run
from seqdesign.common.arrays import FloatArray
from seqdesign.common.grid import Grid
from seqdesign.scanners.limits import Limits

# Up to here, per-axis limits are worth a timing for each shot. Beyond, one timing serves all.
_MOST_TIMED_SINGLY = 16


@dataclass(frozen=True)
class Rotations:
    """Rotated copies of a path, at `angles` in rad.

    They are timed for the axis with the largest kmax. The other axis is then scaled down to its
    own, which keeps them within every limit.
    """

    angles: FloatArray
    grid: Grid
    limits: Limits
    ends_at_rest: bool = False

    @property
    def radius(self) -> float:
        """The largest kmax, in 1/m: the radius of the disc in which the path is timed."""
        return float(self.grid.k_max.max())

    @property
    def _is_each_timed(self) -> bool:
        count = len(self.angles)
        return count == 1 or (self.limits.norm == "rv" and count <= _MOST_TIMED_SINGLY)

    def runs(self, path: FloatArray) -> list[Run]:
        """The fastest runs from rest along `path`, which is in fractions of kmax."""
        if self._is_each_timed:
            demand = Demand(self.limits, ends_at_rest=self.ends_at_rest)
            return [Run.along(shot, demand) for shot in self.rotated_copies(path)]
        limits = replace(self.limits, norm="riv")
        demand = Demand(limits, ends_at_rest=self.ends_at_rest, any_angle=True)
        return [Run.along(path * self.radius, demand)]

    def fastest(self, path: FloatArray, steps: int = 1) -> FloatArray:
        """The distinct timings of `path`, in `steps` or as few more as the limits allow."""
        return run_together(self.runs(path), steps)

    def shots(self, timings: FloatArray) -> FloatArray:
        """Every shot, from what `fastest` returned."""
        return timings if self._is_each_timed else self.rotated_copies(timings[0] / self.radius)

    def rotated_copies(self, path: FloatArray) -> FloatArray:
        """(angles, points, 2) in 1/m, from a `path` in fractions of kmax."""
        return rotated(path, self.angles) * self.grid.k_max
