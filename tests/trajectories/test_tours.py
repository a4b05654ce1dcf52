import itertools

import numpy as np
import pytest

from seqdesign.building.trajectories.pacing import edge_lengths
from seqdesign.building.trajectories.sectors import split_into_sectors
from seqdesign.building.trajectories.tours import short_tour
from tools.benchmark_trajectories import OPTIMA, read_tsplib, tsplib_length


@pytest.mark.parametrize("name", OPTIMA)
def test_tsplib_tours_are_near_the_optimum(public_data, name):
    cities = read_tsplib(public_data / "other" / f"{name}.tsp")
    order = short_tour(cities, np.random.default_rng(0))
    assert sorted(order) == list(range(len(cities)))
    assert 1 <= tsplib_length(cities, order) / OPTIMA[name] < 1.03


@pytest.mark.parametrize("closed", [True, False])
@pytest.mark.parametrize("count", range(2, 9))
def test_a_few_cities_get_the_shortest_tour(count, closed):
    random = np.random.default_rng(count)
    cities = random.random((count, 2 + count % 2))

    def length(order):
        return edge_lengths(cities[[*order, *[0] * closed]]).sum()

    best = min(length([0, *rest]) for rest in itertools.permutations(range(1, count)))
    assert length(short_tour(cities, random, closed=closed, kicks=20)) == pytest.approx(best)


@pytest.mark.parametrize("seed", range(20))
def test_repeated_and_collinear_cities_are_each_visited_once(seed):
    random = np.random.default_rng(seed)
    cities = random.integers(0, [1 + seed % 7, 1 + seed // 4], (random.integers(4, 200), 2))
    order = short_tour(cities.astype(float), random, closed=bool(seed % 2))
    assert order[0] == 0
    assert sorted(order) == list(range(len(cities)))


@pytest.mark.parametrize(("dims", "count"), [(2, 1), (2, 7), (3, 2), (3, 5), (3, 100)])
def test_sectors_share_out_all_points_equally(dims, count):
    random = np.random.default_rng(0)
    sectors = split_into_sectors(random.normal(size=(3001, dims)), count, 0.2, random)
    assert len(sectors) == count
    assert sorted(np.concatenate(sectors)) == list(range(3001))
    assert np.ptp([len(sector) for sector in sectors]) <= 2


@pytest.mark.parametrize("overlap", [0, 0.2])
def test_overlap_widens_a_sector_by_that_fraction(overlap):
    random = np.random.default_rng(0)
    points = random.normal(size=(40_000, 2))
    x, y = points[split_into_sectors(points, 4, overlap, random)[1]].T
    assert np.ptp(np.arctan2(y, x)) == pytest.approx((1 + overlap) * np.pi / 2, rel=0.03)
