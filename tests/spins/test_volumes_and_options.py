"""3D acceleration, slab oversampling, reversed blips, bipolar echoes and other pulses."""

import json
import re

import numpy as np
import pytest

import seqdesign as sd
from tests.protocols import CARTESIAN, EPI, assert_refused, small
from tests.readback import assert_reads_back, readback_of
from tests.spins.bloch import Spins
from tests.spins.events import events_of
from tests.spins.scans import VENDORS, PlayedScan
from tests.spins.test_cards import assert_spins_agree_with_the_card

pytestmark = pytest.mark.usefixtures("without_plots")

VOLUME = {"fov_mm": [200, 200, 100], "matrix": [8, 16, 12], "slice_offset_mm": 20}


def cells(scan):
    """The ky and kz of the image's readouts in Nyquist steps, from the phases of three spins."""
    spins = Spins(y=[0, 1e-3, 0], z=[0.02, 0.02, 0.021], t1=0.03, t2=0.03)
    echoes = scan.play(spins).echoes[scan.is_imaging]
    steps = np.angle(echoes[:, 1:] / echoes[:, :1]) / (2e-3 * np.pi) * [0.2, 0.1]
    np.testing.assert_allclose(steps, steps.round(), atol=0.05)
    return steps.round().astype(int)


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize(
    ("factors", "shift", "partitions", "is_elliptical"),
    [
        ([2, 2], None, 0, False),
        ([2, 2], 0.5, 1, True),
        ([2, 2], 1, 1, False),
        ([1, 3], 0.67, 2, False),
    ],
)
def test_a_volume_is_sampled_on_its_lattice(
    tmp_path, scanner, factors, shift, partitions, is_elliptical
):
    keys = {"acceleration": factors, "caipi_shift": shift, "elliptical": is_elliptical}
    trajectory = CARTESIAN | keys | {"calibration_lines": 4}
    scan = PlayedScan(
        tmp_path,
        small(scanner, image=VOLUME, trajectory=trajectory, contrast={"flip_deg": 5, "tr_ms": 300}),
    )
    assert_reads_back(scan.design)
    lattice = {
        (factors[0] * i, factors[1] * j + partitions * i)
        for i in range(-8, 8)
        for j in range(-20, 20)
    }
    regular = {(y, z) for y, z in lattice if -8 <= y < 8 and -6 <= z < 6}
    if is_elliptical:
        regular = {(y, z) for y, z in regular if (y / 8) ** 2 + (z / 6) ** 2 <= 1}
    centre = {(y - 2, z - 2) for y, z in np.ndindex(4, 4)}
    played = list(map(tuple, cells(scan).tolist()))
    assert sorted(played) == sorted(regular | centre)
    labels = {name: values[scan.is_imaging] for name, values in events_of(scan).labels.items()}
    np.testing.assert_array_equal(np.c_[labels["LIN"] - 8, labels["PAR"] - 6], played)
    assert labels["REF"].tolist() == [cell in centre for cell in played]
    assert labels["IMA"].tolist() == [cell in centre & regular for cell in played]
    assert scan.card["acceleration"] == pytest.approx(16 * 12 / len(played), rel=1e-3)


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize("order", ["linear", "centric"])
def test_ti_counts_to_the_centre_of_an_accelerated_volume(tmp_path, scanner, order):
    trajectory = CARTESIAN | {"acceleration": [2, 2], "calibration_lines": 4, "order": order}
    contrast = {"ti_ms": 300, "inversion_period_ms": 900, "flip_deg": 8, "inversion_ms": 6}
    scan = PlayedScan(
        tmp_path, small(scanner, image=VOLUME, trajectory=trajectory, contrast=contrast)
    )
    events = events_of(scan)
    is_inversion = np.array([rf.shape_dur == pytest.approx(6e-3) for rf in events.rf])
    (centre,) = events.adcs[scan.is_imaging][
        np.abs(scan.k_at_echo[scan.is_imaging]).max(axis=1) < 0.1
    ]
    inversions = events.pulses[is_inversion]
    ti = centre - scan.card["te_ms"] / 1e3 - inversions[inversions < centre][-1]
    assert ti == pytest.approx(0.3, abs=1e-5)
    assert len(inversions) == 1 + 60 // 12
    mz = scan.play(Spins(t1=1, t2=0.06), adcs=3).mz_after_pulses
    first = is_inversion.argmax()
    assert mz[first] == pytest.approx(float(scan.notes.split("Mz = ")[1][:5]), abs=0.02)
    assert mz[first] < -0.9


