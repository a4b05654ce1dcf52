"""Telling whether one curve is a rotated copy of another."""

import numpy as np

from seqdesign.common.arrays import FloatArray


def rotation_between(base: FloatArray, copy: FloatArray, tolerance: float) -> FloatArray | None:
    """R with `copy` = `base` Rᵀ within `tolerance`, if any. Both are (points, dims).

    A rotation about z is preferred, as it leaves the slice where it is.
    """
    dims, products = base.shape[1], copy.T @ base
    for size in range(min(2, dims), dims + 1):
        left, _, right = np.linalg.svd(products[:size, :size])
        left[:, -1] *= np.sign(np.linalg.det(left @ right))
        rotation = np.eye(dims)
        rotation[:size, :size] = left @ right
        if np.abs(base @ rotation.T - copy).max() <= tolerance:
            return rotation
    return None
