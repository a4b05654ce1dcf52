from dataclasses import replace

import numpy as np
import pytest

import seqdesign as sd
from seqdesign.building.waveforms.band_spectrum import BETWEEN_FINE, band_peak
from seqdesign.scanners.resonance import Band
from tests.waveforms.cases import MODELS, random_limits, shares
from tests.waveforms.test_projection import LIMITS, make_curve, objective
from tools.conic import clarabel_projection
from tools.yardsticks import band_share

PRISMA = (Band(540, 640), Band(1030, 1250))


def binding(k, limits, share, **constraints):
    """`limits`, with that of the bands at `share` of what the plain projection of `k` has."""
    free = sd.project(k, replace(limits, bands=()), **constraints).k
    return replace(limits, band_limit=share * band_share(free, limits) * limits.band_limit), free


@pytest.mark.parametrize("raster", [3e-6, 4e-6, 10e-6])
@pytest.mark.parametrize("seconds", [0.002, 0.07])
@pytest.mark.parametrize("tilted", [False, True])
def test_the_measure_is_that_of_the_definition(raster, seconds, tilted):
    bands = (Band(500, 620, (1,)), Band(1000, 1250))
    bands = tuple(band.at_any_tilt() for band in bands) if tilted else bands
    limits = replace(LIMITS, raster=raster, bands=bands)
    k = make_curve("walk", round(seconds / raster), 3, 0)
    assert 1 <= band_peak(k, limits) / band_share(k, limits) <= 1.0005 / BETWEEN_FINE


def test_a_long_curve_is_measured_across_its_pieces():
    limits = replace(LIMITS, bands=(Band(990, 1010),), band_limit=1e-3)
    times = np.arange(120_000) * limits.raster
    for centre in (0.49, 0.5, 0.52, 1.17):
        burst = np.cos(np.pi * np.clip((times - centre) / 0.04, -0.5, 0.5)) ** 2
        gradient = 2e-3 * burst * np.sin(2 * np.pi * 1000 * times)
        k = np.cumsum(gradient)[:, None] * limits.gamma * limits.raster
        # Σw² / Σw of a Hann window is 3/4.
        assert band_peak(k, limits) * BETWEEN_FINE == pytest.approx(1.5, rel=1e-3)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(9))
def test_it_is_within_a_percent_of_clarabel(seed):
    random = np.random.default_rng(seed)
    limits = random_limits(random, MODELS[seed % 3] if seed > 5 else None, ["riv", "rv"][seed % 2])
    limits = replace(limits, raster=20e-6)
    if seed % 4 == 0:
        limits = limits.as_validated()
    k = make_curve(["walk", "spiral", "repeated"][seed % 3], 160, 2, seed) * 0.25
    pins = [{}, {"through": {0: 0}}, {"null_moments": 1, "echo": 100}][seed // 3]
    limits, free = binding(k, limits, random.uniform(0.15, 0.4), **pins)
    result = sd.project(k, limits, **pins)
    assert max(shares(result.k, limits).values()) <= 1 + 1e-9
    ours = objective(result.k, k)
    best = objective(clarabel_projection(k, limits, options={}, **pins)[0], k)
    assert best > 1.05 * objective(free, k)
    assert 0.999 < np.sqrt(ours / best) < 1.01
    if limits.pns is None:  # GE's kernel is only fitted, which the gap does not count.
        assert ours - result.gap <= best * 1.003


@pytest.mark.parametrize("seed", range(12))
def test_any_curve_is_legal_and_uses_its_bands_fully(seed):
    random = np.random.default_rng(100 + seed)
    limits = random_limits(random, MODELS[seed % 3], ["riv", "rv"][seed % 2])
    limits = limits.as_validated() if seed % 4 == 0 else limits
    kind = ["walk", "spiral", "repeated", "100 times too fast"][seed // 3]
    k = make_curve(kind, random.integers(300, 1200), random.integers(2, 4), seed)
    limits, _ = binding(k, limits, random.uniform(0.3, 0.9), start=0, end=0)
    result = sd.project(k, limits, start=0, end=0)
    used = shares(result.k, limits)
    assert max(used.values()) <= 1 + 1e-9
    assert used["bands"] > 0.99
    assert not result.k[[0, -1]].any()


def test_a_curve_longer_than_the_window_is_held_in_every_part():
    k = make_curve("repeated", 9000, 2, 0)
    limits, free = binding(k, replace(LIMITS, bands=PRISMA), 0.6)
    result = sd.project(k, limits)
    assert 0.99 < band_share(result.k, limits) <= 1
    assert result.gap < 0.003 * objective(result.k, k)
    assert objective(result.k, k) > objective(free, k)


def test_pins_that_must_ring_are_refused_with_the_limit():
    limits = replace(LIMITS, bands=(Band(950, 1050),), band_limit=1e-4)
    pins = {50 * n: [60 * (-1) ** n, 0] for n in range(12)}
    with pytest.raises(sd.InfeasibleError, match=r"resonance limit of 0\.1 mT/m"):
        sd.project(np.zeros((600, 2)), limits, through=pins)
