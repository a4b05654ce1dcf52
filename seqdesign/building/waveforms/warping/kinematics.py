"""Gradient, slew and PNS of a path whose cells take any times, and their derivatives.

A path is cut into cells with fixed chords. Cell j takes `times[j]` raster steps, so its velocity is
chord / time. The acceleration on the border of two cells is the change of velocity over the time
between their middles. With every time 1, that is just how a curve on the raster is measured.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from seqdesign.building.waveforms.demand import GRADIENT, SLEW, STIMULATION, Demand
from seqdesign.building.waveforms.solver.model import model_of
from seqdesign.common.arrays import FloatArray
from seqdesign.scanners.pns import SafeModel

_RECTIFIED = 1  # SAFE's filter that takes the size of the slew
_TINY = 1e-30


class System(NamedTuple):
    """The limits, with lengths in slew steps.

    Attributes:
        rates, gains: (filters, dims): each PNS filter's decay per raster step, and its output
            over the limit under a steady full slew.
    """

    top_speed: float
    per_axis: bool
    starts_at_rest: bool
    ends_at_rest: bool
    is_safe: bool
    rates: FloatArray
    gains: FloatArray

    @classmethod
    def of(cls, demand: Demand, dims: int) -> "System":
        limits = demand.limits
        decays, gains = model_of(limits, dims).filters.reshape(2, -1, dims)
        return cls(
            top_speed=limits.max_step / limits.max_step_change,
            per_axis=limits.norm == "rv",
            starts_at_rest=bool(demand.starts_at_rest),
            ends_at_rest=bool(demand.ends_at_rest),
            is_safe=isinstance(limits.pns, SafeModel),
            rates=-np.log(decays),
            gains=gains / (1 - decays),
        )


class Motion(NamedTuple):
    """One shot. The last axis runs over the borders; cell j follows border j.

    Attributes:
        shares: (3, borders): how much of the GRADIENT, SLEW and STIMULATION limit is used.
        spans: The time from the middle of the cell before each border to that of the one after.
        levels: (dims, borders): each axis' stimulation.
        states, decays: (filters, dims, borders).
    """

    shares: FloatArray
    velocity: FloatArray
    acceleration: FloatArray
    spans: FloatArray
    levels: FloatArray
    states: FloatArray
    decays: FloatArray


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _size(vectors: FloatArray, per_axis: bool) -> FloatArray:
    squares = np.zeros(vectors.shape[1])
    for row in vectors:
        for at in range(len(squares)):
            square = row[at] * row[at]
            squares[at] = max(squares[at], square) if per_axis else squares[at] + square
    return np.sqrt(squares)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _size_back(
    vectors: FloatArray, sizes: FloatArray, forces: FloatArray, per_axis: bool
) -> FloatArray:
    result = np.empty(vectors.shape)
    for axis in range(len(vectors)):
        row, into = vectors[axis], result[axis]
        for at in range(len(sizes)):
            cosine = row[at] / (sizes[at] + _TINY)
            into[at] = 0.0 if per_axis and abs(cosine) < 1 - 1e-9 else cosine * forces[at]
    return result


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def motion_of(chords: FloatArray, times: FloatArray, system: System) -> Motion:
    """`chords` is (dims, cells)."""
    (dims, cells), filters = chords.shape, len(system.rates)
    spans = np.empty(cells + 1)
    spans[1:-1] = (times[1:] + times[:-1]) / 2
    spans[0], spans[-1] = (1 + times[0]) / 2, (1 + times[-1]) / 2
    velocity, acceleration = np.zeros((dims, cells + 1)), np.empty((dims, cells + 1))
    for axis in range(dims):
        speed, change = velocity[axis], acceleration[axis]
        for at in range(cells):
            speed[at] = chords[axis, at] / times[at]
        for at in range(cells):
            change[at + 1] = (speed[at + 1] - speed[at]) / spans[at + 1]
        change[0] = speed[0] / spans[0] if system.starts_at_rest else 0.0
        change[-1] = change[-1] if system.ends_at_rest else 0.0

    levels = np.zeros((dims, cells + 1))
    states, decays = np.empty((filters, dims, cells + 1)), np.empty((filters, dims, cells + 1))
    for own in range(filters):
        for axis in range(dims):
            state, decay, change = states[own, axis], decays[own, axis], acceleration[axis]
            rate, gain, level = system.rates[own, axis], system.gains[own, axis], levels[axis]
            is_rectified = system.is_safe and own == _RECTIFIED
            for at in range(cells + 1):
                x = rate * spans[at]
                decay[at] = 1 / (1 + x * (1 + x * (1 / 2 + x / 6)))  # exp(−x), but quicker
                state[at] = (1 - decay[at]) * (abs(change[at]) if is_rectified else change[at])
            held = 0.0
            for at in range(cells + 1):
                held = state[at] = state[at] + decay[at] * held
            for at in range(cells + 1):
                level[at] += gain * (abs(state[at]) if system.is_safe else state[at])

    shares = np.empty((3, cells + 1))
    shares[GRADIENT] = _size(velocity, system.per_axis) / system.top_speed
    shares[SLEW] = _size(acceleration, system.per_axis)
    shares[STIMULATION] = _size(levels, False)
    return Motion(shares, velocity, acceleration, spans, levels, states, decays)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def motion_back(
    motion: Motion, forces: FloatArray, times: FloatArray, system: System
) -> FloatArray:
    """The derivative of Σ forces · shares by the times."""
    shares, velocity, acceleration, spans, levels, states, decays = motion
    dims, cells, top = len(velocity), len(times), system.top_speed
    on_velocity = _size_back(
        velocity, shares[GRADIENT] * top, forces[GRADIENT] / top, system.per_axis
    )
    on_change = _size_back(acceleration, shares[SLEW], forces[SLEW], system.per_axis)
    on_level = _size_back(levels, shares[STIMULATION], forces[STIMULATION], False)
    on_span, on_state = np.zeros(cells + 1), np.empty(cells + 1)
    for own in range(len(system.rates)):
        for axis in range(dims):
            state, decay, change = states[own, axis], decays[own, axis], acceleration[axis]
            rate, gain = system.rates[own, axis], system.gains[own, axis]
            is_rectified, level, into = (
                system.is_safe and own == _RECTIFIED,
                on_level[axis],
                on_change[axis],
            )
            for at in range(cells + 1):
                on_state[at] = level[at] * (-gain if system.is_safe and state[at] < 0 else gain)
            held = on_state[cells]
            for at in range(cells - 1, -1, -1):
                held = on_state[at] = on_state[at] + decay[at + 1] * held
            for at in range(cells + 1):
                sign = math.copysign(1.0, change[at]) if is_rectified else 1.0
                into[at] += on_state[at] * (1 - decay[at]) * sign
                x = rate * spans[at]
                slope = rate * (1 + x * (1 + x / 2)) * decay[at]
                on_span[at] += on_state[at] * slope * (sign * change[at] - state[at])

    result = np.zeros(cells)
    for axis in range(dims):
        pull, change, speed = on_change[axis], acceleration[axis], velocity[axis]
        pull[0] = pull[0] if system.starts_at_rest else 0.0
        pull[-1] = pull[-1] if system.ends_at_rest else 0.0
        for at in range(cells + 1):
            pull[at] /= spans[at]
            on_span[at] -= pull[at] * change[at]
        for at in range(cells):
            result[at] -= (on_velocity[axis, at] + pull[at] - pull[at + 1]) * speed[at] / times[at]
    return result + (on_span[1:] + on_span[:-1]) / 2
