"""Telling shots from samples, in a grid of k-space points that could be read either way."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seqdesign.common.arrays import FloatArray

_EXACT = 1e-6  # of the largest |k|: single precision
_NEAR_CENTRE = 0.2  # of the largest |k|: spokes of six samples or more that straddle k = 0
_JAGGED = 0.5  # rad of bending per step
_FEW_SAMPLES = 16
_MOST_PROBED = 1_000_000  # points
_STRONG, _WEAK = 2, 1  # weights of the clues; a reading must lead by a strong one

_CONVENTION = "the format's convention"


@dataclass(frozen=True)
class Verdict:
    """The axis, 0 or 1, along which the samples of a shot run, and the evidence in words."""

    axis: int
    reason: str


def sample_axis(k: FloatArray, usual: int | None) -> Verdict | None:
    """How to read `k`, which is (a, b, dims), or None if the evidence does not settle it.

    `usual` is the axis that holds the samples by the convention of the file's format. The sizes
    alone say little: a radial scan has more spokes than samples, and arcs as smooth as its spokes.
    """
    readings = (k.swapaxes(0, 1), k)  # each as (shots, samples, dims)
    axis = meeting_axis(k)
    if axis is not None:
        shots, across = readings[axis], readings[1 - axis]
        if _miss(shots) <= _EXACT:
            return Verdict(axis, "the shots share a point at k = 0")
        if _is_half_spoke(shots) and _is_loop(across):
            # Half spokes that start beside k = 0 are the same points as concentric rings.
            if usual == axis:
                return Verdict(axis, f"{_CONVENTION}, as they could also be rings")
            is_closed = np.abs(across[:, 0] - across[:, -1]).max() <= _EXACT * np.abs(k).max()
            return (
                Verdict(1 - axis, "each ring closes") if is_closed and usual is not None else None
            )
        if _bending(shots) < max(_JAGGED, 3 * _bending(across)):
            return Verdict(axis, "the shots pass k = 0 together")
    return _weighed(readings, usual)


def meeting_axis(k: FloatArray) -> int | None:
    """Of `k`, (a, b, dims): the axis along which all lines reach k = 0 at one index, if any."""
    for points in (k, k[..., :2])[: k.shape[2] - 1]:  # the shots of a stack meet only in x and y
        misses = [_miss(points.swapaxes(0, 1)), _miss(points)]
        axis = int(np.argmin(misses))
        if misses[axis] <= _NEAR_CENTRE and misses[1 - axis] > max(3 * misses[axis], _EXACT):
            return axis
    return None


def is_radial(shots: FloatArray) -> bool:
    """Whether (shots, samples, dims) are straight spokes with the same |k| at each sample."""
    for some in (shots[:2], shots):  # most arrays fail on two shots, which is quick
        radii = _lengths(some)
        if np.ptp(radii, axis=0).max() > 1e-3 * radii.max():
            return False
    return meeting_axis(shots) == 1 and _is_straight(shots)


def _weighed(readings: tuple[FloatArray, FloatArray], usual: int | None) -> Verdict | None:
    """Decide by a vote among several clues, for shots that do not meet, like Cartesian rows."""
    bending = [_bending(shots) for shots in readings]
    widest = _larger(
        [np.linalg.norm(np.ptp(shots, axis=1), axis=1).mean() for shots in readings], 3
    )
    if all(map(_is_straight, readings)):
        widest = None  # a rectangle may be read along either side
    counts = [shots.shape[1] for shots in readings]
    longest = _larger(counts, 4) if min(counts) < _FEW_SAMPLES else None
    jagged = _larger(bending, 3) if max(bending) > _JAGGED else None
    sparse = _larger([_lengths(_steps(shots)).mean() for shots in readings], 1.9)
    along_x = [_is_along_x(shots) for shots in readings]
    clues = [
        (None if jagged is None else 1 - jagged, _STRONG + _WEAK, "the shots are smooth"),
        (None if sparse is None else 1 - sparse, _STRONG, "samples lie closer than shots"),
        (widest, _STRONG, "the shots span k-space"),
        (longest, _STRONG, "samples outnumber shots"),
        (along_x.index(True) if sum(along_x) == 1 else None, _WEAK, "the rows run along kx"),
        (usual, _WEAK, _CONVENTION),
    ]
    votes = [sum(weight for vote, weight, _ in clues if vote == axis) for axis in (0, 1)]
    axis = int(np.argmax(votes))
    if votes[axis] - votes[1 - axis] < _STRONG or widest == 1 - axis:
        return None
    return Verdict(axis, " and ".join([words for vote, _, words in clues if vote == axis][:2]))


def _larger(pair: Sequence[float], factor: float) -> int | None:
    """Which of two is at least `factor` times the other."""
    return int(np.argmax(pair)) if 0 < max(pair) >= factor * min(pair) else None


def _lengths(vectors: FloatArray) -> FloatArray:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def _steps(shots: FloatArray) -> FloatArray:
    """From sample to sample, in enough of the shots to judge by."""
    return np.diff(shots[:: 1 + shots[..., 0].size // _MOST_PROBED], axis=1)


def _miss(shots: FloatArray) -> float:
    """How far the shots are from meeting at k = 0 at one sample, as a fraction of max |k|."""
    radii = _lengths(shots).max(axis=0)
    return float(radii.min() / radii.max()) if radii.any() else 1.0


def _bending(shots: FloatArray) -> float:
    """About the mean angle, in rad, between one step and the next."""
    steps = _steps(shots)
    return float(_lengths(np.diff(steps, axis=1)).sum() / (_lengths(steps).sum() or 1))


def _is_straight(shots: FloatArray) -> bool:
    steps = _steps(shots)
    return bool(_lengths(steps).sum() <= 1.01 * _lengths(steps.sum(axis=1)).sum())


def _is_half_spoke(shots: FloatArray) -> bool:
    nearest = _lengths(shots[0]).argmin()
    return nearest in (0, shots.shape[1] - 1) and _is_straight(shots)


def _is_along_x(shots: FloatArray) -> bool:
    travel = np.abs(_steps(shots)).sum(axis=(0, 1))
    return bool(travel[1:].sum() < 0.01 * travel[0])


def _is_loop(shots: FloatArray) -> bool:
    """Whether the shots run smoothly once round, to within a step or two of where they began."""
    steps = _steps(shots)
    gap = _lengths(steps.sum(axis=1)).mean()
    bending = _bending(shots)
    is_once = bending < _JAGGED and bending * steps.shape[1] < 3 * np.pi
    return bool(is_once and gap <= 2 * _lengths(steps).mean())
