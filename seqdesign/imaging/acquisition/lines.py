"""The pattern of a Cartesian or echo-planar scan's lines: complete, or regularly accelerated."""

from collections.abc import Sequence
from math import prod

import numpy as np

from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.common.grid import Grid
from seqdesign.imaging.acquisition.samples import AdcTrace

_SURVEYED_READOUTS = 64
_READ_SHARE = 0.85
"""The least share of the squared steps in k that lies along the read axis; blips have the rest."""
_SAME_LINE = 0.1
"""In cells: lines, or gaps between them, that differ by less are the same."""
_MOST_DENSE_RUNS = 2
"""A regular scan is denser only in its calibration lines, and where the last shot is filled up."""


def regular_acceleration(readouts: Sequence[AdcTrace], grid: Grid) -> float:
    """The acceleration factor of a scan that skips lines evenly; 1 for any other sampling."""
    axis = _read_axis(readouts, grid)
    if axis is None or not len(lines := _lines(readouts, grid, axis)):
        return 1.0
    if grid.dims == 2:
        return _regular_step(lines[:, 0])
    # A sheared pattern skips lines within each partition, though not in its projection.
    partitions = _numbered(lines[:, 1])
    by_size = np.argsort(np.bincount(partitions))
    typical = partitions == by_size[(len(by_size) - 1) // 2]
    return _regular_step(lines[typical, 0]) * _regular_step(lines[:, 1])


def has_every_line(readouts: Sequence[AdcTrace], grid: Grid) -> bool:
    """Whether the scan is made of lines, with one for each row and partition of the matrix."""
    axis = _read_axis(readouts, grid)
    if axis is None:
        return False
    lines, sides = _lines(readouts, grid, axis), np.delete(grid.matrix, axis)
    lines = lines[(np.abs(lines) < sides / 2 + _SAME_LINE).all(axis=1)]
    cells = np.floor(lines + _SAME_LINE).astype(int) % sides
    return len(np.unique(cells, axis=0)) == prod(sides.tolist())


def _read_axis(readouts: Sequence[AdcTrace], grid: Grid) -> int | None:
    """The axis along which all readouts run, if there is one."""
    surveyed = readouts[:: len(readouts) // _SURVEYED_READOUTS + 1]
    steps = np.concatenate([np.diff(readout.k * grid.fov, axis=0) for readout in surveyed])
    # Blips are left out: those of a high acceleration are long, and lie at the ends of the lines.
    middles = np.concatenate([readout.k[1:] / grid.k_max for readout in surveyed])
    for axis in range(grid.dims):
        power = np.sum(steps[np.abs(middles[:, axis]) < 0.5] ** 2, axis=0)
        if power[axis] > _READ_SHARE * power.sum():
            return axis
    return None


def _lines(readouts: Sequence[AdcTrace], grid: Grid, axis: int) -> FloatArray:
    """(crossings, dims − 1): where lines cross the middle of the read axis, in cells."""
    middles = [readout.k[np.abs(readout.k[:, axis]) < grid.k_step[axis]] for readout in readouts]
    return np.delete(np.concatenate(middles) * grid.fov, axis, axis=1)


def _numbered(places: FloatArray) -> IntArray:
    """For each place, the number of its line, counted from the lowest."""
    order = np.argsort(places)
    numbers = np.empty(len(places), np.int64)
    numbers[order] = np.cumsum(np.diff(places[order], prepend=places.min()) > _SAME_LINE)
    return numbers


def _regular_step(places: FloatArray) -> float:
    """The step in cells of evenly spaced lines that may have a denser centre, or else 1."""
    numbers = _numbered(places)
    gaps = np.diff(np.bincount(numbers, places) / np.bincount(numbers))
    if not len(gaps) or gaps.max() < 1 + _SAME_LINE:
        return 1.0
    is_widest = gaps > gaps.max() - _SAME_LINE
    step = float(gaps[is_widest].mean())
    # The lines of a regular scan return to the same lattice after its denser centre.
    lattice = np.cumsum(gaps)[is_widest]
    off_lattice = (lattice - lattice[0] + step / 2) % step - step / 2
    dense_runs = np.sum(np.diff(is_widest.astype(int), prepend=1) < 0)
    # Only where the centre begins or ends can a gap lie between one cell and the step.
    between = np.sum(~is_widest & (gaps > 1 + _SAME_LINE))
    is_regular = (
        is_widest.sum() >= 2
        and dense_runs <= _MOST_DENSE_RUNS
        and between <= 2
        and np.abs(off_lattice).max() < _SAME_LINE
    )
    return round(step, 2) if is_regular else 1.0
