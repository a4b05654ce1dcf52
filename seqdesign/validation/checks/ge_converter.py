"""What GE's converter drops from a file, and what it refuses to write for the scanner."""

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.formats.pulseq.events import OVERSAMPLED, REGULAR, TIME_SHAPED, TRAPEZOID
from seqdesign.formats.pulseq.extensions import OUTPUT, WAIT
from seqdesign.formats.pulseq.sequence_file import SequenceFile
from seqdesign.validation.checks.ge_segments import Segments
from seqdesign.validation.checks.timing import is_off_raster
from seqdesign.validation.inspection import Inspection
from seqdesign.validation.result import Finding, Status

STEP = 4e-6  # s, on which pge2 samples every gradient
PEAK_TOLERANCE = 0.01
_EDGE_STEPS = 3  # of full slew, by which pge2.validate lets a gradient differ from the file's
_EVEN = 1e-6  # raster steps
_CARDIAC, _OUTPUT = (WAIT, 1), (OUTPUT, 3)  # the channels are physio1 and ext1


def conversion(inspection: Inspection, segments: Segments) -> list[Finding]:
    findings = (
        _dropped(inspection)
        + _outputs(inspection, segments)
        + _gradients(inspection)
        + _pulses(inspection)
    )
    findings += _rotated_labels(inspection)
    return findings + _peak(inspection, segments) + _edges(inspection) + _gain(inspection)


def _dropped(inspection: Inspection) -> list[Finding]:
    """Find features of the file that the converter silently leaves out."""
    sequence = inspection.sequence
    blocks, rf, adcs, lists = sequence.blocks, sequence.rf, sequence.adcs, sequence.extensions
    has_both = (blocks.rf > 0) & (blocks.adc > 0)
    is_kept = [
        all(one[:2] in (_CARDIAC, _OUTPUT) for one in each.triggers) for each in lists.effects
    ]
    rules: list[tuple[Array, Status, str]] = [
        (
            ((rf.frequency_ppm != 0) | (rf.phase_ppm != 0))[blocks.rf],
            "fail",
            "this pulse's offsets in ppm, so a fat pulse would saturate water. Give them in Hz "
            "and rad",
        ),
        (
            ((adcs.frequency_ppm != 0) | (adcs.phase_ppm != 0))[blocks.adc],
            "fail",
            "this ADC's offsets in ppm. Give them in Hz and rad",
        ),
        (
            has_both & (rf.frequency[blocks.rf] != adcs.frequency[blocks.adc]),
            "fail",
            "this pulse's frequency for that of the ADC in its block. Give each its own block",
        ),
        (
            (sequence.shapes.peaks[adcs.phase_shape] > 0)[blocks.adc],
            "warn",
            "this ADC's phase shape. Apply that phase in the reconstruction",
        ),
        (
            lists.column("shims")[blocks.extension] > 0,
            "warn",
            "this block's RF shim, and plays the scanner's own",
        ),
        (
            ~np.array(is_kept)[blocks.extension],
            "warn",
            "every trigger but a wait on physio1 and an output on ext1",
        ),
    ]
    return [
        finding
        for where, status, what in rules
        for finding in inspection.first(where, status, f"GE's converter drops {what}.")
    ]


def _outputs(inspection: Inspection, segments: Segments) -> list[Finding]:
    """An output is stored with a block's waveforms, but is not compared when blocks are merged."""
    blocks, effects = inspection.sequence.blocks, inspection.sequence.extensions.effects
    sends = np.array([any(one[:2] == _OUTPUT for one in each.triggers) for each in effects])
    is_asked = sends[blocks.extension]
    is_played = is_asked[segments.base] & ~blocks.is_delay
    advice = "Put the output into a block with a gradient, and give that block a length of its own."
    dropped = f"GE's converter drops this block's output trigger. {advice}"
    added = f"GE's converter gives this block the output trigger of one that looks alike. {advice}"
    findings = inspection.first(is_asked & ~is_played, "warn", dropped)
    return findings + inspection.first(is_played & ~is_asked, "warn", added)