@pytest.mark.parametrize("scanner", VENDORS)
def test_a_1_mm_mprage_at_2_by_2_designs(tmp_path, scanner):
    protocol = {
        "scanner": scanner,
        "image": {"fov_mm": [256, 240, 176], "matrix": [256, 240, 176]},
        "trajectory": CARTESIAN | {"acceleration": [2, 2], "caipi_shift": 0.5, "order": "linear"},
        "contrast": {"ti_ms": 900, "inversion_period_ms": 2300, "tr_ms": 7.5, "flip_deg": 8},
        "output": {"kspace": "compact"},
    }
    design = sd.design(protocol, tmp_path, preview=False)
    card = design.report["sequence"]
    assert len(design.files) == 1
    assert card["acceleration"] == pytest.approx(240 * 176 / (120 * 88 + 24 * 24 * 3 / 4), rel=1e-3)
    assert card["volume_time_s"] == pytest.approx(63 * 2.3, rel=1e-4)


@pytest.mark.parametrize("scanner", VENDORS)
def test_slab_oversampling_encodes_more_than_it_excites(tmp_path, scanner):
    image = VOLUME | {"slab_oversampling": 0.25}
    scan = PlayedScan(
        tmp_path,
        small(
            scanner, image=image, trajectory=CARTESIAN, contrast={"flip_deg": 8, "dummy_shots": 0}
        ),
    )
    assert_reads_back(scan.design)
    np.testing.assert_allclose(np.unique(scan.k_at_echo[:, 2].round(1)), np.arange(-7, 8) / 0.125)
    profile = np.abs(scan.play(Spins(z=0.02 + np.array([0, 0.05, 0.075])), adcs=1).echoes[0])
    assert profile / profile[0] == pytest.approx([1, 0.5, 0], abs=0.03)
    assert list(scan.sequence.definitions["Matrix"]) == [8, 16, 12]


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize("keys", [{}, {"shots": 2, "partial_fourier": 0.75, "acceleration": 2}])
def test_reversed_blips_mirror_ky_at_the_same_timing(tmp_path, scanner, keys):
    up, down = (
        PlayedScan(
            tmp_path / str(flag), small(scanner, trajectory=EPI | keys | {"reverse_phase": flag})
        )
        for flag in (False, True)
    )
    assert_reads_back(down.design)
    assert down.card["te_ms"] == up.card["te_ms"]
    spins = [Spins(x=0.03, y=y, offset_hz=50, t1=1e-3) for y in (0.04, -0.04)]
    data = [
        scan.play(own, every_sample=True).data for scan, own in zip((up, down), spins, strict=True)
    ]
    np.testing.assert_allclose(*data, atol=0.01 * np.abs(data[0]).max())


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize("trajectory", [CARTESIAN, {"kind": "radial", "shots": 5}])
def test_bipolar_echoes_run_backwards_and_can_be_closer(tmp_path, scanner, trajectory):
    def shortest(is_bipolar):
        contrast = {"te_ms": [1, 1.1, 1.2], "bipolar": is_bipolar, "dummy_shots": 16, "flip_deg": 9}
        protocol = small(scanner, image={"fov_mm": 60}, trajectory=trajectory, contrast=contrast)
        with pytest.raises(sd.InfeasibleError) as refusal:
            sd.design(protocol, tmp_path, preview=False)
        contrast["te_ms"] = json.loads(re.findall(r"\[.*?]", str(refusal.value))[1])
        return protocol | {"contrast": protocol["contrast"] | contrast}

    bipolar, monopolar = shortest(True), shortest(False)
    assert bipolar["contrast"]["te_ms"][2] < monopolar["contrast"]["te_ms"][2] - 0.3
    scan = PlayedScan(tmp_path, bipolar)
    assert_reads_back(scan.design)
    assert_spins_agree_with_the_card(scan)
    record = scan.play(Spins(x=0.013, y=0.007), every_sample=True)
    np.testing.assert_array_equal(record.labels["REV"], record.labels["ECO"] == 1)
    first, second, third = record.data[-3:]
    np.testing.assert_allclose(third, first, rtol=0.01)
    pace = [np.angle(echo[1:] / echo[:-1]) for echo in (first, second)]
    np.testing.assert_allclose(pace[1], -pace[0], atol=0.01)


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize(
    "image",
    [
        {"slice_thickness_mm": 10, "slices": 2, "slice_gap_mm": 30, "slice_offset_mm": 33},
        {"slice_thickness_mm": 3.5, "slices": 2, "slice_gap_mm": 70, "slice_offset_mm": 13},
        VOLUME,
    ],
)
def test_a_water_pulse_leaves_fat_alone(tmp_path, scanner, image):
    contrast = {"pulse": "water", "flip_deg": 12, "dummy_shots": 0, "tr_ms": 600}
    scan = PlayedScan(
        tmp_path,
        small(scanner, image={"matrix": 12} | image, trajectory=CARTESIAN, contrast=contrast),
    )
    readback_of(scan.design).assert_within_limits()
    is_alternating = "alternating gradients" in scan.notes
    assert is_alternating == (scan.image.thickness < 5e-3)
    fat = -3.45e-6 * 42.576e6 * scan.design.protocol.profile.b0_T
    for index, position in enumerate(scan.image.positions):
        rows = scan.rows(slice=index)
        row = rows[np.linalg.norm(scan.k_at_echo[rows], axis=1).argmin()]
        z = scan.across(2.4, 241, position)
        spins = Spins(z=z, t1=0.1, t2=0.05, offset_hz=[[0], [fat], [20]])
        water, lipid, shimmed = scan.play(spins, adcs=row + 1).echoes[row]
        assert abs(water.mean()) * 2.4 == pytest.approx(np.sin(np.radians(12)), rel=0.1)
        assert np.abs(water) @ (z - position) / np.abs(water).sum() == pytest.approx(0, abs=1e-4)
        assert abs(lipid.mean()) < 0.02 * abs(water.mean())
        if not is_alternating:  # Otherwise the two edges have some, in opposite phases.
            assert np.abs(lipid).max() < 0.03 * np.abs(water).max()
        late = np.angle(shimmed.sum() / water.sum()) / (2 * np.pi * 20)
        assert 1e3 * late == pytest.approx(scan.card["te_ms"], abs=0.03)


