import numpy as np
import pytest

from tools import reproduce_boyer as paper


def test_every_scheme_samples_the_centre_and_the_same_share():
    for scheme in paper.schemes(64).values():
        mask = scheme(0.2, np.random.default_rng(0))
        assert mask[paper.centre_mask(64)].all()
        assert mask.mean() == pytest.approx(0.21, abs=0.012)


def test_lines_beat_random_spokes_and_lose_to_isolated_points():
    psnr = paper.mean_psnr(None, 64, [0.3], draws=3)
    assert psnr["Random radial"] < psnr["Lines, radial density"] < psnr["Isolated points"]
