"""Rosettes, k = kmax·sin(t)·exp(i·ratio·t): petals that each return to the centre."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from seqdesign.building.trajectories.family import (
    Curve,
    Family,
    check_size,
    steps_in,
    timing_choices,
)
from seqdesign.building.trajectories.pacing import edge_lengths, paced, paced_to_density
from seqdesign.building.trajectories.radial import GOLDEN_FRACTION
from seqdesign.building.trajectories.rotations import Rotations
from seqdesign.building.waveforms.retiming import run_together, steps_without_bands
from seqdesign.common.arrays import FloatArray
from seqdesign.common.grid import Grid
from seqdesign.common.settings import within
from seqdesign.scanners.limits import Limits

_RATIO = 0.58
_POINTS_PER_PETAL = 256
# Each petal crosses k = 0 at another phase of off-resonant spins, so that their signal cancels.
_LONGEST_CHOSEN = 1.5e-3  # s


class Rosette(Family):
    """Each shot draws several petals; the other shots are rotated to fill the gaps."""

    kind: Literal["rosette"] = Field("rosette", description="The family of trajectories.")
    petals: Annotated[int, within(1, 1000, "petals")] | None = Field(
        None, description="The number of petals in each shot."
    )
    ratio: Annotated[float, within(0.05, 10, "")] | None = Field(
        None,
        description="The frequency at which the rosette rotates, divided by the frequency at "
        "which it swings in and out. 1 draws circles. Default: a value near 0.58 that spreads the "
        "petals evenly.",
    )

    def curve(self, grid: Grid, limits: Limits, random: np.random.Generator) -> Curve:
        # The widest gap between strands is then one Nyquist step.
        needed = math.ceil(math.pi * max(grid.matrix) / 2 / (1 + (self.ratio or _RATIO)))
        asked = self.readout_steps(limits)
        density = self.pacing_density(grid)
        room = asked or steps_in(_LONGEST_CHOSEN, limits)
        stride = limits.max_step / grid.k_max.max()
        most = max(int(room * stride / edge_lengths(self._path(1)).sum() * 1.4), 1)
        petals = self.petals or min(most, math.ceil(needed / (self.shots or 1)))
        while True:
            shots = self.shots or math.ceil(needed / petals)
            rotations = Rotations(self._angles(petals, shots), grid, limits)
            runs, is_last = rotations.runs(self._path(petals)), self.petals or petals == 1
            # Timing under the bands is slow, and is not worth it if even the rest takes too long.
            if (steps := steps_without_bands(runs)) <= room or is_last:
                timings = run_together(runs, asked or 1)
                if (steps := timings.shape[1] - 1) <= room or is_last:
                    break
            petals = max(min(petals - 1, math.ceil(petals * room / steps)), 1)

        method = "project" if density is not None else self.method or "retime"
        if method == "project" and self.petals and asked:
            # The projection may shorten the petals, but not run them faster than gmax.
            steps = max(asked, math.ceil(edge_lengths(self._path(petals)).sum() / stride))
        if asked and steps > asked:
            raise self.too_short(steps, limits, "lower petals" if petals > 1 else "")
        check_size(shots, steps)
        path = self._path(petals)
        if density is not None:
            k = rotations.rotated_copies(paced_to_density(path, density, steps, stride))
        elif method == "project":
            k = rotations.rotated_copies(paced(path, edge_lengths(path), steps))
        else:
            k = rotations.shots(timings)
        choices = {"petals": petals, "ratio": round(self._ratio(petals), 4)}
        return Curve(
            k,
            pinned=(0,),
            starts_at_rest=True,
            is_retimed=method == "retime",
            density=density,
            choices=timing_choices(k, limits, method) | choices,
        )

    def _spreads_evenly(self, petals: int) -> bool:
        return self.ratio is None and petals > 2

    def _ratio(self, petals: int) -> float:
        """The ratio as given, or the one nearest `_RATIO` that spreads the petals evenly.

        Successive petals are (1 + ratio)/2 of a circle apart. They are evenly spread if that is a
        fraction m / petals in lowest terms.
        """
        if not self._spreads_evenly(petals):
            return self.ratio or _RATIO
        coprime = [m for m in range(petals // 2 + 1, petals) if math.gcd(m, petals) == 1]
        return min((2 * m / petals - 1 for m in coprime), key=lambda ratio: abs(ratio - _RATIO))

    def _angles(self, petals: int, shots: int) -> FloatArray:
        even = self._spreads_evenly(petals) or petals == 1
        return 2 * np.pi * np.arange(shots) * (1 / (petals * shots) if even else GOLDEN_FRACTION)

    def _path(self, petals: int) -> FloatArray:
        t = np.linspace(0, np.pi * petals, _POINTS_PER_PETAL * petals + 1)
        angle = self._ratio(petals) * t
        return np.sin(t)[:, None] * np.c_[np.cos(angle), np.sin(angle)]
