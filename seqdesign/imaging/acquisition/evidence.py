"""What readouts are for where no label says, from their k and their times.

Unless a function takes the whole table, its arrays have a value for each imaging readout.
"""

from itertools import pairwise

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.imaging.acquisition.groups import alike, groups_of, members, occurrences

PROBES = np.array([0, 0.29, 0.5, 0.71, 1])
"""The fractions of a readout at which its k is looked at."""
SAME_K = 0.2  # 1/m
_SAME_TIME = 20e-6
_MOST_NAVIGATORS = 8
_FEWEST_SAMPLES = 8
"""A shorter ADC may stand still and yet be of the image, as PETRA's single points are."""
_DECAYED = 0.3
"""In s. An ADC this long after the last pulse, and after its shot's own, has nothing to read."""
_DEPHASED = 1.2
"""Nor has one that lies so many times as far out in k as the image reaches."""
_AT_CENTRE = 1.0  # 1/m
_SAME_REACH = 0.9
_MOST_SCANS = 8


def outline(k: FloatArray) -> FloatArray:
    """Features of each readout's path that hardly change if it is reversed or shifted a little.

    `k` is (readouts, 5, 3), at `PROBES`. The odd and even echoes of one line then compare equal.
    """
    chords = [k[:, 4] - k[:, 0], k[:, 3] - k[:, 1]]
    units = [chord / np.maximum(np.linalg.norm(chord, axis=1), 1e-3)[:, None] for chord in chords]
    rows, columns = np.triu_indices(3)
    parts = [chord[:, rows] * unit[:, columns] for chord, unit in zip(chords, units, strict=True)]
    for point in ((k[:, 0] + k[:, 4]) / 2, (k[:, 1] + k[:, 3]) / 2, k[:, 2]):
        parts.append(point - 0.995 * units[0] * np.sum(point * units[0], axis=1)[:, None])
    return np.hstack(parts)


def idle_readouts(adcs: AdcTable, rows: IntArray, k: FloatArray) -> tuple[Array, Array]:
    """Of these `rows`, with `k` at `PROBES`: the noise scans, and the decays at k = 0.

    Noise scans are often played after the last shot, with no pulse and no label.
    """
    is_still = (np.ptp(k, axis=1).max(axis=1) < SAME_K) & (adcs.samples[rows] >= _FEWEST_SAMPLES)
    shots = adcs.excitation[rows]
    place, is_last = occurrences(shots), shots == shots[-1]
    is_surplus = is_last & (place > place[~is_last].max(initial=0)) & ~is_last.all()
    is_sure = ~(is_still | is_surplus)
    if not is_sure.any():  # Spectra, or single points: all are of the image.
        return np.zeros(len(rows), bool), np.zeros(len(rows), bool)
    waited = adcs.start[rows] - adcs.pulse_centre[adcs.pulse[rows]]
    distance = np.linalg.norm(k, axis=2)
    is_empty = waited > waited[is_sure].max() + _DECAYED
    is_empty |= distance.min(axis=1) > _DEPHASED * distance[is_sure].max()
    return ~is_sure & is_empty, is_still & ~is_empty & (distance.max(axis=1) < _AT_CENTRE)


def reference_shots(excitation: IntArray, paths: IntArray) -> Array:
    """Mark the shots of an EPI without blips: all on one line, where other shots step on."""
    shots = groups_of(excitation)
    sizes = np.bincount(shots)
    lines = np.bincount(shots[occurrences(groups_of(shots, paths)) == 0])
    is_flat = ((lines == 1) & (sizes > 1))[shots]
    steps_on = (lines >= 4) & (2 * lines > sizes)
    # A gradient echo with several echoes has flat shots too, but on all of its lines.
    return is_flat & (steps_on.any() and len(np.unique(paths[is_flat])) == 1)


def leading_repeats(excitation: IntArray, paths: IntArray) -> Array:
    """Mark unlabelled EPI navigators: repeats of one line at the start of an echo train."""
    found = np.zeros(len(paths), bool)
    starts = np.flatnonzero(np.diff(excitation, prepend=-1))
    for start, stop in zip(starts, [*starts[1:], len(paths)], strict=True):
        if stop - start >= 6 and paths[start] == paths[start + 1]:
            train = paths[start:stop]
            run = int(np.argmax(train != train[0]))
            if 0 < run <= min(_MOST_NAVIGATORS, len(train) - 4) and train[run] != train[run + 1]:
                found[start : start + run] = True
    # Where the image has no other copy of that line, the last of the run is its first line.
    lasts = found & ~np.append(found[1:], False)
    return found & ~(lasts & ~np.isin(paths, paths[~found]))


