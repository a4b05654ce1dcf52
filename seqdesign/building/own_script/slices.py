"""Where the slices of a sequence lie, if it does not say so itself."""

from typing import Any

from seqdesign.formats.pulseq.libraries import GRADIENTS, RF, gradient_row, rf_row


def slice_positions(seq: Any) -> list[float]:
    """In m, ascending: where each excitation's frequency offset meets its gradient along z."""
    pairs = {(events[RF], events[GRADIENTS][2]) for events in seq.block_events.values()}
    positions = set()
    for rf, gz in pairs:
        may_excite = rf and seq.rf_library.type.get(rf, "u") in "eu"  # "u" is an unstated use.
        if may_excite and gz and (gradient := gradient_row(seq, gz).amplitude):
            positions.add(round(float(rf_row(seq, rf).frequency / gradient), 6) + 0.0)
    return sorted(positions) or [0.0]
