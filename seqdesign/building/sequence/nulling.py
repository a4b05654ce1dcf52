"""The prewinder that nulls the gradients' moments at the echo, so that flow adds no phase."""

import numpy as np

from seqdesign.building.readouts.moments import moment_weights
from seqdesign.building.readouts.winders.trapezoids import nulling_trapezoids
from seqdesign.building.sequence.blocks import Block
from seqdesign.building.sequence.derating import Derating
from seqdesign.building.sequence.gaps import Gap, Lobe
from seqdesign.building.sequence.modules.read import Read
from seqdesign.common.arrays import FloatArray


def nulling_gap(earlier: list[Block], read: Read, steps: int, derating: Derating) -> Gap:
    """A gap of `steps`, or else the shortest: a wait, then one lobe for each order of moment.

    `earlier` has the blocks from the excitation's up to the gap. Moments count from its centre.
    """
    readout, clock = read.readout, read.readout.clock
    orders, rest = (readout.null_moments or 0) + 1, clock.covering(derating.pause_before)
    done, gap_start = _moments(earlier, orders, clock.raster)

    def wait_for(lobe_steps: int) -> int:
        return max(steps - lobe_steps - rest, 0)

    def wanted(lobe_steps: int) -> tuple[float, FloatArray]:
        start = gap_start + wait_for(lobe_steps)
        missing = -read.moments(start + lobe_steps + rest, orders)
        missing[:, 0] = read.k_start
        return start, missing - done

    winders = nulling_trapezoids(wanted, readout.kz_range(1), derating.preparation, clock)
    lobes = [Lobe(winder, "preparation", readout.largest_kz) for winder in winders]
    return Gap(wait=wait_for(sum(lobe.steps for lobe in lobes)), late=(*lobes, rest))


def _moments(blocks: list[Block], orders: int, raster: float) -> tuple[FloatArray, float]:
    """(orders, 3) about the first block's pulse, and the steps from there to the last one's end."""
    assert blocks[0].pulse is not None
    total, start = np.zeros((orders, 3)), -blocks[0].pulse.centre
    for block in blocks:
        times, gradient = block.corners()
        since = 0.0
        if block.pulse is not None and block.pulse.use == "refocusing":
            # It reverses all that came before its centre.
            since = start + block.pulse.centre
            total = -(total + moment_weights(start + times, 0, since, orders) @ gradient * raster)
        total += moment_weights(start + times, since, np.inf, orders) @ gradient * raster
        start += block.steps
    return total, start
