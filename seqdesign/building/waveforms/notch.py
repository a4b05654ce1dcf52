"""The change of a curve that takes its gradient out of the forbidden bands."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.resonance import HOP, WINDOW, Band


@lru_cache(maxsize=8)
def _analysis(bands: tuple[Band, ...], raster: float) -> tuple[FloatArray, Array]:
    """Windowed cosines and sines, (2 · frequencies, samples), and the axes that each watches."""
    grids = [band.frequencies for band in bands]
    watched = [np.isin(range(3), band.axes) for band in bands]
    window = np.hanning(round(WINDOW / raster))
    phase = 2 * np.pi * raster * np.outer(np.concatenate(grids), np.arange(len(window)))
    atoms = np.vstack([np.cos(phase), np.sin(phase)]) * (2 * window / window.sum())
    return atoms, np.repeat(watched, [len(grid) for grid in grids], axis=0)


def _windows(samples: int, limits: Limits) -> Iterator[tuple[slice, FloatArray]]:
    """Each window's overlap with the waveform, and the atoms cut to it."""
    atoms, _ = _analysis(limits.bands, limits.raster)
    length, hop = atoms.shape[1], round(HOP / limits.raster)
    # One window is centred on the waveform, which is where a short one weighs most.
    centred = (samples - length) // 2
    for start in range(centred - (centred + length - 1) // hop * hop, samples, hop):
        begin, end = max(start, 0), min(start + length, samples)
        yield slice(begin, end), atoms[:, begin - start : end - start]


def _spectrum(gradient: FloatArray, limits: Limits) -> FloatArray:
    """(windows, cosine or sine, frequencies, dims), zero on axes that a band leaves free."""
    watched = _analysis(limits.bands, limits.raster)[1][:, : gradient.shape[1]]
    parts = [atoms @ gradient[span] for span, atoms in _windows(len(gradient), limits)]
    return np.reshape(parts, (len(parts), 2, *watched.shape)) * watched


def _spectrum_of_curve(k: FloatArray, limits: Limits) -> FloatArray:
    """The `_spectrum` of the gradient of `k`, in units of the bands' limit."""
    return _spectrum(
        np.diff(k, axis=0) / (limits.gamma * limits.raster * limits.band_limit), limits
    )


def _amplitudes(spectrum: FloatArray, limits: Limits) -> FloatArray:
    """The amplitudes that the limit applies to: per axis, or along the loudest direction."""
    if not any(band.tilted for band in limits.bands):
        return np.linalg.norm(spectrum, axis=1)
    return np.linalg.norm(_principal(spectrum)[0].real, axis=-1)


def _principal(spectrum: FloatArray) -> tuple[Array, Array]:
    """The principal axes of the ellipse that the gradient traces at each frequency.

    Returns complex vectors whose real part is the major axis and whose imaginary part is the minor,
    and the phase factor that was divided out to make them so.
    """
    vectors = spectrum[:, 0] + 1j * spectrum[:, 1]
    phasor = np.exp(0.5j * np.angle(np.sum(vectors**2, axis=-1, keepdims=True)))
    return vectors / phasor, phasor


def _excess(spectrum: FloatArray, limits: Limits, aim: float) -> FloatArray:
    """What must be taken from `spectrum` to bring every amplitude down to `aim`."""

    def beyond(parts: FloatArray, axis: int) -> FloatArray:
        return parts * (1 - aim / np.maximum(np.linalg.norm(parts, axis=axis, keepdims=True), aim))

    if not any(band.tilted for band in limits.bands):
        return beyond(spectrum, 1)
    radii, phasor = _principal(spectrum)
    excess = (beyond(radii.real, -1) + 1j * beyond(radii.imag, -1)) * phasor
    return np.stack([excess.real, excess.imag], axis=1)


def peak(k: FloatArray, limits: Limits) -> float:
    """The largest in-band amplitude of the gradient of `k`, over the limit."""
    return float(_amplitudes(_spectrum_of_curve(k, limits), limits).max())


def largest_blend(quiet: FloatArray, loud: FloatArray, limits: Limits) -> float:
    """How far from `quiet` towards `loud`, from 0 to 1, the bands' limit still holds."""
    base, change = _spectrum_of_curve(quiet, limits), _spectrum_of_curve(loud - quiet, limits)
    share = 0.0
    for step in 0.5 ** np.arange(1, 10):
        if _amplitudes(base + (share + step) * change, limits).max() <= 1 - 1e-6:
            share += step
    return share


def correction(k: FloatArray, limits: Limits, aim: float) -> FloatArray:
    """A change of `k` that lowers its in-band amplitudes to `aim` times the limit.

    It is the steepest descent of Σ max(amplitude − aim · limit, 0)², at the length that would be
    best if no other limit stood in its way.
    """
    excess = _excess(_spectrum_of_curve(k, limits), limits, aim)
    pull = np.zeros((len(k) - 1, k.shape[1]))
    for (span, atoms), part in zip(_windows(len(pull), limits), excess, strict=True):
        pull[span] += atoms.T @ part.reshape(len(atoms), -1)
    change = np.pad(np.diff(pull, axis=0), ((1, 1), (0, 0)), mode="edge")
    effect = _spectrum_of_curve(change, limits)
    return change * np.sum(excess**2) / max(abs(np.sum(excess * effect)), 1e-300)
