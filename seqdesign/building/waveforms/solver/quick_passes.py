"""The compiled passes over a curve for `quick.py`.

`factor`, `predict`, `correct` and `advance` make one Newton step. The others fill the array that
those work on, join its pieces, and read the curve and the duality gap from it.

Step j has the position x, the velocity v = x[j+1] − x[j] and the acceleration a = v[j] − v[j−1].
Its two limits are ½(|gain · u|² − 1) + slack = 0, for u = v and u = a. A gain of 0 lifts a limit.

Each pass takes one block of steps at a time. It does the block's work on the limits in vector
registers, and then its part of the Riccati recursion, while the block is still in the cache.
All these kernels are in one file, as numba's cache does not see a change to another file.
"""

from typing import Any

import numpy as np

from seqdesign.building.waveforms.solver.layout import LANES, Size, inlined, kernel
from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.kernels import prefetch, scratch

# The fields of a step. Those up to CURVATURE are numbers, and most have one for each limit.
WEIGHT, GAIN, MULTIPLIER, SLACK, PRODUCT, CURVATURE, _NUMBERS = 0, 1, 3, 5, 7, 9, 11
# The vectors that follow them. The limits are on the two after POSITION.
POSITION, VELOCITY, ACCELERATION, TARGET, _FEED, _VECTORS = range(6)
# The matrices that follow those: v[j] = feed − on_position · x[j] + on_velocity · v[j−1].
_ON_POSITION, _ON_VELOCITY, _INVERSE_PIVOT, _MATRICES = range(4)

FREE, SPEED_GIVEN, NEXT_POINT_GIVEN = range(3)
"""What decides a step's acceleration."""

BEFORE = 2
"""So many steps without weight or limits come first. They lead to any position and speed."""

SLACK_AT_REST = 0.5

_LIMITS = 2
_CACHE_LINE = 8  # numbers
_MOST_AXES = 3
_MATRIX_SIZE = _MOST_AXES**2
_STATE_SIZE = 2 * _MOST_AXES
_SUM_ROOM = 3 * LANES
_VECTOR_ROOM = 3 * _MOST_AXES * LANES
_MATRIX_ROOM = _LIMITS * _MATRIX_SIZE * LANES


def field_count(dims: int) -> int:
    return _NUMBERS + _VECTORS * dims + _MATRICES * dims**2


@inlined
def _number(field: int) -> int:
    return field * LANES


@inlined
def _vector(field: int, axis: int, dims: int) -> int:
    return (_NUMBERS + field * dims + axis) * LANES


@inlined
def _matrix(field: int, row: int, column: int, dims: int) -> int:
    return (_NUMBERS + _VECTORS * dims + (field * dims + row) * dims + column) * LANES


@inlined
def _local(field: int, axis: int, dims: int) -> int:
    """The place of a position, velocity or acceleration in a block's scratch space."""
    return (field * dims + axis) * LANES


@inlined
def _excess(block: FloatArray, limit: int, lane: int, dims: int) -> float:
    """½(|gain · u|² − 1), which is negative within the limit."""
    square = 0.0
    for axis in range(dims):
        square += np.square(block[_vector(VELOCITY + limit, axis, dims) + lane])
    return 0.5 * (np.square(block[_number(GAIN + limit) + lane]) * square - 1.0)


@inlined
def _set_forces(
    block: FloatArray, forces: Any, barrier: float, is_corrector: bool, dims: int
) -> None:
    """The right side of the Newton system, as forces on x, v and a."""
    for lane in range(LANES):
        for axis in range(dims):
            miss = block[_vector(TARGET, axis, dims) + lane]
            miss -= block[_vector(POSITION, axis, dims) + lane]
            forces[_local(POSITION, axis, dims) + lane] = block[_number(WEIGHT) + lane] * miss
        for limit in range(_LIMITS):
            slack = block[_number(SLACK + limit) + lane]
            residual, wanted = _excess(block, limit, lane, dims) + slack, 0.0
            if is_corrector:
                residual += block[_number(CURVATURE + limit) + lane]
                wanted = barrier - block[_number(PRODUCT + limit) + lane]
            push = (wanted + block[_number(MULTIPLIER + limit) + lane] * residual) / slack
            push *= np.square(block[_number(GAIN + limit) + lane])
            for axis in range(dims):
                value = block[_vector(VELOCITY + limit, axis, dims) + lane]
                forces[_local(VELOCITY + limit, axis, dims) + lane] = -push * value


