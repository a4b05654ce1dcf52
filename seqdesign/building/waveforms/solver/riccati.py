"""The banded Newton system, factored one time step at a time (a Riccati recursion).

The variables of a step, each once per axis, are the position x, the velocity v, the states f of
the stimulation filters, and last the controls, of which the first is the acceleration a:

    x ← x + v,   v ← v + a,   f ← decay · f + gain · (a, or the control that bounds |a|).

Eliminating controls rather than positions keeps the huge weights of active slew limits on the
pivots, where they cancel nothing. Before the first step x and v are free, and the filters at rest.

`sizes` holds the number of axes, filters and controls per axis, as the lengths of three tuples.
"""

from typing import Any

import numpy as np

from seqdesign.building.waveforms.solver.cones import add_curvature
from seqdesign.building.waveforms.solver.layout import LANES, Size, inlined, kernel
from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.common.kernels import scratch

Sizes = tuple[Size, Size, Size]

MOST_VARIABLES = 24
_MOST_ENTRIES = MOST_VARIABLES * (MOST_VARIABLES + 1) // 2
# A sweep whose carry has decayed below this has ended; going on would reach slow denormals.
_NEGLIGIBLE = 1e-40


@inlined
def _counts(sizes: Sizes) -> tuple[int, int, int]:
    """Axes, states and all variables of a step."""
    dims = len(sizes[0])
    states = dims * (2 + len(sizes[1]))
    return dims, states, states + dims * len(sizes[2])


@inlined
def _entry(row: int, column: int) -> int:
    """Position in a packed symmetric matrix."""
    high, low = max(row, column), min(row, column)
    return high * (high + 1) // 2 + low


@inlined
def _input_of(state: int, sizes: Sizes) -> int:
    """The control that drives a filter. SAFE's second filter takes the bound on |a|."""
    dims, states, _ = _counts(sizes)
    rectified = len(sizes[2]) > 1 and state // dims == 3
    return states + state % dims + (dims if rectified else 0)


@inlined
def _substitute(
    matrix: Any, count: int, target: int, source: int, keep: float, gain: float
) -> None:
    """Rewrite a quadratic form under target ← keep · target + gain · source."""
    own, cross = matrix[_entry(target, target)], matrix[_entry(source, target)]
    for other in range(count):
        value = matrix[_entry(target, other)]
        if other != source and other != target:
            matrix[_entry(source, other)] += gain * value
            matrix[_entry(target, other)] = keep * value
    matrix[_entry(source, source)] += gain * (2 * cross + gain * own)
    matrix[_entry(source, target)] = keep * (cross + gain * own)
    matrix[_entry(target, target)] = keep * keep * own


