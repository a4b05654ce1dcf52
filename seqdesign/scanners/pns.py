"""Models of peripheral nerve stimulation. A response of 1 is the stimulation threshold."""

from dataclasses import dataclass

import numpy as np

from seqdesign.common.arrays import FloatArray

Triple = tuple[float, float, float]


@dataclass(frozen=True)
class ChronaxieModel:
    """GE's model: slew convolved with h[m] = dt·c / (S0·(c + m·dt)²), m = 1 … 20c/dt.

    c is the chronaxie in s, and S0 = rheobase (T/s) / alpha (m).
    """

    chronaxie: float
    rheobase: float
    alpha: float
    weights: Triple = (1.0, 1.0, 1.0)

    def kernel(self, raster: float) -> FloatArray:
        times = raster * np.arange(1, round(20 * self.chronaxie / raster) + 1)
        return raster * self.chronaxie * self.alpha / self.rheobase / (self.chronaxie + times) ** 2

    def response(self, slew: FloatArray, raster: float) -> FloatArray:
        """Stimulation over time of `slew`, (samples, dims) in T/m/s, starting at rest."""
        per_axis = _convolve(slew, self.kernel(raster))
        return np.linalg.norm(per_axis * self.weights[: slew.shape[1]], axis=1)


@dataclass(frozen=True)
class SafeAxis:
    """p = (a1·|L1(s)| + a2·L2(|s|) + a3·|L3(s)|) · scale / limit, with low-passes of `taus` s."""

    taus: Triple
    shares: Triple
    limit: float
    scale: float


@dataclass(frozen=True)
class SafeModel:
    """Siemens' SAFE model: the root sum of squares of its three axes."""

    axes: tuple[SafeAxis, SafeAxis, SafeAxis]

    def response(self, slew: FloatArray, raster: float) -> FloatArray:
        """Stimulation over time of `slew`, (samples, dims) in T/m/s, starting at rest."""
        total = np.zeros(len(slew))
        for axis, column in zip(self.axes, slew.T, strict=False):
            level = np.zeros(len(slew))
            inputs = (column, np.abs(column), column)
            for tau, share, signal in zip(axis.taus, axis.shares, inputs, strict=True):
                level += share * np.abs(_low_pass(signal, raster / (tau + raster)))
            total += (level * axis.scale / axis.limit) ** 2
        return np.sqrt(total)


PnsModel = ChronaxieModel | SafeModel

GE_COILS = {
    "xrm": ChronaxieModel(334e-6, 23.4, 0.333),
    "xrmw": ChronaxieModel(360e-6, 20.0, 0.324),
    "hrmb": ChronaxieModel(359e-6, 26.5, 0.370),
    "hrmw": ChronaxieModel(642.4e-6, 17.9, 0.310),
    # pge2 gives a rheobase of 52.2 in its comments and 55.2 in its code; the lower is safer.
    "magnus": ChronaxieModel(611e-6, 52.2, 0.324),
    "whole": ChronaxieModel(370e-6, 23.7, 0.344),
    "zoom": ChronaxieModel(354e-6, 29.1, 0.309),
}
"""From matlab/+pge2/opts.m of HarmonizedMRI/pge2."""

ESTIMATE_COIL = "xrmw"
"""Stands in for a Siemens coil whose confidential parameters were not supplied."""


def _convolve(columns: FloatArray, kernel: FloatArray) -> FloatArray:
    """Each column convolved with `kernel`, cut to its own length."""
    size = 1 << (len(columns) + len(kernel)).bit_length()
    spectrum = np.fft.rfft(columns, size, axis=0) * np.fft.rfft(kernel, size)[:, None]
    return np.fft.irfft(spectrum, size, axis=0)[: len(columns)]


def _low_pass(signal: FloatArray, gain: float) -> FloatArray:
    """y[n] = gain·x[n] + (1 − gain)·y[n−1], by doubling the memory in each pass.

    scipy.signal has this filter, but `validate` need not otherwise import it, which is slow.
    """
    result = gain * signal
    decay, reach = 1 - gain, 1
    while reach < len(signal) and decay > 1e-17:
        result[reach:] += decay * result[:-reach]
        decay, reach = decay**2, 2 * reach
    return result
