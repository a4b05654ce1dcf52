"""A stack with a density along kz: `total_shots` shared out unevenly among the partitions."""

from dataclasses import replace
from typing import Any

import numpy as np

from seqdesign.building.trajectories import sphere
from seqdesign.building.trajectories.family import Curve, Family, check_size, timing_choices
from seqdesign.building.trajectories.spiral import Spiral
from seqdesign.building.waveforms.demand import rotated
from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.scanners.limits import Limits

ROTATABLE = ("spiral", "radial", "rosette", "tsp")

_DECAY, _PLATEAU = 2.0, 0.2
_SMALLEST_CUT = 0.25  # of kmax
_CUTS = 16  # Radii are rounded up to this many, so that partitions can share a timing.


class UnevenStack(Family):
    """Partitions of the 2D family `plane`, each rotated by the golden angle and cut to a sphere.

    A partition's share of the shots is max(|kz| / kmax, kz_plateau)^−kz_decay. Those far out get
    less than one, and so most of them are skipped.
    """

    plane: Family

    def spans_volume(self) -> bool:
        return True

    def curve(self, grid: Grid, limits: Limits, random: np.random.Generator) -> Curve:
        plane, depth = self.plane, grid.matrix[2]
        heights = (np.arange(depth) - depth // 2) / (depth / 2)
        counts = _shared_out(self.shots or 1, self._shares(heights))
        limits = sphere.at_any_angle(limits)
        # The middle partition settles the readout, where the protocol does not.
        first = self._partition(
            int(counts[depth // 2]), 1.0, plane.readout_ms, grid, limits, random
        )
        timing = timing_choices(first.k, limits, first.choices.get("method", "project"))
        check_size(int(counts.sum()), first.k.shape[1])
        made, layers = {(int(counts[depth // 2]), 1.0): first}, []
        for played, index in enumerate(np.flatnonzero(counts)):
            cut = max(np.ceil(np.sqrt(1 - heights[index] ** 2) * _CUTS) / _CUTS, _SMALLEST_CUT)
            shots = int(counts[index])
            key = shots, float(cut)
            if key not in made:
                made[key] = self._partition(*key, timing["readout_ms"], grid, limits, random)
            # Shots that are evenly spread repeat after 2π over their number.
            angle = played * sphere.GOLDEN_ANGLE / shots / (2 if first.pinned != (0,) else 1)
            flat = rotated(made[key].k.reshape(-1, 2), np.array([angle])).reshape(made[key].k.shape)
            flat *= grid.k_max[:2] / grid.k_max[:2].max()
            layers.append(np.insert(flat, 2, heights[index] * grid.k_max[2], axis=2))
        k = np.concatenate(layers)
        own = {"total_shots": len(k), "partitions_played": len(layers), "shots": len(k)}
        return replace(first, k=k, density=None, choices=timing | own)

    def _shares(self, heights: FloatArray) -> FloatArray:
        plane = self.plane
        plateau = _PLATEAU if plane.kz_plateau is None else plane.kz_plateau
        decay = _DECAY if plane.kz_decay is None else plane.kz_decay
        return np.maximum(np.abs(heights), max(plateau, 2 / len(heights))) ** -decay

    def _partition(
        self,
        shots: int,
        cut: float,
        readout_ms: float | None,
        grid: Grid,
        limits: Limits,
        random: np.random.Generator,
    ) -> Curve:
        """The shots of a partition whose radius is `cut` times the widest kmax."""
        keys: dict[str, Any] = {"shots": shots, "readout_ms": readout_ms}
        side, reach = max(grid.matrix[:2]), float(grid.k_max[:2].max())
        if isinstance(self.plane, Spiral) and self.plane.density in (None, "power"):
            # The density falls with the distance from k = 0, which is at least |kz| here.
            keys["plateau"] = max(self.plane.plateau or 0, min(np.sqrt(1 - cut**2) / cut, 1))
        pixels = max(round(side * cut), 8)
        disc = Grid((pixels / 2 / (cut * reach),) * 2, (pixels, pixels))
        return self.plane.model_copy(update=keys).curve(disc, limits, random)


def in_volume(family: Family, grid: Grid, stack: bool) -> Family:
    """The family that spends `family.total_shots` on `grid`; `family` itself without that key."""
    total = family.total_shots
    if total is None or isinstance(family, UnevenStack):
        return family
    if grid.dims != 3:
        raise InputError("trajectory.total_shots is for 3D. Use shots, or give a 3D matrix.")
    if family.spans_volume() and not stack:
        return family.model_copy(update={"shots": total})
    if family.kind not in ROTATABLE:
        raise InputError(
            f"trajectory.total_shots: a stack of {family.kind} has the same shots in every "
            f"partition. Use shots, or one of these kinds: {', '.join(ROTATABLE)}."
        )
    if family.density_file:
        raise InputError(
            "trajectory.density_file: with total_shots, partitions differ in size. Remove one."
        )
    keys: dict[str, Any] = {
        "readout_ms": family.readout_ms,
        "seed": family.seed,
        "total_shots": total,
    }
    return UnevenStack.model_construct(kind=family.kind, shots=total, plane=family, **keys)


def _shared_out(total: int, shares: FloatArray) -> IntArray:
    """Whole numbers that add up to `total`, by carrying each remainder on to the next partition.

    The carry is timed so that the middle partition always gets a shot.
    """
    wanted = total * shares / shares.sum()
    edges = np.r_[0, np.cumsum(wanted)]
    middle = len(shares) // 2
    offset = (edges[middle] + edges[middle + 1]) / 2
    marks = np.floor(edges - offset + 1e-9)
    marks[-1] = marks[0] + total
    return np.diff(marks).astype(np.int64)
