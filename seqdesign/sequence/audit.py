"""Stimulation and resonance of a whole scan before it is written, and which blocks cause them.

It plays the scan's blocks on a `Timeline`, and measures that as the validator measures a file.
This only steers the design. The verdict comes from validating the written file.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import get_args

import numpy as np

from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.hardware.limits import Limits
from seqdesign.hardware.pns import PnsModel
from seqdesign.hardware.resonance import WINDOW
from seqdesign.pulseq.polyline import PIECE_VERTICES, Polyline
from seqdesign.pulseq.timeline import Timeline, on_grid
from seqdesign.sequence.blocks import Block, Role
from seqdesign.sequence.scan import Scan
from seqdesign.validation.spectrum import TILTED, measure_spectrum
from seqdesign.validation.stimulation import memory_of, responses, stimulation_step

_MEMORY = 1.25 * WINDOW  # s; longer than any nerve's or window's
_ONSET_NS = 2_000_000  # of a readout, in which the gradients before it are still felt
_PARTS = (*get_args(Role), "onset")

Segments = list[list[Block]]


@dataclass(frozen=True)
class Audit:
    """Each figure is a peak over its limit.

    Attributes:
        pns: By the role of the block in which it peaks; "onset" is the start of a readout.
        resonance: In the loudest band.
        resonance_without_readouts: The same of all other gradients; found only if that is near 1.
    """

    pns: dict[str, float]
    resonance: float
    resonance_without_readouts: float


def audit(scan: Scan, limits: Limits) -> Audit:
    profile, segments = scan.profile, list(_telling_excitations(scan))
    step, pns = stimulation_step(profile), np.zeros(len(_PARTS))
    for model in filter(None, (limits.pns, profile.gradient_file().cardiac)):
        gaps = [on_grid(profile.segment_gap, step)]
        if profile.vendor == "ge":  # Its checker also judges each segment on its own.
            gaps.append(memory_of(model, step))
        for gap in gaps:
            pns = np.maximum(pns, _stimulation(segments, gap, model, limits, step))
    loud = _loudest(timeline(segments, profile.segment_gap, limits), limits)
    others = 0.0
    if loud > 0.9:
        others = _loudest(timeline(segments, profile.segment_gap, limits, muted="readout"), limits)
    return Audit(dict(zip(_PARTS, pns.tolist(), strict=True)), loud, others)


def timeline(segments: Segments, gap: float, limits: Limits, muted: Role | None = None) -> Timeline:
    """The segments with `gap` s after each. Every segment starts and ends at rest."""
    raster_ns = round(limits.raster * 1e9)
    bounds = _bounds_ns(segments, gap, raster_ns)

    def pieces() -> Iterator[Polyline]:
        times, values, count = [np.zeros(1, np.int64)], [np.zeros((1, 3))], 0
        starts = iter(bounds.tolist())
        for number, blocks in enumerate(segments, 1):
            for block, start in zip(blocks, starts, strict=False):
                if block.role != muted and (corners := block.corners(limits.raster)) is not None:
                    times.append(start + np.rint(corners[0] * raster_ns).astype(np.int64))
                    values.append(corners[1])
                    count += len(corners[0])
            if number == len(segments):
                times, values = [*times, bounds[-1:]], [*values, np.zeros((1, 3))]
            if count > PIECE_VERTICES or number == len(segments):
                joined = np.concatenate(times)
                yield Polyline(joined, np.ascontiguousarray(np.vstack(values).T), 0 * joined)
                times, values, count = [joined[-1:]], [values[-1][-1:]], 0

    return Timeline(pieces, int(bounds[-1]), limits.gmax * limits.gamma)


def _bounds_ns(segments: Segments, gap: float, raster_ns: int) -> IntArray:
    """Where each block starts, and where the last ends."""
    lengths = np.array([block.steps for blocks in segments for block in blocks]) * raster_ns
    lengths[np.cumsum([len(blocks) for blocks in segments]) - 1] += round(gap * 1e9)
    return np.append(0, np.cumsum(lengths))


def _stimulation(
    segments: Segments, gap: float, model: PnsModel, limits: Limits, step: float
) -> FloatArray:
    """The peak over the limit, for each of `_PARTS`."""
    bounds = _bounds_ns(segments, gap, round(limits.raster * 1e9))
    roles = np.array([_PARTS.index(block.role) for blocks in segments for block in blocks])
    # Each block is two spans, of which the first is the onset of a readout.
    starts = np.column_stack([bounds[:-1], np.minimum(bounds[:-1] + _ONSET_NS, bounds[1:])]).ravel()
    firsts = np.where(roles == _PARTS.index("readout"), _PARTS.index("onset"), roles)
    parts, peaks = np.column_stack([firsts, roles]).ravel(), np.zeros(len(_PARTS))
    played = timeline(segments, gap, limits)
    for stretch, squares, _ in responses(played, model, limits.gamma, step):
        # Far below the limit, it does not matter where a peak lies.
        at = np.append(np.flatnonzero(squares > (0.7 * limits.pns_limit) ** 2), squares.argmax())
        spans = np.searchsorted(starts, 1e9 * stretch.time(at), side="right") - 1
        np.maximum.at(peaks, parts[spans], squares[at])
    return np.sqrt(peaks) / limits.pns_limit


def _loudest(played: Timeline, limits: Limits) -> float:
    if not limits.bands:
        return 0.0
    grids = [band.frequencies for band in limits.bands]
    amplitude = measure_spectrum(played, np.concatenate(grids)).amplitude
    shares = np.split(amplitude, np.cumsum([len(grid) for grid in grids])[:-1], axis=1)
    peaks = [
        share[[TILTED] if band.tilted else list(band.axes)].max()
        for band, share in zip(limits.bands, shares, strict=True)
    ]
    return float(max(peaks)) / limits.gamma / limits.band_limit


def _telling_excitations(scan: Scan) -> Iterator[list[Block]]:
    """The scan without what only repeats, and without inner partitions: both peaks are convex."""
    enough = math.ceil(_MEMORY * scan.image.slices / scan.tr) + 1
    last = len(scan.repetition.readout.partitions) - 1
    series = math.ceil(enough / len(scan.shots)) + 1
    dummies = itertools.count()
    for counters in scan.loop():
        is_inner = enough <= counters.partition <= last - enough
        is_repeat = max(counters.average, counters.repetition) >= series
        if next(dummies) < enough if counters.dummy else not (is_inner or is_repeat):
            for _, blocks in itertools.islice(scan.excitations(counters), enough):
                yield blocks
