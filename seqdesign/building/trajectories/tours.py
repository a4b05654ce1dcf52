"""Short tours through many cities: greedy matching, then 2-opt and Or-opt with seeded kicks."""

import numpy as np
from numba import njit
from scipy.spatial import cKDTree

from seqdesign.building.trajectories.tour_moves import improve
from seqdesign.common.arrays import FloatArray, IntArray

_NEIGHBOURS = 8


def short_tour(
    cities: FloatArray, random: np.random.Generator, *, closed: bool = True, kicks: float = 1.0
) -> IntArray:
    """The order in which to visit `cities`, (count, dims), starting from the first.

    A closed tour returns there; an open one ends wherever suits it. After the local search,
    `kicks` random changes per city are tried, and kept if they lead to a shorter tour.
    """
    count = len(cities)
    if count < 4:
        return np.argsort(np.linalg.norm(cities - cities[:1], axis=1), kind="stable")
    order = _greedy_path(cities, closed)
    # Numbering the cities along the first tour keeps the search within the processor's cache.
    points = np.zeros((count, 3))
    points[:, : cities.shape[1]] = cities[order]
    neighbours = _nearest(points, _NEIGHBOURS + 1)[1]
    start = int(np.argmin(order))
    draws = random.integers(0, 2**31, size=(round(kicks * count), 3))
    span = float(np.ptp(points, axis=0).sum()) or 1.0
    tour = improve(points, neighbours.astype(np.int64), -1 if closed else start, span, draws)
    tour = np.roll(tour, -int(np.flatnonzero(tour == start)[0]))
    if not closed:
        tour = np.r_[start, tour[:1:-1]] if tour[1] == count else tour[:-1]
    return order[tour]


def _nearest(points: FloatArray, count: int) -> tuple[FloatArray, IntArray]:
    """The distances and indices of each point's `count` nearest, itself among them."""
    return cKDTree(points).query(points, min(count, len(points)))


def _greedy_path(cities: FloatArray, closed: bool) -> IntArray:
    """One path from the shortest edges that fit. If it is to stay open, it starts at city 0."""
    count = len(cities)
    links = np.full((count, 2), -1)
    other_end = np.arange(count)
    if not closed:
        links[0, 0] = count
    missing = count - 1
    while missing:
        ends = np.flatnonzero(links[:, 1] < 0)
        distances, near = _nearest(cities[ends], 6)
        by_length = np.argsort(distances, axis=None, kind="stable")
        first, second = ends[by_length // near.shape[1]], ends[near.ravel()[by_length]]
        missing -= _join(first, second, links, other_end)
    return _follow(links, int(np.argmax(links[:, 1] < 0)) if closed else 0)


@njit(cache=True, nogil=True)
def _join(first: IntArray, second: IntArray, links: IntArray, other_end: IntArray) -> int:
    """Add each edge that joins the ends of two fragments, and count them."""
    added = 0
    for edge in range(len(first)):
        a, b = first[edge], second[edge]
        if a != b and links[a, 1] < 0 and links[b, 1] < 0 and other_end[a] != b:
            links[a, int(links[a, 0] >= 0)] = b
            links[b, int(links[b, 0] >= 0)] = a
            end_a, end_b = other_end[a], other_end[b]
            other_end[end_a], other_end[end_b] = end_b, end_a
            added += 1
    return added


@njit(cache=True, nogil=True)
def _follow(links: IntArray, city: int) -> IntArray:
    order = np.empty(len(links), np.int64)
    previous = len(links)
    for position in range(len(links)):
        order[position] = city
        previous, city = city, links[city, 1] if links[city, 0] == previous else links[city, 0]
    return order
