"""The object that a search designs for."""

import math

import numpy as np

from seqdesign.common.grid import Grid
from seqdesign.imaging.simulation.anatomy import default_picture, positions
from seqdesign.imaging.simulation.scene import Scene, build_scene
from seqdesign.imaging.simulation.settings import PreviewSettings

# The head's spectrum follows a power law, as anatomy's does, up to this matrix and then drops.
_HEAD_DETAIL = 144
_HALF_AXES = (0.48, 0.42)  # of the field of view


def design_scene(grid: Grid, settings: PreviewSettings) -> Scene:
    """The preview's scene, unless that is the built-in head on a matrix finer than its detail.

    The winner would then neglect the outer part of k-space. An ellipse tiled with the head has its
    texture at the scan's resolution. The tiles are rotated, or their spectrum would be a comb.
    """
    copies = math.ceil(max(grid.matrix[:2]) / _HEAD_DETAIL)
    if settings.image or settings.from_recon or copies == 1:
        return build_scene(grid, settings)
    head, places = np.abs(default_picture().values), range(copies)
    tiles = np.block([[np.rot90(head, 2 * row + column) for column in places] for row in places])
    x, y = positions(tiles.shape)
    return build_scene(grid, settings, tiles * (np.hypot(x / _HALF_AXES[0], y / _HALF_AXES[1]) < 1))