@inlined
def _set_hessians(block: FloatArray, hessians: Any, dims: int) -> None:
    """multiplier · gain² · (I + gain² · u uᵀ / slack) for each limit, in the lower triangle."""
    for lane in range(LANES):
        for limit in range(_LIMITS):
            square = np.square(block[_number(GAIN + limit) + lane])
            even = block[_number(MULTIPLIER + limit) + lane] * square
            along = even * square / block[_number(SLACK + limit) + lane]
            for row in range(dims):
                pull = along * block[_vector(VELOCITY + limit, row, dims) + lane]
                for column in range(dims):
                    entry = pull * block[_vector(VELOCITY + limit, column, dims) + lane]
                    if column == row:
                        entry += even
                    if column <= row:
                        hessians[((limit * dims + row) * dims + column) * LANES + lane] = entry


@inlined
def _lower(row: int, column: int, dims: int) -> int:
    """Where a symmetric matrix keeps this entry."""
    return max(row, column) * dims + min(row, column)


@inlined
def _invert(matrix: Any, dims: int) -> float:
    """Invert a positive definite matrix in its lower triangle, but for the factor returned."""
    if dims == 2:  # The caller's products then need not wait for the division.
        matrix[0], matrix[2], matrix[3] = matrix[3], -matrix[2], matrix[0]
        return 1 / (matrix[0] * matrix[3] - matrix[2] * matrix[2])
    for pivot in range(dims):
        scale = 1 / matrix[_lower(pivot, pivot, dims)]
        for row in range(dims):
            for column in range(dims):
                if column <= row and row != pivot and column != pivot:
                    product = matrix[_lower(row, pivot, dims)] * matrix[_lower(column, pivot, dims)]
                    matrix[row * dims + column] -= product * scale
        for row in range(dims):
            matrix[_lower(row, pivot, dims)] *= scale
        matrix[_lower(pivot, pivot, dims)] = -scale
    return -1.0


@inlined
def _step_back(block: FloatArray, forces: Any, carry: Any, lane: int, dims: int) -> None:
    """Take the forces of one step into `carry`, those on x and v from all later steps."""
    pull = scratch(_MOST_AXES)
    for axis in range(dims):
        own = forces[_local(VELOCITY, axis, dims) + lane]
        own += forces[_local(ACCELERATION, axis, dims) + lane]
        pull[axis] = carry[dims + axis] + own + carry[axis]
    for axis in range(dims):
        feed, on_x = 0.0, carry[axis] + forces[_local(POSITION, axis, dims) + lane]
        on_v = -forces[_local(ACCELERATION, axis, dims) + lane]
        for other in range(dims):
            entry = _matrix(_INVERSE_PIVOT, max(axis, other), min(axis, other), dims)
            feed += block[entry + lane] * pull[other]
            on_x -= block[_matrix(_ON_POSITION, other, axis, dims) + lane] * pull[other]
            on_v += block[_matrix(_ON_VELOCITY, other, axis, dims) + lane] * pull[other]
        block[_vector(_FEED, axis, dims) + lane], carry[axis], carry[dims + axis] = feed, on_x, on_v


@inlined
def _fetch(steps: FloatArray, index: int, lane: int, dims: int) -> None:
    """Start to load this lane's share of block `index`, which comes next."""
    fields = _NUMBERS + _VECTORS * dims + _MATRICES * dims * dims
    for offset in range(0, fields, _CACHE_LINE):
        prefetch(steps, (index * LANES + lane) * fields + offset)


