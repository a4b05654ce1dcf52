import numpy as np
import pytest
from scipy.io import savemat

import seqdesign as sd
from seqdesign.formats.acoustic_response import MAX_BYTES, read_acoustic_response
from tools.yardsticks import public_response

FREQUENCY = np.arange(100.0, 4001, 100)
X, Y, Z = AXES = np.array([0.5 + np.sin(FREQUENCY / scale) ** 2 for scale in (300, 500, 700)])
DB = 20 * np.log10(AXES)


def table(header, *columns, separator=",", mark="."):
    rows = [
        separator.join(f"{x:.9g}".replace(".", mark) for x in row)
        for row in zip(*columns, strict=True)
    ]
    return "\n".join([header, *rows]) + "\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "sound.csv").write_text(text, encoding=encoding)
    return read_acoustic_response(tmp_path / "sound.csv")


ONE_RESPONSE = {
    "plain": table("frequency_hz,response", FREQUENCY, X),
    "no header": table("", FREQUENCY, X, separator=" "),
    "columns swapped": table("Response,Frequency (Hz)", X, FREQUENCY),
    "descending": table("f,H", FREQUENCY[::-1], X[::-1]),
    "decimal commas": table(
        "Frequenz [kHz];Pa/(mT/m)", FREQUENCY / 1e3, X, separator=";", mark=","
    ),
    "dB": table("freq_hz\tresponse_dB", FREQUENCY, DB[0], separator="\t"),
    "units below": table("Frequency,Level\nkHz,dB", FREQUENCY / 1e3, DB[0]),
    "units in the title": table("# in kHz and dB", FREQUENCY / 1e3, DB[0]),
    "title": table("Frequency response of our coil\n\nHz,gain", FREQUENCY, X),
    "rad/s": table("omega (rad/s),response", 2 * np.pi * FREQUENCY, X),
    "both signs": table("f,response", np.r_[-FREQUENCY, FREQUENCY], np.r_[X, X]),
    "index and phase": table(",frequency_hz,magnitude,phase_deg", range(40), FREQUENCY, X, -Y),
    "with errors": table("f,Amplification,AmplificationStdErr", FREQUENCY, X, Y / 100),
    "frequency response": table("frequency,frequency response", FREQUENCY, X),
    "real and imaginary": table("frequency_hz,real,imag", FREQUENCY, -0.6 * X, 0.8 * X),
    "remarks": table("f,H,remark", FREQUENCY, X).replace("\n", ",ok\n").replace("k,ok", "k"),
    "power": table("frequency_hz,power", FREQUENCY, X**2),
}


@pytest.mark.parametrize("form", ONE_RESPONSE)
def test_one_response_in_any_form_serves_all_axes(form, tmp_path):
    response = read(tmp_path, ONE_RESPONSE[form], "utf-16" if form == "dB" else "utf-8")
    np.testing.assert_allclose(response.frequency, FREQUENCY, rtol=1e-7)
    np.testing.assert_allclose(response.magnitude, [X, X, X], rtol=1e-7)


@pytest.mark.parametrize(
    "text",
    [
        table("frequency_hz,x,y,z", FREQUENCY, X, Y, Z),
        table("response_z,response_x,frequency_hz,response_y", Z, X, FREQUENCY, Y),
        table("Hz,Gx (dB),Gy (dB),Gz (dB)", FREQUENCY, *DB),
        table("", FREQUENCY, X, Y, Z),
    ],
)
def test_each_axis_gets_its_own(text, tmp_path):
    np.testing.assert_allclose(read(tmp_path, text).magnitude, AXES, rtol=1e-7)


@pytest.mark.parametrize("stored", [AXES, AXES.T, AXES * np.exp(1j * FREQUENCY)])
def test_arrays_may_be_transposed_or_complex(stored, tmp_path):
    np.savez(tmp_path / "sound.npz", frequency_hz=FREQUENCY, response=stored, note="ours")
    savemat(tmp_path / "sound.mat", {"frequency_hz": FREQUENCY, "response": stored, "fs": 48e3})
    for name in ("sound.npz", "sound.mat"):
        np.testing.assert_allclose(read_acoustic_response(tmp_path / name).magnitude, AXES)


def test_the_public_response_is_read_up_to_where_it_turns_into_noise(public_data):
    path, (frequency, magnitude) = public_response(public_data)
    response = read_acoustic_response(path)
    assert 4100 <= response.frequency[-1] <= 4500
    np.testing.assert_allclose(response.at(frequency[:4100])[2], magnitude[:4100], rtol=1e-6)


def test_beyond_its_frequencies_it_is_never_silent(tmp_path):
    falling = np.linspace(2, 0, len(FREQUENCY))
    response = read(tmp_path, table("frequency_hz,response", FREQUENCY, falling))
    np.testing.assert_allclose(response.at(np.array([10, 4000, 4001, 15e3]))[0], [2, 0, 1, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("frequency,response", FREQUENCY / 1e3, X), r"0\.1 to 4 Hz.*frequency_khz"),
        (table("", X, FREQUENCY), "which column is the frequency"),
        (table("frequency_hz,response", FREQUENCY, DB[0]), "negative.*response_db"),
        (table("frequency_hz,level dB(A)", FREQUENCY, DB[0]), "A-weighted"),
        (table("frequency_hz,response", FREQUENCY, 0 * X), "zero throughout"),
        (table("frequency_hz,x,y", FREQUENCY, X, Y), "has x, y beside"),
        (table("", FREQUENCY, X, Y), "3 columns"),
        (table("f,response", np.tile(FREQUENCY, 2), np.r_[X, 9 * Y]), "more than once"),
        ("frequency_hz,response\n100,1\n2000,nan\n", "line 3.*not a number"),
        ("frequency_hz,response\n100,\n200,1\n2000,1\n", "line 2: a value is missing"),
        ("f,axis,response\n100,x,1\n100,y,2\n", "a row for each axis"),
        ("frequency_hz,response\n", "no rows of numbers. Give frequency_hz"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(text, message, tmp_path):
    with pytest.raises(sd.InputError, match=rf"sound\.csv.*{message}"):
        read(tmp_path, text)


def test_bad_arrays_and_oversized_files_are_named(tmp_path):
    path = tmp_path / "sound.npz"
    for arrays, message in [
        ({"response": X}, "no single frequency"),
        ({"frequency_hz": FREQUENCY, "response": X[1:]}, "nothing of the same length"),
        ({"frequency_hz": FREQUENCY, "response": AXES[:2]}, r"shape \(2, 40\)"),
        ({"frequency_hz": FREQUENCY, "response": X * np.nan}, "NaN"),
    ]:
        np.savez(path, **arrays)
        with pytest.raises(sd.InputError, match=message):
            read_acoustic_response(path)
    for content, message in [
        (b"PK no zip", "cannot be read"),
        (bytes(MAX_BYTES + 1), "size limit"),
    ]:
        path.write_bytes(content)
        with pytest.raises(sd.InputError, match=message):
            read_acoustic_response(path)
