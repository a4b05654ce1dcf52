import re

import ismrmrd
import numpy as np
import pytest

import seqdesign as sd
from seqdesign.building.readouts import costs, margins
from seqdesign.building.sequence import fitting
from seqdesign.building.sequence.audit import Audit
from seqdesign.jobs import design_files
from tests.archives import load_npz
from tests.protocols import small
from tests.readback import assert_reads_back, readback_of

pytestmark = pytest.mark.usefixtures("without_plots")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("scanner", ["siemens_prisma", "ge_mr750"])
@pytest.mark.parametrize(("key", "kind"), [("te_ms", "gre"), ("te_ms", "se"), ("tr_ms", "gre")])
def test_too_short_a_time_is_refused_with_the_shortest(key, kind, scanner, tmp_path):
    def run(value):
        protocol = small(scanner, contrast={"kind": kind, key: value})
        return sd.design(protocol, tmp_path / "out", preview=False)

    with pytest.raises(sd.InfeasibleError, match=f"contrast.{key}") as refusal:
        run(1.0)
    assert not (tmp_path / "out").exists()
    shortest = float(re.search(r"works is ([\d.]+) ms", str(refusal.value))[1])
    assert_reads_back(run(shortest))
    with pytest.raises(sd.InfeasibleError):
        run(shortest - 0.03)


def test_a_file_that_fails_validation_is_not_left_behind(tmp_path, monkeypatch):
    sd.design(small("ge_mr750"), tmp_path, preview=False)
    before = contents(tmp_path)
    monkeypatch.setattr(margins, "READOUT_PNS", 10)
    monkeypatch.setattr(fitting, "audit", lambda *_: Audit({"readout": 0.0}, 0.0, 0.0))
    with pytest.raises(sd.InfeasibleError, match=r"nothing was written.\npns"):
        sd.design(small("ge_mr750", image={"matrix": 128}), tmp_path, preview=False)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left"), sd.InputError)],
)
def test_ctrl_c_or_a_full_disk_leaves_earlier_output_as_it_was(
    fault, raised, tmp_path, monkeypatch
):
    (tmp_path / "small.seq").write_text("earlier")

    def fail(*_):
        raise fault

    monkeypatch.setattr(design_files, "design_page", fail)
    with pytest.raises(raised):
        sd.design(small(), tmp_path, preview=False)
    assert contents(tmp_path) == {"small.seq": b"earlier"}


def test_ge_gets_one_trid_per_waveform(tmp_path):
    tables = {"image": {"slices": 2}, "exam": {"averages": 2, "noise_scan": True}}
    design = sd.design(small("ge_mr750", **tables), tmp_path, preview=False)
    labels = readback_of(design).sequence.evaluate_labels(evolution="adc")
    assert labels["TRID"].tolist() == [2, 2, 3, 3] * 4 + [
        4
    ]  # 1 is the dummy's, and arms half a turn apart differ only in sign.
    assert labels["AVG"].tolist() == [0] * 8 + [1] * 8 + [0]  # The noise comes last.


def test_a_long_adc_is_split_as_siemens_needs(tmp_path):
    trajectory = {"kind": "tsp", "shots": 1, "readout_ms": 40, "dwell_us": 2}
    design = sd.design(small(trajectory=trajectory), tmp_path, preview=False)
    segment = readback_of(design).sequence.definitions["MaxAdcSegmentLength"]
    assert (design.report["sequence"]["samples"], segment) == (20_000, 5000)


def test_an_exam_and_its_exports(tmp_path):
    exam = {"repetitions": 2, "noise_scan": True, "navigators": True, "calibration_matrix": 16}
    tables = {"exam": exam, "output": {"bart": True, "ismrmrd": True}}
    protocol = small(image={"slices": 2}, trajectory={"kind": "epi", "shots": 1}, **tables)
    design = sd.design(protocol, tmp_path, preview=False)
    assert_reads_back(design)
    stored = load_npz(tmp_path / "kspace.npz")
    assert stored["noise"].tolist() == [True] + [False] * 8
    assert stored["navigator"].tolist() == [False] + [True, True, False, False] * 2
    assert np.abs(stored["k"][stored["navigator"], :, 1]).max() < 0.05
    assert stored["weights"][1].max() == 0
    assert stored["weights"][3].sum() == pytest.approx(32**2, rel=0.1)

    cycles = stored["k"] * [0.2, 0.2, 0]
    shape = [int(side) for side in (tmp_path / "trajectory.hdr").read_text().split()[2:]]
    bart = np.fromfile(tmp_path / "trajectory.cfl", np.complex64).reshape(shape, order="F")
    np.testing.assert_allclose(bart.T, cycles, atol=1e-5)
    with ismrmrd.Dataset(str(tmp_path / "trajectory.h5"), create_if_needed=False) as dataset:
        header = ismrmrd.xsd.CreateFromDocument(dataset.read_xml_header())
        records = [dataset.read_acquisition(row) for row in range(9)]
    assert header.encoding[0].encodedSpace.fieldOfView_mm.x == 200
    np.testing.assert_allclose([record.traj for record in records], cycles[..., :2], atol=1e-5)
    assert (records[8].idx.slice, records[8].idx.repetition) == (1, 1)
    assert records[0].is_flag_set(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)

    readback_of(design, 1).assert_within_limits()
    calibration = load_npz(tmp_path / "kspace_calibration.npz")
    first, second = (calibration["echo"] == echo for echo in (0, 1))
    gap = calibration["times"][second] - calibration["times"][first]
    np.testing.assert_allclose(gap, 1 / (3.45e-6 * 2.89 * 42.576e6), atol=5e-6)
    half_steps = calibration["k"][..., :2] * 0.4
    np.testing.assert_allclose(half_steps, half_steps.round(), atol=0.02)
    assert set(half_steps[..., 1].round().ravel()) == set(range(-16, 16, 2))


