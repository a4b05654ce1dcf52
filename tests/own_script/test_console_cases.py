"""Small faults that would each cost an hour at the console."""

import re

import numpy as np
import pypulseq as pp
import pytest

import seqdesign as sd
from tests.manual import ROOT
from tests.pulseq.handwritten import GE, block, pulse, shaped, trap, trid, write
from tests.spins.bloch import read, triggers_of
from tests.spins.events import warnings_in

CASES = ROOT / "tests" / "cases" / "console"


@pytest.mark.parametrize("form", ["merged", "sampled", "negative", "ppm", "trapezoid"])
def test_slices_lie_where_the_gradient_during_the_pulse_puts_them(tmp_path, form):
    system = pp.Opts(
        max_grad=28,
        grad_unit="mT/m",
        max_slew=100,
        slew_unit="T/m/s",
        rf_dead_time=1e-4,
        rf_ringdown_time=3e-5,
        B0=2.89,
    )
    options = {
        "slice_thickness": 5e-3,
        "time_bw_product": 2,
        "return_gz": True,
        "use": "excitation",
    }
    rf, gz, back = pp.make_sinc_pulse(0.2, duration=2e-3, delay=1e-4, system=system, **options)
    back.delay, strength = pp.calc_duration(gz), gz.amplitude
    played = gz if form in ("trapezoid", "ppm") else pp.add_gradients([gz, back], system=system)
    if form == "sampled":
        samples = pp.points_to_waveform(played.waveform, 1e-5, played.tt)
        played = pp.make_arbitrary_grad("z", samples, first=0, last=0, system=system)
    if form == "negative":
        played, strength = pp.scale_grad(played, -1), -strength
    sequence = pp.Sequence(system)
    for z in (-0.01, 0.01, 0.03):
        rf.freq_ppm = -3.0 if form == "ppm" else 0.0
        rf.freq_offset = strength * z - rf.freq_ppm * 2.89 * 42.576
        sequence.add_block(rf, played)
        sequence.add_block(pp.make_adc(32, dwell=1e-5, delay=2e-5), pp.make_delay(1e-2))
    limits = {"pulseq_version": "1.5"}
    path = sd.write(sequence, tmp_path / "own", "siemens_prisma", limits=limits, report=False).path
    assert read(path).definitions["SlicePositions"] == pytest.approx([-0.01, 0.01, 0.03], abs=2e-6)


def gated(shots_per_beat, scales=(1,) * 4):
    readout = sd.readout("ge_mr750", fov_mm=240, matrix=24, kind="spiral", shots=4)
    system = readout.system
    options = {"delay": system.rf_dead_time, "use": "excitation", "system": system}
    lobe = pp.make_trapezoid("z", area=100, duration=1e-3, rise_time=2.4e-4, system=system)
    sequence = pp.Sequence(system)
    for shot, scale in enumerate(scales):
        if shot % shots_per_beat == 0:
            sequence.add_block(pp.make_trigger("physio1", duration=2e-4))
            sequence.add_block(pp.make_delay(0.4))
        sequence.add_block(pp.make_block_pulse(0.2, duration=6e-4, **options))
        sequence.add_block(pp.scale_grad(lobe, scale))
        readout.add_to(sequence, 0)
        sequence.add_block(pp.make_delay(4e-3))
    return sequence


@pytest.mark.parametrize("shots_per_beat", [1, 2])
def test_on_ge_a_trigger_opens_a_segment(tmp_path, shots_per_beat):
    written = sd.write(gated(shots_per_beat), tmp_path / "own", "ge_mr750", report=False)
    sequence, story = read(written.path), ""
    for own in map(sequence.get_block, sequence.block_events):
        story += (
            "|" * bool(own.label)
            + "T" * len(triggers_of(own))
            + "r" * bool(own.rf)
            + "a" * bool(own.adc)
        )
    assert story == {1: "|Tra" * 4, 2: "|Tra|ra" * 2}[shots_per_beat]
    assert "trigger" not in warnings_in(written.validation)


def test_a_trigger_late_in_its_segment_gets_a_warning(tmp_path):
    wait = block(200, ext=[("TRIGGERS", "2 1 0 200")])
    for blocks, is_late in (([block(1000, x=trap(5)), wait], True), ([block(8), wait], False)):
        blocks[0]["ext"] = [trid(1)]
        validation = sd.validate(write(tmp_path, blocks, rasters=GE), "ge_mr750")
        assert ("hold back the whole segment" in warnings_in(validation)) == is_late


@pytest.mark.parametrize(("name", "is_warned"), [("zero", True), ("tiny", False)])
def test_a_trapezoid_that_is_zero_in_one_segment(name, is_warned):
    validation = sd.validate(CASES / f"{name}_trapezoid.seq", "ge_mr750")
    assert validation.passed
    assert ("pulseg.import refuses" in warnings_in(validation)) == is_warned


@pytest.mark.parametrize(
    "event",
    [
        lambda size: {"x": trap(size)},
        lambda size: {"y": shaped(size * np.array([0, 0.01, 0.02, 0.01, 0, 0]))},
        lambda size: {"rf": pulse(20 * size, samples=300)},
    ],
)
@pytest.mark.parametrize("sizes", [(5, 0), (0, 5)])
def test_any_event_that_is_zero_in_one_segment_is_caught(tmp_path, event, sizes):
    blocks = [
        own for size in sizes for own in (block(1000, ext=[trid(1)], **event(size)), block(400))
    ]
    validation = sd.validate(write(tmp_path, blocks, rasters=GE), "ge_mr750")
    assert "pulseg.import refuses" in warnings_in(validation)


@pytest.mark.parametrize("scales", [(-1, 0, 1, 1), (0, 1, 1, 1)])
def test_write_leaves_no_zero_on_ge(tmp_path, scales):
    sequence = gated(1, scales)
    written = sd.write(sequence, tmp_path / "own", "ge_mr750", report=False)
    assert "pulseg.import" not in warnings_in(written.validation)
    back = read(written.path)
    lobes = [own.gz.amplitude for own in map(back.get_block, back.block_events) if own.gz]
    assert np.all(lobes)
    assert np.divide(lobes, max(lobes)) == pytest.approx(scales, abs=1e-7)
    assert sum(row[0] == 0 for row in sequence.grad_library.data.values()) == 1


def test_rotations_get_a_warning_unless_the_profile_is_new_enough():
    older = sd.validate(CASES / "rotations.seq", CASES / "site_1_5.toml")
    assert older.passed
    assert "older than 1.5.1 cannot decode this block's rotation" in warnings_in(older)
    newer = sd.load_profile(CASES / "site_1_5.toml", overrides={"pulseq_version": "1.5.1"})
    assert "1.5.1" not in warnings_in(sd.validate(CASES / "rotations.seq", newer))


@pytest.mark.parametrize(
    "key", ["fov", "slicepositions", "MAXADCSEGMENTLENGTH", "requiredextensions"]
)
def test_a_definition_in_another_case_is_no_worse_than_none(tmp_path, key):
    text = (CASES / "lower_case_fov.seq").read_text().split("\n[SIGNATURE]")[0]
    if key != "fov":
        value = "ROTATIONS" if key == "requiredextensions" else "1000"
        text = re.sub(rf"(?im)^{key} .*\n", "", text).replace("\nfov ", f"\n{key} {value}\nFOV ")
    (tmp_path / "own.seq").write_text(text)
    validation = sd.validate(tmp_path / "own.seq", "siemens_prisma")
    assert validation.passed
    assert "loses the key" in warnings_in(validation)
