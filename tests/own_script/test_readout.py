import numpy as np
import pypulseq as pp
import pytest

import seqdesign as sd
from tests.readback import Readback

FOV = 0.22
SCANNERS = ["siemens_prisma", "ge_mr750"]


def hard_pulse(system, degrees=10, **options):
    options = {"duration": 2e-4, "use": "excitation", "delay": system.rf_dead_time} | options
    return pp.make_block_pulse(np.radians(degrees), system=system, **options)


def script(readout, add=None, pause=2e-3):
    seq = pp.Sequence(readout.system)
    for shot in range(readout.shots):
        seq.add_block(hard_pulse(readout.system))
        (add or readout.add_to)(seq, shot)
        if pause:
            seq.add_block(pp.make_delay(pause))
    return seq


def assert_plays_its_k(readout, seq, scanner, folder):
    written = sd.write(seq, folder / "own.seq", scanner, report=False)
    assert sd.validate(written.path, scanner).passed
    readback = Readback(written.path, sd.load_profile(scanner))
    readback.assert_within_limits()
    for each in (seq, readback.sequence):
        k, path, *_ = each.calculate_kspace()
        assert np.abs(k.T - readout.k.reshape(-1, 3)).max() < 0.03 / FOV
        assert np.abs(path[:, -1]).max() < 1e-3 / FOV
    return readback


@pytest.mark.parametrize("scanner", SCANNERS)
@pytest.mark.parametrize("kind", ["spiral", "tsp", "epi"])
def test_a_script_passes_and_plays_the_stated_k(kind, scanner, tmp_path):
    readout = sd.readout(scanner, fov_mm=220, matrix=64, kind=kind, shots=4)
    seq = script(readout, pause=0)
    _, times, *_ = assert_plays_its_k(readout, seq, scanner, tmp_path).kspace
    assert seq.block_durations[2] == pytest.approx(readout.duration)
    echo = times[readout.echo_sample] - seq.block_durations[1]
    assert echo == pytest.approx(readout.time_to_echo, abs=1e-9)
    for shot in range(readout.shots):
        assert max(abs(each.area) for each in readout.events(shot)[:-1]) < 1e-3 / FOV


@pytest.mark.parametrize(
    "keys",
    [
        {"kind": "radial", "shots": 3},
        {"kind": "rosette", "shots": 2},
        {"kind": "lines", "shots": 2},
        {"kind": "best", "shots": 2, "readout_ms": 1, "effort": 1},
        {"kind": "spiral", "shots": 3, "matrix": [24, 24, 4]},
        {
            "kind": "tsp",
            "shots": 3,
            "readout_ms": 1,
            "matrix": [16] * 3,
            "refine": True,
            "effort": 1,
        },
    ],
    ids=lambda keys: keys["kind"],
)
def test_other_families_searches_and_volumes(keys, tmp_path):
    readout = sd.readout("ge_mr750", **{"fov_mm": 220, "matrix": 24} | keys)
    readback = assert_plays_its_k(readout, script(readout), "ge_mr750", tmp_path)
    if keys["kind"] == "spiral":
        np.testing.assert_allclose(readout.k[:4, 0, 2] * FOV, [-2, -1, 0, 1], atol=0.02)
        trids = readback.sequence.evaluate_labels(evolution="adc")["TRID"]
        assert trids.tolist() == [1] * 4 + [2] * 4 + [3] * 4


@pytest.mark.parametrize("scanner", SCANNERS)
def test_the_single_events_add_up_to_the_same_k(scanner, tmp_path):
    readout = sd.readout(scanner, 220, 48, "epi", shots=2)

    def in_three_blocks(seq, shot):
        seq.add_block(*readout.prewinder(shot))
        readout.add_to(seq, shot, phase=1.0, prewinder=False, rewinder=False)
        seq.add_block(*readout.rewinder(shot))

    seq = script(readout, in_three_blocks)
    assert_plays_its_k(readout, seq, scanner, tmp_path)
    assert seq.get_block(3).adc.phase_offset == 1
    assert seq.block_durations[3] == pytest.approx(
        readout.timing(prewinder=False, rewinder=False)[0]
    )
    assert sum(seq.block_durations[n] for n in (2, 3, 4)) > readout.duration
    areas = [[each.area for each in events(1)] for events in (readout.prewinder, readout.rewinder)]
    np.testing.assert_allclose(areas, [readout.k_start[1, :2], -readout.k_end[1, :2]], atol=1e-3)


def test_the_prewinder_nulls_the_first_moment():
    def first_moment(**keys):
        readout = sd.readout("siemens_prisma", 220, 48, "radial", shots=3, **keys)
        gradient = readout.events(1)[0]
        times = gradient.tt - readout.time_to_echo
        return abs(np.sum((times * gradient.waveform)[times < 0]))

    assert first_moment(null_moments=1) < 0.01 * first_moment()


def test_mistakes_are_named():
    with pytest.raises(sd.InputError, match=r"readout: trajectory.shot: unknown key.*'shots'"):
        sd.readout("siemens_prisma", 220, 32, shot=3)
    readout = sd.readout(sd.load_profile("ge_mr750"), 220, 16, shots=2)
    with pytest.raises(sd.InputError, match=r"no shot 2. Give 0 to 1"):
        readout.events(2)
    with pytest.raises(sd.InputError, match=r"pp.Sequence\(readout.system\)"):
        readout.add_to(pp.Sequence(), 0)
