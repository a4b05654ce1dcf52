"""The sound of one shot, Σ over axes ∫ |A(f) · response(f) · G(f)|² df, as a quadratic form."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from seqdesign.common.arrays import FloatArray
from seqdesign.scanners.sound import AcousticResponse

_LONGEST_RINGING = 1.0  # s. The response is resolved to the inverse of twice this.


class SoundEnergy:
    """For gradients of `points` samples, `step` s apart, given by the area of each sample.

    Args:
        droop: What the sampling has left of each frequency's amplitude.
    """

    def __init__(
        self,
        response: AcousticResponse,
        step: float,
        points: int,
        droop: Callable[[FloatArray], FloatArray] = np.ones_like,
    ) -> None:
        fine = fft.next_fast_len(2 * max(points, round(_LONGEST_RINGING / step)), real=True)
        frequency = fft.rfftfreq(fine, step)
        correlation = fft.irfft((response.heard(frequency) / droop(frequency)) ** 2, fine) / step
        # Only lags within the gradient's length matter, so a short transform is exact.
        self._size = fft.next_fast_len(2 * points, real=True)
        lags = np.arange(self._size)
        self._weights = fft.rfft(correlation[:, np.minimum(lags, self._size - lags)]).real.T

    def slope(self, areas: FloatArray) -> FloatArray:
        """Half the energy's derivative, for `areas` of (..., points, dims)."""
        points, dims = areas.shape[-2:]
        spectrum = fft.rfft(areas, self._size, axis=-2) * self._weights[:, :dims]
        return fft.irfft(spectrum, self._size, axis=-2)[..., :points, :]

    def __call__(self, areas: FloatArray) -> float:
        return float(np.sum(areas * self.slope(areas)))
