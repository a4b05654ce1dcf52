"""What to show of a validated file, the same in a report and in the workbench."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.formats.pulseq.sequence_file import SequenceFile
from seqdesign.formats.pulseq.timeline import Timeline
from seqdesign.scanners.resonance import Band
from seqdesign.validation.result import Finding
from seqdesign.validation.spectrum import measure_spectrum

REACH = {"gradient": 2e-3, "slew": 1e-3, "continuity": 1e-3, "pns": 5e-3, "resonance": 25e-3}
"""How far to look on each side of a finding, in s. Other checks show their block."""

_BLOCK_MARGIN, _LEAST_MARGIN = 0.15, 2e-4  # of the block's length, and in s
_HIGHEST_FREQUENCY = 2500  # Hz, above the resonances of gradient coils
_PAST_THE_BANDS = 1.2
_FREQUENCIES = 251  # 10 Hz apart, which is finer than a window resolves


class FindingPlace(NamedTuple):
    """The `time` of a finding, the start and end of its `block`, and the `span` to show, in s."""

    time: float
    block: tuple[float, float]
    span: tuple[float, float]


def place_of(sequence: SequenceFile, check: str, finding: Finding) -> FindingPlace:
    """`finding` must name a block."""
    blocks = sequence.blocks
    index = int(np.argmax(blocks.number == finding.block))
    start, stop = float(blocks.start[index]), float(blocks.bounds_ns[index + 1] / 1e9)
    time = start if finding.time_s is None else finding.time_s
    if check in REACH:
        span = (time - REACH[check], time + REACH[check])
    else:
        margin = max(_BLOCK_MARGIN * (stop - start), _LEAST_MARGIN)
        span = (start - margin, stop + margin)
    return FindingPlace(time, (start, stop), span)


def outline(rows: FloatArray, span: tuple[float, float], columns: int) -> FloatArray:
    """Curves that look the same within `span` at a width of `columns`, but have few points.

    Row 0 has the rising times. Each column keeps its first, lowest, highest and last value, so no
    peak is lost. One point on either side of `span` stays too.
    """
    first, stop = np.searchsorted(rows[0], span)
    rows = rows[:, max(first - 1, 0) : stop + 1]
    column = np.floor((rows[0] - span[0]) / (span[1] - span[0]) * columns)
    firsts = np.flatnonzero(np.diff(column, prepend=-np.inf))
    if rows.shape[1] <= 4 * len(firsts):
        return rows
    lasts = np.append(firsts[1:], rows.shape[1]) - 1
    lows, highs = (extreme.reduceat(rows, firsts, axis=1) for extreme in (np.minimum, np.maximum))
    rises = rows[:, firsts] <= rows[:, lasts]
    second, third = np.where(rises, lows, highs), np.where(rises, highs, lows)
    return np.stack([rows[:, firsts], second, third, rows[:, lasts]], axis=2).reshape(len(rows), -1)


def shown_spectrum(
    played: SequenceFile, gamma: float, bands: Sequence[Band]
) -> tuple[FloatArray, FloatArray]:
    """Frequencies in Hz, and the largest amplitude in mT/m on x, y, z and at any tilt.

    The frequencies include those at which the bands are checked.
    """
    highest = max([_HIGHEST_FREQUENCY, *(_PAST_THE_BANDS * band.high for band in bands)])
    grids = [np.linspace(0, highest, _FREQUENCIES), *(band.frequencies for band in bands)]
    frequencies = np.unique(np.concatenate(grids))
    return frequencies, 1e3 * measure_spectrum(Timeline.of(played), frequencies).amplitude / gamma
