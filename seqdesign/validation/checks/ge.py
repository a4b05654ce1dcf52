"""The rules of GE's interpreter, pge2, which plays a file as segments that TRID labels mark."""

import numpy as np

from seqdesign.common.plurals import counted
from seqdesign.scanners.vendors.ge import LEAST_LAG_US, MANY_SEGMENTS
from seqdesign.validation.checks.capacity import SPLIT, nearing
from seqdesign.validation.checks.ge_converter import conversion
from seqdesign.validation.checks.ge_segments import (
    Segments,
    find_segments,
    late_triggers,
    merged_blocks,
    silent_instances,
    unlike_first,
)
from seqdesign.validation.checks.timing import TOLERANCE_US
from seqdesign.validation.extremes import STEP_TOLERANCE
from seqdesign.validation.inspection import Inspection
from seqdesign.validation.result import Finding, Status

RF_GUARD_US = (72, 56)  # before and after; the rules say 54 after, the code 56
ADC_GUARD_US = (40, 0)
MAX_COUNT = 32_767  # of segments and of base blocks: the .pge file counts them in 16 bits


def ge_rules(inspection: Inspection) -> list[Finding]:
    segments = find_segments(inspection.sequence)
    findings = _labels(inspection, segments) + conversion(inspection, segments)
    if not segments.is_labelled.any():
        return findings
    findings += unlike_first(inspection, segments) + _edges(inspection, segments)
    findings += (
        merged_blocks(inspection, segments)
        + _rotations(inspection, segments)
        + _guards(inspection, segments)
        + silent_instances(inspection, segments)
        + late_triggers(inspection, segments)
    )
    return findings + _counts(inspection, segments)


def _labels(inspection: Inspection, segments: Segments) -> list[Finding]:
    """Check that the file starts with a TRID, and that all TRIDs are set and positive."""
    is_missing = np.zeros_like(segments.is_labelled)
    is_missing[0] = not segments.is_labelled[0]
    message = "The first block has no TRID label. GE needs one at the start of every segment."
    findings = inspection.first(is_missing, "fail", message)
    message = "TRID is {value}, which the converter takes for no label. Count from 1."
    is_low = segments.is_labelled & (segments.trid < 1)
    findings += inspection.first(is_low, "fail", message, segments.trid, 1)
    sequence = inspection.sequence
    increments = np.array(["TRID" in each.increments for each in sequence.extensions.effects])
    message = "TRID is incremented, but the converter reads only LABELSET."
    return findings + inspection.first(increments[sequence.blocks.extension], "fail", message)


def _edges(inspection: Inspection, segments: Segments) -> list[Finding]:
    """Check that the gradients are zero at both ends of every segment."""
    sequence = inspection.sequence
    bounds, limit = sequence.blocks.bounds_ns, 1e3 * STEP_TOLERANCE
    at_edge = (bounds[:-1] == bounds[segments.first], bounds[1:] == bounds[segments.stop])
    findings = []
    for side, verb in enumerate(("starts", "ends")):
        values = 1e3 * np.abs(sequence.edges[:, :, side]).max(axis=1) / inspection.limits.gamma
        message = f"A segment {verb} with a gradient of {{value}}; it must be zero there."
        where = at_edge[side] & (values > limit)
        findings += inspection.first(where, "fail", message, values.round(4), limit, "mT/m")
    return findings


def _rotations(inspection: Inspection, segments: Segments) -> list[Finding]:
    """Check that a segment has one rotation, as GE applies its last to all of its blocks."""
    sequence = inspection.sequence
    blocks, matrices = sequence.blocks, sequence.extensions.rotations
    is_rotated = (np.abs(matrices - np.eye(3)).max(axis=(1, 2)) > 1e-6)[blocks.rotation]
    last = np.maximum.accumulate(np.where(is_rotated, np.arange(len(blocks)), -1))[
        segments.stop - 1
    ]
    applied = np.where(last >= segments.first, blocks.rotation[last], 0)
    differs = applied != blocks.rotation
    moved = np.abs(matrices[applied[differs]] - matrices[blocks.rotation[differs]]).max(axis=1)
    is_driven = sequence.gradients.amplitude[blocks.gradient[differs]] != 0
    differs[differs] = (is_driven & (moved > 1e-4)).any(axis=1)
    message = "GE rotates a whole segment by its last rotation, which is not this block's."
    return inspection.first(differs, "fail", message)


