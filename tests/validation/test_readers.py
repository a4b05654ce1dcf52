"""Files that the vendors' readers refuse or misplay, and odd ones that they play right.

What each reader does with each kind of edit was seen by running it: see docs/checks.md.
"""

import re

import numpy as np
import pytest

from seqdesign.scanners.profile import load_profile
from seqdesign.validation.run import validate
from tests.manual import ROOT
from tests.pulseq.handwritten import (
    GE,
    adc,
    block,
    everything,
    pulse,
    shaped,
    text_of,
    trap,
    trid,
    write,
)

CASES = ROOT / "tests" / "cases"
SIEMENS_TEXT, GE_TEXT = (
    (CASES / vendor / "good.seq").read_text().split("\n[SIGNATURE]")[0]
    for vendor in ("siemens", "ge")
)
WARNED = {"rf_offset_5MHz", "delays_section_in_1_4", "adc_phase_shape"}
WARNED |= {"rf_ends_120us_before_segment_end"}


def objections(validation):
    findings = [each for check in validation.checks for each in check.findings]
    return [each for each in findings if each.status in ("fail", "warn")]


def edited(folder, text, old, new, scanner):
    assert old in text
    path = folder / "edited.seq"
    path.write_bytes(text.replace(old, new, 1).encode())
    return validate(path, scanner)


@pytest.mark.parametrize("path", sorted(CASES.glob("siemens/*.seq")), ids=lambda path: path.stem)
def test_siemens_cases(path):
    validation = validate(path, "siemens_prisma")
    if path.stem in ("good", "long_definition"):
        assert not objections(validation)
    else:
        assert validation.passed == (path.stem in WARNED)
        assert any(each.line or each.block for each in objections(validation))


@pytest.mark.parametrize("path", sorted(CASES.glob("ge/*.seq")), ids=lambda path: path.stem)
def test_ge_cases(path):
    if path.stem == "rings_once_gaps_are_added":
        found = validate(path, CASES / "ge" / "site.toml")["resonance"]
        assert (found.status, found.value) == ("fail", pytest.approx(9.9, abs=0.05))
    elif path.stem == "good":
        assert not objections(validate(path, "ge_mr750"))
    else:
        validation = validate(path, "ge_mr750")
        assert validation.passed == (path.stem in WARNED)
        assert re.search("GE's (converter|checker)", validation["vendor"].message)
        assert validation["vendor"].block


def test_a_sites_own_lag_fails_a_late_pulse():
    path = CASES / "ge" / "rf_ends_120us_before_segment_end.seq"
    for lag, status in ((64, "pass"), (66, "fail")):
        profile = load_profile("ge_mr750", overrides={"rf_lag_us": lag})
        assert validate(path, profile)["vendor"].status == status


def test_a_file_that_rings_only_when_tilted():
    path = CASES / "files" / "rings_when_tilted.seq"
    found = validate(path, CASES / "files" / "banded.toml")["resonance"]
    assert (found.status, found.value) == ("fail", pytest.approx(12.3, abs=0.05))


