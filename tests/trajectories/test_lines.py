import numpy as np
import pytest
from scipy.spatial import cKDTree

from seqdesign.building.trajectories import densities
from seqdesign.building.trajectories.block_sampling import block_distribution
from seqdesign.building.trajectories.line_dictionary import LineDictionary
from seqdesign.common.errors import InputError
from tests.trajectories.systems import SIEMENS, assert_playable, curve, square
from tools.benchmark_trajectories import line_matrix


def test_the_papers_toy_example():
    cells = np.arange(9).reshape(3, 3)
    result = block_distribution(cells == 4, np.r_[cells, cells.T], tolerance=1e-9)
    assert result.probabilities == pytest.approx([0, 0.5, 0, 0, 0.5, 0], abs=1e-6)


@pytest.mark.parametrize("matrix", [(2, 2), (8, 8), (7, 10), (13, 3)])
def test_the_products_are_those_of_the_stored_matrix(matrix):
    lines, stored, random = LineDictionary(matrix), line_matrix(matrix), np.random.default_rng(0)
    assert stored.shape == (np.prod(matrix), matrix[0] ** 2 + matrix[1] ** 2)
    assert len(np.unique(lines.ends[: matrix[1] ** 2], axis=0)) == matrix[1] ** 2
    weights, values = random.random(stored.shape[1]), random.random(stored.shape[0])
    assert lines.spread(weights) == pytest.approx(stored @ weights, rel=1e-5)
    assert lines.average(values) == pytest.approx(values @ stored, rel=1e-5)


@pytest.mark.parametrize("matrix", [(8, 8), (7, 10), None])
@pytest.mark.parametrize("entropy", [0.01, 0.3])
def test_the_optimum_is_that_of_a_conic_solver(matrix, entropy):
    import cvxpy as cp

    if matrix:
        target, blocks, stored = densities.power(matrix, 2), None, line_matrix(matrix)
    else:
        random = np.random.default_rng(0)
        target = densities.normalised(random.random(30) ** 4)
        blocks = np.array([random.choice(30, 4, replace=False) for _ in range(50)])
        stored = np.eye(30)[blocks].mean(axis=1).T
    weights = cp.Variable(stored.shape[1], nonneg=True)
    objective = cp.norm1(stored @ weights - target.ravel()) - entropy * cp.sum(cp.entr(weights))
    best = cp.Problem(cp.Minimize(objective), [cp.sum(weights) == 1]).solve(cp.CLARABEL)
    theirs = weights.value
    ours = block_distribution(target, blocks, entropy=entropy, tolerance=1e-5)
    weights.value = ours.probabilities
    assert ours.gap <= 1e-5
    assert -1e-6 < objective.value - best < ours.gap + 1e-6
    assert np.abs(ours.probabilities - theirs).sum() < 0.02


@pytest.mark.parametrize(
    ("target", "blocks", "message"),
    [
        (np.zeros((4, 4)), None, "not all zero"),
        (np.ones((4, 4, 4)), None, "2D matrix"),
        (np.ones(4), [[0, 1], [2]], "equally many"),
        (np.ones(4), [[0, 4]], "from 0 to 3"),
    ],
)
def test_bad_input_is_named(target, blocks, message):
    with pytest.raises(InputError, match=message):
        block_distribution(target, blocks)


@pytest.mark.parametrize("keys", [{"shots": 24}, {"shots": 4, "readout_ms": 5}])
def test_the_centre_is_fully_sampled(keys):
    result = curve("lines", square(48), SIEMENS, centre=0.2, **keys)
    assert (result.choices["lines_per_shot"] > 1) == ("readout_ms" in keys)
    assert_playable(result, SIEMENS)
    fine = np.linspace(result.k[:, :-1], result.k[:, 1:], 20).reshape(-1, 2)
    centre = np.mgrid[-5:5, -5:5].reshape(2, -1).T * 5.0
    assert cKDTree(fine).query(centre)[0].max() < 0.5


def test_drawn_lines_follow_the_density():
    def near_centre(**keys):
        k = curve("lines", square(48), shots=400, centre=0, **keys).k
        return np.mean(np.linalg.norm(k, axis=2) < 30)

    assert near_centre(decay=2) > 3 * near_centre(density="uniform")
