"""A gradient response in another container or layout reads the same, or says why it cannot."""

import numpy as np
import pytest
from scipy.io import savemat

import seqdesign as sd
from seqdesign.formats.gradient_response import read_response

FREQUENCY = np.linspace(0, 20e3, 41)
GOOD = {
    "frequency_hz": FREQUENCY,
    "response": np.exp(-2j * np.pi * 2e-6 * FREQUENCY) * np.ones((3, 1)),
}


@pytest.mark.parametrize(
    "arrays",
    [
        GOOD | {"response": GOOD["response"].T},
        {"frequency_hz": FREQUENCY[::-1, None], "response": GOOD["response"][:, ::-1]},
        {"frequency_hz": FREQUENCY[1:], "response": GOOD["response"][:, 1:].astype(np.complex64)},
        {
            "frequency_hz": np.append(FREQUENCY, -FREQUENCY[:0:-1]),
            "response": np.hstack([GOOD["response"], GOOD["response"][:, :0:-1].conj()]),
        },
    ],
)
def test_other_layouts_of_our_format_read_the_same(tmp_path, arrays):
    np.savez_compressed(tmp_path / "a.npz", **arrays)
    assert read_response(tmp_path / "a.npz").own == pytest.approx(GOOD["response"], abs=1e-4)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"response": GOOD["response"]}, "lacks frequency_hz"),
        (GOOD | {"response": GOOD["response"][:2]}, r"shape \(2, 41\)"),
        (GOOD | {"frequency_hz": FREQUENCY / 1e3}, "Give frequencies in Hz"),
        (GOOD | {"response": -GOOD["response"]}, "Check its sign"),
        (GOOD | {"response": GOOD["response"] * np.nan}, "NaN"),
    ],
)
def test_a_faulty_response_is_refused(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(sd.InputError, match=message):
        read_response(tmp_path / "a.npz")


DELAYS = np.array([2e-6, 3e-6, 5e-6])
BOTH_SIDES = np.arange(-50, 50) * 1e3
SPECTRA = np.exp(-2j * np.pi * np.outer(DELAYS, BOTH_SIDES))


@pytest.mark.parametrize(
    "arrays", [GOOD, {"girf": GOOD}, {key.upper(): value for key, value in GOOD.items()}]
)
def test_our_format_saved_by_matlab_reads_the_same(tmp_path, arrays):
    savemat(tmp_path / "a.mat", arrays)
    assert read_response(tmp_path / "a.mat").own == pytest.approx(GOOD["response"])


def test_cross_terms_keep_their_places_or_are_refused(tmp_path):
    cross = np.zeros((3, 3, len(FREQUENCY)))
    cross[1, 0] = 0.01
    np.savez(tmp_path / "a.npz", **GOOD, cross_response=cross)
    assert read_response(tmp_path / "a.npz").matrix[[1, 0], [0, 1], 5].tolist() == [0.01, 0]
    np.savez(tmp_path / "a.npz", **GOOD, cross_response=cross.T)
    with pytest.raises(sd.InputError, match=r"cross_response has the shape \(41, 3, 3\)"):
        read_response(tmp_path / "a.npz")


def bonn():
    array = np.zeros((3, 4, 100), complex)
    array[[0, 1, 2], [1, 2, 3]] = SPECTRA
    return array


@pytest.mark.parametrize("name", ["a_10us.npy", "A_10US.NPY", "a 10 µs.npy", "a_10.0_us_2.npy"])
@pytest.mark.parametrize("kind", ["<c16", ">c8"])
def test_a_bare_spectrum_takes_its_step_from_any_spelling(tmp_path, name, kind):
    with (tmp_path / name).open("wb") as file:
        np.save(file, np.asfortranarray(bonn().astype(kind)))
    assert read_response(tmp_path / name).delays == pytest.approx(DELAYS, abs=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (np.transpose, r"shape \(100, 4, 3\)"),
        (np.abs, "complex spectrum"),
        (np.conj, "--conjugate"),
        (lambda array: np.roll(array, -1, axis=1), "gains of 0, 0, 0"),
    ],
)
def test_a_bare_spectrum_in_another_layout_is_refused(tmp_path, change, message):
    np.save(tmp_path / "a_10us.npy", change(bonn()))
    with pytest.raises(sd.InputError, match=message):
        read_response(tmp_path / "a_10us.npy")


def per_axis(folder, change, pattern="girf_{}.mat"):
    for axis, spectrum in zip("xyz", SPECTRA, strict=True):
        arrays = change({"freq": BOTH_SIDES / 1e3, "GIRF_FT": spectrum}, axis)
        savemat(folder / pattern.format(axis), arrays, appendmat=False)
    return folder / pattern.format("y")


@pytest.mark.parametrize("pattern", ["girf_{}.mat", "2020_G{}.MAT", "{}-axis.mat"])
@pytest.mark.parametrize(
    "change",
    [
        lambda arrays, _: arrays,
        lambda arrays, _: {"result": arrays},
        lambda arrays, _: arrays | {"freq": BOTH_SIDES},
        lambda arrays, _: {key.lower(): value[:49:-1, None] for key, value in arrays.items()},
    ],
)
def test_one_file_an_axis_reads_the_same_however_it_is_saved(tmp_path, change, pattern):
    path = per_axis(tmp_path, change, pattern)
    assert read_response(path).delays == pytest.approx(DELAYS, abs=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a, axis: a | {"freq": a["freq"] * (1 + (axis == "z"))}, "girf_z.mat has another"),
        (lambda a, _: a | {"GIRF_FT": np.tile(a["GIRF_FT"], (5, 1))}, "average any repeats"),
        (lambda a, _: {"GIRF_FT": a["GIRF_FT"]}, "lacks freq"),
    ],
)
def test_files_of_the_axes_that_do_not_fit_are_refused(tmp_path, change, message):
    with pytest.raises(sd.InputError, match=message):
        read_response(per_axis(tmp_path, change))


def test_a_table_is_told_what_to_be(tmp_path):
    (tmp_path / "a.csv").write_text("frequency_hz,x,y,z\n0,1,1,1\n")
    with pytest.raises(sd.InputError, match=r"a\.csv is not an \.npz"):
        read_response(tmp_path / "a.csv")
