"""The protocol's [image] and [exam] tables, and the prescription: all but the readout."""

import math
from dataclasses import dataclass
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
from seqdesign.common.arrays import FloatArray
from seqdesign.common.grid import Grid
from seqdesign.common.settings import Settings, within
from seqdesign.scanners.nuclei import GAMMA
from seqdesign.scanners.profile import Profile

MAX_VOXELS = 256**3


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
        description="Field of view: one value, [x, y], or [x, y, z] for 3D."
    )
    matrix: Annotated[tuple[Side, ...], *_PER_AXIS] = Field(description="Pixels, likewise.")
    slice_thickness_mm: Thickness = Field(3, description="Of each slice. 3D scans have `slab_mm`.")
    slices: Annotated[int, within(1, 256, "slices")] = Field(
        1, description="Slices, all excited in each TR in interleaved order."
    )
    slice_gap_mm: Annotated[float, within(0, 200, "mm")] = Field(
        0, description="From the edge of one slice to the next."
    )
    slice_offset_mm: Annotated[float, within(-500, 500, "mm")] = Field(
        0, description="Position along z of the middle of the slices or the slab."
    )
    slab_mm: Thickness | None = Field(
        None, description="Thickness excited in 3D. Default: the field of view along z."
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
        return self

    @property
    def grid(self) -> Grid:
        dims = max(2, len(self.fov_mm), len(self.matrix))
        fov = np.broadcast_to(self.fov_mm, dims) / 1e3
        return Grid(tuple(fov.tolist()), tuple(np.broadcast_to(self.matrix, dims).tolist()))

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


class Exam(Settings):
    """What is acquired besides one image."""

    averages: Count = Field(1, description="Times that each shot is acquired, for one image.")
    repetitions: Count = Field(1, description="Images in the series.")
    noise_scan: bool = Field(
        False, description="Begin with a readout without RF or gradients. On GE it comes last."
    )
    navigators: Annotated[bool | Literal["inline"], WrapValidator(_flag_or_inline)] = Field(
        False,
        description="EPI: begin each repetition with a shot without blips, for ghosts. With "
        '"inline", begin each shot with three such lines instead.',
    )
    calibration_matrix: Annotated[int, within(16, 128, "pixels")] | None = Field(
        None,
        description="Also write NAME_calibration.seq: a dual-echo Cartesian scan of the same "
        "geometry at this matrix, for coil and field maps.",
    )


@dataclass(frozen=True)
class Prescription:
    """Everything that a scan is asked to be, apart from its readout. `order` may be left open."""

    profile: Profile
    image: Image
    contrast: Contrast
    exam: Exam
    order: str | None = None

    @property
    def gamma(self) -> float:
        """The nucleus' gyromagnetic ratio, in Hz/T."""
        return GAMMA[self.contrast.nucleus]
