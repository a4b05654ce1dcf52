"""The diffusion weighting of each volume, from every gradient that a file plays."""

from typing import NamedTuple

import numpy as np

from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.formats.pulseq.gradients import integral
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.formats.pulseq.polyline import polyline
from seqdesign.imaging.acquisition import evidence
from seqdesign.imaging.acquisition.groups import groups_of, members
from seqdesign.imaging.acquisition.image_scan import trace
from seqdesign.imaging.acquisition.intervals import pathway
from seqdesign.imaging.acquisition.sorting import Sorting

_STEP = 5e-6  # s, at which k is integrated
_MOST_STEPS = 50_000
_MOST_UNWEIGHTED = 50.0
"""In s/mm². Crushers and imaging gradients stay under this."""
_LEAST_WEIGHTED = 100.0
"""In s/mm² for each refocusing pulse. From here on, one weighting makes a diffusion scan."""
_SAME_B = 2.0  # s/mm²


class BTable(NamedTuple):
    """For each volume, with the echo running faster than the repetition.

    Attributes:
        b_values: In s/mm².
        directions: (volumes, 3): unit vectors, or zeros where a volume is unweighted.
    """

    b_values: FloatArray
    directions: FloatArray

    @property
    def is_diffusion(self) -> bool:
        return bool(self.directions.any())


def b_table(adcs: AdcTable, sorting: Sorting, is_meant: bool = False) -> BTable:
    """The weighting at k = 0 in the first slice, on the sequence's axes.

    A direction is the main axis of the b-matrix, with the sign of the first gradients. Unless the
    file `is_meant` as a diffusion scan, it has directions only if its b-values show it to be one.
    """
    rows = _central_rows(adcs, sorting)
    vectors = _b_vectors(adcs, sorting, rows)
    b_values = np.linalg.norm(vectors, axis=1)
    first_echoes = b_values[sorting.echo[rows] == 0]
    # The crushers of a long train add up, which alone makes no diffusion scan.
    refocusings = max(int((adcs.pulse[rows] - adcs.excitation[rows]).max()), 1)
    is_strong = first_echoes.max() > _LEAST_WEIGHTED * refocusings
    is_diffusion = is_meant or is_strong or np.ptp(first_echoes) > _SAME_B

    is_weighted = (b_values > _MOST_UNWEIGHTED) | (b_values > first_echoes.min() + _SAME_B)
    units = vectors / np.maximum(b_values, np.finfo(float).tiny)[:, None]
    return BTable(b_values, units * (is_weighted & is_diffusion)[:, None])


def _central_rows(adcs: AdcTable, sorting: Sorting) -> IntArray:
    """For each volume, the readout of its first slice that comes nearest to k = 0."""
    rows = np.flatnonzero(sorting.is_imaging)
    volumes = groups_of(sorting.repetition[rows], sorting.echo[rows])
    by_volume = [rows[each] for each in members(volumes)]
    by_volume = [each[sorting.slice[each] == sorting.slice[each].min()] for each in by_volume]
    k = adcs.k_at(np.concatenate(by_volume), evidence.PROBES)
    distances = evidence.distance_from_centre(sorting.in_plane(k.reshape(-1, 3)).reshape(k.shape))
    ends = np.cumsum([len(each) for each in by_volume])
    central = []
    for own_rows, own_distances in zip(by_volume, np.split(distances, ends[:-1]), strict=True):
        nearest = own_rows[own_distances <= own_distances.min() + evidence.SAME_K]
        central.append(nearest[adcs.middle_of_train(nearest)][0])
    return np.array(central)


def _b_vectors(adcs: AdcTable, sorting: Sorting, rows: IntArray) -> FloatArray:
    """The `_b_vector` of each row. Rows that follow the same gradients are integrated once."""
    blocks, vectors = adcs.sequence.blocks, []
    known: dict[bytes, FloatArray] = {}
    for row in rows.tolist():
        span = slice(adcs.pulse_block[adcs.excitation[row]], adcs.block[row] + 1)
        played = [blocks.gradient[span], blocks.rotation[span], blocks.duration[span]]
        key = np.column_stack(played).tobytes()
        if key not in known:
            known[key] = _b_vector(adcs, row, _time_at_centre(adcs, sorting, row))
        vectors.append(known[key])
    return np.array(vectors)


def _time_at_centre(adcs: AdcTable, sorting: Sorting, row: int) -> float:
    (own,) = trace(adcs, np.array([row]))
    nearest = np.linalg.norm(sorting.in_plane(own.k), axis=1).argmin()
    return float(own.times[nearest] + adcs.echo_time[row])


def _b_vector(adcs: AdcTable, row: int, time: float) -> FloatArray:
    """The main axis of (2π)² ∫ k kᵀ dt up to `time` s, as long as its trace in s/mm²."""
    pulses = pathway(adcs, row)
    line = polyline(adcs.sequence, int(adcs.pulse_block[pulses[0]]), int(adcs.block[row]) + 1)
    marks = np.append(adcs.pulse_centre[pulses], time)
    k, matrix, lead = np.zeros(3), np.zeros((3, 3)), np.zeros(3)
    for index, pulse in enumerate(pulses):
        start, end = marks[index : index + 2]
        times = np.linspace(start, end, min(int((end - start) / _STEP), _MOST_STEPS) + 2)
        areas = integral(line, 1e9 * times)
        later = pulses[index + 1 : index + 2]
        if later and adcs.pulse_store[later[0]] < later[0]:  # It is stored along z.
            areas[:] = 0
        course = (-k if adcs.pulse_store[pulse] == pulse else k) + areas - areas[0]
        middles, k = (course[1:] + course[:-1]) / 2, course[-1]
        matrix += middles.T @ middles * (times[1] - times[0])
        if index == 0:
            lead = middles.sum(axis=0)
    axis = np.linalg.eigh(matrix)[1][:, -1]
    return np.copysign(1, axis @ lead) * axis * (2 * np.pi) ** 2 * np.trace(matrix) / 1e6
