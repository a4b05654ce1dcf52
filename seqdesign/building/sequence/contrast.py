"""The keys of the protocol's [contrast] table that every kind of sequence has."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    PlainSerializer,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from seqdesign.common.settings import Settings, within
from seqdesign.scanners.nuclei import nucleus_name

T1 = 1.0  # s, behind the default flip angle and dummy shots
HYPERPOLARISED = ("3He", "13C", "129Xe")  # as they are usually imaged
MAX_ECHOES = 64

EchoTime = Annotated[float, within(0.05, 2000, "ms", seconds=1e3, µs=1e-3)]


def _one_or_several(value: Any, one: ValidatorFunctionWrapHandler) -> Any:
    """Each time of a list is checked as a single one is, so that its errors read the same."""
    if not isinstance(value, list | tuple | np.ndarray):
        return one(value)
    times = tuple(one(each) for each in value)
    if not 1 <= len(times) <= MAX_ECHOES:
        raise ValueError(f"should list 1 to {MAX_ECHOES} echo times.")
    if len(times) > 1 and ("min" in times or any(a >= b for a, b in pairwise(times))):
        raise ValueError("should list rising numbers, such as [4, 11, 18].")
    return times if len(times) > 1 else times[0]


class Contrast(Settings):
    """The pulses and their timing. `registry.contrast_table` adds the preparations' keys."""

    kind: str = "gre"
    te_ms: Annotated[
        Literal["min"] | EchoTime, WrapValidator(_one_or_several), PlainSerializer(lambda te: te)
    ] = Field(
        "min",
        description='From the centre of the pulse to the sample nearest k = 0, or "min". A list '
        "gives several echoes after each excitation.",
    )
    tr_ms: Literal["min"] | Annotated[float, within(1, 100_000, "ms", seconds=1e3)] | None = Field(
        None,
        description='Between excitations of one slice, or "min". Default: 100 (3D: 30; spin '
        'echo: 1000; bSSFP and trains after an inversion: "min"), or the shortest if that is '
        "longer.",
    )
    flip_deg: Annotated[float, within(0.01, 180, "degrees")] | None = Field(
        None,
        description="Default: the Ernst angle for a T1 of 1 s; 90 for a spin echo, 40 for bSSFP.",
    )
    pulse: Literal["sinc", "hard"] = Field(
        "sinc", description="The excitation. A hard pulse selects nothing, so it needs a 3D matrix."
    )
    pulse_ms: Annotated[float, within(0.01, 100, "ms", seconds=1e3, µs=1e-3)] | None = Field(
        None, description="Its length. Default: 2 (hard: the shortest), or what the limits need."
    )
    time_bandwidth: Annotated[float, within(1, 40, "")] | None = Field(
        None,
        description="The sinc's length times its bandwidth. Default: 4 (3D: 10; several spin "
        "echoes in 2D: 8).",
    )
    dummy_shots: Annotated[int, within(0, 10_000, "")] | None = Field(
        None,
        description="TRs, or trains after an inversion, played before the first ADC. Default: "
        "enough to come within 5 % of the steady state for a T1 of 1 s, at most 200; none if a "
        "slice is excited only once, or for 3He, 13C and 129Xe.",
    )
    nucleus: Annotated[str, AfterValidator(nucleus_name)] = Field(
        "1H", description='Such as "13C" or "23Na"; it sets γ.'
    )

    @model_validator(mode="after")
    def _hard_has_no_bandwidth(self) -> Self:
        if self.pulse == "hard" and self.time_bandwidth is not None:
            raise ValueError('time_bandwidth is for pulse = "sinc". Remove it.')
        return self

    @property
    def is_inverted(self) -> bool:
        """Whether `ti_ms` is set. That key is the inversion's, so a plain Contrast lacks it."""
        return getattr(self, "ti_ms", None) is not None

    @property
    def echo_times(self) -> tuple[float, ...]:
        """Those asked for, in s; 0 for "min"."""
        asked: Any = self.te_ms
        times = asked if isinstance(asked, tuple) else (asked,)
        return tuple(0.0 if each == "min" else each / 1e3 for each in times)
