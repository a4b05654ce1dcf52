"""Sharing points out among shots by their direction from k = 0."""

import math

import numpy as np

from seqdesign.common.arrays import FloatArray, IntArray


def split_into_sectors(
    points: FloatArray, count: int, overlap: float, random: np.random.Generator
) -> list[IntArray]:
    """The indices of the points in each of `count` equally filled wedges (2D) or cones (3D).

    Points near a border go to either side at random, so sectors overlap and the density stays.
    """
    azimuths = np.arctan2(points[:, 1], points[:, 0])
    if points.shape[1] == 2:
        return _split(azimuths, np.ones(count, dtype=np.int64), overlap, random)
    # Rings of latitude, each with as many sectors as make these about square.
    rings = max(round(math.sqrt(math.pi * count) / 2), 1)
    edges = np.rint(count * (1 - np.cos(np.linspace(0, np.pi, rings + 1))) / 2).astype(np.int64)
    sizes = np.diff(np.unique(edges))
    latitudes = np.arctan2(points[:, 2], np.hypot(points[:, 0], points[:, 1]))
    return [
        ring[sector]
        for ring, size in zip(_split(latitudes, sizes, overlap, random), sizes, strict=True)
        for sector in _split(azimuths[ring], np.ones(size, dtype=np.int64), overlap, random)
    ]


def _split(
    values: FloatArray, sizes: IntArray, overlap: float, random: np.random.Generator
) -> list[IntArray]:
    """Indices in runs of increasing value, whose lengths are in the proportions of `sizes`."""
    order = np.argsort(values)
    blur = overlap / 2 * len(values) / len(sizes)
    order = order[np.argsort(np.arange(len(values)) + random.uniform(-blur, blur, len(values)))]
    return np.split(order, np.cumsum(sizes)[:-1] * len(values) // sizes.sum())
