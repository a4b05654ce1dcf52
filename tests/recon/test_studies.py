"""Diffusion, cine, echo trains and accelerated volumes, from a design to their images."""

import json

import ismrmrd
import nibabel
import numpy as np
import pytest
from typer.testing import CliRunner

import seqdesign as sd
from seqdesign.cli import app
from seqdesign.formats.images.reading import to_rows
from tests.archives import load_npz
from tests.recon.scans import design, doubts, magnitude_db, write_ismrmrd
from tests.simulation import textbook
from tests.spins import bloch

SMALL = {"matrix": 32}
EPI, CARTESIAN = {"kind": "epi", "shots": 1}, {"kind": "cartesian"}
QUIET = {"off_resonance_hz": "off", "noise": 1e-4}
DIFFUSION = {"kind": "se", "b_values": [0, 500, 1000], "directions": 4, "tr_ms": 4000}
TRAIN = {"kind": "tse", "echo_train": 8, "refocusing_deg": 150, "tr_ms": 3000}


def through_recon(made, **keys):
    raw = sd.simulate(made.path, **QUIET | keys).save(made.path.with_suffix(".h5"))
    return sd.reconstruct(raw, made.path)


def run_recon(raw, seq, folder):
    result = CliRunner().invoke(app, ["recon", str(raw), "--seq", str(seq), "-o", str(folder)])
    assert result.exit_code == 0, result.output


@pytest.fixture(scope="module")
def diffusion(tmp_path_factory):
    return design(tmp_path_factory.mktemp("diffusion"), EPI, SMALL, contrast=DIFFUSION)


def test_the_b_table_is_what_pypulseq_integrates(diffusion):
    b_values, vectors = (np.loadtxt(diffusion.path.with_suffix(s)) for s in (".bval", ".bvec"))
    sequence = bloch.read(diffusion.path)
    pulses = bloch.play(sequence, bloch.Spins(), sample=0).pulse_times
    excited, refocused = pulses[::2], pulses[1::2]
    waves, te = sequence.waveforms(), sequence.get_definition("TE")
    assert b_values == pytest.approx([0] + [500] * 4 + [1000] * 4, rel=0.05, abs=10)
    assert not vectors[:, 0].any()
    for b, vector, start, turn in zip(
        b_values, vectors.T, excited[-9:], refocused[-9:], strict=True
    ):
        times = start + np.arange(0.5e-6, te, 1e-6)
        gradient = np.array([np.interp(times, *wave) for wave in waves]) * np.sign(turn - times)
        k = 1e-6 * np.cumsum(gradient, axis=1)
        matrix = 1e-12 * (2 * np.pi) ** 2 * k @ k.T
        assert b == pytest.approx(np.trace(matrix), abs=2)
        if vector.any():
            assert vector @ matrix @ vector > 0.99 * b
            assert vector @ k.sum(axis=1) > 0


def test_a_diffusivity_comes_back(diffusion):
    result = through_recon(diffusion, t1_ms=800, t2_ms=80, diffusivity_mm2_per_s=1e-3)
    images = np.abs(result.image[:, :, 0, 0])
    signals = images[images[..., 0] > 0.3 * images.max()].mean(axis=0)
    b_values = result.b_table.b_values
    found = np.log(signals[0] / signals[1:]) / (b_values[1:] - b_values[0])
    assert found == pytest.approx(1e-3, rel=0.03)
    assert not doubts(result)


@pytest.mark.parametrize("handedness", [1, -1])
def test_fsl_reads_the_directions_as_they_were_played(diffusion, tmp_path, handedness):
    """FSL's first axis runs against the image's if the affine is right-handed."""
    axes = np.array([[0.0, 1, 0], [-0.6, 0, 0.8], [0.8, 0, 0.6]]) * [[1], [1], [handedness]]

    def place(index, record):
        record.read_dir[:], record.phase_dir[:], record.slice_dir[:] = axes

    raw = write_ismrmrd(tmp_path / "a.h5", sd.simulate(diffusion.path).readouts, "", place)
    run_recon(raw, diffusion.path, tmp_path)
    affine = nibabel.load(tmp_path / "image.nii.gz").affine[:3, :3]
    assert np.sign(np.linalg.det(affine)) == handedness
    vectors = np.loadtxt(tmp_path / "image.bvec") * [[-handedness], [1], [1]]
    played = np.diag([-1, -1, 1]) @ axes.T @ np.loadtxt(diffusion.path.with_suffix(".bvec"))
    assert affine / np.linalg.norm(affine, axis=0) @ vectors == pytest.approx(played, abs=1e-4)
    assert (tmp_path / "image.bval").read_text() == diffusion.path.with_suffix(".bval").read_text()


