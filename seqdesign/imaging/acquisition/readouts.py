"""Many ADC events of a file at once, with each distinct path through k-space traced only once."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray, distinct_rows
from seqdesign.common.grid import Grid
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.imaging.acquisition.image_scan import inline_navigators
from seqdesign.imaging.acquisition.rounding import cell_of

_CENTRE_WIDTH = 0.35
"""In cells. A readout that passes k = 0 at this distance counts 1/e as much in the contrast."""
_TIE = 1e-4
"""In cells². Of samples that are about this equally near k = 0, the least dephased is the echo."""
_BATCH = 2**22


@dataclass(frozen=True, eq=False)
class Paths:
    """The distinct paths, end to end: path n has the samples from bounds[n] up to bounds[n + 1].

    Attributes:
        k: (samples, 3) in 1/m, from the start of the ADC's block.
        velocity: dk/dt, in 1/m/s.
    """

    k: FloatArray
    velocity: FloatArray
    bounds: IntArray


@dataclass(frozen=True, eq=False)
class Readouts:
    """Some rows of `adcs`, in playing order. Every array has an entry for each.

    Vectors are on the image's axes, with the normal of a slice as the third.

    Attributes:
        frame: Those axes as columns, on the sequence's.
        form: The index of each readout's path in `paths`.
        start: The k that its path starts from.
        echo: The index of its sample nearest to k = 0.
        distance: How near that is, in cells.
    """

    adcs: AdcTable
    frame: FloatArray
    paths: Paths
    rows: IntArray
    form: IntArray
    start: FloatArray
    echo: IntArray
    distance: FloatArray

    @classmethod
    def of(cls, adcs: AdcTable, rows: IntArray, grid: Grid, basis: FloatArray) -> "Readouts":
        """`basis` holds the directions of the axes of `grid` as columns."""
        frame = basis if grid.dims == 3 else np.column_stack([basis, np.cross(*basis.T)])
        examples, form = adcs.forms(rows)
        traced = [adcs.path(row) @ frame for row in examples.tolist()]
        speeds = [
            np.gradient(k, dwell, axis=0) if len(k) > 1 else np.zeros_like(k)
            for k, dwell in zip(traced, adcs.dwell[examples], strict=True)
        ]
        bounds = np.append(0, np.cumsum(adcs.samples[examples]))
        paths = Paths(np.concatenate(traced), np.concatenate(speeds), bounds)
        nothing = np.zeros(len(rows))
        found = cls(adcs, frame, paths, rows, form, adcs.k_start[rows] @ frame, form, nothing)
        echo, distance = found.nearest(np.arange(len(rows)), np.zeros((len(rows), 3)), grid)
        return replace(found, echo=echo, distance=distance)

    def __len__(self) -> int:
        return len(self.rows)

    def some(self, rows: IntArray) -> "Readouts":
        """Those with these rows of `adcs`."""
        index = np.searchsorted(self.rows, rows)
        names = [each.name for each in fields(self)][3:]
        return replace(self, **{name: getattr(self, name)[index] for name in names})

    @cached_property
    def samples(self) -> IntArray:
        return self.adcs.samples[self.rows]

    @cached_property
    def dwell(self) -> FloatArray:
        return self.adcs.dwell[self.rows]

    @cached_property
    def first_time(self) -> FloatArray:
        """Of the first sample, in s from the file's start."""
        return self.adcs.start[self.rows] + self.dwell / 2

    @cached_property
    def first_dephasing(self) -> FloatArray:
        """For how long off-resonance has acted on the first sample, in s."""
        return self.first_time - self.adcs.echo_time[self.rows]

    @cached_property
    def to_echo(self) -> FloatArray:
        """The time from the first sample to the echo, in s."""
        return self.echo * self.dwell

    @cached_property
    def echo_k(self) -> FloatArray:
        return self.start + self.paths.k[self.paths.bounds[self.form] + self.echo]

    @cached_property
    def extent(self) -> tuple[FloatArray, FloatArray]:
        """The least and the greatest k of each readout, less its `echo_k`."""
        paths = self.paths
        low, high = (f.reduceat(paths.k, paths.bounds[:-1]) for f in (np.minimum, np.maximum))
        return low[self.form] + self.start - self.echo_k, high[self.form] + self.start - self.echo_k

    @cached_property
    def centre_shares(self) -> FloatArray:
        """How much of the centre of k-space each readout holds. The shares add up to 1."""
        weights = np.exp((self.distance.min() ** 2 - self.distance**2) / _CENTRE_WIDTH**2)
        return weights / weights.sum()

    @cached_property
    def central(self) -> int:
        """The index of the readout that forms the echo: the least dephased of those at k = 0.

        Where every echo of a train passes k = 0, as spokes do, the middle one stands for them.
        """
        near = np.flatnonzero(self.distance <= self.distance.min() + _CENTRE_WIDTH)
        near = near[self.adcs.middle_of_train(self.rows[near])]
        return int(near[np.abs(self.first_dephasing + self.to_echo)[near].argmin()])

    @property
    def echo_dephasing(self) -> float:
        """For how long off-resonance has acted at the echo of the `central` readout, in s."""
        return float((self.first_dephasing + self.to_echo)[self.central])

    def nearest(
        self, index: IntArray, offsets: FloatArray, grid: Grid
    ) -> tuple[IntArray, FloatArray]:
        """Where readouts come nearest to k = 0, if moved by `offsets`: which sample, how near."""
        starts = (self.start[index] + offsets)[:, : grid.dims] * grid.fov
        dephasing, skipped = self.first_dephasing[index], inline_navigators(self.adcs)
        first, group = distinct_rows(
            self.form[index], cell_of(1e3 * starts), cell_of(1e5 * dephasing)
        )
        sample, squares = np.zeros(len(first), np.int64), np.zeros(len(first))
        forms = self.form[index[first]]
        for part in np.split(np.arange(len(first)), np.flatnonzero(np.diff(forms)) + 1):
            begin, end = self.paths.bounds[forms[part[0]] + np.arange(2)]
            path = self.paths.k[begin + skipped : end, : grid.dims] * grid.fov
            elapsed = np.arange(skipped, end - begin) * self.dwell[index[first[part[0]]]]
            for batch in np.array_split(part, len(part) * len(path) // _BATCH + 1):
                start = starts[first[batch]]
                own = np.sum(start**2, 1)[:, None] + 2 * start @ path.T + np.sum(path**2, 1)
                late = np.abs(dephasing[first[batch], None] + elapsed) / (elapsed[-1] or 1)
                best = np.argmin(own + _TIE * late, axis=1)
                sample[batch], squares[batch] = best + skipped, own[np.arange(len(best)), best]
        return sample[group], np.sqrt(np.maximum(squares, 0))[group]

    def each_sample(self, index: IntArray) -> tuple[IntArray, IntArray]:
        """These readouts' samples, end to end: the place of each in `index`, and its number."""
        counts = self.samples[index]
        owner = np.repeat(np.arange(len(index)), counts)
        return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]

    def in_paths(self, index: IntArray, number: IntArray) -> IntArray:
        """Where samples of these readouts, with these numbers, lie in `paths`."""
        return self.paths.bounds[self.form[index]] + number

    def split(self, values: Array) -> list[Array]:
        """(channels, all samples) as one array for each readout."""
        return np.split(values, np.cumsum(self.samples)[:-1], axis=1)
