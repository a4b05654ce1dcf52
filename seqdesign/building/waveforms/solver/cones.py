"""Second-order cones s₀ ≥ |s₁| under Nesterov-Todd scaling.

With slack s, multiplier z and the scaling W for which W z = W⁻¹ s = λ, a Newton step solves

    λ ∘ (W⁻¹ ds + W dz) = σμ e − λ ∘ λ − (W⁻¹ ds_predictor) ∘ (W dz_predictor).

`cones` is (blocks, cones per step, fields · LANES). Each vector field has `len(size)` components.
`terms` and `gains` give ds: each row (cone, component, variable) adds gain · variable.

A long curve outgrows the cache. So ds and dz are worked out anew in each pass, not stored, and
each pass fetches the next block ahead of its use.
"""

import math
from typing import Any

import numpy as np

from seqdesign.building.waveforms.solver.layout import LANES, Size, inlined, kernel
from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.common.kernels import prefetch, scratch

SLACK, MULTIPLIER, POINT, SCALED, CORRECTION, SCALARS = range(6)
# Components of SCALARS: 1/η of W = η W̄, 1/(1 + w₀), and √det λ, which SCALED is divided by.
INVERSE_ETA, INVERSE_HEAD, MAGNITUDE = range(3)


def allocate(slack: FloatArray, barrier: float) -> FloatArray:
    """Cones on the central path, z = barrier · s⁻¹, from slacks (steps, cones, size)."""
    steps, count, size = slack.shape
    cones = np.zeros((steps // LANES, count, SCALARS * size + 3, LANES))
    blocks = cones[:, :, SLACK * size : (SLACK + 1) * size]
    blocks[:] = slack.reshape(-1, LANES, count, size).transpose(0, 2, 3, 1)
    mirrored = blocks * np.array([1.0] + [-1.0] * (size - 1))[:, None]
    determinant = (blocks * mirrored).sum(axis=2, keepdims=True)
    cones[:, :, MULTIPLIER * size : (MULTIPLIER + 1) * size] = mirrored * (barrier / determinant)
    return cones.reshape(len(cones), count, -1)


@inlined
def at(field: int, component: int, size: int) -> int:
    return (field * size + component) * LANES


@inlined
def _fetch_next(cones: FloatArray, block: int, index: int, first_field: int, size: int) -> None:
    start = ((block + 1) * cones.shape[1] + index) * cones.shape[2]
    for offset in range(at(first_field, 0, size), cones.shape[2], 8):
        prefetch(cones, start + offset)


@inlined
def _tail_dot(cone: FloatArray, left: int, right: int, size: int, lane: int) -> float:
    total = 0.0
    for j in range(1, size):
        total += cone[at(left, j, size) + lane] * cone[at(right, j, size) + lane]
    return total


@inlined
def _unscale(cone: FloatArray, vector: Any, size: int, lane: int) -> None:
    """vector ← W⁻¹ vector."""
    inverse_eta = cone[at(SCALARS, INVERSE_ETA, size) + lane]
    head, dot = vector[0], 0.0
    for j in range(1, size):
        dot += cone[at(POINT, j, size) + lane] * vector[j]
    along = dot * cone[at(SCALARS, INVERSE_HEAD, size) + lane] - head
    vector[0] = inverse_eta * (cone[at(POINT, 0, size) + lane] * head - dot)
    for j in range(1, size):
        vector[j] = inverse_eta * (vector[j] + along * cone[at(POINT, j, size) + lane])


@inlined
def _slack_steps(
    direction: FloatArray, terms: IntArray, gains: FloatArray, out: FloatArray
) -> None:
    """ds of one block, as (cones, size · LANES)."""
    for index in range(out.shape[0]):
        for lane in range(out.shape[1]):
            out[index, lane] = 0.0
    for term in range(len(gains)):
        into = out[terms[term, 0], terms[term, 1] * LANES :]
        source, gain = direction[terms[term, 2] * LANES :], gains[term]
        for lane in range(LANES):
            into[lane] += gain * source[lane]


@inlined
def _scaled_steps(
    cone: FloatArray, slack_step: FloatArray, primal: Any, dual: Any, size: int, lane: int
) -> None:
    """primal = W⁻¹ ds and dual = W dz. CORRECTION is zero for the predictor."""
    for j in range(size):
        primal[j] = slack_step[j * LANES + lane]
    _unscale(cone, primal, size, lane)
    magnitude = cone[at(SCALARS, MAGNITUDE, size) + lane]
    for j in range(size):
        scaled = magnitude * cone[at(SCALED, j, size) + lane]
        dual[j] = cone[at(CORRECTION, j, size) + lane] - scaled - primal[j]


@inlined
def _reach(cone: FloatArray, step: Any, size: int, lane: int) -> float:
    """1/α for the largest α that keeps λ + α · step in the cone, times √det λ."""
    head = cone[at(SCALED, 0, size) + lane]
    inner = head * step[0]
    for j in range(1, size):
        inner -= cone[at(SCALED, j, size) + lane] * step[j]
    along = (inner + step[0]) / (head + 1)
    square = 0.0
    for j in range(1, size):
        tail = step[j] - along * cone[at(SCALED, j, size) + lane]
        square += tail * tail
    return math.sqrt(square) - inner


@kernel
def advance(
    cones: FloatArray,
    direction: FloatArray,
    length: float,
    terms: IntArray,
    gains: FloatArray,
    size_tag: Size,
) -> float:
    """Take a step of `length`, scale the cones at the new point, and return the gap s·z."""
    size = len(size_tag)
    primal, dual, gaps = scratch(4), scratch(4), scratch(LANES)
    slack_steps = np.empty((cones.shape[1], size * LANES))
    for lane in range(LANES):
        gaps[lane] = 0.0
    for block in range(cones.shape[0]):
        _slack_steps(direction[block], terms, gains, slack_steps)
        for index in range(cones.shape[1]):
            cone, slack_step = cones[block, index], slack_steps[index]
            _fetch_next(cones, block, index, SLACK, size)
            for lane in range(LANES):
                _scaled_steps(cone, slack_step, primal, dual, size, lane)
                _unscale(cone, dual, size, lane)
                for j in range(size):
                    cone[at(MULTIPLIER, j, size) + lane] += length * dual[j]
                    cone[at(SLACK, j, size) + lane] += length * slack_step[j * LANES + lane]
                    cone[at(CORRECTION, j, size) + lane] = 0.0
            for lane in range(LANES):
                s0, z0 = cone[at(SLACK, 0, size) + lane], cone[at(MULTIPLIER, 0, size) + lane]
                s_root = math.sqrt(s0 * s0 - _tail_dot(cone, SLACK, SLACK, size, lane))
                z_root = math.sqrt(z0 * z0 - _tail_dot(cone, MULTIPLIER, MULTIPLIER, size, lane))
                gap = s0 * z0 + _tail_dot(cone, SLACK, MULTIPLIER, size, lane)
                gaps[lane] += gap
                inverse = 1 / (s_root * z_root)
                s_unit, z_unit = z_root * inverse, s_root * inverse
                gamma = math.sqrt(0.5 + 0.5 * gap * inverse)
                s0, z0 = s0 * s_unit, z0 * z_unit
                half, mix = 0.5 / gamma, 1 / (s0 + z0 + 2 * gamma)
                for j in range(1, size):
                    s = cone[at(SLACK, j, size) + lane] * s_unit
                    z = cone[at(MULTIPLIER, j, size) + lane] * z_unit
                    cone[at(POINT, j, size) + lane] = (s - z) * half
                    cone[at(SCALED, j, size) + lane] = ((gamma + z0) * s + (gamma + s0) * z) * mix
                magnitude = math.sqrt(s_root * z_root)
                cone[at(POINT, 0, size) + lane] = (s0 + z0) * half
                cone[at(SCALED, 0, size) + lane] = gamma
                cone[at(SCALARS, INVERSE_ETA, size) + lane] = magnitude * s_unit
                cone[at(SCALARS, INVERSE_HEAD, size) + lane] = 2 * gamma * mix
                cone[at(SCALARS, MAGNITUDE, size) + lane] = magnitude
    total = 0.0
    for lane in range(LANES):
        total += gaps[lane]
    return total


@kernel
def longest_step(
    cones: FloatArray, direction: FloatArray, terms: IntArray, gains: FloatArray, size_tag: Size
) -> tuple[float, float]:
    """1/α of the longest step along `direction`, and ds·dz."""
    size = len(size_tag)
    primal, dual, reaches, products = scratch(4), scratch(4), scratch(LANES), scratch(LANES)
    slack_steps = np.empty((cones.shape[1], size * LANES))
    for lane in range(LANES):
        reaches[lane] = products[lane] = 0.0
    for block in range(cones.shape[0]):
        _slack_steps(direction[block], terms, gains, slack_steps)
        for index in range(cones.shape[1]):
            cone, slack_step = cones[block, index], slack_steps[index]
            _fetch_next(cones, block, index, POINT, size)
            for lane in range(LANES):
                _scaled_steps(cone, slack_step, primal, dual, size, lane)
                for j in range(size):
                    products[lane] += primal[j] * dual[j]
                first, second = _reach(cone, primal, size, lane), _reach(cone, dual, size, lane)
                magnitude = cone[at(SCALARS, MAGNITUDE, size) + lane]
                reach = (first if first > second else second) / magnitude
                reaches[lane] = reach if reach > reaches[lane] else reaches[lane]
    worst = product = 0.0
    for lane in range(LANES):
        worst = max(worst, reaches[lane])
        product += products[lane]
    return worst, product


@kernel
def correct(
    cones: FloatArray,
    direction: FloatArray,
    right: FloatArray,
    barrier: float,
    terms: IntArray,
    gains: FloatArray,
    size_tag: Size,
) -> None:
    """Add the centring and second-order forces of the predictor's `direction` to `right`."""
    size = len(size_tag)
    primal, dual, vector = scratch(4), scratch(4), scratch(4)
    slack_steps = np.empty((cones.shape[1], size * LANES))
    forces = np.empty_like(slack_steps)
    for block in range(cones.shape[0]):
        _slack_steps(direction[block], terms, gains, slack_steps)
        for index in range(cones.shape[1]):
            cone, slack_step, force = cones[block, index], slack_steps[index], forces[index]
            _fetch_next(cones, block, index, POINT, size)
            for lane in range(LANES):
                _scaled_steps(cone, slack_step, primal, dual, size, lane)
                inverse = 1 / cone[at(SCALARS, MAGNITUDE, size) + lane]
                head = cone[at(SCALED, 0, size) + lane]
                first = head * (barrier - primal[0] * dual[0])
                for j in range(1, size):
                    vector[j] = -(primal[0] * dual[j] + dual[0] * primal[j])
                    first -= head * primal[j] * dual[j]
                    first -= cone[at(SCALED, j, size) + lane] * vector[j]
                vector[0] = first * inverse
                for j in range(1, size):
                    tail = vector[j] - first * cone[at(SCALED, j, size) + lane]
                    vector[j] = tail * inverse / head
                for j in range(size):
                    cone[at(CORRECTION, j, size) + lane] = vector[j]
                _unscale(cone, vector, size, lane)
                for j in range(size):
                    force[j * LANES + lane] = vector[j]
        for term in range(len(gains)):
            source = forces[terms[term, 0], terms[term, 1] * LANES :]
            into, gain = right[block, terms[term, 2] * LANES :], gains[term]
            for lane in range(LANES):
                into[lane] += gain * source[lane]


@kernel
def add_curvature(
    cones: FloatArray, hessian: FloatArray, pairs: IntArray, gains: FloatArray, size: int
) -> None:
    """Add one block's Gᵀ W⁻² G, where W⁻² = (2 Jw wᵀJ − J) / η² and J = diag(1, −1, …).

    A row of `pairs` is (cone, component, component, entry of the Hessian).
    """
    for pair in range(len(gains)):
        cone, first, second = cones[pairs[pair, 0]], pairs[pair, 1], pairs[pair, 2]
        left, right = cone[at(POINT, first, size) :], cone[at(POINT, second, size) :]
        inverse_eta = cone[at(SCALARS, INVERSE_ETA, size) :]
        into = hessian[pairs[pair, 3] * LANES :]
        outer = gains[pair] * (2.0 if (first == 0) == (second == 0) else -2.0)
        diagonal = gains[pair] * (0.0 if first != second else -1.0 if first == 0 else 1.0)
        for lane in range(LANES):
            scale = np.square(inverse_eta[lane])
            into[lane] += (outer * left[lane] * right[lane] + diagonal) * scale
