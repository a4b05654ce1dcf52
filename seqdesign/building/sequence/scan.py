"""A scan: a repetition, played for each row of a schedule."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from seqdesign.building.readouts.readout import Readout
from seqdesign.building.sequence.blocks import Adc, Block, pause
from seqdesign.building.sequence.modules.module import Cue
from seqdesign.building.sequence.preparations.preparation import TrainPreparation
from seqdesign.building.sequence.prescription import Prescription
from seqdesign.building.sequence.receive_gain import with_gain_readouts
from seqdesign.building.sequence.registry import ORDERS, preparations_of
from seqdesign.building.sequence.repetition import Repetition
from seqdesign.building.sequence.schedule import (
    Purpose,
    Row,
    Schedule,
    most_central,
    slice_passes,
    steady_rows,
    train_rows,
)
from seqdesign.building.sequence.timing import (
    Slots,
    Trains,
    default_dummies,
    timed_trains,
    train_length,
)

_AFTER_NOISE = 1e-3  # s
_SIGNAL_LIFE = 0.5  # s after the last pulse, until which a noise scan could still see an echo


@dataclass(frozen=True)
class Scan:
    """One file's content. Times are in s, as the scanner plays them.

    Attributes:
        shots: Those of the readout's shots that this file plays.
        wanted_tr: The scan takes the nearest that it can, or else the shortest.
        echo_delays: Steps added to TE; each shot is played once with each.
    """

    repetition: Repetition
    shots: Sequence[int]
    wanted_tr: float
    echo_delays: tuple[int, ...] = (0,)

    @property
    def prescription(self) -> Prescription:
        return self.repetition.setup.prescription

    @property
    def readout(self) -> Readout:
        return self.repetition.readout

    @cached_property
    def schedule(self) -> Schedule:
        readout, exam, image = self.readout, self.prescription.exam, self._image_rows
        middle = readout.central_partition
        one_round = image[: self.trains.shots] if self.trains else [Row(self.shots[0], middle)]
        dummies = [row._replace(purpose=Purpose.DUMMY) for row in one_round] * self.dummy_shots
        navigator = Row(readout.shots, middle, purpose=Purpose.NAVIGATOR)
        schedule = Schedule(
            passes=self._passes,
            image=image,
            navigators=[navigator] if readout.navigator else [],
            dummies=dummies,
            opening=dummies,
            prelude=[],
            echoes=len(self.repetition.echo_times),
            averages=exam.averages,
            repetitions=exam.repetitions,
        )
        if self.prescription.profile.interpreter.sets_gain_on_first_adcs:
            return with_gain_readouts(schedule, readout, self.repetition.kind.ramp_trs)
        return schedule

    @cached_property
    def slots(self) -> Slots:
        busy = self.repetition.steps + max(self.echo_delays)
        # With one shot after each inversion, the TR asked for is the inversions' period.
        wanted = 0.0 if self._train_length == 1 else self.wanted_tr
        return Slots(self.repetition, len(self._passes[0]), busy, wanted)

    @cached_property
    def trains(self) -> Trains | None:
        if self._inversion is None:
            return None
        period = self._inversion.period
        if period is None and self._train_length == 1 and self.prescription.contrast.tr_ms:
            period = self.wanted_tr
        centre = most_central(self.readout, self._image_rows).place or 0
        return timed_trains(self._inversion, self.slots, self._train_length, centre, period)

    @property
    def tr(self) -> float:
        return self.trains.period if self.trains and self.trains.shots == 1 else self.slots.tr

    @property
    def round_time(self) -> float:
        """Of one train, or else of one TR. Dummies are counted in such rounds."""
        return self.trains.period if self.trains else self.tr

    @property
    def rounds_per_volume(self) -> int:
        rounds_per_image = len(self._image_rows) // max(self._train_length, 1)
        return self.prescription.exam.averages * rounds_per_image + int(self.readout.navigator)

    @cached_property
    def dummy_shots(self) -> int:
        """The rounds before the first readout of the image."""
        if (asked := self.prescription.contrast.dummy_shots) is not None:
            return asked
        if self.prescription.exam.repetitions * self.rounds_per_volume == 1:
            return 0
        return default_dummies(self.repetition, max(self._train_length, 1), self.round_time)

    @property
    def volume_time(self) -> float:
        """From one repetition of all slices to the next."""
        dummies = self.dummy_shots if len(self._passes) > 1 else 0
        return len(self._passes) * (self.rounds_per_volume + dummies) * self.round_time

    @cached_property
    def gain_readouts(self) -> int:
        """How many of the first ADCs serve only to set the receive gain."""
        if any(row.purpose is Purpose.GAIN for row in self.schedule.opening):
            return self.prescription.image.slices * self.schedule.echoes
        return 0

    def segments(self) -> Iterator[tuple[list[Row], list[Block]]]:
        """The whole scan: the rows and blocks of each excitation, and of any noise scan."""
        # A scanner that sets its gain on the first ADCs must not set it on noise.
        is_noise_last = self.prescription.profile.interpreter.sets_gain_on_first_adcs
        has_noise = self.prescription.exam.noise_scan
        if has_noise and not is_noise_last:
            yield [Row(0, purpose=Purpose.NOISE)], self._noise_scan(0.0)
        for rows in self.schedule.excitations():
            yield rows, self.blocks(rows)
        if has_noise and is_noise_last:
            yield [Row(0, purpose=Purpose.NOISE)], self._noise_scan(_SIGNAL_LIFE)

    def blocks(self, rows: list[Row]) -> list[Block]:
        """One excitation, with any inversion before it and the pause after it."""
        first = rows[0]
        delay = self.echo_delays[first.echo]
        blocks = self.repetition.blocks([self.cue(row) for row in rows], delay)
        spare = self._steps_by_slice[first.slice] - self.repetition.steps - delay
        if (trains := self.trains) is not None:
            if first.place == 0:
                blocks = [*trains.blocks, *blocks]
            if first.place in (trains.shots - 1, None):
                spare += trains.recovery_steps
        return blocks + pause(spare)

    def cue(self, row: Row) -> Cue:
        readout, kind = self.readout, self.repetition.kind
        return Cue(
            row,
            shot=row.shot + readout.shots * (row.repetition % readout.frames),
            kz=float(readout.partitions[row.partition]),
            position=self._positions[row.slice],
            phase=kind.rf_phase(row.earlier_trs),
            flip_scale=kind.flip_scale(row.earlier_trs, self.dummy_shots),
        )

    @cached_property
    def _passes(self) -> list[list[int]]:
        return slice_passes(self.prescription.image.slices, self.repetition.kind.interleaves_slices)

    @cached_property
    def _positions(self) -> list[float]:
        return self.prescription.image.positions.tolist()

    @cached_property
    def _steps_by_slice(self) -> dict[int, int]:
        return {
            index: self.slots.steps_of(position)
            for slices in self._passes
            for position, index in enumerate(slices)
        }

    @cached_property
    def _inversion(self) -> TrainPreparation | None:
        preparations = preparations_of(self.prescription.contrast)
        trains = (preparation.train(self.repetition.setup) for preparation in preparations)
        return next(filter(None, trains), None)

    @cached_property
    def _train_length(self) -> int:
        """Zero without an inversion."""
        if self._inversion is None:
            return 0
        return train_length(self._inversion, self.repetition, len(self.shots))

    @cached_property
    def _image_rows(self) -> list[Row]:
        asked = self.prescription.order
        if self._train_length:
            order = ORDERS[asked or "centric"]
            return train_rows(self.readout, self.shots, order, self._train_length)
        order = ORDERS[asked or "linear"]
        return steady_rows(self.readout, self.shots, order, len(self.echo_delays))

    def _noise_scan(self, wait: float) -> list[Block]:
        clock, sampling, delay = self.readout.clock, self.readout.sampling, self.readout.adc_delay
        steps = 2 * delay + clock.covering(sampling.duration + _AFTER_NOISE)
        adc = Adc(sampling.samples, sampling.dwell, delay)
        return [*pause(clock.covering(wait)), Block("pause", steps, adc=adc)]
