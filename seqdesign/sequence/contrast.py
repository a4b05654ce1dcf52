"""The keys of the protocol's [contrast] table that every kind of sequence has."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from seqdesign.common.settings import Settings, within
from seqdesign.hardware.nuclei import nucleus_name

T1 = 1.0  # s, behind the default flip angle and dummy shots


class Contrast(Settings):
    """The pulses and their timing. `registry.contrast_table` adds the preparations' keys."""

    kind: str = "gre"
    te_ms: Literal["min"] | Annotated[float, within(0.1, 2000, "ms", seconds=1e3, µs=1e-3)] = Field(
        "min", description='From the centre of the pulse to the sample nearest k = 0, or "min".'
    )
    tr_ms: Literal["min"] | Annotated[float, within(1, 100_000, "ms", seconds=1e3)] | None = Field(
        None,
        description='Between excitations of one slice, or "min". Default: 100 (3D: 30; spin '
        "echo: 1000), or the shortest if that is longer.",
    )
    flip_deg: Annotated[float, within(0.01, 90, "degrees")] | None = Field(
        None, description="Default: the Ernst angle for a T1 of 1 s, or 90 for a spin echo."
    )
    dummy_shots: Annotated[int, within(0, 10_000, "")] | None = Field(
        None,
        description="TRs played before the first ADC. Default: enough to come within 5 % of the "
        "steady state for a T1 of 1 s, at most 200; none if a slice is excited only once.",
    )
    nucleus: Annotated[str, AfterValidator(nucleus_name)] = Field(
        "1H", description='Such as "13C" or "23Na"; it sets γ.'
    )
