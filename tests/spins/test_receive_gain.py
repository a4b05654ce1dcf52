"""GE sets the receive gain on the first ADCs. The image must not pay for that."""

import ismrmrd
import numpy as np
import pytest

import seqdesign as sd
from tests.protocols import CARTESIAN, small
from tests.spins.bloch import Spins
from tests.spins.scans import CASES, MUSCLE, VENDORS, WHITE_MATTER, PlayedScan

pytestmark = pytest.mark.usefixtures("without_plots")
SPOILED = {"contrast.kind": "gre", "contrast.flip_deg": 15, "contrast.tr_ms": 10}


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize("changes", [{}, SPOILED], ids=["balanced", "spoiled"])
def test_the_lines_beside_the_centre_have_one_signal(tmp_path, scanner, changes):
    scan = PlayedScan(tmp_path, CASES / "bssfp_ge.toml", {"scanner": scanner, **changes})
    assert scan.stored["shot"][scan.is_imaging].tolist() == list(range(96))
    for tissue in (WHITE_MATTER, MUSCLE):
        signal = scan.play(Spins(z=scan.across(3, 901), **tissue)).echoes.mean(axis=1)
        before, centre, after = (signal[scan.rows(shot=line)[0]] for line in (47, 48, 49))
        assert (
            max(abs(before / centre - 1), abs(after / centre - 1), abs(after / before - 1)) < 0.02
        )


SCANS = {
    "lines": {"trajectory": CARTESIAN | {"acceleration": 2, "calibration_lines": 4}},
    "no dummies": {"trajectory": CARTESIAN, "contrast": {"dummy_shots": 0}},
    "slices and echoes": {
        "trajectory": CARTESIAN,
        "image": {"slices": 3, "slice_gap_mm": 3},
        "contrast": {"te_ms": [4, 9]},
        "exam": {"noise_scan": True, "repetitions": 2},
    },
    "stack": {"image": {"fov_mm": [200, 200, 40], "matrix": [12, 12, 4]}},
    "epi": {"trajectory": {"kind": "epi", "shots": 4, "partial_fourier": 0.75}},
    "balanced": {"trajectory": CARTESIAN, "contrast": {"kind": "bssfp", "dummy_shots": 14}},
    "spin echoes": {
        "trajectory": CARTESIAN,
        "contrast": {"kind": "se", "te_ms": [14, 28], "flip_deg": 90, "tr_ms": 600},
    },
}


def small_scan(folder, scanner, tables):
    protocol = small(scanner, image={"matrix": 12}, contrast={"tr_ms": 60, "flip_deg": 30})
    for name, keys in tables.items():
        protocol[name] = protocol.get(name, {}) | keys
    if protocol["contrast"].get("kind") == "bssfp":
        protocol["contrast"]["tr_ms"] = 8
    return PlayedScan(folder, protocol)


def peaks(scan, slice_index=None, **tissue):
    """The largest sample of each ADC, from a cube that fills a third of the field of view."""
    centre = None if slice_index is None else scan.image.positions[slice_index]
    side = np.linspace(-0.03, 0.03, 5)
    spins = Spins(scan.across(1.5, 151, centre)[:, None, None], side[:, None], side, **tissue)
    return np.abs(scan.play(spins, every_sample=True).data).max(axis=1)


@pytest.mark.parametrize("name", SCANS)
def test_the_first_adcs_have_the_largest_signal(tmp_path, name):
    scan = small_scan(tmp_path, "ge_mr750", SCANS[name])
    count = int(scan.sequence.definitions["ReceiveGainReadouts"])
    assert count == scan.image.slices * len(scan.card["echo_times_ms"])
    for flag in ("navigator", "receive_gain"):
        assert np.flatnonzero(scan.stored[flag]).tolist() == list(range(count))
    assert not scan.stored["weights"][:count].any()
    found = peaks(scan, **WHITE_MATTER)
    assert found[count:].max() <= 1.02 * found[:count].max()
    # After a single dummy, the signal has yet to fall to that of the steady state.
    assert found[:count].max() < 2.5 * found[count:].max()


