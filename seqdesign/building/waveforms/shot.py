"""The projection of one shot, checked against the exact limits before it is returned."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numba import njit

from seqdesign.building.waveforms.band_cuts import Cuts, loudest_places
from seqdesign.building.waveforms.constraints import Constraints
from seqdesign.building.waveforms.solver.interior_point import Solution, minimise
from seqdesign.building.waveforms.solver.layout import LANES
from seqdesign.building.waveforms.solver.model import model_of
from seqdesign.building.waveforms.solver.quick import PlainProblem
from seqdesign.common.arrays import FloatArray
from seqdesign.common.cores import serial_blas
from seqdesign.common.errors import InfeasibleError
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.pns import ChronaxieModel

_ROUNDING = 1 + 1e-12  # by which a curve that lies on a limit may seem to break it
_PNS_ROUNDS = 12
_PNS_TAIL = 2e-3  # s after the curve in which its stimulation is still checked
_KERNEL_FIT = 0.995  # leaves room for the error of the exponentials that stand for GE's kernel

_BAND_ROUNDS = 60
_BAND_TOLERANCE = 1e-4  # The room that is left between the cuts costs more than this.
# The amplitude swells a little between two cuts, so they are held this much under the limit. If
# the exchange drags on, that room grows in each further round.
_BAND_ROOM, _PATIENT_ROUNDS, _ROOM_GROWTH = 1e-3, 12, 1.3
_SLACK_CUT = 0.9  # of the limit. A cut that the curve stays under is dropped.
MAX_CUTS = 5000


class Nearest(NamedTuple):
    """A curve in 1/m, its duality gap in 1/m², and the Newton iterations that it took."""

    k: FloatArray
    gap: float
    iterations: int


@dataclass(frozen=True)
class Shot:
    """One shot's problem.

    The solver aims at `pns_share` of the PNS limit, and at `band_share` of the bands' at `cuts`.
    """

    target: FloatArray
    constraints: Constraints
    weights: FloatArray
    tolerance: float
    pns_share: float = 1 - 1e-6
    cuts: Cuts | None = None
    band_share: float = 1 - _BAND_ROOM

    def solve(self, limits: Limits) -> Nearest:
        self.constraints.refuse_speeds_over(limits)
        found, shot = Nearest(self.target, 0.0, 0), self
        if isinstance(limits.pns, ChronaxieModel):
            shot = replace(self, pns_share=_KERNEL_FIT)
        playable = self.constraints.hold_for(found.k) and self._is_playable(found.k, limits)
        if not playable or self._stimulation(found.k, limits) > 1:
            found, shot = shot._under_pns_limit(limits)
        if not limits.bands or len(found.k) < 2:
            return found
        with serial_blas:
            return shot._outside_bands(found, limits)

    def _under_pns_limit(self, limits: Limits) -> tuple[Nearest, "Shot"]:
        """The nearest curve under every limit but the bands between the cuts, and its problem."""
        shot, iterations = self, 0
        for _ in range(_PNS_ROUNDS):
            found = shot._nearest(limits)
            iterations += found.iterations
            if (stimulation := self._stimulation(found.k, limits)) <= 1:
                return found._replace(iterations=iterations), shot
            shot = replace(shot, pns_share=shot.pns_share * 0.999 / stimulation)
        raise InfeasibleError("No curve was found under the PNS limit. Allow more time.")

    def _outside_bands(self, found: Nearest, limits: Limits) -> Nearest:
        """From the nearest curve without bands to that with them. See `band_cuts.py`."""
        shot = replace(self, tolerance=max(self.tolerance, _BAND_TOLERANCE))
        iterations, room = found.iterations, _BAND_ROOM
        for attempt in range(_BAND_ROUNDS):
            peak, cuts = loudest_places(found.k, limits)
            if peak <= 1:
                return found._replace(iterations=iterations)
            if shot.cuts is not None:
                cuts += shot.cuts[shot.cuts.amplitudes(found.k, limits) > _SLACK_CUT - room]
            if len(cuts) > MAX_CUTS:
                raise InfeasibleError(
                    f"The curve is too loud for the bands in over {MAX_CUTS:,} places, which is "
                    "the most that can be projected. Split it into shorter shots."
                )
            if attempt >= _PATIENT_ROUNDS:
                room = min(room * _ROOM_GROWTH, 0.5)
            found, shot = replace(shot, cuts=cuts, band_share=1 - room)._under_pns_limit(limits)
            iterations += found.iterations
        raise InfeasibleError(self._too_loud(limits))

    def _is_playable(self, k: FloatArray, limits: Limits) -> bool:
        points = self.constraints.with_neighbours(k, limits.raster)
        bounds = limits.max_step * _ROUNDING, limits.max_step_change * _ROUNDING
        return _is_within(points, *bounds, limits.norm == "rv")

    def _stimulation(self, k: FloatArray, limits: Limits) -> float:
        """The peak of the exact PNS model, over its limit."""
        if limits.pns is None:
            return 0.0
        tail = round(_PNS_TAIL / limits.raster)
        changes = np.diff(self.constraints.with_neighbours(k, limits.raster), 2, axis=0)
        slew = np.pad(changes, ((0, tail), (0, 0))) * limits.smax / limits.max_step_change
        return float(limits.pns.response(slew, limits.raster).max() / limits.pns_limit)

    def _nearest(self, limits: Limits) -> Nearest:
        dims = self.target.shape[1]
        parts = [self]
        if limits.norm == "rv" and limits.pns is None and self.cuts is None:
            parts = [
                replace(
                    self, target=self.target[:, [axis]], constraints=self.constraints.on_axis(axis)
                )
                for axis in range(dims)
            ]
        unit = limits.max_step_change
        solutions = [part._minimise(limits) for part in parts]
        k = np.hstack([solution.x[: len(self.target)] for solution in solutions]) * unit
        for index, point in self.constraints.points.items():
            k[index] = point
        if not (all(solution.met for solution in solutions) and self._is_playable(k, limits)):
            raise InfeasibleError(self._diagnose(limits))
        # The gap is to the optimum at the bands' whole limit, which is lower by at most this.
        for_room = solutions[0].wave_multipliers.sum() * (1 - self.band_share)
        gap = (sum(solution.gap for solution in solutions) + for_room) * unit**2
        return Nearest(k, gap, max(solution.iterations for solution in solutions))

    def _minimise(self, limits: Limits) -> Solution:
        target = np.divide(self.target, limits.max_step_change, order="C")
        samples, dims = target.shape
        givens = self.constraints.givens(samples, limits)
        # Second differences of rounded positions must still be inside, so the solver stays clear.
        size = max(np.abs(part).max() for part in (target, *givens.points.values()))
        margin = 2e-9 + 200 * np.finfo(float).eps * size
        top_speed = limits.max_step / limits.max_step_change
        is_plain = limits.pns is None and self.cuts is None and self.constraints.moments is None
        if is_plain and (limits.norm == "riv" or dims == 1):
            weights = np.ascontiguousarray(self.weights)
            plain = PlainProblem(target, weights, givens, top_speed, self.tolerance, margin)
            if (solution := plain.solve()) is not None:
                return solution

        model, padding = model_of(limits, dims), -samples % LANES
        rows, wanted = self.constraints.rows(samples, limits, model)
        margin = max(margin, 200 * np.finfo(float).eps * np.abs(wanted).max(initial=0))
        radii = np.full((samples + padding, model.cone_count), 1 - margin)
        radii[:, model.speed_cones] = 1 - margin * max(1, 1 / top_speed)
        # The step after the last point is the end speed, which may lie on the limit itself.
        radii[samples - 1 :, model.speed_cones] = 2
        if limits.pns is not None:
            radii[:, model.slew_cones.stop : -1] = 0
            radii[:, -1] = self.pns_share
            radii[samples:, -1] = 4
        return minimise(
            model,
            np.pad(target, ((0, padding), (0, 0)), mode="edge"),
            np.pad(self.weights, (0, padding)),
            radii,
            rows,
            wanted,
            tolerance=self.tolerance,
            precision=margin / 8,
            waves=None if self.cuts is None else self.cuts.waves(samples, limits, self.band_share),
        )

    def _too_loud(self, limits: Limits) -> str:
        return (
            f"No curve under the resonance limit of {limits.band_limit * 1e3:.3g} mT/m was found "
            f"that meets these constraints: {self.constraints.describe()}. Raise that limit, or "
            "allow more time."
        )

    def _diagnose(self, limits: Limits) -> str:
        """Name the limit that stands in the way, by lifting one after another."""
        if self.cuts is not None:  # Cuts are added only once a curve has met the other limits.
            return self._too_loud(limits)
        without_pns = replace(limits, pns=None)
        unbounded = replace(without_pns, gmax=limits.smax * limits.raster * 1e7)
        if limits.pns is not None and self._minimise(without_pns).met:
            cause = f"the PNS limit of {limits.pns_limit:.3g}"
        elif self._minimise(unbounded).met:
            cause = f"the gradient limit of {limits.gmax * 1e3:.4g} mT/m"
        else:
            cause = f"the slew limit of {limits.smax:.4g} T/m/s"
        duration = (len(self.target) - 1) * limits.raster * 1e3
        return (
            f"No curve of {duration:.4g} ms within {cause} meets these constraints: "
            f"{self.constraints.describe()}. Allow more time between them, move the points closer "
            "together, or drop one."
        )


@njit(cache=True, nogil=True)
def _is_within(points: FloatArray, step: float, change: float, per_axis: bool) -> bool:
    """Whether every step and change of step is within these. The two outer steps are exempt."""
    for index in range(1, len(points) - 1):
        speed = bend = 0.0
        for axis in range(points.shape[1]):
            after = points[index + 1, axis] - points[index, axis]
            before = points[index, axis] - points[index - 1, axis]
            speed = np.square(after) + (0.0 if per_axis else speed)
            bend = np.square(after - before) + (0.0 if per_axis else bend)
            is_slow_enough = speed <= step * step or index == len(points) - 2
            if not (is_slow_enough and bend <= change * change):
                return False
    return True
