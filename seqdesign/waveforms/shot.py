"""The projection of one shot, checked against the exact limits before it is returned."""

from dataclasses import dataclass, replace

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError
from seqdesign.hardware.limits import Limits
from seqdesign.hardware.pns import ChronaxieModel
from seqdesign.waveforms import notch
from seqdesign.waveforms.constraints import Constraints
from seqdesign.waveforms.solver.interior_point import Solution, minimise
from seqdesign.waveforms.solver.layout import LANES
from seqdesign.waveforms.solver.model import model_of

_ROUNDS = 60
_BAND_AIM = 0.93
_PNS_TAIL = 2e-3  # s after the curve in which its stimulation is still checked
_KERNEL_FIT = 0.995  # leaves room for the error of the exponentials that stand for GE's kernel


@dataclass(frozen=True)
class Shot:
    """One shot's problem. `pns_budget` is the share of the PNS limit left at each sample."""

    target: FloatArray
    constraints: Constraints
    weights: FloatArray
    pns_budget: FloatArray
    tolerance: float

    def solve(self, limits: Limits) -> tuple[FloatArray, float, int]:
        """The curve, the duality gap in 1/m², and the number of Newton iterations."""
        self.constraints.refuse_speeds_over(limits)
        shot = self
        if isinstance(limits.pns, ChronaxieModel):
            shot = replace(self, pns_budget=self.pns_budget * _KERNEL_FIT)
        k, gap, iterations = self.target, 0.0, 0
        if not (self.constraints.hold_for(k) and self._is_playable(k, limits)):
            k, gap, iterations = shot._nearest(limits)
        gain, last_peak = 1.0, np.inf
        for _ in range(_ROUNDS):
            stimulation = self._stimulation(k, limits)
            peak, change = 0.0, np.zeros_like(k)
            if limits.bands and len(k) > 2:
                peak, change = notch.correction(k, limits, _BAND_AIM)
            if stimulation <= 1 and peak <= 1:
                return k, gap, iterations
            if stimulation > 1:
                shot = replace(shot, pns_budget=shot.pns_budget * 0.999 / stimulation)
            # Moving the target is a step on the bands' multipliers. A curve that is held at its
            # other limits follows only in part, so the step grows while progress is slow.
            gain *= 2 if peak - _BAND_AIM > 0.6 * (last_peak - _BAND_AIM) else 1
            shot, last_peak = replace(shot, target=shot.target + min(gain, 1e4) * change), peak
            k, gap, more = shot._nearest(limits)
            iterations += more
        what = "the resonance limit" if peak > 1 else "the PNS limit"
        raise InfeasibleError(
            f"No curve near this one was found under {what}. Raise that limit, allow more time, "
            "or pin fewer points."
        )

    def _is_playable(self, k: FloatArray, limits: Limits) -> bool:
        steps, changes = self.constraints.differences(k, limits.raster)
        speed = limits.length(steps).max(initial=0) / limits.max_step
        return bool(max(speed, limits.length(changes).max() / limits.max_step_change) <= 1 + 1e-12)

    def _stimulation(self, k: FloatArray, limits: Limits) -> float:
        """The worst ratio of the exact PNS model to its budget."""
        if limits.pns is None:
            return 0.0
        tail = round(_PNS_TAIL / limits.raster)
        changes = np.pad(self.constraints.differences(k, limits.raster)[1], ((0, tail), (0, 0)))
        slew = changes * limits.smax / limits.max_step_change
        budget = limits.pns_limit * np.pad(self.pns_budget, (0, tail), constant_values=1)
        return float(np.max(limits.pns.response(slew, limits.raster) / budget))

    def _nearest(self, limits: Limits) -> tuple[FloatArray, float, int]:
        dims = self.target.shape[1]
        parts = [self]
        if limits.norm == "rv" and limits.pns is None:
            parts = [
                replace(
                    self, target=self.target[:, [axis]], constraints=self.constraints.on_axis(axis)
                )
                for axis in range(dims)
            ]
        solutions = [part._minimise(limits) for part in parts]
        unit = limits.max_step_change
        k = np.hstack([solution.x[: len(self.target)] for solution in solutions]) * unit
        for index, point in self.constraints.points.items():
            k[index] = point
        if not (all(solution.met for solution in solutions) and self._is_playable(k, limits)):
            raise InfeasibleError(self._diagnose(limits))
        gap = sum(solution.gap for solution in solutions) * unit**2
        return k, gap, max(solution.iterations for solution in solutions)

    def _minimise(self, limits: Limits) -> Solution:
        samples, dims = self.target.shape
        model = model_of(limits, dims)
        padding = -samples % LANES
        target = np.pad(self.target / limits.max_step_change, ((0, padding), (0, 0)), mode="edge")
        rows, wanted = self.constraints.rows(samples, limits, model)
        # Second differences of rounded positions must still be inside, so the solver stays clear.
        size = max(np.abs(target).max(), np.abs(wanted).max(initial=0))
        margin = 2e-9 + 200 * np.finfo(float).eps * size
        radii = np.full((len(target), model.cone_count), 1 - margin)
        radii[:, model.speed_cones] = 1 - margin * max(1, limits.max_step_change / limits.max_step)
        # The step after the last point is the end speed, which may lie on the limit itself.
        radii[samples - 1 :, model.speed_cones] = 2
        if limits.pns is not None:
            radii[:, model.slew_cones.stop : -1] = 0
            radii[:, -1] = np.pad(self.pns_budget * (1 - 1e-6), (0, padding), constant_values=4)
        weights = np.pad(self.weights, (0, padding))
        return minimise(
            model,
            target,
            weights,
            radii,
            rows,
            wanted,
            tolerance=self.tolerance,
            precision=margin / 8,
        )

    def _diagnose(self, limits: Limits) -> str:
        """Name the limit that stands in the way, by lifting one after another."""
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
