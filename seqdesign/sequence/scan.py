"""The order in which a scan plays its excitations, and the labels that say which is which."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from seqdesign.hardware.nuclei import GAMMA
from seqdesign.hardware.profile import Profile
from seqdesign.pulseq.adc_rules import OLD_SEGMENT_SAMPLES
from seqdesign.sequence.blocks import Block, pause
from seqdesign.sequence.contrast import T1, Contrast
from seqdesign.sequence.prescription import Exam, Image
from seqdesign.sequence.repetition import Repetition

_MOST_DUMMIES = 200
_AFTER_NOISE = 1e-3  # s
_SIGNAL_LIFE = 0.5  # s after the last pulse, until which a noise scan could still see an echo


class Counters(NamedTuple):
    """The loop counters of one TR, which all slices share."""

    shot: int
    partition: int = 0
    echo: int = 0
    average: int = 0
    repetition: int = 0
    dummy: bool = False


@dataclass(frozen=True)
class Scan:
    """One file's content.

    Attributes:
        shots: Those of the readout's shots that this file plays.
        flip: In rad.
        wanted_tr: In s; the scan takes the nearest that it can, or else the shortest.
        echo_delays: Steps added to TE; each shot is played once with each.
    """

    repetition: Repetition
    image: Image
    contrast: Contrast
    exam: Exam
    profile: Profile
    shots: Sequence[int]
    flip: float
    wanted_tr: float
    echo_delays: tuple[int, ...] = (0,)

    @cached_property
    def _tr_steps(self) -> int:
        """Of one TR in the file, which lacks what the scanner adds to each segment."""
        clock = self.repetition.clock
        slot = self.repetition.steps + max(self.echo_delays) + clock.tick
        return max(self.image.slices * slot, clock.nearest(self.wanted_tr - self._overhead))

    @property
    def _overhead(self) -> float:
        return self.image.slices * self.profile.segment_gap

    @property
    def tr(self) -> float:
        """As the scanner plays it, in s."""
        return self._tr_steps * self.repetition.clock.raster + self._overhead

    @property
    def acquired_trs(self) -> int:
        readout = self.repetition.readout
        per_image = len(self.shots) * len(readout.partitions) * len(self.echo_delays)
        return self.exam.repetitions * (self.exam.averages * per_image + readout.navigator)

    @property
    def dummy_shots(self) -> int:
        if self.contrast.dummy_shots is not None:
            return self.contrast.dummy_shots
        if self.acquired_trs == 1:
            return 0
        kept = max(math.cos(self.flip) * math.exp(-self.tr / T1), 1e-9)
        return min(math.ceil(math.log(0.05) / math.log(kept)), _MOST_DUMMIES)

    def loop(self) -> Iterator[Counters]:
        readout = self.repetition.readout
        middle = int(np.abs(readout.partitions).argmin())
        yield from [Counters(self.shots[0], middle, dummy=True)] * self.dummy_shots
        shots, partitions = list(self.shots), list(range(len(readout.partitions)))
        if self.profile.vendor == "ge":
            # GE sets the receive gain on the first ADC, so that one must see the centre of k.
            first = readout.most_central(shots)
            shots, partitions = (
                shots[first:] + shots[:first],
                partitions[middle:] + partitions[:middle],
            )
        inner = (partitions, range(len(self.echo_delays)))
        for repetition in range(self.exam.repetitions):
            if readout.navigator:
                yield Counters(readout.shots, middle, repetition=repetition)
            for average in range(self.exam.averages):
                for shot, partition, echo in itertools.product(shots, *inner):
                    yield Counters(shot, partition, echo, average, repetition)

    def excitations(self, counters: Counters, count: int = 0) -> Iterator[tuple[int, list[Block]]]:
        """Each slice with its blocks, even slices first, in the TR that has `count` before it."""
        repetition, slices = self.repetition, self.image.slices
        phase = repetition.kind.rf_phase(count)
        kz, delay = (
            repetition.readout.partitions[counters.partition],
            self.echo_delays[counters.echo],
        )
        tick, positions = repetition.clock.tick, self.image.positions
        ends = [self._tr_steps // tick * place // slices * tick for place in range(slices + 1)]
        for place, index in enumerate([*range(0, slices, 2), *range(1, slices, 2)]):
            blocks = repetition.blocks(counters.shot, kz, positions[index], phase, delay)
            if counters.dummy:
                blocks = [replace(block, adc=None) for block in blocks]
            yield index, blocks + pause(ends[place + 1] - ends[place] - repetition.steps - delay)

    def segments(self) -> Iterator[list[Block]]:
        """The whole scan. Each segment's first block has the labels that change with it."""
        current: dict[str, int] = {}
        kinds: dict[object, int] = {}
        for kind, labels, blocks in self._labelled():
            changed = {key: value for key, value in labels.items() if current.get(key) != value}
            current = labels
            if self.profile.vendor == "ge":
                # GE plays the shapes of a TRID's first instance, so each set needs its own.
                changed["TRID"] = kinds.setdefault(kind, len(kinds) + 1)
            yield [replace(blocks[0], labels=changed), *blocks[1:]]

    def _labelled(self) -> Iterator[tuple[object, dict[str, int], list[Block]]]:
        # On GE the noise comes last, or the receive gain would be set on it.
        is_ge = self.profile.vendor == "ge"
        yield from () if is_ge else self._noise()
        for count, counters in enumerate(self.loop()):
            for index, blocks in self.excitations(counters, count):
                yield (
                    (counters.shot, counters.echo, counters.dummy),
                    self._labels(counters, index),
                    blocks,
                )
        yield from self._noise() if is_ge else ()

    def _noise(self) -> Iterator[tuple[object, dict[str, int], list[Block]]]:
        if self.exam.noise_scan:
            adc, clock = self.repetition.adc(), self.repetition.clock
            steps = 2 * adc.delay + clock.covering(adc.samples * adc.dwell + _AFTER_NOISE)
            blocks = [Block("pause", steps, adc=adc), *pause(clock.tick)]
            if self.profile.vendor == "ge":
                blocks = [*pause(clock.covering(_SIGNAL_LIFE)), *blocks]
            yield "noise", self._labels(Counters(0), 0) | {"NOISE": 1}, blocks

    def _labels(self, counters: Counters, slice_index: int) -> dict[str, int]:
        """Every counter is set from the first block on: some interpreters do not zero them."""
        readout = self.repetition.readout
        is_navigator = counters.shot == readout.shots
        labels = {
            "LIN": 0 if is_navigator else counters.shot,
            "PAR": counters.partition,
            "SLC": slice_index,
            "ECO": counters.echo,
            "AVG": counters.average,
            "REP": counters.repetition,
        }
        labels |= {"NAV": int(is_navigator)} if readout.navigator else {}
        return labels | ({"NOISE": 0} if self.exam.noise_scan else {})

    def definitions(self) -> dict[str, Any]:
        image, grid, sampling = self.image, self.image.grid, self.repetition.readout.sampling
        extent = float(np.ptp(image.positions)) + image.thickness
        raster = self.repetition.clock.raster
        definitions = {
            "FOV": [*grid.fov, extent][:3],
            "Matrix": [*grid.matrix, 1][:3],
            "SliceThickness": image.thickness,
            "SliceGap": image.slice_gap_mm / 1e3,
            "TE": [float(self.repetition.te + delay * raster) for delay in self.echo_delays],
            "TR": self.tr,
            "FlipAngle": math.degrees(self.flip),
            "Nucleus": self.contrast.nucleus,
            "Gamma": GAMMA[self.contrast.nucleus],
            "B0": self.profile.b0_T,
        }
        definitions["SlicePositions"] = image.positions.round(7).tolist()
        if sampling.samples > min(sampling.segment, OLD_SEGMENT_SAMPLES):
            definitions["MaxAdcSegmentLength"] = sampling.segment
        return definitions
