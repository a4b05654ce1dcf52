"""What the sample positions alone say: the point-spread function and the gaps in k-space."""

from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.grid import Grid
from seqdesign.imaging.solvers.fourier import Nufft

PROFILE_STEPS = 16
"""Points per pixel in a profile of the point-spread function."""
SEARCH_POINTS = 60_000
REFINED = 300


@dataclass(frozen=True)
class PointSpread:
    """The magnitude of the density-compensated point-spread function, with a peak of 1.

    `image` spans the field of view at half-pixel steps. `width` is the full width at half
    maximum per axis, in pixels. The side lobe is the highest value outside the main lobe.
    """

    image: Array
    width: tuple[float, ...]
    side_lobe_db: float


def point_spread(k: FloatArray, weights: FloatArray, grid: Grid) -> PointSpread:
    doubled = Grid(grid.fov, tuple(2 * n for n in grid.matrix))
    image = np.abs(Nufft(k, doubled).adjoint(weights))
    image /= image[grid.matrix]
    widths, lobes, radii = [], [], []
    for axis, n in enumerate(grid.matrix):
        line = Grid((grid.fov[axis],), (PROFILE_STEPS * n,))
        profile = np.abs(Nufft(k[:, [axis]], line).adjoint(weights))[PROFILE_STEPS * n // 2 :]
        profile = profile / profile[0]
        below = _first(profile < 0.5)
        null = below + _first(np.diff(profile[below:], append=np.inf) > 0)
        half = np.interp(0.5, profile[[below, below - 1]], [below, below - 1])
        widths.append(2 * float(half) / PROFILE_STEPS)
        lobes.append(profile[null:].max())
        radii.append((np.arange(-n, n, dtype=np.float32) * PROFILE_STEPS / (2 * null)) ** 2)
    side_lobe = image[reduce(np.add.outer, radii) > 1].max(initial=max(lobes))
    return PointSpread(image, tuple(widths), float(20 * np.log10(max(side_lobe, 1e-5))))


def _first(flags: Array) -> int:
    """The index of the first true value, or the last index."""
    return int(flags.argmax()) if flags.any() else len(flags) - 1


def widest_gaps(k: FloatArray, grid: Grid, fractions: tuple[float, ...]) -> list[float]:
    """The diameter of the largest empty ball centred within each fraction of k_max, in 1/FOV.

    Full Cartesian sampling gives √2 in 2D. A lattice finds candidates, and a pattern search
    refines the best of them.
    """
    tree = KDTree(k * grid.fov, balanced_tree=False, compact_nodes=False)
    moves = np.array(list(product((0, -1, 1), repeat=grid.dims)))
    gaps = []
    for fraction in fractions:
        # The last Cartesian line lies one cell short of k_max.
        reach = np.maximum(fraction * (np.array(grid.matrix) / 2 - 1), 0.5)
        step = max(0.43, (np.prod(2 * reach) / SEARCH_POINTS) ** (1 / grid.dims))
        axes = [step * np.arange(-int(r / step), int(r / step) + 1) for r in reach]
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, grid.dims)
        points = points[np.linalg.norm(points / reach, axis=1) <= 1]
        points = points[np.argsort(tree.query(points)[0])[-REFINED:]]
        for halvings in range(1, 9):
            trials = points[:, None] + moves * step / 2**halvings
            trials /= np.maximum(np.linalg.norm(trials / reach, axis=-1, keepdims=True), 1)
            distances = tree.query(trials)[0]
            points = trials[np.arange(len(points)), distances.argmax(axis=1)]
        gaps.append(2 * float(distances.max()))
    return gaps
