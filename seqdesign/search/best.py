"""The keys of kind = "best"."""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from seqdesign.building.trajectories.family import Curve, Family, check_size
from seqdesign.building.trajectories.spiral import Spiral
from seqdesign.common.grid import Grid
from seqdesign.scanners.limits import Limits


class _PlainSpiral(Spiral):
    """The spiral that kind = "best" starts from. The user has no key `extent` for it."""

    other_cure = "lower the matrix"


class Best(Family):
    """Whichever trajectory gives the best preview in these shots and this readout."""

    kind: Literal["best"] = Field("best", description="The family of trajectories.")
    centre_out: bool = Field(
        False,
        description="Consider only trajectories whose shots start at k = 0, for the shortest TE.",
    )

    @model_validator(mode="after")
    def _nothing_to_choose(self) -> Self:
        if self.names_density or self.method or (self.kz_decay, self.kz_plateau) != (None, None):
            raise ValueError(
                'kind = "best" chooses the density and the method itself. Remove method, density, '
                "decay, plateau, density_file and the kz keys, or name another kind and set "
                "refine = true."
            )
        return self

    def spans_volume(self) -> bool:
        return True

    def curve(self, grid: Grid, limits: Limits, random: np.random.Generator) -> Curve:
        """The plain spiral or a stack of it, which sets shots and readout where not given."""
        depth = grid.matrix[2] if grid.dims == 3 else 1
        planes = min(self.total_shots or depth, depth)
        shots = self.total_shots // planes if self.total_shots else self.shots
        plane = Grid(grid.fov[:2], grid.matrix[:2])
        flat = _PlainSpiral(shots=shots, readout_ms=self.readout_ms).curve(plane, limits, random)
        if grid.dims == 2:
            return flat
        check_size(planes * len(flat.k), flat.k.shape[1])
        heights = (np.arange(planes) - planes // 2) * grid.k_step[2]
        k = np.concatenate([np.insert(flat.k, 2, height, axis=2) for height in heights])
        return replace(flat, k=k, density=None, choices=flat.choices | {"shots": len(k)})
