"""The object split into a few tissues: the built-in head's, the user's, or by assumption."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_fill_holes, distance_transform_edt, gaussian_filter

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.imaging.recon.coil_maps import stretch
from seqdesign.imaging.simulation import anatomy
from seqdesign.imaging.simulation.settings import PreviewSettings
from seqdesign.imaging.simulation.spins.tissue import (
    FAT,
    FLUID,
    GREY_MATTER,
    WHITE_MATTER,
    Tissue,
    head_tissues,
)

SCALP = 0.03
"""The depth of the assumed rim of fat, as a fraction of the field of view."""
SCALP_FAT = 0.8
MOST_TISSUES = 8
_DARKEST = 1e-4
"""Of the peak. A voxel of the built-in head that is darker than this is empty."""


class BuiltInHead(NamedTuple):
    """The share of the field of view that it spans, and its brightness at an image value of 1.

    `height` and `span` are those of `anatomy.at_height` and `anatomy.inflate`.
    """

    extent: FloatArray
    brightness: float
    height: float | None = None
    span: float = 1.0


def named_tissues(settings: PreviewSettings, b0: float, nucleus: str) -> dict[str, Tissue]:
    """The head's tissues, with the times and the diffusivity that `settings` put in their place."""
    tissues = head_tissues(b0, nucleus)
    if settings.t1_ms is not None and settings.t2_ms is not None:
        times = settings.t1_ms / 1e3, settings.t2_ms / 1e3
        tissues = {name: Tissue(*times, shift=tissue.shift) for name, tissue in tissues.items()}
    return {name: _with_diffusivity(tissue, settings) for name, tissue in tissues.items()}


def _with_diffusivity(tissue: Tissue, settings: PreviewSettings) -> Tissue:
    given = settings.diffusivity_mm2_per_s
    return tissue if given is None else replace(tissue, diffusivity=1e-6 * given)


@dataclass(frozen=True)
class Composition:
    """What the object is made of, as maps of any matrix that span the field of view.

    Attributes:
        fat: The fraction of the signal that is fat's. None assumes a rim of fat.
        t1, t2: In s. None assumes a brain.
        head: Where the built-in head lies, if that is the object.
    """

    fat: Array | None = None
    t1: Array | None = None
    t2: Array | None = None
    head: BuiltInHead | None = None

    def is_density(self, settings: PreviewSettings) -> bool:
        """Whether the spins give the object its contrast. Otherwise the image already has it."""
        return self._is_head(settings) or settings.proton_density or settings.t1_ms is not None

    def _is_head(self, settings: PreviewSettings) -> bool:
        """Whether the built-in head is made of its own tissues, and is not just a picture."""
        has_other_times = self.t1 is not None or settings.t1_ms is not None
        return self.head is not None and settings.transient and not has_other_times

    def parts(
        self, image: Array, coarse: Array, settings: PreviewSettings, named: dict[str, Tissue]
    ) -> list[tuple[Tissue, Array]]:
        """Each tissue, with its share of every voxel of `image`. Fat is last, and may have none.

        `coarse` is the same image on the scan's own matrix.
        """
        if self._is_head(settings):
            shares = self._head_shares(np.abs(image), named)
            fat = shares.pop(FAT)
            water = [(named[name], share) for name, share in shares.items()]
            if self.fat is None:
                return [*water, (named[FAT], fat)]
            # The user's fat takes the place of the head's own, which becomes the last of the rest.
            water[-1] = water[-1][0], water[-1][1] + fat
        elif settings.t1_ms is not None:
            water = [(named[WHITE_MATTER], np.ones(image.shape, np.float32))]
        elif self.t1 is None:
            water = _brain(stretch(np.abs(coarse), image.shape), named)
        else:
            water = self._mapped(np.abs(coarse), image.shape, settings)
        fat = np.zeros(image.shape, np.float32)
        if settings.shifts_fat:
            fat = self.fat_fraction(np.abs(coarse), image.shape)
        total = sum(share for _, share in water)
        return [
            *((tissue, share * (1 - fat)) for tissue, share in water),
            (named[FAT], fat * total),
        ]

    def _head_shares(self, magnitude: Array, named: dict[str, Tissue]) -> dict[str, Array]:
        """The factors that turn the built-in head's picture into each tissue's proton density."""
        assert self.head is not None
        brain = anatomy.at_height(anatomy.brain_mask(), self.head.height)
        brain = stretch(brain, magnitude.shape[:2], self.head.extent)
        if magnitude.ndim == 3:
            brain = anatomy.inflate(brain, magnitude.shape[2], self.head.span)
        fractions = anatomy.head_fractions(magnitude * self.head.brightness, brain)
        scale = (magnitude > _DARKEST) / np.maximum(magnitude, np.float32(_DARKEST))
        return {name: part * scale * named[name].density for name, part in fractions.items()}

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

    def _mapped(
        self, magnitude: Array, shape: tuple[int, ...], settings: PreviewSettings
    ) -> list[tuple[Tissue, Array]]:
        """The user's maps, reduced to a few tissues. Their shares add up to 1."""
        assert self.t1 is not None
        assert self.t2 is not None
        t1, t2 = np.maximum(self.t1, 1e-3), np.maximum(self.t2, 1e-3)
        points = np.log([t1.ravel(), t2.ravel()]).T
        seen = points[stretch(magnitude, t1.shape).ravel() > 0.05]
        centres = _clusters(seen if len(seen) else points)
        nearest = np.argmin([np.sum((points - centre) ** 2, axis=1) for centre in centres], axis=0)
        shares = [(nearest == n).reshape(t1.shape).astype(np.float32) for n in range(len(centres))]
        return [
            (_with_diffusivity(Tissue(*np.exp(c).tolist()), settings), stretch(share, shape))
            for c, share in zip(centres, shares, strict=True)
        ]


def _brain(magnitude: Array, named: dict[str, Tissue]) -> list[tuple[Tissue, Array]]:
    """Fluid, grey and white matter from dark to bright, as in a T1-weighted head."""
    tissues = [named[FLUID], named[GREY_MATTER], named[WHITE_MATTER]]
    levels = np.quantile(magnitude[magnitude >= 0.08 * magnitude.max()], [0.15, 0.45, 0.75])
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
