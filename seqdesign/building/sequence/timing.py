"""The arithmetic of TR, of trains after an inversion, and of dummies. Times are in s."""

import math
from dataclasses import dataclass
from functools import cached_property

from seqdesign.building.readouts.clock import Clock
from seqdesign.building.sequence.blocks import Block, pause
from seqdesign.building.sequence.chain import Chain
from seqdesign.building.sequence.contrast import HYPERPOLARISED, T1
from seqdesign.building.sequence.modules.module import Cue
from seqdesign.building.sequence.preparations.preparation import TrainPreparation
from seqdesign.building.sequence.repetition import Repetition
from seqdesign.building.sequence.schedule import Row

_RECOVERY = 1.0  # s after each train, unless a period is given
_LONGEST_TRAIN = 128  # shots, unless a length is given
_MOST_DUMMIES = 200
_NEAR_STEADY = 0.05  # of the way from equilibrium to the steady state, left after the dummies


@dataclass(frozen=True)
class Slots:
    """How one TR is shared among the slices of a pass.

    Attributes:
        busy_steps: What each excitation needs.
        wanted_tr: The scan takes the nearest that it can, or else the shortest.
    """

    repetition: Repetition
    slices: int
    busy_steps: int
    wanted_tr: float

    @property
    def _added(self) -> float:
        """What the scanner adds to a TR, after each excitation."""
        return self.slices * self.repetition.readout.profile.segment_gap

    @cached_property
    def tr_steps(self) -> int:
        """Of one TR in the file."""
        wanted = self.repetition.clock.nearest(self.wanted_tr - self._added)
        return max(wanted, self.slices * self.busy_steps)

    @property
    def tr(self) -> float:
        """As the scanner plays it."""
        return self.tr_steps * self.repetition.clock.raster + self._added

    @property
    def spare_time(self) -> float:
        """What each TR has beyond its shortest."""
        return (self.tr_steps - self.slices * self.busy_steps) * self.repetition.clock.raster

    def steps_of(self, position: int) -> int:
        """From the excitation at this position within the TR to the next."""
        tick = self.repetition.clock.tick
        ticks = self.tr_steps // tick
        return tick * (ticks * (position + 1) // self.slices - ticks * position // self.slices)


@dataclass(frozen=True)
class Trains:
    """Trains of `shots` excitations, each after an inversion.

    Attributes:
        blocks: What comes before a train's first excitation.
        recovery_steps: The pause after its last.
        ti: From the centre of the inversion to the excitation nearest k = 0.
        period: From one inversion to the next, as the scanner plays it.
    """

    blocks: list[Block]
    shots: int
    recovery_steps: int
    ti: float
    period: float
    note: str

    def before(self, position: int, slices: list[int]) -> list[Block]:
        """What precedes a train. The arguments are those of `SliceInversions.before`."""
        return self.blocks

    def after(self, position: int, slices: list[int]) -> int:
        return self.recovery_steps


def train_length(preparation: TrainPreparation, repetition: Repetition, shots: int) -> int:
    """Of an image that has so many `shots` in all its partitions."""
    partitions = len(repetition.readout.partitions)
    if preparation.shots is not None:
        return min(preparation.shots, shots)
    if repetition.is_spin_echo:
        return 1
    if partitions > 1:
        return min(partitions, shots)
    return math.ceil(shots / math.ceil(shots / _LONGEST_TRAIN))


def timed_trains(
    preparation: TrainPreparation, slots: Slots, shots: int, centre_place: int, period: float | None
) -> Trains:
    """Trains that reach k = 0 after `centre_place` of their `shots`, at the TI asked or soon after.

    Without a `period`, each is followed by the usual recovery.
    """
    repetition, clock = slots.repetition, slots.repetition.clock
    chain = Chain(preparation.modules, repetition.readout, repetition.derating)
    to_first = (chain.steps - chain.centre_of(0) + repetition.to_centre) * clock.raster
    shortest_ti = to_first + centre_place * slots.tr
    wait = max(clock.nearest(preparation.delay - shortest_ti), 0)
    busy = (chain.steps + wait) * clock.raster + shots * slots.tr
    recovery = recovery_steps(busy, period, clock)
    return Trains(
        blocks=[*chain.blocks([Cue(Row(0))]), *pause(wait)],
        shots=shots,
        recovery_steps=recovery,
        ti=shortest_ti + wait * clock.raster,
        period=busy + recovery * clock.raster,
        note=preparation.note,
    )


def recovery_steps(busy: float, period: float | None, clock: Clock) -> int:
    """The pause that fills `period` after a train of `busy` s, or else the usual one."""
    return max(clock.nearest(_RECOVERY if period is None else period - busy), 0)


def default_dummies(repetition: Repetition, pulses: int, period: float) -> int:
    """How many rounds, each of so many `pulses` in a `period`, lead near to the steady state."""
    setup = repetition.setup
    if setup.prescription.contrast.nucleus in HYPERPOLARISED:
        return 0
    kept_per_round = max(abs(math.cos(setup.flip)) ** pulses * math.exp(-period / T1), 1e-9)
    needed = math.ceil(math.log(_NEAR_STEADY) / math.log(kept_per_round))
    if setup.prescription.exam.gating is None:  # Otherwise every beat has a ramp of its own.
        needed = max(needed, repetition.kind.ramp_trs)
    return min(needed, _MOST_DUMMIES)
