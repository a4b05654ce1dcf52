"""Echo-planar imaging: single-shot or interleaved, sampled on the ramps."""

import functools
import math
from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from seqdesign.building.trajectories import densities
from seqdesign.building.trajectories.acceleration import ALONG_Y_OR_BOTH, along_y
from seqdesign.building.trajectories.caipi import Caipi
from seqdesign.building.trajectories.echo_train import EchoTrain, ReadLobe
from seqdesign.building.trajectories.family import (
    Curve,
    Family,
    check_size,
    steps_in,
    timing_choices,
)
from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.common.grid import Grid
from seqdesign.common.progress import task
from seqdesign.common.settings import within
from seqdesign.scanners.limits import Limits

_LONGEST_CHOSEN_TRAIN = 40e-3  # s; off-resonance only shifts an EPI image, so trains can be long


class Epi(Family):
    """Lines along x in order of ky. Shots interleave, delayed so that time is smooth in ky."""

    kind: Literal["epi"] = Field("epi", description="The family of trajectories.")
    acceleration: Annotated[float, within(1, 16, ""), *ALONG_Y_OR_BOTH] = Field(
        1,
        description="The factor by which fewer lines are acquired. They are evenly spaced, unless "
        "a density is given. In 3D, a pair such as [2, 2] skips partitions too.",
    )
    partial_fourier: Annotated[float, within(0.5, 1, "of ky", percent=0.01)] = Field(
        1,
        description="The fraction of ky that is acquired, from 0.5 to 1. The early lines are left "
        "out, which shortens TE.",
    )
    echo_spacing_us: Annotated[float, within(50, 50_000, "µs", ms=1e3, seconds=1e6)] | None = Field(
        None,
        description="The time from one line to the next, in µs. Default: the shortest, or the "
        "longest that fits if readout_ms is given.",
    )
    reverse_phase: bool = Field(
        False,
        description="Reverse the phase-encoding direction, so that the blips run from +ky to −ky. "
        "The timing stays the same, so the two scans form a pair for distortion correction.",
    )

    def curve(self, grid: Grid, limits: Limits, random: np.random.Generator) -> Curve:
        return self.blipped(grid, limits, None)

    def blipped(
        self,
        grid: Grid,
        limits: Limits,
        caipi: Caipi | None,
        make_train: Callable[..., EchoTrain] = EchoTrain,
    ) -> Curve:
        """The curve, with a third axis for any `caipi`. `make_train` shapes its lobes."""
        density = self.target_density(grid, 1.0) if self.names_density else None
        rows = self._rows(grid, density)
        if self.shots and self.shots > len(rows):
            raise InputError(f"trajectory.shots: there are only {len(rows)} lines. Lower it.")
        method = self.method or "project"

        centre, sign = int(np.flatnonzero(rows == 0)[0]), -1 if self.reverse_phase else 1

        def levels_of(shots: int) -> FloatArray:
            """(shots, lines, axes) in 1/m: the ky of each line, and its kz if there are blips."""
            ky = sign * _interleaved(rows, shots) * grid.k_step[1]
            if caipi is None:
                return ky[..., None]
            numbers = _interleaved(np.arange(len(rows), dtype=np.float64) - centre, shots)
            return np.stack([ky, caipi.kz(sign * numbers)], axis=-1)

        @functools.cache
        def train(shots: int) -> EchoTrain:
            levels = levels_of(shots)
            blips = np.abs(np.diff(levels, axis=1)).max(axis=(0, 1), initial=1e-6)
            return make_train(
                k_max=grid.k_max[0],
                blip=blips[0],
                line_spacing=float(grid.k_step[1]),
                lines=levels.shape[1],
                limits=limits,
                projected=method == "project",
                z_blip=blips[1] if caipi else 0.0,
            )

        asked = self.readout_steps(limits)
        with task("Choosing the echo spacing"):
            quickest = functools.cache(lambda shots: self._quickest(train(shots)))
            longest = asked or steps_in(_LONGEST_CHOSEN_TRAIN, limits)
            shots = self.shots or _fewest_shots(len(rows), longest, quickest)
            lobe = quickest(shots)
            if asked:
                lobe = self._filling(train(shots), lobe, shots, asked)

        spacing, quicker = len(lobe.x), None
        is_ours = not asked and self.echo_spacing_us is None
        if is_ours and train(shots).spacing_without_bands < spacing:
            quicker = train(shots).spacing_without_bands
        levels = levels_of(shots)
        per_shot = levels.shape[1]
        steps = asked or _steps(spacing, per_shot, shots)
        check_size(shots, steps)
        delays = np.arange(shots) * spacing // shots if per_shot > 1 else np.zeros(shots, int)

        def delayed(lines: FloatArray, delay: int) -> FloatArray:
            k = lobe.train(lines)
            return np.pad(k, ((delay, steps + 1 - delay - len(k)), (0, 0)), mode="edge")

        k = np.stack([delayed(own, int(delay)) for own, delay in zip(levels, delays, strict=True)])
        line, shot = divmod(centre, shots)
        return Curve(
            k,
            pinned=(int(delays[shot]) + lobe.lead + line * spacing,),
            starts_at_rest=True,
            ends_at_rest=True,
            density=density,
            navigator=delayed(0 * levels[0], 0),
            echo_spacing=spacing,
            spacing_without_bands=quicker,
            lobe=lobe,
            lines=levels[..., 0],
            choices=timing_choices(k, limits, method)
            | {"echo_spacing_us": round(spacing * limits.raster * 1e6, 3)},
        )

    def _rows(self, grid: Grid, density: FloatArray | None) -> FloatArray:
        """The ky of every line in Nyquist steps, in increasing order, with 0 among them."""
        size, acceleration = grid.matrix[1], along_y(self.acceleration)
        if density is None:
            reach = math.ceil(size / acceleration)
            rows: Array = np.arange(-reach, reach + 1) * acceleration
        else:
            share = densities.capped(density.sum(axis=0), size / acceleration, 1.0)
            share[size // 2] = 1
            # A line wherever the running share, counted from the centre, passes a whole number.
            count = np.cumsum(share) - share[: size // 2 + 1].sum() + 1e-9
            rows = np.flatnonzero(np.floor(count) > np.floor(count - share)) - size // 2
        first = min(math.ceil(size * (1 - self.partial_fourier) - 1e-9) - size // 2, 0)
        return rows[(rows >= first) & (rows < size - size // 2)].astype(np.float64)

    def _quickest(self, train: EchoTrain) -> ReadLobe:
        if self.echo_spacing_us is None:
            return train.shortest()
        raster = train.limits.raster
        spacing = round(self.echo_spacing_us / 1e6 / raster)
        if lobe := train.lobe(spacing):
            return lobe
        shortest = len(train.shortest().x)
        cause = "is too short for the limits" if spacing < shortest else "rings in a forbidden band"
        spacing = max(spacing, shortest)
        while train.lobe(spacing) is None:
            spacing += 1 + spacing // 200
        raise InfeasibleError(
            f"trajectory.echo_spacing_us: {self.echo_spacing_us:g} µs {cause}. "
            f"The next that works is {spacing * raster * 1e6:g} µs."
        )

    def _filling(self, train: EchoTrain, quickest: ReadLobe, shots: int, steps: int) -> ReadLobe:
        """The slowest lobe that fits in the readout, unless the echo spacing is given."""
        fewest = _steps(len(quickest.x), train.lines, shots)
        if steps < fewest:
            raise self.too_short(fewest, train.limits, "raise shots" if train.lines > 1 else "")
        spacing = steps // train.lines if self.echo_spacing_us is None else 0
        while _steps(spacing, train.lines, shots) > steps:
            spacing -= 1
        while spacing > len(quickest.x):
            if lobe := train.lobe(spacing):
                return lobe
            spacing -= 1 + spacing // 200
        return quickest


def _interleaved(rows: FloatArray, shots: int) -> FloatArray:
    """(shots, lines). Shots that would be a line short get one more, beyond the last."""
    missing = np.arange(1, -len(rows) % shots + 1)
    return np.r_[rows, rows[-1] + missing].reshape(-1, shots).T


def _steps(spacing: int, lines: int, shots: int) -> int:
    """The length of a train, with the delay of the last shot."""
    return lines * spacing + ((shots - 1) * spacing // shots if lines > 1 else 0)


def _fewest_shots(rows: int, steps: int, quickest: Callable[[int], ReadLobe]) -> int:
    """The fewest shots whose trains fit in `steps`; one line each if none do."""
    shots = 1
    while shots < rows:
        spacing, lines = len(quickest(shots).x), math.ceil(rows / shots)
        if _steps(spacing, lines, shots) <= steps:
            break
        shots = math.ceil(rows / max(min(lines - 1, steps // spacing), 1))
    return shots
