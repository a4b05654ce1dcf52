"""The spin echo, with a refocusing pulse before each echo.

Evenly spaced echoes form a CPMG train, in which stimulated echoes add to the spin echoes. Any other
spacing needs crushers that vary, so that no stimulated echo forms.
"""

from typing import NamedTuple

import numpy as np

from seqdesign.building.sequence import pulses
from seqdesign.building.sequence.blocks import Block
from seqdesign.building.sequence.crushers import CLEAN, LARGEST_MULTIPLE, Crushers, varied_crushers
from seqdesign.building.sequence.echo_times import is_evenly_spaced
from seqdesign.building.sequence.kinds.kind import SequenceKind
from seqdesign.building.sequence.modules.module import Module
from seqdesign.building.sequence.modules.pulse import Excite, Refocus
from seqdesign.building.sequence.modules.read import Read
from seqdesign.building.sequence.modules.spoil import Spoil
from seqdesign.building.sequence.setup import Setup
from seqdesign.building.waveforms.trapezoid import shortest_trapezoid
from seqdesign.common.arrays import FloatArray
from seqdesign.common.bisection import first_true
from seqdesign.common.grid import Grid

# In a train, each refocusing pulse also excites. Crushers of this many cycles across a slice keep
# that signal from changing a fitted T2.
TRAIN_CRUSHER_CYCLES = 8
# Soft edges would let each slice of a train saturate its neighbours, and so change their T2.
_SHARP_EXCITATION = 8  # time-bandwidth product
_SHARP_REFOCUSING = pulses.RefocusingShape(time_bandwidth=6, width=1.3)
_CRUSHER_TIME = 0.9  # of the time that seems free for a crusher, as nerves may need pauses too


class _Quality(NamedTuple):
    has_sharp_pulses: bool
    has_strong_crushers: bool


_PLAIN = _Quality(False, False)
_OF_SLICE_TRAINS = (_Quality(True, True), _Quality(False, True), _PLAIN)  # from best to quickest


class _TrainPulses(NamedTuple):
    """The pulses and crushers of one quality. `crushers` count in `least_crusher`, (3,) in 1/m."""

    quality: _Quality
    excitation: Block
    refocusing: Block
    least_crusher: FloatArray
    crushers: Crushers


class SpinEcho(SequenceKind):
    """A spin echo, or a train of them.

    A train can be built in several `qualities`, which trade slice profile and crushing for time.
    It takes the best whose crushers leave no stimulated echo, or else the one that leaves least.
    """

    description = "spin echo"
    default_flip_deg = 90

    def __init__(self, setup: Setup, read: Read, qualities: tuple[_Quality, ...] = ()) -> None:
        super().__init__(setup, read)
        self._times = setup.prescription.contrast.echo_times
        self._is_uneven = self.echoes > 1 and not is_evenly_spaced(self._times)
        is_slice_train = self.echoes > 1 and not setup.is_slab
        qualities = qualities or (_OF_SLICE_TRAINS if is_slice_train else (_PLAIN,))
        trains = map(self._train_of, qualities)
        self._train = min(trains, key=lambda train: max(train.crushers.leak, CLEAN))
        self._quicker_qualities = qualities[qualities.index(self._train.quality) + 1 :]

    @staticmethod
    def default_tr(grid: Grid) -> float:
        return 1.0

    def modules(self) -> list[Module]:
        setup, train, multiples = self.setup, self._train, self._train.crushers.multiples
        refocus = {n: Refocus(train.refocusing, setup, n * train.least_crusher) for n in multiples}
        modules: list[Module] = [Excite(train.excitation, setup)]
        for multiple in multiples:
            modules += [refocus[multiple], self.read]
        return [*modules, Spoil(setup.spoiler_area)]

    def quicker(self) -> SequenceKind | None:
        if not self._quicker_qualities:
            return None
        return type(self)(self.setup, self.read, self._quicker_qualities)

    def notes(self, echo_times: list[float]) -> list[str]:
        if self.echoes == 1:
            return []
        leak = self._train.crushers.leak
        if leak > CLEAN:
            note = (
                "The echoes are not evenly spaced, and not all stimulated echoes are crushed: at "
                f"0.8 of the B1 they can change an echo by about {100 * leak:.0f} %. Space the "
                "echoes evenly, or ask for fewer or later ones."
            )
        elif self._is_uneven:
            note = "The echoes are not evenly spaced, so stimulated echoes are crushed."
        else:
            note = (
                f"The echoes form a CPMG train, {1e3 * np.diff(echo_times).mean():.6g} ms apart. "
                "Stimulated echoes add to all but the first, so a fitted T2 is a little too long."
            )
        has_neighbours = self.setup.prescription.image.slices > 1
        if has_neighbours and not self._train.quality.has_sharp_pulses:
            note += " There is no time for sharp slice profiles, so leave a gap between slices."
        return [note]

    def _train_of(self, quality: _Quality) -> _TrainPulses:
        setup = self.setup
        if quality.has_sharp_pulses:
            excitation = pulses.excitation(setup, time_bandwidth=_SHARP_EXCITATION)
            refocusing = pulses.refocusing(setup, _SHARP_REFOCUSING)
        else:
            excitation, refocusing = pulses.excitation(setup), pulses.refocusing(setup)
        crusher = setup.spoiler_area + pulses.half_areas(refocusing, setup.clock.raster)[0]
        if quality.has_strong_crushers:
            crusher[2] = max(crusher[2], TRAIN_CRUSHER_CYCLES / setup.prescription.image.thickness)
        crushers = Crushers([1] * self.echoes, 0.0)
        if self._is_uneven:
            crushers = varied_crushers(self._largest_multiples(excitation, refocusing, crusher))
        return _TrainPulses(quality, excitation, refocusing, crusher, crushers)

    def _largest_multiples(
        self, excitation: Block, refocusing: Block, crusher: FloatArray
    ) -> tuple[int, ...]:
        """For each refocusing pulse, about how many of `crusher` fit between it and an echo."""
        read, limits = self.read, self.setup.limits
        # A crusher also moves to the readout's start or from its end, and to the partition.
        farthest = np.abs(np.vstack([read.k_start, read.k_end])).max(axis=0)
        farthest[2] += read.readout.largest_kz
        beside = max(read.centre, read.steps - read.centre, excitation.steps / 2)
        busy = refocusing.steps / 2 + beside

        def largest(spacing: float) -> int:
            free = _CRUSHER_TIME * (spacing / 2 / limits.raster - busy)

            def is_too_long(multiple: int) -> bool:
                return shortest_trapezoid(farthest + multiple * crusher, limits).steps > free

            return first_true(is_too_long, 2, LARGEST_MULTIPLE) - 1

        return tuple(map(largest, np.diff([0, *self._times])))
