"""What Pulseq's C++ reader makes of the events and extensions that it has read."""

from collections.abc import Callable

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.formats.pulseq.events import OVERSAMPLED, REGULAR
from seqdesign.formats.pulseq.extensions import KNOWN_EXTENSIONS
from seqdesign.formats.pulseq.sequence_file import TIME_TOLERANCE, SequenceFile
from seqdesign.formats.pulseq.shapes import NEAR_RUN
from seqdesign.validation.readers import faults
from seqdesign.validation.readers.faults import FLAGS, Fault, Faults, in_list, in_row, softened

_CLIPPED = 1e-4  # of a shape's peak: more than its rounding
_CLAMPED = 1e-3  # of a pulse's peak, in the complex plane: the reader itself costs 1e-4
_STEPPED = 0.02  # of a pulse's rms
_MOST_STEPS = 10_000_000


def event_faults(sequence: SequenceFile, old: bool) -> Faults:
    """`old` adds the rules of version 1.4.2 to those of the current reader."""
    yield from faults.shape_coding(sequence)
    yield from _gradients(sequence)
    yield from _pulses(sequence)
    yield from _labels(sequence, old)
    yield from faults.odd_triggers(sequence, "takes one trigger a block")
    yield from _features(sequence, old)


def _gradients(sequence: SequenceFile) -> Faults:
    events, shapes, used = sequence.gradients, sequence.shapes, sequence.blocks.gradient
    for shape in np.flatnonzero(shapes.coding == NEAR_RUN)[:1]:
        text = (
            "Two neighbours in this shape's code are equal in single precision, so {reader} takes "
            "them for a run and plays another waveform. Store the shape plain."
        )
        yield Fault(sequence.source.line(shapes.positions[shape]), text)
    is_sampled = np.isin(events.kind, (REGULAR, OVERSAMPLED))
    text = "This gradient's shape exceeds ±1, where {reader} clips it. Scale the amplitude instead."
    is_clipped = is_sampled & (shapes.peaks[events.shape] > 1 + _CLIPPED)
    yield from in_row(sequence, "TRAP GRADIENTS", used, is_clipped, text)
    if sequence.version[1] < 5:
        text = (
            "Oversampled gradients came with format 1.5: version 1.4 of {reader} refuses this one, "
            "and later ones lack its edges. Write format 1.5, or use the regular raster."
        )
        yield from in_row(sequence, "TRAP GRADIENTS", used, events.kind == OVERSAMPLED, text)


def _pulses(sequence: SequenceFile) -> Faults:
    rf, shapes, blocks = sequence.rf, sequence.shapes, sequence.blocks
    keys, kind = np.unique([rf.shape, rf.phase_shape, rf.time_shape], axis=1, return_inverse=True)

    def each(measure: Callable[..., float]) -> Array:
        """For each event; thousands differ only in phase, so each set of shapes is seen once."""
        values = [
            measure(magnitude, phase, times) if magnitude and phase else 0.0
            for magnitude, phase, times in keys.T.tolist()
        ]
        return np.array(values)[kind.ravel()]

    def clamping(magnitude: int, phase: int, _: int) -> float:
        meant = _signal(shapes[magnitude], shapes[phase])
        played = _signal(shapes[magnitude].clip(0, 1), shapes[phase].clip(0, 1))
        return np.abs(played - meant).max() / (shapes.peaks[magnitude] or 1)

    def dwell(_: int, __: int, times: int) -> float:
        """In raster steps, if the reader takes the time shape for a regular one; else 0."""
        is_short = shapes.stored[times] in (3, 4) and shapes.stored[times] != len(shapes[times])
        return float(np.diff(shapes[times][:2]).sum()) if is_short else 0.0

    def resampling(magnitude: int, phase: int, times: int) -> float:
        if not times:
            return 0.0
        if step := dwell(magnitude, phase, times):
            return float(shapes[times][0] > 1.001 * step or np.ptp(np.diff(shapes[times])) > 1e-3)
        return _stepping_error(_signal(shapes[magnitude], shapes[phase]), shapes[times])

    rules = {
        "This pulse has no phase shape, on which {reader} crashes. Give it one of zeros.": (
            (rf.shape > 0) & (rf.phase_shape == 0)
        ),
        "This pulse's magnitude or phase shape leaves the range 0 to 1, to which {reader} clamps "
        "it. Write phases in cycles from 0 to 1, and a negative lobe as half a cycle.": (
            each(clamping) > _CLAMPED
        ),
        "Between this pulse's listed times {reader} holds the next value and draws no line, so it "
        "plays another pulse. Sample it on the RF raster.": each(resampling) > _STEPPED,
    }
    for text, is_bad in rules.items():
        yield from in_row(sequence, "RF", blocks.rf, is_bad, text)
    ends = rf.delay + each(dwell) * shapes.sizes[rf.shape] * sequence.rasters.rf
    overruns = ends[blocks.rf] > blocks.duration + TIME_TOLERANCE
    text = "To {reader} this pulse lasts a whole dwell for each sample, and outlasts its block."
    yield from in_row(sequence, "RF", blocks.rf * overruns, rf.shape > 0, f"{text} Lengthen that.")


