"""SARA (Carrillo, McEwen, Van De Ville, Thiran and Wiaux, 2012) for any linear operator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import aslinearoperator

from seqdesign.common.arrays import Array
from seqdesign.common.errors import InputError
from seqdesign.common.settings import fold, suggest
from seqdesign.imaging.solvers.methods import Effort, Method, reconstruct
from seqdesign.imaging.solvers.priors import MAX_LEVELS, Prior
from seqdesign.imaging.solvers.problem import (
    Operator,
    Problem,
    Reconstruction,
    noise_bound,
    norm,
    white_noise,
)

PROBES = 24


def sara(
    y: ArrayLike,
    operator: Any,
    shape: Sequence[int],
    noise_std: float,
    positive: bool = False,
    *,
    method: str = "sara",
    bases: Sequence[str] | Prior | None = None,
    levels: int = 4,
    penalty: float = 1e-4,
    preconditioner: ArrayLike | None = None,
    max_iterations: int = 1000,
    max_reweightings: int = 10,
    tolerance: float = 5e-4,
) -> Reconstruction:
    """Reconstruct an image by sparsity averaging (SARA; Carrillo et al. 2012), or a related method.

    This solves

        minimise ‖W Ψ† x‖₁  subject to  ‖y − Φx‖₂ ≤ ε

    where Ψ joins several wavelet bases. It then updates the weights W and solves again, so that the
    objective approaches the number of nonzero coefficients. It works in single precision.

    Args:
        y: The M measurements.
        operator: Φ, as a SciPy `LinearOperator` or a matrix. It acts on the image flattened in C
            order.
        shape: The shape of the image, in 2D or 3D.
        noise_std: The standard deviation σ of the noise in each measurement. It sets
            ε² = (M + 2√M) σ² for complex data, and (M + 2√(2M)) σ² for real data.
        positive: Whether to keep the image real and non-negative. Otherwise it is complex, unless
            `y` and the operator are both real.
        method: "sara", "bpsa", "l1", "reweighted_l1", "tv", "reweighted_tv", "undecimated",
            "reweighted_undecimated", "penalised", "least_squares" or "gridding".
        bases: The wavelet bases, from "db1" to "db8" and "dirac". The default is "db1" to "db8"
            for "sara" and "bpsa", and otherwise "db8".
        levels: The depth of the wavelet transforms.
        penalty: The weight λ of the method "penalised".
        preconditioner: A weight for each measurement, of about 1 over the sampling density. It
            only speeds up the solver. By default it is estimated from the operator.
        max_iterations: The most iterations for each weighted problem.
        max_reweightings: The most updates of the weights.
        tolerance: A weighted problem ends when its residual is within the bound, and ten
            iterations change the image by less than this fraction.

    Returns:
        A `Reconstruction`.

    Raises:
        InputError: The shapes do not agree, or an argument is out of its range.
    """
    if fold(method) not in get_args(Method):
        raise InputError(f"There is no method {method!r}. {suggest(method, get_args(Method))}")
    if not (max_iterations >= 1 and max_reweightings >= 0 and tolerance >= 0 and penalty > 0):
        raise InputError(
            "max_iterations and penalty must be positive, and max_reweightings and tolerance "
            "must not be negative."
        )
    if not isinstance(levels, int | np.integer) or not 1 <= levels <= MAX_LEVELS:
        raise InputError(f"levels is {levels}. Give a whole number from 1 to {MAX_LEVELS}.")
    problem, unit = _pose(y, operator, shape, noise_std, positive, preconditioner)
    result = reconstruct(
        problem,
        fold(method),  # type: ignore[arg-type]
        Effort(max_iterations, max_iterations, max_reweightings, tolerance),
        bases=[bases] if isinstance(bases, str) else bases,
        levels=levels,
        penalty=penalty / (unit.data * unit.gain),
    )
    image = result.image.real.astype(float) if problem.real else result.image.astype(complex)
    return replace(
        result,
        image=(np.maximum(image, 0) if positive else image) * (unit.data / unit.gain),
        residual=result.residual * unit.data,
        bound=result.bound * unit.data,
    )


def _pose(
    y: ArrayLike,
    operator: Any,
    shape: Sequence[int],
    noise_std: float,
    positive: bool,
    preconditioner: ArrayLike | None,
) -> tuple[Problem, "_Units"]:
    """Check the arguments of `sara`, and scale data and operator to suit single precision."""
    try:
        matrix = aslinearoperator(operator)
        data = np.asarray(y).astype(complex).ravel()
        sides = tuple(int(side) for side in shape)
        noise_std = float(noise_std)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"sara takes an array, a SciPy LinearOperator, a shape and a number: {error}."
        ) from error
    if len(sides) not in (2, 3) or min(sides) < 1:
        raise InputError(f"shape is {sides}. Give the 2 or 3 sides of the image.")
    if matrix.shape != (data.size, prod(sides)) or not data.size:
        raise InputError(
            f"The operator is {matrix.shape[0]} × {matrix.shape[1]}, but y has {data.size} values "
            f"and an image of shape {sides} has {prod(sides)} pixels."
        )
    if not np.isfinite(data).all():
        raise InputError("y holds NaN or infinity. Remove those measurements.")
    if not 0 <= noise_std < np.inf:
        raise InputError(f"noise_std is {noise_std}. Give zero or a positive number.")
    wrapped = _Flattened(matrix, sides)
    if preconditioner is None:
        weights = _probe_density(wrapped)
    else:
        weights = np.asarray(preconditioner, float).ravel() * wrapped.gain**2
        if weights.shape != data.shape or not np.all((weights > 0) & (weights < np.inf)):
            raise InputError("preconditioner needs one positive, finite weight for each of y.")
    real = wrapped.real and not np.iscomplexobj(y)
    unit = float(np.abs(data).max()) or 1.0
    problem = Problem(
        data=(data / unit).astype(np.complex64),
        operator=wrapped,
        preconditioner=weights.astype(np.float32),
        noise_std=noise_std / unit,
        bound=noise_bound(data.size, noise_std / unit, real=real),
        real=real or positive,
        positive=positive,
    )
    return problem, _Units(unit, wrapped.gain)


@dataclass(frozen=True)
class _Units:
    """What the data and the operator were divided by."""

    data: float
    gain: float


class _Flattened:
    """A LinearOperator as an `Operator` whose rows have a mean length of about 1.

    The LinearOperator only ever sees vectors of its own type.
    """

    def __init__(self, matrix: Any, shape: tuple[int, ...]) -> None:
        self.shape, self._matrix = shape, matrix
        self._type = np.result_type(matrix.dtype, np.float32)
        self.real = self._type.kind != "c"
        probe = white_noise(np.random.default_rng(0), (prod(shape),))
        response = self._apply(matrix.matvec, probe)
        self.gain = float(np.sqrt(np.mean(np.abs(response.astype(complex)) ** 2)))
        if not 0 < self.gain < np.inf:
            raise InputError("The operator returns only zeros, or NaN. Check its matvec.")
        try:
            returned = self._apply(matrix.rmatvec, response / self.gain)
        except NotImplementedError:
            raise InputError("The operator has no adjoint. Give it an rmatvec.") from None
        ratio = np.vdot(probe, returned) / (response.size * self.gain)
        if not abs(ratio - 1) < 0.05:
            raise InputError(
                f"The operator's rmatvec is not the adjoint of its matvec: ⟨x, Φ†Φx⟩ is "
                f"{ratio:.3g} times ‖Φx‖². Check its scale and conjugation."
            )

    def forward(self, image: Array) -> Array:
        data = self._apply(self._matrix.matvec, image.ravel())
        return (data * (1 / self.gain)).astype(np.complex64, copy=False)

    def adjoint(self, data: Array) -> Array:
        image = self._apply(self._matrix.rmatvec, data * (1 / self.gain))
        return image.astype(np.complex64, copy=False).reshape(self.shape)

    def _apply(self, product: Any, vector: Array) -> Array:
        if not self.real:
            return product(vector.astype(self._type))
        result = product(vector.real.astype(self._type))
        if vector.imag.any():
            result = result + 1j * product(vector.imag.astype(self._type))
        return result


def _probe_density(operator: Operator) -> Array:
    """1 / Σⱼ |⟨aᵢ, aⱼ⟩|² · ‖aᵢ‖² for the rows aᵢ, from random probes (Ong, Uecker, Lustig 2020).

    The estimate is rough, so rows that are all about alike get one weight.
    """
    random = np.random.default_rng(0)
    lengths = overlaps = np.float64(0)
    for count in range(1, PROBES + 1):
        data = operator.forward(white_noise(random, operator.shape))
        noise = white_noise(random, data.shape)
        response = operator.forward(operator.adjoint(noise))
        length = norm(response) / norm(noise)
        if count == 1 and norm(response - length * noise) < 1e-3 * norm(response):
            return np.full(data.size, 1 / length)  # The rows are orthogonal and alike.
        lengths, overlaps = lengths + np.abs(data) ** 2, overlaps + np.abs(response) ** 2
    heard = overlaps > 1e-12 * overlaps.max()
    weights = np.where(heard, lengths, 1) / np.where(heard, overlaps, 1)
    low, high = np.quantile(weights[heard], [0.01, 0.99])
    return weights if high > 8 * low else np.full(data.size, np.median(weights[heard]))
