"""The interface that every trajectory family implements."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from seqdesign.common.arrays import FloatArray
from seqdesign.common.grid import Grid
from seqdesign.common.settings import Settings, within
from seqdesign.hardware.limits import Limits


@dataclass(frozen=True)
class Curve:
    """What a family would like the ADC to see. Ramps, prewinders and rewinders lie outside it.

    Attributes:
        k: (shots, samples, dims) in 1/m, one point per raster step. It may break the limits.
        pinned: Sample indices that the projection must not move, such as the centre crossing.
        starts_at_rest: The gradient is zero when the ADC opens, so no run-up is needed.
        ends_at_rest: Likewise when the ADC closes.
        density: The target density on the image's matrix, if the family has one.
        navigator: For EPI, (samples, dims): lines through k = 0 at the readout's own timing.
        choices: What the family settled on, by protocol key, for the report.
    """

    k: FloatArray
    pinned: tuple[int, ...] = ()
    starts_at_rest: bool = False
    ends_at_rest: bool = False
    density: FloatArray | None = None
    navigator: FloatArray | None = None
    choices: dict[str, Any] = field(default_factory=dict)


class Family(Settings):
    """A family's keys of the protocol's [trajectory] table, and how they become a curve."""

    kind: str
    shots: Annotated[int, within(1, 20_000, "shots")] | None = Field(
        None, description="Excitations per image, or per partition of a stack."
    )
    readout_ms: Annotated[float, within(0.1, 1000, "ms", seconds=1e3, µs=1e-3)] | None = Field(
        None, description="Length of the ADC in each shot."
    )
    seed: Annotated[int, Field(ge=0)] = Field(0, description="Seed of every random draw.")
    method: Literal["project", "retime"] | None = Field(
        None, description="Keep the timing and move the curve, or keep the path and re-time it."
    )

    def spans_volume(self) -> bool:
        """Whether `curve` takes a 3D grid. Other families fill a volume as a stack."""
        return False

    @abstractmethod
    def curve(self, grid: Grid, limits: Limits, random: np.random.Generator) -> Curve:
        """The curve for `grid`, on the raster of `limits`."""
