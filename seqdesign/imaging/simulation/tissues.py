"""The object split into fat and a few tissues, by assumption or by the user's maps."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_fill_holes, distance_transform_edt, gaussian_filter

from seqdesign.common.arrays import Array
from seqdesign.imaging.recon.coil_maps import stretch
from seqdesign.imaging.simulation.phase_graph import Tissue

SCALP = 0.03
"""The depth of the assumed rim of fat, as a fraction of the field of view."""
SCALP_FAT = 0.8
MOST_TISSUES = 8


@dataclass(frozen=True)
class Composition:
    """What the object is made of, as maps of any matrix that span the field of view.

    Attributes:
        fat: The fraction of the signal that is fat's. None assumes a rim of fat.
        t1, t2: In s. None assumes a brain.
    """

    fat: Array | None = None
    t1: Array | None = None
    t2: Array | None = None

    def fat_fraction(self, magnitude: Array, shape: tuple[int, ...]) -> Array:
        """On a matrix of `shape`. By default a rim, like a scalp, of the object in `magnitude`."""
        if self.fat is not None:
            return stretch(self.fat, shape)
        small = stretch(
            magnitude, tuple(np.minimum(magnitude.shape, 128 if magnitude.ndim == 2 else 48))
        )
        body = binary_fill_holes(gaussian_filter(small, 1.0) > 0.08)
        depth = distance_transform_edt(body, sampling=1 / np.array(small.shape))
        rim = np.clip((SCALP - depth) * max(small.shape) + 1, 0, 1)
        return stretch((SCALP_FAT * rim).astype(np.float32), shape)

    def tissues(
        self, magnitude: Array, shape: tuple[int, ...], b0: float
    ) -> list[tuple[Tissue, Array]]:
        """The tissues at `b0` T, each with its share of every voxel. The shares add up to 1."""
        if self.t1 is None or self.t2 is None:
            return _brain(stretch(magnitude, shape), b0)
        t1, t2 = np.maximum(self.t1, 1e-3), np.maximum(self.t2, 1e-3)
        points = np.log([t1.ravel(), t2.ravel()]).T
        seen = points[stretch(magnitude, t1.shape).ravel() > 0.05]
        centres = _clusters(seen if len(seen) else points)
        nearest = np.argmin([np.sum((points - centre) ** 2, axis=1) for centre in centres], axis=0)
        shares = [(nearest == n).reshape(t1.shape).astype(np.float32) for n in range(len(centres))]
        return [
            (Tissue(*np.exp(c)), stretch(share, shape))
            for c, share in zip(centres, shares, strict=True)
        ]


def _brain(magnitude: Array, b0: float) -> list[tuple[Tissue, Array]]:
    """Fluid, grey and white matter from dark to bright, as in a T1-weighted head. Round figures."""
    longer = (b0 / 3) ** 0.35
    tissues = [Tissue(4.0, 2.0), Tissue(1.4 * longer, 0.1), Tissue(0.85 * longer, 0.07)]
    levels = np.quantile(magnitude[magnitude > 0.08 * magnitude.max()], [0.15, 0.45, 0.75])
    shares = [np.interp(magnitude, levels, row).astype(np.float32) for row in np.eye(3)]
    return list(zip(tissues, shares, strict=True))


def _clusters(points: Array) -> Array:
    """Up to MOST_TISSUES centres, by k-means from points that lie far apart."""
    points = points[:: len(points) // 20_000 + 1]
    centres = np.median(points, axis=0)[None]

    def squares() -> Array:
        return np.sum((points[:, None] - centres) ** 2, axis=2)

    centres = points[[squares()[:, 0].argmin()]]
    while len(centres) < MOST_TISSUES and (gaps := squares().min(axis=1)).max() > 1e-3:
        centres = np.vstack([centres, points[gaps.argmax()]])
    for _ in range(15):
        nearest = squares().argmin(axis=1)
        centres = np.array([points[nearest == n].mean(axis=0) for n in np.unique(nearest)])
    return centres