@inlined
def _sweep_forward(steps: FloatArray, index: int, carry: Any, direction: Any, dims: int) -> None:
    """The Newton direction in one block. `carry` is its x and v on entering and on leaving."""
    block, speed = steps[index], scratch(_MOST_AXES)
    for lane in range(LANES):
        _fetch(steps, index + 1, lane, dims)
        for axis in range(dims):
            kept, held_back = block[_vector(_FEED, axis, dims) + lane], 0.0
            for other in range(dims):
                kept += block[_matrix(_ON_VELOCITY, axis, other, dims) + lane] * carry[dims + other]
                held_back += block[_matrix(_ON_POSITION, axis, other, dims) + lane] * carry[other]
            speed[axis] = kept - held_back
        for axis in range(dims):
            direction[_local(POSITION, axis, dims) + lane] = carry[axis]
            direction[_local(VELOCITY, axis, dims) + lane] = speed[axis]
            direction[_local(ACCELERATION, axis, dims) + lane] = speed[axis] - carry[dims + axis]
            carry[axis] += speed[axis]
            carry[dims + axis] = speed[axis]


@inlined
def _along(block: FloatArray, direction: Any, limit: int, lane: int, dims: int) -> float:
    """The first-order change of a limit's excess along the direction."""
    total = 0.0
    for axis in range(dims):
        value = block[_vector(VELOCITY + limit, axis, dims) + lane]
        total += value * direction[_local(VELOCITY + limit, axis, dims) + lane]
    return total * np.square(block[_number(GAIN + limit) + lane])


@inlined
def _clear(values: Any, count: int) -> None:
    for index in range(count):
        values[index] = 0.0


@kernel
def lay_out(
    steps: FloatArray,
    curve: FloatArray,
    target: FloatArray,
    weights: FloatArray,
    gains: tuple[float, float],
    multiplier: float,
    size: Size,
) -> None:
    """Start the problem at `curve`, which is (dims, steps + 1)."""
    dims, samples = len(size), len(target)
    for index in range(len(steps)):
        block = steps[index]
        for lane in range(LANES):
            step = index * LANES + lane
            sample = step - BEFORE
            is_real = 0 <= sample < samples
            block[_number(WEIGHT) + lane] = weights[sample] if is_real else 0.0
            block[_number(GAIN) + lane] = gains[0] if 0 <= sample < samples - 1 else 0.0
            block[_number(GAIN + 1) + lane] = gains[1] if is_real else 0.0
            for limit in range(_LIMITS):
                block[_number(SLACK + limit) + lane] = SLACK_AT_REST
                block[_number(MULTIPLIER + limit) + lane] = multiplier
            for axis in range(dims):
                here = curve[axis, step]
                wanted = target[sample, axis] if is_real else here
                speed, earlier = curve[axis, step + 1] - here, here - curve[axis, max(step - 1, 0)]
                block[_vector(POSITION, axis, dims) + lane] = here
                block[_vector(VELOCITY, axis, dims) + lane] = speed
                block[_vector(ACCELERATION, axis, dims) + lane] = speed - earlier
                block[_vector(TARGET, axis, dims) + lane] = wanted


@kernel
def mean_squares(target: FloatArray, size: Size) -> tuple[float, float]:
    """Of a curve's distance from its centre, and of its steps."""
    dims, samples, sums = len(size), len(target), scratch(_MOST_AXES)
    _clear(sums, dims)
    spread = speed = 0.0
    for sample in range(1, samples):
        for axis in range(dims):
            offset = target[sample, axis] - target[0, axis]
            sums[axis] += offset
            spread += np.square(offset)
            speed += np.square(target[sample, axis] - target[sample - 1, axis])
    for axis in range(dims):
        spread -= np.square(sums[axis]) / samples
    return spread / samples, speed / samples


@kernel
def join(steps: FloatArray, index: int, size: Size) -> None:
    """Make the velocity and the acceleration fit the positions, where block `index` begins."""
    dims, before, after = len(size), steps[index - 1], steps[index]
    for axis in range(dims):
        x, v = _vector(POSITION, axis, dims), _vector(VELOCITY, axis, dims)
        a, last = _vector(ACCELERATION, axis, dims), LANES - 1
        before[v + last] = after[x] - before[x + last]
        before[a + last] = before[v + last] - before[v + last - 1]
        after[a] = after[v] - before[v + last]


