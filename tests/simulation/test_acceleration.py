"""Scans that skip lines: their coils in the preview, their budget, and their card."""

import numpy as np
import pypulseq as pp
import pytest

import seqdesign as sd
from seqdesign.common.grid import Grid
from seqdesign.imaging.acquisition.image_scan import read_scan
from seqdesign.imaging.acquisition.lines import regular_acceleration
from seqdesign.imaging.simulation.coils import with_default_coils
from seqdesign.imaging.simulation.scene import check_size
from seqdesign.imaging.simulation.settings import PreviewSettings
from tests.recon.scans import design
from tests.simulation.files import IDEAL, N, cartesian

EVERY_SECOND = range(-N // 2, N // 2, 2)


def test_skipped_lines_get_coils_unless_the_user_sets_one(tmp_path):
    path = cartesian(tmp_path / "a.seq", EVERY_SECOND)
    unfolded, folded = (sd.preview(path, **IDEAL, **keys) for keys in ({}, {"coils": 1}))
    assert unfolded.snr_db > 25 > 10 > folded.snr_db
    assert any("8 coils" in note for note in unfolded.notes)
    assert any("one coil, so the picture is folded" in note for note in folded.notes)


def test_a_comparison_gives_all_the_same_coils(tmp_path):
    paths = [cartesian(tmp_path / "a.seq"), cartesian(tmp_path / "b.seq", EVERY_SECOND)]
    previews = sd.compare(paths, method="gridding", **IDEAL).previews
    assert [preview.physics.coils for preview in previews.values()] == [8, 8]


@pytest.mark.usefixtures("without_plots")
@pytest.mark.parametrize(
    ("trajectory", "matrix", "expected"),
    [
        ({"kind": "cartesian", "acceleration": 3, "calibration_lines": 8}, 48, 3),
        ({"kind": "cartesian", "acceleration": 2, "calibration_lines": 4}, [16, 16, 4], 2),
        ({"kind": "cartesian", "partial_fourier": 0.6}, 48, 1),
        ({"kind": "epi", "acceleration": 2, "shots": 5, "partial_fourier": 0.75}, 48, 2),
        ({"kind": "epi", "acceleration": 1.5}, 48, 1.5),
        ({"kind": "epi", "acceleration": 6}, 48, 6),
        ({"kind": "epi"}, 48, 1),
        ({"kind": "lines", "shots": 16}, 48, 1),
        ({"kind": "radial", "shots": 12}, 48, 1),
    ],
)
def test_the_acceleration_is_read_from_the_file(tmp_path, trajectory, matrix, expected):
    scan = read_scan(design(tmp_path, trajectory, {"matrix": matrix}).path, PreviewSettings())
    assert regular_acceleration(scan.readouts, scan.grid) == expected


def test_random_lines_are_not_regular(tmp_path):
    lines = [-16, -12, -11, -7, -4, -2, -1, 0, 1, 2, 5, 6, 10, 13]
    scan = read_scan(cartesian(tmp_path / "a.seq", lines), PreviewSettings())
    assert regular_acceleration(scan.readouts, scan.grid) == 1


def test_default_coils_stay_within_the_size_limit():
    grid = Grid((0.2,) * 3, (256, 256, 128))
    check_size(grid, with_default_coils(PreviewSettings(), 6, grid).coils)


@pytest.mark.parametrize("missing", [None, 3])
def test_only_missing_lines_are_charged_as_undersampling(tmp_path, missing):
    lines = [line for line in range(-N // 2, N // 2) if line != missing]
    preview = sd.preview(cartesian(tmp_path / "a.seq", lines, samples=2 * N))
    assert (preview.budget.costs["undersampling"].db > 0) == (missing is not None)


@pytest.mark.parametrize(("shots", "navigators"), [(1, "inline"), (3, True)])
def test_an_epis_bandwidth_is_its_pace_along_ky(tmp_path, shots, navigators):
    trajectory = {"kind": "epi", "shots": shots, "acceleration": 2, "partial_fourier": 0.75}
    made = design(tmp_path, trajectory, exam={"navigators": navigators})
    sequence = pp.Sequence()
    sequence.read(str(made.path))
    k, *_, times = sequence.calculate_kspace()
    last_shot = slice(-made.report["sequence"]["samples"], None)
    (kx, ky), times = k[:2, last_shot], times[last_shot]
    echoes = np.flatnonzero((kx[1:] * kx[:-1] < 0) & (np.abs(kx[1:]) < 20))[-5:]
    pace = np.polyfit(times[echoes], ky[echoes], 1)[0]
    assert made.report["sequence"]["bandwidth_hz_per_pixel"] == pytest.approx(
        pace * 0.2 / 48, rel=0.005
    )
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "2 along y, partial Fourier 0.75; 2.7 in all" in page
