"""What a winder must do, what limits it, and the winder itself.

A gradient is given here by its values on the edges of the raster's steps. Straight lines join them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from seqdesign.building.readouts import margins
from seqdesign.building.readouts.clock import Clock
from seqdesign.common.arrays import Array, FloatArray
from seqdesign.scanners.limits import Limits

Z = np.array([0.0, 0.0, 1.0])
AT_REST = np.zeros((1, 2, 3))  # the edges of a neighbour that has no gradient
NO_AREA = 1e-3  # 1/m: less than this needs no winder


@dataclass(frozen=True)
class WinderLimits:
    """`own` holds for the winder, and `scanner` for it and its neighbours together."""

    own: Limits
    scanner: Limits
    clock: Clock

    @property
    def pns_ceiling(self) -> float:
        return margins.SCAN_PNS * self.scanner.pns_limit

    @property
    def steepest(self) -> float:
        """The largest change of gradient in a step where a winder meets a readout, in Hz/m.

        A readout may use all that a design is allowed, so this lies halfway from there to the
        scanner's true limit.
        """
        scanner = self.scanner
        return (1 + 1 / margins.FILE) / 2 * scanner.smax * scanner.gamma * scanner.raster


class Ends(NamedTuple):
    """The boundary conditions of some moves. Each array is (moves, 3).

    Attributes:
        shot: (moves,): which shot each move belongs to.
        start, end, area: In Hz/m, Hz/m and 1/m.
        slope_before, slope_after: The change of gradient in the step on either side, in Hz/m.
        is_sampled: As in `Moves`.
    """

    shot: Array
    start: FloatArray
    end: FloatArray
    area: FloatArray
    slope_before: FloatArray
    slope_after: FloatArray
    is_sampled: Array

    def pick(self, moves: list[int]) -> "Ends":
        return Ends(*(column[moves] for column in self))


@dataclass(frozen=True)
class Moves:
    """For each shot: from the gradient before to the gradient after, with a given area between.

    Attributes:
        before, after: (shots or 1, edges, 3) in Hz/m: the neighbours, as far as nerves feel them.
            The winder starts on the last edge of `before`, and ends on the first of `after`.
        area: (shots, 3) in 1/m.
        extra_z: The least and the most that a partition adds to the area on z, in 1/m.
        is_sampled: (shots or 1, 3): the axes that the file will hold as samples, whose corners
            readers round. The others are held as corners.
        null_moments: The highest order of moment to null at `echo`, from the winder's start.
        echo: In steps from the start of `after`.
    """

    before: FloatArray
    after: FloatArray
    area: FloatArray
    extra_z: tuple[float, float] = (0.0, 0.0)
    is_sampled: Array | bool = True
    null_moments: int = 0
    echo: float = 0.0

    @property
    def shots(self) -> int:
        return len(self.area)

    @cached_property
    def extremes(self) -> Ends:
        """Each shot in its outermost partitions. Limits are convex, so they hold between those."""
        extras = np.unique(self.extra_z)
        shot = np.tile(np.arange(self.shots), len(extras))

        def each_move(values: Array | bool) -> Array:
            return np.broadcast_to(values, (self.shots, 3))[shot]

        start, end = self.before[:, -1], self.after[:, 0]
        return Ends(
            shot,
            each_move(start),
            each_move(end),
            np.concatenate([self.area + extra * Z for extra in extras]),
            each_move(start - self.before[:, -2]),
            each_move(self.after[:, 1] - end),
            each_move(self.is_sampled),
        )

    def neighbours(self, shot: int) -> tuple[FloatArray, FloatArray]:
        """One shot's `before` and `after`."""
        return self.before[shot % len(self.before)], self.after[shot % len(self.after)]

    def stimulation(self, shot: int, edges: FloatArray, limits: Limits) -> FloatArray:
        """PNS in each step, from just before a winder with these `edges` to the end of `after`."""
        if limits.pns is None:
            return np.zeros(1)
        before, after = self.neighbours(shot)
        samples = samples_of(np.vstack([before[:-1], edges, after[1:]]))
        slew = np.diff(samples, axis=0, prepend=samples[:1]) / (limits.gamma * limits.raster)
        return limits.pns.response(slew, limits.raster)[len(before) - 2 :]


@dataclass(frozen=True, eq=False)
class Winder:
    """Gradients of one timing for all shots.

    Attributes:
        times: (corners,) in whole steps, from 0.
        gradient: (shots, corners, 3) in Hz/m.
        per_kz: (corners,): what each 1/m of a partition's kz adds to that on z.
    """

    times: FloatArray
    gradient: FloatArray
    per_kz: FloatArray

    @property
    def steps(self) -> int:
        return round(self.times[-1])

    @property
    def edges(self) -> FloatArray:
        """(shots, steps + 1, 3) in Hz/m, without a partition's share."""
        return np.array([on_edges(self.times, corners) for corners in self.gradient])

    def corners(self, shot: int, kz: float) -> FloatArray:
        """(corners, 3) in Hz/m."""
        return self.gradient[shot % len(self.gradient)] + np.outer(kz * self.per_kz, Z)

    def with_kz_sign(self, sign: int) -> "Winder":
        """1 for a winder that goes to the partition, −1 for one that leaves it, else 0."""
        return replace(self, per_kz=sign * self.per_kz)

    def starting_earlier(self, steps: int, gradient: FloatArray) -> "Winder":
        """With a straight ramp of `steps` before it, from a `gradient`, (3,) in Hz/m."""
        corners = np.insert(self.gradient, 0, gradient, axis=1)
        return Winder(np.append(0, steps + self.times), corners, np.append(0, self.per_kz))

    def resting_for(self, steps: int) -> "Winder":
        """With `steps` at rest after it."""
        corners = np.pad(self.gradient, ((0, 0), (0, 1), (0, 0)))
        return Winder(np.append(self.times, self.steps + steps), corners, np.append(self.per_kz, 0))


def on_edges(times: FloatArray, corners: FloatArray) -> FloatArray:
    """(steps + 1, 3): the gradient with these corners, on every edge of the raster."""
    edges = np.arange(round(times[-1]) + 1)
    return np.stack([np.interp(edges, times, axis) for axis in corners.T], axis=1)


def samples_of(edges: FloatArray) -> FloatArray:
    """What a file holds for a gradient, (..., edges, 3): the mean of each step's two edges."""
    return (edges[..., 1:, :] + edges[..., :-1, :]) / 2
