"""SENSE's ridge: the noise's power over the object's, as in Wiener's filter.

It is higher where the image is dark, so that the background adds little noise to the object.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from seqdesign.common.arrays import Array
from seqdesign.imaging.recon.reconstruction import ImageModel, ScanData, coverage

_LEAST_RIDGE = 1e-3
"""Coil maps and field maps are no better than this, however low the noise."""
_MOST_AT_ENDS = 0.3
_BLUR = 1.5
"""In voxels. It averages the noise, and leaves the object room to move during a series."""
_DARK_FACTOR = 3.0
"""Much of what a first image shows in the dark is its own amplified noise."""
_MOST_HELD_BACK = 10
"""In standard deviations of the noise. An image's own ridge holds back up to about 4."""


def taken_share(model: ImageModel) -> float:
    """The share of the matrix's lines that were taken. Gridding dims an image by it."""
    if model.pattern is None:
        return min(coverage(model.samples.k, model.density, model.grid), 1.0)
    return float(model.pattern.taken.mean())


def noise_gain(model: ImageModel) -> float:
    """From the noise's power in a sample of 1 s to that in a voxel."""
    return float(np.prod(model.grid.matrix) / model.samples.durations.sum())


class Powers(NamedTuple):
    """Of a typical voxel of the object, and of the noise in a voxel."""

    signal: float
    noise: float

    @classmethod
    def of(cls, model: ImageModel, data: ScanData) -> "Powers":
        power = np.abs(model.gridded(data.values)).astype(float) ** 2
        signal = np.sum(power**2) / (power.sum() or 1) / taken_share(model) ** 2
        return cls(signal or 1.0, data.noise**2 * noise_gain(model))

    @property
    def ridge(self) -> float:
        """For a typical voxel."""
        return float(np.clip(self.noise / self.signal, _LEAST_RIDGE, 1))

    def ridge_for(self, image: Array) -> Array:
        """For each voxel, from a first `image` that was made with `ridge`."""
        power = gaussian_filter(np.abs(image).astype(float) ** 2, _BLUR) / self.signal
        darkness = 1 / np.clip(power, np.finfo(np.float32).eps, 1) - 1
        extra = _DARK_FACTOR * darkness * self.noise / self.signal
        return np.minimum(self.ridge + extra, 1).astype(np.float32)


def ridge_at_slab_ends(model: ImageModel) -> Array | float:
    """For skipped partitions: a ridge that is the higher, the darker the calibration's image is.

    Coil maps wrap from one end of a slab to the other, and so look like those of its middle there.
    The coils cannot tell the two places apart, and this gives their signal to the brighter.
    """
    power, lattice = model.maps.power, None if model.pattern is None else model.pattern.lattice
    if power is None or lattice is None or (lattice.steps[1] == 1 and not lattice.shear):
        return 0.0
    typical = np.sum(power**2) / (power.sum() or 1)
    darkness = typical / np.maximum(power, np.finfo(np.float32).eps)
    return np.minimum(_LEAST_RIDGE * darkness, _MOST_AT_ENDS).astype(np.float32)


def is_outgrown(ridge: Array | float, image: Array, noise: float) -> bool:
    """Whether `ridge` holds back signal of this image, which then shows as a fold.

    `noise` is the noise's power in a voxel.
    """
    held_back = np.abs(image) * np.maximum(ridge - np.float32(_LEAST_RIDGE), 0)
    return bool(held_back.max() > _MOST_HELD_BACK * noise**0.5)
