"""Crushers for spin echoes that are not evenly spaced.

A refocusing pulse that is not exactly 180°, as at the edges of any slice, leaves stimulated echoes.
In a CPMG train they add to the spin echo. With uneven spacing they arrive at the wrong time and in
the wrong phase, so each pair of crushers gets an area at which none of them is rephased
(Poon and Henkelman, J. Magn. Reson. Imaging 2, 541, 1992, do this with fixed patterns).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seqdesign.common.arrays import FloatArray

LARGEST_MULTIPLE = 24  # Larger crushers would weight the image by diffusion.
CLEAN = 0.02  # of the excited signal: what other pathways may add to an echo

_FLIP = math.radians(144)  # a refocusing pulse at 0.8 of its B1
_FRESH = 0.05  # of the equilibrium: what has recovered along z by the time of each pulse
_STATES = 2048  # of dephasing. Those that wrap round can only make an area look worse.


class Crushers(NamedTuple):
    """The crushers of a train.

    Attributes:
        multiples: For each refocusing pulse, the area on both its sides, in least crushers.
        leak: The most that other pathways add to an echo, as a fraction of the excited signal.
    """

    multiples: list[int]
    leak: float


def varied_crushers(largest: Sequence[int]) -> Crushers:
    """For each pulse, the smallest area that keeps its echo clean, or else the best.

    `largest` is the multiple that there is time for at each pulse. This follows the power of all
    pathways by their dephasing, as a phase graph does, and the spin echo's own beside them.
    """
    transverse, stored = np.zeros(_STATES), np.zeros(_STATES)
    transverse[0], spin_echo = 1.0, 1.0
    multiples, worst = [], 0.0
    for most in largest:
        stored[0] += _FRESH**2
        spin_echo *= math.sin(_FLIP / 2) ** 4
        leaks = {}
        for multiple in (sign * size for size in range(1, most + 1) for sign in (1, -1)):
            at_echo = _refocused(transverse, stored, multiple)[0][0]
            leaks[multiple] = math.sqrt(max(at_echo - spin_echo, 0))
            if leaks[multiple] < CLEAN:
                break
        best = min(leaks, key=lambda multiple: leaks[multiple])
        multiples.append(best)
        worst = max(worst, leaks[best])
        transverse, stored = _refocused(transverse, stored, best)
        transverse[0] = spin_echo  # No later crusher can part the leak from the echo again.
    return Crushers(multiples, worst)


def _refocused(
    transverse: FloatArray, stored: FloatArray, multiple: int
) -> tuple[FloatArray, FloatArray]:
    """The power in each state, after a pulse between two crushers."""
    dephased = np.roll(transverse, multiple)
    mirrored = np.roll(dephased[::-1], 1)
    tipped = math.sin(_FLIP) ** 2
    kept, refocused = math.cos(_FLIP / 2) ** 4, math.sin(_FLIP / 2) ** 4
    transverse = kept * dephased + refocused * mirrored + tipped * stored
    stored = tipped / 4 * (dephased + mirrored) + (1 - tipped) * stored
    return np.roll(transverse, multiple), stored
