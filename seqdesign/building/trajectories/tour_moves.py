"""Local search on a cyclic tour. Every move is a few reversals, so any move can be undone.

An open tour is a cycle through one more city, which is free to reach from the start and
equally far from all the others.
"""

import math

import numpy as np
from numba import njit

from seqdesign.common.arrays import FloatArray, IntArray

_LONGEST_MOVED = 3  # cities in an Or-opt segment
_LONGEST_KICKED = 30
_JOURNAL = 1024  # reversals that one kick may lead to
_REVERSALS, _QUEUED = 0, 1  # the counters


@njit(cache=True, nogil=True)
def improve(
    points: FloatArray, neighbours: IntArray, start: int, span: float, kicks: IntArray
) -> IntArray:
    """Improve the tour 0, 1, 2, …, which is open from `start` unless that is negative.

    `span` is at least the longest distance. Each row of `kicks` is three random integers.
    """
    real = len(points)
    count = real + int(start >= 0)
    tour, places, queue = np.arange(count), np.arange(count), np.arange(count)
    queued = np.ones(count, np.bool_)
    journal = np.empty((_JOURNAL + 3, 2), np.int64)
    counters = np.zeros(2, np.int64)
    counters[_QUEUED] = count
    least = 1e-11 * span

    def distance(a: int, b: int) -> float:
        if a == real or b == real:
            return 0.0 if a == start or b == start else 4 * span
        x, y = points[a, 0] - points[b, 0], points[a, 1] - points[b, 1]
        return math.sqrt(x * x + y * y + np.square(points[a, 2] - points[b, 2]))

    def after(city: int, direction: int) -> int:
        place = places[city] + direction
        return tour[0 if place == count else place]

    gain = 0.0
    for kick in range(-1, len(kicks)):
        if kick >= 0:
            # Swap two short stretches that follow one another.
            longest = max(min(_LONGEST_KICKED, (count - 2) // 2), 1)
            first = kicks[kick, 0] % count
            middle = first + 1 + kicks[kick, 1] % longest
            last = middle + 1 + kicks[kick, 2] % longest
            a, b = tour[first], tour[(first + 1) % count]
            c, d = tour[middle % count], tour[(middle + 1) % count]
            e, f = tour[last % count], tour[(last + 1) % count]
            gain = distance(a, b) + distance(c, d) + distance(e, f)
            gain -= distance(a, d) + distance(e, b) + distance(c, f)
            counters[_REVERSALS] = 0
            _exchange(tour, places, journal, counters, queue, queued, a, b, e, f)
            _exchange(tour, places, journal, counters, queue, queued, a, e, d, c)
            _exchange(tour, places, journal, counters, queue, queued, e, c, b, f)

        while counters[_QUEUED]:
            counters[_QUEUED] -= 1
            b = queue[counters[_QUEUED]]
            queued[b] = False
            if b == real or (kick >= 0 and counters[_REVERSALS] >= _JOURNAL):
                continue
            # The best move that breaks an edge a-b and links b to a near city c.
            best, move = least, (0, 0, 0, 0, 0, 0, 0)
            for direction in (1, -1):
                a = after(b, -direction)
                broken = distance(a, b)
                for c in neighbours[b]:
                    opening = broken - distance(b, c)
                    if opening <= 0:
                        break
                    if c == b:
                        continue
                    d = after(c, -direction)
                    saved = opening + distance(c, d) - distance(a, d)
                    if saved > best and d != b:
                        best, move = saved, (1, a, b, c, d, 0, 0)
                    # Or-opt: the stretch b…e goes between c and d, and a meets f.
                    e = b
                    for _ in range(min(_LONGEST_MOVED, count - 4)):
                        f = after(e, direction)
                        closing = opening + distance(e, f) - distance(a, f)
                        for side in (1, -1):
                            d = after(c, side * direction)
                            saved = closing + distance(c, d) - distance(e, d)
                            if saved > best and d != e and d != a and c != a:
                                best, move = saved, (2 if side > 0 else 3, a, b, c, d, e, f)
                        if f == c:
                            break
                        e = f
            kind, a, b, c, d, e, f = move
            if kind == 1:
                _exchange(tour, places, journal, counters, queue, queued, a, b, d, c)
            elif kind:
                near, far = (c, d) if kind == 2 else (d, c)
                _exchange(tour, places, journal, counters, queue, queued, a, b, near, far)
                _exchange(tour, places, journal, counters, queue, queued, a, near, f, e)
                if kind == 2:
                    _exchange(tour, places, journal, counters, queue, queued, c, e, b, d)
            if kind:
                gain += best

        if kick >= 0 and gain < least:
            for entry in range(counters[_REVERSALS] - 1, -1, -1):
                _reverse(tour, places, journal[entry, 0], journal[entry, 1])
    return tour


@njit(cache=True, nogil=True)
def _exchange(
    tour: IntArray,
    places: IntArray,
    journal: IntArray,
    counters: IntArray,
    queue: IntArray,
    queued: IntArray,
    a: int,
    b: int,
    c: int,
    d: int,
) -> None:
    """Replace the edges a-b and c-d, which run the same way, by a-c and b-d."""
    count = len(tour)
    for city in (a, b, c, d):
        if not queued[city]:
            queued[city] = True
            queue[counters[_QUEUED]] = city
            counters[_QUEUED] += 1
    if tour[(places[a] + 1) % count] != b:
        a, b, c, d = b, a, d, c
    first, length = places[b], (places[c] - places[b]) % count + 1
    if 2 * length > count:
        first, length = places[d], count - length
    _reverse(tour, places, first, length)
    if counters[_REVERSALS] < len(journal):
        journal[counters[_REVERSALS], 0], journal[counters[_REVERSALS], 1] = first, length
        counters[_REVERSALS] += 1


@njit(cache=True, nogil=True)
def _reverse(tour: IntArray, places: IntArray, first: int, length: int) -> None:
    count = len(tour)
    last = (first + length - 1) % count
    for _ in range(length // 2):
        a, b = tour[first], tour[last]
        tour[first], tour[last], places[a], places[b] = b, a, last, first
        first = 0 if first == count - 1 else first + 1
        last = count - 1 if last == 0 else last - 1
