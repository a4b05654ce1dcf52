"""Limited-memory BFGS with a lower bound. A step of SciPy's costs as much as our whole function."""

from collections.abc import Callable

import numpy as np
from numba import njit

from seqdesign.common.arrays import Array, FloatArray

_MEMORY = 24
_ENOUGH_DESCENT = 1e-4  # Armijo's share of what the slope promises
_MOST_BACKTRACKS = 12
_STALLED = 1e-7  # of the cost, over `_PATIENCE` steps
_PATIENCE = 8


def descended(
    cost: Callable[[FloatArray], tuple[float, FloatArray]],
    x: FloatArray,
    steps: int,
    longest_step: float,
    lowest: float,
) -> FloatArray:
    """`x` after up to so many `steps` down `cost`, which gives its value and its gradient.

    No entry moves by more than `longest_step` at a time, or falls below `lowest`.
    """
    moves, bends = np.zeros((_MEMORY, len(x))), np.zeros((_MEMORY, len(x)))
    value, slope = cost(x := np.maximum(x, lowest))
    values, stored = [value], 0
    for _ in range(steps):
        is_free = (x > lowest) | (slope < 0)
        direction = _direction(slope, is_free, moves, bends, stored)
        if not (promise := slope @ direction) < 0:
            break
        length = longest_step / np.abs(direction).max()
        length = min(length, 1.0) if stored else min(length / 100, abs(value / promise))
        for _ in range(_MOST_BACKTRACKS):
            new_value, new_slope = cost(new_x := np.maximum(x + length * direction, lowest))
            if new_value <= value + _ENOUGH_DESCENT * length * promise:
                break
            # The minimum of the parabola through the two values and the slope, within reason.
            length *= max(-promise * length / 2 / (new_value - value - promise * length), 0.1)
        else:
            break
        move, bend = new_x - x, new_slope - slope
        if move @ bend > 0:
            moves[stored % _MEMORY], bends[stored % _MEMORY] = move, bend
            stored += 1
        x, value, slope = new_x, new_value, new_slope
        values.append(value)
        if len(values) > _PATIENCE and values[-_PATIENCE - 1] - value <= _STALLED * abs(value):
            break
    return x


@njit(cache=True, nogil=True, fastmath=True)
def _dot(left: FloatArray, right: FloatArray) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@njit(cache=True, nogil=True)
def _direction(
    slope: FloatArray, is_free: Array, moves: FloatArray, bends: FloatArray, stored: int
) -> FloatArray:
    """Nocedal's two loops on the free entries, over the latest of the `stored` pairs."""
    direction, count, bends = -slope * is_free, min(stored, _MEMORY), bends * is_free
    shares, curvatures, scale = np.empty(count), np.empty(count), 0.0
    for age in range(count):
        move, bend = moves[(stored - 1 - age) % _MEMORY], bends[(stored - 1 - age) % _MEMORY]
        curvature = _dot(move, bend)
        curvatures[age] = curvature if curvature > 0 else np.inf  # which leaves the pair out
        if scale == 0 and curvature > 0:
            scale = curvature / _dot(bend, bend)
        share = shares[age] = _dot(move, direction) / curvatures[age]
        for index in range(len(direction)):
            direction[index] -= share * bend[index]
    direction *= scale if scale else 1.0
    for age in range(count - 1, -1, -1):
        move, bend = moves[(stored - 1 - age) % _MEMORY], bends[(stored - 1 - age) % _MEMORY]
        share = shares[age] - _dot(bend, direction) / curvatures[age]
        for index in range(len(direction)):
            direction[index] += share * move[index]
    return direction * is_free
