"""A small scan that the optimisation's tests share."""

import numpy as np

from seqdesign.common.grid import Grid
from seqdesign.imaging.simulation.settings import PreviewSettings
from seqdesign.scanners.limits import Limits
from seqdesign.search.candidates import played

LIMITS = Limits(gmax=0.040, smax=150.0)
GRID = Grid((0.1, 0.1), (48, 48))
STILL = PreviewSettings(off_resonance_hz="off", t2star_ms="off")


def curve_of(family, grid=GRID, limits=LIMITS):
    return played(family.curve(grid, limits, np.random.default_rng(0)), limits)


def peaks(k, limits=LIMITS):
    """The largest gradient and slew of the shots `k`, as fractions of the limits."""
    gradient = np.diff(k, axis=1) / (limits.gamma * limits.raster)
    slew = np.diff(gradient, axis=1) / limits.raster
    return limits.length(gradient).max() / limits.gmax, limits.length(slew).max() / limits.smax
