"""Second-order cones s₀ ≥ |s₁| under Nesterov-Todd scaling.

With slack s, multiplier z and the scaling W for which W z = W⁻¹ s = λ, a Newton step solves

    λ ∘ (W⁻¹ ds + W dz) = σμ e − λ ∘ λ − (W⁻¹ ds_predictor) ∘ (W dz_predictor).

`cones` is (blocks, cones per step, fields · LANES). Each vector field has `len(size)` components.
`terms` and `gains` give ds: each row (cone, component, variable) adds gain · variable.
"""

import math
from typing import Any

import numpy as np

from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.waveforms.solver.layout import LANES, Size, inlined, kernel, scratch

SLACK, MULTIPLIER, POINT, SCALED, SLACK_STEP, SCALED_STEP, DUAL_STEP, SCALARS = range(8)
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
def _tail_dot(cone: FloatArray, left: int, right: int, size: int, lane: int) -> float:
    total = 0.0
    for j in range(1, size):
        total += cone[at(left, j, size) + lane] * cone[at(right, j, size) + lane]
    return total


@inlined
def _unscale(cone: FloatArray, source: int, out: Any, size: int, lane: int) -> None:
    """out = W⁻¹ source."""
    inverse_eta = cone[at(SCALARS, INVERSE_ETA, size) + lane]
    head = cone[at(source, 0, size) + lane]
    dot = _tail_dot(cone, POINT, source, size, lane)
    along = dot * cone[at(SCALARS, INVERSE_HEAD, size) + lane] - head
    out[0] = inverse_eta * (cone[at(POINT, 0, size) + lane] * head - dot)
    for j in range(1, size):
        tail = cone[at(source, j, size) + lane] + along * cone[at(POINT, j, size) + lane]
        out[j] = inverse_eta * tail


@inlined
def _reach(cone: FloatArray, step: int, size: int, lane: int) -> float:
    """1/α for the largest α that keeps λ + α · step in the cone, times √det λ."""
    head = cone[at(SCALED, 0, size) + lane]
    first = cone[at(step, 0, size) + lane]
    inner = head * first - _tail_dot(cone, SCALED, step, size, lane)
    along = (inner + first) / (head + 1)
    square = 0.0
    for j in range(1, size):
        tail = cone[at(step, j, size) + lane] - along * cone[at(SCALED, j, size) + lane]
        square += tail * tail
    return math.sqrt(square) - inner


@kernel
def advance(cones: FloatArray, length: float, size_tag: Size) -> float:
    """Take a step of `length`, scale the cones at the new point, and return the gap s·z."""
    size = len(size_tag)
    vector, gaps = scratch(4), scratch(LANES)
    for lane in range(LANES):
        gaps[lane] = 0.0
    for block in range(cones.shape[0]):
        for index in range(cones.shape[1]):
            cone = cones[block, index]
            for lane in range(LANES):
                _unscale(cone, DUAL_STEP, vector, size, lane)
                for j in range(size):
                    cone[at(MULTIPLIER, j, size) + lane] += length * vector[j]
                    cone[at(SLACK, j, size) + lane] += length * cone[at(SLACK_STEP, j, size) + lane]
                    cone[at(DUAL_STEP, j, size) + lane] = 0.0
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
    """Complete `direction` with ds and dz. Return 1/α of the longest step, and ds·dz.

    On entry DUAL_STEP holds the scaled right-hand side: zero, or what `correct` left.
    """
    size = len(size_tag)
    vector, reaches, products = scratch(4), scratch(LANES), scratch(LANES)
    for lane in range(LANES):
        reaches[lane] = products[lane] = 0.0
    for block in range(cones.shape[0]):
        for index in range(cones.shape[1]):
            cone = cones[block, index]
            for lane in range(size * LANES):
                cone[at(SLACK_STEP, 0, size) + lane] = 0.0
        for term in range(len(gains)):
            into = cones[block, terms[term, 0], at(SLACK_STEP, terms[term, 1], size) :]
            source, gain = direction[block, terms[term, 2] * LANES :], gains[term]
            for lane in range(LANES):
                into[lane] += gain * source[lane]
        for index in range(cones.shape[1]):
            cone = cones[block, index]
            for lane in range(LANES):
                _unscale(cone, SLACK_STEP, vector, size, lane)
                magnitude = cone[at(SCALARS, MAGNITUDE, size) + lane]
                for j in range(size):
                    scaled = magnitude * cone[at(SCALED, j, size) + lane]
                    dual = cone[at(DUAL_STEP, j, size) + lane] - scaled - vector[j]
                    cone[at(SCALED_STEP, j, size) + lane] = vector[j]
                    cone[at(DUAL_STEP, j, size) + lane] = dual
                    products[lane] += dual * vector[j]
                primal = _reach(cone, SCALED_STEP, size, lane)
                dual = _reach(cone, DUAL_STEP, size, lane)
                reach = (primal if primal > dual else dual) / magnitude
                reaches[lane] = reach if reach > reaches[lane] else reaches[lane]
    worst = product = 0.0
    for lane in range(LANES):
        worst = max(worst, reaches[lane])
        product += products[lane]
    return worst, product


@kernel
def correct(
    cones: FloatArray,
    right: FloatArray,
    barrier: float,
    terms: IntArray,
    gains: FloatArray,
    size_tag: Size,
) -> None:
    """Add the centring and second-order forces of the corrector to `right`."""
    size = len(size_tag)
    vector = scratch(4)
    for block in range(cones.shape[0]):
        for index in range(cones.shape[1]):
            cone = cones[block, index]
            for lane in range(LANES):
                s0, z0 = cone[at(SCALED_STEP, 0, size) + lane], cone[at(DUAL_STEP, 0, size) + lane]
                dot = s0 * z0 + _tail_dot(cone, SCALED_STEP, DUAL_STEP, size, lane)
                inverse = 1 / cone[at(SCALARS, MAGNITUDE, size) + lane]
                head = cone[at(SCALED, 0, size) + lane]
                first = head * (barrier - dot)
                for j in range(1, size):
                    s, z = (
                        cone[at(SCALED_STEP, j, size) + lane],
                        cone[at(DUAL_STEP, j, size) + lane],
                    )
                    vector[j] = -(s0 * z + z0 * s)
                    first -= cone[at(SCALED, j, size) + lane] * vector[j]
                cone[at(DUAL_STEP, 0, size) + lane] = first * inverse
                for j in range(1, size):
                    tail = vector[j] - first * cone[at(SCALED, j, size) + lane]
                    cone[at(DUAL_STEP, j, size) + lane] = tail * inverse / head
                _unscale(cone, DUAL_STEP, vector, size, lane)
                for j in range(size):
                    cone[at(SLACK_STEP, j, size) + lane] = vector[j]
        for term in range(len(gains)):
            source = cones[block, terms[term, 0], at(SLACK_STEP, terms[term, 1], size) :]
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
            into[lane] += (outer * left[lane] * right[lane] + diagonal) * inverse_eta[lane] ** 2
