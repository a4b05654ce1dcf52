"""Memory for the vector loops of the wavelet and Fourier transforms."""

import numpy as np
from numba import njit

from seqdesign.common.arrays import Array


@njit(cache=True)
def aligned(size: int) -> Array:
    """Uninitialised float32 that starts on a cache line, so that no vector straddles two."""
    block = np.empty(size + 16, np.float32)
    start = -np.intp(block.ctypes.data) % 64 // 4
    return block[start : start + size]
