"""One primal-dual solver for every prior.

    minimise ‖W Ψ† x‖₁  subject to  ‖y − Φx‖₂ ≤ ε       (or: minimise ‖y − Φx‖₂² + λ ‖W Ψ† x‖₁)

It is Chambolle and Pock's iteration, over-relaxed, with one dual for the prior and one for the
data. The data's dual takes a step per sample, which evens out the sampling density; the ball
stays round, and only the projection onto it is taken in that metric.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np
from numba import njit

from seqdesign.common.arrays import Array
from seqdesign.imaging.solvers.least_squares import squared_norm
from seqdesign.imaging.solvers.priors import Prior, Subband
from seqdesign.imaging.solvers.problem import Problem, norm
from seqdesign.imaging.solvers.simd import aligned

RELAXATION = 1.5
CHECK_EVERY = 10
PRIOR_SHARE = 0.4
"""The prior's part of the step-size condition τ (σ ‖Ψ‖² + ‖Σ^½ Φ‖²) ≤ 1."""
ALTERNATING_STEP = 1.5
"""How much longer the step of a dual is that moves in every other iteration."""
STEP = 0.04
"""τ over the RMS of the image: about the threshold that one iteration applies."""


class Solver:
    """The state of the iteration, kept between reweightings as their warm start.

    Images are held as real planes: one if the image is real, else two. With `alternating`, an
    iteration updates every other band's dual, by a longer step. The solution stays the same.
    """

    def __init__(
        self,
        problem: Problem,
        prior: Prior,
        pool: Executor,
        penalty: float | None = None,
        alternating: bool = False,
    ) -> None:
        self.problem, self.prior, self.penalty = problem, prior, penalty
        self.iterations = 0
        self._pool = pool
        self._band_groups = 2 if alternating and len(prior) > 3 else 1
        self._resting: Array | int = 0  # the part of Ψu from the bands that this iteration skips
        operator, weights = problem.operator, problem.preconditioner.astype(np.float32)
        self.preconditioner = weights / np.float32(squared_norm(operator, weights))
        self._parts = 1 if problem.real else 2
        self._x = self._planes(operator.adjoint(self.preconditioner * problem.data))
        self.scale = norm(self._x) / np.sqrt(self._x[0].size)
        self._solution = self._x.copy()
        self._descent = np.zeros_like(self._x)
        self._data_dual = np.zeros_like(problem.data)
        self._step, self._shift = STEP * self.scale, 0.0
        self._step_factor, self._step_decay = 1.0, 1.0
        self._duals = [np.zeros((self._parts, *band.shape), np.float32) for band in prior]
        self.weights: list[Array] = [np.ones(band.shape[1], np.float32) for band in prior]

    @property
    def image(self) -> Array:
        return self._image(self._solution)

    @property
    def residual(self) -> float:
        return norm(self.problem.operator.forward(self.image) - self.problem.data)

    def magnitudes(self) -> list[Array]:
        """|Ψ† x|, band by band."""

        def of(band: Subband) -> Array:
            rows = self._analyse(band, self._solution)
            return np.float32(band.gain) * np.sqrt(np.square(rows, out=rows).sum(axis=0))

        half = (len(self.prior) + 1) // 2
        later = self._pool.map(of, self.prior[half:])
        return [*map(of, self.prior[:half]), *later]

    def start_with_longer_steps(self, factor: float, iterations: int) -> None:
        """Lengthen the step by `factor`, and let it fall back over `iterations`."""
        self._step_factor, self._step_decay = factor, factor ** (-1 / iterations)

    def refit(self, tolerance: float) -> bool:
        """Let the problem tighten its bound by the image so far. Is that image still feasible?"""
        if self.problem.refit is not None:
            self.problem = replace(self.problem, bound=self.problem.refit(self.image))
        return self.is_feasible(tolerance)

    def run(self, limit: int, tolerance: float, advance: Callable[[int], None]) -> bool:
        """Iterate until x is feasible and moves by under `tolerance`, relatively, per check."""
        for done in range(0, limit, CHECK_EVERY):
            before = self._solution
            count = min(CHECK_EVERY, limit - done)
            for _ in range(count):
                self._iterate(np.float32(self._step * self._step_factor))
                self._step_factor = max(self._step_factor * self._step_decay, 1.0)
            advance(count)
            moved = norm(self._solution - before) * CHECK_EVERY / count
            if moved <= tolerance * norm(before):
                if self.is_feasible(tolerance):
                    return True
                # x has stalled outside the ball, waiting for the dual: give that a longer step.
                self._step = max(self._step / 2, STEP * self.scale / 256)
        return False

    def is_feasible(self, tolerance: float) -> bool:
        if self.penalty is not None:
            return True
        rounding = 1e-5 * norm(self.problem.data)
        return self.residual <= self.problem.bound * (1 + min(0.01, 10 * tolerance)) + rounding

    def _iterate(self, step: np.float32) -> None:
        self._solution, ahead = _empty(*self._x.shape), _empty(*self._x.shape)
        floor = np.float32(0 if self.problem.positive else -np.inf)
        flat = (array.reshape(-1) for array in (self._x, self._descent, self._solution, ahead))
        _primal_step(*flat, step, floor)
        bands = range(self.iterations % self._band_groups, len(self.prior), self._band_groups)
        longer = step / np.float32(1 if self._band_groups == 1 else ALTERNATING_STEP)
        own = len(bands) - len(bands) // 4
        data = self._pool.submit(self._data_step, ahead, step)
        # The last bands go to whichever thread is free first. The order of the sum is fixed.
        last = partial(self._prior_step, bands[own:], ahead, longer)
        offered = self._pool.submit(last) if bands[own:] else None
        self._descent = self._prior_step(bands[:own], ahead, longer)
        if offered:
            self._descent += last() if offered.cancel() else offered.result()
        if self._band_groups > 1:
            self._descent, self._resting = self._descent + self._resting, self._descent
        self._descent += data.result()
        self.iterations += 1

    def _prior_step(self, bands: range, ahead: Array, step: np.float32) -> Array:
        """Update the duals u of some bands, and return their part of Ψu."""
        totals, plane = _empty(*ahead.shape), _empty(*ahead.shape[1:])
        for index in bands:
            # Each dual is stored times its band's gain, which saves scaling the transforms.
            band, dual = self.prior[index], self._duals[index]
            _clip_step(
                dual.reshape(-1, band.shape[1]),
                self._analyse(band, ahead),
                self.weights[index],
                np.float32(band.gain),
                np.float32(PRIOR_SHARE * band.gain**2 / step),
            )
            for part, total in zip(dual, totals, strict=True):
                if index == bands[0]:
                    band.synthesise(part, total)
                else:
                    band.synthesise(part, plane)
                    total += plane
        return totals

    def _data_step(self, ahead: Array, step: np.float32) -> Array:
        """Update the data's dual v, and return Φ†v."""
        problem = self.problem
        steps = self.preconditioner * np.float32((1 - PRIOR_SHARE) / step)
        trial = problem.operator.forward(self._image(ahead)) - problem.data
        trial *= steps
        trial += self._data_dual
        if self.penalty is not None:
            trial /= 1 + steps * np.float32(self.penalty / 2)
        elif problem.bound > 0:
            self._shift = _ball_shift(trial.view(np.float32), steps, problem.bound, self._shift)
            trial *= np.float32(self._shift) / (np.float32(self._shift) + steps)
        trial -= self._data_dual
        trial *= np.float32(RELAXATION)
        self._data_dual += trial
        return self._planes(problem.operator.adjoint(self._data_dual))

    def _analyse(self, band: Subband, planes: Array) -> Array:
        """A row of coefficients for each plane and member."""
        coefficients = _empty(len(planes), *band.shape)
        for plane, out in zip(planes, coefficients, strict=True):
            band.analyse(plane, out)
        return coefficients.reshape(-1, band.shape[1])

    def _planes(self, image: Array) -> Array:
        return np.array([image.real, image.imag][: self._parts], np.float32)

    def _image(self, planes: Array) -> Array:
        if self._parts == 1:
            return planes[0]
        image = np.empty(planes.shape[1:], np.complex64)
        image.real, image.imag = planes
        return image


