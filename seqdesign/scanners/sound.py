"""How loud gradients are, by a measured acoustic response. The level is relative."""

from dataclasses import dataclass, field

import numpy as np

from seqdesign.common.arrays import FloatArray

HIGHEST_HEARD = 20_000  # Hz
# The poles of the A-weighting in Hz, from IEC 61672-1. The first and the last are double.
_A_POLES = (20.598997, 107.65265, 737.86223, 12194.217)


def a_weighting(frequency: FloatArray) -> FloatArray:
    """The ear's sensitivity as a factor on amplitudes, 1 at 1 kHz."""

    def curve(hertz: FloatArray) -> FloatArray:
        first, second, third, fourth = (hertz**2 + pole**2 for pole in _A_POLES)
        return hertz**4 / (first * np.sqrt(second * third) * fourth)

    return curve(frequency) / curve(np.array(1000.0))


@dataclass(frozen=True, eq=False)
class AcousticResponse:
    """The sound pressure for a unit of gradient, in any unit.

    Attributes:
        frequency: Ascending, in Hz.
        magnitude: (3, frequencies), for x, y and z.
    """

    frequency: FloatArray = field(repr=False)
    magnitude: FloatArray = field(repr=False)
    name: str = ""

    def at(self, frequency: FloatArray) -> FloatArray:
        """(3, frequencies). Beyond each end it keeps that end's value, or else its mean if higher.

        Silence there would invite a design to put all its sound where nobody has measured.
        """
        rows, span = [], self.frequency[-1] - self.frequency[0]
        for own in self.magnitude:
            mean = np.trapezoid(own, self.frequency) / span
            rows.append(np.interp(frequency, self.frequency, own, *np.maximum(own[[0, -1]], mean)))
        return np.array(rows)

    def heard(self, frequency: FloatArray) -> FloatArray:
        """(3, frequencies): the response times the A-weighting, and zero beyond hearing."""
        return self.at(frequency) * a_weighting(frequency) * (frequency <= HIGHEST_HEARD)
