"""What a readout is asked to be, and the limits that follow from that."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from seqdesign.building.readouts import margins
from seqdesign.building.readouts.sampling import shortest_dwell
from seqdesign.building.trajectories.cartesian import Cartesian, CartesianToTheEdge
from seqdesign.building.trajectories.epi import Epi
from seqdesign.building.trajectories.family import Family
from seqdesign.building.trajectories.uneven_stack import in_volume
from seqdesign.common.arrays import FloatArray
from seqdesign.common.grid import Grid
from seqdesign.common.settings import Settings, within
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.profile import Profile

Vector = Annotated[tuple[float, ...], Field(min_length=2, max_length=3)]
Speed = Annotated[float, within(0, 1000, "mT/m")] | Vector


class Waypoint(Settings):
    time_ms: Annotated[float, within(0, 1000, "ms")] = Field(
        description="The time since the ADC opened, in ms."
    )
    k_per_m: Vector | Literal[0] = Field(
        0, description="The point in k-space, as [kx, ky] or [kx, ky, kz] in 1/m. Default: k = 0."
    )


class Shaping(Settings):
    """The keys of [trajectory] that work alike for every kind."""

    stack: bool = Field(
        False,
        description="Fill a 3D matrix with a stack of 2D trajectories, even if this family could "
        "move in all three dimensions.",
    )
    dwell_us: Annotated[float, within(0.1, 1000, "µs", seconds=1e6)] | None = Field(
        None,
        description="The dwell time of the ADC, in µs. Setting it also limits the gradient, so "
        "that k moves by at most 1/FOV from sample to sample. Default: the longest, up to 10 µs, "
        "that keeps each step within 1/FOV.",
    )
    through: Annotated[tuple[Waypoint, ...], Field(max_length=32)] = Field(
        (),
        description="Points in k-space that every shot must pass, each with its time since the "
        "ADC opened: [{time_ms = 5, k_per_m = [0, 0]}].",
    )
    start_speed_mT_per_m: Speed | None = Field(
        None,
        description="The gradient at the moment when the ADC opens, in mT/m: one amplitude in the "
        "direction of the curve, or a vector [x, y] or [x, y, z].",
    )
    end_speed_mT_per_m: Speed | None = Field(
        None,
        description="The gradient at the moment when the ADC closes, in mT/m: one amplitude in "
        "the direction of the curve, or a vector [x, y] or [x, y, z].",
    )
    null_moments: Literal[0, 1, 2] | None = Field(
        None,
        description="Null the gradient moments up to this order at the echo, on all axes. 1 "
        "compensates constant flow, and 2 acceleration as well.",
    )
    quiet: Annotated[float, within(0, 1, "readout lengths", percent=0.01)] = Field(
        0,
        description="Make the scan as quiet as possible, and let the readout grow by this "
        "fraction to do so: 0.1 allows 10 %. The scanner's profile or the [limits] table must "
        "name an acoustic_response.",
    )
    caipi_shift: Annotated[float, within(0, 16, "")] | None = Field(
        None,
        description="The CAIPI shift: how far slices that alias onto one another are moved apart "
        "along y, as a fraction of the folded field of view. Default: 1/2 for a multiband factor "
        "of 2, 1/3 for higher ones, and 0 in 3D.",
    )
    refine: bool = Field(
        False,
        description="Optimise the positions of the samples for a better image, starting from this "
        "family's trajectory.",
    )
    effort: Annotated[int, within(1, 5, "")] = Field(
        3,
        description='How much work refine and kind = "best" put into their search, from 1 (quick) '
        "to 5 (thorough).",
    )

    @property
    def fixes_timing(self) -> bool:
        """Whether any key says where a curve is at a given time, or how fast."""
        speeds = (self.start_speed_mT_per_m, self.end_speed_mT_per_m)
        return bool(self.through) or speeds != (None, None)


@dataclass(frozen=True)
class ReadoutSpec:
    """A request for a readout.

    Attributes:
        gamma: The nucleus' gyromagnetic ratio, in Hz/T.
        grid: What is encoded: the image's, with any slab oversampling.
        navigator: Add the family's navigator as a last shot, or a few lines of it to each.
        repetitions: The images of a series, through which golden angles run on.
        bands, band_spacing: How many slices are excited together, and how far apart in m.
        is_for_console: Whether the scanner is to reconstruct it.
    """

    profile: Profile
    gamma: float
    grid: Grid
    family: Family
    shaping: Shaping
    navigator: bool | Literal["inline"] = False
    repetitions: int = 1
    bands: int = 1
    band_spacing: float = 0.0
    is_for_console: bool = False

    def __post_init__(self) -> None:
        family = in_volume(self.family, self.grid, self.shaping.stack)
        if self.is_for_console and isinstance(family, Cartesian):
            family = CartesianToTheEdge.model_construct(**dict(family))
        if self.is_for_console and isinstance(family, Epi):
            family = family.model_copy(update={"shots": family.shots or 1})
        object.__setattr__(self, "family", family)

    @property
    def curve_grid(self) -> Grid:
        """What one curve covers: the whole image, or one partition of a stack."""
        if self.family.total_shots or (self.family.spans_volume() and not self.shaping.stack):
            return self.grid
        return Grid(self.grid.fov[:2], self.grid.matrix[:2])

    @property
    def partitions(self) -> FloatArray:
        """kz of each partition in 1/m; a single zero unless this is a stack."""
        if self.grid.dims == self.curve_grid.dims:
            return np.zeros(1)
        return (np.arange(self.grid.matrix[2]) - self.grid.matrix[2] // 2) * self.grid.k_step[2]

    @property
    def acceleration(self) -> float | tuple[float, float]:
        """The family's key of that name, or 1 if it has none."""
        return getattr(self.family, "acceleration", 1)

    @property
    def is_elliptical(self) -> bool:
        return isinstance(self.family, Cartesian) and self.family.elliptical

    @property
    def hardware_limits(self) -> Limits:
        """What any gradient in a file may reach. Limits on the vector hold for every tilt."""
        limits = self.profile.limits(self.gamma).as_validated()
        return replace(limits, gmax=limits.gmax * margins.FILE, smax=limits.smax * margins.FILE)

    @property
    def readout_limits(self) -> Limits:
        """What the readout may use before any derating.

        It goes no faster than the ADC can follow at Nyquist's spacing, and leaves a little of the
        PNS and resonance limits to the gradients around it.
        """
        limits, grid = self.hardware_limits, self.curve_grid
        dwell = shortest_dwell(self.profile, self.shaping.dwell_us)
        diagonal = np.sqrt(grid.dims) if limits.norm == "rv" else 1.0
        fastest = margins.FILE / (limits.gamma * max(grid.fov) * dwell * diagonal)
        return replace(
            limits,
            gmax=min(limits.gmax, float(fastest)),
            pns_limit=margins.READOUT_PNS * limits.pns_limit,
            band_limit=margins.READOUT_BAND * limits.band_limit,
        )


def further_from_bands(limits: Limits, loudness: float, others: float = 0.0) -> Limits:
    """The limits under which to make a readout again, after it has been too loud in a band.

    `loudness` is the amplitude of the whole scan over the band's limit, and `others` that of the
    gradients other than the readout.
    """
    needed = (margins.SCAN_BAND - others) / (loudness - others)
    # A little more than is needed saves an attempt, and a great step could overshoot.
    return replace(limits, band_limit=limits.band_limit * max(0.98 * needed, 0.5))


def family_limits(limits: Limits) -> Limits:
    """What a family plans under, so that the projection onto `limits` leaves its curve alone."""
    return replace(limits, pns_limit=limits.pns_limit * margins.RETIMED_PNS)