def test_a_b_table_does_not_outlive_its_scan(tmp_path):
    for contrast in (DIFFUSION | {"directions": 1}, {"kind": "se"}):
        made = design(tmp_path, EPI, {"matrix": 16}, contrast=contrast)
        run_recon(sd.simulate(made.path).save(tmp_path / "a.h5"), made.path, tmp_path / "out")
        assert len(list(tmp_path.rglob("*.bv*"))) == 4 * ("b_values" in contrast)


def test_diffusion_in_several_shots_gets_a_note(tmp_path):
    script = textbook.Script()
    for line in textbook.LINES:
        half = script.pulse(90)
        script.lobes(x=-script.to_start, y=-line / textbook.FOV, z=-half)
        script.lobes(0.02, y=3e4)
        script.pulse(180, 90, "refocusing")
        script.lobes(0.02, y=3e4)
        script.read()
        script.wait_until(script.now + 1)
    path = script.write(tmp_path / "a.seq")
    result = sd.reconstruct(sd.simulate(path).save(tmp_path / "a.h5"), path)
    assert result.b_table.directions[0] == pytest.approx([0, 1, 0], abs=0.02)
    for notes in (result.notes, sd.preview(path, method="gridding").notes):
        assert any("made of 16 shots" in note for note in notes)


def test_a_cine_keeps_its_frames(tmp_path):
    exam = {"gating": "cardiac", "phases": 5, "shots_per_beat": 8, "trigger_period_ms": 800}
    made = design(tmp_path, CARTESIAN, SMALL, exam=exam, output={"ismrmrd": True})
    raw = sd.simulate(made.path, **QUIET).save(tmp_path / "a.h5")
    phases = np.tile(np.repeat(np.arange(5), 8), 4).tolist()
    assert load_npz(tmp_path / "kspace.npz")["phase"].tolist() == phases
    for path in (raw, tmp_path / "trajectory.h5"):
        with ismrmrd.File(str(path), "r") as file:
            counters = [
                (each.idx.phase, each.idx.repetition) for each in file["dataset"].acquisitions
            ]
        assert counters == [(phase, 0) for phase in phases]
    run_recon(raw, made.path, tmp_path / "out")
    image = nibabel.load(tmp_path / "out" / "image.nii.gz")
    sidecar = json.loads((tmp_path / "out" / "image.json").read_text())
    frame = 8e-3 * made.report["sequence"]["tr_ms"]
    assert image.shape == (32, 32, 1, sidecar["CardiacNumberOfImages"]) == (32, 32, 1, 5)
    assert image.header.get_zooms()[3] == pytest.approx(frame, rel=1e-4)
    assert np.diff(sidecar["TriggerDelayTime"]) == pytest.approx(frame, rel=1e-4)