@inlined
def _eliminate(matrix: Any, pivot: int, column: FloatArray) -> float:
    """One step of LDLᵀ: fill `column` with L's, and return the inverse pivot."""
    base = _entry(pivot, 0)
    value = matrix[base + pivot]
    inverse = 1 / value if value > 0 else 0.0
    for row in range(pivot):
        factor = matrix[base + row] * inverse
        column[row] = factor
        for other in range(row + 1):
            matrix[row * (row + 1) // 2 + other] -= factor * matrix[base + other]
    return inverse


@kernel
def factor(
    cones: FloatArray,
    pairs: IntArray,
    pair_gains: FloatArray,
    weights: FloatArray,
    filters: FloatArray,
    columns: FloatArray,
    inverses: FloatArray,
    sizes: Sizes,
) -> None:
    """LDLᵀ into `columns` and `inverses`: a row per control and step, then the first x and v."""
    dims, states, count = _counts(sizes)
    controls, entries = count - states, count * (count + 1) // 2
    matrix = scratch(_MOST_ENTRIES)
    hessian = np.empty(entries * LANES)
    for entry in range(entries):
        matrix[entry] = 0.0
    for block in range(len(cones) - 1, -1, -1):
        hessian[:] = 0.0
        add_curvature(cones[block], hessian, pairs, pair_gains, dims + 1)
        for back in range(LANES):
            lane = LANES - 1 - back
            step = block * LANES + lane
            for entry in range(_entry(states, 0)):
                matrix[entry] += hessian[entry * LANES + lane]
            for entry in range(_entry(states, 0), entries):
                matrix[entry] = hessian[entry * LANES + lane]
            for axis in range(dims):
                matrix[_entry(axis, axis)] += weights[block, lane]
            for state in range(2 * dims, states):
                decay, gain = filters[0, state - 2 * dims], filters[1, state - 2 * dims]
                _substitute(matrix, count, state, _input_of(state, sizes), decay, gain)
            for axis in range(dims):
                _substitute(matrix, count, dims + axis, states + axis, 1.0, 1.0)
            for axis in range(dims):
                _substitute(matrix, count, axis, dims + axis, 1.0, 1.0)
            for control in range(controls - 1, -1, -1):
                row = np.uint64(step * controls + control)
                inverses[row] = _eliminate(matrix, states + control, columns[row])
    first = len(inverses) - 2 * dims
    for pivot in range(2 * dims - 1, -1, -1):
        inverses[first + pivot] = _eliminate(matrix, pivot, columns[first + pivot])


@kernel
def sweep_back(
    right: FloatArray,
    first_block: int,
    last_block: int,
    filters: FloatArray,
    columns: FloatArray,
    reduced: FloatArray,
    sizes: Sizes,
) -> int:
    """reduced = L⁻¹ right, for a `right` that is zero outside the given blocks.

    Returns the first row written; rows past `last_block` are left alone.
    """
    dims, states, count = _counts(sizes)
    controls, first = count - states, len(reduced) - 2 * dims
    carry = scratch(MOST_VARIABLES)
    for variable in range(count):
        carry[variable] = 0.0
    for block in range(last_block, -1, -1):
        source = right[block]
        for back in range(LANES):
            lane = LANES - 1 - back
            for variable in range(states):
                carry[variable] += source[variable * LANES + lane]
            for variable in range(states, count):
                carry[variable] = source[variable * LANES + lane]
            for state in range(2 * dims, states):
                carry[_input_of(state, sizes)] += filters[1, state - 2 * dims] * carry[state]
                carry[state] *= filters[0, state - 2 * dims]
            for axis in range(dims):
                carry[states + axis] += carry[dims + axis]
                carry[dims + axis] += carry[axis]
            for control in range(controls - 1, -1, -1):
                row = np.uint64((block * LANES + lane) * controls + control)
                value = reduced[row] = carry[states + control]
                for variable in range(states + control):
                    carry[variable] -= columns[row, variable] * value
        if block <= first_block:
            left = 0.0
            for variable in range(states):
                left += abs(carry[variable])
            if left < _NEGLIGIBLE:
                reduced[first:] = 0.0
                return block * LANES * controls
    for pivot in range(2 * dims - 1, -1, -1):
        reduced[first + pivot] = carry[pivot]
        for variable in range(pivot):
            carry[variable] -= columns[first + pivot, variable] * carry[pivot]
    return 0


@kernel
def sweep_forward(
    reduced: FloatArray,
    filters: FloatArray,
    columns: FloatArray,
    inverses: FloatArray,
    direction: FloatArray,
    sizes: Sizes,
) -> None:
    """direction = L⁻ᵀ D⁻¹ reduced, with every variable of every step."""
    dims, states, count = _counts(sizes)
    controls, first = count - states, len(reduced) - 2 * dims
    carry = scratch(MOST_VARIABLES)
    for variable in range(count):
        carry[variable] = 0.0
    for pivot in range(2 * dims):
        carry[pivot] = reduced[first + pivot] * inverses[first + pivot]
        for variable in range(pivot):
            carry[pivot] -= columns[first + pivot, variable] * carry[variable]
    for block in range(len(direction)):
        into = direction[block]
        for lane in range(LANES):
            for control in range(controls):
                row = np.uint64((block * LANES + lane) * controls + control)
                value = reduced[row] * inverses[row]
                for variable in range(states + control):
                    value -= columns[row, variable] * carry[variable]
                carry[states + control] = value
            for axis in range(dims):
                carry[axis] += carry[dims + axis]
                carry[dims + axis] += carry[states + axis]
            for state in range(2 * dims, states):
                driven = filters[1, state - 2 * dims] * carry[_input_of(state, sizes)]
                carry[state] = filters[0, state - 2 * dims] * carry[state] + driven
            for variable in range(count):
                into[variable * LANES + lane] = carry[variable]


@inlined
def _add_scaled(into: FloatArray, factor: float, values: FloatArray) -> None:
    for index in range(len(into)):
        into[index] += factor * values[index]


@kernel
def sweep_rows_back(
    values: FloatArray,
    directions: FloatArray,
    carries: FloatArray,
    first: int,
    stop: int,
    filters: FloatArray,
    columns: FloatArray,
    sizes: Sizes,
) -> FloatArray:
    """`sweep_back` over the steps of `columns`, for the right sides from `first` to `stop` at once.

    Side r pushes on the velocity with `values[step, r − first] · directions[:, r]`, or not at all
    if `values` has no such column. `carries` is (variables, sides), and goes from call to call.
    """
    dims, states, count = _counts(sizes)
    controls, pushing = count - states, values.shape[1]
    carry = carries[:, first:stop].copy()
    reduced = np.empty((len(columns), stop - first))
    for step in range(len(columns) // controls - 1, -1, -1):
        for axis in range(dims):
            into, push, share = carry[dims + axis], values[step], directions[axis, first:]
            for side in range(pushing):
                into[side] += push[side] * share[side]
        carry[states:] = 0.0
        for state in range(2 * dims, states):
            _add_scaled(carry[_input_of(state, sizes)], filters[1, state - 2 * dims], carry[state])
            into, decay = carry[state], filters[0, state - 2 * dims]
            for side in range(stop - first):
                into[side] *= decay
        for axis in range(dims):
            _add_scaled(carry[states + axis], 1.0, carry[dims + axis])
            _add_scaled(carry[dims + axis], 1.0, carry[axis])
        for control in range(controls - 1, -1, -1):
            row = step * controls + control
            into, source = reduced[row], carry[states + control]
            for side in range(stop - first):
                into[side] = source[side]
            for variable in range(states + control):
                _add_scaled(carry[variable], -columns[row, variable], into)
    carries[:, first:stop] = carry
    return reduced
