"""The nearest curve that the scanner can play (Chauffert et al. 2016), solved exactly."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from numbers import Integral

import numpy as np

# numba would import this at its first kernel, which may run on several threads at once.
import scipy.linalg  # noqa: F401
from numpy.typing import ArrayLike

from seqdesign.building.waveforms.constraints import Constraints
from seqdesign.building.waveforms.shot import Shot
from seqdesign.common import progress
from seqdesign.common.arrays import FloatArray
from seqdesign.common.cores import usable_cores
from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.scanners.limits import Limits

# Beyond this many slew steps from the origin, float64 cannot hold second differences to 0.1 %.
_LARGEST_EXTENT = 1e10


@dataclass(frozen=True)
class Projection:
    """The playable curve that `project` found.

    Attributes:
        k: The curve in 1/m, in the shape that was given.
        distance: The root mean square of how far the points moved, in 1/m.
        gap: The duality gap, in 1/m². ½ Σ |moved|² is within this of its minimum.
        iterations: The number of Newton iterations of the slowest shot.
    """

    k: FloatArray
    distance: float
    gap: float
    iterations: int


def project(
    k: ArrayLike,
    limits: Limits,
    start: ArrayLike | None = None,
    end: ArrayLike | None = None,
    *,
    through: Mapping[int, ArrayLike] | None = None,
    speeds: Mapping[int, ArrayLike] | None = None,
    start_speed: ArrayLike | None = 0,
    end_speed: ArrayLike | None = 0,
    null_moments: int | None = None,
    echo: int = -1,
    other_moments: ArrayLike = 0,
    weights: ArrayLike = 1,
    tolerance: float | None = None,
) -> Projection:
    """Find the curve nearest to `k` that the gradients can play (Chauffert et al. 2016).

    For each shot, this solves

        minimise    ½ Σ weights[i] · |s[i] − k[i]|²
        subject to  |s[i+1] − s[i]| ≤ γ·gmax·raster
                    |s[i+1] − 2 s[i] + s[i−1]| ≤ γ·smax·raster²

    and also keeps to the PNS model and the resonance bands of `limits`, if it has them. Wherever a
    point or a speed is asked for, give one number, one vector, or one vector for each shot.

    Args:
        k: The curve in 1/m, as (samples, dims) or (shots, samples, dims), with one point for each
            raster step.
        limits: The `Limits` to keep. They are used as given, with no margin.
        start, end: Fix the first or the last point, in 1/m. By default they are free.
        through: Fix other points, as a dict from the index of a sample to its position in 1/m.
        speeds: Fix dk/dt from one sample to the next, as a dict from the index of the first of
            the two to the speed in 1/m/s.
        start_speed, end_speed: dk/dt before the first step and after the last, in 1/m/s. None
            leaves it free, and you must then add the ramp yourself.
        null_moments: Null the gradient moments up to this order, which may be 0, 1 or 2. That is,
            make ∫ tʲ dk zero from the first sample, where t = 0, to the sample `echo`.
        echo: The index of the sample at which the moments are nulled. The default is the last.
        other_moments: What gradients outside the curve add to those integrals, as (orders, dims).
        weights: How much each sample counts in the distance.
        tolerance: The relative duality gap to reach. The default is 1e-7, or 1e-3 under a PNS
            model. Where a resonance band constrains the curve, about 1e-3 is reached.

    Returns:
        A `Projection`.

    Raises:
        InputError: An argument has the wrong shape, or values that are not finite.
        InfeasibleError: The constraints cannot be met. The message names the limit in the way.
    """
    given = _finite("k", k)
    if given.ndim not in (2, 3) or not given.size or given.shape[-1] > 3:
        raise InputError(
            f"k has shape {given.shape}. Give (samples, dims) or (shots, samples, dims), with "
            "2 or 3 dims last and at least one sample."
        )
    if np.abs(given).max() > _LARGEST_EXTENT * limits.max_step_change:
        raise InputError(f"k reaches {np.abs(given).max():.3g} 1/m. Check its units and `limits`.")
    curves = given.reshape(-1, *given.shape[-2:])
    count, samples, dims = curves.shape

    points: dict[int, FloatArray] = {}
    pins = [("start", 0, start), ("end", -1, end)]
    for name, index, value in pins + [("through", *pin) for pin in (through or {}).items()]:
        if value is not None:
            point = _finite(name, value, (count, dims))
            if not np.array_equal(points.setdefault(_index(name, index, samples), point), point):
                raise InfeasibleError(f"Sample {index} is pinned to two points. Drop one of them.")
    steps = {
        _index("speeds", index, samples - 1): _finite("speeds", value, (count, dims))
        for index, value in (speeds or {}).items()
    }
    ends = [
        None if value is None else _finite(name, value, (count, dims))
        for name, value in (("start_speed", start_speed), ("end_speed", end_speed))
    ]
    moments, echo = None, _index("echo", echo, samples)
    if null_moments is not None:
        if null_moments not in (0, 1, 2) or echo == 0:
            raise InputError("null_moments must be 0, 1 or 2, with `echo` after the first sample.")
        moments = -_finite("other_moments", other_moments, (count, null_moments + 1, dims))
    default = 1e-7 if limits.pns is None else 1e-3
    goal = default if tolerance is None else tolerance
    importance = _finite("weights", weights, (count, samples))
    if importance.min() <= 0 or not 0 < goal < 1:
        raise InputError("Give weights over 0 and a tolerance in (0, 1).")

    def solve(shot: int) -> tuple[FloatArray, float, int]:
        first, last, own = (None if each is None else each[shot] for each in (*ends, moments))
        pinned = {index: point[shot] for index, point in points.items()}
        moving = {index: speed[shot] for index, speed in steps.items()}
        constraints = Constraints(pinned, moving, first, last, own, echo)
        problem = Shot(curves[shot], constraints, importance[shot], goal)
        return problem.solve(limits)

    results = []
    with (
        progress.task("Projecting", count) as advance,
        ThreadPoolExecutor(usable_cores()) as pool,
    ):
        for result in (pool.map if count > 1 else map)(solve, range(count)):
            results.append(result)
            advance(1)
    moved, gaps, iterations = zip(*results, strict=True)
    nearest = np.reshape(moved, given.shape)
    distance = float(np.sqrt(np.mean((nearest - given) ** 2) * dims))
    return Projection(nearest, distance, float(sum(gaps)), max(iterations))


def _finite(name: str, value: ArrayLike, shape: tuple[int, ...] | None = None) -> FloatArray:
    try:
        array = np.asarray(value).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a regular array of real numbers.") from None
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise InputError(f"{name} holds NaN or infinity, first at index {where}. Remove it.")
    try:
        return array if shape is None else np.broadcast_to(array, shape)
    except ValueError:
        raise InputError(f"{name} has shape {array.shape}, which does not fit {shape}.") from None


def _index(name: str, index: int, samples: int) -> int:
    if not (isinstance(index, Integral) and -samples <= index < samples):
        raise InputError(f"{name}: {index!r} is no index of a curve of {samples} samples.")
    return int(index) % samples
