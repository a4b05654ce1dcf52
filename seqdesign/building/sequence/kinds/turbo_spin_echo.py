"""The turbo spin echo: a CPMG train with another shot in each echo."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from seqdesign.building.readouts.winders.moves import NO_AREA
from seqdesign.building.sequence import pulses
from seqdesign.building.sequence.chain import Chain
from seqdesign.building.sequence.derating import Derating
from seqdesign.building.sequence.echo_times import EchoTimes, space_cpmg
from seqdesign.building.sequence.kinds.kind import SequenceKind
from seqdesign.building.sequence.kinds.spin_echo import TRAIN_CRUSHER_CYCLES
from seqdesign.building.sequence.modules.module import Module
from seqdesign.building.sequence.modules.pulse import Excite, Refocus
from seqdesign.building.sequence.modules.read import Read
from seqdesign.building.sequence.modules.spoil import Spoil
from seqdesign.building.sequence.orders import echo_train
from seqdesign.building.sequence.prescription import Prescription
from seqdesign.building.sequence.schedule import Row, views_in
from seqdesign.building.sequence.setup import Setup
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid

_USUAL_TRAIN = 8
_EXACT = 1e-6  # of an echo spacing


class TurboSpinEcho(SequenceKind):
    """Every shot is rewound before the next pulse, so all intervals have the same moments.

    The spacing is the shortest at which an echo falls on TE. That echo gets k = 0.
    """

    description = "turbo spin echo"
    default_flip_deg = 90

    def __init__(self, setup: Setup, read: Read) -> None:
        super().__init__(setup, read)
        contrast, readout = setup.prescription.contrast, read.readout
        self.echoes = min(contrast.echo_train or _USUAL_TRAIN, int(readout.views.is_acquired.sum()))
        self.refocusing_deg = contrast.refocusing_deg or 180
        # No order can then keep any echo away from k = 0.
        self._all_cross_centre = len(readout.partitions) == 1 and readout.is_central.all()
        self._centre, self.spacing = 0, 0.0

    @staticmethod
    def default_tr(grid: Grid) -> float:
        return 3.0

    @staticmethod
    def check(prescription: Prescription) -> None:
        if len(prescription.contrast.echo_times) > 1:
            raise InputError(
                'contrast.te_ms: a turbo spin echo makes one image. Give one TE, or write "se".'
            )
        if prescription.order is not None:
            raise InputError("trajectory.order: a turbo spin echo's TE sets its order. Remove it.")
        if prescription.exam.navigators is True:
            raise InputError('exam.navigators: each echo needs its own. Write "inline".')
        if (getattr(prescription.contrast, "shots_per_inversion", None) or 1) > 1:
            raise InputError(
                "contrast.shots_per_inversion: each echo train has an inversion of its own. Remove "
                "it, and set contrast.echo_train."
            )

    def modules(self) -> list[Module]:
        setup, first_deg = self.setup, self._first_refocusing_deg
        block = pulses.refocusing(setup, flip=math.radians(first_deg))
        assert block.pulse is not None
        weaker = block._replace(pulse=block.pulse._replace(scale=self.refocusing_deg / first_deg))
        crusher = setup.spoiler_area + pulses.half_areas(block, setup.clock.raster)[0]
        crusher[2] = max(crusher[2], TRAIN_CRUSHER_CYCLES / setup.prescription.image.thickness)
        crusher += self._prephaser()
        first, later = Refocus(block, setup, crusher), Refocus(weaker, setup, crusher)
        train = [first, self.read, *[later, self.read] * (self.echoes - 1)]
        return [Excite(pulses.excitation(setup), setup), *train, Spoil(setup.spoiler_area)]

    def timed(self, preparations: list[Module], derating: Derating) -> tuple[Chain, EchoTimes]:
        chain = Chain([*preparations, *self.modules()], self.read.readout, derating)
        clock, (asked,) = chain.clock, self.setup.prescription.contrast.echo_times
        (excitation,), reads = chain.indices_of(Excite), chain.indices_of(Read)
        refocusings, steps = chain.indices_of(Refocus), asked / clock.raster
        shortest = 2 * space_cpmg(chain, excitation, refocusings, reads, 0)
        # Half the spacing is rounded to the raster, so TE may be missed by a tick for each echo.
        number = math.floor(steps / (shortest - clock.tick) + _EXACT)
        number = min(max(number, 1), self.echoes)
        if self._all_cross_centre:
            number = (self.echoes + 1) // 2
        spacing = 2 * space_cpmg(chain, excitation, refocusings, reads, steps / number / 2)
        self._centre, self.spacing = number - 1, spacing * clock.raster
        te = (chain.centre_of(reads[number - 1]) - chain.centre_of(excitation)) * clock.raster
        is_met = spacing <= steps / number + clock.tick + _EXACT
        return chain, EchoTimes([float(te)], [asked if is_met else number * self.spacing])

    def echo_trains(self, shots: Sequence[int]) -> list[Row]:
        readout = self.read.readout
        if len(views := views_in(readout, shots)) < self.echoes:
            raise InputError(
                f"output.parts: a part's {len(views)} shots cannot fill a train of {self.echoes}. "
                "Lower one of the two."
            )
        is_midway = 0 < self._centre < self.echoes - 1
        if self._all_cross_centre:
            trains = echo_train.around(views, self.echoes)
        elif "LIN" in readout.views.labels and is_midway:
            trains = echo_train.across_k_space(views, self.echoes, self._centre)
        elif readout.is_central.all() and is_midway:
            by_partition = sorted(views, key=lambda view: view.partition)
            trains = echo_train.across_k_space(by_partition, self.echoes, self._centre)
        else:
            trains = echo_train.outwards(views, self.echoes, self._centre)
        return [Row(own[0].shot, own[0].partition, train=tuple(own)) for own in trains]

    def notes(self, echo_times: list[float]) -> list[str]:
        note = f"The train has {self.echoes} echoes, {1e3 * self.spacing:.4g} ms apart. "
        if self._all_cross_centre and self.echoes > 1:
            note += (
                "Every shot crosses k = 0, so the contrast is the mean over the train, and TE is "
                f"that of echo {self._centre + 1}, in the middle."
            )
        else:
            note += f"Echo {self._centre + 1} has k = 0."
        if self.refocusing_deg < 180:
            note += (
                f" The first refocusing pulse has {self._first_refocusing_deg:g}°, so that the "
                "echoes do not oscillate."
            )
        return [note]

    def card(self) -> dict[str, Any]:
        return {
            "echo_train": self.echoes,
            "echo_spacing_ms": round(1e3 * self.spacing, 6),
            "refocusing_deg": self.refocusing_deg,
        }

    @property
    def _first_refocusing_deg(self) -> float:
        """It leads straight to the steady echo (Hennig and Scheffler, MRM 44, 983, 2000)."""
        return 90 + self.refocusing_deg / 2

    def _prephaser(self) -> FloatArray:
        """(3,) in 1/m: half of the way that all shots travel alike, as Cartesian lines do on x.

        Played once before the first pulse, it saves a winder on each side of every readout.
        """
        travel = self.read.k_end - self.read.k_start
        return np.where(np.ptp(travel, axis=0) <= NO_AREA, travel[0] / 2, 0) * [1, 1, 0]