@pytest.mark.parametrize(("stated", "waited"), [({"TriggerPeriod": 0.3}, 0.3), ({}, 1.0)])
def test_the_spins_recover_until_the_next_trigger(tmp_path, stated, waited):
    script = textbook.Script()
    for line in [None, *textbook.LINES]:
        script.sequence.add_block(textbook.pp.make_trigger("physio1", duration=1e-4))
        half = script.pulse(90)
        script.lobes(x=script.to_start, y=(line or 0) / textbook.FOV, z=-half)
        script.read(acquires=line is not None)
    path = script.write(tmp_path / "a.seq", **stated)
    result = sd.preview(path, t1_ms=2000, t2_ms=20, t2star_ms="off", method="gridding")
    rested = sd.preview(path, t1_ms=21, t2_ms=20, t2star_ms="off", method="gridding")
    assert result.measured.tr_ms == pytest.approx(1e3 * waited)
    # The edges of the slice are tipped less, and so keep more than its middle.
    middles = [each.spin_report.profiles["fluid"] for each in (result, rested)]
    ratio = middles[0][len(middles[0]) // 2] / middles[1][len(middles[1]) // 2]
    assert ratio == pytest.approx(1 - np.exp(-waited / 2), rel=0.03)
    assert any("That is assumed" in note for note in result.notes) == (not stated)


@pytest.mark.parametrize("scanner", ["siemens_prisma", "ge_mr750"])
def test_a_flair_is_one_image_of_each_slice_without_fluid(tmp_path, scanner):
    contrast = TRAIN | {"te_ms": 50, "ti_ms": 2500, "tr_ms": 9000}
    made = design(tmp_path, CARTESIAN, SMALL | {"slices": 4}, contrast=contrast, scanner=scanner)
    result, seen = through_recon(made), sd.preview(made.path, slice=1, **QUIET)
    assert result.image.shape == (32, 32, 4, 1, 1)
    te = made.report["sequence"]["te_ms"]
    assert (seen.measured.te_ms, 1e3 * result.sidecar["EchoTime"]) == pytest.approx(
        (te, te), abs=0.02
    )
    assert result.sidecar["InversionTime"] == pytest.approx(2.5, abs=2e-3)
    assert seen.tissue_signal["fluid"] < 0.1 * seen.tissue_signal["grey_matter"]
    assert magnitude_db(seen.reference, to_rows(result.image[:, :, 1, 0, 0])) > 18
    assert not doubts(result)
    assert result.b_table is None


def test_a_train_of_spokes_has_the_te_of_its_middle(tmp_path):
    made = design(tmp_path, {"kind": "radial"}, SMALL, contrast=TRAIN)
    result, te = through_recon(made), made.report["sequence"]["te_ms"]
    seen = sd.preview(made.path, method="gridding")
    assert (seen.measured.te_ms, 1e3 * result.sidecar["EchoTime"]) == pytest.approx(
        (te, te), abs=0.02
    )
    assert result.estimates["reconstructed_fov_mm"] == [200, 200]


def blob(shape):
    x, y, z = (np.indices(shape).T / shape - 0.5).T
    body = np.exp(-(((x / 0.36) ** 2 + (y / 0.4) ** 2 + (z / 0.36) ** 2) ** 3))
    return body * (1 - 0.7 * np.exp(-((x - 0.1) ** 2 + (y + 0.1) ** 2 + (z - 0.1) ** 2) / 0.01))


@pytest.mark.parametrize("sampling", [{"caipi_shift": 0}, {"caipi_shift": 0.5, "elliptical": True}])
def test_an_mprage_at_two_by_two_returns_its_object(tmp_path, sampling):
    trajectory = CARTESIAN | {"acceleration": [2, 2], "calibration_lines": 12} | sampling
    image = {"fov_mm": [200, 200, 150], "matrix": [32, 32, 24]}
    made = design(tmp_path, trajectory, image, contrast={"ti_ms": 900, "shots_per_inversion": 32})
    truth = blob((32, 32, 24))
    result = through_recon(made, image=to_rows(truth), t1_ms=600, t2_ms=50)
    assert result.estimates["sampled_fraction"] < 0.55
    assert magnitude_db(truth, result.image) > 26
    assert not doubts(result)


def test_an_oversampled_epi_slab_is_unfolded_and_cropped(tmp_path):
    image = {"fov_mm": [200, 200, 100], "matrix": [32, 32, 16], "slab_oversampling": 0.25}
    trajectory = EPI | {"acceleration": [2, 2], "caipi_shift": 0.5}
    tables = {"contrast": {"tr_ms": 60, "flip_deg": 10}, "exam": {"calibration_matrix": 20}}
    made, truth = design(tmp_path, trajectory, image, **tables), blob((32, 32, 16))
    keys = QUIET | {"coils": 16, "t1_ms": 100, "t2_ms": 50, "t2star_ms": "off"}
    raw, maps = (
        sd.simulate(file.path, to_rows(truth), **keys).save(file.path.with_suffix(".h5"))
        for file in made.files
    )
    result = sd.reconstruct(raw, made.path, calibration=maps)
    assert result.to_json()["fov_mm"] == [200, 200, 100]
    assert result.estimates["reconstructed_fov_mm"] == [200, 200, 125]
    assert result.affine[2, 2:] == pytest.approx([6.25, -50])
    assert magnitude_db(truth, result.image) > 26
    assert not doubts(result)


def test_the_preview_scores_an_oversampled_slab_without_its_margins(tmp_path):
    image = {"fov_mm": [200, 200, 60], "matrix": [24, 24, 8], "slab_oversampling": 0.5}
    seen = sd.preview(design(tmp_path, CARTESIAN, image).path, **QUIET)
    assert (seen.image.shape, seen.grid.fov) == ((8, 24, 24), pytest.approx((0.2, 0.2, 0.06)))
    assert seen.snr_db > 28


def test_reversed_blips_move_the_image_the_other_way(tmp_path):
    moves = {}
    for is_reversed in (False, True):
        trajectory = EPI | {"reverse_phase": is_reversed, "partial_fourier": 0.75}
        made, middles = design(tmp_path, trajectory, SMALL), []
        for hertz in (0, 100):
            result = through_recon(made, frequency_offset_hz=hertz)
            middles.append(
                np.average(np.arange(32), weights=np.sum(np.abs(result.image) ** 2, (0, 2, 3, 4)))
            )
        expected = 100 * 32 * result.sidecar["EffectiveEchoSpacing"]
        moves[result.sidecar["PhaseEncodingDirection"]] = (middles[1] - middles[0]) / expected
    assert moves == pytest.approx({"j": 1, "j-": -1}, abs=0.1)


def test_bipolar_echoes_are_not_mirrored(tmp_path):
    made = design(tmp_path, CARTESIAN, SMALL, contrast={"te_ms": [3, 5, 7], "bipolar": True})
    result = through_recon(made)
    assert magnitude_db(result.image[..., 0, 0], result.image[..., 1, 0]) > 25
    with ismrmrd.File(str(tmp_path / "a.h5"), "r") as file:
        flags = [a.is_flag_set(ismrmrd.ACQ_IS_REVERSE) for a in file["dataset"].acquisitions[:3]]
    assert (
        flags == load_npz(tmp_path / "kspace.npz")["reversed"][:3].tolist() == [False, True, False]
    )
    np.save(tmp_path / "a.npy", sd.simulate(made.path).data)
    assert any("mapVBVD" in note for note in sd.reconstruct(tmp_path / "a.npy", made.path).notes)


def test_water_excitation_leaves_fat_dark_off_centre(tmp_path):
    image = SMALL | {"slices": 3, "slice_thickness_mm": 5, "slice_gap_mm": 15}
    seen = sd.preview(design(tmp_path, CARTESIAN, image, contrast={"pulse": "water"}).path, **QUIET)
    assert seen.measured.slice_positions_mm == pytest.approx([-20, 0, 20], abs=0.3)
    assert seen.tissue_signal["fat"] < 0.2 * seen.tissue_signal["white_matter"]
    assert seen.snr_db > 25


@pytest.mark.parametrize(("stated", "is_noted"), [(0.5, False), (50, True), ("half", True)])
def test_a_slab_oversampling_that_cannot_be_used_gets_a_note(tmp_path, stated, is_noted):
    image = {"fov_mm": [200, 200, 60], "matrix": [8, 8, 4], "slab_oversampling": 0.5}
    text = design(tmp_path, CARTESIAN, image).path.read_text().split("\n[SIGNATURE]")[0]
    assert "SlabOversampling 0.5" in text
    path = tmp_path / "edited.seq"
    path.write_text(text.replace("SlabOversampling 0.5", f"SlabOversampling {stated}"))
    result = sd.reconstruct(sd.simulate(path).save(tmp_path / "a.h5"), path)
    assert any("SlabOversampling" in note for note in result.notes) == is_noted


@pytest.mark.parametrize("first_waiting", [0, 4])
def test_readouts_before_the_first_trigger_have_no_trigger_delay(tmp_path, first_waiting):
    script = textbook.Script()
    for number, line in enumerate(textbook.LINES):
        if number >= first_waiting:
            script.sequence.add_block(textbook.pp.make_trigger("physio1", duration=1e-4))
        half = script.pulse(10)
        script.lobes(x=script.to_start, y=line / textbook.FOV, z=-half)
        script.read()
        script.wait_until(script.now + 0.2)
    path = script.write(tmp_path / "a.seq")
    sidecar = sd.reconstruct(sd.simulate(path).save(tmp_path / "a.h5"), path).sidecar
    assert ("TriggerDelayTime" in sidecar) == (first_waiting == 0), sidecar
