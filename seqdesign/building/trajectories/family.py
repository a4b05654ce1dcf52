"""The interface that every trajectory family implements."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from seqdesign.building.trajectories import densities
from seqdesign.building.trajectories.echo_train import ReadLobe
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.common.grid import Grid
from seqdesign.common.settings import RelativePath, Settings, within
from seqdesign.formats.arrays import read_density
from seqdesign.scanners.limits import Limits

DEFAULT_READOUT = 5e-3  # s; off-resonance at 3 T blurs longer ones
LONGEST_CHOSEN_READOUT = 15e-3  # s; with few shots, blur then costs what more samples gain
MAX_SHOTS = 20_000
MAX_POINTS = 50_000_000  # in all shots together


@dataclass(frozen=True)
class Curve:
    """What a family would like the ADC to see. Ramps, prewinders and rewinders lie outside it.

    Attributes:
        k: (shots, samples, dims) in 1/m, one point per raster step. It may break the limits.
        pinned: Sample indices that the projection must not move, such as the centre crossing.
        starts_at_rest: The gradient is zero when the ADC opens, so no run-up is needed.
        ends_at_rest: Likewise when the ADC closes.
        is_retimed: It was timed along its path to suit the limits.
        density: The target density on the image's matrix, if the family has one.
        navigator: For EPI, (samples, dims): lines through k = 0 at the readout's own timing.
        echo_spacing: For EPI, the steps from one line to the next.
        spacing_without_bands: Its shortest, if only the bands made it longer than that.
        lobe, lines: For EPI, its period, and the ky of each shot's lines in 1/m.
        line_duration: For lines whose samples must fall on the grid, the ADC's length in s.
        frames: How many images the shots make, one after another.
        choices: What the family settled on, by protocol key. It is for the report alone.
    """

    k: FloatArray
    pinned: tuple[int, ...] = ()
    starts_at_rest: bool = False
    ends_at_rest: bool = False
    is_retimed: bool = False
    density: FloatArray | None = None
    navigator: FloatArray | None = None
    echo_spacing: int = 0
    spacing_without_bands: int | None = None
    lobe: ReadLobe | None = None
    lines: FloatArray | None = None
    line_duration: float | None = None
    frames: int = 1
    choices: dict[str, Any] = field(default_factory=dict)


class TooShortError(InfeasibleError):
    """The refusal of a readout's length. `steps` is the shortest that works."""

    steps: int = 0