def test_an_empty_signature_is_none():
    validation = validate(CASES / "files" / "empty_signature.seq", "siemens_prisma")
    assert (validation.passed, validation["signature"].status) == (True, "skipped")


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        ("[RF]\n", "[RF]\n\n", 19),
        ("[RF]\n", "[RF]\n# id amplitude\n", 19),
        ("0 0 0 0 0 0\n", "0 0 0 0 0 0\n \n", 17),
        ("[ADC]", " [ADC]", 27),
        ("[ADC]", "[ADC] ", 27),
        ("minor 4", " minor 4", 3),
        ("minor 4", "minor 4\npatch 1", 4),
        ("Gradient", "\nGradient", 9),
        ("10000 20", "1e4 20", 28),
        ("2 100 0 1", "2 1e2 0 1", 14),
        ("3 0 0\n", "3 0 1e1\n", 22),
        ("600 200 0", "600 200 0" + " " * 250 + "# why", 25),
        ("samples 1000\n1", "samples 1e3\n1", 32),
        ("samples 1000\n1", "samples 1000 1", 32),
        ("997\n\n", "997\n", 38),
        ("997\n\n", "997\n\n \n", 39),
        ("0.25\n0.5", "0.25 0.5", 48),
        ("0.25\n0.5", "0.25\n# rising\n0.5", 49),
        ("0.75\n1\n", "0.75\n1.01\n", 22),
        ("1000\n1\n", "1000\n-1\n", 19),
        ("1000\n0\n0\n998", "1000\n1.25\n0\n0\n997", 19),
        ("1000\n0\n0\n998", "1000\n0\n0\n996\n0.1\n0.1", 39),
        ("\n[BLOCKS]", "\r[BLOCKS]", 11),
    ],
)
def test_what_the_cpp_reader_refuses_or_misplays(tmp_path, old, new, line):
    found = edited(tmp_path, SIEMENS_TEXT, old, new, "siemens_prisma")["interpreter"]
    assert (found.status, found.line) == ("fail", line)
    assert found.message.startswith(f"Line {line}: ")
    assert "C++ reader" in found.message


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1 120 1", "9 120 1"),
        ("2 100 0 1", "  +2\t0100 0 1"),
        ("600 200 0", "600 200 0.0 # a note"),
        ("400000", "4e5"),
        ("\n\n[RF]", "\n[RF]"),
        ("[VERSION]", "\ufeff# " + "long " * 100 + "\n[VERSION]"),
        ("[DEFINITIONS]", "#" * 400 + "\n[DEFINITIONS]"),
        ("Gradient", "# a note\nGradient"),
        ("AdcRasterTime 1e-07", "AdcRasterTime 1e-10"),
        ("997\n\n", "997\n\n# the phase\n"),
    ],
)
def test_what_the_cpp_reader_plays_right(tmp_path, old, new):
    assert not objections(edited(tmp_path, SIEMENS_TEXT, old, new, "siemens_prisma"))


@pytest.mark.parametrize(
    ("old", "new", "plays"),
    [
        ("1 300 1", "9 300 1", False),
        ("\n\n[RF]", "\n[RF]", False),
        ("[TRAP]\n", "[TRAP]\n# id\n", False),
        ("[TRAP]", "[Trap]", False),
        ("2 2 TRID", "2 2 TRID ", False),
        ("[VERSION]", "\ufeff# note\n[VERSION]", False),
        ("revision 0", "revision 0post1", False),
        ("497\n\n", "497\n", False),
        ("minor 5", "minor\xa05", False),
        ("samples 500", "samples 500#", False),
        ("200 600 200", "200.0 6e2 200", True),
        ("\n\n[RF]", "\n# " + "long " * 100 + "\n[RF]", True),
    ],
)
def test_ge_reads_through_matlab(tmp_path, old, new, plays):
    found = edited(tmp_path, GE_TEXT, old, new, "ge_mr750")["interpreter"]
    assert found.status == ("pass" if plays else "fail")
    assert "MATLAB" in found.message


@pytest.mark.parametrize(
    ("old", "new"),
    [("extension DELAYS 6\n", "extension DELAYS 6\n \n"), ("LABELINC 3", "LABELSET 3")],
)
def test_faults_among_the_extensions(tmp_path, old, new):
    text = text_of(everything(), signed=False)
    assert edited(tmp_path, text, old, old, "siemens_prisma")["interpreter"].status == "pass"
    assert edited(tmp_path, text, old, new, "siemens_prisma")["interpreter"].status == "fail"


def test_features_are_judged_by_the_profiles_interpreter():
    newer = load_profile("siemens_prisma", overrides={"pulseq_version": "1.5"})
    assert (
        validate(CASES / "siemens" / "rotation_in_1_4.seq", newer)["interpreter"].status == "pass"
    )
    generic = validate(CASES / "siemens" / "comment_in_blocks.seq", "generic_40_150")
    assert (generic.passed, generic["interpreter"].status) == (True, "warn")


def on_ge(folder, *segments, **options):
    blocks = [
        each
        for number, first in enumerate(segments, 1)
        for each in ({"ext": [trid(number)]} | first, block(400))
    ]
    return validate(write(folder, blocks, rasters=GE, **options), "ge_mr750")["vendor"]


