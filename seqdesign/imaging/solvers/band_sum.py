"""What a multiband scan measures: the sum of its slices, each with its own coils and phases."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.grid import Grid
from seqdesign.imaging.solvers.encoding import Encoding
from seqdesign.imaging.solvers.problem import Operator


class BandSum:
    """y[c, j] = Σ_b phasors[b, j] · (Φ_b x_b)[c, j], flattened.

    Its image is the bands one after another along the first axis, so that every solver takes it.
    """

    def __init__(self, bands: list[Encoding], phasors: Array) -> None:
        self._bands, self._phasors, self.channels = bands, phasors, bands[0].channels
        self.shape = (len(bands) * bands[0].shape[0], *bands[0].shape[1:])

    def forward(self, image: Array) -> Array:
        total = np.zeros((self.channels, self._phasors.shape[1]), np.complex64)
        parts = np.split(image, len(self._bands))
        for band, phasors, part in zip(self._bands, self._phasors, parts, strict=True):
            total += phasors * band.forward(part).reshape(total.shape)
        return total.ravel()

    def by_channel(self, image: Array) -> Iterator[Array]:
        yield self.forward(image).reshape(self.channels, -1)

    def adjoint(self, data: Array) -> Array:
        data, pairs = data.reshape(self.channels, -1), zip(self._bands, self._phasors, strict=True)
        return np.concatenate([band.adjoint(data * phasors.conj()) for band, phasors in pairs])


class WithinReach:
    """An operator for slices that have no detail beyond the ellipse which the samples at `k` fill.

    The coils would extend a spiral or radial scan into the corners of k-space, mostly by noise.
    """

    def __init__(self, operator: Operator, k: FloatArray, grid: Grid) -> None:
        self._operator, self.shape = operator, operator.shape
        x, y = (2 * fft.fftfreq(side) for side in grid.matrix)
        reach = grid.radius(k, grid.k_max).max() + 1 / min(grid.matrix)
        self._is_reached = np.hypot(x[:, None], y) <= reach

    def cut(self, image: Array) -> Array:
        spectra = fft.fft2(image.reshape(-1, *self._is_reached.shape)) * self._is_reached
        return fft.ifft2(spectra, overwrite_x=True).reshape(self.shape)

    def forward(self, image: Array) -> Array:
        return self._operator.forward(self.cut(image))

    def adjoint(self, data: Array) -> Array:
        return self.cut(self._operator.adjoint(data))
