"""The scans that people run every day, as pypulseq reads them back."""

from itertools import pairwise

import numpy as np
import pytest

import seqdesign as sd
from seqdesign.formats import kspace
from seqdesign.jobs.init import write_starter
from tests.archives import load_npz
from tests.manual import ROOT
from tests.protocols import CARTESIAN, small
from tests.readback import assert_reads_back, readback_of
from tests.sequence.test_physics import bloch, centre_and_width

pytestmark = pytest.mark.usefixtures("without_plots")
PROTOCOLS = ROOT / "tests" / "cases" / "protocols"
VENDORS = ["siemens_prisma", "ge_mr750"]
VOLUME = {"fov_mm": [200, 200, 100], "matrix": [12, 12, 6]}


def designed(folder, protocol, changes=None):
    design = sd.design(sd.Protocol.load(protocol, changes), folder, preview=False)
    return design, readback_of(design), load_npz(folder / "kspace.npz")


def notes(design):
    return " ".join(design.report["sequence"]["notes"])


def imaging_rows(stored):
    """The arrays of kspace.npz that have a row for each readout, without those for the gain."""
    kept = ~stored["receive_gain"]
    return {name: array[kept] for name, array in stored.items() if array.shape[:1] == kept.shape}


def area(readback, start, stop):
    """Exact for pypulseq's corners."""
    times = np.unique(np.r_[start, stop, *(axis[0] for axis in readback.corners)].clip(start, stop))
    return np.trapezoid(readback.gradient(times), times, axis=0)


def flips(readback):
    raster = readback.profile.rf_raster_us / 1e6
    return [360 * abs(rf.signal.sum()) * raster for _, rf in readback.pulses]


def test_a_balanced_cardiac_spiral(tmp_path):
    keys = {"kind": "bssfp", "pulse_ms": 0.6, "time_bandwidth": 2, "dummy_shots": 12}
    changes = {f"contrast.{key}": value for key, value in keys.items()}
    design, readback, _ = designed(tmp_path, PROTOCOLS / "cardiac_spiral.toml", changes)
    assert_reads_back(design)
    centres = readback.kspace[2]
    assert np.diff(centres).max() <= 4.3e-3
    assert max(np.abs(area(readback, *pair)).max() for pair in pairwise(centres)) < 0.02
    phases = [rf.phase_offset for _, rf in readback.pulses]
    np.testing.assert_allclose(np.abs(np.diff(phases)), np.pi, atol=1e-4)
    np.testing.assert_allclose(flips(readback)[:12], [*(1.5 * np.arange(0.5, 10)), 15, 15], 1e-4)
    z = np.linspace(-0.012, 0.012, 241)
    signal, _ = bloch(readback, z, centres[-1] - 4e-4, centres[-1] + 7e-4)
    assert centre_and_width(z, np.abs(signal))[1] == pytest.approx(8e-3, rel=0.03)


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize("image", [{"slices": 2, "slice_offset_mm": 10}, VOLUME])
def test_balanced_lines_in_slices_and_volumes(tmp_path, scanner, image):
    tables = {"image": {"matrix": 12} | image, "contrast": {"kind": "bssfp"}}
    design, readback, stored = designed(tmp_path, small(scanner, trajectory=CARTESIAN, **tables))
    assert_reads_back(design)
    assert max(np.abs(area(readback, *pair)).max() for pair in pairwise(readback.kspace[2])) < 0.02
    # One after another, each in its steady state.
    assert (np.diff(stored["slice"][~stored["receive_gain"]]) >= 0).all()


@pytest.mark.parametrize(
    ("scanner", "kind", "trajectory", "image"),
    [
        ("siemens_prisma", "gre", CARTESIAN, {"matrix": 12}),
        ("ge_mr750", "gre", {"shots": 2}, VOLUME),
        ("ge_mr750", "se", CARTESIAN, {"matrix": 12}),
        ("siemens_prisma", "se", {"shots": 2}, VOLUME),
    ],
)
def test_several_echoes(tmp_path, scanner, kind, trajectory, image):
    times = [4, 11, 18] if kind == "gre" else [14, 28, 45]
    tables = {"contrast": {"kind": kind, "te_ms": times}, "trajectory": trajectory, "image": image}
    design, readback, stored = designed(tmp_path, small(scanner, **tables))
    assert_reads_back(design)
    stored = imaging_rows(stored)
    assert stored["echo"][:6].tolist() == [0, 1, 2] * 2
    at_echo = stored["times"][:3, design.report["sequence"]["echo_sample"]]
    np.testing.assert_allclose(1e3 * at_echo, times, atol=0.01)
    np.testing.assert_allclose(stored["k"][0::3], stored["k"][2::3], atol=0.05)
    if kind == "se":
        since = 1e3 * (readback.kspace[3][:3] - readback.kspace[2][0])
        np.testing.assert_allclose(since, [7, 21, 36.5], atol=0.01)


