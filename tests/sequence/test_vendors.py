"""What the vendors' readers need of the files that `design` writes."""

import json

import numpy as np
import pytest

import seqdesign as sd
from seqdesign.building.sequence.audit import audit
from seqdesign.building.sequence.fitting import fit
from seqdesign.formats.pulseq.events import REGULAR
from seqdesign.formats.pulseq.reader import read_sequence
from seqdesign.validation.checks import ge
from tests.archives import load_npz
from tests.manual import ROOT
from tests.protocols import small
from tests.readback import readback_of

pytestmark = pytest.mark.usefixtures("without_plots")
PROTOCOLS = ROOT / "tests" / "cases" / "protocols"


def test_matlabs_recursion_finds_our_edges(tmp_path):
    design = sd.design(small("ge_mr750", trajectory={"kind": "tsp"}), tmp_path, preview=False)
    sequence = design.validation.sequence
    events = sequence.gradients
    assert sequence.version == (1, 4, 1)
    for row in np.flatnonzero(events.kind == REGULAR):
        samples, edges = events.amplitude[row] * sequence.shapes[events.shape[row]], [0.0]
        for sample in samples:
            edges.append(2 * sample - edges[-1])
        assert abs(edges[-1]) < 2e-5 * np.abs(samples).max()
        assert np.abs(np.diff(edges)).max() <= 200 * 42.576e6 * 4e-6


def test_ges_peak_is_no_steep_triangle(tmp_path):
    design = sd.design(PROTOCOLS / "ge_triangle_peak.toml", tmp_path, preview=False)
    readback = readback_of(design)
    sampled = readback.gradient(np.arange(2e-6, design.validation.sequence.duration, 4e-6))
    assert max(np.abs(axis[1]).max() for axis in readback.corners) < 1.01 * np.abs(sampled).max()


def test_a_far_slice_gets_a_longer_pulse(tmp_path):
    design = sd.design(PROTOCOLS / "rf_offset_280kHz.toml", tmp_path, preview=False)
    assert 245e3 < max(abs(rf.freq_offset) for _, rf in readback_of(design).pulses) <= 250e3


def test_definitions_survive_the_old_readers_cuts(tmp_path):
    image = {"slices": 70, "slice_thickness_mm": 2.125, "slice_offset_mm": 0.01}
    trajectory = {"shots": 1, "readout_ms": 3, "dwell_us": 2}
    design = sd.design(small(image=image, trajectory=trajectory), tmp_path, preview=False)
    definitions = readback_of(design).sequence.definitions
    assert definitions["MaxAdcSegmentLength"] == design.report["sequence"]["samples"] == 1500
    line = next(x for x in design.path.read_text().splitlines() if x.startswith("SlicePositions"))
    kept = "".join(letter for at, letter in enumerate(line, 1) if at % 256)
    for found in (definitions["SlicePositions"], np.array(kept.split()[1:], float)):
        np.testing.assert_allclose(found, design.protocol.image.positions, atol=1e-7)


def test_ges_first_adc_sees_the_centre_of_k(tmp_path):
    tables = {"image": {"matrix": [16, 16, 6]}, "trajectory": {"kind": "epi", "shots": 3}}
    sd.design(small("ge_mr750", exam={"noise_scan": True}, **tables), tmp_path, preview=False)
    stored = load_npz(tmp_path / "kspace.npz")
    assert np.flatnonzero(stored["noise"]).tolist() == [19]
    assert np.linalg.norm(stored["k"][0], axis=1).min() < 0.5 / 0.2


@pytest.mark.parametrize("scanner", ["siemens_prisma", "ge_mr750"])
def test_the_audit_and_the_validator_agree_on_the_worst_tilt(tmp_path, scanner):
    # A single spoke along the diagonal is √2 louder when it is tilted onto an axis.
    line = np.linspace(-50, 50, 64)
    np.save(tmp_path / "diagonal.npy", np.column_stack([line, line])[None])
    trajectory = {"kind": "file", "path": str(tmp_path / "diagonal.npy"), "shots": None}
    trajectory |= {"units": "1/m", "method": "retime"}
    limits = {"resonance_bands_hz": [[500, 700]], "resonance_limit_mT_per_m": 5}
    tables = {"image": {"slice_thickness_mm": 200}, "contrast": {"tr_ms": 50}, "limits": limits}
    protocol = sd.Protocol.load(small(scanner, trajectory=trajectory, **tables))
    design, spec = sd.design(protocol, tmp_path / "out", preview=False), protocol.readout_spec
    audited = audit(fit(protocol.prescription, spec).scan, spec.hardware_limits)
    pns = design.validation["pns"]
    expected = max(audited.pns.values()) * pns.limit
    assert 0.95 * expected <= pns.value <= 1.0001 * expected

    def resonance_under(limit):
        profile = sd.load_profile(protocol.profile, overrides={"resonance_limit_mT_per_m": limit})
        return sd.validate(design.path, profile)["resonance"]

    tilted = audited.resonance * limits["resonance_limit_mT_per_m"]
    passing, failing = resonance_under(1.05 * tilted), resonance_under(0.9 * tilted)
    assert (passing.status, failing.status) == ("pass", "fail")
    assert failing.value == pytest.approx(tilted, rel=0.05)
    assert failing.value == pytest.approx(np.sqrt(2) * passing.value, rel=0.03)