def test_a_slice_too_thin_for_water_is_refused_with_one_that_works(tmp_path):
    protocol = small(image={"slice_thickness_mm": 1}, contrast={"pulse": "water"})
    with pytest.raises(sd.InfeasibleError, match="so thin a slice") as refusal:
        sd.design(protocol, tmp_path, preview=False)
    protocol["image"]["slice_thickness_mm"] = float(
        re.search(r"at least (\S+)", str(refusal.value))[1]
    )
    readback_of(sd.design(protocol, tmp_path, preview=False)).assert_within_limits()


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"trajectory": CARTESIAN | {"acceleration": [2, 2]}}, "no partitions to skip"),
        ({"trajectory": CARTESIAN | {"acceleration": [2, 2, 2]}}, "two for y and z"),
        ({"trajectory": EPI | {"acceleration": [2, 1.5]}}, "a whole number"),
        ({"trajectory": CARTESIAN | {"elliptical": True}}, "elliptical is for 3D"),
        (
            {
                "image": VOLUME,
                "trajectory": CARTESIAN | {"acceleration": [2, 2], "caipi_shift": 0.25},
            },
            "Choose from: 0, 0.5",
        ),
        ({"image": {"slab_oversampling": 0.2}}, "slab_oversampling is for 3D"),
        ({"image": VOLUME | {"slab_oversampling": 20}}, "write 0.2"),
        ({"contrast": {"bipolar": True}}, "needs several echoes"),
        ({"contrast": {"bipolar": True, "te_ms": [9, 19]}}, "only Cartesian lines"),
        ({"contrast": {"pulse": "water", "nucleus": "23Na"}}, "for 1H only"),
        ({"contrast": {"inversion_ms": 5}}, "Add ti_ms"),
        ({"contrast": {"inversion_ms": 0.1, "ti_ms": 100}}, "too short to invert"),
    ],
)
def test_refusals(tmp_path, tables, message):
    assert_refused(small(**tables), tmp_path, message)
