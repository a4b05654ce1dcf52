"""Interleaved spirals of variable density."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from seqdesign.building.trajectories import densities
from seqdesign.building.trajectories.family import (
    DEFAULT_READOUT,
    LONGEST_CHOSEN_READOUT,
    Curve,
    Family,
    TooShortError,
    check_size,
    steps_in,
    timing_choices,
)
from seqdesign.building.trajectories.pacing import edge_lengths, paced
from seqdesign.building.trajectories.rotations import Rotations
from seqdesign.building.trajectories.sphere import GOLDEN_ANGLE
from seqdesign.building.trajectories.winding import CappedDensity, largest_within, wound
from seqdesign.building.waveforms.retiming import run_together, steps_without_bands
from seqdesign.common.arrays import FloatArray
from seqdesign.common.grid import Grid
from seqdesign.common.progress import task
from seqdesign.common.settings import within
from seqdesign.scanners.limits import Limits

_DECAY = 1.0
_RADII = 2048
_POINT_ANGLE = 0.1  # rad between the points of the path


class Spiral(Family):
    """Centre-out arms, as dense as `centre_density` as far out as the time allows."""

    other_cure: ClassVar[str] = "lower extent"
    """What the user may do about a readout that is too short, other than lengthen it."""

    kind: Literal["spiral"] = Field("spiral", description="The family of trajectories.")
    centre_density: Annotated[float, within(0.05, 8, "times Nyquist")] = Field(
        1.0,
        description="How densely the turns sample k-space where they are densest, in multiples of "
        "the Nyquist density.",
    )
    extent: Annotated[float, within(0.1, 1.5, "of kmax", percent=0.01)] = Field(
        1.0,
        description="The outer radius of the trajectory, as a fraction of kmax. 1.41 reaches the "
        "corners of k-space.",
    )
    in_out: bool = Field(
        False,
        description="Spiral in along one arm and out along another. The echo then lies in the "
        "middle of the readout, which lengthens TE but halves the blur from uncorrected "
        "off-resonance.",
    )
    angles: Literal["equiangular", "golden"] = Field(
        "equiangular",
        description='How the arms are spread: "equiangular", or "golden" (137.51° apart, or '
        "111.25° with in_out).",
    )

    def curve(self, grid: Grid, limits: Limits, random: np.random.Generator) -> Curve:
        return self.series(grid, limits, random, 1)

    def series(self, grid: Grid, limits: Limits, random: np.random.Generator, frames: int) -> Curve:
        """The pitch is that of one frame's arms, however many follow."""
        return (self._in_and_out if self.in_out else self._outwards)(grid, limits, frames)

    def _angles(self, arms: int, frames: int) -> FloatArray:
        index = np.arange(arms * frames, dtype=np.float64)
        if self.angles == "equiangular":
            return 2 * np.pi * index / arms
        if self.in_out:  # A shot is two opposite arms, and so repeats after a rotation by π.
            return index // 2 * (np.pi - GOLDEN_ANGLE / 2) + index % 2 * np.pi
        return index * GOLDEN_ANGLE

    def _in_and_out(self, grid: Grid, limits: Limits, frames: int) -> Curve:
        steps = self.readout_steps(limits)
        half = {"readout_ms": steps and steps // 2 * limits.raster * 1e3}
        try:
            shots = self.shots or -(
                -len(self.model_copy(update=half)._outwards(grid, limits).k) // 2
            )
            halves = self.model_copy(update=half | {"shots": 2 * shots})
            arms = halves._outwards(grid, limits, frames)
        except TooShortError as error:
            raise self.too_short(2 * error.steps, limits, self.other_cure) from None
        # Arms in and out alternate, and each shot leaves nearly opposite to where it came in.
        outwards = np.arange(0, len(arms.k), 2)
        opposite = shots | 1 if self.angles == "equiangular" else 1
        inwards = arms.k[(outwards + opposite) % len(arms.k), :0:-1]
        k = np.concatenate([inwards, arms.k[outwards]], axis=1)
        if steps and steps % 2:
            k = np.concatenate([k, 2 * k[:, -1:] - k[:, -2:-1]], axis=1)
        choices = arms.choices | timing_choices(k, limits, self.method or "retime")
        return replace(arms, k=k, pinned=(inwards.shape[1],), starts_at_rest=False, choices=choices)

    def _outwards(self, grid: Grid, limits: Limits, frames: int = 1) -> Curve:
        radii = np.linspace(0, self.extent, _RADII)
        density = CappedDensity(radii, self.turn_profile(grid, radii), self.centre_density, 2)
        arms = _Arms(density, grid, limits, partial(self._angles, frames=frames))
        # A density in the protocol asks for undersampling, so the aim is not Nyquist throughout.
        whole = density.fill_at(0.25) if self.names_density else 1.0
        asked = self.readout_steps(limits)
        with task("Timing the spiral"):
            shots = self.shots or arms.shots_for(whole, asked or steps_in(DEFAULT_READOUT, limits))
            steps = asked or arms.steps_for(whole, shots)
            check_size(shots, steps)
            fill, timings = arms.densest(shots, steps)
        if timings.shape[1] - 1 > steps and asked:
            raise self.too_short(timings.shape[1] - 1, limits, self.other_cure)
        k = arms.rotations(shots).shots(timings)
        if self.method == "project":
            path = arms.path(fill, shots)
            k = arms.rotations(shots).rotated_copies(
                paced(path, edge_lengths(path), k.shape[1] - 1)
            )
        turns = density.at(fill)
        dense = radii[turns >= self.centre_density * (1 - 1e-9)].max(initial=0)
        return Curve(
            k,
            pinned=(0,),
            starts_at_rest=True,
            is_retimed=self.method != "project",
            density=densities.normalised(
                np.interp(densities.radii(grid.matrix), radii, turns, right=0)
            ),
            choices=timing_choices(k, limits, self.method or "retime")
            | {"plateau": round(float(dense), 3)},
        )

    def turn_profile(self, grid: Grid, radii: FloatArray) -> FloatArray:
        """The density of turns at `radii`, in any scale, before it is capped."""
        return self.radial_density(grid, radii, _DECAY)


@dataclass(frozen=True)
class _Arms:
    """Spiral arms whose turns have a `density`. See `CappedDensity` for their `fill`.

    `angles(count)` gives the rotation of each arm, in rad.
    """

    density: CappedDensity
    grid: Grid
    limits: Limits
    angles: Callable[[int], FloatArray]

    def path(self, fill: float, shots: int) -> FloatArray:
        rate = np.pi * max(self.grid.matrix) * self.density.at(fill) / shots
        radii, angles = wound(self.density.radii, rate, _POINT_ANGLE)
        return radii[:, None] * np.c_[np.cos(angles), np.sin(angles)]

    def rotations(self, shots: int) -> Rotations:
        return Rotations(self.angles(shots), self.grid, self.limits)

    def _fewest_steps(self, fill: float, shots: int) -> float:
        """A lower bound that needs no timing: the arm's length at the highest speed."""
        path = self.path(fill, shots) * self.grid.k_max.min()
        return float(edge_lengths(path).sum()) / self.limits.max_step / math.sqrt(2)

    def _steps(self, fill: float, shots: int, least: int, most: int) -> int:
        """What the arms take, from `least` on. Over `most`, it may be only a lower bound."""
        runs = self.rotations(shots).runs(self.path(fill, shots))
        if (fewest := steps_without_bands(runs)) > most:
            return fewest
        return run_together(runs, least).shape[1] - 1

    def steps_for(self, fill: float, shots: int) -> int:
        longest = steps_in(LONGEST_CHOSEN_READOUT, self.limits)
        if self._fewest_steps(fill, shots) > longest:
            return longest
        return min(self._steps(fill, shots, 1, longest), longest)

    def shots_for(self, fill: float, steps: int) -> int:
        """The fewest arms that reach `fill` in `steps`, or else as many as there are spokes."""
        spokes = math.ceil(np.pi * max(self.grid.matrix))
        shots = min(math.ceil(self._fewest_steps(fill, 1) / steps), spokes)
        while shots < spokes and (needed := self._steps(fill, shots, steps, steps)) > steps:
            # Time falls no faster than 1/shots, except in the jump past a forbidden band.
            shots = min(max(shots + 1, int(shots * min(needed / steps, 1.3))), spokes)
        return shots

    def densest(self, shots: int, steps: int) -> tuple[float, FloatArray]:
        """The highest fill that fits in `steps`, with its timings; too long if none fits."""
        rotations = self.rotations(shots)
        highest = min(steps / self._fewest_steps(1.0, shots) * 1.5, 1.0)
        return largest_within(lambda fill: rotations.runs(self.path(fill, shots)), highest, steps)
