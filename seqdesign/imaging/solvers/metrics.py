"""How near an image is to its reference."""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter

from seqdesign.common.arrays import Array

MAX_DB = 200.0
"""What an exact match scores, as JSON has no infinity."""


def snr_db(reference: Array, image: Array) -> float:
    """20 log₁₀ (‖reference‖ / ‖reference − image‖), on the complex values, with no rescaling."""
    return _decibels(np.mean(np.abs(reference) ** 2), np.mean(np.abs(reference - image) ** 2))


def psnr_db(reference: Array, image: Array) -> float:
    """The reference's peak over the RMS of the same complex error."""
    return _decibels(np.abs(reference).max() ** 2, np.mean(np.abs(reference - image) ** 2))


def _decibels(signal: float, error: float) -> float:
    return float(np.minimum(10 * np.log10(signal / error), MAX_DB)) if error else MAX_DB


def ssim(reference: Array, image: Array) -> float:
    """Structural similarity of the magnitudes (Wang 2004), over 7 pixels a side."""
    pair = np.abs(reference), np.abs(image)
    thin = min(reference.shape) < 7
    if thin and reference.ndim == 3:
        axis = int(np.argmin(reference.shape))
        pair = np.concatenate(pair[0].swapaxes(0, axis)), np.concatenate(pair[1].swapaxes(0, axis))
    margins = [(0, max(0, 7 - side)) for side in pair[0].shape]
    a, b = (np.pad(array, margins, "edge").astype(float) for array in pair)
    whole = (slice(3, -3),) * a.ndim
    mean_a, mean_b, squares, product = (
        uniform_filter(array, 7)[whole] for array in (a, b, a * a + b * b, a * b)
    )
    unbiased = 7**a.ndim / (7**a.ndim - 1)
    cross, power = mean_a * mean_b, mean_a**2 + mean_b**2
    low, high = (0.01 * a.max()) ** 2, (0.03 * a.max()) ** 2
    structure = (2 * unbiased * (product - cross) + high) / (unbiased * (squares - power) + high)
    return float(np.mean((2 * cross + low) / (power + low) * structure))


def cw_ssim(reference: Array, image: Array, orientations: int = 6) -> float:
    """Complex-wavelet SSIM of the magnitudes (Sampat 2009), which forgives small shifts.

    The mean of (2 |Σ a b*| + K) / (Σ |a|² + Σ |b|² + K) over 7 × 7 windows of one-sided oriented
    bands, an octave either side of 1/8 cycle per pixel and kept at half size, weighted by the
    reference's energy so that an empty background does not count. A volume goes slice by slice.
    """
    fx, fy = np.meshgrid(*map(np.fft.fftfreq, reference.shape[:2]), indexing="ij")
    octaves = np.log2(np.maximum(8 * np.hypot(fx, fy), 1e-9))
    ring = np.where(np.abs(octaves) < 1, np.cos(np.pi / 2 * octaves), 0)
    spectra = [fft.fft2(np.atleast_3d(np.abs(array)), axes=(0, 1)) for array in (reference, image)]

    def local(array: Array) -> Array:
        return uniform_filter(array, (7, 7, 1), mode="wrap")

    total = weight = 0.0
    for angle in np.pi * np.arange(orientations) / orientations:
        lobe = np.maximum(np.cos(np.arctan2(fy, fx) - angle), 0) ** (orientations - 1)
        band = (ring * lobe).astype(np.float32)[..., None]
        a, b = (fft.ifft2(spectrum * band, axes=(0, 1))[::2, ::2] for spectrum in spectra)
        energy = local(np.abs(a) ** 2)
        steady = 1e-6 * float(energy.max()) + 1e-30
        index = (2 * np.abs(local(a * b.conj())) + steady) / (
            energy + local(np.abs(b) ** 2) + steady
        )
        total += float(np.sum(index * (energy + steady)))
        weight += float(np.sum(energy + steady))
    return total / weight