@pytest.mark.parametrize(
    ("rise", "flat", "status"), [(200, 0, "fail"), (204, 0, "pass"), (40, 4, "pass")]
)
def test_ge_samples_the_peak(tmp_path, rise, flat, status):
    assert on_ge(tmp_path, block(1000, x=trap(5, rise, flat))).status == status
    assert on_ge(tmp_path, block(1000, x=trap(5, rise, flat), y=trap(5))).status == "pass"


def test_ge_drops_the_sign_of_a_pulse(tmp_path):
    first, same, opposite = (
        block(1200, rf=pulse(hertz, samples=500), ext=[trid(1)]) for hertz in (-250, -100, 100)
    )
    assert on_ge(tmp_path, first, same).status == "pass"
    found = on_ge(tmp_path, first, opposite)
    assert (found.status, found.block) == ("fail", 3)
    assert "sign" in found.message


def test_ge_keeps_an_output_only_in_a_block_that_has_an_event_and_is_unlike_others(tmp_path):
    def segment(number, duration, trigger=None, **events):
        return block(
            duration, ext=[trid(number), *[("TRIGGERS", trigger)] * bool(trigger)], **events
        )

    output, lobe = "1 3 200 120", {"x": trap(5)}
    assert (
        on_ge(tmp_path, segment(1, 1000, output, **lobe), segment(2, 1004, **lobe)).status == "pass"
    )
    for segments, said in (
        ([segment(1, 1000, output)], "drops this block's output"),
        ([segment(1, 1000, **lobe), segment(2, 1000, output, **lobe)], "drops this block's output"),
        ([segment(1, 1000, output, **lobe), segment(2, 1000, **lobe)], "one that looks alike"),
        ([segment(1, 1000, "1 1 200 120", **lobe)], "drops every trigger but"),
    ):
        found = on_ge(tmp_path, *segments)
        assert found.status == "warn"
        assert said in found.message


def test_ge_merges_blocks_that_differ_in_a_gradients_delay(tmp_path):
    text = GE_TEXT.replace("2 300 0 1", "2 300 0 2").replace("5 300 0 1", "5 300 0 3")
    text += "shape_id 3\nnum_samples 3\n0.5\n1\n0.5\n"
    for delay, status in ((0, "pass"), (40, "fail")):
        rows = f"[GRADIENTS]\n2 9000 0 0 3 0 0\n3 -4000 0 0 3 0 {delay}\n\n[TRAP]"
        assert edited(tmp_path, text, "[TRAP]", rows, "ge_mr750")["vendor"].status == status


def test_edges_that_matlab_rebuilds_as_a_zigzag(tmp_path):
    steps = np.arange(200)
    rough = np.sin(np.pi * steps / 199) ** 2 * (3 + 0.05 * (-1) ** steps)
    means = np.convolve(rough, [0.5, 0.5])
    assert on_ge(tmp_path, block(1000, x=shaped(rough)), minor=4).status == "fail"
    assert on_ge(tmp_path, block(1000, x=shaped(rough))).status == "pass"
    assert on_ge(tmp_path, block(1000, x=shaped(means)), minor=4).status == "pass"


def test_a_noise_scan_before_ges_first_pulse_warns(tmp_path):
    noise, signal = block(1000, adc=adc()), block(1200, rf=pulse(samples=500))
    assert "receive gain" in on_ge(tmp_path, noise, signal, noise).message
    assert on_ge(tmp_path, signal, noise).status == "pass"


def test_the_gaps_between_ges_segments_count_in_pns_but_not_in_the_times_reported(tmp_path):
    lobes = [block(400, x=trap(20 * sign, 200, 0), ext=[trid(1)]) for sign in (1, -1, 1, -1)]
    found = validate(write(tmp_path, lobes, rasters=GE), "ge_mr750")["pns"]
    paused = [each for lobe in lobes for each in (lobe | {"ext": []}, block(116))]
    plain = validate(write(tmp_path, paused, rasters=GE), "ge_mr750")["pns"]
    assert found.value == pytest.approx(plain.value, rel=1e-9)
    assert found.time_s == pytest.approx(plain.time_s - 116e-6 * (found.block - 1))