def _signal(magnitude: FloatArray, cycles: FloatArray) -> Array:
    return magnitude * np.exp(2j * np.pi * cycles)


def _stepping_error(signal: Array, times: FloatArray) -> float:
    """The rms error of the reader's resampling, which passes at most one listed time a step."""
    steps = np.arange(min(int(times[-1] + 0.5), _MOST_STEPS))
    if not len(steps):
        return 1.0
    due = np.searchsorted(times, steps + 1)
    held = np.minimum(np.minimum.accumulate(np.minimum(due - steps, 1)) + steps, len(times) - 1)
    meant = np.interp(steps + 0.5, times, signal, left=0)
    return float(np.linalg.norm(signal[held] - meant) / (np.linalg.norm(meant) or 1))


def _labels(sequence: SequenceFile, old: bool) -> Faults:
    source = sequence.source
    yield from faults.unknown_labels(source, "drops it or, in version 1.4, sets SLC to 0")
    for table in source.tables("LABELSET", "LABELINC"):
        labels = np.array(table.words("$label"), str)
        is_flag = np.isin(labels, FLAGS)
        if table.name == "LABELSET":
            is_bad, problem = is_flag & ~np.isin(table["value"], (0, 1)), "is not set to 0 or 1"
        else:
            is_bad, problem = is_flag, "is incremented"
        for row in np.flatnonzero(is_bad)[:1]:
            text = f"The flag {labels[row]} {problem}, so {{reader}} refuses the file."
            yield Fault(source.line(table.positions[row, 0]), f"{text} Set it to 0 or 1.")
        for row in np.flatnonzero(old & np.isin(labels, ("TRID", "OFF")))[:1]:
            text = (
                f"Version 1.4 of {{reader}} does not know {labels[row]}, and hands on SLC = 0 in "
                "its place. Remove it if the scan has several slices."
            )
            yield Fault(source.line(table.positions[row, 0]), text, "warn")


def _features(sequence: SequenceFile, old: bool) -> Faults:
    source, effects = sequence.source, sequence.extensions.effects
    newer = 'Write format 1.5, and set pulseq_version = "1.5" if your interpreter is that new.'
    text = "This list has two RF shims, and {reader} takes only the first. Remove one."
    yield from in_list(sequence, [each.shims > 1 for each in effects], text)
    if old:
        for layout in source.layouts:
            if layout.name == "ROTATIONS" and source.first_word(layout.span) is not None:
                text = "Version 1.4 of {reader} refuses rotations by quaternion."
                yield Fault(source.line(layout.span[0]), f"{text} {newer}")
        text = f"Version 1.4 of {{reader}} drops this list's RF shim. {newer}"
        yield from in_list(sequence, [each.shims > 0 for each in effects], text)
        text = f"Version 1.4 of {{reader}} plays this soft delay at its stored length. {newer}"
        yield from softened(in_list(sequence, [each.soft_delay for each in effects], text))
    for position, key, value in source.pairs("DEFINITIONS"):
        if key == "RequiredExtensions" and sequence.version >= (1, 5, 1):
            names = set(value.replace(",", " ").split())
            if value and names <= set(KNOWN_EXTENSIONS) and names != set(value.split(" ")):
                text = (
                    "Unless single spaces part these names, {reader} refuses the file. Use those."
                )
                yield Fault(source.line(position), text)
        is_other = key == "BlockDurationRaster" and not np.isclose(sequence.rasters.block, 1e-5)
        if is_other and sequence.version[1] < 4:
            text = (
                "Before format 1.4 {reader} rounds blocks to 10 µs whatever this says. Remove it."
            )
            yield Fault(source.line(position), text)
