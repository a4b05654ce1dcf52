"""How much of each limit one shot uses, as a fraction: 1 is at the limit."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqdesign.building.waveforms.band_spectrum import band_peak
from seqdesign.common.arrays import FloatArray
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.pns import ChronaxieModel
from seqdesign.scanners.resonance import HOP, WINDOW, Band, band_amplitude

# Where the shot will fall among the resonance check's windows is not known yet.
_WORST_PLACING = math.cos(math.pi * HOP / 2 / WINDOW) ** 2
_ANGLES = 12  # that stand for every rotation; the ones between are bounded by convexity
_BETWEEN_ANGLES = math.cos(math.pi / _ANGLES / 2)
_SAMPLES_PER_PERIOD = 12
_NEARLY_FULL = 0.98  # of a band's limit. A peak between two frequencies could then be over it.

GRADIENT, SLEW, STIMULATION = range(3)


def rotated(k: FloatArray, angles: FloatArray) -> FloatArray:
    """Copies of the curve `k`, (samples, 2), rotated about k = 0: (angles, samples, 2)."""
    copies = np.exp(1j * np.asarray(angles))[:, None] * (k[:, 0] + 1j * k[:, 1])
    return np.stack([copies.real, copies.imag], axis=-1)


@dataclass(frozen=True)
class Demand:
    """Measures curves of one point per raster step.

    Attributes:
        starts_at_rest: The gradient is zero before the curve, so the first step needs slew.
        ends_at_rest: Likewise after it.
        any_angle: Stimulation and resonance are those of the worst rotation in the plane.
        last_step: The fastest that a run may end if it need not end at rest, in 1/m per step.
    """

    limits: Limits
    starts_at_rest: bool = True
    ends_at_rest: bool = True
    any_angle: bool = False
    last_step: float = math.inf

    @property
    def is_round(self) -> bool:
        """Whether a curve's own stimulation is all that counts, and not that of turned copies."""
        model = self.limits.pns
        if isinstance(model, ChronaxieModel) and model.weights[0] == model.weights[1]:
            return True
        return model is None or not self.any_angle

    @cached_property
    def band_limits(self) -> Limits:
        """The limits, with bands that hold at any angle in the plane if they have to."""
        if not self.any_angle:
            return self.limits
        in_plane = (band for band in self.limits.bands if min(band.axes) < 2)
        return replace(self.limits, bands=tuple(band.at_any_tilt() for band in in_plane))

    def shares(self, k: FloatArray) -> FloatArray:
        """(3, points): the fraction of the GRADIENT, SLEW and STIMULATION limit along `k`."""
        gradient = self.limits.length(np.diff(k, axis=0, append=k[-1:])) / self.limits.max_step
        return np.array([gradient, self.slew(k), self.stimulation(k)])

    def gradient(self, k: FloatArray) -> float:
        """The largest gradient of the curve `k`, as a fraction of its limit."""
        return float(self.limits.length(np.diff(k, axis=0)).max(initial=0)) / self.limits.max_step

    def slew(self, k: FloatArray) -> FloatArray:
        """The slew rate at each point of `k`, as a fraction of its limit."""
        return self.limits.length(self._changes(k)) / self.limits.max_step_change

    def stimulation(self, k: FloatArray) -> FloatArray:
        """The PNS level at each point of `k`, as a fraction of its limit."""
        limits, model = self.limits, self.limits.pns
        if model is None:
            return np.zeros(len(k))
        slew = self._changes(k) / (limits.gamma * limits.raster**2)
        copies = slew[None] if self.is_round else self.copies(slew)
        return np.max([model.response(one, limits.raster) for one in copies], 0) / limits.pns_limit

    def resonance(self, k: FloatArray, band: Band) -> float:
        """The gradient's largest amplitude within `band`, as a fraction of its limit.

        This is quick, and up to 4 % too high. `band_spectrum.band_peak` is exact.
        """
        limits = self.limits
        axes = [axis for axis in band.axes if axis < k.shape[1]]
        if not axes:
            return 0.0
        # Averaging over a few steps makes this many times faster, and damps by a known factor.
        stride = max(int(1 / (_SAMPLES_PER_PERIOD * band.high * limits.raster)), 1)
        while round(HOP / limits.raster) % stride:
            stride -= 1
        step = stride * limits.raster
        gradient = np.diff(np.r_[k[::stride], k[-1:]], axis=0) / (limits.gamma * step)
        columns = gradient
        if not band.tilted:
            axes = axes[:1] if self.any_angle else axes
            columns = np.concatenate(self.copies(gradient)[:, :, axes], axis=1)
        amplitude = band_amplitude(
            columns, step, replace(band, axes=tuple(range(columns.shape[1])))
        )
        return amplitude / float(np.sinc(band.high * step)) / _WORST_PLACING / limits.band_limit

    def peak(self, k: FloatArray) -> float:
        """The largest fraction of any limit."""
        in_bands = max((self.resonance(k, band) for band in self.limits.bands), default=0.0)
        if _NEARLY_FULL < in_bands <= 1:
            in_bands = max(in_bands, band_peak(k, self.band_limits))
        return max(self.gradient(k), self.slew(k).max(), self.stimulation(k).max(), in_bands)

    def _changes(self, k: FloatArray) -> FloatArray:
        changes = np.diff(np.r_[k[:1], k, k[-1:]], 2, axis=0)
        if not self.starts_at_rest:
            changes[0] = 0
        if not self.ends_at_rest:
            changes[-1] = 0
        return changes

    def copies(self, vectors: FloatArray) -> FloatArray:
        """Turned copies that together bound every rotation that counts."""
        if not self.any_angle:
            return vectors[None]
        return rotated(vectors, np.pi * np.arange(_ANGLES) / _ANGLES) / _BETWEEN_ANGLES
