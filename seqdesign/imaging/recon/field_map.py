"""Off-resonance, and a uniform T2*, from the images of several echoes."""

from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

from seqdesign.common.arrays import Array, FloatArray

_CREDIBLE_T2STAR = (5e-3, 0.3)


def has_field_map(times: FloatArray) -> bool:
    """Whether echoes at these dephasing times, in s, differ enough to show the field."""
    return bool(len(times) > 1 and np.ptp(times) > 1e-4)


def field_map(images: Array, times: FloatArray, polarity: FloatArray | None = None) -> Array:
    """f in Hz, for images[e] ∝ exp(−2πi f times[e]), carried on smoothly where there is no signal.

    It wraps at half the inverse of the shortest step in time. `polarity` is the direction of each
    echo's readout: where it alternates, the phase that a gradient delay leaves is taken out.
    """
    order = np.argsort(times)
    images, times, last = images[order], times[order], -1
    if polarity is not None and len(times) > 2 and np.all(np.diff(polarity[order]) != 0):
        images = _without_bipolar_phase(images, times)
        last = (len(times) - 1) // 2 * 2  # It is read in the direction of the first.
    steps = np.diff(times)
    pairs = [_smooth(a * b.conj(), 0.7) for a, b in pairwise(images)]
    shortest = steps[steps > 1e-4].min()
    first = sum(
        pair for pair, step in zip(pairs, steps, strict=True) if 1e-4 < step < 1.02 * shortest
    )
    field = np.angle(first) / (2 * np.pi * shortest)
    # The last echo then sharpens what the shortest step has unwrapped.
    span = times[last] - times[0]
    far = _smooth(images[0] * images[last].conj(), 0.7) * np.exp(-2j * np.pi * span * field)
    strength = np.abs(first)
    field += np.angle(far + 0.05 * strength) / (2 * np.pi * span)
    return _filled(field, strength / (np.quantile(strength, 0.99) or 1)).astype(np.float32)


def _without_bipolar_phase(images: Array, times: FloatArray) -> Array:
    """Remove the phase between the odd and the even echoes of a bipolar readout.

    In the second difference of three evenly spaced echoes' phases, the field cancels and twice that
    phase is left. It is fitted as a linear ramp.
    """
    if abs(times[2] - 2 * times[1] + times[0]) > 0.35 * (times[1] - times[0]):
        return images
    twice = images[1] ** 2 * (images[0] * images[2]).conj()
    twice /= np.maximum(np.abs(images[1]) ** 2, 1e-30)
    phase = np.zeros(twice.shape, np.float32)
    for axis, side in enumerate(twice.shape):
        profile = np.moveaxis(twice * np.exp(-1j * phase), axis, 0).reshape(side, -1).sum(axis=1)
        cycles = fft.fftfreq(64 * side)[np.abs(fft.fft(profile, 64 * side)).argmax()]
        ramp = 2 * np.pi * cycles * (np.arange(side) - side // 2)
        phase += ramp.reshape(-1, *[1] * (twice.ndim - axis - 1))
    phase += np.angle(np.sum(twice * np.exp(-1j * phase)))
    images = images.copy()
    images[1::2] *= np.exp(-0.5j * phase)
    return images


def _smooth(values: Array, width: float) -> Array:
    return gaussian_filter(values, width, mode="nearest", truncate=3)


def _filled(field: Array, strength: Array) -> Array:
    """Replace the field where the signal's `strength` is low by smooth means of its surroundings.

    Otherwise noise outside the object would widen the range of frequencies to be corrected.
    """
    weight = np.clip(strength / 0.01, 0, 1) ** 4
    if not weight.any():
        return 0 * field
    result = np.average(field, weights=weight)
    for width in (max(field.shape) / 8, max(field.shape) / 32, 1.5):
        mass = _smooth(weight, width)
        result = (_smooth(weight * field, width) + 0.01 * result) / (mass + 0.01)
    return weight * field + (1 - weight) * result


def uniform_t2star(images: Array, times: FloatArray) -> float | None:
    """One T2* for the object, its median in s; None if the echoes do not show it clearly."""
    early, late = np.abs(images[times.argmin()]), np.abs(images[times.argmax()])
    inside = (early + late > 0.4 * np.quantile(early + late, 0.99)) & (early * late > 0)
    if inside.sum() < 30:
        return None
    low, rate, high = np.quantile(np.log(early[inside] / late[inside]), [0.25, 0.5, 0.75])
    if rate <= 10 * (high - low) / np.sqrt(inside.sum()):
        return None
    t2star = float(np.ptp(np.abs(times)) / rate)
    return t2star if _CREDIBLE_T2STAR[0] < t2star < _CREDIBLE_T2STAR[1] else None
