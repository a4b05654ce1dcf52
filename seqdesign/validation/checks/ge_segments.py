"""GE's segments, and the rule that matters most: all instances of one TRID must be alike.

The converter keeps the shapes of the first instance only. A later instance with other shapes
converts without an error, and the scanner plays the first one's shapes in its place.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.formats.pulseq.events import TRAPEZOID
from seqdesign.formats.pulseq.reader import SequenceFile
from seqdesign.formats.pulseq.timeline import sets_trid
from seqdesign.validation.inspection import Inspection
from seqdesign.validation.result import Finding

# Of a shape's peak. Scaled copies of one shape differ by the 1e-7 to which files round them.
SHAPE_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Segments:
    """A file's segments as GE's converter sees them.

    An instance is one playing of a segment. Arrays have an entry per block, and hold indices of
    blocks.

    Attributes:
        is_labelled: Whether the block sets TRID, and so starts an instance.
        trid: The TRID of the block's instance.
        first, stop: The first block of its instance, and the first of the next.
        model: The block at the same place in the first instance of the same TRID.
        is_variable: Whether it is a delay whose length differs between instances.
        base: The block whose waveforms the scanner plays for it, at its own amplitudes.
        base_blocks: How many such blocks the scanner stores.
    """

    is_labelled: Array
    trid: IntArray
    first: IntArray
    stop: IntArray
    model: IntArray
    is_variable: Array
    base: IntArray
    base_blocks: int


def find_segments(sequence: SequenceFile) -> Segments:
    blocks, effects = sequence.blocks, sequence.extensions.effects
    indices = np.arange(len(blocks))
    is_labelled = sets_trid(sequence)
    starts = np.flatnonzero(is_labelled | (indices == 0))
    trids = np.array([each.sets.get("TRID", 0) for each in effects])[blocks.extension[starts]]
    stops = np.append(starts[1:], len(blocks))
    _, earliest, group = np.unique(trids, return_index=True, return_inverse=True)
    instance = np.repeat(np.arange(len(starts)), stops - starts)
    original = earliest[group][instance]
    model = np.minimum(starts[original] + indices - starts[instance], stops[original] - 1)
    varies = np.zeros(len(blocks), bool)
    varies[model[blocks.duration != blocks.duration[model]]] = True
    # The converter goes through the first instances in the order of their TRIDs.
    originals = np.flatnonzero((model == indices) & ~blocks.is_delay)
    originals = originals[np.argsort(trids[instance[originals]], kind="stable")]
    base = indices.copy()
    base[originals] = _base_blocks(sequence, originals)
    return Segments(
        is_labelled,
        trids[instance],
        starts[instance],
        stops[instance],
        model,
        is_variable=varies[model] & blocks.is_delay,
        base=base[model],
        base_blocks=len(np.unique(base[originals])),
    )


def _base_blocks(sequence: SequenceFile, index: IntArray) -> IntArray:
    """For each of the blocks at `index`, the first of them that the converter finds equal.

    It compares a shaped gradient by its shape's id alone, and a pulse by those of its phase and
    time shapes.
    """
    blocks, events, rf, adcs = sequence.blocks, sequence.gradients, sequence.rf, sequence.adcs
    rows, pulse, adc = blocks.gradient[index], blocks.rf[index], blocks.adc[index]
    is_trapezoid = events.kind == TRAPEZOID
    timing = (events.rise, events.fall, events.length, events.delay, 1)
    columns = [events.shape[rows], *((is_trapezoid * times)[rows] for times in timing)]
    columns += [pulse > 0, rf.phase_shape[pulse], rf.time_shape[pulse]]
    columns += [adcs.samples[adc], adcs.dwell[adc], adcs.delay[adc], blocks.duration[index]]
    keys = np.column_stack(columns)
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return index[first[which.ravel()]]


def merged_blocks(inspection: Inspection, segments: Segments) -> list[Finding]:
    """Find blocks that differ, but that the converter takes for equal and so stores once."""
    sequence, base = inspection.sequence, segments.base
    blocks = sequence.blocks
    is_model = segments.model == np.arange(len(blocks))
    base = np.where(is_model, base, np.arange(len(blocks)))
    differences = {
        "gradient, as both have one duration and shape id": np.any(
            [_gradients(sequence, rows, rows[base]) for rows in blocks.gradient.T], 0
        ),
        "RF pulse, as both have one duration and phase shape": _pulses(
            sequence, blocks.rf, blocks.rf[base]
        ),
    }
    findings = []
    for what, differs in differences.items():
        message = (
            f"GE's converter takes this block for block {blocks.number[base[np.argmax(differs)]]} "
            f"and plays that one's {what}. Make one of the two blocks a raster step longer."
        )
        findings += inspection.first(differs, "fail", message)
    signs = np.sign(sequence.rf.amplitude * _signed_peaks(sequence)[sequence.rf.shape])[blocks.rf]
    message = (
        "GE's converter drops the sign of an RF amplitude, and would play this pulse as the first "
        "of its kind. Use a phase offset of π."
    )
    return findings + inspection.first(signs * signs[segments.base] < 0, "fail", message)


def _signed_peaks(sequence: SequenceFile) -> FloatArray:
    """Of each shape that a pulse has for its magnitude."""
    peaks = np.zeros(len(sequence.shapes.sizes))
    for shape in np.unique(sequence.rf.shape[1:]):
        peaks[shape] = sequence.shapes[shape][np.argmax(np.abs(sequence.shapes[shape]))]
    return peaks


def unlike_first(inspection: Inspection, segments: Segments) -> list[Finding]:
    """Find blocks that differ from their counterpart in the first instance of their TRID."""
    sequence, model = inspection.sequence, segments.model
    blocks = sequence.blocks
    sizes = segments.stop - segments.first
    has_same_size = sizes == sizes[model]
    triggers = sequence.extensions.column("trigger_end")[blocks.extension]
    is_fixed = ~(blocks.is_delay & blocks.is_delay[model])
    adcs = sequence.adcs
    differences = {
        "gradient": np.any(
            [_gradients(sequence, rows, rows[model]) for rows in blocks.gradient.T], 0
        ),
        "RF pulse": _pulses(sequence, blocks.rf, blocks.rf[model]),
        "ADC": _any_differ((adcs.samples, adcs.dwell, adcs.delay), blocks.adc, blocks.adc[model]),
        "duration": is_fixed & (blocks.duration != blocks.duration[model]),
        "trigger": triggers != triggers[model],
    }
    advice = "GE's converter would play the first in its place. Give it a TRID of its own."
    message = f"This segment has {{value}}, but the first of its TRID has {{limit}}. {advice}"
    where = segments.is_labelled & ~has_same_size
    findings = inspection.first(where, "fail", message, sizes, sizes[model], "blocks")
    for what, differs in differences.items():
        index = np.argmax(differs & has_same_size)
        message = (
            f"The {what} differs from that of block {blocks.number[model[index]]}, in the first "
            f"segment with TRID {segments.trid[index]}. {advice}"
        )
        findings += inspection.first(differs & has_same_size, "fail", message)
    return findings


def silent_instances(inspection: Inspection, segments: Segments) -> list[Finding]:
    """Find events that are zero in some instances of a TRID only.

    `pulseg.import` scales each event to a peak of 1 before it compares them, but leaves a zero.
    """
    sequence, model, findings = inspection.sequence, segments.model, []
    gradients = sequence.gradients
    peaks = np.where(gradients.kind == TRAPEZOID, 1, sequence.shapes.peaks[gradients.shape])
    for what, rows, sizes in (
        ("gradient", sequence.blocks.gradient, gradients.amplitude * peaks),
        ("RF pulse", sequence.blocks.rf[:, None], sequence.rf.peak),
    ):
        is_zero = sizes[rows] == 0
        differs = (rows > 0) & (rows[model] > 0) & (is_zero != is_zero[model])
        message = (
            f"This block's {what} is zero in some segments of its TRID and not in others, which "
            "the scanner's pulseg.import refuses. Scale it by 1e-9 in place of 0."
        )
        findings += inspection.first(differs.any(axis=1), "warn", message)
    return findings


def late_triggers(inspection: Inspection, segments: Segments) -> list[Finding]:
    """Find waits for a trigger that come after an event of their segment."""
    blocks, waits = inspection.sequence.blocks, inspection.sequence.waiting_blocks
    events_before = np.append(0, np.cumsum(~blocks.is_delay))
    is_late = np.zeros(len(blocks), bool)
    is_late[waits] = events_before[waits] > events_before[segments.first[waits]]
    message = (
        "This trigger comes after other events of its segment, and an interpreter may hold back "
        "the whole segment for it. Give its block a TRID."
    )
    return inspection.first(is_late, "warn", message)


def _any_differ(columns: tuple[Array, ...], rows: IntArray, models: IntArray) -> Array:
    return np.any([np.abs(column[rows] - column[models]) > 1e-12 for column in columns], axis=0)


def _gradients(sequence: SequenceFile, rows: IntArray, models: IntArray) -> Array:
    """Whether each gradient event in `rows` differs from that in `models`, amplitude aside."""
    events = sequence.gradients
    timing = (events.kind, events.delay, events.length, events.rise, events.fall)
    shapes, originals = events.shape[rows], events.shape[models]
    # Any shape will do for an instance that is silent; but a silent first instance gives none.
    plays = events.amplitude[rows] * sequence.shapes.peaks[shapes] != 0
    is_lost = (originals > 0) & (events.amplitude[models] == 0)
    return (
        _any_differ(timing, rows, models)
        | _shapes_differ(sequence, events.time_shape[rows], events.time_shape[models], np.asarray)
        | (plays & (is_lost | _shapes_differ(sequence, shapes, originals, _by_peak)))
    )


def _pulses(sequence: SequenceFile, rows: IntArray, models: IntArray) -> Array:
    """Whether each RF event in `rows` differs from that in `models`, in timing or in shape."""
    rf = sequence.rf
    return (
        _any_differ((rf.delay, rf.length), rows, models)
        | ((rf.peak[rows] > 0) & (rf.peak[models] == 0))
        | _shapes_differ(sequence, rf.shape[rows], rf.shape[models], _by_peak)
        | _shapes_differ(sequence, rf.phase_shape[rows], rf.phase_shape[models], _as_phasor)
        | _shapes_differ(sequence, rf.time_shape[rows], rf.time_shape[models], np.asarray)
    )


def _by_peak(shape: FloatArray) -> FloatArray:
    """Divided by its signed peak, which is all that the converter keeps of a later instance."""
    return shape / (shape[np.argmax(np.abs(shape))] or 1)


def _as_phasor(cycles: FloatArray) -> Array:
    return np.exp(2j * np.pi * cycles)


def _shapes_differ(
    sequence: SequenceFile, shapes: IntArray, originals: IntArray, form: Callable[[Array], Array]
) -> Array:
    """Shapes with different ids may still be the same, so each such pair is compared once."""
    differs = shapes != originals
    pairs, which = np.unique([shapes[differs], originals[differs]], axis=1, return_inverse=True)
    verdicts = [
        len(one) != len(other) or np.abs(form(one) - form(other)).max() > SHAPE_TOLERANCE
        for one, other in ((sequence.shapes[a], sequence.shapes[b]) for a, b in pairs.T)
    ]
    differs[differs] = np.array(verdicts, bool)[which.ravel()]
    return differs
