"""What pypulseq would drop or round, without a word, when it writes a sequence.

The validator sees only the file, so it would pass a scan other than the one that was meant.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from seqdesign.formats.pulseq.libraries import (
    ADC,
    EXTENSION,
    GRADIENTS,
    RF,
    TrapezoidRow,
    WaveformRow,
    adc_row,
    extensions,
    first_block,
    gradient_row,
    modulated_adcs,
    rf_row,
)
from seqdesign.scanners.profile import Profile

_NEWER = 'Set pulseq_version = "1.5" if the interpreter reads it, by `limits` or in the profile.'


def losses(seq: Any, profile: Profile) -> Iterator[str]:
    """A line for each kind of loss, with the first block that has it and the fix."""
    for number, duration in seq.block_durations.items():
        if _is_between(duration, seq.block_duration_raster):
            yield (
                f"block {number}: it lasts {duration * 1e6:.9g} µs. Make that a multiple of "
                f"{seq.block_duration_raster * 1e6:g} µs."
            )
            break
    gradients = {row: gradient_row(seq, row) for row in seq.grad_library.data}
    pulses = {row: rf_row(seq, row) for row in seq.rf_library.data}
    adcs = {row: adc_row(seq, row) for row in seq.adc_library.data}
    # Each fault has its columns of the block table, the events that have it, and a message.
    faults: list[tuple[int | slice, list[int], str]] = [
        (
            GRADIENTS,
            [row for row, gradient in gradients.items() if _is_between(_times(gradient), 1e-6)],
            "a gradient's times are not whole µs. Put them on the gradient raster.",
        ),
        (
            GRADIENTS,
            [row for row, gradient in gradients.items() if _is_oversampled(gradient)],
            "pypulseq cannot write an oversampled gradient. Use the regular raster.",
        ),
        (
            RF,
            [row for row, rf in pulses.items() if _is_between(rf.delay, seq.rf_raster_time)],
            "the RF delay is off the RF raster. Round it.",
        ),
        (
            ADC,
            [row for row, adc in adcs.items() if _is_between([adc.delay, adc.dwell], [1e-6, 1e-9])],
            "the ADC's delay is not whole µs, or its dwell not whole ns. Round it.",
        ),
    ]
    if profile.pulseq_version == "1.4.1":
        links = seq.extensions_library.data
        soft = [link for link in links if "DELAYS" in dict(extensions(seq, link))]
        modulated = modulated_adcs(seq)
        faults.append((EXTENSION, soft, f"format 1.4.1 has no soft delays. {_NEWER}"))
        faults.append((ADC, modulated, f"format 1.4.1 has no ADC phase modulation. {_NEWER}"))
    for columns, rows, problem in faults:
        if (block := first_block(seq, columns, rows)) is not None:
            yield f"block {block}: {problem}"


def _times(gradient: TrapezoidRow | WaveformRow) -> list[float]:
    if isinstance(gradient, TrapezoidRow):
        return [gradient.rise, gradient.flat, gradient.fall, gradient.delay]
    return [gradient.delay]


def _is_oversampled(gradient: TrapezoidRow | WaveformRow) -> bool:
    return isinstance(gradient, WaveformRow) and gradient.time_shape == -1


def _is_between(times: Any, raster: Any) -> bool:
    steps = np.divide(times, raster)
    return bool(np.any(np.abs(steps - np.round(steps)) >= 1e-6))
