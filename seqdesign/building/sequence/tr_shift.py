"""Moving a train's spectral lines out of the bands, by a small change of TR.

Excitations a time P apart put lines at the multiples of 1/P. A few per cent more or less of TR
move a line out of a band, or to its edge, and cost less than slower gradients do.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from seqdesign.building.readouts import margins
from seqdesign.building.sequence.audit import loudness
from seqdesign.building.sequence.scan import Scan
from seqdesign.common.bisection import first_true
from seqdesign.scanners.resonance import WINDOW

LARGEST_SHIFT = 0.1  # of TR
_TRIALS = 10  # on each side. One trial moves a line at 1 kHz by 10 Hz, a fifth of its width.


def tr_outside_bands(scan: Scan, is_allowed: Callable[[Scan], bool]) -> float | None:
    """The nearest TR in s at which `scan` keeps to the bands, if TR is ours to choose."""
    slots, clock, limits = scan.slots, scan.readout.clock, scan.repetition.derating.scanner
    has_lines = slots.tr / slots.slices < WINDOW  # Otherwise no window holds two excitations.
    if isinstance(scan.prescription.contrast.tr_ms, float) or not has_lines:
        return None
    tick = clock.tick * clock.raster

    def works(sign: int, ticks: int) -> bool:
        if sign < 0 and ticks * tick > slots.spare_time:
            return False
        trial = replace(scan, wanted_tr=slots.tr + sign * ticks * tick)
        return is_allowed(trial) and loudness(trial, limits) <= margins.SCAN_BAND

    shifts = np.unique(np.linspace(0, LARGEST_SHIFT * slots.tr / tick, _TRIALS + 1).astype(int))
    for nearer, further in pairwise(shifts.tolist()):
        for sign in (-1, 1):  # A shorter TR costs no time.
            if works(sign, further):
                ticks = first_true(partial(works, sign), nearer + 1, further)
                return slots.tr + sign * ticks * tick
    return None