def _gradients(inspection: Inspection) -> list[Finding]:
    """Find gradients that the converter refuses or changes."""
    sequence = inspection.sequence
    events, shapes, rows = sequence.gradients, sequence.shapes, sequence.blocks.gradient
    late = [
        shape
        for shape in np.unique(events.time_shape[events.kind == TIME_SHAPED])
        if shapes[shape][0] > 0 and not (len(shapes[shape]) > 2 and _is_centred(shapes[shape]))
    ]
    half = np.array([0.5e6 * sequence.rasters.gradient])
    rules: list[tuple[Array, Status, str]] = [
        (
            (events.kind == REGULAR) & (shapes.sizes[events.shape] <= 2),
            "fail",
            "An arbitrary gradient needs more than 2 samples on GE.",
        ),
        (
            np.isin(events.time_shape, late),
            "fail",
            "GE's converter refuses or shifts a gradient whose first corner is after time 0. "
            "Start its times at 0, and use its delay.",
        ),
        (
            (events.shape > 0) & (shapes.peaks[events.shape] == 0),
            "warn",
            "A gradient's shape is all zero, and the converter divides shapes by their peak.",
        ),
        (
            events.kind == OVERSAMPLED,
            "fail" if is_off_raster(half, 1e6 * STEP)[0] else "warn",
            "GE's converter takes an oversampled gradient for a regular one, and its checker "
            "refuses samples that are not a multiple of 4 µs apart. Use the regular raster.",
        ),
    ]
    return [
        finding
        for is_bad, status, message in rules
        for finding in inspection.first(is_bad[rows].max(axis=1), status, message)
    ]


def _is_centred(times: FloatArray) -> bool:
    """Whether these are the centres of equal cells from time 0."""
    return bool(np.abs(np.diff(times) - 2 * times[0]).max() < _EVEN)


def _pulses(inspection: Inspection) -> list[Finding]:
    """The converter knows two kinds of pulse: evenly sampled, and corners from time 0."""
    sequence = inspection.sequence
    rf, shapes = sequence.rf, sequence.shapes

    def converts(times: FloatArray) -> bool:
        # Its test for even spacing lacks an absolute value, so shrinking spacings meet it too.
        if len(times) > 3 and (np.diff(times, 2) < _EVEN).all():
            return bool(times[0] > 0 and np.ptp(np.diff(times)) < _EVEN)
        return bool(len(times) > 1 and times[0] == 0)

    refused = [shape for shape in np.unique(rf.time_shape) if shape and not converts(shapes[shape])]
    is_short = (rf.shape > 0) & (rf.time_shape == 0) & (shapes.sizes[rf.shape] <= 3)
    message = (
        "GE's converter refuses this pulse. It takes 4 or more samples at the centres of equal "
        "steps, or corners from time 0 whose spacing grows somewhere. Sample it on the RF raster."
    )
    where = (is_short | np.isin(rf.time_shape, refused))[sequence.blocks.rf]
    return inspection.first(where, "fail", message)


def sampled_peaks(sequence: SequenceFile) -> tuple[FloatArray, FloatArray]:
    """For each gradient event in Hz/m: its peak, and its peak at the centres of pge2's steps."""
    events, shapes, raster = sequence.gradients, sequence.shapes, sequence.rasters.gradient
    shares = np.ones(len(events.kind))
    is_trapezoid = events.kind == TRAPEZOID
    is_triangle = is_trapezoid & (events.length - events.rise - events.fall < STEP / 2)
    longer = np.maximum(np.maximum(events.rise, events.fall), STEP)
    shares[is_triangle] = 1 - STEP / 2 / longer[is_triangle]
    is_between = (events.kind == TIME_SHAPED) | ((events.kind == REGULAR) & (raster > 1.5 * STEP))
    known: dict[tuple[int, int], float] = {}
    for row in np.flatnonzero(is_between & (shapes.peaks[events.shape] > 0)):
        shape, time_shape = key = events.shape[row], events.time_shape[row]
        if key not in known:
            values = shapes[shape]
            times = raster * (shapes[time_shape] if time_shape else np.arange(len(values)) + 0.5)
            beside = np.r_[times - STEP / 2, times + STEP / 2]
            highest = np.abs(np.interp(beside, times, values, left=0, right=0)).max()
            known[key] = highest / shapes.peaks[shape]
        shares[row] = known[key]
    peaks = np.abs(events.amplitude) * np.where(is_trapezoid, 1, shapes.peaks[events.shape])
    return peaks, peaks * shares


