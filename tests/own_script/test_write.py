import numpy as np
import pypulseq as pp
import pytest

import seqdesign as sd
from seqdesign.formats.pulseq.writer import system_of
from tests.own_script.test_readout import hard_pulse
from tests.readback import Readback


class Script:
    """Building blocks that use nothing of seqdesign's but the scanner's figures."""

    def __init__(self, scanner):
        self.scanner, self.system = scanner, system_of(sd.load_profile(scanner), 42.576e6)
        self.seq = pp.Sequence(self.system)

    def pulse(self, degrees=10, **options):
        self.seq.add_block(hard_pulse(self.system, degrees, **options))

    def read(self, amplitude=1e5, samples=64, adc=True):
        options = {"rise_time": 4e-4, "flat_time": samples * 1e-5, "system": self.system}
        events = [pp.make_trapezoid("x", amplitude=amplitude, **options)]
        events += [pp.make_adc(samples, dwell=1e-5, delay=4e-4, system=self.system)] * adc
        self.seq.add_block(*events)

    def wait(self, seconds=1e-3):
        self.seq.add_block(pp.make_delay(seconds))

    def written(self, folder, **options):
        path = sd.write(self.seq, folder / "own", self.scanner, report=False, **options).path
        return Readback(path, sd.load_profile(self.scanner)).sequence

    def trids(self, folder):
        sequence = self.written(folder)
        labels = {n: sequence.get_block(n).label or {} for n in sequence.block_events}
        return {
            n: e.value for n, each in labels.items() for e in each.values() if e.label == "TRID"
        }


def test_dummies_flips_amplitudes_and_delays_need_no_more_trids_than_they_must(tmp_path):
    script = Script("ge_mr750")
    for count in range(6):
        script.pulse(10 + count)
        script.read(1e5 - 3e4 * count, adc=count >= 2)
        script.wait(1e-3 * (1 + count))
    assert script.trids(tmp_path) == {1: 1, 4: 1, 7: 2, 10: 2, 13: 2, 16: 2}
    assert not script.seq.label_set_library.data


@pytest.mark.parametrize("use", ["refocusing", "undefined"])
def test_no_segment_ends_within_an_echo_train(use, tmp_path):
    script = Script("ge_mr750")
    for _ in range(2):
        script.pulse(180, use="inversion" if use == "refocusing" else use, duration=1.2e-3)
        script.pulse(90, duration=6e-4)
        for _ in range(2):
            script.pulse(180, use=use, duration=1e-3)
            script.read()
    assert script.trids(tmp_path) == {1: 1, 7: 1}


def test_the_users_own_trids_are_kept(tmp_path):
    script = Script("ge_mr750")
    script.seq.add_block(hard_pulse(script.system), pp.make_label("TRID", "SET", 7))
    script.read()
    script.pulse()
    script.read()
    assert script.trids(tmp_path) == {1: 7}


def test_a_failing_check_names_the_block_and_writes_nothing(tmp_path):
    script = Script("ge_mr750")
    script.pulse()
    script.read()
    script.seq.add_block(pp.make_trapezoid("y", area=2000, system=script.system))
    with pytest.raises(sd.InfeasibleError, match=r"nothing was written.\n(?s:.*)pns, block 3: "):
        sd.write(script.seq, tmp_path / "new" / "own.seq", "ge_mr750")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (lambda s: [pp.make_delay(1.234e-4)], "lasts 123.4 µs"),
        (lambda s: [pp.make_adc(8, dwell=1e-5, delay=20.3e-6, system=s), 1e-3], "not whole µs"),
        (lambda s: [pp.make_soft_delay("TE", default_duration=1e-3)], "no soft delays"),
        (
            lambda s: [pp.make_adc(4, 2e-5, dwell=1e-5, phase_modulation=np.ones(4), system=s)],
            "no ADC phase modulation",
        ),
    ],
)
def test_what_the_file_would_lose_is_refused(event, message, tmp_path):
    script = Script("siemens_prisma")
    script.pulse()
    script.seq.add_block(*(pp.make_delay(e) if e == 1e-3 else e for e in event(script.system)))
    with pytest.raises(sd.InputError, match=f"block 2: .*{message}"):
        script.written(tmp_path)


def test_siemens_gets_its_definitions_and_text_stays_text(tmp_path):
    script = Script("siemens_prisma")
    for position in (0.01, -0.02):
        options = {"slice_thickness": 0.01, "use": "excitation", "system": script.system}
        rf, gz, _ = pp.make_sinc_pulse(0.2, delay=1e-4, return_gz=True, **options)
        rf.freq_offset = position * gz.amplitude
        script.seq.add_block(rf, gz)
        script.read(samples=2000)
    script.seq.set_definition("Name", "Zoë\n[BLOCKS]")
    script.seq.set_definition("Count", np.int64(3))
    result = sd.write(script.seq, tmp_path / "own.seq", "siemens_prisma")
    definitions = Readback(result.path, result.validation.profile).sequence.definitions
    assert definitions["SlicePositions"].tolist() == [-0.02, 0.01]
    assert (definitions["Name"], definitions["Count"]) == ("Zoe _BLOCKS_", 3)
    assert definitions["MaxAdcSegmentLength"] == 2000
    assert "PASS on siemens_prisma" in result.report.read_text(encoding="utf-8")
