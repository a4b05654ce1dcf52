"""Users' trajectories in every layout: read rightly, or refused with the key that settles it."""

import itertools
import tomllib

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import seqdesign as sd
from seqdesign.building.trajectories.curve_layout import as_shots, split_shots
from seqdesign.formats.arrays import StoredArray, read_curve
from tests.conftest import ROOT
from tests.trajectories.systems import curve, square

CASES = ROOT / "tests" / "cases" / "files"
GOLDEN = np.pi * (5**0.5 - 1) / 2


def xy(k):
    return np.stack([k.real, k.imag], axis=-1)


def turned(shot, angles):
    return xy(shot * np.exp(1j * angles)[:, None])


def around(count, span=2 * np.pi):
    return span * np.arange(count) / count


def across(count, offset=0.0):
    return np.arange(count) - count // 2 + offset


def rows(lines, samples):
    return xy(across(samples) + 1j * lines[:, None])


def koosh(shots, radii):
    z, angle = (np.arange(shots) + 0.5) / shots, 2 * GOLDEN * np.arange(shots)
    ends = np.c_[xy(np.sqrt(1 - z**2) * np.exp(1j * angle)), z]
    return ends[:, None] * radii[:, None]


def stack(k, partitions=4):
    return np.concatenate([np.dstack([k, np.full(k.shape[:2], z)]) for z in across(partitions)])


def epi(shots, n):
    lines = np.array([across(n) * (-1) ** line + 1j * shots * line for line in range(n)])
    return xy(lines.ravel() + 1j * (np.arange(shots)[:, None] - shots * n / 2))


def wander(shots, samples, random):
    steps = random.normal(size=(shots, samples, 2))
    return np.cumsum(steps, axis=1) - steps[:, :1]


def spiral(samples, start):
    radii = np.linspace(start, 1, samples)
    return 16 * radii * np.exp(6j * np.pi * radii)


