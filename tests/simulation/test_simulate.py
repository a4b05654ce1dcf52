"""`simulate`: its files, and that `recon` makes the preview's image of them."""

import ismrmrd
import numpy as np
import pypulseq as pp
import pytest
from typer.testing import CliRunner

import seqdesign as sd
from seqdesign.cli import app
from seqdesign.formats.images.reading import to_rows
from seqdesign.imaging.simulation.spins import player
from seqdesign.imaging.solvers.metrics import snr_db
from tests.archives import load_npz
from tests.recon.scans import design, magnitude_db
from tests.simulation import files, textbook

pytestmark = pytest.mark.usefixtures("without_plots")
NO_DECAY = {"t2star_ms": "off", "off_resonance_hz": "off"}
SLAB = {"fov_mm": [200, 200, 80], "matrix": [16, 16, 8], "slice_offset_mm": 25}
ROUND_TRIPS = {
    "spiral": ({"kind": "spiral", "shots": 4}, {}, {}, {"coils": 4, "noise": 0.05}),
    "EPI with a delay": (
        {"kind": "epi"},
        {},
        {"exam": {"navigators": True}},
        {"gradient_delay_us": 4},
    ),
    "accelerated": ({"kind": "cartesian", "acceleration": 2, "calibration_lines": 16}, {}, {}, {}),
    "radial, with a noise scan": (
        {"kind": "radial", "shots": 30},
        {},
        {"exam": {"noise_scan": True}},
        {},
    ),
    "slab of cones": ({"kind": "cones", "total_shots": 24, "readout_ms": 2}, SLAB, {}, {}),
}


@pytest.mark.parametrize("name", ROUND_TRIPS)
def test_recon_gives_the_previews_image(tmp_path, name):
    trajectory, image, tables, keys = ROUND_TRIPS[name]
    path = design(tmp_path, trajectory, image, **tables).path
    found = sd.reconstruct(sd.simulate(path, **keys).save(tmp_path / "raw.h5"), path)
    preview = sd.preview(path, **keys)
    assert magnitude_db(preview.image, to_rows(found.image.reshape(preview.grid.matrix))) > 50
    assert 8 < preview.snr_db < 35
    assert found.estimates["method"] == preview.to_json()["settings"]["method"]


def test_each_image_of_a_series_is_its_preview(tmp_path):
    contrast, exam = (
        {"te_ms": [5, 25], "tr_ms": 80, "flip_deg": 50, "dummy_shots": 0},
        {"repetitions": 2},
    )
    image = {"matrix": 16, "slices": 2}
    path = design(tmp_path, {"kind": "cartesian"}, image, contrast=contrast, exam=exam).path
    np.save(tmp_path / "raw.npy", sd.simulate(path, noise=0).data)
    images = sd.reconstruct(tmp_path / "raw.npy", path).image
    for index in ((0, 0, 0), (1, 1, 1)):
        preview = sd.preview(
            path, noise=0, **dict(zip(("slice", "echo", "repetition"), index, strict=True))
        )
        assert magnitude_db(preview.image, to_rows(images[:, :, *index])) > 50
    assert magnitude_db(images[:, :, 0, 0, 0], images[:, :, 1, 1, 1]) < 30


def test_the_command_writes_what_the_ismrmrd_package_reads(tmp_path):
    exam = {"noise_scan": True, "navigators": True, "repetitions": 2}
    path = design(
        tmp_path, {"kind": "epi", "shots": 2}, {"matrix": 16, "slices": 2}, exam=exam
    ).path
    line = f"simulate {path} -o {tmp_path}/new/raw.h5 --coils 3 --seed 5 --b1-scale 0.9"
    assert CliRunner().invoke(app, line.split()).exit_code == 0
    data, stored = (
        sd.simulate(path, coils=3, seed=5, b1_scale=0.9).data,
        load_npz(tmp_path / "kspace.npz"),
    )
    assert data.shape == (len(stored["k"]), 3, stored["k"].shape[1])
    with ismrmrd.File(str(tmp_path / "new" / "raw.h5"), "r") as file:
        header, records = file["dataset"].header, file["dataset"].acquisitions[:]
    assert header.encoding[0].encodedSpace.matrixSize.x == 16
    assert np.array_equal([record.data for record in records], data)
    assert [record.idx.repetition for record in records] == stored["repetition"].tolist()
    is_noise = [record.is_flag_set(ismrmrd.ACQ_IS_NOISE_MEASUREMENT) for record in records]
    assert is_noise == stored["noise"].tolist()
    assert 0 < np.abs(data[stored["noise"]]).max() < 0.01 * np.abs(data).max()

    other = design(
        tmp_path / "b",
        {"kind": "epi", "shots": 2},
        {"matrix": 16, "slices": 2},
        exam=exam,
        contrast={"flip_deg": 5},
    )
    with pytest.raises(sd.InputError, match="was not acquired with"):
        sd.reconstruct(tmp_path / "new" / "raw.h5", other.path)