def test_echoes_that_are_too_close_are_refused_with_ones_that_work(tmp_path):
    with pytest.raises(sd.InfeasibleError, match=r"works is \[3, [\d.]+\] ms") as refusal:
        designed(tmp_path, small(contrast={"te_ms": [3, 3.5]}))
    second = float(str(refusal.value).split()[-2].rstrip("]"))
    designed(tmp_path, small(contrast={"te_ms": [3, second]}))


@pytest.mark.parametrize(
    "trajectory", [{"kind": "radial_3d", "centre_out": True}, {"kind": "cones"}]
)
def test_ute(tmp_path, trajectory):
    tables = {"image": VOLUME, "contrast": {"pulse": "hard", "flip_deg": 12}}
    design, readback, stored = designed(tmp_path, small(trajectory=trajectory, **tables))
    assert_reads_back(design)
    _, samples, centres, _ = readback.kspace
    assert samples[0] - centres[1] <= 0.1e-3
    assert np.linalg.norm(stored["k"][:, 0], axis=1).max() < 0.1 / 0.2
    assert np.ptp(np.abs(readback.pulses[0][1].signal)) == 0


@pytest.mark.parametrize("scanner", VENDORS)
def test_an_inversion_before_each_train(tmp_path, scanner):
    keys = {"ti_ms": 50.003, "shots_per_inversion": 20, "inversion_period_ms": 200, "flip_deg": 8}
    tables = {"image": VOLUME, "contrast": keys, "limits": {"pulseq_version": "1.5"}}
    design, readback, stored = designed(tmp_path, small(scanner, trajectory=CARTESIAN, **tables))
    assert_reads_back(design)
    centres = np.array([start + rf.delay + rf.center for start, rf in readback.pulses])
    inverts = np.flatnonzero([rf.use == "inversion" for _, rf in readback.pulses])
    # Any readout for the gain, one dummy train, and 72 shots in four trains.
    first, stored = stored["receive_gain"].sum(), imaging_rows(stored)
    assert inverts.tolist() == list(range(first, first + 5 * 21, 21))
    raster, gap = readback.profile.grad_raster_us / 1e6, readback.profile.segment_gap
    np.testing.assert_allclose(centres[inverts + 1] - centres[inverts], 50.003e-3, atol=raster / 2)
    np.testing.assert_allclose(np.diff(centres[inverts]) + 20 * gap, 0.2, atol=raster)
    assert len({*zip(stored["shot"], stored["partition"], strict=True)}) == len(stored["k"]) == 72
    assert np.linalg.norm(stored["k"][0], axis=1).min() < 0.05

    (start, pulse), offsets = readback.pulses[first], np.array([-200.0, 0, 200])
    nominal = pulse.signal
    for scale in (0.8, 1, 1.2):
        pulse.signal = scale * nominal
        assert bloch(readback, np.zeros(3), start, start + 0.012, offsets)[1].max() < -0.95


def test_with_one_shot_a_train_tr_is_the_inversions_period(tmp_path):
    contrast = {"kind": "se", "ti_ms": 150, "tr_ms": 400}
    design, readback, _ = designed(tmp_path, small(contrast=contrast))
    starts = [start for start, _ in readback.pulses]
    np.testing.assert_allclose(np.diff(starts[::3]), 0.4, atol=1e-5)
    assert design.report["sequence"]["tr_ms"] == design.report["sequence"]["inversion_period_ms"]


def test_a_flip_above_90(tmp_path):
    _, readback, stored = designed(tmp_path, small(contrast={"flip_deg": 140}))
    assert flips(readback)[0] == pytest.approx(140, rel=1e-4)
    assert np.abs(stored["k"][:, 0]).max() < 0.1 / 0.2


