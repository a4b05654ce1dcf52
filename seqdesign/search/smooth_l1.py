"""A sparse reconstruction that is quick, and smooth enough to differentiate.

    minimise ½ ‖y − Φx‖² + λ · mean over the bases Ψ of Σ γ log(1 + √(|Ψ†x|² + ε²) / γ)

That is an l1 norm for γ = ∞, and otherwise what reweighting it leads to.
Both the problem and its linearisation are solved by conjugate gradients, with a preconditioner that
is diagonal in k-space.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

from seqdesign.common.arrays import Array
from seqdesign.imaging.solvers.priors import wavelet_prior
from seqdesign.imaging.solvers.problem import Operator

_LEVELS = 4
# λ, ε and γ start this many times too high and fall over this share of the iterations. Aliasing of
# strong features then clears in tens of iterations rather than hundreds.
_START_FACTOR = 30.0
_FALL = 0.9
_PRIOR_CURVATURE = 0.6  # its typical value, as a fraction of λ/ε
_COVERAGE_BLUR = 0.5  # cells


@dataclass(frozen=True)
class Penalty:
    """The parameters of the penalty in the module's formula.

    Attributes:
        weight, smoothing, knee: λ, ε and γ, in units of the noise's standard deviation.
        overshoot: The line search bounds the penalty by a quadratic, which has about this many
            times too much curvature.
    """

    weight: float
    smoothing: float
    knee: float
    overshoot: float


PLAIN = Penalty(0.8, 0.25, math.inf, 1.25)
REWEIGHTED = Penalty(1.6, 0.25, 1.5, 2.4)


class SmoothL1:
    """`coverage` is the weight of the samples in each cell of k-space, in the order of an FFT."""

    def __init__(
        self,
        operator: Operator,
        coverage: Array,
        bases: Sequence[str],
        penalty: Penalty,
        noise: float,
    ) -> None:
        coverage = gaussian_filter(coverage, _COVERAGE_BLUR, mode="wrap")
        self._operator = operator
        self._bands = wavelet_prior(operator.shape, bases, _LEVELS)
        self._weight, self._overshoot = penalty.weight * noise / len(bases), penalty.overshoot
        self._smoothing, self._knee = penalty.smoothing * noise, penalty.knee * noise
        curvature = _PRIOR_CURVATURE * penalty.weight / penalty.smoothing
        self._filter = (1 / (coverage + curvature)).astype(np.float32)

    def solve(self, data: Array, iterations: int) -> tuple[Array, Array]:
        """The image x, and the residual Φx − y."""
        image = np.zeros(self._operator.shape, np.complex64)
        residual, coefficients = -data, self._analyse(image)
        direction, last_gradient, last_energy = image.copy(), image.copy(), np.inf
        for iteration in range(iterations):
            factor = _START_FACTOR ** max(0, 1 - iteration / (_FALL * iterations))
            lengths = _lengths(coefficients, factor * self._smoothing)
            weights = self._weights(lengths, factor)
            gradient = self._operator.adjoint(residual) + self._synthesise(coefficients * weights)
            descent = self._precondition(gradient)
            energy = inner(gradient, descent)
            if not energy > 0:
                break
            direction *= max(0, (energy - inner(last_gradient, descent)) / last_energy)
            direction -= descent
            last_gradient, last_energy = gradient, energy
            response, change = self._operator.forward(direction), self._analyse(direction)
            curvature = inner(response, response)
            if iteration:
                curvature += inner(change * weights, change) / self._overshoot
            step = -inner(gradient, direction) / curvature
            image += step * direction
            residual += step * response
            coefficients += step * change
        return image, residual

    def solve_linearised(self, image: Array, right: Array, iterations: int) -> Array:
        """H⁻¹ `right`, for the Hessian H at `image`, less the logarithm's concave part."""
        normals = self._analyse(image)
        lengths = _lengths(normals, self._smoothing)
        normals /= lengths
        weights = self._weights(lengths)
        solution, direction, last_energy = np.zeros_like(image), np.zeros_like(image), np.inf
        for _ in range(iterations):
            descent = self._precondition(right)
            energy = inner(right, descent)
            if not energy > 0:
                break
            direction, last_energy = descent + energy / last_energy * direction, energy
            change = self._analyse(direction)
            change -= normals * (normals[0] * change[0] + normals[1] * change[1])
            change *= weights
            response = self._operator.adjoint(self._operator.forward(direction))
            response += self._synthesise(change)
            step = energy / inner(direction, response)
            solution += step * direction
            right = right - step * response
        return solution

    def _weights(self, lengths: Array, factor: float = 1) -> Array:
        return factor * self._weight / (lengths * (1 + lengths / (factor * self._knee)))

    def _precondition(self, image: Array) -> Array:
        return fft.ifftn(fft.fftn(image) * self._filter, overwrite_x=True)

    def _analyse(self, image: Array) -> Array:
        """(real or imaginary, basis, 1, coefficient)."""
        coefficients = np.empty((2, len(self._bands), *self._bands[0].shape), np.float32)
        for plane, rows in zip((image.real.copy(), image.imag.copy()), coefficients, strict=True):
            for band, row in zip(self._bands, rows, strict=True):
                band.analyse(plane, row)
        return coefficients

    def _synthesise(self, coefficients: Array) -> Array:
        image = np.zeros(self._operator.shape, np.complex64)
        plane = np.empty(image.shape, np.float32)
        for total, rows in zip((image.real, image.imag), coefficients, strict=True):
            for band, row in zip(self._bands, rows, strict=True):
                band.synthesise(row, plane)
                total += plane
        return image


def _lengths(coefficients: Array, smoothing: float) -> Array:
    return np.sqrt(coefficients[0] ** 2 + coefficients[1] ** 2 + smoothing**2)


def inner(first: Array, second: Array) -> float:
    """Re ⟨first, second⟩ in single precision, without BLAS, whose sums vary with its threads."""
    flat = (np.ravel(array).view(np.float32) for array in (first, second))
    return float(np.einsum("i,i", *flat))
