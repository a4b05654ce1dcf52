"""The protocol's curve, made playable and given its ADC."""

from dataclasses import replace

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.common.grid import Grid
from seqdesign.hardware.limits import Limits
from seqdesign.hardware.nuclei import GAMMA
from seqdesign.protocol import Protocol, Speed
from seqdesign.pulseq.building.repetition import Encoding
from seqdesign.pulseq.building.sampling import choose_sampling, echo_sample, shortest_dwell
from seqdesign.trajectories.family import Curve
from seqdesign.waveforms.readout import Readout, playable

# A file keeps six digits, and rounding must not take a waveform over a limit.
_FILE_MARGIN = 0.999
# A re-timed curve stays this far under the PNS limit, or the projection would move it.
_RETIMING_MARGIN = 0.992


def hardware_limits(protocol: Protocol) -> Limits:
    limits = protocol.profile.limits(GAMMA[protocol.contrast.nucleus])
    return replace(limits, gmax=limits.gmax * _FILE_MARGIN, smax=limits.smax * _FILE_MARGIN)


def readout_limits(protocol: Protocol) -> Limits:
    """The hardware's limits, and no faster than the ADC can follow at Nyquist's spacing."""
    limits, grid = hardware_limits(protocol), curve_grid(protocol)
    dwell = shortest_dwell(protocol.profile, protocol.shaping.dwell_us)
    diagonal = np.sqrt(grid.dims) if limits.norm == "rv" else 1.0
    fastest = _FILE_MARGIN / (limits.gamma * max(grid.fov) * dwell * diagonal)
    return replace(limits, gmax=min(limits.gmax, float(fastest)))


def family_limits(limits: Limits) -> Limits:
    return replace(limits, pns_limit=limits.pns_limit * _RETIMING_MARGIN)


def curve_grid(protocol: Protocol) -> Grid:
    """What one curve covers: the whole image, or one partition of a stack."""
    grid = protocol.image.grid
    if protocol.trajectory.spans_volume() and not protocol.shaping.stack:
        return grid
    return Grid(grid.fov[:2], grid.matrix[:2])


def partitions(grid: Grid, curve_dims: int) -> FloatArray:
    """kz of each partition, in 1/m."""
    if grid.dims == curve_dims:
        return np.zeros(1)
    return (np.arange(grid.matrix[2]) - grid.matrix[2] // 2) * grid.k_step[2]


def family_curve(protocol: Protocol, limits: Limits) -> Curve:
    random = np.random.default_rng(protocol.trajectory.seed)
    return protocol.trajectory.curve(curve_grid(protocol), family_limits(limits), random)


def play(protocol: Protocol, curve: Curve, limits: Limits) -> Readout:
    """The nearest playable shots under the protocol's constraints, the navigator last."""
    k, shaping = curve.k, protocol.shaping
    if protocol.exam.navigators:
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
            through=_waypoints(protocol, curve, limits.raster),
            start_speed=_speed("start", shaping.start_speed_mT_per_m, k, limits),
            end_speed=_speed("end", shaping.end_speed_mT_per_m, k[:, ::-1] * -1, limits),
        )
    except InfeasibleError as error:
        raise InfeasibleError(
            f"trajectory: {error} The keys for that are readout_ms, through and the two speeds."
        ) from None


def encode(protocol: Protocol, curve: Curve, limits: Limits) -> Encoding:
    readout, raster = play(protocol, curve, limits), limits.raster
    k, fov = readout.acquired, max(curve_grid(protocol).fov)
    # A sample at the edge of the window feels the step outside it too.
    speed = float(np.linalg.norm(np.diff(readout.k, axis=1), axis=2).max()) / raster
    duration, shaping = (k.shape[1] - 1) * raster, protocol.shaping
    sampling = choose_sampling(duration, speed, fov, protocol.profile, shaping.dwell_us)
    crossings = [at for at, point in _waypoints(protocol, curve, raster).items() if not point.any()]
    echo = echo_sample(k[: len(curve.k)], raster, sampling, fov)
    if crossings:
        echo = int(np.abs(sampling.times - min(crossings) * raster).argmin())
    stack = partitions(protocol.image.grid, k.shape[2])
    return Encoding(readout, sampling, echo, stack, shaping.null_moments, protocol.exam.navigators)


def _waypoints(protocol: Protocol, curve: Curve, raster: float) -> dict[int, FloatArray]:
    _, samples, dims = curve.k.shape
    points = {}
    for waypoint in protocol.shaping.through:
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
