import numpy as np
import pytest
import pywt
from scipy.optimize import linear_sum_assignment
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from seqdesign.building.trajectories import densities
from seqdesign.building.trajectories.density_match import (
    density_match,
    histogram,
    transport_distance,
)
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.formats.arrays import read_density
from tests.trajectories.systems import square


@pytest.mark.filterwarnings("ignore:Level value")
def test_the_wavelet_density_is_equation_3_of_boyer():
    shape = (16, 24)
    empty = pywt.wavedec2(np.zeros(shape), "sym10", "periodization", 3)
    layout, slices = pywt.coeffs_to_array(empty)
    largest = np.zeros(shape)
    for one in np.eye(layout.size):
        coefficients = pywt.array_to_coeffs(one.reshape(shape), slices, "wavedec2")
        atom = pywt.waverec2(coefficients, "sym10", "periodization")
        largest = np.maximum(largest, np.abs(np.fft.fftshift(np.fft.fft2(atom))) ** 2)
    assert densities.wavelet(shape) == pytest.approx(largest / largest.sum(), rel=1e-6)


def test_the_power_law_is_flat_on_its_plateau_and_then_decays():
    row = densities.power((64, 33), 2, plateau=0.25)[32:, 16]
    assert row[:9] == pytest.approx(row[0])
    assert row[16] == pytest.approx(row[0] / 4)


def test_the_polynomial_is_positive_to_the_corners():
    row = densities.polynomial((64, 64), 3).diagonal() ** (1 / 3)
    assert row[0] > 0
    assert np.diff(row[:33]) == pytest.approx(row[1] - row[0])


def test_capping_keeps_the_total_and_the_shape_below_the_cap():
    assert densities.capped(np.array([8.0, 1, 0, 2, 1]), 2, 1) == pytest.approx(
        [1, 0.25, 0, 0.5, 0.25]
    )


def test_stratified_draws_follow_the_density_and_leave_smaller_holes():
    grid, target = Grid((0.2, 0.1), (33, 20)), densities.power((33, 20), 1)
    holes = []
    for stratified in (True, False):
        random = np.random.default_rng(0)
        many = densities.draw(target, 400_000, grid, random, stratified=stratified)
        assert np.abs(histogram(many, grid) - target).sum() < 0.05
        few = densities.draw(target, 300, grid, random, stratified=stratified)
        holes.append(np.mean(cKDTree(few).query(many[::50])[0] ** 2))
    assert holes[0] < 0.8 * holes[1]


def test_a_density_file_is_resampled_about_its_centre(tmp_path):
    np.save(tmp_path / "d.npy", densities.polynomial((128, 90), 2))
    read = densities.normalised(read_density(tmp_path / "d.npy", (33, 16)))
    assert np.unravel_index(read.argmax(), read.shape) == (16, 8)
    assert np.abs(read - densities.polynomial((33, 16), 2)).sum() < 0.03


@pytest.mark.parametrize(
    ("array", "message"),
    [(-np.ones((4, 4)), "negative"), (np.zeros((4, 4)), "zero"), (np.ones((4, 4, 4)), "2D array")],
)
def test_a_bad_density_file_is_named(tmp_path, array, message):
    np.save(tmp_path / "d.npy", array)
    with pytest.raises(InputError, match=message):
        read_density(tmp_path / "d.npy", (8, 8))


@pytest.mark.parametrize("dims", [2, 3])
def test_the_transport_distance_bounds_the_exact_one_closely(dims):
    random = np.random.default_rng(0)
    first, second = random.normal(size=(1024, dims)), random.uniform(-3, 3, (1024, dims))
    costs = cdist(first, second, "sqeuclidean")
    exact = np.sqrt(costs[linear_sum_assignment(costs)].mean())
    assert exact <= transport_distance(first, second, random) < 1.05 * exact


def test_shifting_the_samples_shows_as_that_distance():
    grid, target = square(64), densities.power((64, 64), 2, 0.1)
    samples = densities.draw(target, 50_000, grid, np.random.default_rng(1), stratified=True)
    match = density_match(samples, target, grid)
    assert match.w2_bound < grid.k_step[0]
    assert match.achieved_profile == pytest.approx(match.target_profile, rel=0.1)
    shifted = density_match(samples + np.array([30, 40]), target, grid)
    assert 50 <= shifted.w2_bound < 51