@pytest.mark.parametrize("name", [name for name in SCANS if name != "no dummies"])
def test_the_image_has_the_same_order_and_signal_as_on_siemens(tmp_path, name):
    signals, orders = [], []
    for scanner in VENDORS:
        scan = small_scan(tmp_path, scanner, SCANS[name])
        z = scan.across(0.5, 301)
        echoes = scan.play(Spins(z=z, t1=0.85, t2=0.5)).echoes
        encoding = np.exp(-2j * np.pi * np.outer(scan.k_at_echo[:, 2], z))
        signals.append(np.abs((echoes * encoding).mean(axis=1))[scan.is_imaging])
        orders.append([scan.stored[key][scan.is_imaging].tolist() for key in ("shot", "partition")])
    assert orders[0] == orders[1]
    np.testing.assert_allclose(*signals, atol=0.02 * signals[0].max())


def test_a_scan_that_starts_at_the_centre_needs_no_more_readouts(tmp_path):
    scan = small_scan(tmp_path, "ge_mr750", {})
    assert scan.is_imaging.all()
    assert np.linalg.norm(scan.k_at_echo[0]) < 0.5


def test_the_gain_is_not_set_on_a_signal_that_an_inversion_has_nulled(tmp_path):
    contrast = {"ti_ms": 400, "tr_ms": 60, "flip_deg": 10, "inversion_period_ms": 2500}
    scan = small_scan(tmp_path, "ge_mr750", {"trajectory": {"shots": 8}, "contrast": contrast})
    found = peaks(scan, t1=0.6, t2=0.05)
    assert scan.stored["receive_gain"].tolist() == [True] + [False] * 8
    assert found[0] > found[1:].max() > 4 * found[1]


def test_slices_that_follow_one_another_each_have_a_readout_for_the_gain(tmp_path):
    tables = SCANS["balanced"] | {"image": {"slices": 3, "slice_gap_mm": 6}}
    scan = small_scan(tmp_path, "ge_mr750", tables)
    assert sorted(scan.stored["slice"][scan.stored["receive_gain"]]) == [0, 1, 2]
    for index in range(3):
        found = peaks(scan, index, **WHITE_MATTER)
        assert found[3:].max() <= 1.02 * found[:3].max()


def test_each_part_sets_its_gain_at_the_centre_of_the_whole_scan(tmp_path):
    scan = small_scan(tmp_path, "ge_mr750", {"trajectory": CARTESIAN, "output": {"parts": 3}})
    assert np.flatnonzero(scan.stored["receive_gain"]).tolist() == [0, 5, 10]
    assert np.abs(scan.k_at_echo[scan.stored["receive_gain"]]).max() < 0.1


def test_recon_and_the_exported_trajectory_set_them_apart(tmp_path):
    scan = small_scan(tmp_path, "ge_mr750", {"trajectory": CARTESIAN, "output": {"ismrmrd": True}})
    with ismrmrd.Dataset(str(tmp_path / "trajectory.h5"), create_if_needed=False) as dataset:
        records = [dataset.read_acquisition(row) for row in range(13)]
    is_dummy = [record.is_flag_set(ismrmrd.ACQ_IS_DUMMYSCAN_DATA) for record in records]
    assert is_dummy == [True] + [False] * 12
    assert not any(record.is_flag_set(ismrmrd.ACQ_IS_PHASECORR_DATA) for record in records)

    data = scan.play(Spins(x=0.05, t1=0.01, t2=0.01), every_sample=True).data[:, None].conj()
    data[0] *= 1000  # as if the gain had been far too high then
    np.save(tmp_path / "raw.npy", data)
    image = np.abs(sd.reconstruct(tmp_path / "raw.npy", scan.design.path, method="gridding").image)
    assert image[9, 6].item() ** 2 > 0.98 * np.sum(image**2)
