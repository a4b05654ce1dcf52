"""The descent of one warp, by an augmented Lagrangian:

    minimise   log(duration), or log(sound), or nothing
    such that  gradient, slew, PNS and every band's amplitude are within their limits,
               and the anchors and the end are reached at given times, if any.

It works on a model of the run, in cells that are longer than a raster step. `checked` samples the
run on the raster and applies the exact measures. Where those find more than the model, the model's
aim is lowered for the next descent.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from seqdesign.building.waveforms.band_spectrum import Spacing, band_peak
from seqdesign.building.waveforms.warping import kinematics
from seqdesign.building.waveforms.warping.lbfgs import descended
from seqdesign.building.waveforms.warping.spectra import BandShares, Loudness
from seqdesign.building.waveforms.warping.warp import TimedPath, Warp
from seqdesign.common.arrays import FloatArray
from seqdesign.scanners.sound import AcousticResponse

_MOST_SHOTS = 4  # in the model. They stand for the others, which are only checked.
_ANGLE_STRIDE = 2  # Of the rotations that are checked, the model has every second.
_LONGEST_STEP = 0.3  # of the slowing, in one step of the descent
_OVERRUN = 1.15  # The spectra's grids hold a run this much longer than is expected.
# The weights of the penalties. Those along the path are 1 in all, like the objective's slope.
_BAND_WEIGHT = 0.01  # of each amplitude, as about a hundred of them lie near each peak
_ARRIVAL_WEIGHT = 10.0
_SOUND_WEIGHT = 0.1  # 1 % of the duration is worth about 10 % of the energy
_ON_TIME = 0.001  # rounds off |log(duration / least)|, the objective of the shortest run
_WATCHED = 0.98  # of a limit. Above this, the exact measure corrects the model.
AIM = 0.997
"""Of each limit. The rest is for what a descent leaves unfinished."""


class Detail(NamedTuple):
    """How fine a model is: its cells from knot to knot, and its windows and tones."""

    cells: int
    spacing: Spacing


class _Penalty:
    """Holds shares at or under their aim, by ½ Σ max(0, multiplier + stiffness · excess)².

    Attributes:
        shares, forces: At the latest call: its argument, and the derivative by that.
    """

    def __init__(self, weight: float, aim: FloatArray | float, is_two_sided: bool = False) -> None:
        self._weight, self.aim, self._is_two_sided = weight, aim, is_two_sided
        self.multipliers = self.shares = self.forces = np.zeros(1)

    def __call__(self, shares: FloatArray, stiffness: float) -> float:
        stiffness *= self._weight
        self.shares, self.forces = shares, shares - self.aim
        self.forces *= stiffness
        self.forces += self.multipliers
        if not self._is_two_sided:
            np.maximum(self.forces, 0, out=self.forces)
        return float(np.vdot(self.forces, self.forces)) / (2 * stiffness)


class Descent:
    """A warp of a path, on its way to an optimum.

    Args:
        steps: The fewest steps that are of any use, and the most that the run is expected to take.
        response: If given, the sound is minimised.

    Attributes:
        arrivals: The steps at which the anchors and the end are to be reached. While this is None,
            the duration is minimised.
        loudness: With a response, the logarithm of the sound's energy in the model.
    """

    def __init__(
        self,
        path: TimedPath,
        warp: Warp,
        detail: Detail,
        steps: tuple[int, float],
        response: AcousticResponse | None = None,
    ) -> None:
        self._path, self.warp, (self._least, longest) = path, warp, steps
        self.loudness = 0.0
        self.arrivals: FloatArray | None = None
        demand, limits, knots = path.demand, path.demand.limits, len(warp.knots)
        fractions = np.arange((knots - 1) * detail.cells + 1) / detail.cells
        self._borders = np.interp(fractions, np.arange(knots), warp.knots)
        self._widths = np.diff(self._borders).reshape(knots - 1, -1)
        self._middles = (np.arange(detail.cells) + 0.5) / detail.cells
        # The share of each cell that lies before each anchor, and before the end.
        self._before = ((path.marks[:, None] - self._borders[:-1]) / self._widths.ravel()).clip(
            0, 1
        )

        shots = np.diff(path.at(self._borders), axis=1) / limits.max_step_change
        shots = shots[np.linspace(0, len(shots), min(len(shots), _MOST_SHOTS), False).astype(int)]
        felt = shots if demand.is_round else demand.copies(shots[0])[::_ANGLE_STRIDE]
        self._chords, self._felt = (np.ascontiguousarray(k.swapaxes(1, 2)) for k in (shots, felt))
        dims, room = shots.shape[2], _OVERRUN * longest
        self._system = kinematics.System.of(demand, dims)
        self._sound = None if response is None else Loudness(response, room, limits.raster)
        self._bands = None
        if demand.band_limits.bands:
            self._bands = BandShares(demand.band_limits, dims, room, detail.spacing)

        self._local = _Penalty(1 / self._widths.size / len(felt), np.full((3, len(fractions)), AIM))
        self._in_bands = [_Penalty(_BAND_WEIGHT / len(shots), AIM) for _ in shots if self._bands]
        self._on_time = _Penalty(_ARRIVAL_WEIGHT, 0.0, is_two_sided=True)

    @property
    def worst_share(self) -> float:
        """Of any limit, in the model."""
        return float(max(penalty.shares.max() for penalty in (self._local, *self._in_bands)))

    def descend(self, stiffness: float, steps: int) -> None:
        """Take up to so many `steps`, and then move the multipliers, if there is an objective."""
        cost, lowest = (
            partial(self._cost, stiffness=stiffness),
            0 if self._path.is_fastest else -np.inf,
        )
        slowing = descended(cost, self.warp.slowing, steps, _LONGEST_STEP, lowest)
        self.warp = replace(self.warp, slowing=slowing)
        self._cost(slowing, stiffness)
        has_objective = self.arrivals is None or self._sound is not None
        for penalty in (self._local, self._on_time, *self._in_bands):
            penalty.multipliers = penalty.forces if has_objective else np.zeros(1)

    def _cost(self, slowing: FloatArray, stiffness: float) -> tuple[float, FloatArray]:
        by_knot = np.exp(slowing[:-1, None] + np.diff(slowing)[:, None] * self._middles)
        by_knot *= self._widths
        value, on_times = self._cost_of_times(by_knot.reshape(-1), stiffness)
        on_cells = on_times.reshape(by_knot.shape) * by_knot
        slope = np.zeros(len(slowing))
        slope[:-1] += on_cells @ (1 - self._middles)
        slope[1:] += on_cells @ self._middles
        return value, slope

    def _cost_of_times(self, times: FloatArray, stiffness: float) -> tuple[float, FloatArray]:
        if self.arrivals is None:
            excess = math.log(times.sum() / self._least)
            value = math.hypot(excess, _ON_TIME)
            slope = np.full(len(times), excess / value / times.sum())
        else:
            total = self.arrivals[-1]
            value = self._on_time((self._before @ times - self.arrivals) / total, stiffness)
            slope = self._on_time.forces @ self._before / total
        if self._sound is not None:
            self.loudness, on_times = self._sound(self._chords, times)
            value, slope = value + _SOUND_WEIGHT * self.loudness, slope + _SOUND_WEIGHT * on_times

        motions = [kinematics.motion_of(chords, times, self._system) for chords in self._felt]
        value += self._local(np.array([motion.shares for motion in motions]), stiffness)
        for motion, forces in zip(motions, self._local.forces, strict=True):
            slope += kinematics.motion_back(motion, forces, times, self._system)
        for chords, penalty in zip(self._chords, self._in_bands, strict=False):
            assert self._bands is not None
            shares, pullback = self._bands(chords, times)
            if excess := penalty(shares, stiffness):
                value, slope = value + excess, slope + pullback(penalty.forces)
        return value, slope

    def arrivals_within(self, steps: int) -> FloatArray:
        """The whole steps nearest to the anchors and the end, in a run stretched to `steps`."""
        return np.round(self.warp.time_at(self._path.marks) * steps / self.warp.duration)

    def checked(self, arrivals: FloatArray) -> FloatArray | None:
        """The τ of each sample of the run, stretched to `arrivals`, if it is within every limit."""
        path, demand = self._path, self._path.demand
        reached = np.append(0, self.warp.time_at(path.marks))
        times = np.interp(np.arange(arrivals[-1] + 1), np.append(0, arrivals), reached)
        places = self.warp.place_at(times)
        shots = path.at(places)

        exact = np.max([demand.shares(k) for k in shots], axis=0)
        in_bands = max(band_peak(k, demand.band_limits) for k in shots)
        if max(exact.max(), in_bands) <= 1:
            return places
        self._cost(self.warp.slowed_to(arrivals[-1]).slowing, 1.0)
        self._correct_aims(places, exact, in_bands)
        return None

    def _correct_aims(self, places: FloatArray, exact: FloatArray, in_bands: float) -> None:
        """`exact` has the shares of the three limits at each of the `places` along the path."""
        modelled, count = self._local.shares.max(axis=0), len(self._borders)
        row, sample = np.nonzero(exact > _WATCHED)
        after = np.searchsorted(self._borders, places[sample])
        near = np.clip(after + np.arange(-2, 2)[:, None], 0, count - 1)
        aims = AIM * modelled[row, near].max(axis=0) / exact[row, sample]
        np.minimum.at(np.asarray(self._local.aim), (row, near), aims)
        if in_bands > _WATCHED:
            aim = AIM * max(penalty.shares.max() for penalty in self._in_bands) / in_bands
            for penalty in self._in_bands:
                penalty.aim = min(penalty.aim, aim)
