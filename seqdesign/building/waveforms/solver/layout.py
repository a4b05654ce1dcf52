"""How the solver's numbers lie in memory, and how its kernels are compiled.

Time is cut into blocks of LANES steps. An array is (blocks, fields · LANES), with field f of step
`lane` at f · LANES + lane, so the work on cones runs in vector registers.

Kernels take their sizes as the lengths of tuples. A tuple's length is part of its type, so each
size gets its own compiled code with the small loops unrolled.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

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


@intrinsic(prefer_literal=True)
def scratch(_context: Any, count: Any) -> Any:
    """`count` uninitialised floats on the stack, which the compiler can keep in registers."""
    if not isinstance(count, numba.types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        element = context.get_data_type(numba.float64)
        room = cgutils.alloca_once(builder, ir.ArrayType(element, count.literal_value))
        return builder.bitcast(room, element.as_pointer())

    return numba.types.CPointer(numba.float64)(count), generate


@intrinsic
def prefetch(_context: Any, array: Any, index: Any) -> Any:
    """Start to load the cache line of a contiguous array's element. Any flat index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        read, second_level, data_cache = map(cgutils.int32_t, (0, 2, 1))
        builder.call(function, [address, read, second_level, data_cache])
        return context.get_dummy_value()

    return numba.types.void(array, numba.types.intp), generate


def to_blocks(values: FloatArray) -> FloatArray:
    """From (steps, fields), with steps a multiple of LANES."""
    blocks = values.reshape(-1, LANES, values.shape[1]).transpose(0, 2, 1)
    return np.ascontiguousarray(blocks).reshape(len(blocks), -1)


def from_blocks(blocks: FloatArray) -> FloatArray:
    """To (steps, fields)."""
    return (
        blocks.reshape(len(blocks), -1, LANES).transpose(0, 2, 1).reshape(len(blocks) * LANES, -1)
    )
