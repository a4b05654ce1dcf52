"""Time-optimal re-timing: the fastest run along a fixed path."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from seqdesign.building.waveforms.demand import Demand
from seqdesign.building.waveforms.paths import Cells, arc_lengths, cells_along
from seqdesign.building.waveforms.speed_profile import SpeedProfile, fastest_profile
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.resonance import Band

MAX_STEPS = 2_000_000
_STIMULATION_ROUNDS = 12
_STIMULATION_LAG = 100e-6  # s; how soon after a change of slew the response shows it
_BAND_ROUNDS = 6


@dataclass(frozen=True)
class Retiming:
    """A path with its timing.

    Attributes:
        k: (samples, dims) or (shots, samples, dims) in 1/m, one point per raster step.
        duration: From the first point to the last, in s.
    """

    k: FloatArray
    duration: float


def retime(
    path: ArrayLike,
    limits: Limits,
    *,
    starts_at_rest: bool = True,
    ends_at_rest: bool = True,
    polyline: bool = False,
) -> Retiming:
    """The fastest run along `path` within all of `limits`.

        minimise T  such that  k(t) = path(u(t)),  ‖k′‖ ≤ γ·gmax,  ‖k″‖ ≤ γ·smax

    The slew is also lowered where nerves would be stimulated, and the speed where the path
    would ring in a forbidden band. The result is checked as sampled, and never breaks a limit.

    Args:
        path: (points, dims) or (shots, points, dims) in 1/m, at any spacing. The points are
            joined by a spline, except at corners. Shots are slowed to match the longest.
        starts_at_rest: The gradient is zero before the first point; otherwise it is free.
        ends_at_rest: Likewise after the last point.
        polyline: Join all points by straight lines.
    """
    try:
        points = np.asarray(path)
        points = points.astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError("retime: the path must be an array of real numbers.") from None
    if points.ndim not in (2, 3) or points.shape[-1] > 3 or points.shape[-2] < 2 or not points.size:
        raise InputError(
            "retime: the path must be (points, dims) or (shots, points, dims), with at least 2 "
            f"points and at most 3 dims, not {points.shape}."
        )
    if not np.isfinite(points).all():
        raise InputError("retime: the path holds NaN or infinity. Remove those points.")
    demand = Demand(limits, starts_at_rest, ends_at_rest)
    shots = points.reshape(-1, *points.shape[-2:])
    k = run_together([Run.along(shot, demand, polyline=polyline) for shot in shots])
    return Retiming(k if points.ndim == 3 else k[0], (k.shape[1] - 1) * limits.raster)


def run_together(runs: list["Run"], steps: int = 1) -> FloatArray:
    """The runs as shots of one length: `steps`, or more if one of them needs more."""
    shots: list[FloatArray] = []
    steps = max(steps, *(math.ceil(run.profile.duration) for run in runs))
    while {len(shot) - 1 for shot in shots} != {steps}:
        kept = {index: shot for index, shot in enumerate(shots) if len(shot) - 1 == steps}
        shots = [kept[i] if i in kept else run.sampled(steps) for i, run in enumerate(runs)]
        steps = max(len(shot) for shot in shots) - 1
    return np.stack(shots)


@dataclass(frozen=True)
class Run:
    """A path, the bounds on speed and acceleration in each of its cells, and the fastest run.

    Attributes:
        anchor: The distance along the path of a point that has to fall on a sample, if any.
    """

    demand: Demand
    speeds: FloatArray
    accelerations: FloatArray
    profile: SpeedProfile
    anchor: float | None

    @classmethod
    def along(
        cls, path: FloatArray, demand: Demand, *, polyline: bool = False, through: int | None = None
    ) -> "Run":
        """The run under every limit but the bands. Point `through` will fall on a sample."""
        limits = demand.limits
        lengths = arc_lengths(path)
        if not lengths[-1] > 1e-9:
            raise InputError("retime: the path has no length. Give at least two distinct points.")
        _check_size(lengths[-1] / limits.max_step / 2, limits)
        cells = cells_along(path, limits, polyline=polyline)
        anchor = None if through is None else float(lengths[through])
        speeds = np.full(len(cells.widths), limits.max_step)
        accelerations = np.full(len(cells.widths), limits.max_step_change)
        run = cls._within(cells, demand, speeds, accelerations, anchor)
        _check_size(run.profile.duration, limits)
        return run if limits.pns is None else run._under_pns_limit()

    @classmethod
    def _within(
        cls,
        cells: Cells,
        demand: Demand,
        speeds: FloatArray,
        accelerations: FloatArray,
        anchor: float | None,
    ) -> "Run":
        # A sample at rest may be followed by a whole slew step, as if the run began at half
        # of one. An anchored run starts between samples, and cannot count on that.
        half = 0.5 if anchor is None else 0.0
        start = half * accelerations[0] if demand.starts_at_rest else math.inf
        end = half * accelerations[-1] if demand.ends_at_rest else math.inf
        per_axis = demand.limits.norm == "rv"
        profile = fastest_profile(cells, speeds, accelerations, (start, end), per_axis=per_axis)
        return cls(demand, speeds, accelerations, profile, anchor)

    def _bounded(self, speeds: FloatArray, accelerations: FloatArray) -> "Run":
        return self._within(self.profile.cells, self.demand, speeds, accelerations, self.anchor)

    def sampled(self, steps: int = 1) -> FloatArray:
        """One point per raster step, within every limit, in `steps` or as few more as it takes."""
        run = self
        for band in sorted(self.demand.limits.bands, key=lambda band: -band.high):
            run = run._outside_band(band, steps)
        k = run._points(steps)
        while (excess := self.demand.peak(k)) > 1:
            steps = max(len(k), math.ceil((len(k) - 1) * math.sqrt(excess)))
            _check_size(steps, self.demand.limits)
            k = run._points(steps)
        return k

    def _points(self, steps: int = 1) -> FloatArray:
        """The run, slowed evenly to `steps` if it is shorter."""
        profile = self.profile
        if self.anchor is None:
            steps = max(steps, math.ceil(profile.duration - 1e-9))
            return profile.at(np.linspace(0, profile.duration, steps + 1))
        steps = max(steps, math.ceil(profile.duration) + 1)
        time = profile.time_at(self.anchor)
        step = profile.duration / (steps - 1)
        return profile.at(time + step * (np.arange(steps + 1) - math.ceil(time / step)))

    def _under_pns_limit(self) -> "Run":
        """Lower the slew's bound cell by cell, until the PNS just after each is at its limit."""
        limits = self.demand.limits
        lag = max(round(_STIMULATION_LAG / limits.raster), 1)
        run, best, shortest = self, self, math.inf
        for _ in range(_STIMULATION_ROUNDS):
            k = run._points()
            response = self.demand.stimulation(k)
            # Slowing the whole run by this much would remove what excess is left.
            duration = run.profile.duration * math.sqrt(max(response.max(), 1.0))
            if run is self and response.max() <= 1:
                return self
            if duration < shortest:
                best, shortest = run, duration
            times = run.profile.times * (len(k) - 1) / run.profile.duration
            samples = np.minimum(times.astype(np.int64), len(k) - 1)
            ahead = _running_maximum(response, lag + 1)[samples[:-1]]
            used = _running_maximum(self.demand.slew(k), lag + 1)[samples[:-1]]
            # Where the slew is below its bound, only a bound below the slew changes anything.
            bounds = np.where(ahead > 1, np.minimum(run.accelerations, used * self.accelerations),
                              run.accelerations)  # fmt: skip
            bounds = np.maximum(bounds, run.accelerations / 2) / np.maximum(ahead / 0.998, 0.7)
            run = run._bounded(run.speeds, np.minimum(bounds, self.accelerations))
        return best

    def _outside_band(self, band: Band, steps: int) -> "Run":
        """Slow the run until its amplitude in `band` is within the limit.

        Two ways are tried, and the faster is kept: slowing only where the path oscillates within
        the band, until it falls below it; or capping the speed everywhere, which weakens the
        gradient.
        """
        excess = self.demand.resonance(self._points(steps), band)
        if excess <= 1:
            return self
        limits = self.demand.limits
        # The even slowing to `steps` lowers every speed and frequency by this factor.
        slowing = min(self.profile.duration / steps, 1.0)
        rates = self.profile.rates[:-1] * slowing
        to_hertz = self.profile.cells.curvature / (2 * math.pi * limits.raster) + 1e-30
        frequencies = rates * to_hertz

        def detour(strength: float) -> FloatArray:
            # Drop through the band at once, early enough and far enough.
            ringing = frequencies < band.high * (1 + strength / 2)
            return np.where(ringing, band.low * (1 - strength / 2) / to_hertz, np.inf)

        def weaken(strength: float) -> FloatArray:
            return np.full_like(rates, rates.max() * (1 - strength) / max(excess / 2, 1))

        cured = []
        for cure in (detour, weaken):
            low, high, best = 0.0, 1.0, None
            for _ in range(_BAND_ROUNDS):
                strength = (low + high) / 2
                speeds = np.minimum(self.speeds, cure(strength) / slowing)
                run = self._bounded(speeds, self.accelerations)
                _check_size(run.profile.duration, limits)
                if self.demand.resonance(run._points(steps), band) <= 1:
                    high, best = strength, run
                else:
                    low = strength
            cured += [best] if best else []
        return min(cured, key=lambda run: run.profile.duration, default=self)


def _running_maximum(values: FloatArray, length: int) -> FloatArray:
    """The largest of each value and the `length` − 1 that follow it."""
    result = values.copy()
    for shift in range(1, min(length, len(values))):
        np.maximum(result[:-shift], values[shift:], out=result[:-shift])
    return result


def _check_size(steps: float, limits: Limits) -> None:
    if steps > MAX_STEPS:
        raise InfeasibleError(
            f"The path takes over {MAX_STEPS * limits.raster:g} s within the limits, which is the "
            "most that can be re-timed. Check that it is in 1/m, or split it into shots."
        )
