from dataclasses import replace

import numpy as np
import pytest

import seqdesign as sd
from seqdesign.building.readouts import margins
from seqdesign.building.readouts.clock import Clock
from seqdesign.building.readouts.winders.moves import AT_REST, Moves, WinderLimits
from seqdesign.building.readouts.winders.shortest import shortest_winder
from seqdesign.scanners.pns import GE_COILS
from tests.readback import stimulation
from tools.conic import clarabel_can_wind


def gradient_of(k, limits):
    """(shots, edges, 3), with each step of the curves `k` as an edge."""
    return np.pad(np.diff(k, axis=1), ((0, 0), (0, 0), (0, 3 - k.shape[2]))) / limits.raster


def inner_steps(moves, limits, any_shape):
    """The steps of k between the neighbours: (shots, steps, 3)."""
    # So that the winder and its neighbours together may reach these very limits.
    scanner = replace(limits, pns_limit=limits.pns_limit / margins.SCAN_PNS)
    winder_limits = WinderLimits(limits, scanner, Clock(limits.raster, 1))
    winder = shortest_winder(moves, winder_limits, any_shape=any_shape)
    return winder.edges[:, 1:-1] * limits.raster


def prewinders(k, limits, any_shape=True):
    """The points from k = 0 up to the shots `k`, which end at rest."""
    after, start = np.pad(gradient_of(k, limits), ((0, 0), (0, 1), (0, 0))), k[:, 0]
    area = np.pad(start, ((0, 0), (0, 3 - k.shape[2]))) + after[:, 0] * limits.raster / 2
    steps = inner_steps(Moves(AT_REST, after, area), limits, any_shape)
    return (np.cumsum(steps, axis=1) - steps)[..., : k.shape[2]]


def rewinders(k, limits, any_shape=True):
    """The points from the shots `k`, which start at rest, to k = 0."""
    before, end = np.pad(gradient_of(k, limits), ((0, 0), (1, 0), (0, 0))), k[:, -1]
    area = -np.pad(end, ((0, 0), (0, 3 - k.shape[2]))) + before[:, -1] * limits.raster / 2
    steps = inner_steps(Moves(before, AT_REST, area), limits, any_shape)
    return end[:, None] + np.cumsum(steps, axis=1)[..., : k.shape[2]]


def random_end(random):
    """Limits, and a curve from rest that ends in motion, somewhere in k-space."""
    limits = sd.Limits(
        gmax=random.uniform(0.02, 0.08),
        smax=random.uniform(100, 200),
        raster=20e-6,
        norm=random.choice(["riv", "rv"]),
        pns=GE_COILS["xrm"] if random.random() < 0.5 else None,
    )
    dims = random.integers(2, 4)
    times = np.arange(40)[:, None]
    wanted = random.uniform(10, 300) * np.sin(
        times * random.uniform(0.02, 0.2, dims) + random.uniform(0, 6, dims)
    )
    calmer = replace(limits, pns_limit=0.985 * limits.pns_limit)
    k = sd.project(wanted, calmer, end_speed=None).k
    return limits, calmer, k + random.uniform(-300, 300, dims)


def assert_legal(k, limits):
    gradient = np.diff(np.pad(k, ((1, 1), (0, 0)), "edge"), axis=0) / limits.gamma / limits.raster
    slew = np.diff(gradient, axis=0) / limits.raster
    assert limits.length(gradient).max() <= limits.gmax * 1.0001
    assert limits.length(slew).max() <= limits.smax * 1.0001
    if limits.pns is not None:
        slew = np.pad(slew, ((0, 0), (0, 3 - k.shape[1])))
        assert stimulation(slew, limits.pns, limits.raster).max() <= limits.pns_limit * 1.001


@pytest.mark.parametrize("seed", range(50))
def test_no_winder_is_much_shorter_by_a_conic_solver(seed):
    limits, calmer, k = random_end(np.random.default_rng(seed))
    if is_before := bool(seed % 2):
        # With a run-up that is then cut off, so that the start is one that can be reached.
        k = sd.project(k[::-1], calmer).k[12:]
        (winder,) = prewinders(k[None], limits)
        whole = np.vstack([winder, k])
    else:
        (winder,) = rewinders(k[None], limits)
        whole = np.vstack([k, winder])
    assert np.abs(whole[0 if is_before else -1]).max() < 1e-6
    assert_legal(whole, limits)
    too_short = min(int(np.ceil(len(winder) / 1.05)) - 1, len(winder) - 2)
    assert clarabel_can_wind(k, limits, len(winder) + 1, is_before)
    assert not clarabel_can_wind(k, limits, too_short, is_before)


@pytest.mark.parametrize("any_shape", [False, True])
def test_a_rewinder_from_rest_is_the_triangle_of_the_closed_form(any_shape):
    limits = sd.Limits(gmax=0.08, smax=100)
    (winder,) = rewinders(np.full((1, 5, 2), 300.0), limits, any_shape)
    triangle = 2 * np.sqrt(300 * np.sqrt(2) / limits.gamma / limits.smax)
    assert len(winder) == pytest.approx(triangle / limits.raster, abs=1.5)


def test_all_shots_get_the_length_of_the_slowest_and_a_shot_at_the_centre_needs_none():
    limits, still = sd.Limits(gmax=0.04, smax=150), np.ones((5, 2))
    winders = prewinders(np.array([0 * still, 10 * still, -200 * still]), limits)
    assert winders.shape[1] == prewinders(-200 * still[None], limits).shape[1]
    assert prewinders(0 * still[None], limits).shape[1] == 0
    for winder, level in zip(winders, (0, 10, -200), strict=True):
        assert_legal(np.vstack([winder, level * still]), limits)
