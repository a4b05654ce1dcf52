"""The innermost loops of the kernels, written in LLVM by way of numba's internals.

Left to itself, the compiler vectorises one tap at a time and keeps the sums in memory. Here they
stay in registers across the taps. LLVM lowers the vectors to whatever the processor has.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from seqdesign.common.arrays import Array


@intrinsic(prefer_literal=True)
def scratch(_context: Any, count: Any) -> Any:
    """`count` uninitialised floats on the stack, which the compiler can keep in registers."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        element = context.get_data_type(types.float64)
        room = cgutils.alloca_once(builder, ir.ArrayType(element, count.literal_value))
        return builder.bitcast(room, element.as_pointer())

    return types.CPointer(types.float64)(count), generate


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

    return types.void(array, types.intp), generate


@intrinsic(prefer_literal=True)
def mix(
    typing: Any,
    width: Any,
    source: Any,
    reads: Any,
    first: Any,
    shift: Any,
    taps: Any,
    target: Any,
    at_0: Any,
    at_1: Any,
) -> Any:
    """For c in (0, 1) and j < width, with contiguous float32 data and no bounds checks:

    target[at_c + j] = Σ_t taps[c, t] · source[reads[first + t] + shift + j]
    """
    if not isinstance(width, types.IntegerLiteral):
        return None
    lanes = width.literal_value
    vector = ir.VectorType(ir.FloatType(), lanes)
    lane_0 = ir.Constant(ir.IntType(32), 0)
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, reads, taps, target = (
            context.make_array(signature.args[i])(context, builder, arguments[i])
            for i in (1, 2, 5, 6)
        )
        first, shift = arguments[3:5]
        length = builder.extract_value(taps.shape, 1)

        def address(array: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())

        sums = [cgutils.alloca_once_value(builder, ir.Constant(vector, None)) for _ in range(2)]
        with cgutils.for_range(builder, length) as loop:
            row = builder.load(builder.gep(reads.data, [builder.add(first, loop.index)]))
            values = builder.load(address(source, builder.add(row, shift)), align=4)
            for total, index in zip(
                sums, (loop.index, builder.add(length, loop.index)), strict=True
            ):
                tap = builder.load(builder.gep(taps.data, [index]))
                tap = builder.insert_element(ir.Constant(vector, None), tap, lane_0)
                tap = builder.shuffle_vector(tap, tap, everywhere)
                product = builder.fmul(tap, values, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for total, at in zip(sums, arguments[7:], strict=True):
            builder.store(builder.load(total), address(target, at), align=4)
        return context.get_dummy_value()

    index = types.intp
    return types.void(width, source, reads, index, index, taps, target, index, index), generate


@intrinsic(prefer_literal=True)
def add_scaled(
    typing: Any, width: Any, target: Any, at: Any, source: Any, start: Any, factor: Any
) -> Any:
    """For j < width, with contiguous float32 data and no bounds checks:

    target[at + j] += factor · source[start + j]
    """
    if not isinstance(width, types.IntegerLiteral):
        return None
    vector = ir.VectorType(ir.FloatType(), width.literal_value)
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), width.literal_value), None)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def address(place: int) -> Any:
            array = context.make_array(signature.args[place])(context, builder, arguments[place])
            first = builder.gep(array.data, [arguments[place + 1]])
            return builder.bitcast(first, vector.as_pointer())

        lane_0 = ir.Constant(ir.IntType(32), 0)
        factors = builder.insert_element(ir.Constant(vector, None), arguments[5], lane_0)
        factors = builder.shuffle_vector(factors, factors, everywhere)
        product = builder.fmul(factors, builder.load(address(3), align=4), flags=["contract"])
        total = builder.fadd(builder.load(address(1), align=4), product, flags=["contract"])
        builder.store(total, address(1), align=4)
        return context.get_dummy_value()

    return types.void(width, target, types.intp, source, types.intp, types.float32), generate


@njit(cache=True)
def probe(numbers: Array, reads: Array, taps: Array) -> float:
    """Use each of the four once, on 8 float32 `numbers`."""
    room = scratch(2)
    prefetch(numbers, 0)
    mix(2, numbers, reads, 0, 0, taps, numbers, 4, 6)
    add_scaled(2, numbers, 4, numbers, 6, np.float32(2))
    room[0], room[1] = numbers[4], numbers[5]
    return float(room[0] + 100 * room[1])
