"""A gated scan as it is played: with the waits for a heartbeat or a breath, which no file holds."""

import math
from dataclasses import replace

import numpy as np

from seqdesign.formats.pulseq.sequence_file import SequenceFile

ASSUMED_PERIOD = 1.0
"""In s: a pulse of 60, for a file that does not define its TriggerPeriod."""
_LONGEST_PERIOD = 60.0  # s


def stated_period(sequence: SequenceFile) -> float | None:
    """The definition TriggerPeriod in s, if it is a credible one."""
    period = sequence.number("TriggerPeriod")
    return period if period is not None and 1e-3 <= period <= _LONGEST_PERIOD else None


def with_trigger_waits(sequence: SequenceFile) -> SequenceFile:
    """The file with each block that waits put off until the next multiple of the period."""
    if not len(waiting := sequence.waiting_blocks):
        return sequence
    period = round(1e9 * (stated_period(sequence) or ASSUMED_PERIOD))
    bounds, waited = sequence.blocks.bounds_ns, 0
    waits = np.zeros_like(bounds)
    for block in waiting.tolist():
        ready = int(bounds[block]) + waited
        waits[block] = math.ceil(ready / period) * period - ready
        waited += int(waits[block])
    return replace(sequence, blocks=replace(sequence.blocks, bounds_ns=bounds + np.cumsum(waits)))
