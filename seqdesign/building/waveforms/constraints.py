"""Affine constraints on one shot: points, speeds at the ends, and gradient moments."""

from dataclasses import dataclass, field

import numpy as np

from seqdesign.building.waveforms.solver import equalities
from seqdesign.building.waveforms.solver.model import POSITION, VELOCITY, Model
from seqdesign.building.waveforms.solver.quick import Givens
from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.common.errors import InfeasibleError
from seqdesign.scanners.limits import Limits


@dataclass(frozen=True)
class Constraints:
    """Each value has one entry per axis.

    Attributes:
        points: k in 1/m, by sample index.
        speeds: dk/dt in 1/m/s from a sample to the next, by the first one's index.
        start_speed, end_speed: dk/dt in 1/m/s just outside the curve; None is free.
        moments: (orders, dims): ∫ tʲ dk from the first sample, where t = 0, to `echo_sample`.
    """

    points: dict[int, FloatArray] = field(default_factory=dict)
    speeds: dict[int, FloatArray] = field(default_factory=dict)
    start_speed: FloatArray | None = None
    end_speed: FloatArray | None = None
    moments: FloatArray | None = None
    echo_sample: int = 0

    def on_axis(self, axis: int) -> "Constraints":
        def pick(value: FloatArray | None) -> FloatArray | None:
            return None if value is None else value[..., axis : axis + 1]

        points = {index: point[axis : axis + 1] for index, point in self.points.items()}
        speeds = {index: speed[axis : axis + 1] for index, speed in self.speeds.items()}
        ends = pick(self.start_speed), pick(self.end_speed)
        return Constraints(points, speeds, *ends, pick(self.moments), self.echo_sample)

    def with_neighbours(self, k: FloatArray, raster: float) -> FloatArray:
        """`k`, between the points that lie just outside it. A free end keeps its speed."""
        first, last = (k[1] - k[0], k[-1] - k[-2]) if len(k) > 1 else (0.0, 0.0)
        before = first if self.start_speed is None else self.start_speed * raster
        after = last if self.end_speed is None else self.end_speed * raster
        return np.concatenate([k[:1] - before, k, k[-1:] + after])

    def hold_for(self, k: FloatArray) -> bool:
        pinned = all(np.array_equal(k[index], point) for index, point in self.points.items())
        return pinned and not self.speeds and self.moments is None

    def rows(
        self, samples: int, limits: Limits, model: Model
    ) -> tuple[equalities.Rows, FloatArray]:
        """As the solver's rows and their values. Its step i holds k[i] and k[i + 1] − k[i]."""
        dims, unit = model.dims, limits.max_step_change
        rows: list[tuple[IntArray, IntArray, FloatArray]] = []
        values: list[float] = []

        def add(steps: object, variables: object, gains: object, wanted: FloatArray) -> None:
            times, kinds, factors = np.broadcast_arrays(*map(np.asarray, (steps, variables, gains)))
            rows.extend((times, kinds + axis, factors.astype(float)) for axis in range(dims))
            values.extend(wanted / unit)

        for index, point in self.points.items():
            add([index], POSITION * dims, 1, point)
        for index, speed in self.speeds.items():
            add([index], VELOCITY * dims, 1, speed * limits.raster)
        if self.start_speed is not None:
            variables = [VELOCITY * dims, model.acceleration]
            add(0, variables, [1, -1], self.start_speed * limits.raster)
        if self.end_speed is not None:
            add([samples - 1], VELOCITY * dims, 1, self.end_speed * limits.raster)
        for step, fixed in ((0, self.start_speed), (samples - 1, self.end_speed)):
            if fixed is None and limits.pns is not None:
                # Or the solver would cancel stimulation with a slew that is never played.
                add([step], model.acceleration, 1, np.zeros(dims))
        if self.moments is not None:
            steps = np.arange(self.echo_sample)
            for order, moment in enumerate(self.moments):
                # Divided by the longest time's power, so that all rows are of one size.
                powers = ((steps + 0.5) / self.echo_sample) ** order
                echo_time = self.echo_sample * limits.raster
                add(steps, VELOCITY * dims, powers, moment / echo_time**order)
        return equalities.pack(rows), np.array(values)

    def givens(self, samples: int, limits: Limits) -> Givens:
        """The points and speeds, in slew steps."""
        unit = limits.max_step_change
        speeds = self.speeds | {-1: self.start_speed, samples - 1: self.end_speed}
        return Givens(
            {index: point / unit for index, point in self.points.items()},
            {i: speed * limits.raster / unit for i, speed in speeds.items() if speed is not None},
        )

    def describe(self) -> str:
        parts = [f"k = {np.round(k, 3).tolist()} at sample {i}" for i, k in self.points.items()]
        parts += [f"{name} {np.round(speed).tolist()}" for name, speed in self._moving().items()]
        if self.moments is not None:
            parts.append(f"moments 0 to {len(self.moments) - 1} at sample {self.echo_sample}")
        return ", ".join(parts)

    def refuse_speeds_over(self, limits: Limits) -> None:
        for name, speed in self._moving().items():
            gradient = limits.length(speed) / limits.gamma
            if gradient > limits.gmax * (1 + 1e-9):
                raise InfeasibleError(
                    f"{name.capitalize()} needs {gradient * 1e3:.4g} mT/m, over the gradient "
                    f"limit of {limits.gmax * 1e3:.4g} mT/m. Lower that speed."
                )

    def _moving(self) -> dict[str, FloatArray]:
        """The speeds other than zero, by the name that errors give them."""
        named = {"the start speed": self.start_speed, "the end speed": self.end_speed}
        named |= {f"the speed at sample {index}": speed for index, speed in self.speeds.items()}
        return {name: speed for name, speed in named.items() if speed is not None and speed.any()}
