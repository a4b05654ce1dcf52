"""Spirals with more freedom than the family's keys give, as starts for the refinement."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from seqdesign.common.arrays import FloatArray
from seqdesign.common.grid import Grid
from seqdesign.hardware.limits import Limits
from seqdesign.trajectories.family import Curve, timing_choices
from seqdesign.trajectories.spiral import Spiral

_KNEE_SHARPNESS = 8


class ShapedSpiral(Spiral):
    """Turns that thin as radius^−slope up to the knee, and by a further radius^−decay beyond it.

    A sparse reconstruction can undo mild undersampling well inside k-space, though not at the
    centre, so two slopes do better than a plateau and one.
    """

    slope: float = Field(0.3, description="Exponent of the density inside the knee.")
    knee: float = Field(0.5, description="Where the density starts to fall, as a fraction of kmax.")
    in_out: bool = Field(False, description="Run in along one arm and out along another.")

    def curve(self, grid: Grid, limits: Limits, random: np.random.Generator) -> Curve:
        if not self.in_out:
            return super().curve(grid, limits, random)
        shots, steps = self.shots or 1, self.readout_steps(limits) or 2
        half = {"shots": 2 * shots, "readout_ms": steps // 2 * limits.raster * 1e3, "in_out": False}
        arms = self.model_copy(update=half).curve(grid, limits, random)
        # Arms in and out alternate, and each shot leaves nearly opposite to where it came in.
        outwards = 2 * np.arange(shots)
        inwards = arms.k[(outwards + (shots | 1)) % (2 * shots), :0:-1]
        k = np.concatenate([inwards, arms.k[outwards]], axis=1)
        if steps % 2:
            k = np.concatenate([k, 2 * k[:, -1:] - k[:, -2:-1]], axis=1)
        choices = arms.choices | timing_choices(k, limits, "retime")
        return replace(arms, k=k, pinned=(inwards.shape[1],), starts_at_rest=False, choices=choices)

    def turn_profile(self, grid: Grid, radii: FloatArray) -> FloatArray:
        radii = np.maximum(radii, 1 / max(grid.matrix))
        beyond = (1 + (radii / self.knee) ** _KNEE_SHARPNESS) ** (1 / _KNEE_SHARPNESS)
        return radii**-self.slope * beyond ** -(self.decay or 0)