def test_designing_again_leaves_nothing_of_the_earlier_design(tmp_path):
    extras = {"output": {"parts": 3, "bart": True}, "exam": {"calibration_matrix": 16}}
    sd.design(small(**extras), tmp_path, preview=False)
    theirs = {"notes.txt", "small_part7.seq", "trajectory.h5", "small_part3.seq"}
    for name in theirs:
        (tmp_path / name).write_text("someone's own")
    before = {path.name for path in tmp_path.iterdir()}
    with pytest.raises(sd.InfeasibleError):
        sd.design(small(contrast={"te_ms": 0.2}), tmp_path, preview=False)
    assert {path.name for path in tmp_path.iterdir()} == before
    sd.design(small(), tmp_path, preview=False)
    ours = {"kspace.npz", "report.json", "report.html"}
    assert {path.name for path in tmp_path.iterdir()} == theirs | ours | {"small.seq"}
    (tmp_path / "report.json").write_text("[]")
    sd.design(small(output={"parts": 2}), tmp_path, preview=False)
    assert not (tmp_path / "small.seq").exists()


def test_a_scan_that_ge_cannot_hold_is_split_unless_parts_is_set(tmp_path, monkeypatch):
    monkeypatch.setattr(ge, "MAX_COUNT", 7)
    protocol = small("ge_mr750", trajectory={"shots": 9})
    design = sd.design(protocol, tmp_path, preview=False)
    assert sorted(tmp_path.glob("*.seq")) == [file.path for file in design.files]
    assert len(design.files) > 1
    assert sorted(load_npz(tmp_path / "kspace.npz")["shot"]) == list(range(9))
    with pytest.raises(sd.InfeasibleError, match=r"output\.parts"):
        sd.design(protocol | {"output": {"parts": 1}}, tmp_path, preview=False)


def test_the_profiles_gradient_response_gives_the_predicted_k(tmp_path):
    frequency, delay = np.linspace(0, 50e3, 501), 4e-6
    response = np.tile(np.exp(-2j * np.pi * frequency * delay), (3, 1))
    np.savez(tmp_path / "girf.npz", frequency_hz=frequency, response=response)
    (tmp_path / "site.toml").write_text('extends = "siemens_prisma"\ngirf = "girf.npz"\n')
    trajectory, exam = {"dwell_us": 4}, {"averages": 2, "noise_scan": True}
    protocol = small(str(tmp_path / "site.toml"), trajectory=trajectory, exam=exam)
    design = sd.design(protocol, tmp_path / "out", preview=False)
    stored = load_npz(tmp_path / "out" / "kspace.npz")
    assert design.protocol.preview.girf == tmp_path / "girf.npz"
    # A delay of one dwell puts each sample where the one before it should be.
    late, nominal = stored["k_predicted"][:, 1:, :2], stored["k"][:, :-1, :2]
    np.testing.assert_allclose(late, nominal, atol=0.1)
    assert np.abs(stored["k_predicted"] - stored["k"]).max() > 1


def test_a_design_of_release_01_still_opens():
    folder = ROOT / "tests" / "stored" / "design_1"
    report, stored = (
        json.loads((folder / "report.json").read_text()),
        load_npz(folder / "kspace.npz"),
    )
    now = sd.validate(folder / "scan_1.seq", "siemens_prisma").to_json()
    for key in ("passed", "sha256", "duration_s", "adc_samples", "peak_slew_T_per_m_per_s"):
        assert now[key] == report["validation"][key]
    assert read_sequence(folder / "scan_1.seq").adc_samples == stored["k"][..., 0].size
    assert sd.preview(folder / "scan_1.seq", method="gridding").to_json()["snr_db"] > 0
