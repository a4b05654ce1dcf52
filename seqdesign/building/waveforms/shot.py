"""The projection of one shot, checked against the exact limits before it is returned."""

from dataclasses import dataclass, replace

import numpy as np

from seqdesign.building.waveforms import notch
from seqdesign.building.waveforms.constraints import Constraints
from seqdesign.building.waveforms.solver.interior_point import Solution, minimise
from seqdesign.building.waveforms.solver.layout import LANES
from seqdesign.building.waveforms.solver.model import model_of
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.pns import ChronaxieModel

_ROUNDS = 12
_BAND_AIM = 0.93
_PNS_TAIL = 2e-3  # s after the curve in which its stimulation is still checked
_KERNEL_FIT = 0.995  # leaves room for the error of the exponentials that stand for GE's kernel


@dataclass(frozen=True)
class Shot:
    """One shot's problem. The solver aims at `pns_share` of the PNS limit."""

    target: FloatArray
    constraints: Constraints
    weights: FloatArray
    tolerance: float
    pns_share: float = 1 - 1e-6

    def solve(self, limits: Limits) -> tuple[FloatArray, float, int]:
        """The curve, the duality gap in 1/m², and the number of Newton iterations."""
        self.constraints.refuse_speeds_over(limits)
        k, gap, iterations = self.target, 0.0, 0
        playable = self.constraints.hold_for(k) and self._is_playable(k, limits)
        if not playable or self._stimulation(k, limits) > 1:
            k, gap, iterations = self._under_pns_limit(limits)
        if limits.bands and len(k) > 2 and notch.peak(k, limits) > 1:
            quiet, more = self._outside_bands(k, limits)
            # The optimum without bands is a lower bound on the one with them.
            rise = self.weights @ ((quiet - self.target) ** 2 - (k - self.target) ** 2).sum(axis=1)
            return quiet, gap + abs(rise) / 2, iterations + more
        return k, gap, iterations

    def _under_pns_limit(self, limits: Limits) -> tuple[FloatArray, float, int]:
        """The nearest curve within the gradient, slew and PNS limits. Bands are ignored."""
        is_fitted = isinstance(limits.pns, ChronaxieModel)
        share, total = _KERNEL_FIT if is_fitted else self.pns_share, 0
        for _ in range(_ROUNDS):
            k, gap, iterations = replace(self, pns_share=share)._nearest(limits)
            total += iterations
            if (stimulation := self._stimulation(k, limits)) <= 1:
                return k, gap, total
            share *= 0.999 / stimulation
        raise InfeasibleError("No curve was found under the PNS limit. Allow more time.")

    def _outside_bands(self, loud: FloatArray, limits: Limits) -> tuple[FloatArray, int]:
        """A curve near `loud` that also keeps out of the bands, and the iterations spent."""
        target, k, gain, last_peak, total = self.target, loud, 1.0, np.inf, 0
        # Moving the target is a step on the bands' multipliers. A curve that is held at its
        # other limits follows only in part, so the step grows while progress is slow.
        for _ in range(_ROUNDS):
            peak = notch.peak(k, limits)
            if peak <= 1:
                break
            gain *= 2 if peak - _BAND_AIM > 0.6 * (last_peak - _BAND_AIM) else 1
            target, last_peak = target + gain * notch.correction(k, limits, _BAND_AIM), peak
            loud = k
            k, _, iterations = replace(self, target=target)._under_pns_limit(limits)
            total += iterations
        else:
            loud, (k, _, _) = (
                k,
                replace(self, target=self._straight_between_pins())._under_pns_limit(limits),
            )
            if notch.peak(k, limits) > 1:
                raise InfeasibleError(
                    f"No curve under the resonance limit of {limits.band_limit * 1e3:.3g} mT/m "
                    f"was found that meets these constraints: {self.constraints.describe()}. "
                    "Raise that limit, or allow more time."
                )
        # Every limit is convex, so all blends of the two respect those that both respect.
        return k + notch.largest_blend(k, loud, limits) * (loud - k), total

    def _straight_between_pins(self) -> FloatArray:
        """The curve with the least gradient: straight lines between the pinned points."""
        pins = sorted(self.constraints.points.items()) or [(0, self.target.mean(axis=0))]
        indices, points = zip(*pins, strict=True)
        samples = np.arange(len(self.target))
        return np.stack([np.interp(samples, indices, axis) for axis in np.transpose(points)], 1)

    def _is_playable(self, k: FloatArray, limits: Limits) -> bool:
        steps, changes = self.constraints.differences(k, limits.raster)
        speed = limits.length(steps).max(initial=0) / limits.max_step
        return bool(max(speed, limits.length(changes).max() / limits.max_step_change) <= 1 + 1e-12)

    def _stimulation(self, k: FloatArray, limits: Limits) -> float:
        """The peak of the exact PNS model, over its limit."""
        if limits.pns is None:
            return 0.0
        tail = round(_PNS_TAIL / limits.raster)
        changes = np.pad(self.constraints.differences(k, limits.raster)[1], ((0, tail), (0, 0)))
        slew = changes * limits.smax / limits.max_step_change
        return float(limits.pns.response(slew, limits.raster).max() / limits.pns_limit)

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
            radii[:, -1] = self.pns_share
            radii[samples:, -1] = 4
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
