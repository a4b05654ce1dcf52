"""The b-value and the direction of each volume of a diffusion scan."""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from seqdesign.building.sequence.contrast import MAX_DIRECTIONS, Contrast
from seqdesign.common.arrays import FloatArray
from seqdesign.formats.directions import read_directions

_USUAL_DIRECTIONS = 6  # the fewest that give a tensor
_STARTS = 4  # of the repulsion, which has local minima
_MOST_FOR_SEVERAL_STARTS = 100  # directions. With more, the minima hardly differ.


class Weightings(NamedTuple):
    """For each volume of one repetition: `b_values` in s/mm², and unit `directions` or zeros."""

    b_values: FloatArray
    directions: FloatArray
    note: str


def weightings_of(contrast: Contrast) -> Weightings | None:
    if contrast.b_values is None:
        return None
    asked: Any = contrast.directions or _USUAL_DIRECTIONS
    if isinstance(asked, Path):
        directions, note = read_directions(asked, MAX_DIRECTIONS)
    else:
        directions, note = spread_directions(asked), ""
    shells = [directions if b_value else np.zeros((1, 3)) for b_value in contrast.b_values]
    b_values = np.repeat(contrast.b_values, [len(shell) for shell in shells])
    return Weightings(b_values, np.concatenate(shells), note)


@cache
def spread_directions(count: int) -> FloatArray:
    """Unit vectors u that minimise Σ 1/|uᵢ − uⱼ| + 1/|uᵢ + uⱼ|, or the axes for up to three.

    Jones et al., Magn. Reson. Med. 42, 515 (1999). Their signs then spread them over the whole
    sphere, which programs that correct eddy currents need.
    """
    if count <= 3:
        return np.eye(3)[:count]
    random = np.random.default_rng(0)
    starts = random.normal(size=(_STARTS if count <= _MOST_FOR_SEVERAL_STARTS else 1, 3 * count))
    results = [minimize(_repulsion, start, jac=True, method="L-BFGS-B") for start in starts]
    vectors = min(results, key=lambda result: result.fun).x.reshape(count, 3)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    for index in range(1, count):
        if vectors[index] @ vectors[:index].sum(axis=0) > 0:
            vectors[index] *= -1
    return vectors


def _repulsion(flat: FloatArray) -> tuple[float, FloatArray]:
    """The energy of vectors of any length, and its derivative."""
    vectors = flat.reshape(-1, 3)
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    units = vectors / lengths
    cosines = np.clip(units @ units.T, -1 + 1e-12, 1 - 1e-12)
    np.fill_diagonal(cosines, 0)
    near, far = (2 - 2 * cosines) ** -0.5, (2 + 2 * cosines) ** -0.5
    slope = 2 * (near**3 - far**3) @ units
    slope -= units * np.sum(slope * units, axis=1, keepdims=True)
    return float(np.sum(near + far)), (slope / lengths).ravel()
