"""From a family's curve to a readout: made playable, and given its ADC."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from seqdesign.building.readouts.navigators import with_navigators
from seqdesign.building.readouts.on_grid import timed_for_adc
from seqdesign.building.readouts.readout import Readout
from seqdesign.building.readouts.sampling import Sampling, choose_sampling, echo_sample
from seqdesign.building.readouts.shots import Shots, playable
from seqdesign.building.readouts.spec import ReadoutSpec, Speed, family_limits
from seqdesign.building.readouts.trapezoid_train import OVERSAMPLING, TrapezoidLobe, TrapezoidTrain
from seqdesign.building.readouts.views import caipi_of, views_of
from seqdesign.building.trajectories.cartesian import Cartesian
from seqdesign.building.trajectories.epi import Epi
from seqdesign.building.trajectories.family import MAX_POINTS, MAX_SHOTS, Curve
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.formats.pulseq.adc_rules import adc_segment_length
from seqdesign.scanners.limits import Limits


def family_curve(spec: ReadoutSpec, limits: Limits) -> Curve:
    """The family's curve. Golden angles run on through a series, so it holds all its frames."""
    family, limits = spec.family, family_limits(limits)
    if isinstance(family, Cartesian):
        family = timed_for_adc(spec, family, limits)
    if isinstance(family, Epi) and spec.is_for_console:
        samples = OVERSAMPLING * spec.grid.matrix[0]
        train = partial(TrapezoidTrain, profile=spec.profile, samples=samples)
        return family.blipped(spec.curve_grid, limits, None, train)
    if isinstance(family, Epi):
        return family.blipped(spec.curve_grid, limits, caipi_of(spec))
    first = family.curve(spec.curve_grid, limits, np.random.default_rng(family.seed))
    shots, points, _ = first.k.shape
    frames = min(spec.repetitions, MAX_SHOTS // shots, MAX_POINTS // (shots * points))
    if getattr(family, "angles", None) != "golden" or frames < 2:
        return first
    frame = family.model_copy(update={"shots": shots})
    series = frame.series(spec.curve_grid, limits, np.random.default_rng(family.seed), frames)
    return replace(
        series, frames=frames, choices=series.choices | {"shots": shots, "frames": frames}
    )


def play(spec: ReadoutSpec, curve: Curve, limits: Limits) -> Shots:
    """The nearest playable shots under the constraints of `spec`, the navigator last."""
    if spec.navigator:
        curve = with_navigators(curve, spec.navigator == "inline", limits)
    k, shaping = curve.k, spec.shaping
    if len(k) > 1 and not shaping.through and np.ptp(k - k[:, :1], axis=0).max() < 1e-9:
        # Shifted copies of one shot, as Cartesian lines are, share one gradient.
        first = play(replace(spec, navigator=False), replace(curve, k=k[:1]), limits)
        return replace(first, k=first.k + (k[:, :1] - k[0, 0]))
    speeds = [
        _speed("start", shaping.start_speed_mT_per_m, k, limits),
        _speed("end", shaping.end_speed_mT_per_m, k[:, ::-1] * -1, limits),
    ]
    if _is_on_grid(spec, curve):  # A ramp right beside the ADC would move its outer samples.
        speeds = [(k[:, 1] - k[:, 0]) / limits.raster] * 2
    if curve.is_retimed and not shaping.fixes_timing:
        # Its timing keeps to the bands. What the ramps add is judged with the whole scan, and is
        # no reason to leave the path.
        limits = replace(limits, bands=())
    try:
        return playable(
            k,
            limits,
            for_file=True,
            pinned=curve.pinned,
            starts_at_rest=curve.starts_at_rest,
            ends_at_rest=curve.ends_at_rest,
            through=_waypoints(spec, curve, limits.raster),
            start_speed=speeds[0],
            end_speed=speeds[1],
        )
    except InfeasibleError as error:
        raise InfeasibleError(
            f"trajectory: {error} The keys for that are readout_ms, through and the two speeds."
        ) from None


def readout_along(spec: ReadoutSpec, curve: Curve, limits: Limits) -> Readout:
    """The playable readout nearest to `curve`, with the slowest ADC that keeps up with it."""
    if isinstance(curve.lobe, TrapezoidLobe):
        return _line_by_line(spec, curve, curve.lobe)
    played, raster = play(spec, curve, limits), limits.raster
    k, fov = played.acquired, max(spec.curve_grid.fov)
    # A sample at the edge of the window feels the step outside it too.
    speed = float(np.linalg.norm(np.diff(played.k, axis=1), axis=2).max()) / raster
    duration, shaping = (k.shape[1] - 1) * raster, spec.shaping
    is_on_grid = _is_on_grid(spec, curve)
    if isinstance(spec.family, Cartesian) and curve.line_duration and is_on_grid:
        samples = spec.family.samples(spec.curve_grid)
        dwell = round(curve.line_duration * 1e9 / samples) / 1e9
        sampling = Sampling(
            samples, dwell, adc_segment_length(samples, dwell, spec.profile) or samples
        )
    else:
        sampling = choose_sampling(duration, speed, fov, spec.profile, shaping.dwell_us)
    skipped = math.ceil((k.shape[1] - curve.k.shape[1]) * raster / sampling.dwell - 1e-9)
    crossings = [at for at, point in _waypoints(spec, curve, raster).items() if not point.any()]
    echo = echo_sample(k[: len(curve.k)], raster, sampling, fov, skipped)
    if crossings:
        echo = int(np.abs(sampling.times - min(crossings) * raster).argmin())
    speeds = (shaping.start_speed_mT_per_m, shaping.end_speed_mT_per_m)
    return Readout(
        spec.profile,
        played,
        sampling,
        echo,
        spec.partitions,
        views_of(spec, curve, is_on_grid),
        shaping.null_moments,
        navigator=spec.navigator is True,
        frames=curve.frames,
        navigator_samples=skipped,
        # A winder right beside the ADC would move its outer samples, or change their speed.
        held_steps=1 if is_on_grid or speeds != (None, None) else 0,
    )


def _line_by_line(spec: ReadoutSpec, curve: Curve, lobe: TrapezoidLobe) -> Readout:
    """Its trapezoids were made within the limits, and are played as they are."""
    assert curve.lines is not None
    return Readout(
        spec.profile,
        Shots(curve.k, slice(0, curve.k.shape[1]), distance=0.0, gap=0.0, iterations=0),
        lobe.sampling,
        lobe.sampling.samples // 2,
        spec.partitions,
        views_of(spec, curve, is_on_grid=False),
        lobe=lobe,
        lines=curve.lines[0],
    )


def _is_on_grid(spec: ReadoutSpec, curve: Curve) -> bool:
    """Whether `curve` is the Cartesian family's own, and no key bends it."""
    shaping = spec.shaping
    is_own = isinstance(spec.family, Cartesian) and curve.line_duration is not None
    return is_own and not (shaping.refine or shaping.fixes_timing)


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
