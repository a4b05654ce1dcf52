"""One pulse for several slices: the sum of its copies, each shifted in frequency."""

from functools import cache

import numpy as np
from scipy.optimize import minimize

from seqdesign.common.arrays import Array, FloatArray

_POINTS_PER_BAND = 64  # at which one period of the sum is judged
_FINE_POINTS_PER_BAND = 1024
_CENTRE_FAVOUR = 0.03  # rad, by which the bands are drawn into phase there. It costs 2 % of B1.
_STARTS_PER_BAND = 6
_POWERS = (8, 32, 128)  # of the norms that stand for the peak, from smooth to sharp


def modulation(bands: int, spacing: float, samples: int, raster: float) -> Array:
    """The factor on each sample of a pulse, for `bands` that are `spacing` Hz apart.

    A sample is held for `raster` s, which weakens the outer bands. They get that much more.
    """
    frequencies = (np.arange(bands) - (bands - 1) / 2) * spacing
    times = (np.arange(samples) + 0.5 - samples / 2) * raster
    weights = np.exp(1j * low_peak_phases(bands)) / np.sinc(frequencies * raster)
    return np.exp(2j * np.pi * np.outer(times, frequencies)) @ weights


def peak_factor(bands: int) -> float:
    """The peak B1 over that of one band. With equal phases it would be `bands`."""
    return float(np.abs(_waves(bands) @ np.exp(1j * low_peak_phases(bands))).max())


@cache
def low_peak_phases(bands: int) -> FloatArray:
    """The phases φ in rad that minimise max over x of |Σ exp(i(φₙ + nx))|.

    The idea is Wong's, Proc. ISMRM 2012, 2209.
    """
    if bands <= 2:
        return np.zeros(bands)
    waves = _waves(bands)

    def norm(phases: FloatArray, power: int) -> tuple[float, FloatArray]:
        """The logarithm of the sum's norm, and its derivative."""
        terms = waves * np.exp(1j * phases) / bands
        total = terms.sum(axis=1)
        powers = np.abs(total) ** (power - 2)
        size = powers @ np.abs(total) ** 2
        return np.log(size) / power, -powers @ np.imag(total.conj()[:, None] * terms) / size

    def descended(phases: FloatArray) -> FloatArray:
        for power in _POWERS:
            phases = minimize(norm, phases, (power,), jac=True, method="L-BFGS-B").x
        return phases

    starts = np.random.default_rng(0).uniform(0, 2 * np.pi, (_STARTS_PER_BAND * bands, bands))
    best = min(map(descended, starts), key=lambda phases: norm(phases, _POWERS[-1])[0])
    # Format 1.4 has no field for a pulse's centre, and readers take its peak. So the highest
    # ripple of the sum is moved to x = 0, and made a little higher than the others.
    best = _peaking_at_zero(best)
    return _peaking_at_zero(best - _CENTRE_FAVOUR * np.sin(best))


def _peaking_at_zero(phases: FloatArray) -> FloatArray:
    """A phase that is linear in n only moves the sum along x. At its peak it becomes real."""
    terms = _waves(len(phases), _FINE_POINTS_PER_BAND) * np.exp(1j * phases)
    at_peak = terms[np.abs(terms.sum(axis=1)).argmax()]
    return np.angle(at_peak / at_peak.sum())


def _waves(bands: int, points_per_band: int = _POINTS_PER_BAND) -> Array:
    angles = np.linspace(0, 2 * np.pi, points_per_band * bands, endpoint=False)
    return np.exp(1j * np.outer(angles, np.arange(bands)))
