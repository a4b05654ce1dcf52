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
from seqdesign.building.sequence.prescription import Prescription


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
        slice: With multiband, the lowest of its group.
        repetition: Its volume. In a diffusion scan, each weighting has one.
        earlier_trs: How often its slice has been excited since it was last at rest.
        place: Of its TR in a beat or in a train after an inversion, if it is in one.
        phase: Its frame of a cine.
        train: For a TR of a turbo spin echo, the view of each echo.
        opens_volume: Whether it is the first readout of its volume.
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
    phase: int = 0
    train: tuple[View, ...] = ()
    opens_volume: bool = False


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
        volumes = 0
        for rows in self._in_playing_order():
            is_acquired = rows[0].purpose in (Purpose.IMAGE, Purpose.NAVIGATOR)
            if is_acquired and rows[0].repetition == volumes:
                rows[0], volumes = rows[0]._replace(opens_volume=True), volumes + 1
            yield rows

    def echoes_of(self, row: Row) -> list[Row]:
        """The rows of the excitation that a TR's `row` stands for."""
        if not self.image[0].train:
            return [row._replace(echo=echo) for echo in range(row.echo, row.echo + self.echoes)]
        if not row.train:
            return [row] * self.echoes
        rows = [row._replace(shot=view.shot, partition=view.partition) for view in row.train]
        # A train that ends early still plays all its pulses, to keep the steady state.
        return rows + [rows[-1]._replace(purpose=Purpose.DUMMY)] * (self.echoes - len(rows))

    def _in_playing_order(self) -> Iterator[list[Row]]:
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
                own = row._replace(slice=index, repetition=repetition, earlier_trs=count)
                yield self.echoes_of(own)


def slice_passes(prescription: Prescription, can_share_trs: bool) -> list[list[int]]:
    """Even slices come first, so that neighbours are excited far apart in time."""
    image = prescription.image
    even, odd = list(range(0, image.groups, 2)), list(range(1, image.groups, 2))
    if not can_share_trs or prescription.exam.phases > 1:
        return [[index] for index in even + odd]
    if prescription.contrast.is_inverted and odd and image.slice_gap_mm < image.slice_thickness_mm:
        return [even, odd]  # A slice's inversion reaches into its neighbours.
    if image.multiband > 1 and len(odd) == len(even) > 2:
        # The last group touches the first, which follows it in the next TR.
        odd[-2:] = odd[-1], odd[-2]
    return [even + odd]


def steady_rows(readout: Readout, shots: Sequence[int], order: Order, echo_times: int) -> list[Row]:
    """The TRs of one image. Each is played once for each of several `echo_times`."""
    return [
        Row(view.shot, view.partition, echo=echo)
        for view in order(views_in(readout, shots))
        for echo in range(echo_times)
    ]


def rows_along_kz(readout: Readout, shots: Sequence[int], order: Order) -> list[Row]:
    """The TRs of one image with partitions as the outer loop: a linear train runs along kz."""
    by_partition = sorted(views_in(readout, shots), key=lambda view: view.partition)
    return [Row(view.shot, view.partition) for view in order(by_partition)]


def in_trains(trs: list[Row], length: int, is_dealt: bool, phases: int, ramp: int) -> list[Row]:
    """`trs` in trains or beats of `length`. Dummies fill up those that end short.

    Args:
        is_dealt: Deal them out like cards, so that each train runs through the whole order.
            Otherwise each takes the next ones.
        phases: How often a train plays its TRs, one phase after the other.
        ramp: The dummies at each end of a train.
    """
    count, rows = math.ceil(len(trs) / length), []
    filled = trs + [trs[-1]._replace(purpose=Purpose.DUMMY)] * (count * length - len(trs))
    for train in range(count):
        own = filled[train::count] if is_dealt else filled[train * length : (train + 1) * length]
        played = [row._replace(phase=phase) for phase in range(phases) for row in own]
        first, last = (row._replace(purpose=Purpose.DUMMY) for row in (played[0], played[-1]))
        played = [first] * ramp + played + [last] * ramp
        rows += [row._replace(place=place) for place, row in enumerate(played)]
    return rows


def most_central(readout: Readout, rows: list[Row]) -> Row:
    """The first of the rows that come nearest to k = 0."""
    shots, partitions = np.array([(row.shot, row.partition) for row in rows]).T
    return rows[int(_distances(readout)[shots, partitions].argmin())]


def views_in(readout: Readout, shots: Sequence[int]) -> list[View]:
    """Those that are acquired, with the partitions as the inner loop."""
    distances, is_acquired = _distances(readout).tolist(), readout.views.is_acquired
    return [
        View(shot, partition, distances[shot][partition])
        for shot in shots
        for partition in np.flatnonzero(is_acquired[shot]).tolist()
    ]


def _distances(readout: Readout) -> np.ndarray:
    """(shots, partitions) in 1/m."""
    exact = np.hypot(readout.nearest[:, None], readout.partitions)
    return (exact / AS_CENTRAL).round() * AS_CENTRAL
