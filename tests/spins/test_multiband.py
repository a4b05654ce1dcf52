"""Several slices at once."""

import numpy as np
import pytest

from tests.protocols import CARTESIAN, EPI, assert_refused, small
from tests.readback import readback_of
from tests.spins import bloch
from tests.spins.bloch import Spins
from tests.spins.events import events_of
from tests.spins.scans import VENDORS, PlayedScan

pytestmark = pytest.mark.usefixtures("without_plots")


def multiband(scanner="siemens_prisma", trajectory=EPI, bands=3, **contrast):
    image = {"matrix": 24, "slices": 4 * bands, "multiband": bands, "slice_gap_mm": 4}
    contrast = {"tr_ms": 400, "dummy_shots": 0} | contrast
    return small(
        scanner, image=image | {"slice_offset_mm": 11}, trajectory=trajectory, contrast=contrast
    )


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize(
    ("bands", "contrast"),
    [
        (3, {"flip_deg": 30}),
        (2, {"flip_deg": 30}),
        (6, {"flip_deg": 30}),
        (3, {"kind": "se"}),
        (2, {"kind": "se", "b_values": [0]}),
    ],
)
def test_the_bands_lie_in_their_places(tmp_path, scanner, bands, contrast):
    scan = PlayedScan(tmp_path, multiband(scanner, bands=bands, **contrast))
    readback_of(scan.design).assert_within_limits()
    positions, places = scan.image.positions, np.linspace(-3.5e-3, 3.5e-3, 141)
    tissue = {"t1": 0.05, "t2": 0.05}
    record = scan.play(Spins(z=positions[:, None] + places, **tissue))
    assert sorted(record.labels["SLC"]) == [0, 1, 2, 3]
    one_band = multiband(scanner, bands=1, te_ms=scan.card["te_ms"], **contrast)
    one_band["image"] |= {"slices": 1, "slice_offset_mm": 0}
    ideal = abs(
        PlayedScan(tmp_path / "one", one_band).play(Spins(z=places, **tissue)).echoes.mean()
    )
    for group, echoes in zip(record.labels["SLC"], record.echoes, strict=True):
        signal, own = np.abs(echoes.mean(axis=1)), np.arange(4 * bands) % 4 == group
        assert signal[own] == pytest.approx(np.full(bands, ideal), rel=0.05)
        assert signal[~own].max() < 0.03 * ideal
        phased = (echoes[own] * echoes[own].mean(axis=1, keepdims=True).conj()).real
        assert np.abs(phased @ places / phased.sum(axis=1)).max() < 0.1e-3


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize(("bands", "wong"), [(3, 2.24), (4, 2.46), (6, 3.15), (8, 3.3)])
def test_the_peak_b1_is_low_and_at_the_centre(tmp_path, scanner, bands, wong):
    """`wong` is the least peak that phases can give, over that of one band."""
    scan = PlayedScan(tmp_path, multiband(scanner, bands=bands, flip_deg=60))
    rf = events_of(scan).rf[0]
    times = (np.arange(len(rf.signal)) + 0.5) / len(rf.signal) - 0.5
    one_band = np.sinc(4 * times) * np.cos(np.pi * times) ** 2
    alone = 60 / 360 / rf.shape_dur / one_band.mean()
    assert np.abs(rf.signal).max() / alone < 1.04 * wong
    assert np.abs(rf.signal).max() / 42.576 < 15
    assert abs(times[np.abs(rf.signal).argmax()]) * len(times) < 2


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize(
    ("trajectory", "shift"),
    [
        (EPI, 1 / 3),
        (EPI | {"caipi_shift": 0.5, "acceleration": 2}, 1 / 4),
        (EPI | {"caipi_shift": 0.25, "shots": 2, "reverse_phase": True}, 1 / 4),
        (CARTESIAN | {"caipi_shift": 0.33}, 1 / 3),
        (CARTESIAN | {"caipi_shift": 0}, 0),
    ],
)
def test_each_band_is_shifted_along_y(tmp_path, scanner, trajectory, shift):
    """A spin in the next band gives the signal of one that lies `shift` fields of view along y."""
    scan = PlayedScan(tmp_path, multiband(scanner, trajectory, flip_deg=20))
    readback_of(scan.design).assert_within_limits()
    low, middle = scan.image.positions[[1, 5]]
    records = [
        scan.play(Spins(y=y, z=z, t1=0.02, t2=0.02), every_sample=True)
        for y, z in ((0.2 * shift, low), (0, middle))
    ]
    is_own = (records[0].labels["SLC"] == 1) & scan.is_imaging
    is_on_line = np.abs(scan.stored["k"][is_own][..., 0]) < 10
    ratio = (records[0].data / records[1].data)[is_own][is_on_line]
    assert np.abs(ratio / ratio[0] - 1).max() < 0.03