class Family(Settings):
    """A family's keys of the protocol's [trajectory] table, and how they become a curve."""

    kind: str = Field(description="The family of trajectories.")
    shots: Annotated[int, within(1, MAX_SHOTS, "shots")] | None = Field(
        None,
        description="The number of shots in one image, or in each partition of a 3D stack. By "
        "default the family chooses it.",
    )
    total_shots: Annotated[int, within(1, MAX_SHOTS, "shots")] | None = Field(
        None,
        description="The number of shots in a whole 3D scan, in place of shots. A stack then "
        "gives more of them to its central partitions, as kz_decay says.",
    )
    readout_ms: Annotated[float, within(0.1, 1000, "ms", seconds=1e3, µs=1e-3)] | None = Field(
        None,
        description="How long the ADC is open in each shot, in ms. Ramps and winders lie outside "
        "this time. By default the family chooses it.",
    )
    seed: Annotated[int, Field(ge=0)] = Field(
        0, description="The seed of all random choices. The same seed gives the same trajectory."
    )
    method: Literal["project", "retime"] | None = Field(
        None,
        description='How the curve is brought within the limits. "project" keeps its timing and '
        'moves its points as little as possible. "retime" keeps its path and runs along it as '
        "fast as possible, or evenly slower to fill readout_ms.",
    )
    density: densities.Shape | None = Field(
        None,
        description='The shape of the sampling density to aim for: "power", "polynomial", '
        '"wavelet" or "uniform".',
    )
    decay: Annotated[float, within(0, 10, "")] | None = Field(
        None,
        description="The exponent of the power or polynomial density. A higher one concentrates "
        "the samples nearer to k = 0.",
    )
    plateau: Annotated[float, within(0, 1, "of kmax", percent=0.01)] | None = Field(
        None,
        description="The radius within which the power or polynomial density is flat, as a "
        "fraction of kmax.",
    )
    density_file: RelativePath | None = Field(
        None,
        description="A file with your own target density, as an array [x, y] or [x, y, z] with k "
        "= 0 in the middle. It replaces density, decay and plateau.",
    )

    kz_decay: Annotated[float, within(0, 10, "")] | None = Field(
        None,
        description="In a stack with total_shots, a partition's share of the shots falls as this "
        "power of its distance from kz = 0. Default: 2.",
    )
    kz_plateau: Annotated[float, within(0, 1, "of kmax", percent=0.01)] | None = Field(
        None,
        description="In a stack with total_shots, partitions within this distance of kz = 0 get "
        "equal shares of the shots. It is a fraction of kmax. Default: 0.2.",
    )

    @model_validator(mode="after")
    def _one_budget(self) -> Self:
        if self.shots and self.total_shots:
            raise ValueError("shots and total_shots both set the number of shots. Remove one.")
        if self.total_shots is None and (self.kz_decay, self.kz_plateau) != (None, None):
            raise ValueError("kz_decay and kz_plateau share out total_shots. Add that key.")
        return self

    @model_validator(mode="after")
    def _one_density(self) -> Self:
        shaped = self.decay is not None or self.plateau is not None
        if self.density_file and (self.density or shaped):
            raise ValueError("density_file replaces density, decay and plateau. Remove those.")
        if shaped and self.density in ("wavelet", "uniform"):
            raise ValueError(f"the {self.density} density has no decay or plateau. Remove them.")
        return self

    @property
    def names_density(self) -> bool:
        """Whether the protocol asks for a density, rather than leaving it to the family."""
        keys = (self.density, self.decay, self.plateau, self.density_file)
        return any(key is not None for key in keys)

    def target_density(self, grid: Grid, decay: float) -> FloatArray:
        """The density that the keys ask for. `decay` is the family's default power law."""
        if self.density_file:
            return densities.normalised(read_density(self.density_file, grid.matrix))
        if self.density == "wavelet":
            return densities.wavelet(grid.matrix)
        if self.density == "uniform":
            return densities.power(grid.matrix, 0)
        shape = densities.power
        if self.density == "polynomial":
            shape, decay = densities.polynomial, 4.0
        return shape(grid.matrix, decay if self.decay is None else self.decay, self.plateau or 0)

    def radial_density(self, grid: Grid, radii: FloatArray, decay: float) -> FloatArray:
        """`target_density` at `radii`, which are fractions of kmax, in any scale."""
        if self.density in (None, "power") and not self.density_file:
            # The formula, because rings of cells would put ripples into a spiral's curvature.
            plateau = max(self.plateau or 0, 1 / max(grid.matrix))
            return np.maximum(radii, plateau) ** -(decay if self.decay is None else self.decay)
        profile = densities.radial_profile(self.target_density(grid, decay), radii)
        return np.maximum(profile, 1e-6 * profile.max())

    def pacing_density(self, grid: Grid) -> FloatArray | None:
        """For families of fixed paths: the density to reach by varying the speed, if any."""
        if not self.names_density:
            return None
        if self.method == "retime":
            raise InputError(
                f"trajectory.method: a {self.kind} trajectory reaches a density by its timing, "
                'which "retime" would replace. Use "project", or remove the density.'
            )
        return self.target_density(grid, 1.0)

    def readout_steps(self, limits: Limits) -> int | None:
        """The readout that the protocol asks for, in raster steps."""
        return None if self.readout_ms is None else steps_in(self.readout_ms / 1e3, limits)

    def too_short(self, steps: int, limits: Limits, other_cure: str = "") -> TooShortError:
        """The refusal of a readout, when `steps` is the shortest that works."""
        shortest = math.ceil(steps * limits.raster * 1e6 - 1e-6) / 1e3
        error = TooShortError(
            f"trajectory.readout_ms: {self.readout_ms:g} ms is too short for this {self.kind} "
            f"trajectory within the limits. The shortest that works is {shortest:g} ms"
            f"{'; or ' + other_cure if other_cure else ''}."
        )
        error.steps = steps
        return error

    def spans_volume(self) -> bool:
        """Whether `curve` takes a 3D grid. Other families fill a volume as a stack."""
        return False

    @abstractmethod
    def curve(self, grid: Grid, limits: Limits, random: np.random.Generator) -> Curve:
        """The curve for `grid`, on the raster of `limits`."""

    def series(self, grid: Grid, limits: Limits, random: np.random.Generator, frames: int) -> Curve:
        """`frames` times `shots` shots in one run of angles, for a family whose angles run on."""
        longer = self.model_copy(update={"shots": (self.shots or 1) * frames})
        return longer.curve(grid, limits, random)


def steps_in(duration: float, limits: Limits) -> int:
    return max(round(duration / limits.raster), 2)


def check_size(shots: int, steps: int) -> None:
    """Refuse a trajectory that would not fit in memory, before it is built."""
    if shots > MAX_SHOTS or shots * steps > MAX_POINTS:
        raise InputError(
            f"trajectory: {shots:,} shots of {steps:,} raster steps are over the limits of "
            f"{MAX_SHOTS:,} shots and {MAX_POINTS:,} points. Set fewer shots, a shorter "
            "readout_ms or a smaller matrix."
        )


def timing_choices(k: FloatArray, limits: Limits, method: str) -> dict[str, Any]:
    """The choices that every family reports."""
    readout_ms = round((k.shape[1] - 1) * limits.raster * 1e3, 6)
    return {"shots": len(k), "readout_ms": readout_ms, "method": method}
