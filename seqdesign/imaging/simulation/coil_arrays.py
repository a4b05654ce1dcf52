"""The simulated receive coils of a slice. Lengths are in fields of view, from the isocentre."""

from functools import lru_cache

import numpy as np

from seqdesign.common.arrays import Array
from seqdesign.imaging.recon.coil_maps import normalised
from seqdesign.imaging.simulation.anatomy import positions

MOST_IN_BIRDCAGE = 16
"""More rungs would add nearly nothing that these do not see, so larger arrays are of loops."""
_BIRDCAGE_RADIUS, _HELMET_RADIUS, _LOOP_RADIUS = 0.75, 0.6, 0.15
_RING_HEIGHTS = (-0.12, 0.36, -0.36, 0.12)
"""The coils around the head belong to these rings in turn."""


@lru_cache(maxsize=4)  # A volume's takes longer than the rest of a small preview.
def birdcage(count: int, dims: int) -> Array:
    """(count, [z,] y, x): sigpy's birdcage on 64 points a side, which callers must not change."""
    from sigpy.mri import birdcage_maps

    return birdcage_maps((count, *[64] * dims), dtype=np.complex64)


def helmet(count: int, shape: tuple[int, ...], z: float = 0.0) -> Array:
    """(count, *shape): loops in four rings. Each has a dipole's field, rounded off near itself."""
    x, y = positions(shape)
    coils = np.empty((count, *shape), np.complex64)
    for index in range(count):
        normal = np.complex64(np.exp(2j * np.pi * index / count))
        across = x + 1j * y - _HELMET_RADIUS * normal
        squares = np.abs(across) ** 2 + (z - _ring(index)) ** 2 + _LOOP_RADIUS**2
        coils[index] = (3 * across * (across / normal).real / squares - normal) / squares**1.5
    return normalised(coils)


def coils_at(middle: Array, z: float) -> Array:
    """The simulated coils in the slice at `z`, from those in the `middle` one.

    A birdcage's rungs are staggered: each weakens with the square of its distance from a ring, and
    its phase turns with the angle to it.
    """
    if len(middle) > MOST_IN_BIRDCAGE:
        return helmet(len(middle), middle.shape[1:], z)
    (x, y), coils = positions(middle.shape[1:]), middle.copy()
    for index, coil in enumerate(coils):
        seat = np.complex64(_BIRDCAGE_RADIUS * np.exp(2j * np.pi * index / len(coils)))
        across = np.abs(x + 1j * y - seat)
        coil *= ((across - 1j * _ring(index)) / (across + 1j * (z - _ring(index)))) ** 2
    return normalised(coils)


def _ring(index: int) -> float:
    return _RING_HEIGHTS[index % len(_RING_HEIGHTS)]
