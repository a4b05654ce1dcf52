"""Seeded paths and limits, and a check of every limit that shares no code with the product."""

import numpy as np
from scipy.signal import lfilter

import seqdesign as sd
from seqdesign.scanners.pns import GE_COILS, SafeModel
from seqdesign.scanners.resonance import Band
from tests.readback import stimulation
from tools.curves import EXAMPLE_SAFE, rosette_path, spiral_path
from tools.yardsticks import band_share, gradient_of

MODELS = [None, GE_COILS["xrm"], EXAMPLE_SAFE]


def random_path(random, kind):
    if kind == "spiral":
        return spiral_path(random.uniform(0.05, 0.1), random.uniform(0.003, 0.005))
    if kind == "rosette":
        return rosette_path(random.integers(7, 15), random.integers(3, 8), 0.003)
    return np.cumsum(random.normal(0, 60, (random.integers(15, 30), random.integers(2, 4))), axis=0)


def random_bands(random):
    lows = np.sort(random.uniform(400, 2000, random.integers(2, 4))).round()
    axes = [(0, 1, 2), (0, 1, 2), (0,), (1, 2)]
    return tuple(
        Band(low, low + random.integers(60, 250), axes[random.integers(4)]) for low in lows
    )


def random_limits(random, model, norm):
    gmax, smax, raster = (
        random.uniform(0.03, 0.08),
        random.uniform(120, 200),
        random.choice([4, 10]),
    )
    return sd.Limits(gmax, smax, raster / 1e6, norm, pns=model, bands=random_bands(random))


def safe_level(slew, model, step):
    squares = 0
    for axis, signal in zip(model.axes, slew.T, strict=False):
        gains = step / (np.array(axis.taus) + step)
        inputs = zip(gains, (signal, np.abs(signal), signal), strict=True)
        filtered = [np.abs(lfilter([gain], [1, gain - 1], each)) for gain, each in inputs]
        squares += (np.dot(axis.shares, filtered) * axis.scale / axis.limit) ** 2
    return np.sqrt(squares)


def shares(k, limits, any_tilt=False):
    """Of each limit, for a curve from rest to rest."""
    gradient = np.pad(gradient_of(k, limits), ((1, 500), (0, 0)))
    slew, order = np.diff(gradient, axis=0) / limits.raster, 2 if limits.norm == "riv" else np.inf
    level = np.zeros(1)
    if isinstance(limits.pns, SafeModel):
        level = safe_level(slew, limits.pns, limits.raster)
    elif limits.pns is not None:
        level = stimulation(np.pad(slew, ((0, 0), (0, 3 - k.shape[1]))), limits.pns, limits.raster)
    return {
        "gradient": np.linalg.norm(gradient, order, axis=1).max() / limits.gmax,
        "slew": np.linalg.norm(slew, order, axis=1).max() / limits.smax,
        "pns": level.max() / limits.pns_limit,
        "bands": band_share(k, limits, any_tilt),
    }
