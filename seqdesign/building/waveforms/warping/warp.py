"""A path with a timing of its own, and a smooth change of that timing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqdesign.building.waveforms.demand import Demand
from seqdesign.common.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class TimedPath:
    """Shots that share one timing, as functions of their own time τ, in raster steps.

    Attributes:
        at: k as (shots, places, dims) in 1/m, for increasing τ from 0 to `duration`.
        anchors: The τ of inner points that must fall on samples, in increasing order.
        is_fastest: No run within the gradient and slew limits is faster anywhere.
    """

    at: Callable[[FloatArray], FloatArray]
    duration: float
    demand: Demand
    anchors: tuple[float, ...] = ()
    is_fastest: bool = False

    @property
    def marks(self) -> FloatArray:
        """The τ of the anchors and of the end."""
        return np.array([*self.anchors, self.duration])


@dataclass(frozen=True)
class Warp:
    """The time t(τ) at which a path is run, where log(dt/dτ) is linear between knots.

    Attributes:
        knots: Their τ, from 0 to the path's duration.
        slowing: log(dt/dτ) at each.
    """

    knots: FloatArray
    slowing: FloatArray

    @cached_property
    def times(self) -> FloatArray:
        """t at each knot."""
        return np.append(0, np.cumsum(self._elapsed(np.arange(len(self.knots) - 1), 1.0)))

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    def time_at(self, places: FloatArray) -> FloatArray:
        piece = _piece_of(places, self.knots)
        share = (places - self.knots[piece]) / np.diff(self.knots)[piece]
        return self.times[piece] + self._elapsed(piece, share)

    def place_at(self, times: FloatArray) -> FloatArray:
        """The inverse of `time_at`."""
        piece = _piece_of(times, self.times)
        width, rise = np.diff(self.knots)[piece], self._rises[piece]
        at_first_pace = (times - self.times[piece]) / width * np.exp(-self.slowing[piece])
        return self.knots[piece] + width * np.log1p(rise * at_first_pace) / rise

    def slowed_to(self, duration: float) -> "Warp":
        return replace(self, slowing=self.slowing + np.log(duration / self.duration))

    def split(self, longest: float) -> "Warp":
        """The same, with more knots wherever two are over `longest` steps apart in time."""
        counts = np.append(0, np.cumsum(np.ceil(np.diff(self.times) / longest)))
        knots = np.interp(np.arange(counts[-1] + 1), counts, self.knots)
        return Warp(knots, np.interp(knots, self.knots, self.slowing))

    @cached_property
    def _rises(self) -> FloatArray:
        """Of the slowing from each knot to the next; never quite zero, as formulas divide by it."""
        rises = np.diff(self.slowing)
        return np.where(np.abs(rises) > 1e-100, rises, 1e-100)

    def _elapsed(self, piece: IntArray, share: FloatArray | float) -> FloatArray:
        width, rise = np.diff(self.knots)[piece], self._rises[piece]
        return width * np.exp(self.slowing[piece]) * np.expm1(rise * share) / rise


def _piece_of(values: FloatArray, edges: FloatArray) -> IntArray:
    return np.clip(np.searchsorted(edges, values) - 1, 0, len(edges) - 2)


def path_through(k: FloatArray, demand: Demand, anchors: Sequence[int] = ()) -> TimedPath:
    """The path of shots on the raster, (shots, samples, dims). `anchors` are inner samples.

    It is the quadratic spline that a scanner plays for them, whose slew is that of the samples.
    From rest it takes half a step to get going, and so τ is then the sample's index plus a half.
    """
    lead, tail = demand.starts_at_rest / 2, demand.ends_at_rest / 2
    before = k[:, :1] if demand.starts_at_rest else 2 * k[:, :1] - k[:, 1:2]
    after = k[:, -1:] if demand.ends_at_rest else 2 * k[:, -1:] - k[:, -2:-1]
    points = np.concatenate([before, k, after], axis=1)

    def at(places: FloatArray) -> FloatArray:
        nearest = np.clip(np.rint(places - lead), 0, k.shape[1] - 1).astype(np.int64)
        offset = (places - lead - nearest)[:, None]
        earlier, here, later = (points[:, nearest + shift] for shift in range(3))
        bend = later - 2 * here + earlier
        return here + offset * (later - earlier) / 2 + (offset**2 / 2 + 1 / 8) * bend

    duration = k.shape[1] - 1 + lead + tail
    return TimedPath(at, duration, demand, tuple(anchor + lead for anchor in anchors))