@pytest.mark.parametrize("scanner", VENDORS)
def test_cartesian_samples_lie_on_the_grid(tmp_path, scanner):
    trajectory = CARTESIAN | {"acceleration": 3, "calibration_lines": 6, "partial_fourier": 0.75}
    image = {"fov_mm": [240, 180], "matrix": [30, 24]}
    design, readback, stored = designed(
        tmp_path, small(scanner, trajectory=trajectory, image=image)
    )
    assert_reads_back(design)
    cells = stored["k"][..., :2] * stored["fov"]
    np.testing.assert_allclose(cells[..., 0] - np.arange(-30, 30) / 2, 0, atol=0.01)
    np.testing.assert_allclose(cells[..., 1] - stored["shot"][:, None], -12, atol=0.01)
    assert (imaging_rows(stored)["shot"] - 12).tolist() == [-6, -3, -2, -1, 0, 1, 2, 3, 6, 9]
    labels = readback.sequence.evaluate_labels(evolution="adc")
    assert sorted(labels["LIN"][labels["REF"] == 1] - 12) == [-3, -2, -1, 0, 1, 2]
    assert sorted(labels["LIN"][labels["IMA"] == 1] - 12) == [-3, 0]
    assert scanner != "ge_mr750" or labels["TRID"].max() <= 3  # Lines differ only in amplitudes.


def test_golden_angles_run_on(tmp_path):
    changes = {"trajectory.shots": 11, "contrast.dummy_shots": 0}
    _, readback, stored = designed(tmp_path, PROTOCOLS / "golden_frames.toml", changes)
    ends = readback.kspace[0].reshape(33, -1, 3)[:, -1]
    angles = np.degrees(np.arctan2(ends[:, 1], ends[:, 0]))
    np.testing.assert_allclose(np.diff(angles) % 180, 111.246, atol=0.01)
    assert stored["repetition"].tolist() == [0] * 11 + [1] * 11 + [2] * 11
    assert stored["shot"].tolist() == list(range(11)) * 3
    np.testing.assert_allclose(stored["k"][:, -1], ends, atol=0.1)


@pytest.mark.parametrize(("navigators", "seconds"), [(True, 4), ("inline", 2)])
def test_the_time_per_volume_with_navigators(tmp_path, navigators, seconds):
    changes = {"exam.navigators": navigators, "exam.repetitions": 2, "contrast.dummy_shots": 0}
    protocol = sd.Protocol.load(PROTOCOLS / "fmri_navigators.toml", changes)
    design = sd.design(protocol, tmp_path, preview=False)
    sequence, stored = readback_of(design).sequence, load_npz(tmp_path / "kspace.npz")
    assert sequence.duration()[0] == pytest.approx(2 * seconds)
    assert f"A volume takes {seconds} s" in notes(design)
    skipped = int(stored["navigator_samples"])
    if navigators == "inline":
        lines = stored["k"][0, : skipped * 3 // 4]
        assert np.abs(lines[:, 1]).max() < 0.1
        assert np.count_nonzero(np.diff(np.sign(stored["k"][0, :skipped, 0]))) == 3
        assert not stored["weights"][:, :skipped].any()
        assert stored["times"][0, design.report["sequence"]["echo_sample"]] == pytest.approx(
            0.03, abs=1e-5
        )
    assert skipped == sequence.definitions.get("NavigatorSamples", 0)


def test_other_nuclei(tmp_path):
    design, readback, _ = designed(tmp_path, PROTOCOLS / "carbon_13.toml")
    assert len(readback.pulses) == 2
    assert "No dummy pulses" in notes(design)
    design, readback, _ = designed(
        tmp_path, PROTOCOLS / "carbon_13.toml", {"contrast.dummy_shots": 3}
    )
    assert len(readback.pulses) == 5
    assert "3 dummy TRs" in notes(design)
    quick = {"image.matrix": [8, 8, 8], "trajectory.shots": 2, "trajectory.readout_ms": 3}
    design = designed(tmp_path, PROTOCOLS / "sodium.toml", quick)[0]
    assert "lasts 15.1 ms because of an assumed B1 of 15 µT" in notes(design)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"contrast": {"pulse": "hard"}}, "contrast.pulse: a hard pulse excites everything"),
        ({"contrast": {"pulse": "hard", "time_bandwidth": 2}}, "time_bandwidth is for"),
        ({"contrast": {"pulse_ms": 0.1}}, r"contrast.pulse_ms.*shortest that works is 0.4 ms"),
        ({"contrast": {"pulse_ms": 1, "flip_deg": 90}, "limits": {"b1_max_uT": 9}}, "B1 of 9"),
        ({"contrast": {"kind": "bssfp", "fat_saturation": True}}, "break the steady state"),
        ({"contrast": {"te_ms": [8, 4]}}, "rising numbers"),
        ({"contrast": {"te_ms": [4, 3000]}}, "te_ms"),
        ({"contrast": {"shots_per_inversion": 4}}, "Add ti_ms"),
        ({"contrast": {"ti_ms": 6}}, "shortest TI"),
        ({"contrast": {"ti_ms": 90, "inversion_period_ms": 95}}, "inversion_period_ms: 95"),
        ({"contrast": {"ti_ms": 90}, "image": {"slices": 2}}, "each would have another TI"),
        ({"exam": {"navigators": "inline"}}, 'only kind = "epi"'),
        ({"exam": {"navigators": "inside"}}, 'true, false or "inline"'),
        ({"trajectory": {"kind": "cartesian"}}, "one shot for each of its 32 lines"),
        ({"trajectory": CARTESIAN | {"readout_ms": 0.1}, "image": {"fov_mm": 50}}, "shortest"),
    ],
)
def test_what_makes_no_sense_is_refused_with_a_reason(tmp_path, tables, message):
    with pytest.raises(sd.SeqDesignError, match=message):
        sd.design(small(**tables), tmp_path, preview=False)