@pytest.mark.parametrize("matrix", [64, 96])
@pytest.mark.parametrize("navigators", [False, True])
def test_the_preview_shows_the_delay_that_recon_mends(tmp_path, matrix, navigators):
    image = {"fov_mm": 220, "matrix": matrix}
    path = design(
        tmp_path, {"kind": "epi", "shots": 1}, image, exam={"navigators": navigators}
    ).path
    table = sd.preview(path, gradient_delay_us=5, **NO_DECAY).to_json()
    assert table["snr_db"] > 20
    assert table["found_delay_us"][0] == pytest.approx(5, abs=0.1)
    assert table["error_budget"]["gradients"]["db"] < 1


@pytest.mark.parametrize("delay_us", [0, 6])
@pytest.mark.parametrize("flip", [8, 25])
def test_a_transient_is_not_taken_for_a_delay(tmp_path, flip, delay_us):
    """At 25° the signal falls sixfold, and the spokes no longer show a delay."""
    contrast = {"tr_ms": 10, "flip_deg": flip, "dummy_shots": 0}
    trajectory = {"kind": "radial", "shots": 60, "angles": "equiangular"}
    path = design(tmp_path, trajectory, contrast=contrast).path
    table = sd.preview(path, gradient_delay_us=delay_us, method="gridding").to_json()
    assert table["found_delay_us"] == pytest.approx([delay_us * (flip == 8)] * 2, abs=0.4)


def test_a_free_decay_needs_no_image(tmp_path):
    sequence = pp.Sequence(files.SYSTEM)
    sequence.add_block(pp.make_block_pulse(np.pi / 6, duration=1e-5, use="excitation"))
    for samples in (70_000, 100):
        sequence.add_block(pp.make_adc(samples, dwell=1e-6))
    sequence.write(str(tmp_path / "a.seq"))
    keys = {"t1_ms": 900, "t2_ms": 40, "frequency_offset_hz": 50, "noise": 0} | NO_DECAY
    result = sd.simulate(tmp_path / "a.seq", np.full((64, 64), 1j), **keys)
    times = 5e-6 + (np.arange(70_100) + 0.5) * 1e-6
    expected = -0.5 * 64**2 * np.exp(-times / 0.04 - 2j * np.pi * 50 * times)
    assert snr_db(expected, np.append(result.data[0], result.data[1, 0, :100])) > 55
    assert not result.data[1, :, 100:].any()
    with ismrmrd.File(str(result.save(tmp_path / "raw.h5")), "r") as file:
        assert [each.number_of_samples for each in file["dataset"].acquisitions] == [
            35_000,
            35_000,
            100,
        ]


def test_a_late_image_of_a_series_costs_no_more_than_an_early_one(tmp_path, monkeypatch):
    contrast, exam = {"tr_ms": 1000}, {"repetitions": 200}
    path = design(
        tmp_path, {"kind": "epi", "shots": 1}, {"matrix": 16}, contrast=contrast, exam=exam
    ).path
    marks, follow = [], player.follow
    monkeypatch.setattr(player, "follow", lambda *a: marks.append(len(a[0].action)) or follow(*a))
    found = []
    for repetition in (30, 199):
        marks.clear()
        found.append((sd.preview(path, repetition=repetition).tissue_signal, max(marks)))
    assert found[0][1] == found[1][1] < 30
    assert found[0][0] == pytest.approx(found[1][0], rel=0.02)


def test_data_past_the_limit_are_refused_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setattr("seqdesign.imaging.simulation.raw.MAX_VALUES", 1000)
    monkeypatch.setattr("seqdesign.imaging.simulation.raw.set_up", None)
    with pytest.raises(sd.InputError, match=r"a\.seq gives 1,024 values.*--coils"):
        sd.simulate(textbook.bssfp(tmp_path / "a.seq"), coils=4)
