"""The projection written for Clarabel: the yardstick of the tests and the benchmark."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from seqdesign.common.arrays import FloatArray
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.pns import ChronaxieModel, PnsModel
from seqdesign.scanners.resonance import Band

_WINDOW = 0.04  # s
TIGHT = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10, "max_iter": 400}


def clarabel_projection(
    k: FloatArray,
    limits: Limits,
    *,
    through: dict[int, Any] | None = None,
    start_speed: Any = 0,
    end_speed: Any = 0,
    null_moments: int | None = None,
    echo: int = 0,
    options: dict[str, Any] = TIGHT,
) -> tuple[FloatArray, float]:
    """The nearest curve to one shot, and the solver's own time in s."""
    unit, (samples, dims) = limits.max_step_change, k.shape
    x = cp.Variable(k.shape)
    steps = x[1:] - x[:-1]
    before, after = (
        [] if speed is None else [np.ones((1, dims)) * speed * limits.raster / unit]
        for speed in (start_speed, end_speed)
    )
    extended = cp.vstack([*before, steps, *after])
    changes = extended[1:] - extended[:-1]
    size = cp.abs if limits.norm == "rv" else lambda value: cp.norm(value, axis=1)
    constraints = [size(steps) <= limits.max_step / unit, size(changes) <= 1]
    constraints += [x[index] == np.divide(point, unit) for index, point in (through or {}).items()]
    for order in range(0 if null_moments is None else null_moments + 1):
        constraints.append(((np.arange(echo) + 0.5) / echo) ** order @ steps[:echo] == 0)
    if limits.pns is not None:
        constraints += _stimulation(changes * limits.smax, limits.pns, limits)
    for band in limits.bands:
        constraints += _resonance(steps * limits.smax * limits.raster, band, limits)
    # Scaled to a mean of about 1, or Clarabel takes a distant curve for an infeasible problem.
    scale = samples * max(1.0, float(np.abs(k).max() / unit) / 30)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - k / unit) / scale), constraints)
    problem.solve(solver=cp.CLARABEL, **options)
    return np.asarray(x.value) * unit, float(problem.solver_stats.solve_time or 0)


def clarabel_can_wind(k: FloatArray, limits: Limits, steps: int, is_before: bool) -> bool:
    """Whether `steps` steps join k = 0 at rest to one end of `k`, which rests at the other."""
    unit, dims = limits.max_step_change, k.shape[1]
    free, known, rest = cp.Variable((steps, dims)), np.diff(k, axis=0) / unit, np.zeros((1, dims))
    moves = cp.vstack([rest, free, known, rest] if is_before else [rest, known, free, rest])
    changes = moves[1:] - moves[:-1]
    near = changes[: steps + 1] if is_before else changes[-steps - 1 :]
    size = cp.abs if limits.norm == "rv" else lambda value: cp.norm(value, axis=1)
    # The least share of all limits with which it can be done.
    share = cp.Variable()
    constraints = [size(free) <= share * limits.max_step / unit, size(near) <= share]
    constraints.append(cp.sum(free, axis=0) == (k[0] if is_before else -k[-1]) / unit)
    if limits.pns is not None:
        constraints += _stimulation(changes * limits.smax, limits.pns, limits, share)
    problem = cp.Problem(cp.Minimize(share), constraints)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.solve(solver=cp.CLARABEL)
    # At reduced accuracy Clarabel is still good to a few digits, which decides all but a near tie.
    if problem.status != cp.OPTIMAL and abs(share.value - 1) < 0.05:
        raise RuntimeError(f"Clarabel ended as {problem.status}, at a share of {share.value}.")
    return bool(share.value <= 1)


def _resonance(gradient: Any, band: Band, limits: Limits) -> list[Any]:
    """For a curve much shorter than the window, whose loudest windows are centred near it."""
    samples, dims = gradient.shape
    times = limits.raster * np.arange(samples)
    centres = np.linspace(-1e-3, times[-1] + 1e-3, 13)
    windows = (
        np.cos(np.pi * (times - centres[:, None]) / _WINDOW) ** 2 * 4 * limits.raster / _WINDOW
    )
    tones = np.linspace(band.low, band.high, 25)
    waves = windows[:, None] * np.exp(-2j * np.pi * np.outer(tones, times)) / limits.band_limit
    rows = np.vstack([waves.reshape(-1, samples).real, waves.reshape(-1, samples).imag])
    # The rows span only a few dimensions, and Clarabel is quick if it is told so.
    left, sizes, right = np.linalg.svd(rows, full_matrices=False)
    kept = sizes > 1e-8 * sizes[0]
    parts = cp.Variable((int(kept.sum()), dims))
    constraints = [parts == (sizes[kept, None] * right[kept]) @ gradient]
    real, imaginary = (half @ parts for half in np.split(left[:, kept], 2))

    def size(first: Any, second: Any) -> Any:
        return cp.norm(cp.vstack([first, second]), axis=0)

    if not band.tilted:
        axes = [axis for axis in band.axes if axis < dims]
        return constraints + [size(real[:, axis], imaginary[:, axis]) <= 1 for axis in axes]
    # In the plane, an ellipse is two circles that turn opposite ways, and their radii add.
    assert dims == 2
    turning = [
        size(real[:, 0] - s * imaginary[:, 1], imaginary[:, 0] + s * real[:, 1]) for s in (1, -1)
    ]
    return [*constraints, turning[0] + turning[1] <= 2]


def _stimulation(slew: Any, model: PnsModel, limits: Limits, share: Any = 1) -> list[Any]:
    samples, dims = slew.shape
    if isinstance(model, ChronaxieModel):
        kernel = model.kernel(limits.raster)[:samples]
        matrix = sparse.diags(list(kernel), -np.arange(len(kernel)), shape=(samples, samples))
        return [
            cp.norm(matrix @ slew @ np.diag(model.weights[:dims]), axis=1)
            <= share * limits.pns_limit
        ]
    constraints, levels = [], cp.Variable((samples, dims))
    for column, axis in enumerate(model.axes[:dims]):
        signal, bound, total = slew[:, column], cp.Variable(samples), 0
        constraints.append(cp.abs(signal) <= bound)
        for tau, part, source in zip(axis.taus, axis.shares, (signal, bound, signal), strict=True):
            gain, state = limits.raster / (tau + limits.raster), cp.Variable(samples)
            recursion = sparse.diags([1.0, gain - 1], [0, -1], shape=(samples, samples))
            constraints.append(recursion @ state == gain * source)
            total = total + part * cp.abs(state) * axis.scale / axis.limit
        constraints.append(total <= levels[:, column])
    return [*constraints, cp.norm(levels, axis=1) <= share * limits.pns_limit]
