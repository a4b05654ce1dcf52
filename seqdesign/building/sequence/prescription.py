"""The protocol's [image] and [exam] tables, and the prescription: all but the readout."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from seqdesign.building.sequence.contrast import Contrast
from seqdesign.building.sequence.weightings import Weightings, weightings_of
from seqdesign.common.arrays import FloatArray
from seqdesign.common.grid import Grid
from seqdesign.common.settings import Settings, within
from seqdesign.scanners.nuclei import GAMMA
from seqdesign.scanners.profile import Profile

MAX_VOXELS = 256**3
_REFERENCE_MATRIX = 32  # of a multiband scan's calibration: a little more than ESPIRiT uses
_USUAL_PERIODS = {"cardiac": 1.0, "respiratory": 4.0}  # s, at rest


def _per_axis(value: Any) -> Any:
    return value if isinstance(value, list | tuple | np.ndarray) else [value]


def _flag_or_inline(value: Any, parse: ValidatorFunctionWrapHandler) -> Any:
    try:
        return parse(value.strip().lower() if isinstance(value, str) else value)
    except ValidationError:
        raise ValueError(f'should be true, false or "inline", not {value!r:.40}.') from None


_PER_AXIS = (Field(min_length=1, max_length=3), BeforeValidator(_per_axis))
Fov = Annotated[float, within(5, 1000, "mm", metres=1e3)]
Side = Annotated[int, within(2, 1024, "pixels")]
Thickness = Annotated[float, within(0.1, 1000, "mm", metres=1e3)]
Count = Annotated[int, within(1, 10_000, "")]


class Image(Settings):
    """What is imaged."""

    fov_mm: Annotated[tuple[Fov, ...], *_PER_AXIS] = Field(
        description="The field of view, in mm: one value, [x, y], or [x, y, z] for a 3D scan."
    )
    matrix: Annotated[tuple[Side, ...], *_PER_AXIS] = Field(
        description="The number of pixels along each axis: one value, [x, y], or [x, y, z] for a "
        "3D scan."
    )
    slice_thickness_mm: Thickness = Field(
        3,
        description="The thickness of each slice of a 2D scan, in mm. A 3D scan uses slab_mm "
        "instead.",
    )
    slices: Annotated[int, within(1, 256, "slices")] = Field(
        1,
        description="The number of slices. They are normally all excited within each TR, in "
        "interleaved order.",
    )
    slice_gap_mm: Annotated[float, within(0, 200, "mm")] = Field(
        0, description="The gap between the edges of neighbouring slices, in mm."
    )
    slice_offset_mm: Annotated[float, within(-500, 500, "mm")] = Field(
        0, description="The position along z of the middle of the slices, or of the slab, in mm."
    )
    slab_mm: Thickness | None = Field(
        None,
        description="The thickness of the slab that a 3D scan excites, in mm. Default: the field "
        "of view along z.",
    )
    slab_oversampling: Annotated[float, within(0, 1, "fields of view", percent=0.01)] = Field(
        0,
        description="The fraction by which a 3D scan encodes more than its field of view along z, "
        "so that the edges of the slab do not fold in. 0.2 adds 20 % more partitions.",
    )
    multiband: Annotated[int, within(1, 12, "slices")] = Field(
        1,
        description="The number of slices that each pulse excites together. It must divide the "
        "number of slices.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if {len(self.fov_mm), len(self.matrix)} == {2, 3}:
            raise ValueError("fov_mm and matrix differ in their number of axes. Give both 2 or 3.")
        if min(self.grid.matrix[:2]) < 8:
            raise ValueError("matrix: x and y need at least 8 pixels.")
        if math.prod(self.grid.matrix) > MAX_VOXELS:
            raise ValueError(f"matrix: over the limit of {MAX_VOXELS:,} voxels. Lower it.")
        if self.grid.dims == 3 and self.slices > 1:
            raise ValueError("slices: a 3D scan has one slab. Remove it, or give a 2D matrix.")
        if self.grid.dims == 2 and self.slab_mm is not None:
            raise ValueError("slab_mm is for 3D. Use slice_thickness_mm, or give a 3D matrix.")
        if self.grid.dims == 2 and self.slab_oversampling:
            raise ValueError("slab_oversampling is for 3D. Remove it, or give a 3D matrix.")
        if self.grid.dims == 3 and self.multiband > 1:
            raise ValueError(
                "multiband is for slices. In 3D, set trajectory.acceleration = [1, 2]."
            )
        if self.slices % self.multiband:
            more = self.slices + -self.slices % self.multiband
            raise ValueError(
                f"multiband: {self.slices} slices do not fall into groups of {self.multiband}. "
                f"Set slices = {more}."
            )
        return self

    @property
    def grid(self) -> Grid:
        dims = max(2, len(self.fov_mm), len(self.matrix))
        fov = np.broadcast_to(self.fov_mm, dims) / 1e3
        return Grid(tuple(fov.tolist()), tuple(np.broadcast_to(self.matrix, dims).tolist()))

    @property
    def encoded_grid(self) -> Grid:
        """`grid`, with the partitions that slab oversampling adds."""
        grid = self.grid
        if not self.slab_oversampling:
            return grid
        depth = math.ceil(grid.matrix[2] * (1 + self.slab_oversampling) - 1e-9)
        return Grid(
            (*grid.fov[:2], grid.fov[2] * depth / grid.matrix[2]), (*grid.matrix[:2], depth)
        )

    @property
    def thickness(self) -> float:
        """Of what one pulse excites, in m."""
        if self.grid.dims == 2:
            return self.slice_thickness_mm / 1e3
        return self.grid.fov[2] if self.slab_mm is None else self.slab_mm / 1e3

    @property
    def positions(self) -> FloatArray:
        """Of the slices' centres, in m, ascending."""
        offsets = np.arange(self.slices) - (self.slices - 1) / 2
        return offsets * (self.thickness + self.slice_gap_mm / 1e3) + self.slice_offset_mm / 1e3

    @property
    def groups(self) -> int:
        """How many excitations reach all slices. Group g has slices g, g + groups, and so on."""
        return self.slices // self.multiband

    @property
    def group_centres(self) -> FloatArray:
        """In m. Without multiband, they are the slices' positions."""
        return self.positions.reshape(self.multiband, -1).mean(axis=0)

    @property
    def band_spacing(self) -> float:
        """Between the slices of a group, in m."""
        return self.groups * (self.thickness + self.slice_gap_mm / 1e3)


