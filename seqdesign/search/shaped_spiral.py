"""Spirals with more freedom than the family's keys give, as starts for the refinement."""

import numpy as np
from pydantic import Field

from seqdesign.building.trajectories.spiral import Spiral
from seqdesign.common.arrays import FloatArray
from seqdesign.common.grid import Grid

_KNEE_SHARPNESS = 8


class ShapedSpiral(Spiral):
    """Turns that thin as radius^−slope up to the knee, and by a further radius^−decay beyond it.

    A sparse reconstruction can undo mild undersampling well inside k-space, though not at the
    centre, so two slopes do better than a plateau and one.
    """

    slope: float = Field(0.3, description="Exponent of the density inside the knee.")
    knee: float = Field(0.5, description="Where the density starts to fall, as a fraction of kmax.")

    def turn_profile(self, grid: Grid, radii: FloatArray) -> FloatArray:
        radii = np.maximum(radii, 1 / max(grid.matrix))
        beyond = (1 + (radii / self.knee) ** _KNEE_SHARPNESS) ** (1 / _KNEE_SHARPNESS)
        return radii**-self.slope * beyond ** -(self.decay or 0)