def test_parts_add_up_to_the_whole(tmp_path):
    whole = sd.design(small("ge_mr750"), tmp_path / "whole")
    split = sd.design(small("ge_mr750", output={"parts": 3}), tmp_path / "split")
    assert [file.path.name for file in split.files] == [f"small_part{n}.seq" for n in (1, 2, 3)]
    assert all(sd.validate(file.path, "ge_mr750").passed for file in split.files)
    k = [load_npz(tmp_path / folder / "kspace.npz")["k"] for folder in ("whole", "split")]
    np.testing.assert_allclose(*k, atol=1e-6)
    assert split.preview.snr_db == pytest.approx(whole.preview.snr_db, abs=0.01)


def test_waypoints_and_speeds(tmp_path):
    through = [{"time_ms": 2, "k_per_m": [20, -30]}]
    trajectory = {"kind": "tsp", "readout_ms": 4, "through": through, "end_speed_mT_per_m": 5}
    design = sd.design(small(trajectory=trajectory), tmp_path, preview=False)
    stored = load_npz(tmp_path / "kspace.npz")
    opening = stored["times"][0, 0] - stored["dwell"] / 2
    for shot in stored["k"]:
        point = [np.interp(opening + 2e-3, stored["times"][0], axis) for axis in shot.T]
        np.testing.assert_allclose(point, [20, -30, 0], atol=0.2)
    readback = readback_of(design)
    closing = readback.gradient(readback.kspace[2][1:] + opening + 4.005e-3) / 42.576e3
    np.testing.assert_allclose(np.linalg.norm(closing, axis=1), 5, rtol=1e-4)


@pytest.mark.parametrize("kind", ["tsp", "epi", "lines", "radial", "rosette", "spiral"])
def test_a_stack_of_any_kind_on_an_odd_grid_for_another_nucleus(kind, tmp_path):
    tables = {
        "image": {"fov_mm": [240, 180, 50], "matrix": [21, 17, 3]},
        "contrast": {"nucleus": "23Na"},
        "trajectory": {"kind": kind, "stack": True},
    }
    design = sd.design(small("ge_premier", **tables), tmp_path, preview=False)
    assert_reads_back(design)
    stored = load_npz(tmp_path / "kspace.npz")
    np.testing.assert_allclose(stored["k"][:, 0, 2], (stored["partition"] - 1) / 0.05, atol=0.01)


def test_best_keeps_to_a_short_te(tmp_path):
    trajectory = {"kind": "best", "shots": 1, "readout_ms": 20, "effort": 1}
    protocol = small("generic_40_150", trajectory=trajectory, contrast={"te_ms": 3})
    report = sd.design(protocol, tmp_path, preview=False).report
    assert report["sequence"]["te_ms"] == pytest.approx(3, abs=0.005)
    assert not any("in and out" in candidate["label"] for candidate in report["ranking"])


def test_the_report_prices_each_limit(tmp_path):
    protocol = small(image={"matrix": 96}, trajectory={"kind": "epi", "shots": 1})
    report = sd.design(protocol, tmp_path, preview=False).report
    readouts = {cost["lifted"]: cost["readout_ms"] for cost in report["limit_costs"]}
    assert readouts["none"] == pytest.approx(report["sequence"]["readout_ms"], abs=0.05)
    assert readouts["pns"] < readouts["none"] >= readouts["resonance"]


@pytest.mark.parametrize("searched", [True, False])
def test_a_curve_planned_under_a_limit_does_not_show_it_as_free(tmp_path, monkeypatch, searched):
    monkeypatch.setattr(costs, "_MOST_POINTS_TO_REBUILD", 0)
    kind = {"kind": "best", "effort": 1} if searched else {"kind": "spiral"}
    protocol = small(
        "ge_mr750", image={"matrix": 96}, trajectory=kind | {"shots": 2, "readout_ms": 5}
    )
    report = sd.design(protocol, tmp_path, preview=False).report
    speeds = {cost["lifted"]: cost["mean_gradient_mT_per_m"] for cost in report["limit_costs"]}
    assert speeds["pns"] > 1.02 * speeds["none"]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"exam": {"averages": 9000, "repetitions": 9000}}, "over the limits"),
        ({"exam": {"navigators": True}}, "exam.navigators"),
        ({"output": {"parts": 5}}, "output.parts"),
        ({"trajectory": {"dwell_us": 2.55}}, "multiple of 0.1"),
        ({"trajectory": {"through": [{"time_ms": 500}]}}, "within the readout"),
        ({"preview": {"image": "absent.png"}}, "absent.png"),
    ],
)
def test_requests_that_make_no_sense(tables, message, tmp_path):
    with pytest.raises(sd.InputError, match=message):
        sd.design(small(**tables), tmp_path / "out")
    assert not (tmp_path / "out").exists()
