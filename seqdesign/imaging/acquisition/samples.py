"""The ADC samples that form one image, merged where the readout oversamples k-space."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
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
_BATCH_SAMPLES = 50_000
"""Readouts are handled about so many samples at a time, which keeps them in the cache."""


@dataclass(frozen=True)
class AdcTrace:
    """Where and when one ADC event takes its samples.

    Attributes:
        k: (samples, dims) in 1/m.
        times: For how long off-resonance has acted on each sample, in s: the time since the
            excitation, or from the spin echo.
        dwell: In s.
        skipped: How many navigator samples of the same ADC came before these.
        band_cycles: Of a multiband scan, (samples, bands): the phase that each slice has.
    """

    k: FloatArray
    times: FloatArray
    dwell: float
    skipped: int = 0
    band_cycles: FloatArray | None = None

    def band_phasors(self, samples: slice = slice(None)) -> Array:
        """(bands, samples): the factor on each slice's signal, over that on the first's."""
        assert self.band_cycles is not None
        cycles = self.band_cycles[samples].T
        return np.exp(-2j * np.pi * (cycles - cycles[0]))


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
        targets: For each of the ADC samples, the sample that it is merged into, or −1.
        band_phasors: Of a multiband scan, (bands, samples): the factor on each slice's signal.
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
    targets: Array = field(repr=False)
    band_phasors: Array | None = field(default=None, repr=False)

    def moved(self, error: FloatArray) -> "Samples":
        """The same samples, taken at k + `error`."""
        return replace(self, k=self.k + error)

    def collect(self, values: Sequence[Array]) -> Array:
        """Merge measured data as the samples were merged.

        `values` has (channels, ADC samples) for each readout. The result is (channels, samples).
        """
        if self.acquired == len(self.k):  # Nothing was merged, repeated or left out.
            return np.concatenate(values, axis=1, dtype=np.complex64)
        # What was left out goes to a last place of its own.
        sums, end = np.zeros((len(values[0]), len(self.k) + 1), np.complex64), 0
        for batch in _batches([each.shape[1] for each in values]):
            joined = np.concatenate(values[batch], axis=1, dtype=np.complex64)
            start, end = end, end + joined.shape[1]
            targets = self.targets[start:end].astype(np.intp)
            for total, channel in zip(sums, joined, strict=True):
                np.add.at(total, targets, channel)
        return sums[:, :-1] * self._shares

    @cached_property
    def _shares(self) -> Array:
        return (1 / np.bincount(self.targets[self.targets >= 0])).astype(np.float32)

    def mean_of_copies(self, per_readout: Array) -> Array:
        """For each sample, the mean of `per_readout` over the readouts that share the sample."""
        totals = np.zeros_like(per_readout)
        np.add.at(totals, self.copy_of, per_readout)
        copies = np.bincount(self.copy_of)[self.readout]
        return (totals[self.readout].T / copies).T


def gather(
    readouts: Iterable[AdcTrace], grid: Grid, step: float = MERGE_STEP, precision: type = float
) -> Samples:
    """Replace each run of samples within `step` cells by one, at their mean place and time.

    It stands for their whole ADC time, and for that of the readout's exact repeats, so its noise
    is that of their average. The cost then no longer depends on the dwell or the averages.
    """
    readouts, firsts = list(readouts), dict[Any, int]()
    copy_of = [firsts.setdefault(_fingerprint(each, grid), n) for n, each in enumerate(readouts)]
    distinct, count = list(firsts.values()), 0
    lengths, dims, targets = [len(readouts[n].k) for n in distinct], grid.dims, []
    # Rows that stay unwritten take no memory.
    table: Array = np.empty((sum(lengths), 2 * dims + 3), precision)
    source: Array = np.empty(sum(lengths), np.int32)
    for batch in _batches(lengths):
        own = [readouts[n] for n in distinct[batch]]
        rows, owner, target = _merge(own, grid, step)
        table[count : count + len(rows)] = rows
        source[count : count + len(rows)] = np.take(distinct[batch], owner)
        ends = np.cumsum([len(each.k) for each in own])
        targets += np.split(np.where(target < 0, -1, target + count).astype(np.int32), ends[:-1])
        count += len(rows)
    if not count:
        raise InputError("No sample lies within the matrix. Check --fov-mm and --matrix.")
    all_targets = np.concatenate([targets[n] for n in np.searchsorted(distinct, copy_of)])
    table, source = table[:count], source[:count]
    k, velocity, (times, elapsed, durations) = table[:, :dims], table[:, dims:-3], table[:, -3:].T
    durations *= np.bincount(copy_of)[source]
    radius = grid.radius(k)
    central = times[radius <= radius.min() + MERGE_STEP / 2]
    samples = Samples(
        k=k,
        velocity=velocity,
        times=times,
        durations=durations,
        readout=source,
        elapsed=elapsed,
        copy_of=np.array(copy_of),
        echo_time=float(central[np.abs(central).argmin()]),
        acquired=len(all_targets),
        outside=int(np.sum(all_targets < 0)),
        targets=all_targets,
    )
    if readouts[0].band_cycles is None:
        return samples
    return replace(samples, band_phasors=samples.collect([t.band_phasors() for t in readouts]))


def _batches(lengths: list[int]) -> Iterator[slice]:
    numbers = np.cumsum(lengths) // _BATCH_SAMPLES
    starts = np.flatnonzero(np.diff(numbers, prepend=-1)).tolist()
    return map(slice, starts, [*starts[1:], len(lengths)])


def _fingerprint(readout: AdcTrace, grid: Grid) -> tuple[Any, ...]:
    """A key that is equal for readouts that agree within 0.01 cells and 1 µs."""
    some = slice(None, None, len(readout.k) // 24 + 1)
    places = cell_of(100 * np.append(readout.k[some] * grid.fov, readout.k[-1] * grid.fov))
    if readout.band_cycles is not None:
        phasors = readout.band_phasors(some)
        places = np.append(places, cell_of(100 * np.array([phasors.real, phasors.imag])))
    start_us = int(cell_of(readout.times[0] * 1e6))
    return len(readout.k), readout.dwell, start_us, places.tobytes()


def _merge(
    readouts: list[AdcTrace], grid: Grid, step: float
) -> tuple[FloatArray, IntArray, IntArray]:
    """Merge the samples within each of these readouts.

    Returns a row for each merged sample, of k, velocity, time, time since the ADC opened, and
    duration; each row's readout; and for each ADC sample its row, or −1.
    """
    lengths = [len(each.k) for each in readouts]
    owner, k = np.repeat(np.arange(len(lengths)), lengths), np.concatenate([t.k for t in readouts])
    here, ends = np.arange(len(k)), np.cumsum(lengths)
    first, dwell = (ends - lengths)[owner], np.repeat([each.dwell for each in readouts], lengths)
    before, after = np.maximum(here - 1, first), np.minimum(here + 1, ends[owner] - 1)
    earlier = k.take(before, axis=0)
    velocity = (k.take(after, axis=0) - earlier) / (np.maximum(after - before, 1) * dwell)[:, None]
    steps = grid.radius(k - earlier)
    cells = np.cumsum(np.maximum(steps / step, dwell / MERGE_TIME))
    kept = np.flatnonzero(inside(k, grid))
    cells = np.floor(cells - cells[first] + 1e-6)[kept]
    is_start = (np.diff(cells, prepend=-1) != 0) | (np.diff(owner[kept], prepend=-1) != 0)
    skipped = np.repeat([each.skipped for each in readouts], lengths)
    times = np.concatenate([each.times for each in readouts])
    table = np.column_stack([k, velocity, times, (here - first + skipped + 0.5) * dwell, dwell])
    table, starts = table.take(kept, axis=0), np.flatnonzero(is_start)
    if len(starts) < len(kept):
        table = np.add.reduceat(table, starts)
        table[:, :-1] /= np.diff(starts, append=len(kept))[:, None]
    targets = np.full(len(k), -1)
    targets[kept] = np.cumsum(is_start) - 1
    return table, owner[kept[starts]], targets
