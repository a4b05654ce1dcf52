"""The order in which a scan plays its excitations, and the labels that say which is which."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from seqdesign.building.readouts.readout import AS_CENTRAL
from seqdesign.building.sequence.blocks import Block, pause
from seqdesign.building.sequence.contrast import HYPERPOLARISED, T1, Contrast
from seqdesign.building.sequence.preparations.preparation import TrainPreparation
from seqdesign.building.sequence.prescription import Exam, Image
from seqdesign.building.sequence.registry import preparations_of
from seqdesign.building.sequence.repetition import Repetition
from seqdesign.building.sequence.trains import Trains, timed_trains, train_length
from seqdesign.formats.pulseq.adc_rules import OLD_SEGMENT_SAMPLES
from seqdesign.scanners.nuclei import GAMMA
from seqdesign.scanners.profile import Profile

_MOST_DUMMIES = 200
_AFTER_NOISE = 1e-3  # s
_SIGNAL_LIFE = 0.5  # s after the last pulse, until which a noise scan could still see an echo


class Counters(NamedTuple):
    """The loop counters of one TR, which all its slices share.

    `shot` counts within a frame; the readout's number of shots stands for the navigator.
    `place` is that in a train after an inversion.
    """

    shot: int
    partition: int = 0
    echo: int = 0
    average: int = 0
    repetition: int = 0
    dummy: bool = False
    place: int = 0
    gain: bool = False


class Excitation(NamedTuple):
    """`earlier` TRs of the same slices came before, and `steps` is the time until the next."""

    counters: Counters
    slice: int
    earlier: int
    steps: int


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
    def _passes(self) -> list[list[int]]:
        """The slices that share a TR, even ones first."""
        order = [*range(0, self.image.slices, 2), *range(1, self.image.slices, 2)]
        return [order] if self.repetition.kind.interleaves_slices else [[each] for each in order]

    @cached_property
    def _inversion(self) -> TrainPreparation | None:
        found = (each.train(self.repetition.setup) for each in preparations_of(self.contrast))
        return next(filter(None, found), None)

    @cached_property
    def _train_length(self) -> int | None:
        if self._inversion is None:
            return None
        return train_length(self._inversion, self.repetition, len(self.shots))

    @cached_property
    def trains(self) -> Trains | None:
        if self._inversion is None or self._train_length is None:
            return None
        has_tr = self._train_length == 1 and self.contrast.tr_ms is not None
        tr = self.wanted_tr if has_tr else None
        return timed_trains(self._inversion, self.repetition, self._train_length, self._slot, tr)

    @cached_property
    def _tr_steps(self) -> int:
        """Of one TR in the file, which lacks what the scanner adds to each segment."""
        shortest = len(self._passes[0]) * (self.repetition.steps + max(self.echo_delays))
        if self._train_length == 1:
            return shortest
        return max(shortest, self.repetition.clock.nearest(self.wanted_tr - self._overhead))

    @property
    def _overhead(self) -> float:
        return len(self._passes[0]) * self.profile.segment_gap

    @property
    def _slot(self) -> float:
        return self._tr_steps * self.repetition.clock.raster + self._overhead

    @property
    def tr(self) -> float:
        """As the scanner plays it, in s."""
        return self.trains.period if self.trains and self.trains.shots == 1 else self._slot

    @property
    def spare_time(self) -> float:
        """What each TR has beyond its shortest, in s."""
        busy = len(self._passes[0]) * (self.repetition.steps + max(self.echo_delays))
        return (self._tr_steps - busy) * self.repetition.clock.raster

    @property
    def _trs_per_image(self) -> int:
        return len(self.shots) * len(self.repetition.readout.partitions) * len(self.echo_delays)

    @property
    def _rounds_per_volume(self) -> int:
        """The TRs of one repetition of a slice, or its trains."""
        if self.trains is not None:
            return self.exam.averages * math.ceil(self._trs_per_image / self.trains.shots)
        return self.exam.averages * self._trs_per_image + self.repetition.readout.navigator

    @property
    def _round_time(self) -> float:
        return self.trains.period if self.trains else self.tr

    @property
    def acquired_trs(self) -> int:
        per_volume = self.exam.averages * self._trs_per_image + self.repetition.readout.navigator
        return self.exam.repetitions * per_volume

    @property
    def volume_time(self) -> float:
        """From one repetition of all slices to the next, in s."""
        dummies = self.dummy_shots * (len(self._passes) > 1)
        return len(self._passes) * (self._rounds_per_volume + dummies) * self._round_time

    @property
    def dummy_time(self) -> float:
        """Before the first ADC, in s."""
        return self.dummy_shots * self._round_time

    @cached_property
    def dummy_shots(self) -> int:
        """TRs, or trains, before the first ADC."""
        if self.contrast.dummy_shots is not None:
            return self.contrast.dummy_shots
        is_once = self.exam.repetitions * self._rounds_per_volume == 1
        if is_once or self.contrast.nucleus in HYPERPOLARISED:
            return 0
        kept = abs(math.cos(self.flip)) ** (self._train_length or 1)
        kept = max(kept * math.exp(-self._round_time / T1), 1e-9)
        needed = math.ceil(math.log(0.05) / math.log(kept))
        return min(max(needed, self.repetition.kind.least_dummies), _MOST_DUMMIES)

    @cached_property
    def _order(self) -> list[Counters]:
        """The TRs of one image."""
        readout, echoes = self.repetition.readout, range(len(self.echo_delays))
        shots, partitions = list(self.shots), list(range(len(readout.partitions)))
        if self.trains is not None:
            return self._in_trains(self.trains.shots)
        return list(itertools.starmap(Counters, itertools.product(shots, partitions, echoes)))

    def _in_trains(self, length: int) -> list[Counters]:
        """Every train runs outwards from k = 0. Pulses without an ADC fill up the short ones."""
        readout = self.repetition.readout
        distances = np.hypot(readout.nearest[list(self.shots), None], readout.partitions)
        outwards = np.argsort((distances / AS_CENTRAL).round(), axis=None, kind="stable")
        count, order = math.ceil(len(outwards) / length), []
        for train, place in itertools.product(range(count), range(length)):
            rank = place * count + train
            shot, partition = divmod(
                int(outwards[min(rank, len(outwards) - 1)]), distances.shape[1]
            )
            is_filler = rank >= len(outwards)
            order.append(Counters(self.shots[shot], partition, dummy=is_filler, place=place))
        return order

    @property
    def _middle(self) -> int:
        return int(np.abs(self.repetition.readout.partitions).argmin())

    def _dummies(self, repetition: int) -> list[Counters]:
        one = (
            self._order[: self.trains.shots]
            if self.trains
            else [Counters(self.shots[0], self._middle)]
        )
        rows = [each._replace(dummy=True, repetition=repetition) for each in one] * self.dummy_shots
        if repetition == 0 and (gain := self._gain) is not None:
            return [gain, *rows] if self.trains else [*rows[:-1], gain]
        return rows

    @cached_property
    def _gain(self) -> Counters | None:
        """The TR at the centre of k on which GE sets the receive gain, if the first is not that."""
        readout, first = self.repetition.readout, self._order[0]
        central = Counters(readout.most_central(range(readout.shots)), self._middle, gain=True)
        if self.profile.vendor != "ge" or readout.navigator or first[:2] == central[:2]:
            return None
        return central

    def _volume(self, repetition: int) -> Iterator[Counters]:
        readout = self.repetition.readout
        if readout.navigator:
            yield Counters(readout.shots, self._middle, repetition=repetition)
        for average, counters in itertools.product(range(self.exam.averages), self._order):
            yield counters._replace(average=average, repetition=repetition)

    def excitations(self) -> Iterator[Excitation]:
        """All of them, in playing order."""
        tick, count = self.repetition.clock.tick, 0
        for repetition, slices in itertools.product(range(self.exam.repetitions), self._passes):
            # Slices that do not share their TRs must each reach the steady state anew.
            starts_anew = repetition == 0 or len(self._passes) > 1
            count = 0 if starts_anew else count
            ends = [
                self._tr_steps // tick * n // len(slices) * tick for n in range(len(slices) + 1)
            ]
            dummies = self._dummies(repetition) if starts_anew else []
            if slices is not self._passes[0]:
                dummies = [each._replace(dummy=True, gain=False) for each in dummies]
            for counters in itertools.chain(dummies, self._volume(repetition)):
                for index, (start, end) in zip(slices, itertools.pairwise(ends), strict=True):
                    yield Excitation(counters, index, count, end - start)
                count += 1

    def shot_of(self, counters: Counters) -> int:
        """Its place among the readout's shots of all frames."""
        readout = self.repetition.readout
        return counters.shot + readout.shots * (counters.repetition % readout.frames)

    def blocks(self, excitation: Excitation) -> list[Block]:
        """One segment: an excitation, with what comes before it and the pause after it."""
        counters, repetition, kind = excitation.counters, self.repetition, self.repetition.kind
        delay = self.echo_delays[counters.echo]
        blocks = repetition.blocks(
            self.shot_of(counters),
            float(repetition.readout.partitions[counters.partition]),
            self._positions[excitation.slice],
            kind.rf_phase(excitation.earlier),
            delay,
            kind.flip_scale(excitation.earlier, self.dummy_shots),
        )
        if counters.dummy:
            blocks = [replace(block, adc=None) if block.adc else block for block in blocks]
        spare = excitation.steps - self._repetition_steps - delay
        if (trains := self.trains) is not None:
            blocks = [*trains.blocks, *blocks] if counters.place == 0 else blocks
            spare += trains.recovery * (counters.place == trains.shots - 1)
        return blocks + pause(spare)

    @cached_property
    def _positions(self) -> list[float]:
        return self.image.positions.tolist()

    @cached_property
    def _repetition_steps(self) -> int:
        return self.repetition.steps

    def segments(self) -> Iterator[list[Block]]:
        """The whole scan. A block has the labels that change with it."""
        current: dict[str, int] = {}
        for labels, blocks in self._labelled():
            changed = {key: value for key, value in labels.items() if current.get(key) != value}
            blocks[0], current = replace(blocks[0], labels=changed), labels
            later = [index for index, block in enumerate(blocks) if block.adc is not None][1:]
            for echo, index in enumerate(later, 1):
                blocks[index], current["ECO"] = replace(blocks[index], labels={"ECO": echo}), echo
            yield blocks

    def _labelled(self) -> Iterator[tuple[dict[str, int], list[Block]]]:
        # On GE the noise comes last, or the receive gain would be set on it.
        is_ge = self.profile.vendor == "ge"
        yield from () if is_ge else self._noise()
        for each in self.excitations():
            yield self._labels(each.counters, each.slice), self.blocks(each)
        yield from self._noise() if is_ge else ()

    def _noise(self) -> Iterator[tuple[dict[str, int], list[Block]]]:
        if self.exam.noise_scan:
            adc, clock = self.repetition.adc(), self.repetition.clock
            steps = 2 * adc.delay + clock.covering(adc.samples * adc.dwell + _AFTER_NOISE)
            blocks = [Block("pause", steps, adc=adc)]
            if self.profile.vendor == "ge":
                blocks = [*pause(clock.covering(_SIGNAL_LIFE)), *blocks]
            labels = dict.fromkeys(self._labels(Counters(0), 0), 0)
            yield labels | {"NOISE": 1}, blocks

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
        labels |= {name: int(values[counters.shot]) for name, values in readout.labels.items()}
        if readout.navigator or self._gain:
            labels["NAV"] = int(is_navigator or counters.gain)
        if counters.gain:
            labels |= {name: 0 for name in ("REF", "IMA") if name in labels}
        return labels | ({"NOISE": 0} if self.exam.noise_scan else {})

    def definitions(self) -> dict[str, Any]:
        image, grid, readout = self.image, self.image.grid, self.repetition.readout
        extent = float(np.ptp(image.positions)) + image.thickness
        raster, sampling = self.repetition.clock.raster, readout.sampling
        times = itertools.product(self.repetition.echo_times, self.echo_delays)
        definitions = {
            "FOV": [*grid.fov, extent][:3],
            "Matrix": [*grid.matrix, 1][:3],
            "SliceThickness": image.thickness,
            "SliceGap": image.slice_gap_mm / 1e3,
            "SlicePositions": image.positions.round(7).tolist(),
            "TE": [te + delay * raster for te, delay in times],
            "TR": self.tr,
            "FlipAngle": math.degrees(self.flip),
            "Nucleus": self.contrast.nucleus,
            "Gamma": GAMMA[self.contrast.nucleus],
            "B0": self.profile.b0_T,
        }
        if self.trains is not None:
            definitions["TI"] = float(self.trains.delay)
        if self._gain is not None:
            count = len(self._passes[0]) * len(self.repetition.echo_times)
            definitions["ReceiveGainReadouts"] = count
        if readout.navigator_samples:
            definitions["NavigatorSamples"] = readout.navigator_samples
        if sampling.samples > min(sampling.segment, OLD_SEGMENT_SAMPLES):
            definitions["MaxAdcSegmentLength"] = sampling.segment
        return definitions