# The points alone settle these, in any layout.
CLEAR = {
    "spokes": lambda s, n, r: turned(across(n), around(s, np.pi)),
    "spokes astride the centre": lambda s, n, r: turned(across(n, 0.5), around(s, np.pi)),
    "spokes all round": lambda s, n, r: turned(across(n, 0.5), around(s)),
    "golden spokes": lambda s, n, r: turned(across(n, 0.5), GOLDEN * np.arange(s)),
    "tiny golden spokes": lambda s, n, r: turned(across(n, 0.5), 0.4124 * np.arange(s)),
    "partial echoes": lambda s, n, r: turned(np.arange(n) - 3.5, around(s)),
    "half spokes": lambda s, n, r: turned(np.arange(n), around(s)),
    "ramped half spokes": lambda s, n, r: turned(np.arange(n) ** 2 / n, around(s)),
    "golden half spokes": lambda s, n, r: turned(np.arange(n) + 0.5, 2 * GOLDEN * np.arange(s)),
    "spokes inwards": lambda s, n, r: turned(np.arange(n)[::-1], around(s)),
    "spirals": lambda s, n, r: turned(spiral(n, 0), around(s)),
    "spirals from beside the centre": lambda s, n, r: turned(spiral(4 * n, 0.01), around(s)),
    "tours": wander,
    "3D spokes": lambda s, n, r: koosh(s, across(n, 0.5)),
    "stack of stars": lambda s, n, r: stack(turned(across(n, 0.5), around(s, np.pi))),
    "shuffled rows": lambda s, n, r: rows(r.permutation(across(s)), n),
    "every other row": lambda s, n, r: rows(2 * across(s), n),
    "3D rows": lambda s, n, r: stack(rows(across(s), n)),
    "blades": lambda s, n, r: np.concatenate(
        [xy(rows(across(8), n) @ [1, 1j] * np.exp(1j * a)) for a in around(s // 4, np.pi)]
    ),
    "EPI": lambda s, n, r: epi(4, n),
}
# These need the format's convention as well.
UNCLEAR = {
    "rows": lambda s, n, r: rows(across(s), n),
    "square rows": lambda s, n, r: rows(across(n), n),
}


def layouts(k):
    """Every order of the axes, real and complex, with the value of `axes` that describes it."""
    names = np.array(["shots", "samples", "dims"])
    for order in itertools.permutations(range(3)):
        yield k.transpose(order), ", ".join(names[list(order)])
    if k.shape[2] == 2:
        yield k @ [1, 1j], "shots, samples"
        yield (k @ [1, 1j]).T, "samples, shots"


def read(array, convention="numpy", axes=None, shots=None):
    return split_shots(as_shots(StoredArray(array, convention), axes, 3, "k"), shots, "k")


def sizes(seed):
    random = np.random.default_rng(seed)
    drawn = [(random.integers(16, 120), 2 * random.integers(8, 40)) for _ in range(3)]
    return [(shots, samples, random) for shots, samples in [(51, 32), (32, 32), *drawn]]


@pytest.mark.parametrize("kind", [*CLEAR, *UNCLEAR])
def test_no_layout_is_misread(kind):
    for size in sizes(len(kind)):
        k = (CLEAR | UNCLEAR)[kind](*size)
        for (array, axes), convention in itertools.product(layouts(k), ["numpy", "matlab"]):
            assert np.array_equal(read(array, convention, axes).k, k)
            try:
                layout = read(array, convention)
            except sd.InputError as error:
                assert kind in UNCLEAR, (k.shape, axes, convention)
                assert f'"{axes}"' in str(error) and "trajectory.axes" in str(error)
            else:
                assert layout.axes == axes, (k.shape, convention, layout.reason)
                assert np.array_equal(layout.k, k)


@pytest.mark.parametrize("kind", UNCLEAR)
def test_the_usual_layout_of_each_format_needs_no_key(kind):
    for size in sizes(1):
        k = UNCLEAR[kind](*size)
        bart = np.pad(k, ((0, 0), (0, 0), (0, 1))).T
        for array, convention in [
            (k, "numpy"),
            (k @ [1, 1j], "numpy"),
            (k.T, "matlab"),
            ((k @ [1, 1j]).T, "matlab"),
            (bart, "bart"),
            (bart.astype(complex), "numpy"),
        ]:
            assert np.array_equal(read(array, convention).k, k)


def test_half_spokes_beside_the_centre_and_rings_are_the_same_points():
    spokes = turned(np.arange(16) + 0.5, around(100))
    assert read(spokes).k.shape == (100, 16, 2)
    with pytest.raises(sd.InputError, match=r"ambiguous.*shots of 100 points.*shots of 16 points"):
        read(spokes.swapaxes(0, 1))
    closed = turned(np.arange(16) + 0.5, np.linspace(0, 2 * np.pi, 100)).swapaxes(0, 1)
    assert read(closed).k.shape == (16, 100, 2)


def test_bart_frames_follow_one_another_and_a_transposed_file_is_refused():
    k = koosh(12, across(8))
    frames = k.reshape(3, 4, 8, 3).T.reshape(3, 8, 4, 1, 1, 1, 1, 1, 1, 1, 3)
    layout = read(frames, "bart")
    assert np.array_equal(layout.k, k)
    assert np.array_equal(read(frames, "bart", layout.axes).k, k)
    assert np.array_equal(read(k[:3].T, "bart").k, k[:3])
    with pytest.raises(sd.InputError, match=r"trajectory\.axes"):
        read(k.transpose(2, 0, 1), "bart")
    with pytest.raises(sd.InputError, match='"shots, shots, samples, dims"'):
        read(np.tile(k[:4], (5, 1, 1, 1)))


@pytest.mark.parametrize("kind", ["spokes", "spokes astride the centre", "golden spokes"])
def test_a_flattened_array_is_cut_into_its_spokes(kind):
    k = CLEAR[kind](51, 32, None)
    assert np.array_equal(read(k.reshape(-1, 2)).k, k)
    by_sample = k.swapaxes(0, 1).reshape(-1, 2)
    assert np.array_equal(read(by_sample, shots=51).k, k)
    if kind != "golden spokes":
        assert np.array_equal(read(by_sample).k, k)


def test_spokes_in_one_list_without_jumps_are_not_played_as_one_path():
    halves = CLEAR["half spokes"](101, 32, None)
    to_and_fro = turned(across(32), around(51, np.pi) + np.pi * np.arange(51))
    for k, points in [(halves, halves.swapaxes(0, 1)), (to_and_fro, to_and_fro)]:
        points = points.reshape(-1, 2)
        with pytest.raises(sd.InputError, match=rf"trajectory\.shots to {len(k)},"):
            read(points)
        assert np.array_equal(read(points, shots=len(k)).k, k)
        assert len(read(points, shots=1).k) == 1


def test_short_shots_in_one_list_are_found_and_one_long_shot_stays_whole():
    k = turned(np.arange(8), around(25))
    assert np.array_equal(read(k.reshape(-1, 2)).k, k)
    assert len(read(epi(4, 16)[0]).k) == 1
    arm = xy(spiral(400, 0))
    assert len(read(arm).k) == len(read(xy(spiral(601, 0)[:-1])).k) == 1
    assert np.array_equal(read(arm, shots=4).k, arm.reshape(4, 100, 2))


SPOKES = turned(across(8), around(12, np.pi))


def save_struct_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("scan").attrs["MATLAB_class"] = np.bytes_("struct")
        file["scan/k"], file["scan/w"] = SPOKES.T, np.ones(9)


def save_text(path, cell):
    path.write_text("\n".join(",".join(map(cell, row)) for row in SPOKES @ [1, 1j]))


SAVERS = {
    "parts.npz": lambda p: np.savez(p, ky=SPOKES[..., 1], kx=SPOKES[..., 0], w=np.ones(9)),
    "parts.mat": lambda p: savemat(p, {"Kx": SPOKES[..., 0].T, "Ky": SPOKES[..., 1].T}),
    "struct.mat": lambda p: savemat(p, {"traj": {"kx": SPOKES[..., 0], "ky": SPOKES[..., 1]}}),
    "struct_73.mat": save_struct_73,
    "record.npy": lambda p: np.save(p, np.rec.fromarrays(SPOKES.T, names="kx,ky")),
    "pulseq.mat": lambda p: savemat(
        p, {"ktraj": np.ones((3, 9)), "ktraj_adc": SPOKES.reshape(-1, 2).T, "t": np.ones(9)}
    ),
    "matlab.csv": lambda p: save_text(p, lambda k: f"{k.real:.9g}{k.imag:+.9g}i"),
    "numpy.txt": lambda p: np.savetxt(p, (SPOKES @ [1, 1j]).ravel()),
    "wide.csv": lambda p: np.savetxt(
        p,
        SPOKES.swapaxes(0, 1).reshape(8, -1),
        delimiter=",",
        header=",".join(f"kx{shot},ky{shot}" for shot in range(12)),
    ),
}


@pytest.mark.parametrize("name", SAVERS)
def test_axes_kept_apart_or_as_complex_text(tmp_path, name):
    SAVERS[name](tmp_path / name)
    layout = split_shots(as_shots(read_curve(tmp_path / name), None, 2, name), None, name)
    assert layout.k == pytest.approx(SPOKES, abs=1e-7)


TWO_SHOTS = [[[0, 0], [1.5, 2]], [[0, 0], [3, -4]]]


@pytest.mark.parametrize(
    "text",
    [
        "shot, kx, ky\n0, 0, 0\n0, 1.5, 2\n1, 0, 0\n1, 3, -4\n",
        "shot, kx, ky\n0, 0,0, 0,0\n0, 1,5, 2,0\n1, 0,0, 0,0\n1, 3,0, -4,0\n",
        "shot,\tkx,\tky\n0,\t0,\t0\n0,\t1.5,\t2\n1,\t0,\t0\n1,\t3,\t-4\n",
        "shot_id,kx,ky\n0,  0,  0\n0,1.5,  2\n1,  0,  0\n1,  3, -4\n",
        "# ShotNo  ky (1/m)  kx (1/m)\n0 0 0\n0 2 1.5D0\n1 0 0\n1 -4 3\n",
        "spoke,t (us),real,imag\n0,0,0,0\n0,10,1.5,2\n1,0,0,0\n1,10,3,-4\n",
        "shot,k\n0,0j\n0,(1.5+2j)\n1,0+0i\n1,3 - 4i\n",
        "shot,sample,kx,ky\n1,2,3,-4\n0,2,1.5,2\n0,1,0,0\n1,1,0,0\n",
        "partition,shot,kx,ky\n0,0,0,0\n0,0,1.5,2\n1,0,0,0\n1,0,3,-4\n",
        "kx_1;ky_1;kx_2;ky_2\n0;0;0;0\n1,5;2;3;-4\n",
    ],
)
def test_a_header_says_what_the_columns_are(tmp_path, text):
    (tmp_path / "k.csv").write_text(text)
    assert as_shots(read_curve(tmp_path / "k.csv"), None, 2, "k").k.tolist() == TWO_SHOTS


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("shot,kx", "has no ky"),
        ("time,ky", "has no kx"),
        ("kx,kz", "has no ky"),
        ("# t (ms),kx (1/m)", "has no ky"),
        ("kx,weight", "has no ky"),
        ("time,k", "fewer than two"),
        ("Gx,Gy", "gradients"),
        ("r,theta", "polar"),
        ("kx,ky,kx", "more than once"),
        ("kx,ky,kz", "kz over an empty column"),
    ],
)
def test_a_table_that_lacks_an_axis_is_refused(tmp_path, header, message):
    (tmp_path / "k.csv").write_text(f"{header}\n0,0\n5,80\n80,3\n")
    with pytest.raises(sd.InputError, match=message):
        read_curve(tmp_path / "k.csv")


