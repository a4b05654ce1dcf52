"""From a family's curve to a readout: made playable, and given its ADC."""

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.hardware.limits import Limits
from seqdesign.readouts.readout import Readout
from seqdesign.readouts.sampling import choose_sampling, echo_sample
from seqdesign.readouts.shots import Shots, playable
from seqdesign.readouts.spec import ReadoutSpec, Speed, family_limits
from seqdesign.trajectories.family import Curve


def family_curve(spec: ReadoutSpec, limits: Limits) -> Curve:
    random = np.random.default_rng(spec.family.seed)
    return spec.family.curve(spec.curve_grid, family_limits(limits), random)


def play(spec: ReadoutSpec, curve: Curve, limits: Limits) -> Shots:
    """The nearest playable shots under the constraints of `spec`, the navigator last."""
    k, shaping = curve.k, spec.shaping
    if spec.navigator:
        if curve.navigator is None:
            raise InputError('exam.navigators: only kind = "epi" has them. Remove it.')
        k = np.concatenate([k, curve.navigator[None]])
    try:
        return playable(
            k,
            limits,
            pinned=curve.pinned,
            starts_at_rest=curve.starts_at_rest,
            ends_at_rest=curve.ends_at_rest,
            through=_waypoints(spec, curve, limits.raster),
            start_speed=_speed("start", shaping.start_speed_mT_per_m, k, limits),
            end_speed=_speed("end", shaping.end_speed_mT_per_m, k[:, ::-1] * -1, limits),
        )
    except InfeasibleError as error:
        raise InfeasibleError(
            f"trajectory: {error} The keys for that are readout_ms, through and the two speeds."
        ) from None


def readout_along(spec: ReadoutSpec, curve: Curve, limits: Limits) -> Readout:
    """The playable readout nearest to `curve`, with the slowest ADC that keeps up with it."""
    played, raster = play(spec, curve, limits), limits.raster
    k, fov = played.acquired, max(spec.curve_grid.fov)
    # A sample at the edge of the window feels the step outside it too.
    speed = float(np.linalg.norm(np.diff(played.k, axis=1), axis=2).max()) / raster
    duration, shaping = (k.shape[1] - 1) * raster, spec.shaping
    sampling = choose_sampling(duration, speed, fov, spec.profile, shaping.dwell_us)
    crossings = [at for at, point in _waypoints(spec, curve, raster).items() if not point.any()]
    echo = echo_sample(k[: len(curve.k)], raster, sampling, fov)
    if crossings:
        echo = int(np.abs(sampling.times - min(crossings) * raster).argmin())
    return Readout(
        spec.profile, played, sampling, echo, spec.partitions, shaping.null_moments, spec.navigator
    )


def _waypoints(spec: ReadoutSpec, curve: Curve, raster: float) -> dict[int, FloatArray]:
    _, samples, dims = curve.k.shape
    points = {}
    for waypoint in spec.shaping.through:
        index = round(waypoint.time_ms / 1e3 / raster)
        if index >= samples or index in points:
            raise InputError(
                f"trajectory.through: time_ms = {waypoint.time_ms:g} should be given once, and be "
                f"within the readout of {(samples - 1) * raster * 1e3:g} ms."
            )
        points[index] = _vector("through.k_per_m", waypoint.k_per_m, dims)
    return points


def _speed(which: str, asked: Speed | None, k: FloatArray, limits: Limits) -> FloatArray | None:
    """In 1/m/s. A size points along the first step of `k` that goes anywhere."""
    if asked is None:
        return None
    if isinstance(asked, tuple):
        return _vector(f"{which}_speed_mT_per_m", asked, k.shape[2]) / 1e3 * limits.gamma
    steps = np.diff(k, axis=1)
    first = steps[np.arange(len(k)), steps.any(axis=2).argmax(axis=1)]
    direction = first / np.maximum(np.linalg.norm(first, axis=1, keepdims=True), 1e-300)
    return direction * asked / 1e3 * limits.gamma


def _vector(key: str, value: tuple[float, ...] | int, dims: int) -> FloatArray:
    if isinstance(value, tuple) and len(value) != dims:
        raise InputError(f"trajectory.{key}: the curve has {dims} axes. Give {dims} values.")
    return np.broadcast_to(np.asarray(value, dtype=float), dims)
