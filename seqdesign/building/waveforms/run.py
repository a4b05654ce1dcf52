"""The run of one shot along its path, under one limit after another."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqdesign.building.waveforms.band_spectrum import band_peak
from seqdesign.building.waveforms.demand import Demand
from seqdesign.building.waveforms.paths import Cells, arc_lengths, cells_along
from seqdesign.building.waveforms.speed_profile import SpeedProfile, fastest_profile
from seqdesign.building.waveforms.warping.search import knots_of, shortest_run
from seqdesign.building.waveforms.warping.warp import TimedPath, Warp
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.resonance import Band

MAX_STEPS = 2_000_000
_STIMULATION_ROUNDS = 12
_STIMULATION_LAG = 100e-6  # s; how soon after a change of slew the response shows it
_BAND_ROUNDS = 6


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
        end = half * accelerations[-1] if demand.ends_at_rest else demand.last_step
        per_axis = demand.limits.norm == "rv"
        profile = fastest_profile(cells, speeds, accelerations, (start, end), per_axis=per_axis)
        return cls(demand, speeds, accelerations, profile, anchor)

    def _bounded(self, speeds: FloatArray, accelerations: FloatArray) -> "Run":
        return self._within(self.profile.cells, self.demand, speeds, accelerations, self.anchor)

    def ending_no_faster(self, last_step: float) -> "Run":
        """The run that ends at `last_step` 1/m per step, or slower."""
        capped = replace(self, demand=replace(self.demand, last_step=last_step))
        return capped._bounded(self.speeds, self.accelerations)

    def sampled(self, steps: int = 1) -> FloatArray:
        """One point per raster step, within every limit, in `steps` or else in more."""
        run = self.cautious if steps <= self.profile.duration else self._outside_bands(steps)
        return run._slowed_evenly(steps, self.demand)

    @cached_property
    def steps_without_bands(self) -> int:
        freer = replace(self.demand, limits=replace(self.demand.limits, bands=()))
        return len(self._slowed_evenly(1, freer)) - 1

    def searched(self, least: int, most: int) -> FloatArray | None:
        """Like `sampled`, in `least` steps or as few more as a search finds, up to `most`."""
        if self._is_legal(k := self._points(least)):
            return k if len(k) <= most + 1 else None
        if self._is_legal(k := self.cautious._points(least)) and len(k) == least + 1:
            return k
        k = self.cautious._slowed_evenly(least, self.demand)

        limits, cells = self.demand.limits, self.profile.cells
        bounds = (np.full(len(cells.widths), b) for b in (limits.max_step, limits.max_step_change))
        base = self._bounded(*bounds).profile
        path = TimedPath(
            lambda places: base.at(places)[None],
            base.duration,
            self.demand,
            anchors=() if self.anchor is None else (base.time_at(self.anchor),),
            is_fastest=True,
        )
        knots = knots_of(path)
        legal, fastest = (_warp_to(run.profile, base, knots) for run in (self.cautious, self))
        if least <= (shorter := min(most, len(k) - 2)):
            places = shortest_run(path, legal.slowed_to(len(k) - 1), fastest, least, shorter)
            if places is not None:
                return base.at(places)
        return k if len(k) <= most + 1 else None

    def _is_legal(self, k: FloatArray) -> bool:
        return max(self.demand.shares(k).max(), band_peak(k, self.demand.band_limits)) <= 1

    @cached_property
    def cautious(self) -> "Run":
        """The run that a rule of thumb keeps out of the bands."""
        return self._outside_bands(1)

    def _outside_bands(self, steps: int) -> "Run":
        run = self
        for band in sorted(self.demand.limits.bands, key=lambda band: -band.high):
            run = run._outside_band(band, steps)
        return run

    def _slowed_evenly(self, steps: int, demand: Demand) -> FloatArray:
        """The run's points, in `steps` or as many more as `demand` takes."""
        k = self._points(steps)
        while (excess := demand.peak(k)) > 1:
            steps = max(len(k), math.ceil((len(k) - 1) * math.sqrt(excess)))
            _check_size(steps, demand.limits)
            k = self._points(steps)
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


def _warp_to(profile: SpeedProfile, base: SpeedProfile, knots: FloatArray) -> Warp:
    """The warp that turns the run `base` into `profile`, as nearly as `knots` in its time allow."""
    spans = np.r_[knots[0], (knots[1:] + knots[:-1]) / 2, knots[-1]]
    times = np.interp(spans, base.times, profile.times)
    return Warp(knots, np.log(np.diff(times) / np.diff(spans)))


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
