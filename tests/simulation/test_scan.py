import numpy as np
import pytest

from seqdesign.common.errors import InputError
from seqdesign.imaging.acquisition.image_scan import read_scan
from seqdesign.imaging.simulation.run import preview
from seqdesign.imaging.simulation.settings import PreviewSettings
from tests.simulation import files
from tests.simulation.files import FOV, IDEAL, N

QUICK = IDEAL | {"method": "least_squares", "iterations": 10}


def scan(path, **settings):
    return read_scan(path, PreviewSettings(**settings))


@pytest.mark.filterwarnings("ignore:Definition FOV")
@pytest.mark.parametrize(
    ("options", "axes"),
    [
        ({"fov": (200, 200, 3)}, "xy"),
        ({"axes": "zx", "fov": (FOV, 0.003, FOV)}, "xz"),
        ({"tilt": 0.5, "fov": (FOV, FOV, 0.003)}, "xy"),
        ({"tilt": 0.5}, "xy"),
        ({"samples": 2 * N}, "xy"),
    ],
)
def test_the_grid_is_inferred_in_any_plane(tmp_path, options, axes):
    result = preview(files.cartesian(tmp_path / "a.seq", **options), **QUICK)
    assert result.axes == axes
    assert result.grid.matrix == (N, N)
    assert result.grid.fov == pytest.approx((FOV, FOV))
    assert result.snr_db > 35


def test_a_missing_field_of_view_is_asked_for(tmp_path):
    path = files.cartesian(tmp_path / "a.seq", fov=None)
    with pytest.raises(InputError, match=r"a\.seq.*--fov-mm"):
        scan(path)
    assert scan(path, fov_mm="200, 100").grid.matrix == (N, N // 2)


@pytest.mark.parametrize("label", ["NAV", "NOISE", "REF"])
def test_other_acquisitions_are_skipped(tmp_path, label):
    assert len(scan(files.cartesian(tmp_path / "a.seq", extra=(label, 0))).readouts) == N


@pytest.mark.parametrize(
    ("extra", "name"),
    [
        (("SLC", 0), "slice"),
        ((None, 900), "slice"),
        (("REP", 0), "repetition"),
        (("ECO", 0), "echo"),
    ],
)
def test_one_image_is_taken_at_a_time(tmp_path, extra, name):
    path = files.cartesian(tmp_path / "a.seq", extra=extra)
    assert len(scan(path).readouts) == N
    assert scan(path).counts[name] == 2
    with pytest.raises(InputError, match="along one line"):
        scan(path, **{name: 1})
    with pytest.raises(InputError, match=f"--{name} 0 to 1"):
        scan(path, **{name: 2})


def test_unlabelled_echoes_are_told_apart_but_epi_lines_are_not(tmp_path, epi):
    path = files.cartesian(tmp_path / "a.seq", echoes=3)
    first, last = (preview(path, echo=echo, **QUICK) for echo in (0, 2))
    assert last.physics.echo_time_ms - first.physics.echo_time_ms == pytest.approx(1.6)
    assert any("echo 2 of the file's 3" in note for note in last.notes)
    assert scan(epi).counts["echo"] == 1


def test_a_3d_file_gets_a_volume(tmp_path):
    path = files.cartesian(tmp_path / "a.seq", range(-8, 8), partitions=range(-4, 4))
    result = preview(path, **IDEAL)
    assert result.image.shape == (8, 16, N)
    assert result.snr_db > 35
    assert np.ptp(np.abs(result.reference).sum(axis=(1, 2))) > 10


def test_a_matrix_over_the_limit_is_refused(tmp_path):
    path = files.cartesian(tmp_path / "a.seq", range(2), partitions=range(2))
    with pytest.raises(InputError, match="size limit"):
        preview(path, matrix=512)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("koma__spiral_v141", {}),
        ("koma__spiral_v131", {}),
        ("koma__spiral_jemris_v121", {}),
        ("koma__spiral_oversampled_v151", {"slice": 3}),
        ("koma__epi_jemris_v121", {"fov_mm": 256}),
        ("pulseq__epi_rs_softdelay", {}),
        ("pulseqrs__epi_rs_pypulseq120", {}),
        ("pypulseq__write_epi_se_rs", {}),
        ("pypulseq__write_radial_gre", {}),
        ("seqeyes__fast_radial", {"matrix": 64}),
        ("seqeyes__radial", {"matrix": 64}),
        ("seqeyes__radial_rotations", {"matrix": 64}),
        ("seqeyes__spiral", {"matrix": 64}),
        ("seqeyesplugin__spiral_inout", {"fov_mm": 240, "matrix": 64}),
    ],
)
def test_public_files_give_the_object(public_data, name, settings):
    result = preview(public_data / "seq" / f"{name}.seq", **QUICK, **settings)
    assert result.snr_db > 18
    assert result.ssim > 0.85


@pytest.mark.parametrize(
    ("name", "cause"),
    [("pulseq__radial_rotations", "no ADC event"), ("seqeyes__semilaser", "at one point")],
)
def test_public_files_without_an_image_are_refused(public_data, name, cause):
    with pytest.raises(InputError, match=cause):
        preview(public_data / "seq" / f"{name}.seq")
