"""Stimulation and resonance of a whole scan before it is written, and which blocks cause them.

This only steers the design. The verdict comes from validating the written file.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.hardware.limits import Limits
from seqdesign.hardware.pns import PnsModel
from seqdesign.hardware.resonance import WINDOW, band_amplitude
from seqdesign.sequence.blocks import Block, Role
from seqdesign.sequence.scan import Scan

_MEMORY = 1.25 * WINDOW  # s; longer than any nerve's or window's
_CHUNK = 1.0  # s
_ONSET = 2e-3  # s of a readout in which the gradients before it are still felt
_PARTS = (*get_args(Role), "onset")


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
    models: list[PnsModel | None] = [limits.pns, scan.profile.gradient_file().cardiac]
    pns, loud, others = np.zeros(len(_PARTS)), 0.0, 0.0
    if limits.pns is None and not limits.bands:
        return Audit(dict.fromkeys(_PARTS, 0.0), loud, others)
    # The file lacks GE's pause between segments. It must pass, and so must what is played.
    overhead = round(scan.profile.segment_overhead_us / 1e6 / limits.raster)
    for gap in {0, overhead if limits.bands else 0}:
        for gradient, parts in _chunks(scan, gap, limits):
            slew = np.diff(gradient, axis=0, prepend=0) / limits.raster
            for model in filter(None, models):
                level = model.response(slew, limits.raster) / limits.pns_limit
                np.maximum.at(pns, parts, level)
            if (amplitude := _loudest(gradient, limits)) > max(loud, 0.9):
                muted = np.isin(parts, [_PARTS.index("readout"), _PARTS.index("onset")])
                others = max(others, _loudest(gradient * ~muted[:, None], limits))
            loud = max(loud, amplitude)
    return Audit(dict(zip(_PARTS, pns.tolist(), strict=True)), loud, others)


def _loudest(gradient: FloatArray, limits: Limits) -> float:
    amplitudes = [band_amplitude(gradient, limits.raster, band) for band in limits.bands]
    return max(amplitudes, default=0.0) / limits.band_limit


def _chunks(scan: Scan, gap: int, limits: Limits) -> Iterator[tuple[FloatArray, IntArray]]:
    """Gradients in T/m with the part that each step belongs to, in overlapping stretches."""
    memory, onset = round(_MEMORY / limits.raster), round(_ONSET / limits.raster)
    held: list[tuple[FloatArray, IntArray]] = []

    def joined() -> tuple[FloatArray, IntArray]:
        return np.vstack([each[0] for each in held]), np.hstack([each[1] for each in held])

    steps = 0
    for blocks in _telling_excitations(scan):
        if steps > _CHUNK / limits.raster:
            yield joined()
            while steps - len(held[0][1]) > memory:
                steps -= len(held.pop(0)[1])
        for block in [*blocks, Block("pause", gap)]:
            if block.role == "pause":
                block = replace(block, steps=min(block.steps, memory))
            parts = np.full(block.steps, _PARTS.index(block.role))
            if block.role == "readout":
                parts[:onset] = _PARTS.index("onset")
            held.append((block.gradient(limits.raster) / limits.gamma, parts))
            steps += block.steps
    yield joined()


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
