"""Gradients must not jump: between blocks, at the ends of an event, or at the ends of the file."""

import numpy as np

from seqdesign.common.plurals import counted
from seqdesign.formats.pulseq.joins import open_edges
from seqdesign.validation.extremes import COMPONENTS
from seqdesign.validation.inspection import Inspection
from seqdesign.validation.result import Finding


def check_continuity(inspection: Inspection) -> list[Finding]:
    steps = inspection.extremes.step
    axis, count = steps.worst_axis, int(steps.over[0].sum())
    value, limit = 1e3 * float(steps.value[axis]), 1e3 * steps.limit
    if not count:
        return _open_ends(inspection) or [
            Finding("pass", "No gradient jumps.", value, limit, "mT/m")
        ]
    message = (
        f"The {COMPONENTS[axis]} gradient jumps by {value:.4g} mT/m in no time. "
        f"There are jumps in {counted(count, 'block')}."
    )
    place = (int(steps.block[axis]), float(steps.time[axis]))
    return [
        inspection.finding("fail", message, *place, value, limit, "mT/m"),
        *_open_ends(inspection),
    ]


def _open_ends(inspection: Inspection) -> list[Finding]:
    """Find jumps at the ends of sampled gradients, whose edges formats before 1.5 do not store.

    There, a jump is a change larger than the slew limit allows in one raster time.
    """
    sequence, limits = inspection.sequence, inspection.limits
    blocks, events = sequence.blocks, sequence.gradients
    limit = 1e3 * limits.smax * sequence.rasters.gradient
    findings = []
    for side, edges in enumerate(open_edges(blocks, events, sequence.shapes)):
        heights = 1e3 * np.abs(edges.sample - edges.value) / limits.gamma
        if heights.max(initial=0) > limit:
            at = np.argmax(heights)
            index, axis = edges.block[at], edges.axis[at]
            event = blocks.gradient[index, axis]
            time = blocks.start[index] + events.delay[event] + side * events.length[event]
            message = (
                f"The {COMPONENTS[axis]} gradient {('starts', 'ends')[side]} "
                f"{heights[at]:.4g} mT/m away from the value beside it, with no ramp."
            )
            findings.append(
                inspection.finding("fail", message, index, time, heights[at], limit, "mT/m")
            )
    return findings
