"""The protocol's [image], [contrast] and [exam] tables: everything around the readout."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from seqdesign.common.arrays import FloatArray
from seqdesign.common.grid import Grid
from seqdesign.common.settings import Settings, within
from seqdesign.hardware.nuclei import nucleus_name

MAX_VOXELS = 256**3


def _per_axis(value: Any) -> Any:
    return value if isinstance(value, list | tuple | np.ndarray) else [value]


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


class Contrast(Settings):
    """The pulses and their timing."""

    kind: Literal["gre", "se"] = Field("gre", description="Spoiled gradient echo, or spin echo.")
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
    fat_saturation: bool = Field(False, description="Saturate fat before each excitation.")
    dummy_shots: Annotated[int, within(0, 10_000, "")] | None = Field(
        None,
        description="TRs played before the first ADC. Default: enough to come within 5 % of the "
        "steady state for a T1 of 1 s, at most 200; none if a slice is excited only once.",
    )
    nucleus: Annotated[str, AfterValidator(nucleus_name)] = Field(
        "1H", description='Such as "13C" or "23Na"; it sets γ.'
    )

    @model_validator(mode="after")
    def _fat_is_protons(self) -> Self:
        if self.fat_saturation and self.nucleus != "1H":
            raise ValueError("fat_saturation is for 1H only. Remove it.")
        return self


class Exam(Settings):
    """What is acquired besides one image."""

    averages: Count = Field(1, description="Times that each shot is acquired, for one image.")
    repetitions: Count = Field(1, description="Images in the series.")
    noise_scan: bool = Field(False, description="Begin with a readout without RF or gradients.")
    navigators: bool = Field(
        False, description="EPI: begin each repetition with a shot without blips, for ghosts."
    )
    calibration_matrix: Annotated[int, within(16, 128, "pixels")] | None = Field(
        None,
        description="Also write NAME_calibration.seq: a dual-echo Cartesian scan of the same "
        "geometry at this matrix, for coil and field maps.",
    )
