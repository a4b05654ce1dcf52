"""Target densities on the image's matrix: indexed [x, y(, z)], with k = 0 at matrix // 2."""

import functools
import itertools
from typing import Literal

import numpy as np
import pywt

from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.common.grid import Grid

Shape = Literal["power", "polynomial", "wavelet", "uniform"]

_WAVELET = "sym10"


def offsets(matrix: tuple[int, ...]) -> list[FloatArray]:
    """Each axis's distance from k = 0 as a fraction of kmax, shaped for broadcasting."""
    return list(np.ix_(*[(np.arange(size) - size // 2) / (size / 2) for size in matrix]))


def radii(matrix: tuple[int, ...]) -> FloatArray:
    """Each cell's distance from k = 0, which is 1 at kmax on any axis."""
    return np.sqrt(functools.reduce(np.add, [offset**2 for offset in offsets(matrix)]))


def power(matrix: tuple[int, ...], decay: float, plateau: float = 0.0) -> FloatArray:
    """max(r, plateau)^−decay. The plateau covers at least the central cell."""
    return normalised(np.maximum(radii(matrix), max(plateau, 1 / max(matrix))) ** -decay)


def polynomial(matrix: tuple[int, ...], decay: float, plateau: float = 0.0) -> FloatArray:
    """(1 − max(r, plateau)/R)^decay, where R lies just beyond the corner of k-space."""
    corner = np.sqrt(len(matrix)) * (1 + 1 / max(matrix))
    return normalised((1 - np.maximum(radii(matrix), plateau) / corner) ** decay)


def wavelet(matrix: tuple[int, ...], levels: int = 3) -> FloatArray:
    """The largest squared modulus that any basis wavelet has at each frequency.

    This is equation 3 of Boyer, Weiss and Bigot (2014). Shifts only change a wavelet's phase,
    so one wavelet per subband is enough, and its spectrum is a product of filter responses.
    """
    filters = pywt.Wavelet(_WAVELET)

    def gain(taps: list[float], frequencies: FloatArray) -> FloatArray:
        return np.abs(np.polyval(taps, np.exp(1j * np.pi * frequencies))) ** 2

    axes = offsets(matrix)
    coarse = [np.ones_like(axis) for axis in axes]
    result = np.zeros(matrix)
    for level in range(levels):
        pairs = [
            [above * gain(taps, axis * 2**level) for taps in (filters.dec_lo, filters.dec_hi)]
            for above, axis in zip(coarse, axes, strict=True)
        ]
        coarse = [low for low, _ in pairs]
        for subband in list(itertools.product(*pairs))[1:]:
            result = np.maximum(result, functools.reduce(np.multiply, subband))
    return normalised(np.maximum(result, functools.reduce(np.multiply, coarse)))


def normalised(density: FloatArray) -> FloatArray:
    return density / density.sum()


def capped(density: FloatArray, total: float, cap: float) -> FloatArray:
    """min(cap, c · density), with c chosen so that it sums to `total`, or as near as it can."""
    ordered = np.sort(density, axis=None)[::-1]
    ordered = ordered[ordered > 0]
    # With the first i cells full, the others share what is left.
    scales = (total - cap * np.arange(len(ordered))) / np.cumsum(ordered[::-1])[::-1]
    fits = scales * ordered <= cap
    if not fits.any():
        return np.where(density > 0, float(cap), 0.0)
    return np.minimum(cap, density * scales[np.argmax(fits)])


def radial_profile(density: FloatArray, at: FloatArray) -> FloatArray:
    """The mean of `density` on rings, at radii given as fractions of kmax."""
    radius = radii(density.shape).ravel()
    rings = np.rint(radius * max(density.shape) / 2).astype(np.int64)
    cells = np.bincount(rings)
    sums = [np.bincount(rings, values)[cells > 0] for values in (radius, density.ravel())]
    return np.interp(at, sums[0] / cells[cells > 0], sums[1] / cells[cells > 0])


def draw(
    density: FloatArray, count: int, grid: Grid, random: np.random.Generator, *, stratified: bool
) -> FloatArray:
    """`count` points in 1/m from `density`.

    Stratified points are drawn one from each equal share of the mass along a Z-order curve,
    which leaves far smaller holes than independent draws do.
    """
    order = np.arange(density.size)
    shares = random.random(count)
    if stratified:
        order = _z_order(density.shape)
        shares = (np.arange(count) + shares[0]) / count
    mass = np.cumsum(density.ravel()[order])
    cells = order[np.searchsorted(mass, shares * mass[-1], side="right").clip(max=len(mass) - 1)]
    indices = np.stack(np.unravel_index(cells, density.shape), axis=1) - np.array(grid.matrix) // 2
    k = (indices + random.uniform(-0.5, 0.5, indices.shape)) * grid.k_step
    return np.clip(k, -grid.k_max, grid.k_max)


def _z_order(matrix: tuple[int, ...]) -> IntArray:
    bits = np.arange(max(matrix).bit_length())
    codes = [
        (((np.arange(size)[:, None] >> bits) & 1) << (bits * len(matrix) + axis)).sum(axis=1)
        for axis, size in enumerate(matrix)
    ]
    return np.argsort(functools.reduce(np.add, np.ix_(*codes)), axis=None)
