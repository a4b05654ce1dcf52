"""Straight lines from edge to edge, drawn so as to imitate a density (Boyer et al. 2014)."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from seqdesign.building.trajectories import densities
from seqdesign.building.trajectories.block_sampling import block_distribution
from seqdesign.building.trajectories.family import (
    Curve,
    Family,
    check_size,
    steps_in,
    timing_choices,
)
from seqdesign.building.trajectories.pacing import edge_lengths, paced
from seqdesign.building.trajectories.radial import TIME_PER_CELL
from seqdesign.building.waveforms.demand import Demand
from seqdesign.building.waveforms.retiming import run_together
from seqdesign.building.waveforms.run import Run
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.common.progress import task
from seqdesign.common.settings import within
from seqdesign.scanners.limits import Limits

_DECAY = 2.0
_LINES_PER_ROW = 0.75  # when their number is ours to choose


class Lines(Family):
    """Whole rows through the centre, and lines drawn from the optimised distribution."""

    kind: Literal["lines"] = Field("lines", description="The family of trajectories.")
    lines_per_shot: Annotated[int, within(1, 500, "lines")] | None = Field(
        None, description="The number of lines that each shot plays, joined by turns."
    )
    centre: Annotated[float, within(0, 1, "of the matrix", percent=0.01)] = Field(
        0.1,
        description="The width of the fully sampled centre of k-space, as a fraction of the "
        "matrix. It gets at most half of the lines.",
    )
    entropy: Annotated[float, within(1e-3, 10, "")] = Field(
        0.01,
        description="The weight α of the entropy term. A higher one spreads the random choice "
        "over more of the possible lines.",
    )

    def curve(self, grid: Grid, limits: Limits, random: np.random.Generator) -> Curve:
        asked = self.readout_steps(limits)
        method = self.method or "retime"
        target = self.target_density(grid, _DECAY)
        drawer = _Drawer(self, grid, target, int(random.integers(2**62)), {})
        crossing = 2 * float(grid.k_max.max()) / limits.max_step
        # Even the shortest line needs a ramp at each end.
        line = crossing + min(crossing, limits.max_step / limits.max_step_change)
        wanted = math.ceil(_LINES_PER_ROW * grid.matrix[1])
        most = math.ceil(wanted / self.shots) * 2 if self.shots else wanted
        count = self.lines_per_shot or max(min(int((asked or 0) / line / 1.15), most), 1)

        while True:
            shots = self.shots or math.ceil(wanted / count)
            check_size(shots, asked or math.ceil(count * line))
            ends = drawer.lines(shots * count)
            if count == 1:
                k = self._straight(ends, grid, limits)
                break
            k = _joined(_chains(ends, shots), limits, asked, method)
            steps = k.shape[1] - 1
            if not asked or steps <= asked:
                break
            if self.lines_per_shot:
                raise self.too_short(steps, limits, "lower lines_per_shot")
            count = max(min(count - 1, round(count * asked / steps)), 1)
        centre = int(np.argmin(np.linalg.norm(k[0], axis=1)))
        return Curve(
            k,
            pinned=(centre,),
            starts_at_rest=count > 1,
            ends_at_rest=count > 1,
            is_retimed=count > 1 and method == "retime",
            density=densities.normalised(target),
            choices=timing_choices(k, limits, method) | {"lines_per_shot": count},
        )

    def _straight(self, ends: FloatArray, grid: Grid, limits: Limits) -> FloatArray:
        """One line a shot, each at its own constant gradient. The first passes through k = 0."""
        # The bound is that of the diagonal, so that it does not depend on the draw.
        diagonal = np.linalg.norm(2 * grid.k_max, np.inf if limits.norm == "rv" else 2)
        fewest = 2 * math.ceil(diagonal / limits.max_step / 2)
        usual = 2 * steps_in(max(grid.matrix) * TIME_PER_CELL / 2, limits)
        steps = self.readout_steps(limits) or max(usual, fewest)
        if steps < fewest:
            raise self.too_short(fewest, limits)
        k = np.linspace(ends[:, 0], ends[:, 1], steps + 1, axis=1)
        # Sliding the central row along itself by less than a step puts a sample on k = 0.
        k[0] -= k[0, np.argmin(np.abs(k[0, :, 0]))].copy()
        return k


@dataclass(frozen=True)
class _Drawer:
    """Draws any number of lines, solving for their distribution once per size of the centre."""

    settings: Lines
    grid: Grid
    target: FloatArray
    seed: int
    solved: dict[int, tuple[FloatArray, FloatArray]]

    def lines(self, count: int) -> FloatArray:
        """(count, 2, 2): the ends of each line in 1/m, the central rows first, from ky = 0."""
        (nx, ny), middle = self.grid.matrix, np.array(self.grid.matrix) // 2
        rows = max(min(round(self.settings.centre * ny), count // 2), 1)
        ky = middle[1] + np.array(sorted(range(-(rows // 2), rows - rows // 2), key=abs))
        central = np.stack([np.c_[0 * ky, ky], np.c_[0 * ky + nx - 1, ky]], axis=1)
        if rows not in self.solved:
            target = self.target.copy()
            columns = max(round(rows * nx / ny), 1)
            left = middle[0] - columns // 2
            target[left : left + columns, ky] = 0
            if not target.any():
                raise InputError("trajectory.centre covers all of the density. Lower it.")
            result = block_distribution(target, entropy=self.settings.entropy)
            assert result.ends is not None
            self.solved[rows] = result.probabilities, result.ends.astype(np.float64)
        probabilities, ends = self.solved[rows]
        # One draw from each equal share of the mass, in order of slope, spreads the directions.
        shares = np.arange(count - rows) + np.random.default_rng(self.seed).random(count - rows)
        mass = np.cumsum(probabilities)
        drawn = ends[np.searchsorted(mass, shares / max(count - rows, 1) * mass[-1])]
        return (np.r_[central, drawn] - middle) * self.grid.k_step


def _chains(ends: FloatArray, shots: int) -> list[FloatArray]:
    """The corners of each shot. In turn, each shot takes the line that starts nearest its end."""
    firsts = np.linspace(0, len(ends), shots, endpoint=False).astype(int)
    chains = [[*ends[first]] for first in firsts]
    chains[0].insert(1, np.zeros(2))
    left = np.delete(ends, firsts, axis=0)
    for step in range(len(left)):
        lap, place = divmod(step, shots)
        chain = chains[place if lap % 2 else -1 - place]
        line, end = divmod(int(np.argmin(np.linalg.norm(left - chain[-1], axis=2))), 2)
        chain += [left[line, end], left[line, 1 - end]]
        left = np.delete(left, line, axis=0)
    return [np.array(chain) for chain in chains]


def _joined(chains: list[FloatArray], limits: Limits, steps: int | None, method: str) -> FloatArray:
    """The chains as shots of `steps`, or as few more as they need."""
    runs = []
    with task("Joining the lines", len(chains)) as advance:
        for shot, chain in enumerate(chains):
            through = None if shot else 1
            runs.append(Run.along(chain, Demand(limits), polyline=True, through=through))
            advance(1)
        k = run_together(runs, steps or 1)
    if method == "retime":
        return k
    k = np.stack([paced(chain, edge_lengths(chain), k.shape[1] - 1) for chain in chains])
    k[0, np.argmin(np.linalg.norm(k[0], axis=1))] = 0
    return k
