"""A program written against a release finds its names, arguments, attributes and results."""

import subprocess
import sys

import numpy as np
import pypulseq as pp
import pytest

import seqdesign as sd
from tests.compatibility import interface
from tests.compatibility.releases import STORED, changes, read_json, stored
from tests.manual import ROOT

pytestmark = pytest.mark.usefixtures("without_plots")
each_release = pytest.mark.parametrize("path", stored("interface.json"))


@each_release
def test_names_are_still_exported(path):
    names = read_json(path)["names"]
    assert [name for name in names if name not in sd.__all__ or not hasattr(sd, name)] == []


@pytest.mark.parametrize("path", stored("modules.json"))
def test_names_import_from_their_former_modules(path):
    """In a new process, as the order of imports decides what `sd.preview` is."""
    modules = read_json(path)
    lines = [f"from {module} import {name}" for name, module in modules.items()]
    lines += [
        "import seqdesign as sd",
        *(f"assert sd.{name} is {name}, {name!r}" for name in modules),
    ]
    command = [sys.executable, "-c", "\n".join(lines)]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@each_release
def test_arguments_keep_their_names_order_and_defaults(path):
    signatures = interface.signatures()
    for name, then in read_json(path)["signatures"].items():
        positional, keyword = signatures[name]["positional"], signatures[name]["keyword"]
        assert positional[: len(then["positional"])] == then["positional"], name
        assert set(then["keyword"]) <= {*positional, *keyword}, name
        added = {*positional, *keyword} - {*then["positional"], *then["keyword"], "**"}
        assert [each for each in added if "=" not in each] == [], f"{name} requires more"


@each_release
def test_calls_give_the_released_results(path):
    then = read_json(path)["results"]
    now = {name: interface.CALLS[name]() for name in then}
    k = {name: (then[name].pop("k"), now[name]["k"]) for name in then if "k" in then[name]}
    assert changes(then, now, rel=1e-4, abs=1e-7) == {}
    for name, (released, found) in k.items():
        np.testing.assert_allclose(found, released, atol=0.05, err_msg=name)


def test_errors_keep_their_kinds(tmp_path):
    assert issubclass(sd.InputError, sd.SeqDesignError)
    assert issubclass(sd.InfeasibleError, sd.SeqDesignError)
    protocol = interface.small_protocol("spiral")
    with pytest.raises(sd.InputError):
        sd.Protocol.load(protocol, {"contrast.no_such_key": 1})
    with pytest.raises(sd.InfeasibleError):
        sd.design(sd.Protocol.load(protocol, {"contrast.te_ms": 0.5}), tmp_path)


def test_a_design_has_its_attributes(tmp_path):
    tables = {"exam": {"calibration_matrix": 16}, "output": {"parts": 2, "ismrmrd": True}}
    tables |= {"trajectory": {"kind": "spiral", "shots": 2}, "preview": {"method": "gridding"}}
    result = sd.design(interface.SMALL | tables | {"name": "a"}, tmp_path)

    assert (result.protocol.name, result.protocol.profile.name) == ("a", "siemens_prisma")
    assert isinstance(result.protocol, sd.Protocol)
    assert result.report == read_json(tmp_path / "report.json")
    assert result.preview.snr_db == result.report["preview"]["snr_db"]
    names = ["a_part1.seq", "a_part2.seq", "a_calibration.seq"]
    assert [file.path for file in result.files] == [tmp_path / name for name in names]
    assert result.path == result.files[0].path
    for file in (result, *result.files):
        assert isinstance(file.sequence, pp.Sequence)
        assert file.validation.to_json()["file"] == file.path.name
        assert len(file.sequence.block_events) == file.validation.to_json()["blocks"]
    others = "report.html preview.png kspace.npz kspace_calibration.npz trajectory.h5"
    assert set(others.split()) <= {path.name for path in tmp_path.iterdir()}


def test_a_validation_has_its_attributes():
    result = sd.validate(STORED / "design_1" / "scan_1.seq", "siemens_prisma")
    table = result.to_json()
    assert (result.passed, result.verdict) == (True, table["verdict"])
    assert len(result.checks) == len(table["checks"])
    for check, row in zip(result.checks, table["checks"], strict=True):
        assert (check.status, result[row["id"]].message) == (row["status"], row["message"])


def area(events):
    """Of a block's gradients on x, y and z, in 1/m, as pypulseq integrates them."""
    sequence = pp.Sequence(pp.Opts(max_grad=1e9, max_slew=1e13))
    sequence.add_block(*events)
    waves = sequence.waveforms()
    return [np.trapezoid(wave[1], wave[0]) if wave.size else 0 for wave in waves]


def test_a_readout_has_its_attributes():
    readout = sd.readout("siemens_prisma", 200, 16, "radial", shots=3)
    *gradients, adc = readout.events(1, phase=0.5)
    assert (adc.num_samples, adc.dwell, adc.phase_offset) == (readout.samples, readout.dwell, 0.5)
    assert readout.k.shape == (readout.shots, readout.samples, 3)
    echo = adc.delay + (readout.echo_sample + 0.5) * adc.dwell
    assert readout.time_to_echo == pytest.approx(echo)
    assert readout.timing() == (readout.duration, readout.time_to_echo)
    bare = readout.events(1, prewinder=False, rewinder=False)
    assert readout.timing(prewinder=False, rewinder=False)[0] >= pp.calc_duration(*bare) - 1e-9

    assert area(gradients) == pytest.approx([0, 0, 0], abs=0.1)
    assert area(bare) == pytest.approx(readout.k_end[1] - readout.k_start[1], abs=0.1)
    assert area(readout.prewinder(1)) == pytest.approx(readout.k_start[1], abs=0.1)
    assert area(readout.rewinder(1)) == pytest.approx(-readout.k_end[1], abs=0.1)


def test_a_written_sequence_has_its_attributes(tmp_path):
    readout = sd.readout("siemens_prisma", 200, 16, "radial", shots=3)
    system, sequence = readout.system, pp.Sequence(readout.system)
    pulse = {"duration": 1e-3, "delay": system.rf_dead_time, "use": "excitation"}
    sequence.add_block(pp.make_block_pulse(0.1, system=system, **pulse))
    readout.add_to(sequence, 2, phase=0.5, prewinder=True, rewinder=False)
    written = sd.write(sequence, tmp_path / "own.seq", "siemens_prisma")
    assert written.path == tmp_path / "own.seq"
    assert written.report == tmp_path / "own.report.html"
    assert written.report.is_file()
    assert written.validation.to_json()["adc_samples"] == readout.samples
