from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree

import seqdesign as sd
from seqdesign.building.trajectories.pacing import edge_lengths, paced
from seqdesign.building.waveforms.demand import Demand, rotated
from seqdesign.scanners.resonance import Band
from tests.trajectories.systems import GE, PAPER, SIEMENS, usage
from tools.curves import EXAMPLE_SAFE

SPEED, ACCELERATION = PAPER.gamma * PAPER.gmax, PAPER.gamma * PAPER.smax


def spiral(points=1500, turns=12, radius=500):
    t = np.linspace(0, 1, points)[:, None]
    return radius * t * np.c_[np.cos(2 * np.pi * turns * t), np.sin(2 * np.pi * turns * t)]


def distance_from(path, k):
    return cKDTree(paced(path, edge_lengths(path), 200_000)).query(k)[0].max()


@pytest.mark.parametrize("length", [20, 300, 3000])
@pytest.mark.parametrize(("norm", "gain"), [("riv", 1), ("rv", np.sqrt(2))])
def test_a_straight_line_takes_the_time_of_a_trapezoid(length, norm, gain):
    along = length / gain
    expected = 2 * np.sqrt(along / ACCELERATION)
    if along > SPEED**2 / ACCELERATION:
        expected = along / SPEED + SPEED / ACCELERATION
    result = sd.retime([[0, 0], [length / np.sqrt(2)] * 2], replace(PAPER, norm=norm))
    assert result.duration == pytest.approx(expected, abs=1.01 * PAPER.raster)


def test_a_circle_with_free_ends_runs_at_the_speed_that_slew_allows():
    angles = np.linspace(0, 20 * np.pi, 2000)
    circle = 100 * np.c_[np.cos(angles), np.sin(angles)]
    result = sd.retime(circle, PAPER, starts_at_rest=False, ends_at_rest=False)
    assert result.duration == pytest.approx(2000 * np.pi / np.sqrt(100 * ACCELERATION), rel=2e-3)


@pytest.mark.parametrize("norm", ["riv", "rv"])
def test_the_duration_is_that_of_a_conic_solver(norm):
    import cvxpy as cp

    def path(u):
        return 60 * np.c_[np.sin(3 * u) * np.cos(u), np.sin(2 * u), u / 2]

    edges = np.linspace(0, 8, 801)
    step, u, h = edges[1], (edges[1:] + edges[:-1]) / 2, 1e-4
    slope = (path(u + h) - path(u - h)) / (2 * h)
    bend = (path(u + h) - 2 * path(u) + path(u - h)) / h**2
    x = cp.Variable(len(edges), nonneg=True)  # (du/dt)², with t in ms
    mean, change = (x[1:] + x[:-1])[:, None] / 2, cp.diff(x)[:, None] / (2 * step)
    acceleration = cp.multiply(bend, mean) + cp.multiply(slope, change)
    limited = cp.norm(acceleration, 2 if norm == "riv" else "inf", axis=1) <= ACCELERATION / 1e6
    time = cp.sum(2 * step * cp.inv_pos(cp.sqrt(x[1:]) + cp.sqrt(x[:-1])))
    best = cp.Problem(cp.Minimize(time), [limited, x[0] == 0, x[-1] == 0]).solve(
        cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND
    )
    limits = sd.Limits(1.0, 150.0, 2e-6, norm)
    assert sd.retime(path(edges), limits).duration * 1e3 == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize("seed", range(24))
