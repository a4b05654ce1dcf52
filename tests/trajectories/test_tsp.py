import numpy as np
import pytest

from seqdesign.building.trajectories.density_match import density_match
from seqdesign.building.trajectories.tsp import Tsp
from seqdesign.building.waveforms.projection import project
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from tests.trajectories.systems import PAPER, curve, square


@pytest.mark.parametrize("pace", ["adaptive", "constant"])
@pytest.mark.parametrize("grid", [square(64), Grid((0.2,) * 3, (24,) * 3)])
def test_the_time_spent_follows_the_target(pace, grid):
    keys = {"decay": 2, "plateau": 0.3, "pace": pace}
    result = curve("tsp", grid, shots=2, cities=8000, readout_ms=400, **keys)
    target = Tsp(**keys).target_density(grid, 2)
    match = density_match(result.k, target, grid)
    assert result.density == pytest.approx(target)
    assert match.achieved_profile[8:40] == pytest.approx(match.target_profile[8:40], rel=0.15)


def test_the_cities_suit_the_time():
    results = [curve("tsp", square(128), shots=4, readout_ms=time) for time in (3, 30)]
    assert results[1].choices["cities"] > 10 * results[0].choices["cities"]
    for result in results:
        played = project(result.k, PAPER, start=0, end_speed=None)
        slew = np.linalg.norm(np.diff(played.k, 2, axis=1), axis=2) / PAPER.max_step_change
        assert played.distance < 12
        assert slew.mean() > 0.7


@pytest.mark.parametrize("method", ["project", "retime"])
def test_closed_shots_in_3d_leave_from_and_return_to_the_centre(method):
    grid = Grid((0.2, 0.2, 0.1), (24, 21, 9))
    result = curve("tsp", grid, shots=9, readout_ms=4, closed=True, method=method)
    assert result.k.shape == (9, 401, 3)
    assert result.k[:, result.pinned] == pytest.approx(0, abs=1e-9)
    assert np.abs(result.k).max(axis=(0, 1)) == pytest.approx(grid.k_max, rel=0.1)


def test_another_seed_draws_other_cities():
    first, second = (curve("tsp", square(32), shots=2, seed=seed).k for seed in (0, 1))
    assert not np.array_equal(first, second)


def test_fewer_cities_than_shots_are_refused():
    with pytest.raises(InputError, match="at least 8"):
        curve("tsp", square(32), shots=8, cities=5)
