"""Crushers for spin echoes that are not evenly spaced.

A refocusing pulse that is not exactly 180°, as at the edges of any slice, leaves stimulated echoes.
In a CPMG train they add to the spin echo. With uneven spacing they arrive at the wrong time and in
the wrong phase, so each pair of crushers gets an area at which none of them is rephased
(Poon and Henkelman, J. Magn. Reson. Imaging 2, 541, 1992, do this with fixed patterns).
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from seqdesign.common.arrays import FloatArray

LARGEST_MULTIPLE = 24  # Larger crushers would weight the image by diffusion.
CLEAN = 0.02  # of the excited signal: what other pathways may add to an echo

_FLIP = math.radians(144)  # a refocusing pulse at 0.8 of its B1
_FRESH = 0.05  # of the equilibrium: what has recovered along z by the time of each pulse
_STATES = 512  # of dephasing. Those that wrap round can only make an area look worse.
_KEPT = 12  # trains that are followed on from each pulse to the next


class Crushers(NamedTuple):
    """The crushers of a train.

    Attributes:
        multiples: For each refocusing pulse, the area on both its sides, in least crushers.
        leak: The most that other pathways add to an echo, as a fraction of the excited signal.
    """

    multiples: list[int]
    leak: float


class _PartialTrain(NamedTuple):
    """The first crushers of a train, and the power in each state of dephasing after them."""

    crushers: Crushers
    transverse: FloatArray
    stored: FloatArray

    @property
    def cost(self) -> tuple[float, int]:
        """Among clean trains, the one with the least area is best."""
        return max(self.crushers.leak, CLEAN), sum(map(abs, self.crushers.multiples))


@cache
def varied_crushers(largest: tuple[int, ...]) -> Crushers:
    """The smallest crushers found that keep all echoes clean, or else the cleanest.

    `largest` is the multiple that there is time for at each pulse. This follows the power of all
    pathways by their dephasing, as a phase graph does, and the spin echo's own beside them.
    """
    transverse, stored = np.zeros(_STATES), np.zeros(_STATES)
    # The excitation is too weak as well, and leaves some magnetisation along z.
    transverse[0], stored[0], spin_echo = 1.0, math.tan(_FLIP / 2) ** -2, 1.0
    trains = [_PartialTrain(Crushers([], 0.0), transverse, stored)]
    for most in largest:
        spin_echo *= math.sin(_FLIP / 2) ** 4
        multiples = [sign * size for size in range(1, most + 1) for sign in (1, -1)]
        longer = [_extended(train, n, spin_echo) for train in trains for n in multiples]
        trains = sorted(longer, key=lambda train: train.cost)[:_KEPT]
    return trains[0].crushers


def _extended(train: _PartialTrain, multiple: int, spin_echo: float) -> _PartialTrain:
    """`train` with one more pulse, after which the spin echo has the power `spin_echo`."""
    stored = train.stored.copy()
    stored[0] += _FRESH**2
    transverse, stored = _refocused(train.transverse, stored, multiple)
    leak = math.sqrt(max(transverse[0] - spin_echo, 0))
    transverse[0] = spin_echo  # No later crusher can part the leak from the echo again.
    crushers = Crushers([*train.crushers.multiples, multiple], max(train.crushers.leak, leak))
    return _PartialTrain(crushers, transverse, stored)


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