def _empty(*shape: int) -> Array:
    return aligned(prod(shape)).reshape(shape)


@njit(cache=True, nogil=True, fastmath={"contract"})
def _primal_step(
    x: Array, descent: Array, solution: Array, ahead: Array, step: float, floor: float
) -> None:
    for i in range(x.size):
        here = x[i]
        new = max(here - step * descent[i], floor)
        solution[i] = new
        ahead[i] = new + (new - here)
        x[i] = here + np.float32(RELAXATION) * (new - here)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _clip_step(dual: Array, coefficients: Array, weights: Array, gain: float, step: float) -> None:
    """Move each column of `dual` towards dual + step · coefficients, cut to gain · weight."""
    relax, tiny = np.float32(RELAXATION), np.float32(1e-30)
    if len(dual) == 1:
        for i in range(weights.size):
            old, radius = dual[0, i], gain * weights[i]
            new = min(max(old + step * coefficients[0, i], -radius), radius)
            dual[0, i] = old + relax * (new - old)
        return
    shrink = np.full(weights.size, tiny)
    for member in range(len(dual)):
        for i in range(weights.size):
            trial = dual[member, i] + step * coefficients[member, i]
            shrink[i] += trial * trial
    for i in range(weights.size):
        shrink[i] = min(gain * weights[i] / np.sqrt(shrink[i]), np.float32(1))
    for member in range(len(dual)):
        for i in range(weights.size):
            old = dual[member, i]
            new = shrink[i] * (old + step * coefficients[member, i])
            dual[member, i] = old + relax * (new - old)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _ball_shift(pairs: Array, steps: Array, bound: float, shift: float) -> float:
    """The ν ≥ 0 at which ‖z / (ν + steps)‖ = bound, or 0; `pairs` is z as real numbers.

    Newton's method on the reciprocal of the norm, which is concave and nearly linear in ν.
    """
    for _ in range(50):
        square = slope = 0.0
        for i in range(steps.size):
            inverse = 1 / (shift + steps[i])
            term = (np.square(pairs[2 * i]) + np.square(pairs[2 * i + 1])) * inverse * inverse
            square += term
            slope += term * inverse
        excess = np.sqrt(square) / bound - 1
        if square == 0 or (shift == 0 and excess <= 0):
            return 0.0
        shift = max(shift + excess * square / slope, 0.0)
        if abs(excess) < 1e-3:
            break
    return shift
