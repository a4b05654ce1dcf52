from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seqdesign as sd
from seqdesign.building.readouts.shots import playable
from seqdesign.building.waveforms.trapezoid import shortest_trapezoid
from seqdesign.scanners.pns import GE_COILS
from seqdesign.scanners.resonance import Band
from tools.conic import clarabel_projection
from tools.curves import EXAMPLE_SAFE, epi_shot, tsp_shot
from tools.yardsticks import band_share

LIMITS = sd.Limits(gmax=0.040, smax=150.0, raster=10e-6)
GAMMA = 42.576e6


def gradient_and_slew(k, limits):
    """From the definition, with the gradient zero before and after."""
    gradient = np.pad(np.diff(k, axis=0), ((1, 1), (0, 0))) / (GAMMA * limits.raster)
    return gradient, np.diff(gradient, axis=0) / limits.raster


def assert_inside(k, limits):
    gradient, slew = gradient_and_slew(k, limits)
    order = 2 if limits.norm == "riv" else np.inf
    assert np.linalg.norm(gradient, order, axis=1).max() <= limits.gmax * (1 + 1e-9)
    assert np.linalg.norm(slew, order, axis=1).max() <= limits.smax * (1 + 1e-9)
    if limits.pns is not None:
        level = limits.pns.response(np.pad(slew, ((0, 2000), (0, 0))), limits.raster)
        assert level.max() <= limits.pns_limit * (1 + 1e-9)


def objective(curve, k):
    return 0.5 * np.sum((curve - k) ** 2)


