"""Where the slices of a sequence lie, if it does not say so itself."""

from typing import Any

import numpy as np

from seqdesign.formats.pulseq.libraries import GRADIENTS, RF


def slice_positions(seq: Any) -> list[float]:
    """In m, ascending: where each excitation's frequency offset meets its gradient along z."""
    blocks = {(row[RF], row[GRADIENTS][2]): number for number, row in seq.block_events.items()}
    positions = set()
    for (rf, gz), number in blocks.items():
        may_excite = rf and seq.rf_library.type.get(rf, "u") in "eu"  # "u" is an unstated use.
        if may_excite and gz:
            block = seq.get_block(number)
            if gradient := _value_at(block.gz, block.rf.delay + block.rf.center):
                larmor = seq.system.gamma * seq.system.B0
                frequency = block.rf.freq_offset + 1e-6 * larmor * block.rf.freq_ppm
                positions.add(round(float(frequency / gradient), 6) + 0.0)
    return sorted(positions) or [0.0]


def _value_at(gradient: Any, time: float) -> float:
    """In Hz/m, at `time` s in its block. The event may hold a rephaser too, or end before then."""
    if gradient.type == "trap":
        times = np.cumsum([0, gradient.rise_time, gradient.flat_time, gradient.fall_time])
        values = gradient.amplitude * np.array([0, 1, 1, 0])
    else:
        times, values = gradient.tt, gradient.waveform
    return float(np.interp(time - gradient.delay, times, values, left=0, right=0))
