"""Straight spokes in all directions of a volume."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from seqdesign.building.trajectories import sphere
from seqdesign.building.trajectories.family import MAX_SHOTS, Curve, Family, check_size
from seqdesign.building.trajectories.radial import Radial, Spacing
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.scanners.limits import Limits


class Radial3d(Family):
    """One spoke per shot, timed as a spoke of `Radial` is."""

    kind: Literal["radial_3d"] = Field("radial_3d", description="The family of trajectories.")
    angles: Spacing = Field(
        "golden",
        description='How the spokes are spread. "golden" uses the two-dimensional golden means '
        '(Chan 2009), so that any stretch of the scan covers the sphere evenly. "equiangular" is '
        'a Fibonacci lattice, which is the most even over the whole scan. "random" draws them at '
        "random.",
    )
    centre_out: bool = Field(
        False,
        description="Play half spokes, which start from rest at k = 0 and are sampled on the "
        "ramp. This gives the shortest TE.",
    )

    def spans_volume(self) -> bool:
        return True

    def curve(self, grid: Grid, limits: Limits, random: np.random.Generator) -> Curve:
        sphere.require_volume(self.kind, grid, "radial")
        if self.density_file:
            raise InputError(
                "trajectory.density_file: radial_3d takes a density by its name. Use density and "
                'decay, or kind = "tsp".'
            )
        side = max(grid.matrix)
        nyquist = math.ceil(math.pi * side**2 / (1 if self.centre_out else 2))
        shots = self.shots or min(nyquist, MAX_SHOTS)
        keys = {key: getattr(self, key) for key in self.model_fields_set - {"kind", "angles"}}
        if self.density in ("power", None) and self.names_density:
            # Spokes thin by one more power of the radius in a volume than in a plane.
            keys["decay"] = max((2 if self.decay is None else self.decay) - 1, 0)
        reach = float(grid.k_max.max())
        plane = Grid((side / 2 / reach,) * 2, (side, side))
        flat = Radial().model_copy(update=keys | {"shots": 1})
        spoke = flat.curve(plane, sphere.at_any_angle(limits), random)
        check_size(shots, spoke.k.shape[1])

        square = random.random((shots, 2))
        if self.angles != "random":
            square = (sphere.golden_means if self.angles == "golden" else sphere.lattice)(shots)
        ends = sphere.directions(square, hemisphere=not self.centre_out) * grid.k_max / reach
        k = spoke.k[0, :, :1] * ends[:, None]
        return replace(spoke, k=k, density=None, choices=spoke.choices | {"shots": shots})
