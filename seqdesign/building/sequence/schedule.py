"""The schedule: a table with one row for each ADC or dummy, in playing order."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from seqdesign.building.readouts.readout import AS_CENTRAL, Readout
from seqdesign.building.sequence.orders.order import Order, View


class Purpose(Enum):
    IMAGE = auto()
    DUMMY = auto()  # It has no ADC.
    NAVIGATOR = auto()
    GAIN = auto()  # The scanner sets its receive gain on it.
    NOISE = auto()


class Row(NamedTuple):
    """One readout.

    Attributes:
        shot: Within a frame. The navigator's is the readout's number of shots.
        earlier_trs: How often its slice has been excited since it was last at rest.
        place: Of its excitation in a train after an inversion, if it is in one.
    """

    shot: int
    partition: int = 0
    slice: int = 0
    echo: int = 0
    average: int = 0
    repetition: int = 0
    purpose: Purpose = Purpose.IMAGE
    earlier_trs: int = 0
    place: int | None = None


@dataclass(frozen=True)
class Schedule:
    """The lists and loop counts from which `excitations` makes the table.

    A list of TRs has one row for each, which is then repeated for every slice and echo.

    Attributes:
        passes: The groups of slices that share a TR. One pass is finished before the next starts.
        image: The TRs of one image.
        navigators: The TRs at the start of each repetition.
        dummies: The TRs that bring a pass into its steady state.
        opening: The first pass's dummies, with any TR for the receive gain among them.
        prelude: The TRs for the receive gain of each later pass. They come first in the file.
    """

    passes: list[list[int]]
    image: list[Row]
    navigators: list[Row]
    dummies: list[Row]
    opening: list[Row]
    prelude: list[Row]
    echoes: int
    averages: int
    repetitions: int

    def excitations(self) -> Iterator[list[Row]]:
        """The rows of each excitation, one for each echo."""
        for slices in self.passes[1:]:
            yield from self._in_slices(self.prelude, slices, 0, itertools.count())
        counter = itertools.count()
        for repetition, slices in itertools.product(range(self.repetitions), self.passes):
            dummies = []
            if repetition == 0 and slices is self.passes[0]:
                dummies = self.opening
            elif len(self.passes) > 1:
                # Slices that do not share their TRs must each reach the steady state anew.
                dummies, counter = self.dummies, itertools.count()
            averaged = (
                row._replace(average=average)
                for average, row in itertools.product(range(self.averages), self.image)
            )
            trs = itertools.chain(dummies, self.navigators, averaged)
            yield from self._in_slices(trs, slices, repetition, counter)

    def _in_slices(
        self, trs: Iterable[Row], slices: list[int], repetition: int, counter: Iterator[int]
    ) -> Iterator[list[Row]]:
        for row, count in zip(trs, counter, strict=False):
            for index in slices:
                yield [
                    row._replace(slice=index, echo=echo, repetition=repetition, earlier_trs=count)
                    for echo in range(row.echo, row.echo + self.echoes)
                ]


def slice_passes(slices: int, interleaved: bool) -> list[list[int]]:
    """Even slices come first, so that neighbours are excited far apart in time."""
    order = [*range(0, slices, 2), *range(1, slices, 2)]
    return [order] if interleaved else [[index] for index in order]


def steady_rows(readout: Readout, shots: Sequence[int], order: Order, echo_times: int) -> list[Row]:
    """The TRs of one image. Each is played once for each of several `echo_times`."""
    return [
        Row(view.shot, view.partition, echo=echo)
        for view in order(_views(readout, shots))
        for echo in range(echo_times)
    ]


def train_rows(readout: Readout, shots: Sequence[int], order: Order, length: int) -> list[Row]:
    """The TRs of one image, in trains of `length` that each run through the whole order.

    They are dealt out to the trains like cards. Dummies fill up the trains that end short.
    """
    # With the partitions as the outer loop, a linear train runs along kz.
    by_partition = sorted(_views(readout, shots), key=lambda view: view.partition)
    ordered = order(by_partition)
    trains, rows = math.ceil(len(ordered) / length), []
    for train, place in itertools.product(range(trains), range(length)):
        rank = place * trains + train
        shot, partition, _ = ordered[min(rank, len(ordered) - 1)]
        purpose = Purpose.IMAGE if rank < len(ordered) else Purpose.DUMMY
        rows.append(Row(shot, partition, purpose=purpose, place=place))
    return rows


def most_central(readout: Readout, rows: list[Row]) -> Row:
    """The first of the rows that come nearest to k = 0."""
    shots, partitions = np.array([(row.shot, row.partition) for row in rows]).T
    return rows[int(_distances(readout)[shots, partitions].argmin())]


def _views(readout: Readout, shots: Sequence[int]) -> list[View]:
    distances = _distances(readout).tolist()
    return [
        View(shot, partition, distance)
        for shot in shots
        for partition, distance in enumerate(distances[shot])
    ]


def _distances(readout: Readout) -> np.ndarray:
    """(shots, partitions) in 1/m."""
    exact = np.hypot(readout.nearest[:, None], readout.partitions)
    return (exact / AS_CENTRAL).round() * AS_CENTRAL
