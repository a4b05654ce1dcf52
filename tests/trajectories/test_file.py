import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat

import seqdesign as sd
from seqdesign.building.trajectories.file import File
from seqdesign.common.grid import Grid
from seqdesign.formats.arrays import read_curve
from tests.trajectories.systems import GE, PAPER, SIEMENS, assert_playable, curve, square

GRID = square(32)
TIME = np.linspace(-1, 1, 201)
SHOTS = 80 * TIME * np.exp(1j * (3 * TIME**2 + np.arange(5)[:, None]))
K = np.stack([SHOTS.real, SHOTS.imag], axis=-1)


def read(path, **keys):
    return curve("file", GRID, path=path, **keys)


def save_bart(path, k):
    array = np.pad(k / 5, ((0, 0), (0, 0), (0, 1))).T
    path.with_suffix(".hdr").write_text(f"# Dimensions\n3 {k.shape[1]} {len(k)} 1 1\n# Command\n")
    path.write_bytes(array.astype("<c8").tobytes("F"))


def save_mat73(path, k):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["anything"] = k.T
        file["note"] = np.zeros(20, np.uint16)
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")


SAVERS = {
    "plain.npy": np.save,
    "dims first.npy": lambda path, k: np.save(path, k.T),
    "complex.npy": lambda path, k: np.save(path, k @ [1, 1j]),
    "normalized.npy": lambda path, k: np.save(path, k / 160),
    "radians.npy": lambda path, k: np.save(path, k / 80 * np.pi),
    "flat.npy": lambda path, k: np.save(path, k.reshape(-1, 2)),
    "several.npz": lambda path, k: np.savez(path, weights=np.ones(9), k=k),
    "old.mat": lambda path, k: savemat(path, {"spiral": k, "fov": 0.2}),
    "new.mat": save_mat73,
    "bart.cfl": save_bart,
    "table.csv": lambda path, k: np.savetxt(path, k.reshape(-1, 2), delimiter=","),
}


@pytest.mark.parametrize("name", SAVERS)
def test_every_format_layout_and_unit_gives_the_same_curve(tmp_path, name):
    SAVERS[name](tmp_path / name, K)
    result = read(tmp_path / name)
    assert result.k == pytest.approx(K, abs=1e-4)
    assert result.pinned == (100,)
    assert result.choices["method"] == "project"


TABLES = {
    "header": "kx,ky\n1.5,-2\n30,0.25\n",
    "title": "My curve, version 2\n\nkx (1/m),ky (1/m)\n1.5,-2\n,\n30,0.25\n\n",
    "semicolons": "kx;ky;\n1,5;-2;\n30;0,25;\n",
    "quoted commas": '"1,5","-2"\n"30","0,25"\n',
    "tabs": "1,5\t−2\r\n3,0E+01\t,25\r\n",
    "spaces": "# kx ky\n  1.5   -2\n 30 .25\n",
    "comments of two words": "# N 64\n# radial spokes\n1.5 -2\n30 .25\n",
    "comma and space": "1.5, -2\n30, 0.25\n",
    "other columns": "sep=;\ntime;KY;Kx;note\n0;-2;1,5;é\n10;0,25;30;b\n",
    "pandas": ",kx,ky\n0,1.5,-2\n1,30,0.25\n",
    "pandas without names": ",0,1\n0,1.5,-2\n1,30,0.25\n",
    "pandas without an index": "0,1\n1.5,-2.0\n30.0,0.25\n",
    "r": '"kx","ky"\n"1",1.5,-2\n"2",30,0.25\n',
}


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_as_people_save_them(tmp_path, name, encoding):
    (tmp_path / "k.CSV").write_bytes(TABLES[name].encode(encoding))
    assert read_curve(tmp_path / "k.CSV").values.tolist() == [[1.5, -2], [30, 0.25]]


def test_a_shot_column_groups_the_rows(tmp_path):
    (tmp_path / "k.csv").write_text("shot,kx,ky\n1,0,0\n2,0,0\n1,1,2\n2,3,4\n")
    assert read_curve(tmp_path / "k.csv").values.tolist() == [[[0, 0], [1, 2]], [[0, 0], [3, 4]]]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("k.csv", b"kx,ky\n", "no rows of numbers"),
        ("k.csv", b"1,2\n3\n4,5\n", "line 2: 1 values"),
        ("k.csv", b"1,2\n3,n/a\n", "line 2: 'n/a'"),
        ("k.csv", b"n/a,2\n3,4\n5,6\n", "line 1: 'n/a'"),
        ("k.csv", b"1,oops\n3,4\n5,6\n", "line 1: 'oops'"),
        ("k.csv", b"kx,ky\n,2\n3,4\n", "line 2: ''"),
        ("k.csv", b",2\n3,4\n", "line 1: ''"),
        ("k.csv", b"1,2\n#DIV/0!,3\n3,4\n", "line 2: '#DIV"),
        ("k.csv", b"1,2\n3,nan\n", "line 2"),
        ("k.csv", b"1.5;2\n1,234;5\n", "decimal mark"),
        ("k.csv", b"shot,kx,ky\n1,0,0\n1,1,1\n2,0,0\n", "from 1 to 2 points"),
        ("k.npy", b"not an array", "cannot be read"),
        ("k.npz", b"PK\x03\x04 cut short", "cannot be read"),
        ("k.mat", b"", "cannot be read"),
        ("k.cfl", b"", "k.hdr does not exist"),
        ("k.xlsx", b"", "save it as"),
    ],
)
def test_a_bad_file_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(sd.InputError, match=message):
        read(tmp_path / name)


