"""A spin echo with diffusion weighting, after Stejskal and Tanner.

    pulse · lobe · [wait, prewinder] refocusing pulse [wait] · lobe · readout

The two lobes are the same, so their concomitant fields cancel. They are as long and as far apart as
TE allows. They also crush what the refocusing pulse excites; without weighting, small crushers do.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from seqdesign.building.readouts.readout import SILENT
from seqdesign.building.readouts.winders.trapezoids import trapezoid
from seqdesign.building.sequence import pulses
from seqdesign.building.sequence.blocks import Block, Gradient, pause
from seqdesign.building.sequence.chain import Chain
from seqdesign.building.sequence.derating import Derating
from seqdesign.building.sequence.diffusion_lobes import DiffusionLobe, strongest_lobe
from seqdesign.building.sequence.echo_times import EchoTimes
from seqdesign.building.sequence.gaps import Lobe
from seqdesign.building.sequence.kinds.kind import SequenceKind
from seqdesign.building.sequence.modules.diffuse import Diffuse
from seqdesign.building.sequence.modules.module import CENTRE_OF_K, Cue, Module
from seqdesign.building.sequence.modules.pulse import Excite, Refocus
from seqdesign.building.sequence.modules.read import Read
from seqdesign.building.sequence.modules.spoil import Spoil
from seqdesign.building.sequence.prescription import Prescription
from seqdesign.building.sequence.schedule import Row
from seqdesign.building.sequence.setup import Setup
from seqdesign.common.arrays import FloatArray
from seqdesign.common.bisection import first_true
from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.common.grid import Grid

_TO_B_VALUE = (2 * np.pi) ** 2 / 1e6  # from ∫ k² dt in s/m² to s/mm²
_LONGEST_TE = 2.0  # s, as for any scan
_ONE_SHOT = (
    "Motion gives each shot of a diffusion scan another phase, which recon cannot mend. "
    'Use kind = "epi" or "spiral" in 2D, with trajectory.shots = 1.'
)
_EXCITE, _FIRST, _REFOCUS, _SECOND, _READ = range(5)  # places among the modules

Lobes = list[list[Block]]  # the blocks of one lobe in each weighting


class _Layout(NamedTuple):
    """One timing: the `lobe` at its strongest, and the steps of waiting beside the refocusing."""

    lobe: DiffusionLobe
    wait_before: int
    wait_after: int


class DiffusionSpinEcho(SequenceKind):
    description = "diffusion-weighted spin echo"
    default_flip_deg = 90

    def __init__(self, setup: Setup, read: Read) -> None:
        super().__init__(setup, read)
        if (shots := read.readout.shots) > 1:
            raise InputError(f"contrast.b_values: this scan has {shots} shots. {_ONE_SHOT}")
        if read.readout.null_moments:
            raise InputError("trajectory.null_moments cannot undo diffusion lobes. Remove it.")
        assert setup.prescription.weightings is not None
        self._weightings = setup.prescription.weightings
        self._excite = Excite(pulses.excitation(setup), setup)
        # k leaves this pulse where the readout starts, so no winder takes time after it.
        block = pulses.refocusing(setup)
        area_after = pulses.half_areas(block, setup.clock.raster)[1]
        self._refocus = Refocus(block, setup, area_after - read.k_start)
        crusher = trapezoid(setup.spoiler_area[None], (0, 0), setup.limits, setup.clock)
        assert crusher is not None
        self._crusher = Lobe(crusher, "preparation", 0).block(0, 0)
        self._figures: dict[str, float] = {}

    @staticmethod
    def default_tr(grid: Grid) -> float:
        return 4.0

    @staticmethod
    def check(prescription: Prescription) -> None:
        if prescription.image.grid.dims == 3:
            raise InputError(f"contrast.b_values: a 3D scan has many shots. {_ONE_SHOT}")
        if len(prescription.contrast.echo_times) > 1:
            raise InputError("contrast.te_ms: a diffusion scan has one echo. Give one TE.")
        if prescription.exam.averages > 1:
            raise InputError(
                "exam.averages: motion gives each shot of a diffusion scan another phase, so "
                "averages would cancel. Use exam.repetitions, and average the magnitudes."
            )
        if prescription.exam.phases > 1:
            raise InputError("exam.phases: a diffusion scan has one shot in a beat. Remove it.")

    def modules(self) -> list[Module]:
        """Before `timed`, the lobes take no time."""
        return self._modules_with([[]], [[]])

    def timed(self, preparations: list[Module], derating: Derating) -> tuple[Chain, EchoTimes]:
        clock, (asked,) = self.setup.clock, self.setup.prescription.contrast.echo_times
        bare = Chain(self.modules(), self.read.readout, derating)
        excited, refocused, echo = (bare.centre_of(index) for index in (_EXCITE, _REFOCUS, _READ))
        first_leg, second_leg = refocused - excited, echo - refocused

        def layout(ticks: int) -> _Layout:
            """With so many ticks between the excitation's winder and the refocusing pulse's."""
            before = ticks * clock.tick
            after = clock.nearest((first_leg + before - second_leg) * clock.raster)
            steps = min(before, after)
            lobe = strongest_lobe(steps, derating.diffusion, clock)
            return _Layout(lobe, before - steps, after - steps)

        def is_enough(ticks: int) -> bool:
            return bool(self._scales(layout(ticks), derating).max() <= 1)

        fewest = math.ceil((self._crusher.steps + max(second_leg - first_leg, 0)) / clock.tick)
        most = math.ceil(_LONGEST_TE / 2 / clock.raster / clock.tick)
        wanted = round((asked / clock.raster / 2 - first_leg) / clock.tick)
        ticks = first_true(is_enough, max(fewest, wanted), most)
        if ticks > most:
            raise InfeasibleError(
                f"contrast.b_values: {self._weightings.b_values.max():g} s/mm² would need a TE of "
                f"over {_LONGEST_TE:g} s with these gradients. Lower it."
            )
        chosen = layout(ticks)
        scales = self._scales(chosen, derating)
        modules = self._modules_with(*self._lobes(chosen.lobe, scales))
        chain, first = self._chain(preparations, modules, chosen, derating), len(preparations)
        apart = chain.start_of(first + _SECOND) - chain.start_of(first + _FIRST)
        gradient = scales.max() * chosen.lobe.values.max() / derating.scanner.gamma
        self._figures = {
            "diffusion_lobe_ms": 1e3 * chosen.lobe.steps * clock.raster,
            "diffusion_time_ms": 1e3 * apart * clock.raster,
            "diffusion_gradient_mT_per_m": 1e3 * gradient,
        }
        te = float(chain.centre_of(first + _READ) - chain.centre_of(first + _EXCITE)) * clock.raster
        return chain, EchoTimes([te], [asked if ticks == wanted else te])

    def notes(self, echo_times: list[float]) -> list[str]:
        lobe, apart, gradient = self._figures.values()
        note = (
            f"The diffusion lobes last {lobe:.3g} ms, start {apart:.3g} ms apart, and reach "
            f"{gradient:.3g} mT/m. They are alike, so their concomitant fields cancel. The "
            "heating of the gradients is the scanner's to judge."
        )
        return [note, *filter(None, [self._weightings.note])]

    def card(self) -> dict[str, Any]:
        figures = {name: round(float(value), 6) for name, value in self._figures.items()}
        return {"b_values": self._weightings.b_values.tolist(), **figures}

    def _modules_with(self, first: Lobes, second: Lobes) -> list[Module]:
        weakest = int(self._weightings.b_values[: len(first)].argmin())
        return [
            self._excite,
            Diffuse(first, weakest, CENTRE_OF_K),
            self._refocus,
            Diffuse(second, weakest, self.read.k_start),
            self.read,
            Spoil(self.setup.spoiler_area),
        ]

    def _lobes(self, lobe: DiffusionLobe, scales: FloatArray) -> tuple[Lobes, Lobes]:
        """Before and after the refocusing pulse. Crushers stay close to it, which keeps b low."""
        first, second, rest = [], [], pause(lobe.steps - self._crusher.steps)
        for scale, direction in zip(scales, self._weightings.directions, strict=True):
            gradients = tuple(
                Gradient(values, lobe.times) if np.abs(values).max() >= SILENT else None
                for values in np.outer(scale * direction, lobe.values)
            )
            weighted = [Block("diffusion", lobe.steps, gradients)]
            first.append(weighted if direction.any() else [*rest, self._crusher])
            second.append(weighted if direction.any() else [self._crusher, *rest])
        return first, second

    def _chain(
        self, preparations: list[Module], modules: list[Module], layout: _Layout, derating: Derating
    ) -> Chain:
        chain = Chain([*preparations, *modules], self.read.readout, derating)
        for index, wait in ((_REFOCUS, layout.wait_before), (_SECOND, layout.wait_after)):
            index += len(preparations)
            chain.gaps[index] = replace(chain.gaps[index], wait=wait)
        return chain

    def _scales(self, layout: _Layout, derating: Derating) -> FloatArray:
        """For each weighting, the factor a on the lobe at which every gradient together gives b.

        With k the image's and q the lobes', b = 4π² ∫ |k + a·q·direction|² dt is quadratic in a.
        """
        lobe, raster = layout.lobe, self.setup.clock.raster
        silent = [pause(lobe.steps)]
        chain = self._chain([], self._modules_with(silent, silent), layout, derating)
        steps = np.arange(round(chain.centre_of(_EXCITE)), round(chain.centre_of(_READ))) + 0.5
        imaging, start = np.zeros((len(steps), 3)), 0
        for block in chain.blocks([Cue(Row(0))]):
            for axis, gradient in enumerate(block.gradients):
                if gradient is not None:
                    imaging[:, axis] += gradient.at(steps - start)
            start += block.steps
        lobes = sum(np.interp(steps - chain.start_of(index), *lobe) for index in (_FIRST, _SECOND))
        signs = np.where(steps < chain.centre_of(_REFOCUS), raster, -raster)
        k, q = np.cumsum(signs[:, None] * imaging, axis=0), np.cumsum(signs * lobes)
        square, cross = q @ q, self._weightings.directions @ (q @ k)
        missing = self._weightings.b_values / (_TO_B_VALUE * raster) - np.sum(k**2)
        scales = (np.sqrt(cross**2 + square * np.maximum(missing, 0)) - cross) / square
        return np.where(self._weightings.b_values > 0, scales, 0)
