"""The quick solver alone. Through `sd.project`, its failures would be hidden by the general one."""

from dataclasses import replace

import numpy as np
import pytest

import seqdesign as sd
from seqdesign.building.waveforms.solver import quick
from seqdesign.building.waveforms.solver.quick import Givens, PlainProblem
from tests.waveforms.test_projection import LIMITS, assert_inside, make_curve, objective
from tools.conic import clarabel_projection
from tools.curves import tsp_shot

UNIT = LIMITS.max_step_change


def problem(k, points=(), steps=None, tolerance=1e-7):
    samples, dims = k.shape
    steps = {-1: np.zeros(dims), samples - 1: np.zeros(dims)} if steps is None else steps
    givens = Givens({index: k[index] / UNIT for index in points}, steps)
    return PlainProblem(k / UNIT, np.ones(samples), givens, LIMITS.max_step / UNIT, tolerance, 3e-9)


@pytest.fixture
def without_it(monkeypatch):
    def project(*arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(PlainProblem, "solve", lambda _: None)
            return sd.project(*arguments, **options)

    return project


@pytest.mark.parametrize("dims", [1, 2, 3])
@pytest.mark.parametrize("kind", ["walk", "repeated"])
@pytest.mark.parametrize("points", [(), (0,), (0, 80, 199)])
def test_its_gap_bounds_the_distance_from_clarabel(kind, dims, points):
    k = make_curve(kind, 200, dims, 3) * 0.6
    pins = {index: k[index] for index in points}
    best = objective(clarabel_projection(k, LIMITS, through=pins)[0], k) / UNIT**2
    for tolerance in (1e-2, 1e-7):
        found = problem(k, points, tolerance=tolerance).solve()
        assert_inside(found.x * UNIT, LIMITS)
        assert found.gap <= tolerance * found.objective * 1.01 + 1e-6
        assert best * (1 - 1e-7) <= found.objective <= best * (1 + 1e-7) + found.gap


@pytest.mark.parametrize("seed", range(8))
def test_speeds_pins_and_weights_give_the_general_solver_s_curve(seed, without_it):
    random = np.random.default_rng(seed)
    k = make_curve("walk", 300, 2, seed) * 0.5
    speed = random.normal(0, 1e5, 2)
    options = {
        "through": {100 + seed % 3: k[100]},
        "speeds": {100: speed, 101: speed, 200: -speed},
        "start_speed": [None, speed][seed % 2],
        "end_speed": [None, -speed][seed // 2 % 2],
        "weights": 10 ** random.uniform(-3, 0, 300),
    }
    ours, general = sd.project(k, LIMITS, **options), without_it(k, LIMITS, **options)
    assert ours.gap != general.gap
    np.testing.assert_allclose(ours.k, general.k, atol=0.05)
    np.testing.assert_allclose(np.diff(ours.k, axis=0)[200], -speed * LIMITS.raster, atol=1e-8)


@pytest.mark.parametrize("samples", [3 * 8192, 3 * 8192 + 513, 30_001])
def test_a_long_curve_in_pieces_is_the_optimum_of_the_whole(samples, without_it, monkeypatch):
    k = tsp_shot(samples, samples // 8, LIMITS, 0.3)
    points = (0, 8191, 8192 + 400, 16_384, samples - 1)
    whole = without_it(k, LIMITS, through={index: k[index] for index in points})
    long = problem(k, points)
    found = long._iterated(long._from_pieces(), quick._MOST_ITERATIONS_AFTER_PIECES)
    assert found is not None
    curve = long.solve().x * UNIT
    assert_inside(curve, LIMITS)
    assert objective(curve, k) == pytest.approx(objective(whole.k, k), rel=3e-7)
    np.testing.assert_allclose(curve[list(points)], k[list(points)], atol=1e-9)


def test_what_it_cannot_solve_goes_to_the_general_solver(monkeypatch):
    k = make_curve("walk", 200, 2, 0)
    expected = sd.project(k, replace(LIMITS, norm="rv"), start=0)
    monkeypatch.setattr(quick, "_MOST_ITERATIONS", 3)
    assert problem(k).solve() is None
    found = sd.project(k, replace(LIMITS, norm="rv"), start=0)
    assert found.distance == pytest.approx(expected.distance, rel=1e-6)