@pytest.mark.parametrize(
    ("array", "key", "value"),
    [(K[:2], "axes", "shots, samples, dims"), (K / 2, "units", "1/m")],
)
def test_what_is_ambiguous_names_the_key_that_settles_it(tmp_path, array, key, value):
    np.save(tmp_path / "k.npy", array)
    with pytest.raises(sd.InputError, match=rf"ambiguous.*trajectory\.{key}"):
        read(tmp_path / "k.npy")
    assert read(tmp_path / "k.npy", **{key: value}).k == pytest.approx(array)


def test_several_arrays_need_a_name(tmp_path):
    np.savez(tmp_path / "k.npz", first=K, second=-K)
    with pytest.raises(sd.InputError, match=r"trajectory\.variable"):
        read(tmp_path / "k.npz")
    assert read(tmp_path / "k.npz", variable="second").k == pytest.approx(-K)


def test_units_that_cannot_be_right_are_refused(tmp_path):
    np.save(tmp_path / "k.npy", K)
    with pytest.raises(sd.InputError, match=r'cannot be in "cycles/fov".*% as "1/m"'):
        read(tmp_path / "k.npy", units="cycles/fov")


def test_another_sampling_step_is_resampled_about_the_centre(tmp_path):
    np.save(tmp_path / "k.npy", K[:, ::4])
    assert read(tmp_path / "k.npy", step_us=40).k == pytest.approx(K, abs=0.02)
    odd = read(tmp_path / "k.npy", readout_ms=3.33)
    assert odd.k.shape[1] == 334
    assert odd.k[:, odd.pinned[0]] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("limits", [GE, SIEMENS])
@pytest.mark.parametrize("readout_ms", [None, 3])
def test_retimed_shots_cross_the_centre_together(tmp_path, limits, readout_ms):
    lopsided = K * np.where(TIME < 0, np.linspace(0.2, 1, 5)[:, None], 1)[..., None]
    np.save(tmp_path / "k.npy", lopsided)
    keys = {"path": tmp_path / "k.npy", "method": "retime", "readout_ms": readout_ms}
    result = curve("file", GRID, limits, **keys)
    assert_playable(result, limits)
    assert result.k[:, result.pinned[0]] == pytest.approx(0, abs=0.1)
    if readout_ms:
        assert result.k.shape[1] == round(readout_ms / 1e3 / limits.raster) + 1


def test_a_bare_path_is_retimed(tmp_path):
    (tmp_path / "k.csv").write_text("0,0\n80,0\n80,80\n-80,80\n")
    result = read(tmp_path / "k.csv")
    assert result.choices["method"] == "retime"
    assert result.pinned == (0,)
    assert_playable(result, PAPER)


def test_a_3d_curve_spans_a_volume_and_needs_one(tmp_path):
    cone = np.concatenate([K, np.abs(K[..., :1])], axis=-1)
    np.save(tmp_path / "cone.npy", cone)
    np.save(tmp_path / "flat.npy", cone * [1, 1, 0])
    assert File(path=tmp_path / "cone.npy").spans_volume()
    assert not File(path=tmp_path / "flat.npy").spans_volume()
    volume = Grid((0.2,) * 3, (32,) * 3)
    assert curve("file", volume, path=tmp_path / "cone.npy").k == pytest.approx(cone)
    with pytest.raises(sd.InputError, match="3D curve"):
        read(tmp_path / "cone.npy")


def test_sparkling_is_cut_into_its_shots_with_the_centre_pinned(public_data):
    path = public_data / "other" / "sparkling_N512_34x3073.mat"
    result = curve("file", square(512), SIEMENS, path=path)
    assert np.array_equal(result.k, loadmat(path)["samples"].reshape(34, 3073, 2))
    assert result.pinned == (1536,)
    on_ge = curve("file", square(512), GE, path=path)
    assert on_ge.k.shape == (34, 7681, 2)
    assert on_ge.k[:, on_ge.pinned[0]] == pytest.approx(0, abs=1e-6)
