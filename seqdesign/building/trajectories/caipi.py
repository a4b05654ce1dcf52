"""CAIPI: steps of kz from line to line, which shift aliased slices apart along y.

Breuer et al., Magn. Reson. Med. 53, 684 (2005) and 55, 549 (2006); for EPI, Setsompop et al.,
Magn. Reson. Med. 67, 1210 (2012).
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from seqdesign.common.arrays import Array, FloatArray

_LARGEST_DENOMINATOR = 32
_AS_TYPED = 0.005  # 0.33 is meant to be a third.


@dataclass(frozen=True)
class Caipi:
    """Slices that are 1 / `period` m apart appear `shift` of the folded field of view apart."""

    shift: Fraction
    period: float

    def kz(self, lines: Array) -> FloatArray:
        """In 1/m, the least that gives the shift. `lines` count from the one at ky = 0."""
        cycles = np.asarray(lines) * self.shift.numerator / self.shift.denominator
        return (cycles - np.ceil(cycles - 0.5 - 1e-9)) * self.period


def as_fraction(shift: float) -> Fraction:
    """The simplest fraction that `shift` can stand for."""
    for denominator in range(1, _LARGEST_DENOMINATOR + 1):
        fraction = Fraction(round(shift * denominator), denominator)
        if abs(fraction - shift) < _AS_TYPED:
            return fraction
    return Fraction(shift).limit_denominator(1000)