def test_a_spiral_steps_its_kz_from_shot_to_shot(tmp_path):
    scan = PlayedScan(tmp_path, multiband(trajectory={"shots": 6}, flip_deg=20))
    record = scan.play(Spins(z=scan.image.positions[[0, 4]], t1=0.02, t2=0.02))
    low, middle = record.echoes[record.labels["SLC"] == 0].T
    ratio = middle / low
    np.testing.assert_allclose(ratio[1:] / ratio[:-1], np.exp(2j * np.pi / 3), atol=0.01)
    assert "no CAIPI shift" not in scan.notes
    assert "no CAIPI shift" in PlayedScan(tmp_path, multiband(trajectory={"shots": 1})).notes


@pytest.mark.parametrize("scanner", VENDORS)
def test_harmonized_fmri_meets_its_times(tmp_path, scanner):
    protocol = {
        "scanner": scanner,
        "image": {
            "fov_mm": 216,
            "matrix": 90,
            "slice_thickness_mm": 2.4,
            "slices": 60,
            "multiband": 6,
        },
        "trajectory": EPI | {"partial_fourier": 0.8},
        "contrast": {"te_ms": 30, "tr_ms": 800, "flip_deg": 52, "fat_saturation": True},
        "exam": {"repetitions": 2, "calibration_matrix": 16},
    }
    scan = PlayedScan(tmp_path, protocol)
    readback_of(scan.design).assert_within_limits()
    events = events_of(scan)
    np.testing.assert_allclose(events.adcs - events.pulses[1::2][-20:], 0.03, atol=1e-5)
    np.testing.assert_allclose(events.adcs[10:] - events.adcs[:10], 0.8, atol=1e-5)
    # No two touching slices follow one another, though the last group touches the first.
    assert not np.isin(np.diff(events.labels["SLC"]) % 10, (1, 9)).any()


def test_the_reference_has_every_slice_alone(tmp_path):
    scan = PlayedScan(tmp_path, multiband())
    assert [file.path.name for file in scan.design.files] == ["small.seq", "small_calibration.seq"]
    reference = bloch.read(scan.design.files[1].path)
    record = bloch.play(reference, Spins(z=scan.image.positions, t1=1e-3, t2=1e-3), 24, adcs=12)
    assert sorted(set(record.labels["SLC"])) == list(range(12))
    sizes = np.abs(record.echoes)
    np.testing.assert_array_equal(sizes > 0.1 * sizes.max(), np.eye(12)[record.labels["SLC"]])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"image": {"slices": 10, "multiband": 3}}, "Set slices = 12"),
        ({"image": {"matrix": [8, 8, 8], "multiband": 2}}, "multiband is for slices"),
        ({"image": {"slices": 2, "multiband": 2}, "trajectory": {"caipi_shift": 3}}, "write 0.333"),
        ({"image": {"slices": 2, "multiband": 2}, "contrast": {"pulse": "water"}}, "several bands"),
        ({"trajectory": {"caipi_shift": 0.5}}, "no slices alias"),
    ],
)
def test_refusals(tmp_path, tables, message):
    assert_refused(small(**tables), tmp_path, message)
