"""Spirals on cones about z (Gurney et al. 2006), one cone to a shot."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from seqdesign.building.trajectories import sphere
from seqdesign.building.trajectories.family import (
    DEFAULT_READOUT,
    LONGEST_CHOSEN_READOUT,
    MAX_SHOTS,
    Curve,
    Family,
    check_size,
    steps_in,
    timing_choices,
)
from seqdesign.building.trajectories.pacing import edge_lengths, paced
from seqdesign.building.trajectories.winding import CappedDensity, largest_within, wound
from seqdesign.building.waveforms.demand import Demand
from seqdesign.building.waveforms.retiming import run_together
from seqdesign.building.waveforms.run import Run
from seqdesign.common import progress
from seqdesign.common.arrays import FloatArray
from seqdesign.common.grid import Grid
from seqdesign.common.settings import within
from seqdesign.scanners.limits import Limits

_DECAY = 2.0
_RADII = 512
_POINT_ANGLE = 0.15  # rad between the points of a path
_ZONES = 8  # of polar angle between the equator and a pole; each has one timing
_CRUISE = 0.6  # of the speed on a circle at kmax: about the mean over a shot


class Cones(Family):
    """Centre-out shots that wind as often as their time allows, up to `centre_density`."""

    kind: Literal["cones"] = Field("cones", description="The family of trajectories.")
    centre_density: Annotated[float, within(0.05, 8, "times Nyquist")] = Field(
        1.0,
        description="How densely the cones sample k-space where they are densest, in multiples of "
        "the Nyquist density.",
    )
    extent: Annotated[float, within(0.1, 1.5, "of kmax", percent=0.01)] = Field(
        1.0, description="The outer radius of the trajectory, as a fraction of kmax."
    )

    def spans_volume(self) -> bool:
        return True

    def curve(self, grid: Grid, limits: Limits, random: np.random.Generator) -> Curve:
        sphere.require_volume(self.kind, grid, "spiral")
        radii = np.linspace(0, self.extent, _RADII)
        asked = self.readout_steps(limits)
        shots, steps = self._budget(grid, limits, asked)
        check_size(shots, steps)
        profile = self.radial_density(grid, radii, _DECAY)
        winding = _Winding(CappedDensity(radii, profile, self.centre_density, 3), grid, shots)
        ends = sphere.directions(sphere.lattice(shots))
        across, height = np.hypot(ends[:, 0], ends[:, 1]), np.abs(ends[:, 2])
        zone = np.minimum(np.arcsin(height) / (np.pi / 2) * _ZONES, _ZONES - 1).astype(int)

        # Each zone is timed once, on a cone with the zone's greatest width and greatest height.
        # Its shots are scaled-down copies of that one, so they stay within every limit.
        zones = [zone == each for each in np.unique(zone)]
        cones = [(float(across[each].max()), float(height[each].max())) for each in zones]
        demand = Demand(sphere.at_any_angle(limits), ends_at_rest=False)
        straight = [Run.along(winding.path(0, *cone), demand) for cone in cones]
        if (least := run_together(straight, steps).shape[1] - 1) > steps:
            if asked:
                raise self.too_short(least, limits, "lower extent")
            steps = least
        k = np.empty((shots, steps + 1, 3))
        with progress.task("Timing the cones", len(zones)) as advance:
            for members, cone in zip(zones, cones, strict=True):
                timed = winding.densest(cone, demand, steps)
                if self.method == "project":
                    timed = paced(timed, edge_lengths(timed), steps)
                rotated = (timed[:, 0] + 1j * timed[:, 1]) / cone[0]
                rotated = np.outer(ends[members, 0] + 1j * ends[members, 1], rotated)
                z = np.outer(ends[members, 2], timed[:, 2] / (cone[1] or 1))
                k[members] = np.stack([rotated.real, rotated.imag, z], axis=-1)
                advance(1)
        k *= grid.k_max / grid.k_max.max()
        choices = timing_choices(k, limits, self.method or "retime")
        return Curve(
            k,
            pinned=(0,),
            starts_at_rest=True,
            is_retimed=self.method != "project",
            choices=choices,
        )

    def _budget(self, grid: Grid, limits: Limits, steps: int | None) -> tuple[int, int]:
        """The shots and the raster steps: as given, or about what Nyquist's density needs."""
        reach = self.extent * float(grid.k_max.max())
        cells = math.pi / 6 * math.prod(grid.matrix) * self.extent**3
        length = self.centre_density * cells * float(grid.k_step.mean())
        speed = min(limits.max_step, _CRUISE * math.sqrt(limits.max_step_change * reach))
        if self.shots is None:
            steps = steps or steps_in(DEFAULT_READOUT, limits)
            return min(math.ceil(length / speed / steps), MAX_SHOTS), steps
        longest = steps_in(LONGEST_CHOSEN_READOUT, limits)
        return self.shots, steps or min(math.ceil(length / speed / self.shots) + 2, longest)


@dataclass(frozen=True)
class _Winding:
    """The paths of `shots` cones with a `density`. See `CappedDensity` for their `fill`."""

    density: CappedDensity
    grid: Grid
    shots: int

    @property
    def _area(self) -> float:
        """Each shot's share of the sphere at kmax, in cells."""
        return np.pi * math.prod(self.grid.matrix) ** (2 / 3) / self.shots

    def path(self, fill: float, across: float, height: float) -> FloatArray:
        """One shot's path in 1/m, on the cone through (`across`, 0, `height`) · kmax."""
        # A shot's share of a shell's area is the length that it must run per unit of radius.
        # Adding the radial unit to that, rather than taking it off, keeps the curvature smooth.
        rate = self._area * self.density.radii * self.density.at(fill) / max(across, 0.1)
        radii, angles = wound(self.density.radii, rate, _POINT_ANGLE)
        unit = np.c_[across * np.cos(angles), across * np.sin(angles), np.full(len(radii), height)]
        return radii[:, None] * unit * self.grid.k_max.max()

    def densest(self, cone: tuple[float, float], demand: Demand, steps: int) -> FloatArray:
        """The run of `steps` along the longest path that fits."""

        def runs_at(fill: float) -> list[Run]:
            return [Run.along(self.path(fill, *cone), demand)]

        whole = (
            self.density.cap * self._area * self.density.radii[-1] ** 3 / 3 * self.grid.k_max.max()
        )
        guess = min(steps * demand.limits.max_step / whole, 1.0)
        _, timings = largest_within(runs_at, guess, steps)
        return timings[0]
