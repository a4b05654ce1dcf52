"""The default against the plain methods, on real scans that are thinned here."""

import functools

import ismrmrd
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import seqdesign as sd
from seqdesign.formats.raw.raw_files import read_raw
from seqdesign.imaging.recon import unfolding
from tests.archives import load_npz
from tests.recon import plain
from tests.recon.scans import blobs, design, doubts, magnitude_db, scan, write_lines

pytestmark = pytest.mark.usefixtures("without_plots")
ARRAYS = {
    "bottle": ("gre_bottle.dat", slice(None)),
    "sphere": ("xa_without_seq.dat", slice(None)),
    "field_map": ("gre_2_echoes_ismrmrd.h5", slice(0, None, 2)),
}
ONE_COIL = {
    "tubes": ("gre_rf_spoiled.dat", slice(None)),
    "late_echo": ("gre_3_echoes.dat", slice(2, None, 3)),
}
HALF_A_DB = 10 ** (0.5 / 20)


@pytest.fixture(scope="module")
def kspace_of(public_data):
    def load(name):
        if name == "head":
            images = np.load(public_data / "images" / "brain_16_coils_128.npy")
            return plain.to_kspace(images.swapaxes(1, 2))
        file, rows = (ARRAYS | ONE_COIL)[name]
        raw = read_raw(public_data / "raw" / file)
        return np.stack(raw.read(np.arange(len(raw.lengths))[rows]), axis=-1)

    return functools.cache(load)


def error(folder, kspace, taken, **keys):
    result = sd.reconstruct(write_lines(folder / "a.h5", kspace, taken), **keys)
    assert not doubts(result)
    return plain.off(plain.zero_filled(kspace), result.image.squeeze()), result.estimates["method"]


@pytest.mark.parametrize("step", [2, 3])
@pytest.mark.parametrize("name", [*ARRAYS, "head"])
def test_skipped_lines_do_as_well_as_grappa_and_sense(kspace_of, tmp_path, name, step):
    kspace = kspace_of(name)
    taken, full = plain.every(step, kspace.shape[2]), plain.zero_filled(kspace)
    best = min(plain.off(full, image) for image in plain.for_skipped_lines(kspace * taken, step))
    found, method = error(tmp_path, kspace, taken)
    assert (found < HALF_A_DB * best, method) == (True, "grappa")


@pytest.mark.parametrize("name", [*ARRAYS, "head"])
def test_a_calibration_scan_does_as_well_as_sense(kspace_of, tmp_path, monkeypatch, name):
    kspace = kspace_of(name)
    line, full = np.arange(kspace.shape[2]) - kspace.shape[2] // 2, plain.zero_filled(kspace)
    taken, centre = line % 3 == 0, np.abs(line + 0.5) < plain.CENTRE / 2
    best = min(
        plain.off(full, x) for x in plain.sense(kspace * taken, (1e-3, 3e-3), kspace * centre)
    )
    calibration = write_lines(tmp_path / "c.h5", kspace, centre)
    for most_rows in (0, 256):  # By iterating, and directly.
        monkeypatch.setattr(unfolding, "_MOST_ROWS", most_rows)
        found, method = error(tmp_path, kspace, taken, calibration=calibration)
        assert (found < HALF_A_DB * best, method) == (True, "least_squares")


@pytest.mark.parametrize("share", [7 / 8, 6 / 8])
@pytest.mark.parametrize("name", [*ARRAYS, *ONE_COIL, "head"])
def test_partial_fourier_does_as_well_as_zero_filling_and_homodyne(
    kspace_of, tmp_path, name, share
):
    kspace = kspace_of(name)
    taken, full = plain.last(share, kspace.shape[2]), plain.zero_filled(kspace)
    best = min(plain.off(full, image) for image in plain.for_partial_fourier(kspace * taken, taken))
    found, method = error(tmp_path, kspace, taken)
    assert (found < HALF_A_DB * best, method) == (True, "homodyne")


def sharp(side=64, coils=1):
    """With edges, so that outer k-space matters."""
    images = blobs(side, coils)
    x, y = np.indices((side, side)) // 6
    return images * (np.abs(blobs(side)[0]) > 0.3) * (1 + (x + y) % 2)


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_smooth_phase_gets_all_that_homodyne_gives(tmp_path, mirrored):
    kspace, taken = plain.to_kspace(sharp(96)), plain.last(5 / 8, 96)
    full = plain.zero_filled(kspace)
    zeros, *homodynes = (
        plain.off(full, x) for x in plain.for_partial_fourier(kspace * taken, taken)
    )
    found = error(tmp_path, kspace, taken[::-1] if mirrored else taken)[0]
    assert found < HALF_A_DB * min(homodynes) < 0.7 * zeros


def test_skipped_lines_and_a_short_side_do_as_well_as_grappa_then_homodyne(tmp_path):
    kspace, taken = plain.to_kspace(sharp(96, 8)), plain.last(6 / 8, 96)
    lines, full = taken & plain.every(2, 96), plain.zero_filled(kspace)
    filled = [plain.grappa(kspace * lines, 2, ridge) * taken for ridge in (1e-6, *plain.RIDGES)]
    best = min(
        plain.off(full, x) for each in filled for x in plain.for_partial_fourier(each, taken)
    )
    assert error(tmp_path, kspace, lines)[0] < HALF_A_DB * best