@kernel
def positions(steps: FloatArray, samples: int, size: Size) -> FloatArray:
    """The curve, (samples, dims)."""
    dims = len(size)
    x = np.empty((samples, dims))
    for sample in range(samples):
        index, lane = divmod(sample + BEFORE, LANES)
        for axis in range(dims):
            x[sample, axis] = steps[index, _vector(POSITION, axis, dims) + lane]
    return x


@kernel
def factor(steps: FloatArray, rules: Array, size: Size) -> None:
    """Factor the Newton system from the end backwards, and take in the predictor's forces.

    The cost of all later steps is ½ xᵀ xx x + xᵀ xv v + ½ vᵀ vv v. `rules` is (blocks, LANES).
    """
    dims = len(size)
    forces, hessians, carry = scratch(_VECTOR_ROOM), scratch(_MATRIX_ROOM), scratch(_STATE_SIZE)
    xx, xv, vv = scratch(_MATRIX_SIZE), scratch(_MATRIX_SIZE), scratch(_MATRIX_SIZE)
    slew, pivot = scratch(_MATRIX_SIZE), scratch(_MATRIX_SIZE)
    on_x, on_v = scratch(_MATRIX_SIZE), scratch(_MATRIX_SIZE)
    _clear(carry, 2 * dims)
    for entry in range(dims * dims):
        xx[entry] = xv[entry] = vv[entry] = pivot[entry] = 0.0
    for index in range(len(steps) - 1, -1, -1):
        block = steps[index]
        _set_forces(block, forces, 0.0, False, dims)
        _set_hessians(block, hessians, dims)
        for back in range(LANES):
            lane = LANES - 1 - back
            _fetch(steps, index - 1, back, dims)
            for row in range(dims):
                for column in range(dims):
                    if column <= row:
                        entry = row * dims + column
                        slew[entry] = hessians[(dims * dims + entry) * LANES + lane]
                        vv[entry] += hessians[entry * LANES + lane]
                        vv[entry] += xx[entry] + (xv[entry] + xv[column * dims + row])
                        pivot[entry] = vv[entry] + slew[entry]
            for row in range(dims):
                for column in range(dims):
                    xv[row * dims + column] += xx[_lower(row, column, dims)]
            for axis in range(dims):
                xx[axis * dims + axis] += block[_number(WEIGHT) + lane]
            if rules[index, lane] == FREE:
                _eliminate(xx, xv, vv, slew, pivot, on_x, on_v, dims)
            else:
                follows = 1.0 if rules[index, lane] == NEXT_POINT_GIVEN else 0.0
                _substitute(xx, xv, vv, slew, pivot, on_x, on_v, follows, dims)
            for row in range(dims):
                for column in range(dims):
                    entry = row * dims + column
                    block[_matrix(_ON_POSITION, row, column, dims) + lane] = on_x[entry]
                    block[_matrix(_ON_VELOCITY, row, column, dims) + lane] = on_v[entry]
                    if column <= row:
                        block[_matrix(_INVERSE_PIVOT, row, column, dims) + lane] = pivot[entry]
            _step_back(block, forces, carry, lane, dims)


@inlined
def _eliminate(
    xx: Any, xv: Any, vv: Any, slew: Any, pivot: Any, on_x: Any, on_v: Any, dims: int
) -> None:
    """Choose the acceleration that costs least. `pivot` becomes its inverse."""
    scale, mixed, pure = _invert(pivot, dims), scratch(_MATRIX_SIZE), scratch(_MATRIX_SIZE)
    for row in range(dims):
        for column in range(dims):
            by_position = by_velocity = 0.0
            for inner in range(dims):
                inverse = pivot[_lower(row, inner, dims)]
                by_position += inverse * xv[column * dims + inner]
                by_velocity += inverse * slew[_lower(inner, column, dims)]
            on_x[row * dims + column], on_v[row * dims + column] = by_position, by_velocity
    for row in range(dims):
        for column in range(dims):
            entry, lost = row * dims + column, 0.0
            mixed[entry] = pure[entry] = 0.0
            for inner in range(dims):
                lost += xv[row * dims + inner] * on_x[inner * dims + column]
                mixed[entry] += xv[row * dims + inner] * on_v[inner * dims + column]
                pure[entry] += vv[_lower(row, inner, dims)] * on_v[inner * dims + column]
            xx[entry] -= scale * lost
    for entry in range(dims * dims):
        xv[entry], vv[entry] = scale * mixed[entry], scale * pure[entry]
        on_x[entry] *= scale
        on_v[entry] *= scale
        pivot[entry] *= scale


