"""Warnings as a file nears the sizes at which interpreters are known to give up."""

import numpy as np

from seqdesign.formats.pulseq.reader import SequenceFile
from seqdesign.formats.pulseq.timeline import sets_trid
from seqdesign.validation.inspection import Inspection
from seqdesign.validation.result import Finding

NEAR = 0.8
SPLIT = "In a protocol, `output.parts` splits a design into several files."

# No vendor publishes these two; they are our own marks for "larger than files known to run".
LARGE_MEGABYTES = 50
MANY_BLOCKS = 1_000_000
# From pulseq/pulseq issues 16 and 240.
SIEMENS_LOAD_TRS = 16_000
SIEMENS_CRASH_TRS = 140_000
GE_JUDGED_BLOCKS = 40_000


def file_size(inspection: Inspection) -> list[Finding]:
    sequence = inspection.sequence
    unpublished = "No limit is published, but {limit} is unusually large: try loading it first."
    findings = nearing(sequence.size / 1e6, LARGE_MEGABYTES, "MB", unpublished)
    return findings + nearing(len(sequence.blocks), MANY_BLOCKS, "blocks", unpublished)


def judged_blocks(inspection: Inspection) -> list[Finding]:
    if _later_blocks_repeat(inspection.sequence):
        return []
    reason = "GE judges heating and SAR on the first {limit}; later ones must be no worse."
    return nearing(len(inspection.sequence.blocks), GE_JUDGED_BLOCKS, "blocks", reason)


def excitation_count(inspection: Inspection) -> list[Finding]:
    sequence = inspection.sequence
    # Where a file does not say what its pulses do, their flips give a count that is near enough.
    uses, flips = (each[sequence.blocks.rf] for each in (sequence.rf.use, sequence.rf.flip))
    weakest = flips[uses == "u"].min(initial=360)
    count = int(np.sum((uses == "e") | ((uses == "u") & (flips <= max(90.5, 1.01 * weakest)))))
    crash = "Siemens scanners have stopped in mid-scan beyond about {limit}."
    load = "Some Siemens scanners have run out of memory on loading more than {limit}."
    return nearing(count, SIEMENS_CRASH_TRS, "TRs", crash) or nearing(
        count, SIEMENS_LOAD_TRS, "TRs", load
    )


def _later_blocks_repeat(sequence: SequenceFile) -> bool:
    """Whether every block with RF or gradients also occurs among those that GE judges."""
    blocks = sequence.blocks
    if len(blocks) < NEAR * GE_JUDGED_BLOCKS or not sets_trid(sequence).any():
        return False
    columns = [blocks.gradient, sequence.rf.energy[blocks.rf], blocks.duration]
    _, first = np.unique(np.column_stack(columns), axis=0, return_index=True)
    heats = (blocks.rf[first] > 0) | blocks.gradient[first].any(axis=1)
    return bool((first[heats] < GE_JUDGED_BLOCKS).all())


def nearing(value: float, limit: int, unit: str, reason: str) -> list[Finding]:
    """A warning from `NEAR` of the limit upwards. `reason` may name {limit}."""
    if value < NEAR * limit:
        return []
    message = (
        f"The file has {value:,.0f} {unit}. {reason.format(limit=f'{limit:,} {unit}')} {SPLIT}"
    )
    return [Finding("warn", message, float(value), float(limit), unit)]
