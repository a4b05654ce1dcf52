"""A scan: a repetition, played for each row of a schedule."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from seqdesign.building.readouts.readout import Readout
from seqdesign.building.sequence.beats import Beats, shots_per_beat, timed_beats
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
    in_trains,
    most_central,
    rows_along_kz,
    slice_passes,
    steady_rows,
)
from seqdesign.building.sequence.slice_inversions import SliceInversions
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
        one_round = image[: self._round_trs] or [Row(self.shots[0], middle)]
        dummies = [row._replace(purpose=Purpose.DUMMY) for row in one_round] * self.dummy_shots
        navigator = Row(readout.shots, middle, purpose=Purpose.NAVIGATOR)
        schedule = Schedule(
            passes=self._passes,
            image=image,
            navigators=[navigator] if readout.navigator else [],
            dummies=dummies,
            opening=dummies,
            prelude=[],
            echoes=self.repetition.kind.echoes,
            averages=exam.averages,
            repetitions=self.prescription.volumes,
        )
        if self.prescription.profile.interpreter.sets_gain_on_first_adcs:
            return with_gain_readouts(schedule, self.repetition)
        return schedule

    @cached_property
    def slots(self) -> Slots:
        busy = self.repetition.steps + max(self.echo_delays)
        # With one shot after each inversion, the TR asked for is the inversions' period.
        wanted = 0.0 if self._has_one_shot_per_inversion else self.wanted_tr
        return Slots(self.repetition, len(self._passes[0]), busy, wanted)

    @cached_property
    def trains(self) -> Trains | SliceInversions | None:
        if self._inversion is None:
            return None
        period = self._inversion.period
        if period is None and self._has_one_shot_per_inversion and self.prescription.contrast.tr_ms:
            period = self.wanted_tr
        if period is None and self.prescription.exam.gating:
            period = 0.0  # Spins recover during the wait.
        if self.prescription.image.slices > 1:
            return SliceInversions(self._inversion, self.repetition, len(self._passes[0]), period)
        centre = most_central(self.readout, self._image_rows).place or 0
        return timed_trains(self._inversion, self.slots, self._round_trs, centre, period)

    @cached_property
    def beats(self) -> Beats | None:
        if self.prescription.exam.gating is None:
            return None
        duration = self.trains.period if self.trains else self._round_trs * self.slots.tr
        return timed_beats(self.repetition, self._train_length, duration)

    @property
    def tr(self) -> float:
        """With one TR in each beat, it is the time that is expected between two triggers."""
        return self.round_time if self._round_trs == 1 else self.slots.tr

    @property
    def tr_without_waits(self) -> float:
        return self.trains.period if self.trains and self.trains.shots == 1 else self.slots.tr

    @property
    def round_time(self) -> float:
        """Of one beat, or else of one train, or else of one TR. Dummies count such rounds."""
        rounds = self.beats or self.trains
        return rounds.period if rounds else self.slots.tr

    @property
    def rounds_per_volume(self) -> int:
        rounds_per_image = len(self._image_rows) // max(self._round_trs, 1)
        return self.prescription.exam.averages * rounds_per_image + int(self.readout.navigator)

    @cached_property
    def dummy_shots(self) -> int:
        """The rounds before the first readout of the image."""
        if (asked := self.prescription.contrast.dummy_shots) is not None:
            return asked
        if self.prescription.volumes * self.rounds_per_volume == 1:
            return 0
        return default_dummies(self.repetition, max(self._round_trs, 1), self.round_time)

    @property
    def triggers(self) -> int:
        """How often a gated file waits, with its dummies."""
        schedule, passes = self.schedule, len(self._passes)
        first_trs = schedule.opening + schedule.prelude * (passes - 1)
        images = passes * self.prescription.volumes
        later_dummies = (images - 1) * self.dummy_shots if passes > 1 else 0
        return (
            sum(row.place == 0 for row in first_trs)
            + later_dummies
            + images * self.rounds_per_volume
        )

    @property
    def volume_time(self) -> float:
        """From one repetition of all slices to the next."""
        dummies = self.dummy_shots if len(self._passes) > 1 else 0
        return len(self._passes) * (self.rounds_per_volume + dummies) * self.round_time

    @cached_property
    def gain_readouts(self) -> int:
        """How many of the first ADCs serve only to set the receive gain."""
        if any(row.purpose is Purpose.GAIN for row in self.schedule.opening):
            return self.prescription.image.groups * self.schedule.echoes
        return 0

    @property
    def has_noise_scan(self) -> bool:
        """A console's parallel imaging needs one."""
        exam = self.prescription.exam
        return exam.noise_scan or (exam.console_recon and "REF" in self.readout.views.labels)

    def segments(self) -> Iterator[tuple[list[Row], list[Block]]]:
        """The whole scan: the rows and blocks of each excitation, and of any noise scan."""
        # A scanner that sets its gain on the first ADCs must not set it on noise.
        is_noise_last = self.prescription.profile.interpreter.sets_gain_on_first_adcs
        has_noise = self.has_noise_scan
        if has_noise and not is_noise_last:
            yield [Row(0, purpose=Purpose.NOISE)], self._noise_scan(0.0)
        for rows in self.schedule.excitations():
            yield rows, self.blocks(rows)
        if has_noise and is_noise_last:
            yield [Row(0, purpose=Purpose.NOISE)], self._noise_scan(_SIGNAL_LIFE)

    def blocks(self, rows: list[Row]) -> list[Block]:
        """One excitation, with any trigger and inversion before it, and the pause after it."""
        first = rows[0]
        delay, (position, slices) = self.echo_delays[first.echo], self._places[first.slice]
        blocks = self.repetition.blocks([self.cue(row) for row in rows], delay)
        spare = self.slots.steps_of(position) - self.repetition.steps - delay
        if (trains := self.trains) is not None:
            if first.place == 0:
                blocks = [*trains.before(position, slices), *blocks]
            if first.place in (trains.shots - 1, None):
                spare += trains.after(position, slices)
        if self.beats is not None and first.place == 0 and position == 0:
            blocks = [*self.beats.blocks, *blocks]
        return blocks + pause(spare)

    def cue(self, row: Row) -> Cue:
        readout = self.readout
        return Cue(
            row,
            shot=row.shot + readout.shots * (row.repetition % readout.frames),
            kz=float(readout.partitions[row.partition]),
            position=self._positions[row.slice],
            phase=self.repetition.kind.rf_phase(row.earlier_trs),
            flip_scale=self._flip_scale(row),
        )

    def _flip_scale(self, row: Row) -> float:
        """A beat ramps its flips up, and down again, which stores the magnetisation along z."""
        kind = self.repetition.kind
        if self.beats is None:
            return kind.flip_scale(row.earlier_trs, self.dummy_shots)
        if row.place is None:
            return 1.0
        linear = kind.flip_scale(min(row.place, self._round_trs - 1 - row.place), kind.ramp_trs)
        # No more dummies follow, so the ramp's corners are rounded, which leaves less oscillation.
        return math.sin(math.pi / 2 * linear) ** 2

    @cached_property
    def _passes(self) -> list[list[int]]:
        return slice_passes(self.prescription, self.repetition.kind.interleaves_slices)

    @cached_property
    def _positions(self) -> list[float]:
        return self.prescription.image.group_centres.tolist()

    @cached_property
    def _places(self) -> dict[int, tuple[int, list[int]]]:
        """For each slice: its position in its pass, and that pass."""
        return {
            index: (position, slices)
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
        """The TRs after an inversion, or in one phase of a beat. Zero without either."""
        if self.prescription.exam.gating:
            slots = Slots(
                self.repetition, len(self._passes[0]), self.repetition.steps, self.wanted_tr
            )
            return shots_per_beat(self.repetition, slots.tr, len(self._ordered_trs))
        if self._inversion is not None:
            return train_length(self._inversion, self.repetition, len(self._ordered_trs))
        return 0

    @cached_property
    def _round_trs(self) -> int:
        """All TRs of a beat or train, with a beat's ramps."""
        if self.prescription.exam.gating is None:
            return self._train_length
        return (
            self._train_length * self.prescription.exam.phases + 2 * self.repetition.kind.ramp_trs
        )

    @property
    def _has_one_shot_per_inversion(self) -> bool:
        return self._inversion is not None and self._round_trs == 1

    @cached_property
    def _ordered_trs(self) -> list[Row]:
        asked = self.prescription.order
        if (echo_trains := self.repetition.kind.echo_trains(self.shots)) is not None:
            return echo_trains
        if self._inversion is not None:
            return rows_along_kz(self.readout, self.shots, ORDERS[asked or "centric"])
        order = ORDERS[asked or "linear"]
        return steady_rows(self.readout, self.shots, order, len(self.echo_delays))

    @cached_property
    def _image_rows(self) -> list[Row]:
        if not self._train_length:
            return self._ordered_trs
        # Neighbouring lines share a beat, unless the order is there to set the contrast.
        is_dealt = self._inversion is not None or self.prescription.order == "centric"
        phases, ramp = self.prescription.exam.phases, self.repetition.kind.ramp_trs
        return in_trains(self._ordered_trs, self._train_length, is_dealt, phases, ramp)

    def _noise_scan(self, wait: float) -> list[Block]:
        clock, sampling, delay = self.readout.clock, self.readout.sampling, self.readout.adc_delay
        steps = 2 * delay + clock.covering(sampling.duration + _AFTER_NOISE)
        adc = Adc(sampling.samples, sampling.dwell, delay)
        return [*pause(clock.covering(wait)), Block("pause", steps, adc=adc)]
