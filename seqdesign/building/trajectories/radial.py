"""Straight spokes through, or from, the centre of k-space."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from seqdesign.building.trajectories import densities
from seqdesign.building.trajectories.family import (
    Curve,
    Family,
    check_size,
    steps_in,
    timing_choices,
)
from seqdesign.building.trajectories.pacing import paced_to_density
from seqdesign.building.trajectories.rotations import Rotations
from seqdesign.building.waveforms.retiming import roughly_together
from seqdesign.common.arrays import FloatArray
from seqdesign.common.grid import Grid
from seqdesign.scanners.limits import Limits

Spacing = Literal["equiangular", "golden", "random"]

GOLDEN_FRACTION = (math.sqrt(5) - 1) / 2
TIME_PER_CELL = 10e-6  # s; a usual receiver bandwidth, ±50 kHz


class Radial(Family):
    """One spoke per shot, at a constant gradient."""

    kind: Literal["radial"] = Field("radial", description="The family of trajectories.")
    angles: Spacing = Field(
        "equiangular",
        description='How the spokes are spread: "equiangular", "golden" (111.25° apart, or '
        '222.49° for half spokes) or "random".',
    )
    centre_out: bool = Field(
        False,
        description="Play half spokes, which start from rest at k = 0 and are sampled on the "
        "ramp. This gives the shortest TE.",
    )

    def curve(self, grid: Grid, limits: Limits, random: np.random.Generator) -> Curve:
        halves = 1 if self.centre_out else 2
        shots = self.shots or math.ceil(math.pi * max(grid.matrix) / halves)
        density = self.pacing_density(grid)
        angles = _angles_by_density(
            density, spread(self.angles, shots, random), 2 * math.pi / halves
        )
        rotations = Rotations(angles, grid, limits)
        outwards = np.linspace([0.0, 0.0], [1.0, 0.0], 513)

        fewest = 2 * math.ceil(rotations.radius / limits.max_step)
        if self.centre_out:
            fewest = rotations.fastest(outwards[::256]).shape[1] - 1
        usual = halves * steps_in(max(grid.matrix) * TIME_PER_CELL / 2, limits)
        steps = self.readout_steps(limits) or max(usual, fewest)
        if steps < fewest:
            raise self.too_short(fewest, limits)
        check_size(shots, steps)

        half = steps // halves
        method = "project" if density is not None else self.method or "retime"
        if density is not None:
            spoke = paced_to_density(outwards, density, half, limits.max_step / rotations.radius)
        else:
            spoke = np.linspace([0.0, 0.0], [1.0, 0.0], half + 1)
        if not self.centre_out:
            # An odd step takes the spoke just past kmax, and leaves a sample at the centre.
            spoke = np.r_[-spoke[:0:-1], spoke, 2 * spoke[-1:] - spoke[-2:-1]][: steps + 1]
        k = rotations.rotated_copies(spoke)
        if self.centre_out and method == "retime":
            k = _ramp_sampled(rotations, outwards[::256], steps)
        return Curve(
            k,
            pinned=(0 if self.centre_out else half,),
            starts_at_rest=self.centre_out,
            is_retimed=self.centre_out and method == "retime",
            density=density,
            choices=timing_choices(k, limits, method),
        )


def _ramp_sampled(rotations: Rotations, spoke: FloatArray, steps: int) -> FloatArray:
    """Centre-out spokes of `steps`, with the weakest gradient that reaches kmax in time.

    That keeps the ramp short, and so the samples even.
    """
    low, high = 0.0, rotations.limits.gmax
    best = rotations.fastest(spoke, steps)
    for _ in range(8):
        middle = (low + high) / 2
        weaker = replace(rotations, limits=replace(rotations.limits, gmax=middle))
        timings = roughly_together(weaker.runs(spoke), steps)
        if timings.shape[1] - 1 > steps:
            low = middle
        else:
            high, best = middle, timings
    return rotations.shots(best)


def spread(spacing: Spacing, count: int, random: np.random.Generator) -> FloatArray:
    """`count` directions, as fractions of the range of directions."""
    if spacing == "random":
        return random.random(count)
    return (
        np.arange(count, dtype=np.float64)
        * (GOLDEN_FRACTION if spacing == "golden" else 1 / count)
        % 1
    )


def _angles_by_density(
    density: FloatArray | None, fractions: FloatArray, period: float
) -> FloatArray:
    """Angles from 0 to `period`, crowded into the directions where `density` has its mass."""
    if density is None:
        return fractions * period
    angles, radii = np.linspace(0, 2 * np.pi, 721)[:-1], np.linspace(0, 1, 129)[:-1, None]
    x, y = (
        np.rint(size // 2 + radii * wave * (size / 2 - 1)).astype(np.int64)
        for size, wave in zip(density.shape, (np.cos(angles), np.sin(angles)), strict=True)
    )
    ring = densities.radial_profile(density, radii[:, 0])[:, None]
    mass = ((density[x, y] + 1e-6 * ring + 1e-300) * radii).sum(axis=0)
    mass = mass.reshape(round(2 * np.pi / period), -1).sum(axis=0)
    shares = np.r_[0, np.cumsum(mass)] / mass.sum()
    return np.interp(fractions, shares, np.linspace(0, period, len(shares)))