def test_the_compact_form_holds_the_same_k(tmp_path, monkeypatch):
    protocol = small(image={"slices": 3}, exam={"repetitions": 4, "noise_scan": True})
    full = dict(designed(tmp_path, protocol)[2])
    asked = dict(designed(tmp_path, protocol, {"output.kspace": "compact"})[2])
    monkeypatch.setattr(kspace, "MOST_FULL_SAMPLES", full["times"].size - 1)
    for compact in (asked, designed(tmp_path, protocol)[2]):
        assert (len(compact["distinct_k"]), compact["schema"], full["schema"]) == (5, 2, 1)
        for name in ("k", "times", "weights"):
            np.testing.assert_array_equal(compact[f"distinct_{name}"][compact["index"]], full[name])


SMALLER = {
    "fmri": {"image.matrix": 24, "image.slices": 1, "exam.repetitions": 1},
    "mprage": {"image.matrix": [12, 12, 8], "contrast.shots_per_inversion": 48},
    "ute": {"image.matrix": [10, 10, 10], "contrast.dummy_shots": 2},
    "bssfp": {"image.matrix": 24},
    "multi_echo": {"image.matrix": 24, "contrast.dummy_shots": 2},
    "cartesian": {"image.matrix": 24, "contrast.dummy_shots": 2},
    "cardiac": {"image.matrix": 24, "exam.repetitions": 2, "trajectory.shots": 4},
}


@pytest.mark.parametrize(("name", "scanner"), list(zip(SMALLER, VENDORS * 4, strict=False)))
def test_a_starter_returns_its_object(tmp_path, name, scanner):
    path = write_starter(name, scanner, tmp_path / "starter.toml")
    design, _, stored = designed(tmp_path, path, SMALLER[name])
    grid = design.protocol.image.grid
    # A Gaussian off the centre, whose Fourier transform is known in closed form.
    fov, matrix = np.array(grid.fov), np.array(grid.matrix)
    centre, width = fov * [0.1, -0.05, 0.05][: grid.dims], 0.11 * fov
    k = stored["k"][..., : grid.dims]
    data = np.exp(-2 * np.sum((np.pi * k * width) ** 2, axis=-1) - 2j * np.pi * k @ centre)
    np.save(tmp_path / "raw.npy", data[:, None].astype(np.complex64))
    image = np.abs(sd.reconstruct(tmp_path / "raw.npy", design.path, method="least_squares").image)
    places = (np.moveaxis(np.indices(matrix), 0, -1) - matrix // 2) * fov / matrix
    expected = np.exp(-0.5 * np.sum(((places - centre) / width) ** 2, axis=-1))
    assert np.corrcoef(image[..., -1, -1].ravel(), expected.ravel())[0, 1] > 0.99