class Exam(Settings):
    """What is acquired besides one image."""

    averages: Count = Field(1, description="How many times each shot is acquired for one image.")
    repetitions: Count = Field(
        1, description="How many times the whole image is acquired, to make a time series."
    )
    noise_scan: bool = Field(
        False,
        description="Begin with a readout that has no RF and no gradients, to measure the noise. "
        "On GE it comes last.",
    )
    navigators: Annotated[bool | Literal["inline"], WrapValidator(_flag_or_inline)] = Field(
        False,
        description="Give an EPI navigator lines, from which its Nyquist ghost is corrected. true "
        'begins each repetition with a whole shot without blips. "inline" begins each shot with '
        "three lines without blips instead.",
    )
    calibration_matrix: Annotated[int, within(16, 128, "pixels")] | None = Field(
        None,
        description="Also write NAME_calibration.seq, a dual-echo Cartesian scan of the same "
        "geometry with this many pixels a side. It gives the reconstruction coil maps and a field "
        "map. Default: none, but 32 for a multiband scan.",
    )
    console_recon: bool = Field(
        False,
        description="Write a Cartesian scan or an EPI so that a Siemens console can reconstruct "
        "it itself.",
    )
    trigger_out: Literal["volume", "excitation"] | None = Field(
        None,
        description='Send a pulse on the trigger output before each "volume" or each '
        '"excitation", for example to start a stimulus.',
    )
    gating: Literal["cardiac", "respiratory"] | None = Field(
        None,
        description='Wait for a "cardiac" or "respiratory" trigger before each beat, which is the '
        "group of shots that follows one trigger.",
    )
    trigger_delay_ms: Annotated[float, within(0, 20_000, "ms")] | None = Field(
        None,
        description="In a gated scan, the time from the trigger to the start of the beat, in ms. "
        "Default: 0.",
    )
    shots_per_beat: Count | None = Field(
        None,
        description="In a gated scan, the number of TRs after each trigger, or in each phase of a "
        "cine. Default: as many as fit in 50 ms for a cine, in 150 ms for other cardiac scans, or "
        "in 1 s with respiratory gating; 1 for a spin echo.",
    )
    phases: Annotated[int, within(1, 256, "phases")] = Field(
        1,
        description="The number of frames of a cine. They are acquired one after another after "
        "each trigger.",
    )
    trigger_period_ms: Annotated[float, within(100, 20_000, "ms", seconds=1e3)] | None = Field(
        None,
        description="The R-R interval or breathing period that you expect, in ms. The scan time "
        "and the preview assume it. Default: 1000, or 4000 with respiratory gating.",
    )

    @model_validator(mode="after")
    def _beats_need_gating(self) -> Self:
        keys = ("trigger_delay_ms", "shots_per_beat", "trigger_period_ms")
        given = [key for key in keys if getattr(self, key)]
        if self.phases > 1:
            given.append("phases")
        if given and self.gating is None:
            raise ValueError(f'{given[0]} needs a trigger. Add gating = "cardiac".')
        if self.gating and self.navigators is True:
            raise ValueError('navigators: a shot of them would shift the beats. Write "inline".')
        return self

    @property
    def trigger_period(self) -> float:
        """In s, of a gated scan."""
        assert self.gating is not None
        if self.trigger_period_ms is None:
            return _USUAL_PERIODS[self.gating]
        return self.trigger_period_ms / 1e3


@dataclass(frozen=True)
class Prescription:
    """Everything that a scan is asked to be, apart from its readout. `order` may be left open.

    A calibration scan is the reference for a scan of `reference_bands` bands.
    """

    profile: Profile
    image: Image
    contrast: Contrast
    exam: Exam
    order: str | None = None
    reference_bands: int = 1

    @property
    def gamma(self) -> float:
        """The nucleus' gyromagnetic ratio, in Hz/T."""
        return GAMMA[self.contrast.nucleus]

    @cached_property
    def weightings(self) -> Weightings | None:
        return weightings_of(self.contrast)

    @property
    def volumes(self) -> int:
        """Each repetition has one, or one for each diffusion weighting."""
        return self.exam.repetitions * (len(self.weightings.b_values) if self.weightings else 1)

    @property
    def calibration_matrix(self) -> int | None:
        """Bands cannot be separated without a reference, so multiband always has one."""
        if self.image.multiband > 1:
            return self.exam.calibration_matrix or _REFERENCE_MATRIX
        return self.exam.calibration_matrix