def make_curve(kind, samples, dims, seed):
    random = np.random.default_rng(seed)
    walk = np.cumsum(random.normal(size=(samples, dims)), axis=0) * LIMITS.max_step
    if kind == "repeated":
        return np.repeat(walk[: samples // 10 + 1] * 3, 10, axis=0)[:samples]
    if kind == "spiral":
        t = np.linspace(0, 1, samples)[:, None]
        return 640 * t * np.cos(40 * t + np.arange(dims) * np.pi / 2)
    return walk * {"walk": 0.5, "100 times too fast": 100}[kind]


@settings(max_examples=60)
@given(
    kind=st.sampled_from(["walk", "100 times too fast", "repeated", "spiral"]),
    samples=st.sampled_from([3, 4, 31, 32, 33, 200]),
    dims=st.sampled_from([2, 3]),
    norm=st.sampled_from(["riv", "rv"]),
    pins=st.sampled_from([(), (0,), (0, -1)]),
    seed=st.integers(0, 1000),
)
def test_agrees_with_clarabel(kind, samples, dims, norm, pins, seed):
    k, limits = make_curve(kind, samples, dims, seed), replace(LIMITS, norm=norm)
    result = sd.project(k, limits, *[0] * len(pins))
    reference, _ = clarabel_projection(k, limits, through=dict.fromkeys(pins, 0))
    assert_inside(result.k, limits)
    assert not result.k[list(pins)].any()
    ours, best = objective(result.k, k), objective(reference, k)
    assert ours == pytest.approx(best, rel=1e-5, abs=1e-9)
    assert ours - result.gap <= best * (1 + 1e-7) + 1e-9
    assert result.distance == pytest.approx(np.sqrt(2 * ours / samples))


@pytest.mark.parametrize("norm", ["riv", "rv"])
@pytest.mark.parametrize(
    "constraints",
    [
        {"through": {100: 0}},
        {"through": {0: [5, -5], 70: [90, 20], 71: [91, 21]}, "end_speed": None},
        {"start_speed": [4e5, -2e5], "end_speed": [0, 1e6]},
        {"start_speed": [GAMMA * 0.04, 0]},
        {"start_speed": None, "end_speed": None},
        {"null_moments": 0, "echo": 120},
        {"null_moments": 1, "echo": 199},
        {"null_moments": 2, "echo": 150, "through": {0: 0, 150: 0}},
    ],
)
def test_affine_constraints_agree_with_clarabel(constraints, norm):
    k, limits = make_curve("walk", 200, 2, 1), replace(LIMITS, norm=norm)
    result = sd.project(k, limits, **constraints)
    reference, _ = clarabel_projection(k, limits, **constraints)
    assert objective(result.k, k) == pytest.approx(objective(reference, k), rel=1e-5)
    assert np.abs(result.k - reference).max() < 0.1


def test_moments_cancel_those_of_other_gradients():
    others = np.array([[30, -10], [0.02, 0.01], [1e-5, -2e-5]])
    k = sd.project(np.zeros((400, 2)), LIMITS, null_moments=2, other_moments=others).k
    times = (np.arange(399) + 0.5) * LIMITS.raster
    moments = np.array([times**order @ np.diff(k, axis=0) for order in range(3)])
    np.testing.assert_allclose(moments, -others, rtol=1e-7)


def test_a_feasible_curve_comes_back_unchanged():
    k = 100 * np.sin(np.linspace(0, np.pi, 400))[:, None] ** 2 * [1, 0.5]
    result = sd.project(k, LIMITS)
    assert np.array_equal(result.k, k)
    assert (result.distance, result.iterations) == (0, 0)


def test_shots_are_independent_and_take_their_own_pins():
    k = np.array([make_curve("walk", 100, 2, seed) for seed in range(5)])
    together = sd.project(k, LIMITS, start=k[:, 0]).k
    for shot, curve in zip(together, k, strict=True):
        assert np.array_equal(shot, sd.project(curve, LIMITS, start=curve[0]).k)


@pytest.mark.parametrize("offset", [0, 1e6])
def test_a_long_curve_far_too_fast_converges(offset):
    k = make_curve("100 times too fast", 20_000, 3, 0) + offset
    result = sd.project(k, LIMITS, start=offset, end=offset)
    assert_inside(result.k, LIMITS)
    assert result.gap <= 1e-6 * objective(result.k, k)


@pytest.mark.parametrize("samples", [1, 2])
def test_the_shortest_curves(samples):
    k = np.array([[0.0, 0], [100, 0]])[:samples]
    expected = k.mean(axis=0) + np.sign(k - k.mean(axis=0)) * LIMITS.max_step_change / 2
    np.testing.assert_allclose(sd.project(k, LIMITS).k, expected, atol=1e-4)


def test_reach_is_that_of_a_triangle_of_gradient():
    reach = LIMITS.max_step_change * 10**2  # 19 steps: 1, 2, … 10, … 2, 1
    assert_inside(sd.project(np.zeros((20, 2)), LIMITS, 0, [0.9999 * reach, 0]).k, LIMITS)
    with pytest.raises(sd.InfeasibleError, match=r"slew limit of 150.*more time"):
        sd.project(np.zeros((20, 2)), LIMITS, 0, [1.0001 * reach, 0])


def test_refusals_name_the_limit():
    with pytest.raises(sd.InfeasibleError, match="gradient limit of 40"):
        sd.project(np.zeros((1000, 2)), LIMITS, 0, [20_000, 0])
    with pytest.raises(sd.InfeasibleError, match="PNS limit"):
        sd.project(np.zeros((60, 2)), replace(LIMITS, pns=GE_COILS["xrm"], pns_limit=0.2), 0, 300)
    with pytest.raises(sd.InfeasibleError, match="start speed needs 47"):
        sd.project(np.zeros((9, 2)), LIMITS, start_speed=[GAMMA * 0.047, 0])
    with pytest.raises(sd.InfeasibleError, match="two points"):
        sd.project(np.zeros((9, 2)), LIMITS, start=0, through={0: 1})


@pytest.mark.parametrize(
    ("k", "options", "message"),
    [
        ([[0, 0], [np.nan, 0]], {}, r"NaN or infinity, first at index \[1, 0\]"),
        (np.zeros(10), {}, "shape"),
        (np.zeros((2, 10)), {}, "dims last"),
        (np.zeros((0, 2)), {}, "at least one sample"),
        (np.zeros((5, 2), complex), {}, "real numbers"),
        ([[0, 0], [1]], {}, "regular array"),
        (np.full((5, 2), 1e200), {}, "units"),
        (np.zeros((5, 2)), {"start": [0, 0, 0]}, "start has shape"),
        (np.zeros((5, 2)), {"through": {5: 0}}, "no index"),
        (np.zeros((5, 2)), {"null_moments": 3}, "0, 1 or 2"),
        (np.zeros((5, 2)), {"weights": 0}, "weights over 0"),
    ],
)
def test_bad_input_is_named(k, options, message):
    with pytest.raises(sd.InputError, match=message):
        sd.project(k, LIMITS, **options)


# Clarabel stops a little short on one of these. The last line bounds its result on both sides.
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("model", [GE_COILS["xrm"], EXAMPLE_SAFE], ids=["ge", "safe"])
@pytest.mark.parametrize(("shape", "norm"), [("tsp", "riv"), ("epi", "riv"), ("tsp", "rv")])
def test_under_pns_it_is_within_five_percent_of_clarabel(model, shape, norm):
    limits = sd.Limits(0.05, 200, 8e-6, norm, pns=model, pns_limit=0.8)
    k = tsp_shot(201, 20, limits, 0.5) if shape == "tsp" else epi_shot(201, 3, limits, 0.6)
    result = sd.project(k, limits)
    assert_inside(result.k, limits)
    best = objective(clarabel_projection(k, limits, options={})[0], k)
    assert best > 1.01 * objective(sd.project(k, replace(limits, pns=None)).k, k)
    assert 0.999 < np.sqrt(objective(result.k, k) / best) < 1.05


@pytest.mark.parametrize("kind", ["walk", "spiral", "repeated", "100 times too fast"])
def test_bands_are_kept(kind):
    bands = (Band(540, 640), Band(1030, 1250, axes=(0,)))
    limits = replace(LIMITS, pns=GE_COILS["xrm"], bands=bands, band_limit=0.5e-3)
    k = make_curve(kind, 1500, 2, 0)

    assert band_share(sd.project(k, replace(limits, bands=()), start=0).k, limits) > 1.2
    result = sd.project(k, limits, start=0)
    assert_inside(result.k, limits)
    assert 0.99 < band_share(result.k, limits) <= 1


def test_a_readout_gets_ramps_outside_its_window():
    line = np.linspace(-300, 300, 61)[None, :, None] * [1, 0]
    readout = playable(line, LIMITS, pinned=[30])
    assert_inside(readout.k[0], LIMITS)
    np.testing.assert_allclose(readout.acquired, line, atol=1e-2)
    readout = playable(line, LIMITS, start_speed=[2e5, 0], end_speed=0)
    steps = np.diff(readout.k[0], axis=0) / LIMITS.raster
    np.testing.assert_allclose(steps[readout.window.start - 1], [2e5, 0], atol=0.01)
    assert readout.window.stop == readout.k.shape[1]


@pytest.mark.parametrize("area", [0.01, 50, 454, 3000])
def test_trapezoids_are_within_two_steps_of_the_closed_form(area):
    timing = shortest_trapezoid(np.array([0.6, 0.8, 0]) * area, LIMITS)
    ramp = LIMITS.gmax / LIMITS.smax
    plateau = area / (GAMMA * LIMITS.gmax)
    shortest = plateau + ramp if plateau > ramp else 2 * np.sqrt(area / (GAMMA * LIMITS.smax))
    assert 0 <= timing.steps - shortest / LIMITS.raster <= 2
