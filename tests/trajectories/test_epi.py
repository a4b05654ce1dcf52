from dataclasses import replace

import numpy as np
import pytest

from seqdesign.building.readouts.shots import playable
from seqdesign.common.errors import InfeasibleError
from seqdesign.common.grid import Grid
from seqdesign.scanners.resonance import Band
from tests.trajectories.systems import GE, PAPER, SIEMENS, assert_playable, curve, square, usage


def crossings(k):
    """Shot, sample and ky of every crossing of kx = 0, in order of ky."""
    shots, samples = np.nonzero(np.abs(k[..., 0]) < 1e-6)
    order = np.argsort(k[shots, samples, 1])
    return shots[order], samples[order], k[shots, samples, 1][order]


@pytest.mark.parametrize("limits", [PAPER, GE, SIEMENS])
@pytest.mark.parametrize("method", ["project", "retime"])
@pytest.mark.parametrize("shots", [1, 3])
def test_every_played_line_reaches_kmax_on_its_own_row(limits, method, shots):
    grid = Grid((0.24, 0.2), (47, 33))
    result = curve("epi", grid, limits, shots=shots, method=method)
    played = playable(
        result.k, limits, pinned=result.pinned, starts_at_rest=True, ends_at_rest=True
    )
    assert played.distance < 1e-3
    x, y = np.linspace(played.acquired[:, :-1], played.acquired[:, 1:], 30).reshape(-1, 2).T
    for row in np.arange(-16, 17) * 5.0:
        on_row = x[np.abs(y - row) <= 0.26 * 5]
        assert min(on_row.max(), -on_row.min()) >= 0.995 * grid.k_max[0]


def test_ramp_sampled_lines_take_little_more_than_a_trapezoid():
    speed, slew = PAPER.gamma * PAPER.gmax, PAPER.gamma * PAPER.smax
    trapezoid = 1e6 * (640 / speed + speed / slew)
    spacings = [
        curve("epi", square(128), shots=1, method=method).choices["echo_spacing_us"]
        for method in ("project", "retime")
    ]
    assert trapezoid < spacings[0] < 1.06 * trapezoid < spacings[1]


def test_interleaved_shots_reach_each_row_in_even_time():
    result = curve("epi", square(48), shots=4)
    shots, samples, ky = crossings(result.k)
    assert ky == pytest.approx(np.arange(-24, 24) * 5.0)
    assert list(shots[:5]) == [0, 1, 2, 3, 0]
    assert np.ptp(np.diff(samples)) <= 1
    assert result.pinned == (samples[24],)


def test_the_navigator_is_the_train_without_its_blips():
    result = curve("epi", square(32), shots=2, readout_ms=12)
    assert np.array_equal(result.navigator[:, 0], result.k[0, :, 0])
    assert not result.navigator[:, 1].any()


@pytest.mark.parametrize("harmonic", [1, 3])
def test_the_echo_spacing_leaves_a_band(harmonic):
    free = curve("epi", square(64), shots=1)
    frequency = harmonic * 1e6 / (2 * free.choices["echo_spacing_us"])
    limits = replace(PAPER, bands=(Band(0.95 * frequency, 1.05 * frequency),), band_limit=0.001)
    assert usage(free.k[0], limits)["bands"] > 1
    result = curve("epi", square(64), limits, shots=1)
    assert_playable(result, limits)
    assert 1.05 < result.choices["echo_spacing_us"] / free.choices["echo_spacing_us"] < 1.3


@pytest.mark.parametrize(("spacing", "cause"), [(100, "too short"), (850, "forbidden band")])
def test_a_bad_echo_spacing_is_refused_with_one_that_works(spacing, cause):
    with pytest.raises(InfeasibleError, match=cause) as refusal:
        curve("epi", square(64), SIEMENS, echo_spacing_us=spacing)
    offered = float(str(refusal.value).split()[-2])
    result = curve("epi", square(64), SIEMENS, echo_spacing_us=offered)
    assert result.choices["echo_spacing_us"] == offered


def test_acceleration_partial_fourier_and_density_choose_the_rows():
    def rows(**keys):
        return crossings(curve("epi", square(32), shots=1, **keys).k)[2] / 5

    assert rows(acceleration=2, partial_fourier=0.75) == pytest.approx(np.arange(-8, 16, 2))
    varied = rows(acceleration=2, decay=2)
    assert abs(len(varied) - 16) <= 1
    assert set(range(-2, 3)) <= set(np.rint(varied))
    assert np.diff(varied).max() >= 3
