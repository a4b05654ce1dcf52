"""Models of peripheral nerve stimulation. A response of 1 is the stimulation threshold."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter, oaconvolve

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
        per_axis = oaconvolve(slew, self.kernel(raster)[:, None], axes=0)[: len(slew)]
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
                gain = raster / (tau + raster)
                level += share * np.abs(lfilter([gain], [1, gain - 1], signal))
            total += (level * axis.scale / axis.limit) ** 2
        return np.sqrt(total)


PnsModel = ChronaxieModel | SafeModel
