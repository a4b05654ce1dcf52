"""Stimulation and resonance of a whole scan before it is written, and which blocks cause them.

It plays the scan's blocks on a `Timeline`, and measures that as the validator measures a file.
This only steers the design. The verdict comes from validating the written file.
"""

import math
from collections.abc import Iterator
from typing import get_args

import numpy as np

from seqdesign.building.sequence.blocks import Block, Role
from seqdesign.building.sequence.derating import Audit
from seqdesign.building.sequence.scan import Scan
from seqdesign.building.sequence.schedule import Purpose
from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.formats.pulseq.polyline import PIECE_VERTICES, Polyline
from seqdesign.formats.pulseq.timeline import Timeline, on_grid
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.pns import PnsModel
from seqdesign.scanners.resonance import WINDOW
from seqdesign.validation.spectrum import TILTED, measure_spectrum
from seqdesign.validation.stimulation import memory_of, responses, stimulation_step

_MEMORY = 1.25 * WINDOW  # s; longer than any nerve's or window's
_ONSET_NS = 2_000_000  # of a readout, in which the gradients before it are still felt
_PARTS = (*get_args(Role), "onset", "joined")
_NEAR_LIMIT = 0.7  # Further below the PNS limit, it does not matter where a peak lies.
_LOUD = 0.9  # of a band's limit. Below, it does not matter which gradients fill it.

Segments = list[list[Block]]


def audit(scan: Scan, limits: Limits) -> Audit:
    profile, segments = scan.prescription.profile, list(_worst_case_excitations(scan))
    step, pns = stimulation_step(profile), np.zeros(len(_PARTS))
    # Other tools judge the file without GE's gaps, so a design holds both ways.
    played = {profile.segment_gap, 0.0}
    for model in filter(None, (limits.pns, profile.gradient_file().cardiac)):
        gaps = {on_grid(gap, step) for gap in played}
        if profile.interpreter.plays_segments:  # Each is also judged on its own.
            gaps.add(memory_of(model, step))
        for gap in gaps:
            pns = np.maximum(pns, _stimulation(segments, gap, model, limits, step))
    loud, gap = _loudness(segments, profile.segment_gap, limits)
    others = 0.0
    if loud > _LOUD:
        others = _loudest(timeline(segments, gap, limits, readouts=False), limits)
    return Audit(dict(zip(_PARTS, pns.tolist(), strict=True)), loud, others)


def loudness(scan: Scan, limits: Limits) -> float:
    """The `resonance` of its audit alone."""
    segments = list(_worst_case_excitations(scan))
    return _loudness(segments, scan.prescription.profile.segment_gap, limits)[0]


def _loudness(segments: Segments, gap: float, limits: Limits) -> tuple[float, float]:
    """With `gap` s after each segment or with none, whichever is louder; and that gap."""
    return max((_loudest(timeline(segments, own, limits), limits), own) for own in {gap, 0.0})


def timeline(segments: Segments, gap: float, limits: Limits, readouts: bool = True) -> Timeline:
    """The segments with `gap` s after each. Every segment starts and ends at rest."""
    raster_ns = round(limits.raster * 1e9)
    bounds = _bounds_ns(segments, gap, raster_ns)

    def pieces() -> Iterator[Polyline]:
        times, values, count = [np.zeros(1, np.int64)], [np.zeros((1, 3))], 0
        starts = iter(bounds.tolist())
        for number, blocks in enumerate(segments, 1):
            for block, start in zip(blocks, starts, strict=False):
                if any(block.gradients):
                    steps, gradient = block.corners()
                    if block.role == "readout" and not readouts:
                        gradient[(steps > block.lead) & (steps < block.steps - block.tail)] = 0
                    times.append(start + np.rint(steps * raster_ns).astype(np.int64))
                    values.append(gradient)
                    count += len(steps)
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
    raster_ns, blocks = round(limits.raster * 1e9), [block for each in segments for block in each]
    begins = _bounds_ns(segments, gap, raster_ns)[:-1]
    lead, rest = (
        raster_ns * np.array([(block.lead, block.steps - block.tail) for block in blocks]).T
    )
    # Each block is cut into four spans: its joined lead, the onset, the rest, and its joined tail.
    offsets = [0 * lead, lead, np.minimum(lead + _ONSET_NS, rest), rest]
    starts = (begins[:, None] + np.column_stack(offsets)).ravel()
    parts = np.array([_PARTS.index(part) for part in _parts_of_spans(blocks)])
    peaks = np.zeros(len(_PARTS))
    played = timeline(segments, gap, limits)
    for stretch, squares, _ in responses(played, model, limits.gamma, step):
        is_near = squares > (_NEAR_LIMIT * limits.pns_limit) ** 2
        at = np.append(np.flatnonzero(is_near), squares.argmax())
        spans = np.searchsorted(starts, 1e9 * stretch.time(at), side="right") - 1
        np.maximum.at(peaks, parts[spans], squares[at])
    return np.sqrt(peaks) / limits.pns_limit


def _parts_of_spans(blocks: list[Block]) -> Iterator[str]:
    """For the four spans of each block, the part of the scan that a peak there is blamed on."""
    earlier_part = ""
    for block in blocks:
        if block.role == "readout":
            yield from ("joined", "joined" if block.lead else "onset", "readout", "joined")
        elif block.role == "pause" and earlier_part:
            yield from [earlier_part] * 4
        else:
            yield from [block.role] * 4
        earlier_part = "joined" if block.tail else ""
        if block.role == "diffusion":
            earlier_part = "diffusion"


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


def _worst_case_excitations(scan: Scan) -> Iterator[list[Block]]:
    """The scan without what only repeats, and without inner partitions: both peaks are convex."""
    readout, prescription = scan.readout, scan.prescription
    # So many excitations in a row, or so many images, fill the memory of nerves and windows.
    enough = math.ceil(_MEMORY * prescription.image.groups / scan.slots.tr) + 1
    enough_images = math.ceil(enough / len(scan.shots)) + 1
    weightings = prescription.volumes // prescription.exam.repetitions
    enough_phases = math.ceil(enough / scan.beats.shots) + 1 if scan.beats else 1
    is_acquired = readout.views.is_acquired
    rank = np.cumsum(is_acquired, axis=1)
    is_inner = (rank > enough) & (rank[:, -1:] - rank >= enough)
    dummies, earlier_slices, latest_tr = 0, 0, None
    for rows in scan.schedule.excitations():
        row = rows[0]
        if row.repetition >= max(enough_images, readout.frames, weightings):
            return
        tr = row._replace(slice=0, opens_volume=False)
        earlier_slices, latest_tr = (earlier_slices + 1 if tr == latest_tr else 0), tr
        if row.purpose is Purpose.DUMMY:
            if earlier_slices == 0:
                dummies += 1
            is_needed = dummies <= enough
        elif row.purpose is Purpose.IMAGE:
            is_needed = not all(is_inner[echo.shot, echo.partition] for echo in rows)
        else:
            is_needed = True
        is_repeated = row.average >= enough_images or row.phase >= enough_phases
        if is_needed and not is_repeated and earlier_slices < enough:
            yield scan.blocks(rows)
