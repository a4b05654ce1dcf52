"""The share of the image's energy that a curve misses or blurs: a coarse cost, quick to evaluate.

    J = Σ over cells of P · [ exp(−aρ) + b · (1 − exp(−aρ)) · τ / ρ ]

P is a power-law spectrum. ρ is the curve's length per cell, blurred, so that exp(−aρ) is about the
chance that no strand lies near. τ is the same with each piece weighted by the error that decay and
off-resonance have done by its time. Since ρ counts length, not time, J rewards speed: it pulls the
slow wiggles of a tour out into wide, fast arcs, which the distance to a target density does not.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from seqdesign.common.arrays import FloatArray
from seqdesign.common.grid import Grid
from seqdesign.search.nodes import Nodes

_CAPTURE = 4.0  # a
_DAMAGE = 2.0  # b
_SPECTRUM_DECAY = 0.7  # P falls as radius^−(dims + this)
_SPECTRUM_CORE = 2.0  # cells
_EMPTY = 1e-3  # keeps τ / ρ finite


def signal_error(times: FloatArray, t2star: float, field_rms_hz: float) -> FloatArray:
    """The mean of |exp(−t/T2* − 2πi f t) − 1|² over a normal distribution of f."""
    decay = np.exp(np.clip(-times / t2star, -10, 1))
    coherence = np.exp(-0.5 * (2 * np.pi * field_rms_hz * times) ** 2)
    return 1 - 2 * decay * coherence + decay**2


@dataclass(frozen=True)
class Coverage:
    """J for one scan. `field_rms_hz` is the off-resonance that the reconstruction ignores."""

    grid: Grid
    raster: float
    t2star: float
    field_rms_hz: float

    def cost(self, k: FloatArray, blur: float) -> tuple[float, FloatArray]:
        """J and its gradient with respect to `k`, at a `blur` in cells."""
        grid = self.grid
        nodes = Nodes.along(k, grid, self.raster)
        steps = nodes.velocity * grid.fov * nodes.durations[:, None]
        lengths = np.linalg.norm(steps, axis=1) + 1e-12
        damage = _DAMAGE * signal_error(nodes.times, self.t2star, self.field_rms_hz)
        spread = nodes.spreading(grid)

        rho, tau = (self._blurred(spread.onto(mass), blur) for mass in (lengths, lengths * damage))
        missed, rho = np.exp(-_CAPTURE * rho), rho + _EMPTY
        power, share = self._power(), (1 - missed) / rho
        cost = float(np.sum(power * (missed + share * tau)))
        by_rho = power * (_CAPTURE * missed * (tau / rho - 1) - share * tau / rho)
        by_place, by_length = np.zeros_like(steps), np.zeros_like(lengths)
        for field, weight in ((by_rho, np.ones_like(damage)), (power * share, damage)):
            values, slopes = spread.read(self._blurred(field, blur))
            by_place += (weight * lengths)[:, None] * slopes
            by_length += weight * values
        by_step = (by_length * nodes.durations / self.raster / lengths)[:, None] * steps
        return cost, nodes.to_curve(by_place, k.shape, by_step) * grid.fov

    def _power(self) -> FloatArray:
        grid = self.grid
        axes = [np.fft.fftfreq(n, fov / n) for n, fov in zip(grid.matrix, grid.fov, strict=True)]
        squares = sum(axis**2 for axis in np.meshgrid(*axes, indexing="ij", sparse=True))
        core = _SPECTRUM_CORE * grid.k_step.min()
        return np.asarray(1 + squares / core**2) ** (-(grid.dims + _SPECTRUM_DECAY) / 2)

    @staticmethod
    def _blurred(cells: FloatArray, blur: float) -> FloatArray:
        return gaussian_filter(cells, blur, mode="wrap", truncate=3)