def _guards(inspection: Inspection, segments: Segments) -> list[Finding]:
    """Check the guard times around RF and ADC events.

    They may reach into a neighbouring block, but not overlap or reach outside their segment.
    """
    sequence = inspection.sequence
    blocks, rf, adcs = sequence.blocks, sequence.rf, sequence.adcs
    bounds = blocks.bounds_ns / 1e3
    spans = []
    for rows, delay, length, (before, after) in (
        (blocks.rf, rf.delay, rf.active, RF_GUARD_US),
        (blocks.adc, adcs.delay, adcs.length, ADC_GUARD_US),
    ):
        index = np.flatnonzero(rows)
        start = bounds[index] + 1e6 * delay[rows[index]]
        end = start + 1e6 * length[rows[index]]
        spans.append(np.array([index, start - before, end + after, end]))
    joined = np.hstack(spans)
    owners, opens, closes, ends = joined[:, np.argsort(joined[1], kind="stable")]
    owner = owners.astype(int)
    busy = np.append(-np.inf, np.maximum.accumulate(closes))  # until when, after n events
    segment_start, segment_end = bounds[segments.first[owner]], bounds[segments.stop[owner]]

    def per_block(excess: np.ndarray) -> np.ndarray:
        result = np.zeros(len(blocks))
        np.maximum.at(result, owner, excess)
        return result

    begun = np.searchsorted(opens, bounds[:-1])
    outside = np.maximum(segment_start - opens, closes - segment_end)
    rules = [
        (
            per_block(busy[:-1] - opens),
            "The guard times of two RF or ADC events overlap by {value}",
        ),
        (per_block(outside), "An RF or ADC guard time reaches {value} outside its segment"),
        (
            np.where(segments.is_variable, busy[begun] - bounds[:-1], 0),
            "A delay of varying length starts {value} before a guard time ends",
        ),
    ]
    guards = "RF needs {} µs before and {} after, an ADC {} before".format(
        *RF_GUARD_US, ADC_GUARD_US[0]
    )
    findings = []
    for excess, problem in rules:
        where, message = excess > TOLERANCE_US, f"{problem}: {guards}."
        findings += inspection.first(where, "fail", message, excess.round(3), 0, "µs")
    lag, is_pulse = inspection.profile.rf_lag_us, closes > ends
    needed = (LEAST_LAG_US if lag is None else lag) + RF_GUARD_US[1]
    assumed = ", assumed" if lag is None else ""
    late_pulse = (
        "A pulse ends {value} before its segment does. GE's checker needs {limit}: the site's lag "
        f"(rf_lag_us{assumed}) and the ringdown. Lengthen the segment."
    )
    late_adc = "An ADC ends {value} before its segment does, but sites delay it by {limit} or more."
    cases: list[tuple[np.ndarray, float, Status, str]] = [
        (is_pulse, needed, "warn" if lag is None else "fail", late_pulse),
        (~is_pulse, LEAST_LAG_US, "warn", late_adc),
    ]
    for applies, least, status, message in cases:
        short = per_block(applies * (least - (segment_end - ends)))
        room = (least - short).round(3)
        findings += inspection.first(short > TOLERANCE_US, status, message, room, least, "µs")
    return findings


def _counts(inspection: Inspection, segments: Segments) -> list[Finding]:
    """Check the numbers of segments and of base blocks against what the scanner holds."""
    sequence = inspection.sequence
    blocks = sequence.blocks
    is_model = segments.model == np.arange(len(blocks))
    distinct = int(np.count_nonzero(is_model & segments.is_labelled))
    played = int(np.count_nonzero(segments.is_labelled))
    stored = blocks.gradient[np.unique(segments.base[~blocks.is_delay & is_model])]
    samples = int(sequence.shapes.sizes[sequence.gradients.shape[stored]].sum())
    findings = []
    for count, unit in ((distinct, "segments"), (segments.base_blocks, "base blocks")):
        if count > MAX_COUNT:
            message = f"The file has {count:,} distinct {unit}; GE holds {MAX_COUNT:,}. {SPLIT}"
            findings.append(Finding("fail", message, count, MAX_COUNT, unit, exceeds_memory=True))
    reason = (
        "GE publishes no memory limit; its converter expects at most {limit}. Try its simulator."
    )
    findings = findings or [
        *nearing(distinct, MANY_SEGMENTS, "distinct segments", reason),
        *nearing(segments.base_blocks, MAX_COUNT, "base blocks", "GE holds {limit}."),
    ]
    overhead = inspection.profile.segment_overhead_us
    message = (
        f"{counted(distinct, 'distinct segment')} with {counted(samples, 'gradient sample')}, "
        f"played {counted(played, 'time')}. The scanner adds {overhead:g} µs to each, so the scan "
        f"lasts {sequence.duration + played * overhead / 1e6:.6g} s."
    )
    return [*findings, Finding("pass", message, distinct, MAX_COUNT, "segments")]
