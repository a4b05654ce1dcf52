import json

import numpy as np
import pypulseq as pp
import pytest
from typer.testing import CliRunner

import seqdesign as sd
from seqdesign.cli import app
from seqdesign.scanners.sound import a_weighting
from tools.yardsticks import made_response, sound_db

GAMMA, RASTER = 42.576e6, 10e-6
FLAT = (np.array([10.0, 20_000]), np.ones(2))


def scanner(tmp_path, response, name="site"):
    np.savez(tmp_path / f"{name}.npz", frequency_hz=response[0], response=response[1])
    path = tmp_path / f"{name}.toml"
    path.write_text(f'extends = "generic_40_150"\nacoustic_response = "{name}.npz"')
    return path


def tones(tmp_path, *parts):
    """A file of (axis, mT/m, Hz, s) one after another. An amplitude of 0 is a pause."""
    system = pp.Opts(max_grad=np.inf, max_slew=np.inf)
    sequence = pp.Sequence(system)
    for axis, amplitude, frequency, seconds in parts:
        if not amplitude:
            sequence.add_block(pp.make_delay(seconds))
            continue
        times = (np.arange(round(seconds / RASTER)) + 0.5) * RASTER
        wave = amplitude * 1e-3 * GAMMA * np.sin(2 * np.pi * frequency * times)
        sequence.add_block(pp.make_arbitrary_grad(axis, wave, first=0, last=0, system=system))
    sequence.write(str(tmp_path / "tones.seq"))
    return tmp_path / "tones.seq"


def level(path, profile):
    return sd.validate(path, profile).to_json()["sound_db"]


def test_the_a_weighting_is_that_of_the_standard_s_table():
    decibels = 20 * np.log10(a_weighting(10 ** np.array([1.5, 2, 2.7, 3, 3.4, 4])))
    np.testing.assert_allclose(decibels, [-39.4, -19.1, -3.2, 0, 1.3, -2.5], atol=0.06)


@pytest.mark.parametrize(("seconds", "counted"), [(0.2, 0.2), (3.3, 1.0)])
def test_a_tone_has_the_energy_of_its_loudest_second(seconds, counted, tmp_path):
    path = tones(tmp_path, ("x", 0, 0, 1.4), ("y", 5, 1000, seconds))
    expected = 10 * np.log10((3 * 5) ** 2 / 2 * counted)
    response = (FLAT[0], np.array([[1, 1], [3, 3], [1, 1]]))
    assert level(path, scanner(tmp_path, response)) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("pause", "added_db"), [(0.7, 3.01), (1.1, 0), (500, 0)])
def test_two_bursts_add_only_within_one_second(pause, added_db, tmp_path):
    burst, profile = ("x", 5, 1000, 0.1), scanner(tmp_path, FLAT)
    one = level(tones(tmp_path, burst), profile)
    two = level(tones(tmp_path, burst, ("x", 0, 0, pause), burst), profile)
    assert two - one == pytest.approx(added_db, abs=0.02)


@pytest.mark.parametrize(
    "name", ["simple_mprage150.seq", "write_radial_gre.seq", "koma__spiral_v141.seq"]
)
def test_a_public_file_has_the_level_of_pypulseq_s_waveforms(name, public_data, tmp_path):
    frequency, magnitude = made_response([(750, 20), (1200, 30)])
    response = (frequency, magnitude * np.array([[1], [0.5], [2]]))
    profile = sd.load_profile(scanner(tmp_path, response))
    whole, part = pp.Sequence(), pp.Sequence()
    whole.read(str(next((public_data / "seq").rglob(f"*{name}"))))
    for number in whole.block_events:
        if sum(part.block_durations.values()) < 0.4:
            part.add_block(whole.get_block(number))
    part.write(str(path := tmp_path / "part.seq"))
    times, axes = np.arange(2e-6, 0.6, 4e-6), part.waveforms()
    played = [np.interp(times, *axis, left=0, right=0) if axis.size else 0 * times for axis in axes]
    gradient = np.transpose(played) / GAMMA
    assert level(path, profile) == pytest.approx(sound_db(gradient, 4e-6, response), abs=0.1)


def test_a_tone_beyond_the_response_counts_and_is_called_a_guess(tmp_path):
    path = tones(tmp_path, ("x", 3, 3000, 0.1))
    short = scanner(tmp_path, (np.array([100.0, 500, 1000]), np.array([2, 1, 0])), "short")
    validation = sd.validate(path, short)
    assert level(path, short) == pytest.approx(level(path, scanner(tmp_path, FLAT)), abs=0.6)
    assert "100 % of it lies outside the response's 100 to 1000 Hz" in validation.sound_note


def test_the_level_changes_no_verdict_and_is_shown_everywhere(tmp_path):
    path, report = tones(tmp_path, ("x", 5, 1000, 0.01)), tmp_path / "report.html"
    deafening = scanner(tmp_path, (FLAT[0], 1e200 * FLAT[1]))
    plain, found = (
        sd.validate(path, "generic_40_150").to_json(),
        sd.validate(path, deafening).to_json(),
    )
    assert plain["sound_db"] is None
    assert found["sound_db"] == pytest.approx(4000 + 10 * np.log10(12.5 * 0.01), abs=0.1)
    assert found["passed"] and found["checks"] == plain["checks"]

    command = ["validate", str(path), "--scanner", str(deafening)]
    shown = CliRunner().invoke(app, [*command, "--report", str(report)])
    assert shown.exit_code == 0
    for text in (shown.output, report.read_text(encoding="utf-8")):
        assert f"{found['sound_db']:.1f} dB" in text and "no measure of hearing safety" in text
    assert "against the acoustic response" in report.read_text(encoding="utf-8")
    assert json.loads(CliRunner().invoke(app, [*command, "--json"]).output) == found


def test_a_file_without_gradients_has_no_level(tmp_path):
    validation = sd.validate(tones(tmp_path, ("x", 0, 0, 0.1)), scanner(tmp_path, FLAT))
    assert validation.to_json()["sound_db"] is None
    assert "no gradient" in validation.sound_note


def test_a_missing_response_is_bad_input(tmp_path):
    profile = scanner(tmp_path, FLAT)
    (tmp_path / "site.npz").unlink()
    path = tones(tmp_path, ("x", 5, 1000, 0.01))
    result = CliRunner().invoke(app, ["validate", str(path), "--scanner", str(profile)])
    assert result.exit_code == 2 and "site.npz does not exist" in result.output