def _peak(inspection: Inspection, segments: Segments) -> list[Finding]:
    """`pge2.serialize` compares the file's peaks with those that `pge2.check` has sampled."""
    sequence = inspection.sequence
    blocks = sequence.blocks
    peaks, sampled = (each[blocks.gradient].max(axis=1) for each in sampled_peaks(sequence))
    pulses = sequence.rf.peak[blocks.rf]
    if segments.is_labelled[-1] and (
        peaks[-1] > (1 + PEAK_TOLERANCE) * peaks[:-1].max(initial=0)
        or pulses[-1] > pulses[:-1].max(initial=0) + 1e-7 * inspection.limits.gamma
    ):
        message = (
            "GE's checker skips a last segment of one block, and the converter then refuses the "
            "file, as that block holds its peak. End the segment with a delay block."
        )
        return [inspection.finding("fail", message, len(blocks) - 1)]
    if peaks.max() < (1 + PEAK_TOLERANCE) * sampled.max() or not sampled.max():
        return []
    index, excess = int(np.argmax(peaks)), 100 * (peaks.max() / sampled.max() - 1)
    message = (
        f"The file's largest gradient is {excess:.2f} % above what GE samples of it, and its "
        f"converter refuses {100 * PEAK_TOLERANCE:g} % or more. Give this peak a flat top."
    )
    return [inspection.finding("fail", message, index, None, excess, 100 * PEAK_TOLERANCE, "%")]


def _edges(inspection: Inspection) -> list[Finding]:
    """Before format 1.5, MATLAB rebuilds a gradient's edges by e[n+1] = 2·g[n] − e[n]."""
    sequence, limits = inspection.sequence, inspection.limits
    if sequence.version[1] >= 5:
        return []
    events, rows = sequence.gradients, sequence.blocks.gradient
    # The start's error alternates along the waveform, so each shape's extremes are enough.
    extremes = np.zeros((len(sequence.shapes.sizes), 2))
    for shape in np.unique(events.shape[events.kind == REGULAR]):
        samples = sequence.shapes[shape]
        signs = 1 - 2 * (np.arange(len(samples)) % 2)
        means = np.append((samples[1:] + samples[:-1]) / 2, samples[-1])
        drift = 2 * np.cumsum(signs * samples) - signs * means
        extremes[shape] = drift.min(), drift.max()
    drifts = events.amplitude[rows, None] * extremes[events.shape[rows]] - sequence.edges[..., :1]
    errors = (np.abs(drifts).max(axis=2) * (events.kind == REGULAR)[rows]).max(axis=1)
    errors, limit = 1e3 * errors / limits.gamma, 1e3 * _EDGE_STEPS * limits.smax * STEP
    message = (
        "This format stores no edges between samples, and those that MATLAB rebuilds zigzag by "
        "{value}. GE's pge2.validate refuses over {limit}. Write format 1.5, or make each sample "
        "the mean of its two edges."
    )
    return inspection.first(errors > limit, "fail", message, errors.round(3), limit, "mT/m")


def _rotated_labels(inspection: Inspection) -> list[Finding]:
    blocks, lists = inspection.sequence.blocks, inspection.sequence.extensions.effects
    counts = np.array([len(each.sets) + len(each.increments) for each in lists])[blocks.extension]
    message = (
        "MATLAB cannot rotate a block with several labels, so GE's pge2.validate stops here, "
        "though the file converts. Put the labels in a block without gradients."
    )
    return inspection.first((blocks.rotation > 0) & (counts > 1), "warn", message)


def _gain(inspection: Inspection) -> list[Finding]:
    """Warn if the first ADC, on which GE sets the receive gain, has no signal."""
    blocks = inspection.sequence.blocks
    first = int(np.argmax(blocks.adc > 0))
    if not blocks.adc.any() or blocks.rf[: first + 1].any() or not blocks.rf.any():
        return []
    message = (
        "GE sets the receive gain on the first ADCs, and this one comes before any pulse, so the "
        "signal may clip. Move the noise scan to the end, or raise pislquant."
    )
    return [inspection.finding("warn", message, first)]
