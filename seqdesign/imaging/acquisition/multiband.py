"""Slices that one pulse excites together: where they lie, and the phases that tell them apart.

The slices of one pulse are its bands, and together they form a group. A band gets a phase from its
own part of each pulse, and from k across the slices. CAIPI varies either from line to line.
"""

from typing import NamedTuple

import numpy as np

from seqdesign.common.arrays import FloatArray, IntArray, distinct_rows
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.imaging.acquisition.groups import members
from seqdesign.imaging.acquisition.pulses import PulseTable, read_pulse

_MOST_CYCLES_ACROSS = 1.5
"""CAIPI winds under one cycle across a band. With more, the bands are slabs with partitions."""


class Bands(NamedTuple):
    """What the excitations of a file's images show.

    Attributes:
        centres: (groups, bands, 3) in m, ascending along the normal. None for single slices, and
            for bands that cannot be separated.
        note, refusal: Why they cannot be, if an image is still of use or if it is not.
    """

    centres: FloatArray | None = None
    note: str | None = None
    refusal: str | None = None


def overlaid_note(count: int) -> str:
    return (
        f"Each pulse excites {count} bands at once. They are not separated, so the image shows "
        "them on top of one another."
    )


def stated_factor(adcs: AdcTable, key: str = "MultibandFactor") -> int:
    """That definition, or 1. A calibration scan has its multiband scan's as MultibandReference."""
    factor = adcs.sequence.number(key) or 1.0
    return int(factor) if factor > 1 and factor.is_integer() else 1


def find_bands(
    adcs: AdcTable, rows: IntArray, groups: IntArray, counts: IntArray, k: FloatArray
) -> Bands:
    """The bands of these imaging `rows`.

    Args:
        groups: For each row, the number of its slice or group.
        counts: For each row, how many clearly separate bands its excitation has.
        k: (rows, points, 3), in 1/m.
    """
    sequence, stated = adcs.sequence, stated_factor(adcs)
    count = stated if stated > 1 else int(counts.max())
    if count == 1:
        return Bands()
    if counts.min() != counts.max():
        return Bands(
            refusal=f"{sequence.path} mixes pulses of {counts.min()} and {counts.max()} bands. "
            "Put the single-band reference into a file of its own, and give it with --calibration."
        )
    centres = []
    for own in members(groups):
        block = int(adcs.pulse_block[adcs.excitation[rows[own[0]]]])
        pulse = read_pulse(sequence, block, sequence.rf.frequency[sequence.blocks.rf[block]])
        bands = [] if pulse.axis is None else pulse.bands(pulse.axis)
        if pulse.axis is None or len(bands) != count:
            return Bands(
                refusal=f"{sequence.path} should have {count} bands, but the pulse in block "
                f"{sequence.blocks.number[block]} has {len(bands)} that lie apart. Correct the "
                "pulse, or the definition MultibandFactor."
            )
        if np.ptp(k[own] @ pulse.axis) * bands[0].width > _MOST_CYCLES_ACROSS:
            return Bands(note=overlaid_note(count))
        centres.append(np.outer([band.centre for band in bands], pulse.axis))
    return Bands(np.array(centres))


def band_phases(
    adcs: AdcTable, groups: IntArray, centres: FloatArray, larmor_hz: float
) -> FloatArray:
    """(rows, bands): as `spin_phases`, in the middle of each band.

    `groups` has the group of every row of `adcs`, and `centres` is (groups, bands, 3) in m.
    """
    table = PulseTable(adcs.sequence, 0, len(adcs.sequence.blocks), larmor_hz)
    places = table.at(adcs.pulse_block[1:])
    of_excitation = np.zeros(len(adcs.pulse_block), np.int64)
    of_excitation[adcs.excitation] = groups
    excitations = np.maximum.accumulate(np.arange(len(of_excitation)) * adcs.pulse_excites)
    shapes, of_pulse = table.shape[places], of_excitation[excitations][1:]
    examples, kind = distinct_rows(shapes, of_pulse)
    shaped = np.array([table.shapes[shapes[n]].phases_at(centres[of_pulse[n]]) for n in examples])
    own = np.pad(table.phase[places, None] + shaped[kind], [(1, 0), (0, 0)])
    own += 0.25 * adcs.pulse_excites[:, None]  # The spins are tipped at a right angle.
    return -adcs.offsets(own)[adcs.pulse]
