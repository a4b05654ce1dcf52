"""An inversion before each train of shots, as in MPRAGE, FLAIR and STIR."""

from typing import Annotated

from pydantic import Field

from seqdesign.building.sequence import pulses
from seqdesign.building.sequence.blocks import Pulse
from seqdesign.building.sequence.contrast import Contrast
from seqdesign.building.sequence.modules.module import Module
from seqdesign.building.sequence.modules.pulse import Invert, Prepare
from seqdesign.building.sequence.modules.spoil import Spoil
from seqdesign.building.sequence.preparations.inversion_pulse import (
    InversionPulse,
    SpinSystem,
    best_inversion,
)
from seqdesign.building.sequence.preparations.preparation import Preparation, TrainPreparation
from seqdesign.building.sequence.prescription import Prescription
from seqdesign.building.sequence.setup import Setup
from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.common.settings import within
from seqdesign.scanners.nuclei import FAT_SHIFT, RELAXATION

_SHIM_ERROR = 0.5e-6  # of the Larmor frequency: the band of a nucleus with one line
_USUAL_RELAXATION = (1.0, 0.06)  # s: T1 and T2, about those of the brain's protons
_GOOD_MZ = -0.85
_SLICE_WIDTH = 2  # slice thicknesses. The inversion's soft edges then lie outside the excitation's.
_SPOILER = 2.5  # of the usual spoiler. No whole number of those can then rephase what it spoils.


class Inversion(Preparation):
    ti_ms: Annotated[float, within(5, 20_000, "ms", seconds=1e3)] | None = Field(
        None,
        description="The inversion time, in ms. Setting it puts an inversion before each train of "
        "shots. It counts from the centre of the inversion to the excitation nearest k = 0, which "
        "by default is the first of the train. With several slices, each is inverted separately.",
    )
    shots_per_inversion: Annotated[int, within(1, 10_000, "shots")] | None = Field(
        None,
        description="The number of shots in the train that follows each inversion. Default: 1 for "
        "a spin echo; the number of partitions for a 3D stack; otherwise all shots, up to 128.",
    )
    inversion_period_ms: Annotated[float, within(20, 100_000, "ms", seconds=1e3)] | None = Field(
        None,
        description="The time from one inversion to the next, in ms, which consoles call the TR "
        "of an MPRAGE. If each train has only one shot, tr_ms can set it instead. Default: 1 s of "
        "recovery follows each train.",
    )
    inversion_ms: Annotated[float, within(0.1, 100, "ms", seconds=1e3, µs=1e-3)] | None = Field(
        None,
        description="The duration of the inversion pulse, in ms. Default: the one that inverts "
        "best, usually 10.",
    )

    def check(self, contrast: Contrast) -> None:
        for key in ("shots_per_inversion", "inversion_period_ms", "inversion_ms"):
            if self.ti_ms is None and getattr(self, key) is not None:
                raise ValueError(f"{key} needs an inversion. Add ti_ms.")

    def check_scan(self, prescription: Prescription) -> None:
        if self.ti_ms is None:
            return
        exam, image = prescription.exam, prescription.image
        for key in ("shots_per_inversion", "inversion_period_ms"):
            if exam.gating and getattr(self, key) is not None:
                raise InputError(
                    f"contrast.{key}: a gated scan inverts once in each beat. Remove it, and set "
                    "exam.shots_per_beat."
                )
        if image.multiband > 1:
            raise InputError(
                "contrast.ti_ms: an adiabatic inversion of several bands would need too much B1. "
                "Remove it, or image.multiband."
            )
        shots = exam.shots_per_beat or self.shots_per_inversion
        has_one_shot = shots == 1 or (shots is None and prescription.contrast.kind in ("se", "tse"))
        if image.slices > 1 and (not has_one_shot or exam.phases > 1):
            key = "exam.shots_per_beat" if exam.gating else "contrast.shots_per_inversion"
            raise InputError(
                "contrast.ti_ms: slices that share a train of shots cannot be inverted in turn, so "
                f"each would have another TI. Set {key} = 1 and no phases, or image.slices = 1, or "
                "give a 3D matrix."
            )
        if exam.navigators is True:
            raise InputError(
                "exam.navigators: a shot of navigators would shift the train after an inversion. "
                'Write "inline".'
            )

    def train(self, setup: Setup) -> TrainPreparation | None:
        if self.ti_ms is None:
            return None
        clock, spins = setup.clock, _spin_system(setup.prescription)
        is_selective = setup.prescription.image.slices > 1
        duration = self.inversion_ms and self.inversion_ms / 1e3
        pulse = best_inversion(pulses.highest_b1(setup), spins, duration, is_selective)
        if duration and pulse.nominal_mz > 0:
            raise InfeasibleError(
                f"contrast.inversion_ms: {self.inversion_ms:g} ms is too short to invert anything "
                f"under {pulses.b1_cause(setup)}. Lengthen it, or remove it."
            )
        if pulse.duration > pulses.LONGEST:
            raise InfeasibleError(
                f"contrast.ti_ms: the inversion would last {pulse.duration * 1e3:.0f} ms because "
                f"of {pulses.b1_cause(setup)}."
            )
        steps = 2 * clock.covering(pulse.duration / 2)
        count = round(steps * clock.raster * 1e6 / setup.prescription.profile.rf_raster_us)
        signal = pulse.signal(count, steps * clock.raster)
        played, note = Pulse(signal, 0, steps, "inversion"), _note(pulse, spins, setup)
        if is_selective:
            module = _of_one_slice(played, 2 * pulse.sweep, setup)
            note += " It selects each slice, at twice the slice's thickness."
        else:
            module = Prepare(pulses.alone(played, setup))
        return TrainPreparation(
            modules=[module, Spoil(_SPOILER * setup.spoiler_area)],
            delay=self.ti_ms / 1e3,
            shots=self.shots_per_inversion,
            period=self.inversion_period_ms and self.inversion_period_ms / 1e3,
            note=note,
        )


def _of_one_slice(pulse: Pulse, bandwidth: float, setup: Setup) -> Module:
    """`bandwidth` is in Hz."""
    thickness = setup.prescription.image.thickness
    strongest = setup.limits.gamma * setup.limits.gmax
    gradient = bandwidth / (_SLICE_WIDTH * thickness)
    if gradient > strongest:
        raise InfeasibleError(
            "image.slice_thickness_mm: the gradients cannot invert so thin a slice. Make it over "
            f"{1e3 * thickness * gradient / strongest:.2f} mm."
        )
    return Invert(pulses.on_slice_gradient(pulse, gradient, setup), setup)


def _spin_system(prescription: Prescription) -> SpinSystem:
    """Protons must be inverted in fat too."""
    nucleus = prescription.contrast.nucleus
    shift = abs(FAT_SHIFT) if nucleus == "1H" else _SHIM_ERROR
    band = shift * prescription.profile.b0_T * prescription.gamma
    return SpinSystem(band, *RELAXATION.get(nucleus, _USUAL_RELAXATION))


def _note(pulse: InversionPulse, spins: SpinSystem, setup: Setup) -> str:
    text = (
        f"The inversion ({pulse.name}) lasts {1e3 * pulse.duration:.3g} ms. For a T2 of "
        f"{1e3 * spins.t2:g} ms it reaches Mz = {pulse.nominal_mz:.2f}, and at worst "
        f"{pulse.worst_mz:.2f} within ±{spins.band:.0f} Hz and ±20 % of B1."
    )
    if pulse.worst_mz > _GOOD_MZ and pulse.strength >= pulses.highest_b1(setup):
        text += f" It is held back by {pulses.b1_cause(setup)}."
    return text
