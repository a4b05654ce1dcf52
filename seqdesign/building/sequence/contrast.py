"""The keys of the protocol's [contrast] table that every kind of sequence has."""

import re
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from seqdesign.common.settings import RelativePath, Settings, within
from seqdesign.scanners.nuclei import nucleus_name

T1 = 1.0  # s, behind the default flip angle and dummy shots
HYPERPOLARISED = ("3He", "13C", "129Xe")  # as they are usually imaged
MAX_ECHOES = 64
MAX_DIRECTIONS = 512
_LEAST_B_VALUE = 5  # s/mm². Weaker lobes would not crush the refocusing pulse's own signal.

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


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple | np.ndarray) else [value]


def _zero_or_crushing(b_value: float) -> float:
    if 0 < b_value < _LEAST_B_VALUE:
        raise ValueError(
            f"{b_value:g} should be 0, or at least {_LEAST_B_VALUE} s/mm². If it is in ms/µm², "
            f"write {1e3 * b_value:g}."
        )
    return b_value


def _count_or_file(value: Any, as_path: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, str) and re.fullmatch(r"[+-]?[\d.]*\d\.?", value):
        value = float(value)
    if isinstance(value, str | Path):
        return as_path(value)
    if not isinstance(value, Real) or value not in range(1, MAX_DIRECTIONS + 1):
        raise ValueError(
            f"should be a number from 1 to {MAX_DIRECTIONS}, or a .bvec file, not {value!r:.40}."
        )
    return int(float(value))


BValue = Annotated[
    float, within(0, 100_000, "s/mm²", s_per_m2=1e-6), AfterValidator(_zero_or_crushing)
]
Directions = Annotated[
    RelativePath,
    WrapValidator(_count_or_file),
    PlainSerializer(lambda value: value if isinstance(value, int) else str(value)),
]


class Contrast(Settings):
    """The pulses and their timing. `registry.contrast_table` adds the preparations' keys."""

    kind: str = "gre"
    te_ms: Annotated[
        Literal["min"] | EchoTime, WrapValidator(_one_or_several), PlainSerializer(lambda te: te)
    ] = Field(
        "min",
        description="The echo time, in ms, from the centre of the excitation to the sample "
        'nearest k = 0. "min" gives the shortest. A list gives several echoes after each '
        "excitation.",
    )
    tr_ms: Literal["min"] | Annotated[float, within(1, 100_000, "ms", seconds=1e3)] | None = Field(
        None,
        description='The repetition time, in ms, between two excitations of one slice. "min" '
        "gives the shortest. Default: 100 for a gradient echo (30 in 3D), 1000 for a spin echo, "
        "3000 for a turbo spin echo and 4000 for diffusion, or the shortest if that is longer; "
        '"min" for bSSFP, gated scans and trains after an inversion.',
    )
    flip_deg: Annotated[float, within(0.01, 180, "degrees")] | None = Field(
        None,
        description="The flip angle of the excitation, in degrees. Default: the Ernst angle for a "
        "T1 of 1 s; 90 for a spin echo and 40 for bSSFP.",
    )
    pulse: Literal["sinc", "hard", "water"] = Field(
        "sinc",
        description='The excitation pulse. "sinc" selects a slice or slab. "hard" is not '
        'selective, so it needs a 3D matrix. "water" selects a slice or slab and does not excite '
        "fat.",
    )
    pulse_ms: Annotated[float, within(0.01, 100, "ms", seconds=1e3, µs=1e-3)] | None = Field(
        None,
        description="The duration of the excitation pulse, in ms. Default: 2 for a sinc, or "
        "longer if the limits need it; the shortest possible for a hard pulse.",
    )
    time_bandwidth: Annotated[float, within(1, 40, "")] | None = Field(
        None,
        description="The time-bandwidth product of the excitation pulse. A higher one gives a "
        "sharper slice profile. Default: 4; 10 in 3D; 8 for several spin echoes in 2D.",
    )
    dummy_shots: Annotated[int, within(0, 10_000, "")] | None = Field(
        None,
        description="How many TRs are played without acquiring, to reach the steady state. With "
        "an inversion it counts whole trains, and with gating whole beats. Default: enough to "
        "come within 5 % of the steady state for a T1 of 1 s, at most 200; none if each slice is "
        "excited only once, or for 3He, 13C and 129Xe.",
    )
    nucleus: Annotated[str, AfterValidator(nucleus_name)] = Field(
        "1H",
        description='The nucleus to image, such as "13C" or "23Na". It sets the gyromagnetic '
        "ratio.",
    )
    bipolar: bool = Field(
        False,
        description="With several gradient echoes, read every second one backwards, so that no "
        "flyback gradient is needed between them.",
    )
    echo_train: Annotated[int, within(1, 512, "echoes")] | None = Field(
        None,
        description="The number of echoes after each excitation of a turbo spin echo (the turbo "
        "factor). Each echo acquires a different shot. Default: 8.",
    )
    refocusing_deg: Annotated[float, within(30, 180, "degrees")] | None = Field(
        None,
        description="The flip angle of the refocusing pulses of a turbo spin echo, in degrees. "
        "Default: 180.",
    )
    b_values: (
        Annotated[tuple[BValue, ...], Field(min_length=1, max_length=64), BeforeValidator(_listed)]
        | None
    ) = Field(
        None,
        description="The b-values of a diffusion-weighted spin echo, in s/mm². Each 0 gives one "
        "volume, and each other value gives one volume for each direction.",
    )
    directions: Directions | None = Field(
        None,
        description="The diffusion directions: a number of them to spread evenly over the sphere, "
        "or a .bvec file that lists them. Default: 6.",
    )

    @model_validator(mode="after")
    def _hard_has_no_bandwidth(self) -> Self:
        if self.pulse == "hard" and self.time_bandwidth is not None:
            raise ValueError('time_bandwidth is for pulse = "sinc". Remove it.')
        return self

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        for key in ("echo_train", "refocusing_deg"):
            if getattr(self, key) is not None and self.kind != "tse":
                raise ValueError(f'{key} is for a turbo spin echo. Write kind = "tse".')
        if self.directions is not None and self.b_values is None:
            raise ValueError("directions are for diffusion. Add b_values, such as [0, 1000].")
        if self.b_values is not None and self.kind != "se":
            raise ValueError('b_values need a single spin echo. Write kind = "se".')
        if self.bipolar and self.kind in ("se", "tse"):
            raise ValueError("bipolar: a spin echo has no flyback to save. Remove it.")
        if self.bipolar and len(self.echo_times) == 1:
            raise ValueError("bipolar needs several echoes. List them, as in te_ms = [3, 5, 7].")
        if self.pulse == "water" and self.nucleus != "1H":
            raise ValueError('pulse = "water" is for 1H only. Write "sinc".')
        if self.pulse == "water" and self.pulse_ms is not None:
            raise ValueError("pulse_ms: the shift of fat sets a water pulse's length. Remove it.")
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