def test_any_path_stays_within_every_limit_and_keeps_its_ends(seed):
    random = np.random.default_rng(seed)
    limits = [PAPER, GE, SIEMENS, replace(PAPER, pns=EXAMPLE_SAFE)][seed % 4]
    limits = replace(limits, norm=["riv", "rv"][seed // 4 % 2])
    steps = random.normal(size=(random.integers(2, 40), 2 + seed % 3 // 2))
    path = np.cumsum(steps * 10 ** random.uniform(-2, 2.5, (len(steps), 1)), axis=0)
    path = np.repeat(path, random.integers(1, 3, len(path)), axis=0)
    path = np.r_[path, path[-3::-1][:2]]  # and straight back
    k = sd.retime(path, limits, polyline=seed % 5 == 0).k
    assert max(usage(k, limits).values()) <= 1 + 1e-9
    assert k[[0, -1]] == pytest.approx(path[[0, -1]], abs=1e-6)


@pytest.mark.parametrize("points", [4, 240])
def test_corners_are_kept(points):
    square = np.array([[0, 0], [300, 0], [300, 300], [0, 300], [0, 0.0]])
    result = sd.retime(paced(square, edge_lengths(square), points), PAPER)
    assert distance_from(square, result.k) <= PAPER.max_step_change / 8
    assert result.duration == pytest.approx(8 * np.sqrt(300 / ACCELERATION), rel=0.02)
    assert max(usage(result.k, PAPER).values()) <= 1


def test_a_coarsely_sampled_smooth_curve_is_not_taken_for_corners():
    coarse, fine = sd.retime(spiral(300), PAPER), sd.retime(spiral(20_000), PAPER)
    assert coarse.duration == pytest.approx(fine.duration, rel=2e-3)
    assert distance_from(spiral(20_000), coarse.k) < 0.1


def test_shots_share_the_duration_of_the_longest():
    both = sd.retime([spiral(), spiral() / 3], PAPER)
    assert both.duration == sd.retime(spiral(), PAPER).duration
    assert both.k[1, -1] == pytest.approx(spiral()[-1] / 3)


@pytest.mark.parametrize("limits", [GE, replace(PAPER, pns=EXAMPLE_SAFE)])
def test_stimulation_costs_less_than_lowering_the_slew(limits):
    ours = sd.retime(spiral(), limits)
    assert 0.97 < usage(ours.k, limits)["pns"] <= 1
    for smax in np.arange(limits.smax, 0, -2):
        lowered = sd.retime(spiral(), replace(limits, smax=smax, pns=None))
        if usage(lowered.k, limits)["pns"] <= 1:
            break
    assert smax < limits.smax
    assert ours.duration < 0.99 * lowered.duration


def test_a_spiral_passes_a_band_at_less_cost_than_a_lower_gradient():
    limits = replace(PAPER, bands=(Band(750, 850),), band_limit=0.004)
    assert usage(sd.retime(spiral(), PAPER).k, limits)["bands"] > 1.5
    ours = sd.retime(spiral(), limits)
    assert usage(ours.k, limits)["bands"] <= 1
    for gmax in np.arange(0.040, 0, -0.001):
        lowered = sd.retime(spiral(), replace(PAPER, gmax=gmax))
        if usage(lowered.k, limits)["bands"] <= 1:
            break
    assert ours.duration < 0.9 * lowered.duration


def test_the_demand_at_any_angle_bounds_every_rotation():
    limits = replace(SIEMENS, pns=EXAMPLE_SAFE)
    k = sd.retime(spiral() * [1, 0.3], PAPER).k
    demand = Demand(limits, any_angle=True)
    used = [usage(copy, limits) for copy in rotated(k, np.linspace(0, np.pi, 23))]
    bounds = {
        "pns": demand.stimulation(k).max(),
        "bands": max(demand.resonance(k, band) for band in limits.bands),
    }
    for name, bound in bounds.items():
        assert 0.93 * bound < max(each[name] for each in used) <= bound


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ([[0, 0], [np.nan, 1]], "NaN"),
        (np.zeros((5, 2)), "no length"),
        (np.ones((2, 50)), r"not \(2, 50\)"),
        ([[0, 1]], "at least 2"),
        ([[0, 1j], [1, 1]], "real numbers"),
        ([[0, 1], [1]], "real numbers"),
        ([[0, 0], [1e12, 0]], "in 1/m"),
    ],
)
def test_a_bad_path_is_named(path, message):
    with pytest.raises(sd.SeqDesignError, match=message):
        sd.retime(path, PAPER)
