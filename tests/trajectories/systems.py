"""Gradient systems and small helpers that the trajectory tests share."""

import numpy as np

from seqdesign.building.trajectories.registry import FAMILIES
from seqdesign.common.grid import Grid
from seqdesign.common.settings import parse
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.pns import GE_COILS
from seqdesign.scanners.resonance import Band, band_amplitude

PAPER = Limits(0.040, 150.0)
GE = Limits(0.050, 200.0, 4e-6, pns=GE_COILS["xrm"])
SIEMENS = Limits(
    0.058,
    200.0,
    pns=GE_COILS["xrmw"],
    pns_limit=0.95,
    bands=(Band(540, 640), Band(1030, 1250)),
    band_limit=0.005,
)


def square(size):
    return Grid((0.2, 0.2), (size, size))


def curve(kind, grid, limits=PAPER, **keys):
    family = parse(FAMILIES[kind], keys, "test")
    return family.curve(grid, limits, np.random.default_rng(family.seed))


def usage(k, limits, starts_at_rest=True, ends_at_rest=True):
    """The fraction of each limit that one shot uses, straight from the definitions."""
    gradient = np.diff(k, axis=0) / (limits.gamma * limits.raster)
    padded = np.pad(gradient, ((int(starts_at_rest), int(ends_at_rest)), (0, 0)))
    slew = np.diff(padded, axis=0) / limits.raster
    order = np.inf if limits.norm == "rv" else 2
    bands = [band_amplitude(gradient, limits.raster, band) for band in limits.bands]
    pns = limits.pns.response(slew, limits.raster).max() if limits.pns else 0
    return {
        "gradient": np.linalg.norm(gradient, order, axis=1).max() / limits.gmax,
        "slew": np.linalg.norm(slew, order, axis=1).max() / limits.smax,
        "pns": pns / limits.pns_limit,
        "bands": max(bands, default=0) / limits.band_limit,
    }


def assert_playable(result, limits):
    for shot in result.k[:: max(len(result.k) // 5, 1)]:
        used = usage(shot, limits, result.starts_at_rest, result.ends_at_rest)
        assert max(used.values()) <= 1 + 1e-9, used
