"""The delay of an accelerated EPI that has no navigators, by its coil maps.

Its image is folded, so a wrong delay can make it more compact. But only with the right one do the
coil maps explain the data. With f and b the forward and backward lines, and P the projection onto
what the maps can give, each column's phase θ between the two maximises Re exp(iθ) ⟨P b, f⟩.
"""

from dataclasses import replace

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.common.grid import Grid
from seqdesign.imaging.recon.reconstruction import ImageModel, Maps, ScanData
from seqdesign.imaging.solvers.density import density_weights
from seqdesign.imaging.solvers.least_squares import least_squares

_FIT_STEPS = 12
_LEAST_COHERENCE = 0.7
"""How well the columns' phases must lie on one line."""


def from_coil_maps(
    data: ScanData, grid: Grid, maps: Maps, read: FloatArray, time_per_cell: float, reach: float
) -> tuple[float, float] | None:
    """The shift of each direction in cells, and the phase between the two in rad; or None.

    `read` is the unit vector along the readout, and `reach` the largest shift to consider.
    """
    samples, axis = data.samples, int(np.abs(read).argmax())
    speed, side = samples.velocity @ read, grid.matrix[axis]
    density, coils = density_weights(samples.k, grid), Maps(maps.coils, bands=maps.bands)
    weights = np.tile(density, len(data.values)).astype(np.float32)
    values = data.values / (np.abs(data.values).max() or 1)
    forth, back = ((values * (sign * speed > 0)).ravel() for sign in (1, -1))
    x, shifts = (np.arange(side) - side // 2) / side, np.arange(-reach, reach, 0.002)
    shift = phase = coherence = 0.0
    for _ in range(3):  # On the ramps a delay is no plain shift, so it is refined.
        k = samples.k - shift * time_per_cell * np.outer(speed, read)
        moved = replace(samples, k=k, durations=np.ones(len(k)))
        operator = ImageModel(moved, grid, coils, density).operator
        fitted = least_squares(operator, back, weights, _FIT_STEPS)[0]
        cross = operator.adjoint(weights * forth) * fitted.conj()
        columns = (
            np.moveaxis(cross.reshape(-1, *grid.matrix), 1 + axis, 0).reshape(side, -1).sum(axis=1)
        )
        fits = np.exp(-4j * np.pi * np.outer(shifts, x)) @ columns
        best = np.abs(fits).argmax()
        shift, phase = shift + shifts[best], -float(np.angle(fits[best]))
        coherence = np.abs(fits[best]) / (np.abs(columns).sum() or 1)
    return (shift, phase) if coherence > _LEAST_COHERENCE and abs(shift) < reach else None
