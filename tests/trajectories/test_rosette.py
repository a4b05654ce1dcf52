import numpy as np
import pytest
from scipy.spatial import cKDTree

from tests.trajectories.systems import curve, square


def test_it_follows_the_formula():
    k = curve("rosette", square(128), shots=1, petals=5, ratio=0.58).k[0]
    t = np.linspace(0, 5 * np.pi, 200_000)[:, None]
    formula = 320 * np.sin(t) * np.c_[np.cos(0.58 * t), np.sin(0.58 * t)]
    assert cKDTree(formula).query(k)[0].max() < 0.05


@pytest.mark.parametrize("petals", [1, 3, 4, 6, 10])
def test_the_petals_of_all_shots_are_evenly_spread(petals):
    k = curve("rosette", square(128), shots=3, petals=petals, readout_ms=20).k @ [1, 1j]
    radius = np.abs(k)
    tips = k[:, 1:-1][(radius[:, 1:-1] > radius[:, :-2]) & (radius[:, 1:-1] >= radius[:, 2:])]
    assert len(tips) == 3 * petals
    assert np.diff(np.sort(np.angle(tips))) == pytest.approx(2 * np.pi / len(tips), abs=0.02)
