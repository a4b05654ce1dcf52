"""Refusing a localiser: images in several planes cannot share one grid."""

import numpy as np

from seqdesign.common.errors import InputError
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.imaging.acquisition.evidence import PROBES
from seqdesign.imaging.acquisition.groups import groups_of, members
from seqdesign.imaging.acquisition.image_grid import ImageGrid
from seqdesign.imaging.acquisition.sorting import Sorting

_SURVEYED_READOUTS = 4000
_OUT_OF_PLANE = 0.1
"""Of the reach in k. A plane that is tilted by less is taken for the same."""
_LABEL_PLANES = "Give each plane its own value of the label SLC, and choose one with --slice."


def check_one_plane(adcs: AdcTable, sorting: Sorting, found: ImageGrid) -> None:
    """Raise an InputError unless all images lie in the plane or the volume of the grid."""
    rows = np.flatnonzero(sorting.is_imaging)
    if len(rows) > _SURVEYED_READOUTS:
        rows = np.sort(np.random.default_rng(0).choice(rows, _SURVEYED_READOUTS, replace=False))
    k, path = adcs.k_at(rows, PROBES), adcs.sequence.path
    k = sorting.in_plane(k.reshape(-1, 3)).reshape(k.shape)
    if found.grid.dims == 3:
        is_flat = np.abs(k @ found.basis).max(axis=1) * found.grid.fov < 0.01
        if is_flat.any(axis=1).all() and min(found.grid.matrix) > 4 and len(rows) > 8:
            raise InputError(f"{path} samples only planes, as a localiser does. {_LABEL_PLANES}")
        return
    # A slice that is not rephased lies beside the plane, so only the extent across it counts.
    across, most = k @ np.cross(*found.basis.T), _OUT_OF_PLANE * np.ptp(k @ found.basis)
    images = groups_of(sorting.slice[rows], sorting.echo[rows], sorting.repetition[rows])
    if any(np.ptp(across[own]) > most for own in members(images)):
        remedy = _LABEL_PLANES
        if (count := len(sorting.slice_centres)) > 1:
            remedy = f"Reconstruct one at a time, with --slice 0 to {count - 1}."
        raise InputError(f"{path} has images in different planes, as a localiser has. {remedy}")