def test_calibration_lines_that_are_not_flagged_for_the_image_still_serve_it(kspace_of, tmp_path):
    kspace = kspace_of("sphere")
    taken = plain.every(3, 128)

    def flag(line, record):
        if abs(line - 63.5) < 12:
            is_both = (line - 64) % 3 == 0
            only = ismrmrd.ACQ_IS_PARALLEL_CALIBRATION
            both = ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING
            record.set_flag(both if is_both else only)

    flagged = sd.reconstruct(write_lines(tmp_path / "b.h5", kspace, taken, flag))
    found = plain.off(plain.zero_filled(kspace), flagged.image.squeeze())
    assert found == pytest.approx(error(tmp_path, kspace, taken)[0], rel=0.03)


@pytest.mark.parametrize(("steps", "shear"), [((2, 1), 0), ((2, 2), 0), ((2, 2), 1), ((3, 1), 1)])
def test_a_volume_is_unfolded_on_any_lattice(tmp_path, steps, shear):
    z = np.arange(24) / 24 - 0.5
    along = np.exp((2 + 3j) * np.outer([1, -1] * 4, z) - (z / 0.35) ** 8)
    images = sharp(32, 8)[..., None] * along[:, None, None]
    axes = (1, 2, 3)
    kspace = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(images, axes), axes=axes), axes)
    y, z = np.indices((32, 24))
    taken = (z % steps[1] == 0) & ((y - shear * (z // steps[1])) % steps[0] == 0)
    taken[8:24, 5:19] = True
    result = sd.reconstruct(write_lines(tmp_path / "a.h5", kspace, taken))
    assert result.estimates["method"] == "grappa"
    assert magnitude_db(np.linalg.norm(images, axis=0), result.image) > 30


@pytest.mark.parametrize("seed", range(6))
def test_random_lines_get_a_prior(tmp_path, seed):
    taken = (np.random.default_rng(seed).random(64) < 0.45) | (np.abs(np.arange(64) - 32) < 8)
    path = write_lines(tmp_path / "a.h5", plain.to_kspace(sharp(64, 4)), taken)
    assert sd.reconstruct(path, iterations=1).estimates["method"] == "sara"
    with pytest.raises(sd.InputError, match="grappa needs evenly spaced"):
        sd.reconstruct(path, method="grappa")


@pytest.mark.parametrize(
    ("trajectory", "method"),
    [
        ({"kind": "spiral", "shots": 4}, "least_squares"),
        ({"kind": "radial", "shots": 76}, "least_squares"),
        ({"kind": "radial", "shots": 30}, "sara"),
        ({"kind": "tsp", "shots": 6, "readout_ms": 2}, "sara"),
    ],
)
def test_only_gaps_get_a_prior(tmp_path, trajectory, method):
    path = design(tmp_path, trajectory).path
    np.save(tmp_path / "a.npy", scan(path, blobs(48), 0.2))
    result = sd.reconstruct(tmp_path / "a.npy", path)
    assert result.estimates["method"] == method
    assert (result.plain is None) == (method == "least_squares")
    assert result.estimates["reconstructed_fov_mm"] == [200, 200]


def test_a_brain_is_no_further_off_than_by_zero_filling(public_data):
    raw = read_raw(path := public_data / "raw" / "brain_partial_fourier.h5")
    kspace = np.pad(np.stack(raw.read(np.arange(224)), axis=-1), [(0, 0), (0, 0), (32, 0)])
    full = np.load(public_data / "raw" / "brain_partial_fourier_full.npy")
    zeros = plain.off(full, plain.zero_filled(kspace))
    assert plain.off(full, sd.reconstruct(path).image.squeeze()) <= zeros < 0.032


@pytest.mark.parametrize("method", ["auto", "sara"])
def test_what_folds_in_stays_at_the_rim(public_data, method):
    result = sd.reconstruct(public_data / "raw" / "tight_fov.h5", method=method)
    assert result.estimates["coil_map_sets"] == 2
    full = np.load(public_data / "raw" / "tight_fov_full.npy")
    assert plain.off(full, result.image.squeeze()) < 0.015


def test_a_full_scan_keeps_what_folds_in(kspace_of, tmp_path):
    images = plain.to_image(kspace_of("sphere"))
    folded = images[..., 24:104].copy()
    folded[..., :24] += images[..., 104:]
    folded[..., -24:] += images[..., :24]
    assert error(tmp_path, plain.to_kspace(folded), np.ones(80, bool))[0] < 0.02


def test_a_spiral_far_off_resonance_keeps_its_pins(public_data):
    result = sd.reconstruct(public_data / "raw" / "spiral_pins.h5")
    gridded = np.load(public_data / "raw" / "spiral_pins_gridded.npy")
    x, y = np.indices(gridded.shape)
    images = gridded, np.abs(result.image.squeeze())
    details = [(each - gaussian_filter(each, 2))[np.hypot(x - 98, y - 99) <= 16] for each in images]
    assert np.corrcoef(*details)[0, 1] > 0.9
    assert result.estimates["coil_maps_fall_short"]
    assert not doubts(result)


@pytest.mark.parametrize(("matrix", "width"), [(48, 200), (48, 2000), (64, 2000)])
def test_a_small_object_on_a_tour_is_not_taken_for_a_wide_one(tmp_path, matrix, width):
    made = design(tmp_path, {"kind": "tsp", "shots": 4, "readout_ms": 10}, {"matrix": matrix})
    k = load_npz(tmp_path / "kspace.npz")["k"]
    np.save(tmp_path / "a.npy", np.exp(-(k**2).sum(axis=2) / width)[:, None].astype(complex))
    result = sd.reconstruct(tmp_path / "a.npy", made.path, method="gridding")
    assert result.estimates["reconstructed_fov_mm"] == [200, 200]
