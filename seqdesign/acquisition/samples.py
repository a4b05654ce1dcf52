"""The ADC samples that form one image, merged where the readout oversamples k-space."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.recon.fourier import inside

MERGE_STEP = 0.7
"""Samples merge over this much of a Nyquist cell: under 1/√2, so the corners do not alias."""
MERGE_TIME = 200e-6


@dataclass(frozen=True)
class AdcTrace:
    """One ADC event: k (n, dims) in 1/m, the dephasing time of each sample and the dwell in s."""

    k: FloatArray
    times: FloatArray
    dwell: float


@dataclass(frozen=True)
class Samples:
    """Per sample: k in 1/m, dk/dt, the dephasing time and the ADC time it stands for, in s.

    `echo_time` is the dephasing time at the first pass by the centre of k-space. `acquired`
    counts the samples before merging, and `outside` those dropped for lying beyond the matrix.
    """

    k: FloatArray
    velocity: FloatArray
    times: FloatArray
    durations: FloatArray
    echo_time: float
    acquired: int
    outside: int


def gather(readouts: Iterable[AdcTrace], grid: Grid) -> Samples:
    """Replace each run of samples within one step by a single one, at their mean place and time.

    It stands for their whole ADC time, so its noise is that of their average. Nothing is lost
    that a receiver's filter would keep, and the cost no longer depends on the dwell.
    """
    rows, acquired, outside = [], 0, 0
    for readout in readouts:
        kept = inside(readout.k, grid)
        acquired, outside = acquired + len(kept), outside + int(np.sum(~kept))
        if kept.any():
            rows.append(_merge(readout, kept, grid))
    if not rows:
        raise InputError("No sample lies within the matrix. Check --fov-mm and --matrix.")
    table = _average_repeats(np.concatenate(rows), grid)
    k, velocity = table[:, : grid.dims], table[:, grid.dims : -2]
    times, durations = table[:, -2], table[:, -1]
    radius = np.linalg.norm(k * grid.fov, axis=1)
    central = times[radius <= radius.min() + MERGE_STEP / 2]
    echo_time = float(central[np.abs(central).argmin()])
    return Samples(k, velocity, times, durations, echo_time, acquired, outside)


def _average_repeats(table: FloatArray, grid: Grid) -> FloatArray:
    """One row for all that share a place, a velocity and a time, as averages and repeats do."""
    cell = 0.01 * grid.k_step
    steps = np.concatenate([cell, cell / 50e-6, [1e-6]])
    keys = np.floor(table[:, :-1] / steps + 0.37).astype(np.int64)
    whole_rows = keys.view(f"V{keys.strides[0]}").ravel()
    _, first, group = np.unique(whole_rows, return_index=True, return_inverse=True)
    table[first, -1] = np.bincount(group, table[:, -1])
    return table[np.sort(first)]


def _merge(readout: AdcTrace, kept: np.ndarray, grid: Grid) -> FloatArray:
    """Rows of k, velocity, time and duration."""
    k, count = readout.k, len(readout.k)
    velocity = np.gradient(k, readout.dwell, axis=0) if count > 1 else np.zeros_like(k)
    steps = np.linalg.norm(np.diff(k, axis=0, prepend=k[:1]) * grid.fov, axis=1)
    cells = np.cumsum(np.maximum(steps / MERGE_STEP, readout.dwell / MERGE_TIME))
    cells = np.floor(cells - cells[0] + 1e-6)[kept]
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    sizes = np.diff(starts, append=len(cells))
    sums = np.add.reduceat(np.column_stack([k, velocity, readout.times])[kept], starts)
    return np.column_stack([sums / sizes[:, None], sizes * readout.dwell])
