"""Where a scan lies in the scanner, and so the affine of its image."""

from dataclasses import dataclass, replace

import numpy as np

from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.formats.raw.raw_data import Placement
from seqdesign.imaging.acquisition.image_grid import ImageGrid
from seqdesign.imaging.acquisition.matching import Match
from seqdesign.imaging.acquisition.sorting import Sorting

# The image's x, y and z as columns in Siemens' read, phase and slice. The interpreter makes
# them the magnet's own axes in one plain orientation: the transversal, unless the file says.
_MAPPINGS = {
    "TRA": -np.eye(3),
    "SAG": np.array([[0.0, 0, -1], [0, -1, 0], [1, 0, 0]]),
    "COR": np.array([[0.0, 0, 1], [1, 0, 0], [0, -1, 0]]),
}
# The magnet's x, y and z as rows in the patient's left, posterior and superior.
_MAGNET = {
    "HFS": [[1, 0, 0], [0, -1, 0], [0, 0, -1]],
    "HFP": [[-1, 0, 0], [0, 1, 0], [0, 0, -1]],
    "HFDR": [[0, 1, 0], [1, 0, 0], [0, 0, -1]],
    "HFDL": [[0, -1, 0], [-1, 0, 0], [0, 0, -1]],
    "FFS": [[-1, 0, 0], [0, -1, 0], [0, 0, 1]],
    "FFP": [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
    "FFDR": [[0, -1, 0], [1, 0, 0], [0, 0, 1]],
    "FFDL": [[0, 1, 0], [-1, 0, 0], [0, 0, 1]],
}
_DEFAULT_THICKNESS = 3e-3
_SAME_DIRECTION = 0.01


@dataclass(frozen=True)
class Geometry:
    """The position and orientation of a scan. Lengths are in m, on the sequence's axes.

    Attributes:
        affine: 4 × 4, from a voxel's indices to mm. Its axes are right, anterior and superior if
            `in_scanner`, and otherwise the sequence's own x, y and z.
        in_scanner: Whether the raw file said where the scan lay.
        rotation: 3 × 3, from the sequence's axes to the magnet's.
        shift: From the isocentre to the middle of the field of view, as set on the console.
        slice_centres: (slices, 3), from the middle of the field of view.
        band_centres: (slices, bands, 3): the same for each band of a multiband scan's groups.
        layers: (slices, bands): the place of each along the written image's third axis.
        voxel_axes: The directions of that image's three axes, as columns.
        notes: Warnings for the user.
    """

    affine: FloatArray
    in_scanner: bool
    rotation: FloatArray
    shift: FloatArray
    slice_centres: FloatArray
    band_centres: FloatArray
    layers: IntArray
    voxel_axes: FloatArray
    notes: tuple[str, ...]


def _image_axes(placed: Placement, mapping: str) -> FloatArray:
    """The directions of the image's x, y and z in the patient's axes, as columns."""
    if not placed.is_conjugate:
        return placed.directions
    return placed.directions @ _MAPPINGS.get(mapping[-3:], _MAPPINGS["TRA"])


def magnet_rotation(placed: Placement, mapping: str) -> FloatArray:
    """The rotation from the sequence's axes to the magnet's, for an OrientationMapping."""
    to_magnet = np.array(_MAGNET.get(placed.patient_position, _MAGNET["HFS"]))
    return to_magnet @ _image_axes(placed, mapping)


def locate(
    match: Match, sorting: Sorting, found: ImageGrid, mapping: str
) -> tuple[Sorting, Geometry]:
    """Find where a scan lay, from the raw file's header and the sequence's RF offsets.

    `mapping` is the .seq file's definition OrientationMapping. Returns `sorting` with the slices
    renumbered in order along their normal, and the geometry.
    """
    raw, grid, notes = match.raw, found.written, []
    # Conjugate data mirror the image, and the slices must be mirrored with it.
    centres = raw.frequency_sign * sorting.slice_centres
    origin, to_patient, rotation = np.zeros(3), np.eye(3), np.eye(3)
    rows = np.flatnonzero(sorting.is_imaging & match.is_acquired)
    if (placed := raw.placement) is not None and len(rows):
        if placed.each_directions is not None:
            own = placed.each_directions[match.first[rows]]
            if np.linalg.det(own[0]):
                placed = replace(placed, directions=own[0].astype(float))
            if np.ptp(own, axis=0).max() > _SAME_DIRECTION:
                notes.append(
                    "The readouts differ in orientation, as a localiser's do, so the affine is "
                    "wrong for some slices. Reconstruct each by itself with --slice."
                )
        to_patient = _image_axes(placed, mapping)
        if placed.is_conjugate:
            rotation = magnet_rotation(placed, mapping)
            if mapping[-3:] in ("SAG", "COR"):
                notes.append(
                    f"The file's OrientationMapping, {mapping[-3:]}, was followed. Check the "
                    "image's orientation against one from the scanner."
                )
        seen, first = np.unique(sorting.slice[rows], return_index=True)
        stated = placed.centres[match.first[rows[first]]]
        origin = stated.mean(axis=0)
        if np.ptp(stated, axis=0).max() > 1e-5:  # The header knows each slice's own place.
            centres = np.zeros_like(centres)
            centres[seen] = (stated - origin) @ to_patient
    else:
        notes.append("The raw file gives no orientation, so the image is on the sequence's axes.")

    is_slice = grid.dims == 2
    normal = np.cross(*found.basis.T) if is_slice else found.basis[:, 2]
    normal = normal * np.sign(normal[np.abs(normal).argmax()])
    normal = normal * (raw.frequency_sign if is_slice else 1)
    order = np.argsort(np.round(centres @ normal, 6), kind="stable")
    offsets = raw.frequency_sign * (sorting.all_centres - sorting.slice_centres[:, None])
    centres, bands = centres[order], (centres[:, None] + offsets)[order]
    sorting = replace(
        sorting, slice=np.argsort(order)[sorting.slice], slice_centres=sorting.slice_centres[order]
    )
    if sorting.band_centres is not None:
        sorting = replace(sorting, band_centres=sorting.band_centres[order])
    ascending = np.argsort(np.round(bands @ normal, 6), axis=None, kind="stable")
    layers, stack = np.argsort(ascending).reshape(len(bands), -1), bands.reshape(-1, 3)[ascending]
    gaps = np.diff(stack @ normal)
    steps = found.basis * np.divide(grid.fov, grid.matrix)
    corner = stack[0] - steps @ (np.array(grid.matrix) // 2)
    if is_slice:
        spacing = gaps.mean() if len(gaps) and gaps.mean() > 1e-6 else found.thickness
        steps = np.column_stack([steps, normal * (spacing or _DEFAULT_THICKNESS)])
    if len(gaps) and (not is_slice or np.ptp(gaps) > 0.02 * gaps.mean() or gaps.min() < 1e-6):
        notes.append(
            "The slices or slabs are not known to be evenly spaced, so the affine is right only "
            "for the first."
        )

    scales = np.array(raw.gradient_scales, float)
    for axis in np.flatnonzero(scales != 1):
        notes.append(
            f"The console scaled the {'xyz'[axis]} gradient to {100 * scales[axis]:g} %"
            + (", which the affine includes." if scales[axis] else ": that axis is not encoded.")
        )
    to_world = to_patient / np.where(scales, scales, 1)
    flip = np.array([-1, -1, 1]) if placed is not None else np.ones(3)
    affine = np.eye(4)
    affine[:3] = (
        1e3 * flip[:, None] * np.column_stack([to_world @ steps, origin + to_world @ corner])
    )
    return sorting, Geometry(
        affine=affine,
        in_scanner=placed is not None,
        rotation=rotation,
        shift=origin @ to_patient,
        slice_centres=centres,
        band_centres=bands,
        layers=layers,
        voxel_axes=steps / np.linalg.norm(steps, axis=0),
        notes=tuple(notes),
    )
