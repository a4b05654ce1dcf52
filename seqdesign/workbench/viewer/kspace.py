"""Where in k-space a file is at any time. k is in 1/m, and restarts at each excitation."""

from typing import NamedTuple

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, distinct_rows
from seqdesign.formats.pulseq.gradients import moments
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.formats.pulseq.repeats import subset

_MAP_POINTS = 40_000  # as many as a browser draws without a lag
_FEWEST_POINTS = 32  # of a readout, so that a straight one can be clicked anywhere
_TURN_PER_POINT = 0.1  # rad. A curve then looks smooth.
_PATH_POINTS = 4000
_SAME_K_DIGITS = 1  # after the point. Readouts that start closer than this look the same.


class KPoints(NamedTuple):
    """`k` is (points, 3), and NaN between two strokes. `times` are in s."""

    k: FloatArray
    times: FloatArray


class KMap(NamedTuple):
    """`shown` of a file's `distinct` readouts."""

    points: KPoints
    shown: int
    distinct: int


class KPath(NamedTuple):
    """The way of one excitation through k-space, and k at the time that was asked for.

    `span` is from the start of its first block to the end of the last that plays anything, in s.
    """

    points: KPoints
    is_acquired: Array
    k_now: FloatArray
    span: tuple[float, float]


def first_readout(adcs: AdcTable) -> float:
    """The middle of the first ADC after an excitation, in s; 0 if there is none."""
    rows = np.flatnonzero(adcs.excitation > 0)
    return float(adcs.times(rows[0]).mean()) if len(rows) else 0.0


def k_map(adcs: AdcTable) -> KMap:
    """The first of each distinct readout, or an even choice of them if they are many."""
    rows = np.flatnonzero(adcs.excitation > 0)
    if not len(rows):  # A file without RF has only what its gradients add up to.
        rows = np.arange(len(adcs))
    if not len(rows):
        return KMap(KPoints(np.zeros((0, 3)), np.zeros(0)), 0, 0)
    starts = adcs.k_start[rows].round(_SAME_K_DIGITS) + 0.0
    first, _ = distinct_rows(np.column_stack([adcs.path_keys(rows), starts]))
    distinct = rows[np.sort(first)]
    samples = _points_needed(adcs, distinct[adcs.samples[distinct].argmax()])
    count = min(len(distinct), _MAP_POINTS // samples)
    shown = distinct[np.linspace(0, len(distinct) - 1, count).round().astype(int)]

    places = 0.5 + np.outer(adcs.samples[shown] - 1, np.linspace(0, 1, samples))
    times = adcs.start[shown, None] + places * adcs.dwell[shown, None]
    k = adcs.k_when(np.repeat(shown, samples), times.ravel()).reshape(count, samples, 3)
    strokes = np.pad(k, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 3)
    times = np.pad(times, ((0, 0), (0, 1)), mode="edge").ravel()
    return KMap(KPoints(strokes, times), count, len(distinct))


def _points_needed(adcs: AdcTable, row: int) -> int:
    """To draw this readout: the more it turns, the more."""
    most = int(np.clip(adcs.samples[row], _FEWEST_POINTS, _MAP_POINTS))
    steps = np.diff(adcs.k_at(np.array([row]), np.linspace(0, 1, most))[0], axis=0)
    across = np.linalg.norm(np.cross(steps[:-1], steps[1:]), axis=1)
    turn = np.arctan2(across, np.sum(steps[:-1] * steps[1:], axis=1)).sum()
    return min(_FEWEST_POINTS + int(turn / _TURN_PER_POINT), most)


def k_path(adcs: AdcTable, time: float) -> KPath:
    """From the last excitation before `time`, or from the file's start, up to the next."""
    sequence, blocks = adcs.sequence, adcs.sequence.blocks
    excitations = np.flatnonzero(adcs.pulse_excites)
    place = max(int(np.searchsorted(adcs.pulse_centre[excitations], time, side="right")) - 1, 0)
    first = excitations[place]
    is_last = place + 1 == len(excitations)
    stop = len(adcs.pulse_centre) if is_last else excitations[place + 1]
    end = sequence.duration if is_last else adcs.pulse_centre[stop]
    centres = adcs.pulse_centre[first:stop]

    # Only these blocks are integrated, so that the cost does not grow with the file.
    index = np.arange(adcs.pulse_block[first], blocks.at(end) + 1)
    busy = np.append(0, np.cumsum(blocks.duration[index] * ~blocks.is_delay[index]))
    bounds = blocks.bounds_ns[index[0] : index[-1] + 2]
    times = np.interp(np.linspace(0, busy[-1], _PATH_POINTS), busy, bounds / 1e9)
    times = times[(times >= centres[0]) & (times < end)]
    asked = np.concatenate([centres, times, [time]])
    areas = moments(subset(sequence, index), 1e9 * asked - bounds[0])
    offsets = adcs.offsets(areas[: len(centres)], first)
    pulse = np.maximum(np.searchsorted(centres, asked, side="right") - 1, 0)
    k = (areas + offsets[pulse])[len(centres) :]

    is_acquired = np.zeros(len(times), bool)
    if len(adcs):
        row = np.maximum(np.searchsorted(adcs.start, times, side="right") - 1, 0)
        elapsed = times - adcs.start[row]
        is_acquired = (elapsed >= 0) & (elapsed <= adcs.samples[row] * adcs.dwell[row])
    own = index if is_last else index[:-1]
    last_played = own[~blocks.is_delay[own]].max(initial=index[0])
    span = (float(blocks.start[index[0]]), float(blocks.bounds_ns[last_played + 1] / 1e9))
    return KPath(KPoints(k[:-1], times), is_acquired, k[-1], span)
