"""Balanced SSFP: no net gradient moment from pulse to pulse, and a phase that alternates."""

import math

from seqdesign.building.sequence import pulses
from seqdesign.building.sequence.kinds.gradient_echo import GradientEcho
from seqdesign.building.sequence.prescription import Prescription
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid

_RAMP = 10  # pulses


class Balanced(GradientEcho):
    description = "balanced SSFP"
    default_flip_deg = 40
    least_dummies = _RAMP
    interleaves_slices = False

    @staticmethod
    def default_tr(grid: Grid) -> float:
        return 0.0

    @staticmethod
    def check(prescription: Prescription) -> None:
        for key in ("fat_saturation", "ti_ms"):
            if getattr(prescription.contrast, key, None):
                raise InputError(
                    f"contrast.{key}: its pulse and spoiler would break the steady state of "
                    'kind = "bssfp". Remove it, or use kind = "gre".'
                )

    def rf_phase(self, count: int) -> float:
        return math.pi * (count % 2)

    def flip_scale(self, count: int, dummies: int) -> float:
        """A linear ramp, which damps the oscillation of the approach on and off resonance."""
        ramp = min(dummies, _RAMP)
        return (count + 0.5) / ramp if count < ramp else 1.0

    @property
    def end_moment(self) -> FloatArray:
        """What the next pulse's gradient undoes by that pulse's centre."""
        return -pulses.half_areas(self._excitation, self.setup.clock.raster)[0]