def count_echoes(images: IntArray, paths: IntArray, times: FloatArray) -> IntArray:
    """Each readout's echo number, counted in playing order among the readouts of its path.

    It is 0 throughout an image unless every path is read at the same number of distinct `times`.
    """
    paths = groups_of(images, paths)
    kinds = groups_of(paths, alike(times, _SAME_TIME))
    first = np.sort(np.unique(kinds, return_index=True)[1])
    echo_of_kind = np.empty(len(first), np.int64)
    echo_of_kind[kinds[first]] = occurrences(paths[first])
    echoes, counts = echo_of_kind[kinds], np.bincount(paths[first])[paths]
    most = np.zeros(images.max() + 1, np.int64)
    np.maximum.at(most, images, counts)
    return echoes * ~np.isin(images, images[counts < most[images]])


def count_passes(images: IntArray, paths: IntArray) -> IntArray:
    """For each readout, how many complete repeats of its image came before.

    It is 0 throughout if a line repeats before its image is complete, as those are averages.
    """
    lines = groups_of(images, paths)
    passes, order = occurrences(lines), np.argsort(images, kind="stable")
    goes_back = (np.diff(passes[order]) < 0) & (np.diff(images[order]) == 0)
    return 0 * passes if np.ptp(np.bincount(lines)) or goes_back.any() else passes


def before_series(images: IntArray, paths: IntArray, k: FloatArray) -> Array:
    """Mark what comes before an image's readouts begin to repeat as a whole: a reference scan."""
    found = np.zeros(len(paths), bool)
    for rows in members(images):
        own = paths[rows]
        if len(same := np.flatnonzero(own == own[-1])) < 2:
            continue
        period = int(same[-1] - same[-2])
        if not len(breaks := np.flatnonzero(own[period:] != own[:-period])):
            continue
        periods = (len(own) - 1 - breaks[-1]) // period
        head, tail = np.split(rows, [len(own) - periods * period])
        reaches = [np.ptp(k[part], axis=(0, 1)) for part in (head, tail)]
        covers = np.all(reaches[1] >= _SAME_REACH * reaches[0] - SAME_K)
        found[head] = periods > 1 and len(tail) >= len(head) and covers
    return found


def distance_from_centre(k: FloatArray) -> FloatArray:
    """How near each readout comes to k = 0, along straight lines through its probes."""
    start, step = k[:, :-1], np.diff(k, axis=1)
    share = np.clip(-np.sum(start * step, axis=2) / np.maximum(np.sum(step**2, axis=2), 1e-9), 0, 1)
    return np.linalg.norm(start + share[..., None] * step, axis=2).min(axis=1)


def second_scan(adcs: AdcTable, rows: IntArray, images: IntArray, k: FloatArray) -> int | None:
    """The first row of a scan that follows another within one image, if there is one.

    Each has shots of its own form, encodes a plane, and passes through k = 0.
    """
    shots = groups_of(images, adcs.excitation[rows])
    trains, samples = np.bincount(shots)[shots], adcs.samples[rows]
    adc_forms = groups_of(samples, adcs.dwell[rows])
    if not (forms := groups_of(trains, adc_forms)).any():
        return None
    is_central = (distance_from_centre(k) < 2 * _AT_CENTRE) & (samples >= _FEWEST_SAMPLES)

    def is_image(own: IntArray) -> bool:
        spans = np.linalg.svd(np.diff(k[own].reshape(-1, 3), axis=0), compute_uv=False)
        return bool(is_central[own].any() and spans[1] > _AT_CENTRE)

    for image in members(images):
        parts = np.split(image, np.flatnonzero(np.diff(forms[image])) + 1)
        if len(parts) > _MOST_SCANS:  # Shots of several forms take turns within one scan.
            continue
        for one, other in pairwise(filter(is_image, parts)):
            is_alike = adc_forms[one[0]] == adc_forms[other[0]]
            is_last_shot = is_alike and len(other) == trains[other[0]] < trains[one[0]]
            if forms[one[0]] != forms[other[0]] and not is_last_shot:
                return int(rows[other[0]])
    return None
