"""The ADC of a readout: its dwell, its length, and which sample is the echo."""

import math
from dataclasses import dataclass

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.formats.pulseq.adc_rules import adc_segment_length
from seqdesign.scanners.profile import Profile

_LONGEST_DWELL_US = 10.0
_AS_NEAR = 0.02  # Nyquist steps within which two samples count as equally near the centre


@dataclass(frozen=True)
class Sampling:
    """`samples` of `dwell` s, which the scanner records `segment` at a time."""

    samples: int
    dwell: float
    segment: int

    @property
    def duration(self) -> float:
        return self.samples * self.dwell

    @property
    def times(self) -> FloatArray:
        """In s from the opening of the ADC."""
        return (np.arange(self.samples) + 0.5) * self.dwell


def shortest_dwell(profile: Profile, asked_us: float | None) -> float:
    """The dwell in s that bounds the gradient: the one asked for, or the scanner's shortest."""
    raster = profile.adc_raster_us
    least = math.ceil(profile.min_dwell_us / raster - 1e-9) * raster
    if asked_us is None:
        return least / 1e6
    if asked_us < least - 1e-9 or not math.isclose(asked_us / raster, round(asked_us / raster)):
        raise InputError(
            f"trajectory.dwell_us: {profile.name} needs a multiple of {raster:g} µs, at least "
            f"{least:g}. Write {max(least, round(asked_us / raster) * raster):g}."
        )
    return asked_us / 1e6


def choose_sampling(
    duration: float, speed: float, fov: float, profile: Profile, asked_us: float | None
) -> Sampling:
    """The longest dwell that keeps each step of k, at `speed` 1/m/s, within 1/`fov`.

    A dwell down to half of that is preferred if it fills the `duration`, in s, better.
    """
    raster = round(profile.adc_raster_us * 1e3)  # ns
    least = round(shortest_dwell(profile, asked_us) * 1e9)
    nyquist = 0.9999e9 / max(speed * fov, 1e-9)
    most = least if asked_us else max(least, int(min(nyquist, _LONGEST_DWELL_US * 1e3)))
    dwells = [dwell for dwell in range(least, most + 1, raster) if 2 * (dwell + raster) > most]
    options = [_longest(round(duration * 1e9), dwell, profile) for dwell in dwells[::-1][:200]]
    found = [option for option in options if option is not None]
    if not found:
        raise InfeasibleError(
            f"{profile.name} cannot record {duration * 1e3:g} ms at a dwell of {most / 1e3:g} µs "
            "as one ADC. Change trajectory.readout_ms or trajectory.dwell_us."
        )
    return max(found, key=lambda option: round(option.samples * option.dwell * 1e9))


def _longest(duration_ns: int, dwell_ns: int, profile: Profile) -> Sampling | None:
    most = duration_ns // dwell_ns
    for samples in range(most, max(most * 3 // 4, most - 2000, 1), -1):
        if samples % profile.adc_samples_multiple == 0:
            segment = adc_segment_length(samples, dwell_ns / 1e9, profile)
            if segment is not None:
                return Sampling(samples, dwell_ns / 1e9, segment)
    return None


def k_at(k: FloatArray, steps: FloatArray) -> FloatArray:
    """A curve, (..., points, dims) with one point per raster step, at fractional `steps`."""
    index = np.minimum(steps.astype(np.int64), k.shape[-2] - 2)
    share = (steps - index)[:, None]
    return k[..., index, :] * (1 - share) + k[..., index + 1, :] * share


def echo_sample(
    k: FloatArray, raster: float, sampling: Sampling, fov: float, skipped: int = 0
) -> int:
    """The first of the samples nearest k = 0, over all shots of `k` (one point per step).

    The first `skipped` samples do not count.
    """
    nearest = np.full(sampling.samples, np.inf)
    for shot in k:
        samples = k_at(shot, sampling.times / raster)
        nearest = np.minimum(nearest, np.einsum("ij,ij->i", samples, samples))
    distance = np.sqrt(nearest[skipped:])
    return skipped + int(np.argmax(distance <= distance.min() + _AS_NEAR / fov))
