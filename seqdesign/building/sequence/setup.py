"""What sequence kinds and preparations build their modules from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seqdesign.building.readouts.clock import Clock
from seqdesign.building.sequence.prescription import Prescription
from seqdesign.common.arrays import FloatArray
from seqdesign.scanners.limits import Limits


@dataclass(frozen=True)
class Setup:
    """A prescription, the `flip` in rad, and the `limits` on the gradients of its pulses."""

    prescription: Prescription
    flip: float
    limits: Limits

    @cached_property
    def clock(self) -> Clock:
        return Clock.of(self.prescription.profile)

    @property
    def is_slab(self) -> bool:
        return self.prescription.image.grid.dims == 3

    @property
    def spoiler_area(self) -> FloatArray:
        """(3,) in 1/m. Four cycles across a slice, or two across a voxel, leave under a tenth."""
        image = self.prescription.image
        return np.array([0, 0, 4 * image.grid.k_max[2] if self.is_slab else 4 / image.thickness])
