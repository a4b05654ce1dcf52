import numpy as np
import pytest

from seqdesign.building.trajectories import densities
from tests.trajectories.systems import curve, square


def degrees(result):
    return np.degrees(np.angle(result.k[:, -1] @ [1, 1j]))


def test_equiangular_spokes_meet_nyquist_at_the_edge():
    result = curve("radial", square(64))
    assert np.diff(degrees(result)) == pytest.approx(180 / 101)
    assert np.radians(180 / 101) * 160 <= 5


def test_golden_spokes_are_111_degrees_apart():
    angles = degrees(curve("radial", square(64), shots=9, angles="golden"))
    assert np.diff(angles) % 180 == pytest.approx(111.246, abs=1e-3)


def test_centre_out_spokes_ramp_up_and_then_hold():
    result = curve("radial", square(128), shots=7, centre_out=True, readout_ms=1)
    steps = np.linalg.norm(np.diff(result.k[3], axis=0), axis=1)
    assert steps[0] < 0.2 * steps[-1]
    assert steps[10:] == pytest.approx(steps[-1])
    assert np.diff(degrees(result)) % 360 == pytest.approx(360 / 7)


def test_a_density_sets_the_speed_and_the_directions(tmp_path):
    uniform = curve("radial", square(64), shots=4, density="uniform", readout_ms=10)
    assert np.mean(np.linalg.norm(uniform.k, axis=2) < 80) == pytest.approx(0.25, abs=0.02)
    x, y = densities.offsets((64, 64))
    np.save(tmp_path / "wedge.npy", np.abs(y) > 2 * np.abs(x))
    wedge = curve("radial", square(64), shots=40, density_file=tmp_path / "wedge.npy")
    assert np.abs(degrees(wedge)[1:] - 90).max() < 29
