import re
from dataclasses import replace

import numpy as np
import pytest

import seqdesign as sd
from seqdesign.common.errors import InfeasibleError
from tests.protocols import small
from tests.readback import readback_of
from tests.trajectories.systems import GE, PAPER, SIEMENS, curve, square, usage


def gaps(result):
    """Radius, and the radial distance between neighbouring arms there, in 1/m."""
    arm = result.k[0, 5:] @ [1, 1j]
    pitch = np.diff(np.abs(arm)) / np.diff(np.unwrap(np.angle(arm))) * 2 * np.pi
    return np.abs(arm[1:]), pitch / len(result.k)


def test_by_default_it_is_nyquist_dense_throughout():
    radii, spacing = gaps(curve("spiral", square(128)))
    assert spacing == pytest.approx(5, rel=0.01)
    assert radii[-1] == pytest.approx(320)


def test_in_less_time_it_is_nyquist_dense_inside_and_thins_as_one_over_r():
    result = curve("spiral", square(256), shots=8, readout_ms=8)
    radii, spacing = gaps(result)
    knee = 640 * result.choices["plateau"]
    assert 50 < knee < 300
    assert spacing == pytest.approx(5 * np.maximum(radii / knee, 1), rel=0.03)


@pytest.mark.parametrize("limits", [PAPER, GE, replace(PAPER, norm="rv")])
def test_it_runs_at_a_limit_all_the_way_and_ends_at_speed(limits):
    result = curve("spiral", square(192), limits, shots=4, readout_ms=6)
    busiest = []
    for arm in result.k:
        stops = np.linspace(0.2, 1, 9) * len(arm)
        busiest += [max(usage(arm[: int(n)], limits, True, False).values()) for n in stops]
        assert np.linalg.norm(arm[-1] - arm[-2]) > 0.7 * limits.max_step
    assert 0.95 < min(busiest) <= max(busiest) <= 1


def test_the_duration_is_that_of_the_slew_limited_archimedean_spiral():
    # With θ ≫ 1 turning takes all of the slew, and T = (2/3)·θ^(3/2)·√(pitch/(2π·γ·smax)).
    angle = np.pi * 64
    expected = 2 / 3 * angle**1.5 * np.sqrt(5 / (2 * np.pi * PAPER.gamma * 600))
    result = curve("spiral", square(64), replace(PAPER, gmax=0.2, smax=600.0), shots=1)
    assert result.choices["readout_ms"] == pytest.approx(expected * 1e3, rel=0.01)


def test_every_arm_is_quiet_in_the_bands():
    keys = {"shots": 5, "readout_ms": 20}
    loud = curve("spiral", square(256), replace(SIEMENS, bands=()), **keys)
    assert usage(loud.k[0], SIEMENS, True, False)["bands"] > 1.5
    for arm in curve("spiral", square(256), SIEMENS, **keys).k:
        assert max(usage(arm, SIEMENS, True, False).values()) <= 1


def test_density_and_extent_are_as_asked():
    radii, spacing = gaps(curve("spiral", square(64), centre_density=2, extent=1.4))
    assert spacing == pytest.approx(2.5, rel=0.01)
    assert radii[-1] == pytest.approx(1.4 * 160)


@pytest.mark.parametrize(
    "keys", [{}, {"shots": 3}, {"readout_ms": 3.01}, {"shots": 2, "readout_ms": 4}]
)
def test_in_and_out_has_its_echo_midway_and_two_arms_a_shot(keys):
    both = curve("spiral", square(48), in_out=True, **keys)
    (middle,) = both.pinned
    arms = curve("spiral", square(48), shots=2 * len(both.k), readout_ms=middle / 100).k
    np.testing.assert_allclose(both.k[:, middle : 2 * middle + 1], arms[::2], atol=1e-9)
    assert both.k.shape[1] - 1 == round(100 * keys.get("readout_ms", middle / 50))


@pytest.mark.usefixtures("without_plots")
@pytest.mark.parametrize("scanner", ["siemens_prisma", "ge_mr750"])
@pytest.mark.parametrize(("in_out", "degrees"), [(False, 137.508), (True, 111.246)])
def test_golden_arms_run_on_at_the_pitch_of_one_frame(scanner, in_out, degrees, tmp_path):
    def played(angles, repetitions):
        keys = {"kind": "spiral", "shots": 17, "readout_ms": 2, "in_out": in_out, "angles": angles}
        protocol = small(scanner, trajectory=keys, exam={"repetitions": repetitions})
        design = sd.design(protocol, tmp_path / angles, preview=False)
        return readback_of(design).kspace[0][:, :2].reshape(17 * repetitions, -1, 2) @ [1, 1j]

    golden, even = played("golden", 2), played("equiangular", 1)
    np.testing.assert_allclose(np.diff(np.angle(golden[:, -1], True)) % 360, degrees, atol=0.05)
    np.testing.assert_allclose(np.abs(golden[20]), np.abs(even[0]), atol=0.5)
    if in_out:
        np.testing.assert_allclose(golden[:, 0], -golden[:, -1], atol=2)


def test_in_and_out_names_a_readout_that_works():
    with pytest.raises(InfeasibleError, match=r"0.2 ms is too short") as refusal:
        curve("spiral", square(48), in_out=True, shots=2, readout_ms=0.2)
    shortest = float(re.search(r"works is ([\d.]+)", str(refusal.value))[1])
    assert len(curve("spiral", square(48), in_out=True, shots=2, readout_ms=shortest).k) == 2
