import numpy as np
import pytest
import skimage.data
from scipy.ndimage import gaussian_filter

from seqdesign.common.grid import Grid
from seqdesign.imaging.solvers.metrics import cw_ssim, psnr_db, snr_db, ssim
from seqdesign.imaging.solvers.sampling import point_spread, widest_gaps

GRID = Grid((0.2, 0.1), (64, 32))
LATTICE = np.stack(np.meshgrid(np.arange(-32, 32), np.arange(-16, 16)), axis=-1).reshape(-1, 2)


def test_snr_and_psnr_count_errors_of_phase():
    reference = np.array([[2.0, 0], [0, 0]])
    assert snr_db(reference, reference * (1 + 0.1j)) == pytest.approx(20)
    assert psnr_db(reference, reference * (1 + 0.1j)) == pytest.approx(20 + 10 * np.log10(4))
    assert np.isfinite(snr_db(reference, reference))


@pytest.mark.parametrize("shape", [(4, 5), (20, 20), (16, 16, 2), (9, 9, 9)])
def test_similarity_is_one_only_for_the_same_image(shape):
    image, other = np.random.default_rng(0).random((2, *shape))
    for measure in (ssim, cw_ssim):
        assert measure(image, image) == pytest.approx(1, abs=1e-4)
        assert measure(image, other / 4) < 0.7


def test_cw_ssim_forgives_a_shift_but_not_a_blur():
    image = skimage.data.camera()[::4, ::4] / 255
    shifted, blurred = np.roll(image, 1, axis=1), gaussian_filter(image, 2)
    assert cw_ssim(image, shifted) > 0.95 > 0.8 > ssim(image, shifted)
    assert cw_ssim(image, blurred) < 0.7


def test_cartesian_sampling_spreads_a_point_as_a_sinc():
    spread = point_spread(LATTICE * GRID.k_step, np.ones(len(LATTICE)), GRID)
    assert spread.width == pytest.approx((1.2067, 1.2067), abs=0.005)
    assert spread.side_lobe_db == pytest.approx(-13.26, abs=0.06)


def test_an_alias_is_the_side_lobe_and_a_narrow_band_is_wide():
    k = LATTICE[(LATTICE[:, 1] % 2 == 0) & (LATTICE[:, 0] >= -16) & (LATTICE[:, 0] < 16)]
    spread = point_spread(k * GRID.k_step, np.ones(len(k)), GRID)
    assert spread.width[0] == pytest.approx(2 * 1.2067, abs=0.01)
    assert spread.side_lobe_db == pytest.approx(0, abs=0.01)


def test_the_widest_gap_is_found_where_it_was_cut():
    assert widest_gaps(LATTICE * GRID.k_step, GRID, (1,)) == pytest.approx([2**0.5], abs=0.01)
    holed = LATTICE[np.linalg.norm(LATTICE - [18, 3], axis=1) >= 5]
    assert widest_gaps(holed * GRID.k_step, GRID, (1, 0.25)) == pytest.approx(
        [10, 2**0.5], abs=0.02
    )


@pytest.mark.parametrize("shape", [(40, 30), (12, 9, 8)])
def test_ssim_agrees_with_scikit_image(shape):
    from skimage.metrics import structural_similarity

    reference, error = np.random.default_rng(0).random((2, *shape))
    theirs = structural_similarity(reference, reference + error, data_range=reference.max())
    assert ssim(reference, reference + error) == pytest.approx(theirs)


def test_an_image_with_nan_is_no_perfect_match():
    assert np.isnan(snr_db(np.ones(4), np.array([1, 1, 1, np.nan])))
