"""The receive channels: their noise, whitening, and compression to fewer virtual coils."""

from dataclasses import dataclass

import numpy as np

from seqdesign.common.arrays import Array
from seqdesign.imaging.acquisition.samples import AdcTrace

KEPT_ENERGY = 0.999
MOST_COILS = {2: 12, 3: 8}
_KEPT_FOR_GRAPPA, _MOST_FOR_GRAPPA = 0.9999, {2: 20, 3: 12}
"""It unfolds by the small differences between the coils, and costs little for each."""
_MOST_FOR_BANDS = 24
"""Multiband slices lie far apart, and each is seen by other coils."""
_FEW_COILS = 4
_BLOCK = 16
_CACHED_VOXELS = 4096
_MOST_NOISE_RATIO = 1.7
"""The data show their own noise to about 30 %, with the receiver's filter and by chance."""
_OUTER, _INNER = (0.7, 1.0), (0.3, 0.6)
_FLAT = 1.3
"""Between those two parts of k-space, an object's signal falls by a factor of 1.5 or more."""
_QUIETEST = 2  # frequencies
_FEWEST_SAMPLES = 1000


@dataclass(frozen=True)
class Mixing:
    """Noise whitening and coil compression in one matrix.

    Attributes:
        matrix: (virtual coils, channels).
        inverse: (channels, virtual coils), which takes virtual coils back to channels.
    """

    matrix: Array
    inverse: Array
    noise: float | None
    """A virtual coil's standard deviation in a sample of 1 s, if there was a noise scan."""

    def root_sum(self, coils: Array) -> Array:
        """The channels' root sum of squares, from (virtual coils, ...) of images or of maps."""
        gram = (self.inverse.conj().T @ self.inverse).astype(np.complex64)
        flat = np.asarray(coils, np.complex64).reshape(len(coils), -1)
        power = np.empty(flat.shape[1], np.float32)
        for start in range(0, len(power), _CACHED_VOXELS):
            part = np.ascontiguousarray(flat[:, start : start + _CACHED_VOXELS])
            products = np.einsum("cj,cj->j", part.view(np.float32), (gram @ part).view(np.float32))
            power[start : start + _CACHED_VOXELS] = products[::2] + products[1::2]
        return np.sqrt(np.maximum(power, 0, out=power), out=power).reshape(coils.shape[1:])


def mix_channels(
    signal: Array, noise: Array | None, dims: int, for_grappa: bool = False, bands: int = 1
) -> Mixing:
    """Whiten the channels by `noise`, and compress them to those that hold nearly all `signal`.

    Both are (channels, samples); the noise is scaled to a dwell of 1 s. `dims` is the image's.
    """
    count = len(signal)
    whitening, level = np.eye(count, dtype=complex), None
    if noise is not None and noise.any() and np.isfinite(noise).all():
        covariance = noise.astype(complex) @ noise.conj().T / noise.shape[1]
        level = float(np.trace(covariance).real / count) ** 0.5
        # A short noise scan gives a poor covariance, which is then drawn towards its diagonal.
        trust = noise.shape[1] / (noise.shape[1] + count)
        covariance = trust * covariance + (1 - trust) * np.diag(covariance.diagonal())
        powers, modes = np.linalg.eigh(covariance / level**2)
        whitening = modes / np.sqrt(np.maximum(powers, 1e-3)) @ modes.conj().T
    white = whitening @ signal
    energies, mixtures = (each[..., ::-1] for each in np.linalg.eigh(white @ white.conj().T))
    share, most = (_KEPT_FOR_GRAPPA, _MOST_FOR_GRAPPA) if for_grappa else (KEPT_ENERGY, MOST_COILS)
    least = _FEW_COILS
    if bands > 1:
        share, most, least = _KEPT_FOR_GRAPPA, {dims: _MOST_FOR_BANDS}, _FEW_COILS * bands
    needed = 1 + np.searchsorted(np.cumsum(energies), share * energies.sum())
    kept = mixtures[:, : max(least, min(int(needed), most[dims]))]
    if count == 1:
        kept = np.ones((1, 1))
    matrix = (kept.conj().T @ whitening).astype(np.complex64)
    return Mixing(matrix, np.linalg.solve(whitening, kept), level)


def _spectrum(traces: list[AdcTrace], values: list[Array], shares: tuple[float, float]) -> Array:
    """The mean power spectrum of short pieces of the readouts, for a sample of 1 s.

    `shares` are the quantiles of the distance from k = 0 between which the pieces lie.
    """
    radii, spectra, window = [], [], np.hanning(_BLOCK + 2)[1:-1]
    window /= np.linalg.norm(window)
    for trace, each in list(zip(traces, values, strict=True))[:: len(traces) // 2000 + 1]:
        whole = each.shape[1] // _BLOCK * _BLOCK
        blocks = each[:, :whole].reshape(len(each), -1, _BLOCK) * window
        spectra.append(np.mean(np.abs(np.fft.fft(blocks)) ** 2, axis=0) * trace.dwell)
        radii.append(np.linalg.norm(trace.k[:whole], axis=1).reshape(-1, _BLOCK).min(axis=1))
    radius = np.concatenate(radii)
    if not radius.size:
        return np.zeros(_BLOCK)
    low, high = np.quantile(radius, shares[0]), np.quantile(radius, shares[1], method="higher")
    return np.concatenate(spectra)[(radius >= low) & (radius <= high)].mean(axis=0)


def noise_in_readouts(traces: list[AdcTrace], values: list[Array]) -> float:
    """The noise in a sample of 1 s, from data that have no noise scan.

    Far out in k-space the signal is weak, and a readout's spectrum holds it only at the
    frequencies that the object spans. The quieter quarter of that spectrum is taken for noise.
    """
    return float(np.quantile(_spectrum(traces, values, _OUTER), 0.25) ** 0.5)


def noise_scan_error(traces: list[AdcTrace], values: list[Array], noise: float) -> float | None:
    """A noise scan's level over that of the data, if the two clearly differ.

    Signal can only raise the data's spectrum, and the receiver's filter lowers only its edges.
    """
    weakest = [each[-1:] for each in values]
    outer, inner = (np.sqrt(_spectrum(traces, weakest, shares)) for shares in (_OUTER, _INNER))
    if sum(each.size for each in weakest) < _FEWEST_SAMPLES or not outer.all():
        return None
    if noise > _MOST_NOISE_RATIO * np.median(outer):
        return float(noise / np.median(outer))
    # Signal weakens towards the edge of k-space, and noise does not.
    quiet = np.argsort(outer + inner)[:_QUIETEST]
    floor, further_in = outer[quiet].mean(), inner[quiet].mean()
    is_noise = floor / _FLAT < further_in < floor * _FLAT
    return float(noise / floor) if is_noise and floor > _MOST_NOISE_RATIO * noise else None
