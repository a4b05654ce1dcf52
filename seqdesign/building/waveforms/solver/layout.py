"""How the solver's numbers lie in memory, and how its kernels are compiled.

Time is cut into blocks of LANES steps. An array is (blocks, fields · LANES), with field f of step
`lane` at f · LANES + lane, so the work on cones runs in vector registers.

Kernels take their sizes as the lengths of tuples. A tuple's length is part of its type, so each
size gets its own compiled code with the small loops unrolled.
"""

import numba
import numpy as np

from seqdesign.common.arrays import FloatArray

LANES = 32

Size = tuple[int, ...]

# "nnan" and "ninf" are left out: a breakdown has to reach the caller as NaN.
_OPTIONS = {
    "cache": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "arcp", "nsz"},
}
kernel = numba.njit(**_OPTIONS)
inlined = numba.njit(forceinline=True, **_OPTIONS)


def to_blocks(values: FloatArray) -> FloatArray:
    """From (steps, fields), with steps a multiple of LANES."""
    blocks = values.reshape(-1, LANES, values.shape[1]).transpose(0, 2, 1)
    return np.ascontiguousarray(blocks).reshape(len(blocks), -1)


def from_blocks(blocks: FloatArray) -> FloatArray:
    """To (steps, fields)."""
    return (
        blocks.reshape(len(blocks), -1, LANES).transpose(0, 2, 1).reshape(len(blocks) * LANES, -1)
    )
