"""SARA and its rivals: each is a prior, with or without reweighting, on the one solver."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Literal, cast

import numpy as np

from seqdesign.common import progress
from seqdesign.common.arrays import Array
from seqdesign.common.settings import fold
from seqdesign.imaging.solvers.least_squares import least_squares
from seqdesign.imaging.solvers.priors import (
    DAUBECHIES,
    FiniteDifferences,
    Prior,
    Undecimated,
    wavelet_prior,
)
from seqdesign.imaging.solvers.problem import Problem, Reconstruction, norm, white_noise
from seqdesign.imaging.solvers.solver import Solver

Method = Literal[
    "sara",
    "bpsa",
    "l1",
    "reweighted_l1",
    "tv",
    "reweighted_tv",
    "undecimated",
    "reweighted_undecimated",
    "penalised",
    "least_squares",
    "gridding",
]

# β and η of Carrillo 2012, Algorithm 1.
DECAY = 0.1
SETTLED = 1e-3
REFIT_ROUND = 3
STALL = 0.03
"""Least squares stop when a step gains less than this share; on real data, later steps harm."""


@dataclass(frozen=True)
class Effort:
    """How long the solver runs.

    Attributes:
        first, later: The most iterations for the first problem, and for each reweighted one.
        reweightings: The most reweighted problems.
        tolerance: The relative change of the image at which a problem counts as solved.
        finish: Extra iterations for the last problem, as only its solution is kept.
        first_step_factor: The first steps are this much longer, which fills wide gaps in k-space
            sooner. The factor falls to 1 before the last problem.
        alternating: Update half of the bases in each iteration, at half the cost.
    """

    first: int
    later: int
    reweightings: int
    tolerance: float
    finish: int = 0
    first_step_factor: float = 1.0
    alternating: bool = False


def reweights(method: Method) -> bool:
    return method == "sara" or method.startswith("reweighted")


def default_bases(method: Method) -> tuple[str, ...]:
    return DAUBECHIES if method in ("sara", "bpsa") else ("db8",)


def reconstruct(
    problem: Problem,
    method: Method,
    effort: Effort,
    *,
    bases: Sequence[str] | Prior | None = None,
    levels: int = 4,
    penalty: float = 1e-4,
) -> Reconstruction:
    """Run a method by name.

    Bands may stand in for the names of bases, to try another transform.
    """
    if method in ("gridding", "least_squares"):
        return _linear(problem, effort.first if method == "least_squares" else 0)
    shape = problem.operator.shape
    prior: Prior
    if method.endswith("tv"):
        prior = [FiniteDifferences(shape)]
    elif method.endswith("undecimated"):
        prior = [Undecimated(shape, levels)]
    elif bases and all(hasattr(band, "analyse") for band in bases):
        prior = cast(Prior, bases)
    else:
        names = default_bases(method) if bases is None else [*map(fold, bases)]
        prior = wavelet_prior(shape, names, levels)
    if not reweights(method):
        effort = replace(effort, reweightings=0)
    return reweighted_l1(problem, prior, effort, penalty if method == "penalised" else None)


def _linear(problem: Problem, iterations: int) -> Reconstruction:
    operator, data, weights = problem.operator, problem.data, problem.preconditioner
    if iterations:
        image, residual, steps = least_squares(
            operator, data, weights, iterations, problem.bound, STALL
        )
    else:
        image, steps = operator.adjoint(weights * data), 0
        residual = data - operator.forward(image)
    return Reconstruction(image, steps < max(iterations, 1), steps, norm(residual), problem.bound)


def reweighted_l1(
    problem: Problem, prior: Prior, effort: Effort, penalty: float | None = None
) -> Reconstruction:
    """Algorithm 1 of Carrillo 2012: solve, set W = γ / (γ + |Ψ†x|), lower γ, and repeat."""
    total = effort.first + effort.later * effort.reweightings + effort.finish
    with ThreadPoolExecutor(1) as pool, progress.task("Reconstructing", total) as advance:
        solver = Solver(problem, prior, pool, penalty, effort.alternating)
        if solver.scale == 0 or (penalty is None and norm(problem.data) <= problem.bound):
            residual = norm(problem.data)
            feasible = residual <= problem.bound
            return Reconstruction(0 * solver.image, feasible, 0, residual, problem.bound)
        falling = effort.first + effort.later * (effort.reweightings - 1)
        solver.start_with_longer_steps(effort.first_step_factor, max(falling, 1))
        converged = solver.run(effort.first, effort.tolerance, advance)
        if effort.reweightings + effort.finish:
            converged = solver.refit(effort.tolerance) and converged
        rounds, settled, gamma, floor = 0, effort.reweightings == 0, 0.0, 0.0
        while not settled and rounds < effort.reweightings:
            if rounds == REFIT_ROUND:
                solver.refit(effort.tolerance)
            magnitudes = solver.magnitudes()
            if rounds == 0:
                gamma, floor = _spread(magnitudes), _coefficient_noise(solver)
            solver.weights = [gamma / (gamma + band) for band in magnitudes]
            before = solver.image
            converged = solver.run(effort.later, effort.tolerance, advance)
            gamma = max(DECAY * gamma, floor)
            settled = norm(solver.image - before) <= SETTLED * norm(before)
            rounds += 1
        converged = converged or solver.run(effort.finish, effort.tolerance, advance)
        return Reconstruction(
            solver.image,
            converged,
            solver.iterations,
            solver.residual,
            solver.problem.bound,
            rounds,
            settled,
        )


def _spread(magnitudes: list[Array]) -> float:
    """The standard deviation of the coefficients about zero."""
    energy = sum(norm(band) ** 2 for band in magnitudes)
    return max((energy / sum(band.size for band in magnitudes)) ** 0.5, 1e-20)


def _coefficient_noise(solver: Solver) -> float:
    """σ_α, the noise in a coefficient, measured by sending noise through Φ†.

    Where the rows of Φ are orthonormal this is the paper's √(M / qN) σ. It is never less than
    single precision can resolve.
    """
    problem = solver.problem
    noise = white_noise(np.random.default_rng(0), problem.data.shape)
    image = problem.operator.adjoint(solver.preconditioner * noise)
    count = sum(band.shape[1] for band in solver.prior)
    return float(max(problem.noise_std * norm(image) / count**0.5, 1e-4 * solver.scale))
