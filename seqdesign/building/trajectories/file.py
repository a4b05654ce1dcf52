"""The user's own curve, from a file."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.interpolate import make_interp_spline

from seqdesign.building.trajectories.curve_layout import (
    ArrayLayout,
    Units,
    as_shots,
    in_per_metre,
    split_shots,
)
from seqdesign.building.trajectories.family import (
    Curve,
    Family,
    check_size,
    steps_in,
    timing_choices,
)
from seqdesign.building.waveforms.demand import Demand
from seqdesign.building.waveforms.retiming import run_together
from seqdesign.building.waveforms.run import Run
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.common.progress import task
from seqdesign.common.settings import RelativePath, within
from seqdesign.formats.arrays import read_curve
from seqdesign.scanners.limits import Limits

_USUAL_STEP = 10e-6  # s; the raster on which most published curves are stored
_NEARLY_PLAYABLE = 3  # times the slew limit, at nine points in ten


class File(Family):
    """A curve with its own timing is projected; a bare path is re-timed."""

    kind: Literal["file"] = Field("file", description="The family of trajectories.")
    path: RelativePath = Field(
        description="The file that holds the curve: .npy, .npz, .mat, BART's .cfl, or a table "
        "such as .csv. The path is relative to the protocol."
    )
    units: Units | None = Field(
        None,
        description='The units of the file\'s values: "1/m", "cycles/fov", "normalized" '
        '(±0.5 at kmax) or "radians" (±π at kmax). By default they are detected.',
    )
    variable: str | None = Field(
        None,
        description="The name of the array to read from an .npz or .mat file. For a field of a "
        'struct, write "name.field". By default it is detected.',
    )
    axes: str | None = Field(
        None,
        description='The order of the array\'s axes, such as "dims, samples, shots". A complex '
        'array of x + iy has no dims axis. Repeat "shots" for each further axis. By default the '
        "order is detected.",
    )
    step_us: Annotated[float, within(0.1, 10_000, "µs", seconds=1e6, ms=1e3)] | None = Field(
        None,
        description="The time from one of the file's samples to the next, in µs. If readout_ms is "
        "given too, that sets the timing instead.",
    )

    def spans_volume(self) -> bool:
        return self._read(3).k.shape[-1] == 3

    def _read(self, dims: int) -> ArrayLayout:
        return as_shots(read_curve(self.path, self.variable), self.axes, dims, self.path)

    def curve(self, grid: Grid, limits: Limits, random: np.random.Generator) -> Curve:
        layout = split_shots(self._read(grid.dims), self.shots, self.path)
        given, units = in_per_metre(layout.k, self.units, grid, self.path)
        if not np.ptp(given, axis=1).any(axis=1).all():
            raise InputError(
                f"{self.path}, read as {layout}, has a shot that never moves. Remove it, or give "
                "the order of the axes with trajectory.axes."
            )
        timed = self.step_us or self.readout_ms or _nearly_playable(given, limits)
        method = self.method or ("project" if timed else "retime")
        centre = _centre(given, grid)
        if method == "retime":
            k, centre = self._retimed(given, centre, limits)
            at_rest = (True, True)
        else:
            step = self.step_us / 1e6 if self.step_us else _USUAL_STEP
            steps = self.readout_steps(limits) or steps_in((given.shape[1] - 1) * step, limits)
            check_size(len(given), steps)
            k, centre = _resampled(given, centre, steps)
            ends = np.linalg.norm(k[:, [1, -1]] - k[:, [0, -2]], axis=2).max(axis=0)
            at_rest = (ends[0] <= limits.max_step_change, ends[1] <= limits.max_step_change)
        return Curve(
            k,
            pinned=() if centre is None else (centre,),
            starts_at_rest=bool(at_rest[0]),
            ends_at_rest=bool(at_rest[1]),
            is_retimed=method == "retime",
            density=self.target_density(grid, 1.0) if self.names_density else None,
            choices=timing_choices(k, limits, method)
            | {"units": units, "axes": layout.axes, "reading": f"{layout}, in {units}"},
        )

    def _retimed(
        self, given: FloatArray, centre: int | None, limits: Limits
    ) -> tuple[FloatArray, int | None]:
        """Re-time the shots to one length, and align the sample at which they pass k = 0.

        `centre` is that sample's index in `given`, or None. Returns the shots and its new index.
        """
        asked = self.readout_steps(limits)
        through = centre if centre and centre < given.shape[1] - 1 else None
        runs = []
        with task("Re-timing the curve", len(given)) as advance:
            for shot in given:
                runs.append(Run.along(shot, Demand(limits), through=through))
                check_size(len(given), max(asked or 0, int(runs[-1].profile.duration)))
                advance(1)

        def aligned(steps: int) -> tuple[FloatArray, int | None]:
            k = run_together(runs, steps)
            if through is None:
                return k, centre and k.shape[1] - 1
            at = np.linalg.norm(k - given[:, through, None], axis=2).argmin(axis=1)
            padded = [
                np.pad(shot, ((at.max() - own, own - at.min()), (0, 0)), mode="edge")
                for shot, own in zip(k, at, strict=True)
            ]
            return np.stack(padded), int(at.max())

        k, index = aligned(1)
        if asked is None:
            return k, index
        if k.shape[1] - 1 > asked:
            raise self.too_short(k.shape[1] - 1, limits)
        # Aligning the shots pads them, so they may need to run a little faster to fit.
        steps = asked
        k, index = aligned(steps)
        while k.shape[1] - 1 > asked:
            steps = min(steps - 1, steps * asked // (k.shape[1] - 1))
            k, index = aligned(steps)
        return np.pad(k, ((0, 0), (0, asked + 1 - k.shape[1]), (0, 0)), mode="edge"), index


def _nearly_playable(k: FloatArray, limits: Limits) -> bool:
    """Whether the samples look like a waveform on the usual raster."""
    if k.shape[1] < 20:
        return False
    speed = np.linalg.norm(np.diff(k, axis=1), axis=2).max() / (limits.gamma * _USUAL_STEP)
    slew = np.linalg.norm(np.diff(k, 2, axis=1), axis=2) / (limits.gamma * _USUAL_STEP**2)
    return bool(speed <= limits.gmax and np.quantile(slew, 0.9) <= _NEARLY_PLAYABLE * limits.smax)


def _centre(k: FloatArray, grid: Grid) -> int | None:
    """The sample at which the shots cross k = 0, or else at which one of them does, if any."""
    cells = np.linalg.norm(k / grid.k_step[: k.shape[2]], axis=2)
    for distances in (cells.max(axis=0), cells.min(axis=0)):
        if distances.min() <= 1:
            return int(np.argmax(distances <= distances.min() + 1e-9))
    return None


def _resampled(k: FloatArray, centre: int | None, steps: int) -> tuple[FloatArray, int | None]:
    """Resample the curve to `steps` steps. Returns it, and the new index of `centre`.

    The steps are equal, except for a slight warp of time that keeps the point `centre` on a sample.
    """
    last = k.shape[1] - 1
    if steps == last:
        return k, centre
    index = None if centre is None else round(centre * steps / last)
    times = np.linspace(0, last, steps + 1)
    if centre and index and index < steps:
        times = np.interp(np.arange(steps + 1), [0, index, steps], [0, centre, last])
    # A spline would swing wide of a path whose points are mostly corners.
    bends = np.linalg.norm(np.diff(k, 2, axis=1), axis=2).sum()
    smooth = last > 3 and bends < 0.5 * np.linalg.norm(np.diff(k, axis=1), axis=2).sum()
    return make_interp_spline(np.arange(last + 1), k, 3 if smooth else 1, axis=1)(times), index
