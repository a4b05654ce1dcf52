"""Fat saturation: a Gaussian pulse on the fat line, and a spoiler."""

import math

import numpy as np
from pydantic import Field

from seqdesign.building.sequence import pulses
from seqdesign.building.sequence.contrast import Contrast
from seqdesign.building.sequence.modules.module import Module
from seqdesign.building.sequence.modules.pulse import Prepare
from seqdesign.building.sequence.modules.spoil import Spoil
from seqdesign.building.sequence.preparations.preparation import Preparation
from seqdesign.building.sequence.setup import Setup
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError
from seqdesign.scanners.nuclei import FAT_SHIFT

_FLIP = math.radians(110)  # over 90°, as fat recovers before the excitation
_SPOILER = 1.5  # of the usual spoiler. No whole number of those can then rephase the fat.


class FatSaturation(Preparation):
    fat_saturation: bool = Field(
        False, description="Play a fat-saturation pulse and a spoiler before each excitation."
    )

    def check(self, contrast: Contrast) -> None:
        if self.fat_saturation and contrast.nucleus != "1H":
            raise ValueError("fat_saturation is for 1H only. Remove it.")

    def modules(self, setup: Setup) -> list[Module]:
        """The pulse is long enough to tip water by under 2°."""
        if not self.fat_saturation:
            return []
        b0 = setup.prescription.profile.b0_T
        frequency = FAT_SHIFT * b0 * setup.limits.gamma
        if (shortest := 3 / abs(frequency)) > pulses.LONGEST:
            raise InfeasibleError(
                f"contrast.fat_saturation: fat is too near water at {b0:g} T. Remove it."
            )
        block = pulses.unselective(_gaussian, _FLIP, "saturation", setup, usual=shortest)
        assert block.pulse is not None
        shifted = block._replace(pulse=block.pulse._replace(frequency=frequency))
        return [Prepare(shifted), Spoil(_SPOILER * setup.spoiler_area)]


def _gaussian(times: FloatArray) -> FloatArray:
    return np.exp(-0.5 * (6 * times) ** 2)
