"""The ADC samples that form one image, merged where the readout oversamples k-space."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.imaging.acquisition.rounding import cell_of
from seqdesign.imaging.solvers.fourier import inside

MERGE_STEP = 0.7
"""Simulated samples merge over this much of a Nyquist cell: under 1/√2, so no corner aliases."""
MEASURED_STEP = 0.1
"""Averaging measured samples dims the edge of the field of view: over this step, by under 0.5 %."""
MERGE_TIME = 200e-6


@dataclass(frozen=True)
class AdcTrace:
    """Where and when one ADC event takes its samples.

    Attributes:
        k: (samples, dims) in 1/m.
        times: For how long off-resonance has acted on each sample, in s: the time since the
            excitation, or from the spin echo.
        dwell: In s.
        skipped: How many navigator samples of the same ADC came before these.
    """

    k: FloatArray
    times: FloatArray
    dwell: float
    skipped: int = 0


@dataclass(frozen=True)
class Samples:
    """The samples of one image, after `gather` has merged close neighbours and exact repeats.

    Attributes:
        k: (samples, dims) in 1/m.
        velocity: dk/dt, (samples, dims) in 1/m/s.
        times: For how long off-resonance has acted on each sample, in s.
        durations: The ADC time that went into each sample, in s.
        readout: For each sample, the index of its readout among those given to `gather`.
        elapsed: For each sample, the time since that readout's ADC opened, in s.
        copy_of: For each readout, the first one with the same k and times. They share samples.
        echo_time: The value of `times` at the first pass through the centre of k-space.
        acquired: The number of ADC samples before merging.
        outside: How many of those were dropped for lying beyond the matrix.
        runs: For each readout that is not a repeat: the mask of its ADC samples that are kept, and
            the index among those at which each merged sample starts.
    """

    k: FloatArray
    velocity: FloatArray
    times: FloatArray
    durations: FloatArray
    readout: IntArray
    elapsed: FloatArray
    copy_of: IntArray
    echo_time: float
    acquired: int
    outside: int
    runs: dict[int, tuple[Array, Array]] = field(repr=False)

    def moved(self, error: FloatArray) -> "Samples":
        """The same samples, taken at k + `error`."""
        return replace(self, k=self.k + error)

    def collect(self, values: Iterable[Array]) -> Array:
        """Merge measured data as the samples were merged.

        `values` has (channels, ADC samples) for each readout. The result is (channels, samples).
        """
        result, copies = None, np.bincount(self.copy_of)
        places = np.searchsorted(self.readout, self.copy_of)
        for each, first, place in zip(values, self.copy_of, places, strict=True):
            if result is None:
                result = np.zeros((len(each), len(self.k)), np.complex64)
            if first in self.runs:
                kept, starts = self.runs[first]
                sizes = np.diff(starts, append=kept.sum()) * copies[first]
                sums = np.add.reduceat(each[:, kept], starts, axis=1)
                result[:, place : place + len(starts)] += sums / sizes.astype(np.float32)
        assert result is not None
        return result

    def mean_of_copies(self, per_readout: Array) -> Array:
        """For each sample, the mean of `per_readout` over the readouts that share the sample."""
        totals = np.zeros_like(per_readout)
        np.add.at(totals, self.copy_of, per_readout)
        copies = np.bincount(self.copy_of)[self.readout]
        return (totals[self.readout].T / copies).T


def gather(readouts: Iterable[AdcTrace], grid: Grid, step: float = MERGE_STEP) -> Samples:
    """Replace each run of samples within `step` cells by one, at their mean place and time.

    It stands for their whole ADC time, and for that of the readout's exact repeats, so its noise
    is that of their average. The cost then no longer depends on the dwell or the averages.
    """
    tables, runs, copy_of, firsts = [], {}, [], dict[Any, int]()
    acquired = outside = 0
    for index, readout in enumerate(readouts):
        kept = inside(readout.k, grid)
        acquired, outside = acquired + len(kept), outside + int(np.sum(~kept))
        copy_of.append(firsts.setdefault(_fingerprint(readout, grid), index))
        if copy_of[-1] == index and kept.any():
            table, starts = _merge(readout, kept, grid, step)
            tables.append(table)
            runs[index] = kept, starts.astype(np.int32)
    if not tables:
        raise InputError("No sample lies within the matrix. Check --fov-mm and --matrix.")
    table, dims = np.concatenate(tables), grid.dims
    source = np.repeat(list(runs), [len(each) for each in tables])
    k, velocity, (times, elapsed, durations) = table[:, :dims], table[:, dims:-3], table[:, -3:].T
    radius = np.linalg.norm(k * grid.fov, axis=1)
    central = times[radius <= radius.min() + MERGE_STEP / 2]
    return Samples(
        k=k,
        velocity=velocity,
        times=times,
        durations=durations * np.bincount(copy_of)[source],
        readout=source,
        elapsed=elapsed,
        copy_of=np.array(copy_of),
        echo_time=float(central[np.abs(central).argmin()]),
        acquired=acquired,
        outside=outside,
        runs=runs,
    )


def _fingerprint(readout: AdcTrace, grid: Grid) -> tuple[Any, ...]:
    """A key that is equal for readouts that agree within 0.01 cells and 1 µs."""
    some = readout.k[:: len(readout.k) // 24 + 1] * grid.fov
    places = cell_of(100 * np.append(some, readout.k[-1] * grid.fov))
    start_us = int(cell_of(readout.times[0] * 1e6))
    return len(readout.k), readout.dwell, start_us, places.tobytes()


def _merge(readout: AdcTrace, kept: Array, grid: Grid, step: float) -> tuple[FloatArray, IntArray]:
    """Rows of k, velocity, time, time since the ADC opened, and duration; and each run's start."""
    k, count = readout.k, len(readout.k)
    velocity = np.gradient(k, readout.dwell, axis=0) if count > 1 else np.zeros_like(k)
    steps = np.linalg.norm(np.diff(k, axis=0, prepend=k[:1]) * grid.fov, axis=1)
    cells = np.cumsum(np.maximum(steps / step, readout.dwell / MERGE_TIME))
    cells = np.floor(cells - cells[0] + 1e-6)[kept]
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    sizes = np.diff(starts, append=len(cells))
    elapsed = (np.arange(count) + readout.skipped + 0.5) * readout.dwell
    sums = np.add.reduceat(np.column_stack([k, velocity, readout.times, elapsed])[kept], starts)
    return np.column_stack([sums / sizes[:, None], sizes * readout.dwell]), starts
