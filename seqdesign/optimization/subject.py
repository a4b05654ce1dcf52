"""The object that a search designs for."""

import math

import numpy as np

from seqdesign.common.grid import Grid
from seqdesign.preview.anatomy import default_picture, positions
from seqdesign.preview.scene import Scene, build_scene
from seqdesign.preview.settings import PreviewSettings

_ENOUGH_DETAIL = 0.9  # of the scan's resolution
_HALF_AXES = (0.48, 0.42)  # of the field of view


def design_scene(grid: Grid, settings: PreviewSettings) -> Scene:
    """The preview's scene, unless that is the built-in head on a matrix finer than its own.

    The outer part of k-space would then be empty, and the winner would never go there. An ellipse
    tiled with the head has its texture at the scan's resolution.
    """
    head = default_picture().values
    copies = math.ceil(_ENOUGH_DETAIL * max(grid.matrix[:2]) / len(head))
    if settings.image is not None or copies == 1:
        return build_scene(grid, settings)
    tiles = np.tile(np.abs(head), (copies, copies))
    x, y = positions(tiles.shape)
    return build_scene(grid, settings, tiles * (np.hypot(x / _HALF_AXES[0], y / _HALF_AXES[1]) < 1))
