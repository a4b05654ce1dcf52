"""Moving a train's spectral lines out of the bands, by a small change of TR.

Excitations a time P apart put lines at the multiples of 1/P. A few per cent more or less of TR
move a line out of a band, or to its edge, and cost less than slower gradients do.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from seqdesign.building.readouts import margins
from seqdesign.building.sequence.audit import loudness
from seqdesign.building.sequence.scan import Scan
from seqdesign.common.bisection import first_true
from seqdesign.scanners.resonance import WINDOW

LARGEST_SHIFT = 0.1  # of TR
_TRIALS = 10  # on each side. One trial moves a line at 1 kHz by 10 Hz, a fifth of its width.


def quiet_trs(scan: Scan, is_allowed: Callable[[Scan], bool]) -> Iterator[float]:
    """The TRs in s near that of `scan` at which it keeps to the bands, the nearest first."""
    slots, clock, limits = scan.slots, scan.readout.clock, scan.repetition.derating.scanner
    if slots.tr / slots.slices > WINDOW:  # No window then holds two excitations.
        return
    tick = clock.tick * clock.raster

    def works(ticks: int) -> bool:
        if ticks * tick < -slots.spare_time:
            return False
        trial = replace(scan, wanted_tr=slots.tr + ticks * tick)
        return is_allowed(trial) and loudness(trial, limits) <= margins.SCAN_BAND

    shifts = np.unique(np.linspace(0, LARGEST_SHIFT * slots.tr / tick, _TRIALS + 1).astype(int))
    for nearer, further in zip(shifts.tolist(), shifts[1:].tolist(), strict=False):
        for sign in (-1, 1):  # A shorter TR costs no time.
            if works(sign * further):
                ticks = first_true(lambda n: works(sign * n), nearer + 1, further)  # noqa: B023
                yield slots.tr + sign * min(ticks, further) * tick
