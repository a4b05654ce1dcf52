"""What a reconstruction is given, and what it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from seqdesign.common.arrays import Array, FloatArray

_CACHED = 2**16  # floats


class Operator(Protocol):
    """A linear map Φ from images of `shape` to flat complex64 data."""

    shape: tuple[int, ...]

    def forward(self, image: Array) -> Array: ...

    def adjoint(self, data: Array) -> Array: ...


@dataclass(frozen=True)
class Problem:
    """An inverse problem: data = Φ image + white noise, with ‖data − Φ image‖ ≤ `bound`.

    Attributes:
        operator: Φ.
        preconditioner: A positive weight per datum, about 1 over the sampling density. It changes
            the solver's path, not its solution.
        noise_std: The standard deviation of one datum.
        real, positive: Constraints on the image.
        refit: If given, estimates a tighter bound from a first image.
    """

    data: Array
    operator: Operator
    preconditioner: Array
    noise_std: float
    bound: float
    real: bool = False
    positive: bool = False
    refit: Callable[[Array], float] | None = None


@dataclass(frozen=True)
class Reconstruction:
    """A reconstructed image, and how far the solver got.

    Attributes:
        image: The image.
        converged: Whether the last weighted problem ended by its stopping rule, and not at the
            limit of iterations. `residual` is then within 1 % of `bound`, or below it.
        iterations: The number of iterations in all.
        residual: ‖y − Φx‖, the part of the data that the image does not explain.
        bound: ε, the residual that the noise allows.
        reweightings: The number of times that the weights were updated.
        settled: Whether the reweighting also ended by its own rule, and not at its limit.
    """

    image: Array
    converged: bool
    iterations: int
    residual: float
    bound: float
    reweightings: int = 0
    settled: bool = True


def noise_bound(count: int, noise_std: float, *, real: bool = False) -> float:
    """ε: the mean of the noise's χ² energy plus two standard deviations (Carrillo 2012)."""
    freedom = count if real else 2 * count
    return float(noise_std * np.sqrt(count * (1 + 2 * np.sqrt(2 / freedom))))


def norm(array: Array) -> float:
    """The Euclidean norm. It avoids BLAS, whose threads would compete with ours for the cores."""
    flat = np.ascontiguousarray(array).reshape(-1)
    flat = flat.view(flat.real.dtype)
    parts = (flat[start : start + _CACHED] for start in range(0, flat.size, _CACHED))
    return math.sqrt(sum(float(np.square(part).sum()) for part in parts))


def power_of(values: Array) -> FloatArray:
    """For each sample of (coils, samples), the sum of its squared magnitudes."""
    floats = np.ascontiguousarray(values, np.complex64).view(np.float32)
    squares = np.einsum("cj,cj->j", floats, floats)
    return np.add(squares[::2], squares[1::2], dtype=float)


def white_noise(random: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Complex Gaussian noise with E|n|² = 1."""
    pairs = random.standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)
    return pairs.view(np.complex64)[..., 0]
