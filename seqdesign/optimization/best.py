"""The keys of kind = "best"."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from seqdesign.common.errors import InfeasibleError
from seqdesign.common.grid import Grid
from seqdesign.hardware.limits import Limits
from seqdesign.trajectories.family import Curve, Family
from seqdesign.trajectories.spiral import Spiral


class Best(Family):
    """Whichever trajectory gives the best preview in these shots and this readout."""

    kind: Literal["best"] = Field("best", description="The family.")
    centre_out: bool = Field(
        False, description="Only consider shots that start at k = 0, for the shortest TE."
    )

    @model_validator(mode="after")
    def _nothing_to_choose(self) -> Self:
        if self.names_density or self.method:
            raise ValueError(
                'kind = "best" chooses the density and the method itself. Remove method, density, '
                "decay, plateau and density_file, or name another kind and set refine = true."
            )
        return self

    def curve(self, grid: Grid, limits: Limits, random: np.random.Generator) -> Curve:
        """The plain spiral. It settles the shots and the readout where the protocol does not."""
        try:
            return Spiral(shots=self.shots, readout_ms=self.readout_ms).curve(grid, limits, random)
        except InfeasibleError as error:
            # The spiral's other cure is a key that this kind does not have.
            raise InfeasibleError(str(error).replace("lower extent", "lower the matrix")) from None