@inlined
def _substitute(
    xx: Any,
    xv: Any,
    vv: Any,
    slew: Any,
    pivot: Any,
    on_x: Any,
    on_v: Any,
    follows: float,
    dims: int,
) -> None:
    """Take the acceleration that leaves v + `follows` · x as it is. `pivot` becomes zero."""
    for row in range(dims):
        for column in range(dims):
            entry = row * dims + column
            if column <= row:
                xx[entry] += follows * (pivot[entry] - xv[entry] - xv[column * dims + row])
    for row in range(dims):
        for column in range(dims):
            entry = row * dims + column
            vv[entry] = slew[_lower(row, column, dims)]
            xv[entry] = follows * vv[entry]
            on_x[entry] = follows if row == column else 0.0
            on_v[entry] = pivot[entry] = 0.0


@kernel
def predict(steps: FloatArray, size: Size) -> float:
    """Store the predictor's second-order terms. Returns the Σ multiplier · slack that it leaves."""
    dims = len(size)
    direction, carry, left = scratch(_VECTOR_ROOM), scratch(_STATE_SIZE), scratch(LANES)
    _clear(carry, 2 * dims)
    _clear(left, LANES)
    for index in range(len(steps)):
        block = steps[index]
        _sweep_forward(steps, index, carry, direction, dims)
        for lane in range(LANES):
            for limit in range(_LIMITS):
                slack = block[_number(SLACK + limit) + lane]
                product = slack * block[_number(MULTIPLIER + limit) + lane]
                excess = _excess(block, limit, lane, dims)
                # The changes of the slack and of the multiplier, each over its own value.
                multiplier_change = (excess + _along(block, direction, limit, lane, dims)) / slack
                slack_change = -1.0 - multiplier_change
                lowest = slack_change if slack_change < multiplier_change else multiplier_change
                length = -1.0 / (lowest if lowest < -1.0 else -1.0)
                square = 0.0
                for axis in range(dims):
                    square += np.square(direction[_local(VELOCITY + limit, axis, dims) + lane])
                square *= np.square(block[_number(GAIN + limit) + lane])
                crossed = length * product * slack_change * multiplier_change
                block[_number(PRODUCT + limit) + lane] = crossed
                block[_number(CURVATURE + limit) + lane] = 0.5 * length * square
                left[lane] += product * (1.0 - length) + length * crossed
    total = 0.0
    for lane in range(LANES):
        total += left[lane]
    return total


@kernel
def hold(steps: FloatArray) -> None:
    """In place of `predict`: a corrector with no barrier then keeps each multiplier · slack."""
    for block in steps:
        for entry in range(_LIMITS * LANES):
            product = block[_number(MULTIPLIER) + entry] * block[_number(SLACK) + entry]
            block[_number(PRODUCT) + entry], block[_number(CURVATURE) + entry] = -product, 0.0


@kernel
def correct(steps: FloatArray, barrier: float, size: Size) -> None:
    """Take in the corrector's forces, from the end backwards."""
    dims = len(size)
    forces, carry = scratch(_VECTOR_ROOM), scratch(_STATE_SIZE)
    _clear(carry, 2 * dims)
    for index in range(len(steps) - 1, -1, -1):
        block = steps[index]
        _set_forces(block, forces, barrier, True, dims)
        for back in range(LANES):
            _fetch(steps, index - 1, back, dims)
            _step_back(block, forces, carry, LANES - 1 - back, dims)


