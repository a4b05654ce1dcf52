"""An adiabatic inversion before each train of shots, as in MPRAGE, FLAIR and STIR."""

from typing import Annotated

import numpy as np
from pydantic import Field

from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.common.settings import within
from seqdesign.sequence import pulses
from seqdesign.sequence.blocks import Block, Pulse
from seqdesign.sequence.contrast import Contrast
from seqdesign.sequence.preparations.preparation import Preparation, TrainPreparation
from seqdesign.sequence.prescription import Prescription
from seqdesign.sequence.setup import Setup

# A hyperbolic secant, B1 = b·sech(βt)^(1 + iμ). At this strength and length it sweeps ±620 Hz, and
# inverts over 99 % down to 0.8·b. A weaker one is longer in proportion.
_STRENGTH, _DURATION = 600.0, 10.24e-3  # Hz, s
_BETA_DURATION, _MU = 8.192, 4.9


class Inversion(Preparation):
    ti_ms: Annotated[float, within(5, 20_000, "ms", seconds=1e3)] | None = Field(
        None,
        description="Invert before each train of shots: from the inversion's centre to the "
        "train's first excitation, which is its nearest to k = 0.",
    )
    shots_per_inversion: Annotated[int, within(1, 10_000, "shots")] | None = Field(
        None,
        description="Default: a stack's partitions; else all shots, up to 128; 1 for a spin echo.",
    )
    inversion_period_ms: Annotated[float, within(20, 100_000, "ms", seconds=1e3)] | None = Field(
        None,
        description="From one inversion to the next, which consoles call an MPRAGE's TR. "
        "Default: 1 s of recovery after each train. With one shot a train, tr_ms sets it too.",
    )

    def check(self, contrast: Contrast) -> None:
        for key in ("shots_per_inversion", "inversion_period_ms"):
            if self.ti_ms is None and getattr(self, key) is not None:
                raise ValueError(f"{key} needs an inversion. Add ti_ms.")

    def check_scan(self, prescription: Prescription) -> None:
        if self.ti_ms is not None and prescription.image.slices > 1:
            raise InputError(
                "contrast.ti_ms: the inversion reaches all slices at once, so each would have "
                "another TI. Set image.slices = 1, or give a 3D matrix."
            )
        if self.ti_ms is not None and prescription.exam.navigators is True:
            raise InputError(
                "exam.navigators: a shot of navigators would shift the train after an inversion. "
                'Write "inline".'
            )

    def blocks(self, setup: Setup) -> list[Block]:
        return []

    def train(self, setup: Setup) -> TrainPreparation | None:
        if self.ti_ms is None:
            return None
        clock, strength = setup.clock, min(_STRENGTH, pulses.highest_b1(setup))
        if (duration := _DURATION * _STRENGTH / strength) > pulses.LONGEST:
            raise InfeasibleError(
                f"contrast.ti_ms: an adiabatic pulse would last {duration * 1e3:.0f} ms because of "
                f"{pulses.b1_cause(setup)}."
            )
        steps = 2 * clock.covering(duration / 2)
        count = round(steps * clock.raster * 1e6 / setup.prescription.profile.rf_raster_us)
        times = (np.arange(count) + 0.5) / count - 0.5
        signal = strength * np.cosh(_BETA_DURATION * times) ** -(1 + 1j * _MU)
        block = pulses.alone(Pulse(signal, 0, steps, "inversion"), setup)
        return TrainPreparation(
            blocks=[block, setup.trapezoid(2.5 * setup.spoiler_area)],
            delay=self.ti_ms / 1e3,
            shots=self.shots_per_inversion,
            period=self.inversion_period_ms and self.inversion_period_ms / 1e3,
        )
