"""Winders from rest to rest. Where time is no object, these are what every scanner stores best."""

from collections.abc import Callable

import numpy as np

from seqdesign.building.readouts.clock import Clock
from seqdesign.building.readouts.moments import moment_weights
from seqdesign.building.readouts.winders.moves import NO_AREA, Winder, Z
from seqdesign.building.waveforms.trapezoid import Trapezoid, shortest_trapezoid
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError
from seqdesign.scanners.limits import Limits

_UNIT = np.array([0.0, 1, 1, 0])
_LONGEST = 0.2  # s, of one of the trapezoids that null moments
_GROWTH = 1.05  # of their area, from one attempt to the next


def trapezoid(
    area: FloatArray, extra_z: tuple[float, float], limits: Limits, clock: Clock
) -> Winder | None:
    """The shortest for all shots and partitions, which are as in `Moves`; None for no area."""
    extremes = _in_partitions(area, extra_z, 1.0)
    if np.abs(extremes).max() <= NO_AREA:
        return None
    return _of_areas(clock.aligned(shortest_trapezoid(extremes, limits)), area, 1.0, clock)


def nulling_trapezoids(
    wanted: Callable[[int], tuple[float, FloatArray]],
    extra_z: tuple[float, float],
    limits: Limits,
    clock: Clock,
) -> list[Winder]:
    """Trapezoids in a row, one for each order of moment, that together have the wanted moments.

    What is wanted depends on how long they last. For that many steps, `wanted` gives the time at
    which they start, and their moments (shots, orders, 3). Times are in steps from one origin.
    """
    orders = wanted(0)[1].shape[1]
    zeroth = _in_partitions(wanted(0)[1][:, 0], extra_z, 1.0)
    reach = max(float(limits.length(zeroth).max()), 1.0) / 3
    while True:
        timing = clock.aligned(shortest_trapezoid(reach * Z, limits))
        if timing.steps * clock.raster > _LONGEST:
            raise InfeasibleError(
                "No prewinder of a usable length exists within the limits. Lower "
                "trajectory.null_moments, contrast.te_ms or image.matrix."
            )
        start, moments = wanted(orders * timing.steps)
        solver = _areas_from_moments(timing, start, orders)
        areas, per_kz = solver @ moments, solver[:, 0]
        extremes = _in_partitions(areas, extra_z, per_kz[:, None])
        if np.linalg.norm(extremes, axis=-1).max() <= reach:
            return [_of_areas(timing, areas[:, n], per_kz[n], clock) for n in range(orders)]
        reach *= _GROWTH


def _in_partitions(
    areas: FloatArray, extra_z: tuple[float, float], share: FloatArray | float
) -> FloatArray:
    return np.array([areas + extra * share * Z for extra in extra_z])


def _of_areas(timing: Trapezoid, areas: FloatArray, kz_share: float, clock: Clock) -> Winder:
    shape = _UNIT / (timing.area * clock.raster)
    return Winder(timing.corners(), areas[:, None] * shape[:, None], kz_share * shape)


def _areas_from_moments(timing: Trapezoid, start: float, orders: int) -> FloatArray:
    """The matrix from wanted moments to the areas of `orders` trapezoids in a row."""
    starts = start + timing.steps * np.arange(orders)
    columns = [moment_weights(at + timing.corners(), 0, np.inf, orders) @ _UNIT for at in starts]
    # The powers of time differ by many orders of magnitude, which the inverse would feel.
    scale = float(starts[-1]) ** -np.arange(orders)
    return np.linalg.inv(np.transpose(columns) / timing.area * scale[:, None]) * scale
