"""How a long ADC event splits into the segments that a Siemens scanner records."""

from typing import NamedTuple

from seqdesign.scanners.profile import Profile

MAX_ADC_SEGMENTS = 128
OLD_SEGMENT_SAMPLES = 1000  # where interpreter 1.4 splits unless MaxAdcSegmentLength is defined


class SegmentRules(NamedTuple):
    """The keys of a profile that decide it."""

    adc_segment_samples: int
    adc_samples_multiple: int
    grad_raster_us: float


def adc_segment_length(samples: int, dwell: float, profile: Profile | SegmentRules) -> int | None:
    """The samples per segment in the fewest segments, or None if the ADC cannot be played.

    An ADC that needs no splitting is one segment of `samples`. `dwell` is in s.
    """
    for count in range(1, MAX_ADC_SEGMENTS + 1):
        if is_segment_length(samples // count, samples, dwell, profile):
            return samples // count
    return None


def is_segment_length(
    length: int, samples: int, dwell: float, profile: Profile | SegmentRules
) -> bool:
    """Whether an ADC of `samples` may be recorded in equal segments of `length`."""
    if length < 1 or samples % length or length % profile.adc_samples_multiple:
        return False
    if length > (profile.adc_segment_samples or samples):
        return False
    steps = length * dwell * 1e6 / profile.grad_raster_us
    is_on_raster = abs(steps - round(steps)) < 1e-6
    return length == samples or (samples // length <= MAX_ADC_SEGMENTS and is_on_raster)