@pytest.mark.parametrize("first", [np.arange(96) // 8, np.arange(96) + 1, np.arange(96) * 1e-5])
@pytest.mark.parametrize("dims", [1, 2])
def test_a_counting_column_without_a_header_is_not_taken_for_k(tmp_path, first, dims):
    np.savetxt(tmp_path / "k.txt", np.c_[first, SPOKES.reshape(-1, 2)[:, :dims]])
    with pytest.raises(sd.InputError, match="Name the columns"):
        read_curve(tmp_path / "k.txt")


@pytest.mark.parametrize("name", ["spokes_51x32.npy", "spokes_51x32.cfl", "spokes_on_centre.npy"])
def test_more_spokes_than_samples_stay_spokes(name):
    result = curve("file", square(32), path=CASES / name)
    ends = result.k[:, -1] @ [1, 1j]
    assert np.angle(ends) == pytest.approx(around(51, np.pi), abs=1e-3)
    assert result.choices["reading"].startswith("51 shots of 32 points in 2D (")


def test_the_report_says_which_reading_was_taken(tmp_path):
    protocol = tomllib.loads((CASES / "curve.toml").read_text())
    protocol["trajectory"]["path"] = str(CASES / "spokes_51x32.npy")
    assert sd.design(protocol, tmp_path, preview=False).report["sequence"]["shots"] == 51
    assert "51 shots of 32 points in 2D" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_tables_from_bug_reports():
    with pytest.raises(sd.InputError, match=r"no_ky\.csv, line 1: .* has no ky"):
        curve("file", square(32), path=CASES / "no_ky.csv")
    plain = np.loadtxt(CASES / "comma_space.csv", delimiter=",", skiprows=1)
    values = read_curve(CASES / "comma_space.csv").values
    assert np.array_equal(values, plain[:, 1:].reshape(int(plain[-1, 0]) + 1, -1, 2))


def test_a_published_radial_trajectory_in_every_layout(public_data):
    k = np.load(public_data / "other" / "radial_96x512.npy")
    for array, axes in layouts(k):
        assert read(array).axes == axes
