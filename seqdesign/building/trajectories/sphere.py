"""Directions spread over the sphere."""

import math
from dataclasses import replace

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.pns import ChronaxieModel, SafeModel

GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))  # rad

# The two-dimensional golden means (Chan et al. 2009), from the real root of x³ = x² + 1.
_ROOT = 1.465571231876768
_GOLDEN_MEANS = np.array([_ROOT - 1, 1 / _ROOT])


def lattice(count: int) -> FloatArray:
    """The Fibonacci lattice: (count, 2) points that cover the unit square evenly."""
    index = np.arange(count)
    return np.c_[(index + 0.5) / count, index * GOLDEN_ANGLE / (2 * np.pi) % 1]


def golden_means(count: int) -> FloatArray:
    """(count, 2) points of the unit square, such that any consecutive run covers it evenly."""
    return np.arange(count)[:, None] * _GOLDEN_MEANS % 1


def directions(square: FloatArray, hemisphere: bool = False) -> FloatArray:
    """(count, 3) unit vectors, by a map from the unit square that keeps areas."""
    z = square[:, 0] if hemisphere else 2 * square[:, 0] - 1
    azimuth, across = 2 * np.pi * square[:, 1], np.sqrt(1 - z**2)
    return np.c_[across * np.cos(azimuth), across * np.sin(azimuth), z]


def require_volume(kind: str, grid: Grid, flat_kind: str) -> None:
    if grid.dims != 3:
        raise InputError(
            f'trajectory.kind: "{kind}" fills a volume. Give image.matrix three values and leave '
            f'out stack, or use "{flat_kind}".'
        )


def at_any_angle(limits: Limits) -> Limits:
    """Stricter limits, such that a curve within them stays within `limits` under any rotation.

    The gradient's length is bounded, every band applies to every axis, and each axis is as easily
    stimulated as the most sensitive. SAFE's time constants also differ by axis, so under that model
    the projection may still move some copies a little.
    """
    model = limits.pns
    if isinstance(model, ChronaxieModel):
        worst = max(model.weights)
        model = replace(model, weights=(worst, worst, worst))
    elif model is not None:
        axis = max(model.axes, key=lambda each: each.scale / each.limit)
        model = SafeModel((axis, axis, axis))
    bands = tuple(replace(band, axes=(0, 1, 2)) for band in limits.bands)
    return replace(limits, norm="riv", pns=model, bands=bands)
