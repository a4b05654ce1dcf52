from dataclasses import replace

import numpy as np
import pytest

import seqdesign as sd
from seqdesign.building.waveforms.demand import Demand, rotated
from seqdesign.building.waveforms.retiming import roughly_together, run_together
from seqdesign.building.waveforms.run import Run
from seqdesign.building.waveforms.warping import search
from seqdesign.building.waveforms.warping.descent import Descent
from seqdesign.building.waveforms.warping.warp import Warp, path_through
from seqdesign.scanners.resonance import Band
from seqdesign.scanners.sound import AcousticResponse
from tests.waveforms.cases import MODELS, random_limits, random_path, shares
from tests.waveforms.test_retiming import distance_from
from tools.benchmark_retiming import PATHS
from tools.curves import EXAMPLE_SAFE, spiral_path
from tools.yardsticks import band_share, made_response

BANDED = sd.Limits(0.06, 180, bands=(Band(1030, 1250), Band(1500, 1700)), band_limit=0.002)
SPIRAL = spiral_path(0.1, 0.004)


@pytest.mark.parametrize("seed", range(18))
def test_any_run_is_legal_on_its_path_and_no_longer_than_the_rule_of_thumb(seed):
    random = np.random.default_rng(seed)
    path = random_path(random, ["spiral", "rosette", "corners"][seed // 6])
    limits = random_limits(random, MODELS[seed % 3], ["riv", "rv"][seed % 2])
    any_tilt = limits.norm == "riv"
    free = sd.retime(path, replace(limits, bands=()))
    loudest = band_share(free.k, limits, any_tilt) * limits.band_limit
    limits = replace(limits, band_limit=random.uniform(0.35, 0.85) * loudest)

    run = sd.retime(path, limits)
    assert max(shares(run.k, limits, any_tilt).values()) <= 1 + 1e-9
    assert run.k[[0, -1]] == pytest.approx(path[[0, -1]], abs=1e-6)
    assert distance_from(free.k, run.k) < limits.max_step_change / 4 + 0.05
    rough = roughly_together([Run.along(path, Demand(limits.as_validated()))])
    assert len(run.k) <= rough.shape[1]


@pytest.mark.parametrize("name", [name for name, row in PATHS.items() if row[1].bands])
def test_it_is_as_short_as_a_general_optimiser_s(name):
    path, limits, reference_ms = PATHS[name]
    run = sd.retime(path, limits)
    assert 1e3 * run.duration <= 1.02 * reference_ms
    assert max(shares(run.k, limits, any_tilt=True).values()) <= 1 + 1e-9


def test_the_vector_norm_holds_a_band_at_every_tilt_as_validate_does():
    zigzag = np.outer(400 * (np.arange(14) % 2), [1, 1])
    limits = replace(BANDED, bands=(Band(400, 1100),), band_limit=0.008)
    assert 0.98 < band_share(sd.retime(zigzag, limits).k, limits, any_tilt=True) <= 1
    per_axis = sd.retime(zigzag, replace(limits, norm="rv")).k
    assert band_share(per_axis, limits) <= 1 < band_share(per_axis, limits, any_tilt=True) / 1.3


def test_the_shortest_length_and_any_longer_one_can_be_asked_for():
    def steps(asked):
        k = run_together([Run.along(SPIRAL, Demand(BANDED))], asked)[0]
        assert max(shares(k, BANDED).values()) <= 1 + 1e-9
        return len(k) - 1

    shortest = steps(1)
    assert shortest < roughly_together([Run.along(SPIRAL, Demand(BANDED))]).shape[1] - 10
    assert steps(shortest - 20) == shortest
    for more in (0, 1, 7, 25):
        assert steps(shortest + more) == shortest + more


def test_shots_share_one_length_and_each_is_legal():
    paths = [SPIRAL, 0.9 * SPIRAL[:, ::-1], 0.2 * SPIRAL]
    together = sd.retime(paths, BANDED)
    assert together.duration <= 1.01 * max(sd.retime(path, BANDED).duration for path in paths)
    for path, k in zip(paths, together.k, strict=True):
        assert max(shares(k, BANDED, any_tilt=True).values()) <= 1 + 1e-9
        assert k[-1] == pytest.approx(path[-1])


def test_an_anchor_stays_on_a_sample():
    path = np.r_[-SPIRAL[:0:-1], SPIRAL]
    runs = [Run.along(path, Demand(BANDED), through=len(SPIRAL) - 1)]
    k = run_together(runs)[0]
    assert len(k) < roughly_together(runs).shape[1]
    assert np.linalg.norm(k, axis=1).min() < 1e-6
    assert max(shares(k, BANDED).values()) <= 1 + 1e-9


def test_a_run_for_any_angle_is_legal_at_each():
    limits = replace(BANDED, pns=EXAMPLE_SAFE, pns_limit=0.7)
    runs = [Run.along(SPIRAL, Demand(limits, any_angle=True))]
    k = run_together(runs)[0]
    assert len(k) < roughly_together(runs).shape[1]
    for copy in rotated(k, np.linspace(0, np.pi, 7)):
        assert max(shares(copy, limits).values()) <= 1 + 1e-9


@pytest.mark.parametrize("model", MODELS, ids=["none", "ge", "safe"])
@pytest.mark.parametrize("norm", ["riv", "rv"])
def test_the_descent_s_slope_is_that_of_its_cost(model, norm):
    limits = replace(BANDED, gmax=0.02, norm=norm, pns=model, pns_limit=0.5).as_validated()
    k = sd.retime(SPIRAL, sd.Limits(0.06, 180)).k
    path = path_through(np.array([k, k[:, ::-1]]), Demand(limits), [len(k) // 3])
    random, knots = np.random.default_rng(0), search.knots_of(path)
    frequency, magnitude = made_response([(1200, 30)])
    response = AcousticResponse(frequency, magnitude * [[1], [2], [3]])
    warp = Warp(knots, random.normal(0, 0.05, len(knots)))
    descent = Descent(path, warp, search._ROUGH, (len(k), len(k)), response)
    for arrivals in (None, np.array([len(k) // 3, len(k)])):
        descent.arrivals, change = arrivals, random.normal(0, 1e-7, len(knots))
        slope = descent._cost(warp.slowing, 10)[1]
        after, before = (descent._cost(warp.slowing + sign * change, 10)[0] for sign in (1, -1))
        assert (after - before) / 2 == pytest.approx(slope @ change, rel=1e-4)


def test_a_run_that_any_small_slowing_makes_louder_is_still_shortened():
    random = np.random.default_rng(1018)
    path, limits = random_path(random, "rosette"), random_limits(random, None, "rv")
    free = sd.retime(path, replace(limits, bands=()))
    limits = replace(limits, band_limit=0.97 * band_share(free.k, limits) * limits.band_limit)
    k = sd.retime(path, limits).k
    assert len(k) < 0.97 * roughly_together([Run.along(path, Demand(limits))]).shape[1]
    assert max(shares(k, limits).values()) <= 1 + 1e-9
