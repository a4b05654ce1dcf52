"""How much more than the field of view an image needs, to hold all that gave signal.

An oversampled readout tells places beyond the field of view from those within. A model without
those places cannot fit the data, and puts their signal where it does not belong.
"""

from dataclasses import replace
from math import prod

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.grid import Grid
from seqdesign.imaging.acquisition.lattice import read_axis
from seqdesign.imaging.recon.measured import Measured
from seqdesign.imaging.recon.reconstruction import ScanData
from seqdesign.imaging.solvers.density import density_weights
from seqdesign.imaging.solvers.encoding import Encoding
from seqdesign.imaging.solvers.least_squares import least_squares

_WIDTHS = (1.25, 1.5, 2.0)
_TRIAL_MATRIX = {2: 32, 3: 12}
"""The widths are tried on the centre of k-space, where the samples are densest."""
_TRIAL_STEPS, _TRIAL_COILS = 8, 4
_CONFIRMING_STEPS = 24
"""Among gaps, a narrow image is slow to fit even an object that it holds."""
_LEAST_GAIN = 5e-4
"""A wider image must explain this much more of the data's energy: 2 % of their size."""
_LEAST_RATIO = 4.0
"""It must also cut the misfit by so much. Any wider image fits a little of any fault."""
_TRAVELLED = 0.2
"""Readouts travel along the axes on which they have this share of their highest speed."""


def _widened(grid: Grid, factors: FloatArray) -> Grid:
    """With the same voxels, and the same voxel in the middle."""
    matrix = np.add(grid.matrix, 2 * np.floor((factors - 1) * grid.matrix / 2 + 1e-6).astype(int))
    return Grid(tuple((matrix * np.divide(grid.fov, grid.matrix)).tolist()), tuple(matrix.tolist()))


def _needed_factors(data: ScanData, grid: Grid, is_mixed: bool) -> FloatArray:
    """By how much to widen each axis.

    If `is_mixed`, the shots see different images. Where they cross, no width would fit them.
    """
    samples, widths = data.samples, list(_WIDTHS)
    if is_mixed and read_axis(samples, grid) is None:
        return np.ones(grid.dims)
    speeds = np.sqrt(np.mean(samples.velocity**2, axis=0))
    is_free = speeds > _TRAVELLED * speeds.max()
    if (axis := read_axis(samples, grid)) is not None:
        is_free = np.arange(grid.dims) == axis
        step = np.quantile(np.abs(np.diff(samples.k[:, axis])), 0.75) * grid.fov[axis]
        widths = [width for width in widths if width * step < 1.02]
    trial = Grid(grid.fov, tuple(np.minimum(grid.matrix, _TRIAL_MATRIX[grid.dims]).tolist()))
    radius = np.linalg.norm(samples.k / trial.k_max, axis=1)
    if not widths or not (near := radius < 1).any():
        return np.ones(grid.dims)
    k, values = samples.k[near], data.values[:_TRIAL_COILS, near]
    unit = float(np.abs(values).max()) or 1.0
    # The taper hides that the trial's k-space ends.
    weights = density_weights(k, trial) * np.cos(np.pi / 2 * radius[near]) ** 2
    noise = len(values) * (data.noise / unit) ** 2 * np.sum(weights / samples.durations[near])

    def energy(each: Array) -> float:
        return float(np.sum(weights * np.abs(each) ** 2))

    def misfit(width: float, steps: int = _TRIAL_STEPS) -> float:
        operator = Encoding(k, _widened(trial, np.where(is_free, width, 1.0)), np.ones(len(k)))
        fits = (least_squares(operator, y / unit, weights, steps) for y in values)
        return sum(energy(left) for _, left, _ in fits)

    least, narrow = _LEAST_GAIN * energy(values / unit), misfit(1)
    if narrow <= least + noise:
        return np.ones(grid.dims)
    best = misfit(widths[-1])
    if narrow - best <= least + noise or narrow - noise < _LEAST_RATIO * (best - noise):
        return np.ones(grid.dims)
    if misfit(1, _CONFIRMING_STEPS) <= least + noise:
        return np.ones(grid.dims)
    enough = best + (least + noise) / _LEAST_RATIO**2
    width = next((each for each in widths[:-1] if misfit(each) <= enough), widths[-1])
    return np.where(is_free, width, 1.0)


def with_room(measured: Measured, most_voxels: int) -> Measured:
    """The scan on a grid that holds the signal of its first, middle and last slices."""
    scan = measured.scan
    tried = dict.fromkeys([scan.first_images[0], scan.first_images[-1], scan.middle_image])
    is_train = (
        scan.adcs is not None
        and not scan.adcs.middle_of_train(scan.images[scan.middle_image]).all()
    )
    is_mixed = is_train or scan.bands > 1
    factors = [
        _needed_factors(measured.data(scan.images[key]), scan.grid, is_mixed) for key in tried
    ]
    grid = _widened(scan.grid, np.max(factors, axis=0))
    if grid.matrix == scan.grid.matrix or prod(grid.matrix) > most_voxels:
        return measured
    return replace(measured, scan=scan.on_grid(grid))
