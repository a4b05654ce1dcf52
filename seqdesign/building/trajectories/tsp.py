"""Travelling-salesman tours through cities drawn from a target density (Chauffert 2016)."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from seqdesign.building.trajectories import densities
from seqdesign.building.trajectories.family import (
    DEFAULT_READOUT,
    LONGEST_CHOSEN_READOUT,
    Curve,
    Family,
    check_size,
    steps_in,
    timing_choices,
)
from seqdesign.building.trajectories.pacing import (
    edge_lengths,
    filled,
    paced,
    sustained_step_change,
)
from seqdesign.building.trajectories.sectors import split_into_sectors
from seqdesign.building.trajectories.tours import short_tour
from seqdesign.building.waveforms.demand import Demand
from seqdesign.building.waveforms.retiming import retime, run_together
from seqdesign.building.waveforms.run import Run
from seqdesign.common.arrays import FloatArray
from seqdesign.common.cores import usable_cores
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.common.progress import task
from seqdesign.common.settings import within
from seqdesign.scanners.limits import Limits

MAX_CITIES = 2_000_000
_DECAY = 2.0
_CITIES_PER_CELL = 1.5  # where the tour's strands are about one Nyquist step apart
_GOOD_COVER = {2: 0.4, 3: 0.2}  # cities per cell of the matrix, when the time is ours to choose
# An edge of length L is given this many times √(L / slew step) raster steps. Stopping at every
# city would take 2. The projection's value gave the best images over shots, readouts and limits.
_EDGE_TIME_FACTOR = {"project": 0.8, "retime": 1.9}
_MOST_CHOSEN_SHOTS = 2000
_KICKS = 0.3
_TRIAL_SHOTS = 6


class Tsp(Family):
    """One tour from k = 0 per shot, each through the cities of its own sector."""

    kind: Literal["tsp"] = Field("tsp", description="The family of trajectories.")
    cities: Annotated[int, within(1, MAX_CITIES, "cities")] | None = Field(
        None,
        description="The number of points (cities) that the tours of all shots visit together, up "
        "to 2 million. By default it is as many as the readout has time for.",
    )
    closed: bool = Field(False, description="Make each shot return to k = 0 at its end.")
    overlap: Annotated[float, within(0, 1, "of a sector", percent=0.01)] = Field(
        0.2,
        description="Each shot tours its own sector of k-space. This is the fraction of the "
        "sector that it shares with its neighbours.",
    )
    pace: Literal["adaptive", "constant"] = Field(
        "adaptive",
        description='How the time is shared along a tour. "adaptive" gives each edge a time in '
        'proportion to the square root of its length, as the slew limit demands. "constant" runs '
        "at one speed, as in Chauffert 2016.",
    )
    stratified: bool = Field(
        True,
        description="Spread the cities evenly. With false they are drawn independently, as in "
        "Chauffert 2016, which leaves larger holes.",
    )

    def spans_volume(self) -> bool:
        return True

    def curve(self, grid: Grid, limits: Limits, random: np.random.Generator) -> Curve:
        method = self.method or "project"
        # Among q cities per volume, edges are q^(−1/d) long, and take that time at a constant
        # speed or its root at full slew. Time per volume is q times that.
        order = grid.dims * (1 if method == "project" and self.pace == "constant" else 2)
        exponent = order / (order - 1)
        weights = self.target_density(grid, _DECAY) ** exponent
        slew = sustained_step_change(limits) / _EDGE_TIME_FACTOR[method] ** 2
        tours = _Tours(self, grid, limits, weights, slew, int(random.integers(2**62)))

        shots, steps = self._budget(tours)
        if self.cities and self.cities < shots:
            raise InputError(f"trajectory.cities: {shots} shots need at least {shots}. Raise it.")
        check_size(shots, steps)
        cities = self.cities or tours.cities_for(shots, steps)
        if method == "project":
            paths = tours.paths(cities, shots)
            k = np.stack([paced(path, tours.shares(path, steps), steps) for path in paths])
        else:
            cities, k = self._retimed(tours, cities, shots, steps)
        return Curve(
            k,
            pinned=(0, k.shape[1] - 1) if self.closed else (0,),
            starts_at_rest=True,
            ends_at_rest=self.closed,
            is_retimed=method == "retime",
            density=densities.normalised(tours.city_density(cities) ** (1 / exponent)),
            choices=timing_choices(k, limits, method) | {"cities": cities},
        )

    def _budget(self, tours: "_Tours") -> tuple[int, int]:
        """Shots and raster steps: as asked, or else enough for the cities or for a good image."""
        grid, limits = tours.grid, tours.limits
        steps = self.readout_steps(limits)
        # Time to reach the edge of k-space, or nothing out there would be sampled.
        reach = float(grid.k_max.max())
        trip = max(reach / limits.max_step, math.sqrt(2 * reach / limits.max_step_change))
        fewest = math.ceil(trip) * (2 if self.closed else 1)
        if self.method == "retime":
            corners = np.outer([0, 1, 0] if self.closed else [0, 1], grid.k_max)
            fewest = len(retime(corners, limits, ends_at_rest=self.closed, polyline=True).k)
        if steps and steps < fewest:
            raise self.too_short(fewest, limits)
        if self.shots and steps:
            return self.shots, steps
        total = tours.estimated_steps(self.cities or _GOOD_COVER[grid.dims] * tours.weights.size)
        if self.shots:
            longest = math.inf if self.cities else steps_in(LONGEST_CHOSEN_READOUT, limits)
            return self.shots, max(math.ceil(min(total / self.shots, longest)), 2 * fewest)
        steps = steps or max(steps_in(DEFAULT_READOUT, limits), 2 * fewest)
        return min(math.ceil(total / steps), self.cities or _MOST_CHOSEN_SHOTS), steps

    def _retimed(
        self, tours: "_Tours", cities: int, shots: int, steps: int
    ) -> tuple[int, FloatArray]:
        """The tours as they are, with as many cities as the slowest of them has time for."""
        demand = Demand(tours.limits, ends_at_rest=self.closed)
        flexible = self.readout_ms is None
        while True:
            with task("Re-timing the tours", shots) as advance:
                runs = []
                for path in tours.paths(cities, shots):
                    runs.append(Run.along(path, demand, polyline=True))
                    advance(1)
                k = run_together(runs, 1 if flexible else steps)
            needed = k.shape[1] - 1
            if flexible or needed <= steps:
                return cities, k
            if self.cities:
                raise self.too_short(needed, tours.limits, "lower cities")
            if cities == shots:
                raise self.too_short(needed, tours.limits)
            cities = max(int(cities * 0.98 * (steps / needed) ** 1.4), shots)


@dataclass(frozen=True)
class _Tours:
    """The tours for any number of cities.

    Attributes:
        weights: The density of cities before its peak is cut.
        slew: An edge of length L should take √(L / slew) raster steps.
    """

    settings: Tsp
    grid: Grid
    limits: Limits
    weights: FloatArray
    slew: float
    seed: int

    def city_density(self, cities: float) -> FloatArray:
        """Cities per cell, capped at about Nyquist's spacing unless the user set a plateau."""
        if self.settings.plateau is not None:
            return cities * densities.normalised(self.weights)
        cap = max(_CITIES_PER_CELL, cities / np.count_nonzero(self.weights))
        return densities.capped(self.weights, cities, cap)

    def estimated_steps(self, cities: float) -> float:
        """The raster steps for all tours together, ignoring the detours due to sectors."""
        density = self.city_density(cities)
        density = density[density > 0]
        edges = 0.85 * (np.prod(self.grid.k_step) / density) ** (1 / self.grid.dims)
        return float(density @ self._edge_steps(edges))

    def cities_for(self, shots: int, steps: int) -> int:
        """The number of cities whose tours take `steps`, found on a few of the shots."""
        most = min(2 * _CITIES_PER_CELL * self.weights.size, MAX_CITIES)
        cell = float(self.grid.k_step.mean())
        cities = shots * steps / float(self._edge_steps(np.array(4 * cell)))
        for _ in range(4):
            cities = max(min(cities, most), shots)
            trial = self.paths(round(cities), shots, math.ceil(shots / _TRIAL_SHOTS))
            needed = np.mean([self._edge_steps(edge_lengths(path)).sum() for path in trial])
            cities *= (steps / needed) ** 1.3
            if abs(steps / needed - 1) < 0.05:
                break
        return round(max(min(cities, most), shots))

    def paths(self, cities: int, shots: int, every: int = 1) -> list[FloatArray]:
        """The corners of each shot's tour, from k = 0; or only of `every` so many shots."""
        settings, random = self.settings, np.random.default_rng(self.seed)
        density = self.city_density(cities)
        points = densities.draw(density, cities, self.grid, random, stratified=settings.stratified)
        sectors = split_into_sectors(points / self.grid.k_max, shots, settings.overlap, random)
        centre = np.zeros((1, self.grid.dims))

        def tour(shot: int) -> FloatArray:
            stops = np.r_[centre, points[sectors[shot]]]
            draws = np.random.default_rng([self.seed, shot])
            path = stops[short_tour(stops, draws, closed=settings.closed, kicks=_KICKS)]
            return np.r_[path, centre] if settings.closed else path

        paths = []
        chosen = range(0, shots, every)
        with (
            task("Finding tours", len(chosen)) as advance,
            ThreadPoolExecutor(usable_cores()) as pool,
        ):
            for path in pool.map(tour, chosen):
                paths.append(path)
                advance(1)
        return paths

    def shares(self, path: FloatArray, steps: int) -> FloatArray:
        """Each edge's share of the time, for a `path` that takes `steps` raster steps."""
        lengths = edge_lengths(path)
        if self.settings.pace == "constant":
            return lengths
        return filled(np.sqrt(lengths), lengths / self.limits.max_step, steps)

    def _edge_steps(self, lengths: FloatArray) -> FloatArray:
        return np.maximum(np.sqrt(lengths / self.slew), lengths / self.limits.max_step)
