"""Solving for an image, within a budget of iterations."""

from typing import Any

from seqdesign.recon.methods import Effort, Method, reconstruct, reweights
from seqdesign.recon.problem import Problem, Reconstruction

ITERATIONS = {2: 104, 3: 80}
REWEIGHTINGS = 6
TOLERANCE = 2e-3


def solve(
    problem: Problem, method: Method, iterations: int | None = None, **prior: Any
) -> Reconstruction:
    """The image by `method`, in `iterations` in all. `prior` has the keywords of `reconstruct`."""
    total = iterations or ITERATIONS[len(problem.operator.shape)]
    later = total // (REWEIGHTINGS + 2)
    effort = Effort(total, 0, 0, TOLERANCE)
    if later and reweights(method):
        effort = Effort(total - REWEIGHTINGS * later, later, REWEIGHTINGS, TOLERANCE)
    return reconstruct(problem, method, effort, **prior)