@kernel
def advance(
    steps: FloatArray, barrier: float, least_share: float, size: Size
) -> tuple[float, float, float]:
    """Take the whole Newton step. No slack or multiplier falls below `least_share` of its value.

    Returns the objective, Σ multiplier · slack, and the largest excess.
    """
    dims = len(size)
    direction, carry, sums = scratch(_VECTOR_ROOM), scratch(_STATE_SIZE), scratch(_SUM_ROOM)
    _clear(carry, 2 * dims)
    _clear(sums, 3 * LANES)
    for index in range(len(steps)):
        block = steps[index]
        _sweep_forward(steps, index, carry, direction, dims)
        for lane in range(LANES):
            for limit in range(_LIMITS):
                slack = block[_number(SLACK + limit) + lane]
                multiplier = block[_number(MULTIPLIER + limit) + lane]
                excess = (
                    _excess(block, limit, lane, dims) + block[_number(CURVATURE + limit) + lane]
                )
                new_slack = -excess - _along(block, direction, limit, lane, dims)
                wanted = barrier - block[_number(PRODUCT + limit) + lane]
                new_multiplier = (wanted - multiplier * (new_slack - slack)) / slack
                slack, multiplier = least_share * slack, least_share * multiplier
                slack = new_slack if new_slack > slack else slack
                multiplier = new_multiplier if new_multiplier > multiplier else multiplier
                block[_number(SLACK + limit) + lane] = slack
                block[_number(MULTIPLIER + limit) + lane] = multiplier
                sums[LANES + lane] += slack * multiplier
        for entry in range(3 * dims * LANES):
            block[_vector(POSITION, 0, dims) + entry] += direction[entry]
        for lane in range(LANES):
            for axis in range(dims):
                miss = block[_vector(TARGET, axis, dims) + lane]
                miss -= block[_vector(POSITION, axis, dims) + lane]
                sums[lane] += 0.5 * block[_number(WEIGHT) + lane] * miss * miss
            largest = sums[2 * LANES + lane]
            for limit in range(_LIMITS):
                excess = _excess(block, limit, lane, dims)
                largest = excess if excess > largest else largest
            sums[2 * LANES + lane] = largest
    objective = products = excess = 0.0
    for lane in range(LANES):
        objective += sums[lane]
        products += sums[LANES + lane]
        excess = max(excess, sums[2 * LANES + lane])
    return objective, products, excess


@kernel
def duality_gap(steps: FloatArray, rules: Array, size: Size) -> float:
    """The objective, less a lower bound on its minimum that holds for any multipliers ≥ 0.

    It is −Σ multiplier · excess + ½ Σ |net force on x|² / weight. Points that a given speed ties
    together count as one, and a pinned point does not count.
    """
    dims = len(size)
    net, on_step, on_next_change = scratch(_MOST_AXES), scratch(_MOST_AXES), scratch(_MOST_AXES)
    for axis in range(dims):
        net[axis] = on_step[axis] = on_next_change[axis] = 0.0
    gap = weight = 0.0
    for index in range(len(steps) - 1, -1, -1):
        block = steps[index]
        for lane in range(LANES - 1, -1, -1):
            _fetch(steps, index - 1, lane, dims)
            by_speed = block[_number(MULTIPLIER) + lane]
            by_slew = block[_number(MULTIPLIER + 1) + lane]
            gap -= by_speed * _excess(block, 0, lane, dims) + by_slew * _excess(
                block, 1, lane, dims
            )
            by_speed *= np.square(block[_number(GAIN) + lane])
            by_slew *= np.square(block[_number(GAIN + 1) + lane])
            square = 0.0
            for axis in range(dims):
                on_change = by_slew * block[_vector(ACCELERATION, axis, dims) + lane]
                on_step[axis] = by_speed * block[_vector(VELOCITY, axis, dims) + lane]
                on_step[axis] += on_change - on_next_change[axis]
                on_next_change[axis] = on_change
                net[axis] += on_step[axis]  # This completes the force on the next point.
                square += np.square(net[axis])
            if rules[index, lane] != SPEED_GIVEN:
                if rules[index, lane] == FREE and weight > 0:
                    gap += 0.5 * square / weight
                weight = 0.0
                _clear(net, dims)
            weight += block[_number(WEIGHT) + lane]
            for axis in range(dims):
                miss = block[_vector(POSITION, axis, dims) + lane]
                miss -= block[_vector(TARGET, axis, dims) + lane]
                net[axis] += block[_number(WEIGHT) + lane] * miss - on_step[axis]
    return gap
