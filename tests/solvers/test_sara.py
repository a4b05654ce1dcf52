import warnings
from functools import partial
from typing import get_args

import cvxpy as cp
import numpy as np
import pytest
import pywt
import skimage.data
from scipy.sparse.linalg import LinearOperator

from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.imaging.solvers.fourier import Nufft
from seqdesign.imaging.solvers.methods import Effort, Method
from seqdesign.imaging.solvers.metrics import snr_db
from seqdesign.imaging.solvers.problem import noise_bound, white_noise
from seqdesign.imaging.solvers.sara import sara
from seqdesign.imaging.solvers.sensing import gaussian_matrix, spread_spectrum

SHAPE, SIGMA = (8, 8), 0.02
EXACT = {"max_iterations": 6000, "tolerance": 2e-6, "levels": 2}


def photograph(size):
    return skimage.data.camera().reshape(size, 512 // size, size, -1).mean(axis=(1, 3)) / 255


def small_problem(positive):
    """Rows of very different lengths, so that the preconditioner is far from uniform."""
    random = np.random.default_rng(0)
    matrix = white_noise(random, (30, 64)) / 8 * np.geomspace(0.3, 4, 30)[:, None]
    image = photograph(8).ravel() - 0.2
    image = np.maximum(image, 0) if positive else image * np.exp(0.1j * np.arange(64))
    return matrix, matrix @ image + SIGMA * white_noise(random, (30,))


def wavelet_matrix(name):
    with warnings.catch_warnings(action="ignore"):
        trees = [pywt.wavedec2(e.reshape(SHAPE), name, "periodization", 2) for e in np.eye(64)]
    return np.array([pywt.coeffs_to_array(tree)[0].ravel() for tree in trees]).T


@pytest.mark.parametrize("positive", [False, True])
def test_the_constrained_solver_matches_a_conic_solver(positive):
    matrix, y = small_problem(positive)
    frame = np.concatenate([np.eye(64), wavelet_matrix("db1"), wavelet_matrix("db4")])
    bound = SIGMA * np.sqrt((2 * 30 + 4 * np.sqrt(30)) / 2)
    x = cp.Variable(64, nonneg=True) if positive else cp.Variable(64, complex=True)
    conic = cp.Problem(cp.Minimize(cp.norm1(frame @ x)), [cp.norm(matrix @ x - y) <= bound])
    conic.solve(cp.CLARABEL)
    bases = ["dirac", "db1", "db4"]
    result = sara(y, matrix, SHAPE, SIGMA, positive, method="bpsa", bases=bases, **EXACT)
    found = result.image.ravel()
    assert result.converged
    assert result.bound == pytest.approx(bound)
    assert np.linalg.norm(matrix @ found - y) == pytest.approx(bound, rel=1e-3)
    assert np.abs(frame @ found).sum() == pytest.approx(conic.value, rel=1e-4)
    assert snr_db(x.value, found) > 45


def test_bases_that_take_turns_reach_the_conic_solvers_image(monkeypatch):
    monkeypatch.setattr("seqdesign.imaging.solvers.sara.Effort", partial(Effort, alternating=True))
    matrix, y = small_problem(False)
    bases = ["db1", "db2", "db3", "db4", "db5"]
    frame, x = np.concatenate([*map(wavelet_matrix, bases)]), cp.Variable(64, complex=True)
    within = cp.norm(matrix @ x - y) <= noise_bound(30, SIGMA)
    cp.Problem(cp.Minimize(cp.norm1(frame @ x)), [within]).solve(cp.CLARABEL)
    result = sara(y, matrix, SHAPE, SIGMA, method="bpsa", bases=bases, **EXACT)
    assert result.converged
    assert snr_db(x.value, result.image.ravel()) > 45


def test_total_variation_matches_a_conic_solver():
    matrix, y = small_problem(positive=True)
    steps = np.diff(np.eye(8), axis=0, append=np.eye(8)[-1:])
    x = cp.Variable(64, nonneg=True)
    slopes = cp.vstack([np.kron(steps, np.eye(8)) @ x, np.kron(np.eye(8), steps) @ x])
    inside = [cp.norm(matrix @ x - y) <= noise_bound(30, SIGMA)]
    cp.Problem(cp.Minimize(cp.sum(cp.norm(slopes, axis=0))), inside).solve(cp.CLARABEL)
    found = sara(y, matrix, SHAPE, SIGMA, True, method="tv", **EXACT).image
    assert snr_db(x.value, found.ravel()) > 45


def test_the_penalised_problem_matches_a_conic_solver():
    matrix, y = small_problem(positive=False)
    x = cp.Variable(64, complex=True)
    cost = cp.sum_squares(matrix @ x - y) + 0.05 * cp.norm1(wavelet_matrix("db2") @ x)
    cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    found = sara(y, matrix, SHAPE, SIGMA, method="penalised", penalty=0.05, bases="DB2", **EXACT)
    assert snr_db(x.value, found.image.ravel()) > 45


@pytest.mark.parametrize("method", get_args(Method))
def test_every_method_returns_a_fully_sampled_volume(method):
    shape = (5, 9, 6)
    volume = white_noise(np.random.default_rng(0), shape)
    operator = spread_spectrum(shape, 1)
    result = sara(operator @ volume.ravel(), operator, shape, 1e-3, method=method)
    assert snr_db(volume, result.image) > 50
    assert result.converged


@pytest.mark.parametrize(("image_scale", "operator_scale"), [(1e-30, 1), (1e25, 1e-6), (1, 1e8)])
def test_units_do_not_matter(image_scale, operator_scale):
    matrix, y = small_problem(positive=False)
    both = image_scale * operator_scale
    scaled = sara(y * both, matrix * operator_scale, SHAPE, SIGMA * both, max_reweightings=1)
    plain = sara(y, matrix, SHAPE, SIGMA, max_reweightings=1)
    assert snr_db(plain.image, scaled.image / image_scale) > 50


def test_a_sparse_image_is_recovered_exactly_from_real_noiseless_data():
    image = np.zeros((16, 16))
    image.flat[np.random.default_rng(0).choice(256, 12)] = [1, -2, 3] * 4
    operator = gaussian_matrix(image.shape, 0.3)
    result = sara(operator @ image.ravel(), operator, image.shape, 0, bases=["dirac"])
    assert result.image.dtype == float
    assert snr_db(image, result.image) > 60


def test_a_users_non_cartesian_operator_is_preconditioned_unasked():
    image, grid = photograph(32), Grid((1, 1), (32, 32))
    spokes = np.outer(np.exp(1j * np.pi * np.arange(20) / 20), np.linspace(-1, 1, 96) ** 3 * 16)
    nufft = Nufft(np.c_[spokes.real.ravel(), spokes.imag.ravel()], grid)
    operator = LinearOperator(
        (spokes.size, 1024),
        lambda x: nufft.forward(x.reshape(32, 32)),
        lambda y: nufft.adjoint(y).ravel(),
        dtype=complex,
    )
    y = operator @ image.ravel() + 0.01 * white_noise(np.random.default_rng(0), (spokes.size,))
    options = {"method": "bpsa", "max_iterations": 300}
    assert sara(y, operator, image.shape, 0.01, **options).converged
    plain = sara(y, operator, image.shape, 0.01, preconditioner=np.ones(y.size), **options)
    assert not plain.converged


def test_it_does_not_claim_convergence_on_an_empty_ball():
    matrix = np.tile(np.eye(64), (2, 1))
    result = sara(np.repeat([1.0, 2.0], 64), matrix, SHAPE, 1e-3, max_iterations=100)
    assert not result.converged
    assert result.residual > 100 * result.bound


def test_data_within_the_noise_give_a_blank_image():
    result = sara(np.full(64, 1e-3), np.eye(64), SHAPE, 1.0)
    assert result.converged
    assert not result.image.any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": np.ones(5)}, "y has 5 values"),
        ({"y": np.full(64, np.nan)}, "NaN"),
        ({"shape": (64,)}, "2 or 3 sides"),
        ({"noise_std": -1}, "noise_std"),
        ({"operator": "fft"}, "LinearOperator"),
        ({"operator": LinearOperator((64, 64), lambda x: x)}, "no adjoint"),
        ({"operator": LinearOperator((64, 64), np.fft.fft, np.fft.ifft)}, "not the adjoint"),
        ({"method": "sarah"}, "Did you mean 'sara'"),
        ({"bases": ["db9"]}, "db8"),
        ({"bases": []}, "one or more"),
        ({"levels": 0}, "levels"),
        ({"levels": 0, "method": "undecimated"}, "levels"),
        ({"preconditioner": np.zeros(64)}, "positive"),
    ],
)
def test_bad_arguments_are_named(change, message):
    arguments = {"y": np.ones(64), "operator": np.eye(64), "shape": SHAPE, "noise_std": 0.1}
    with pytest.raises(InputError, match=message):
        sara(**(arguments | change))
