"""What a gradient system can play, in SI units."""

import math
from dataclasses import dataclass, replace
from functools import reduce
from numbers import Real
from typing import Literal

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InputError
from seqdesign.scanners.pns import PnsModel
from seqdesign.scanners.resonance import Band

PROTON_GAMMA = 42.576e6  # Hz/T


@dataclass(frozen=True)
class Limits:
    """The limits that a gradient waveform must keep, in SI units.

    To get those of a real scanner, with its PNS model and resonance bands, use
    `load_profile(name).limits()`.

    Attributes:
        gmax: The largest gradient amplitude, in T/m.
        smax: The largest slew rate, in T/m/s.
        raster: The time step of the waveform, in s.
        norm: "riv" limits the length of the gradient vector, and "rv" limits each axis.
        gamma: The gyromagnetic ratio, in Hz/T. The default is the proton's.
        pns: The model of peripheral nerve stimulation to respect, or None.
        pns_limit: The highest stimulation allowed, as a fraction of that model's threshold.
        bands: The acoustic resonance bands.
        band_limit: The largest gradient amplitude allowed within each band, in T/m.

    Raises:
        InputError: A limit is not a positive number, or `norm` is unknown.
    """

    gmax: float
    smax: float
    raster: float = 10e-6
    norm: Literal["riv", "rv"] = "riv"
    gamma: float = PROTON_GAMMA
    pns: PnsModel | None = None
    pns_limit: float = 0.8
    bands: tuple[Band, ...] = ()
    band_limit: float = 0.010

    def __post_init__(self) -> None:
        for name in ("gmax", "smax", "raster", "gamma", "pns_limit", "band_limit"):
            value = getattr(self, name)
            if not (isinstance(value, Real) and math.isfinite(value) and float(value) > 0):
                raise InputError(f"Limits: {name} must be a positive number, not {value!r}.")
        if self.norm not in ("riv", "rv"):
            raise InputError(f'Limits: norm must be "riv" or "rv", not {self.norm!r}.')
        object.__setattr__(self, "bands", tuple(self.bands))

    def length(self, vectors: FloatArray) -> FloatArray:
        """The size of each vector along the last axis, in the norm that these limits bound."""
        # One axis at a time, as NumPy is slow to reduce along a short last axis.
        axes = np.moveaxis(vectors, -1, 0)
        if self.norm == "rv":
            return reduce(np.maximum, map(np.abs, axes))
        return np.sqrt(reduce(np.add, map(np.square, axes)))

    def as_validated(self) -> "Limits":
        """With the bands as `validate` judges them: under the vector's norm, at the worst tilt."""
        if self.norm == "rv":
            return self
        return replace(self, bands=tuple(band.at_any_tilt() for band in self.bands))

    @property
    def max_step(self) -> float:
        """The longest step of k in one raster time, in 1/m."""
        return self.gamma * self.gmax * self.raster

    @property
    def max_step_change(self) -> float:
        """The largest second difference of k, in 1/m."""
        return self.gamma * self.smax * self.raster**2
