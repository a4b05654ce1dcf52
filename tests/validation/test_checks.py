"""A good file, broken in one way at a time, by a hair and by a lot."""

import numpy as np
import pytest

from seqdesign.common.errors import InputError
from seqdesign.formats.pulseq import polyline
from seqdesign.scanners.profile import load_profile
from seqdesign.validation.run import validate
from tests.pulseq.handwritten import SIEMENS, adc, block, pulse, shaped, trap, turn, write
from tests.scanners.gradient_files import safe_lines, write_asc

PLACE = 5  # of the block under test


@pytest.fixture
def check(tmp_path):
    """Validate a clean file that has the given blocks from block `PLACE` on."""

    def run(*blocks, limits=None, asc=None, nucleus=None, **options):
        shot = [block(1200, rf=pulse(), z=trap(5)), block(30_000, x=trap(8), adc=adc())]
        path = write(tmp_path, [*shot, *shot, *blocks, block(30_000), *shot], **options)
        overrides = {"b1_max_uT": 20, "pulseq_version": "1.5", **(limits or {})}
        profile = load_profile("siemens_prisma", overrides=overrides)
        return validate(path, profile, asc=asc, nucleus=nucleus)

    return run


def failures(validation):
    return {check.id: check.block for check in validation.checks if check.status == "fail"}


def test_a_good_file_passes_every_check(check, tmp_path):
    validation = check(asc=write_asc(tmp_path))
    assert {check.status for check in validation.checks} == {"pass"}
    assert (validation.status, validation.verdict) == ("pass", "PASS on siemens_prisma.")


def test_what_is_not_checked_is_named_and_never_passes(tmp_path):
    path = write(tmp_path, [block(1200, rf=pulse(), z=trap(5))], signed=False)
    validation = validate(path, "generic_40_150")
    assert validation.verdict.endswith("Not checked: rf, pns, resonance, signature, vendor.")
    assert (validation.passed, validation.status) == (True, "warn")


@pytest.mark.parametrize("excess", [1.0001, 20])
@pytest.mark.parametrize("axis", "xyz")
def test_gradient(check, axis, excess):
    def ramps(factor):
        return block(60_000, **{axis: trap(-80 * factor, rise=20_000)})

    assert check(ramps(1))["gradient"].status == "pass"
    broken = check(ramps(excess))
    assert failures(broken) == {"gradient": PLACE}
    found = broken["gradient"]
    assert (found.value, found.limit, found.time_s) == pytest.approx((80 * excess, 80, 0.0824))


@pytest.mark.parametrize("excess", [1.0001, 3])
@pytest.mark.parametrize(
    "make",
    [
        lambda f: trap(4 * f, rise=100, fall=20),
        lambda f: shaped([0, 2 * f, 2 * f, f, 0]),
        lambda f: shaped([f, f, 0]),  # Half a raster time from its first value.
        lambda f: shaped([0, f, f], delay=20),
        lambda f: shaped([0, f, 0], oversampled=True),
        lambda f: shaped([0, 4 * f, 0], times=[0, 20, 100]),
    ],
)
def test_slew(check, make, excess):
    assert check(block(1000, y=make(1)))["slew"].status == "pass"
    broken = check(block(1000, y=make(excess)))
    assert failures(broken) == {"slew": PLACE}
    assert broken["slew"].value == pytest.approx(200 * excess)


def test_rounding_at_the_limit_is_a_warning(check):
    assert check(block(1000, x=trap(20 * 1.000004, rise=100)))["slew"].status == "warn"


def test_slew_across_a_join_in_format_14(check):
    def halves(jump):
        return block(20, x=shaped([0.5, 1])), block(50, x=shaped([1 + jump, 3, 2, 1, 0]))

    assert check(*halves(2), minor=4).passed
    broken = check(*halves(2.001), minor=4)
    assert failures(broken) == {"slew": PLACE}
    assert broken["slew"].value == pytest.approx(200.1)


@pytest.mark.parametrize(("name", "amplitude", "rise"), [("gradient", 60, 2000), ("slew", 15, 100)])
def test_the_norm_warns_per_axis_and_fails_by_length_or_rotated(check, name, amplitude, rise):
    both = dict.fromkeys("xy", trap(amplitude, rise))
    assert check(block(5000, **both))[name].status == "warn"
    assert failures(check(block(5000, **both), limits={"norm": "riv"})) == {name: PLACE}
    assert failures(check(block(5000, **both, ext=[turn(45)]))) == {name: PLACE}


def up(to):
    return block(200, x=shaped([0, to], times=[0, 200]))


def down(start, delay=0):
    return block(200 + delay, x=shaped([start, 0], times=[0, 200], delay=delay))


@pytest.mark.parametrize("piece", [1, 100_000])
@pytest.mark.parametrize("jump", [0.011, 1.5])
def test_continuity(check, monkeypatch, jump, piece):
    monkeypatch.setattr(polyline, "PIECE_VERTICES", piece)
    assert check(up(10), block(0), down(10.0001))["continuity"].status == "pass"
    for blocks, culprit in (
        ([up(10), down(10 + jump)], PLACE + 1),
        ([up(jump)], PLACE),
        ([down(jump, delay=50)], PLACE),
        ([block(1000, z=trap(jump, rise=0, fall=100))], PLACE),
        ([block(30, y=shaped([jump, jump / 2, 0], first=jump))], PLACE),
    ):
        broken = check(*blocks)
        assert failures(broken) == {"continuity": culprit}
        assert broken["continuity"].value == pytest.approx(jump)


def test_jumps_at_the_ends_of_a_file_and_between_rotations(check, tmp_path):
    for blocks in ([down(10)], [up(10)]):
        validation = validate(write(tmp_path, blocks), "generic_40_150")
        assert failures(validation) == {"slew": 1, "continuity": 1}
    assert failures(check(up(10), down(10) | {"ext": [turn(5)]})) == {"continuity": PLACE + 1}


def test_a_format_14_gradient_that_stops_dead(check):
    broken = check(block(50, x=shaped([0.5, 1.5, 2.5, 3.5, 4.5])), minor=4)
    assert failures(broken) == {"slew": PLACE, "continuity": PLACE}
    assert broken["slew"].value == pytest.approx(900)


@pytest.mark.parametrize(
    ("good", "hair", "lot"),
    [
        [block(1000, x=trap(5, flat=flat)) for flat in (600, 610, 6000)],
        [block(2000, x=trap(5, rise=rise, flat=800 - rise, fall=200)) for rise in (200, 201, 205)],
        [block(2000, x=trap(5, flat=flat)) for flat in (600, 600.01, 605)],
        [block(2000, x=trap(5, delay=delay)) for delay in (10, 11, 15)],
        [block(2000, x=shaped([0, 2, 0], times=[0, t, 200])) for t in (100, 100.1, 105)],
        [block(2000, rf=pulse(delay=delay)) for delay in (100, 99, 0)],
        [block(2000, rf=pulse(delay=delay)) for delay in (970, 991, 1000)],
        [block(2000, rf=pulse(delay=delay)) for delay in (101, 101.01, 101.5)],
        [block(1000, adc=adc(delay=delay)) for delay in (10, 9, 0)],
        [block(1000, adc=adc(delay=delay)) for delay in (590, 591, 5000)],
        [block(1000, ext=[("TRIGGERS", f"1 1 0 {length}")]) for length in (1000, 1001, 9000)],
    ],
)
def test_timing(check, good, hair, lot):
    assert check(good).passed
    for broken in (hair, lot):
        found = failures(check(broken))
        found.pop("interpreter", None)  # A fraction of a µs is also no whole number.
        assert found == {"timing": PLACE}


def test_a_block_off_the_scanners_raster_and_a_wrong_total(check):
    assert failures(check(block(1001), rasters=SIEMENS | {"block": 1})) == {"timing": PLACE}
    assert check(TotalDuration=0.1236)["timing"].status == "pass"
    assert check(TotalDuration=0.2)["timing"].status == "warn"


@pytest.mark.parametrize(
    ("good", "hair", "lot"),
    [
        [block(2000, adc=adc(dwell=dwell)) for dwell in (1, 0.9, 0.1)],
        [block(2000, adc=adc(samples=samples)) for samples in (104, 103, 1)],
        [block(2000, adc=adc(delay=delay), rf=pulse()) for delay in (1130, 1129, 200)],
    ],
)
def test_adc(check, good, hair, lot):
    assert check(good).passed
    assert failures(check(hair)) == failures(check(lot)) == {"adc": PLACE}


def test_a_dwell_off_its_raster(check):
    assert failures(check(block(2000, adc=adc(dwell=4.001)))) == {"adc": PLACE, "timing": PLACE}


def test_siemens_adc_segments(check):
    long = block(50_000, adc=adc(20_000, dwell=2))
    assert check(long, MaxAdcSegmentLength=5000).passed
    for definitions in ({}, *({"MaxAdcSegmentLength": n} for n in (5004, 10_000, 100, "x"))):
        broken = check(long, **definitions)
        assert failures(broken)["vendor"] == PLACE
        assert "Define it as 5000" in broken["vendor"].message
    assert check(block(50_000, adc=adc(8192)))["vendor"].status == "warn"  # mixed lengths
    assert failures(check(block(50_000, adc=adc(8196)))) == {"adc": PLACE, "vendor": PLACE}


def test_siemens_rasters_and_format(check):
    coarse = SIEMENS | {"gradient": 20}
    assert check(rasters=coarse).passed
    assert failures(check(block(100, x=shaped([0, 1, 0])), rasters=coarse)) == {"vendor": PLACE}
    assert check(rasters=SIEMENS | {"rf": 2})["vendor"].block == 1
    assert check(limits={"pulseq_version": "1.4.1"})["vendor"].status == "warn"


def test_unknown_extensions(check):
    strange = block(10, ext=[("WOBBLE", "1 2 three")])
    found = check(strange)["vendor"]
    assert (found.status, found.block) == ("warn", PLACE)
    assert check(strange, RequiredExtensions="ROTATIONS WOBBLE")["vendor"].status == "fail"


@pytest.mark.parametrize("excess", [1.0001, 10])
def test_rf(check, excess):
    hertz = 20 * 42.576
    assert check(block(2000, rf=pulse(hertz))).passed
    assert failures(check(block(2000, rf=pulse(hertz * excess)))) == {"rf": PLACE}
    shim = ("RF_SHIMS", f"2 0.5 0 {excess} 1")
    assert failures(check(block(2000, rf=pulse(hertz), ext=[shim]))) == {"rf": PLACE}


def test_b1_rms(tmp_path):
    blocks = [block(100_000, rf=pulse(425.76))] * 100 + [block(30e6)]
    validation = validate(write(tmp_path, blocks), "siemens_prisma")
    assert validation.to_json()["b1_rms_uT"] == pytest.approx(0.5)
    assert "1 µT in the worst 10 s" in validation["rf"].message


def train(amplitude):
    """880 µs per period: 1136 Hz."""
    return shaped(amplitude * np.sin(2 * np.pi * (np.arange(8800) + 0.5) / 88))


@pytest.mark.parametrize("excess", [1.005, 2])
def test_resonance(check, excess):
    assert check(block(88_000, z=train(9.95))).passed
    broken = check(block(88_000, z=train(10 * excess)))
    assert failures(broken) == {"resonance": PLACE}
    assert broken["resonance"].value == pytest.approx(10 * excess, rel=2e-3)
    assert check(
        block(88_000, z=train(10 * excess)), limits={"resonance_limit_mT_per_m": 21}
    ).passed


def test_forbidden_spacings_apply_to_their_own_axis(tmp_path):
    for axis, norm, status in (("x", "rv", "fail"), ("y", "rv", "warn"), ("y", "riv", "fail")):
        keys = {"forbidden_echo_spacings_us": {"x": [410, 510]}, "norm": norm}
        path = write(tmp_path, [block(88_000, **{axis: train(15)})])
        found = validate(path, load_profile("generic_40_150", overrides=keys))["resonance"]
        assert (found.status, found.value) == (status, pytest.approx(15 * (status == "fail"), 2e-3))


@pytest.mark.parametrize(("lag_us", "tilted"), [(0, 8 * 2**0.5), (110, 8 * 1.7071**0.5), (220, 8)])
def test_the_worst_tilt_is_the_longer_radius_of_the_ellipse(check, lag_us, tilted):
    both = block(89_000, x=train(8), y=train(8) | {"delay": lag_us})
    found = check(both, limits={"norm": "riv", "resonance_limit_mT_per_m": 8.1})["resonance"]
    assert found.value == pytest.approx(tilted, rel=2e-3)
    assert check(both)["resonance"].status == ("warn" if tilted > 10 else "pass")


def test_a_customary_ringdown_warns_and_a_sites_own_fails(check):
    short = block(2000, rf=pulse(delay=980))
    assert check(short)["timing"].status == "warn"
    assert failures(check(short, limits={"rf_ringdown_us": 31})) == {"timing": PLACE}


def test_unchecked_pns_is_said_before_any_pass(check, tmp_path):
    verdict = check().verdict
    assert verdict.startswith("PNS NOT CHECKED: the estimate is ")
    assert verdict.index("--asc") < verdict.index("PASS on siemens_prisma")
    path = write(tmp_path, [block(1200, z=trap(5))])
    assert validate(path, "generic_40_150").verdict.startswith("PNS NOT CHECKED. Set pns_model")


@pytest.mark.parametrize("excess", [1.001, 1.5])
def test_pns(check, tmp_path, excess):
    def ramps(amplitude, **options):
        return check(block(9000, y=trap(amplitude, rise=600, flat=7000)), **options)

    asc = write_asc(tmp_path)
    at_limit = 40 * 0.95 / ramps(40, asc=asc)["pns"].value
    assert ramps(0.999 * at_limit, asc=asc).passed
    limits = {"pns_limit": 0.95 / excess}
    assert failures(ramps(at_limit, asc=asc, limits=limits)) == {"pns": PLACE}

    estimated = ramps(1.2 * at_limit, limits=limits)
    assert (estimated["pns"].status, estimated["pns"].block) == ("skipped", PLACE)
    assert estimated["pns"].value > 1
    assert "estimate is over the limit" in estimated.verdict


def test_the_cardiac_model_and_tilted_slices(check, tmp_path):
    ramps = block(9000, x=trap(60, rise=400, flat=7000))
    asc = write_asc(tmp_path)
    assert check(ramps, asc=asc)["pns"].status == "pass"
    assert check(ramps, asc=asc, limits={"norm": "riv"})["pns"].status == "warn"
    asc = write_asc(tmp_path, safe_lines() + safe_lines("GradPatSup.Phys.CarNS.", tolerance=0.5))
    broken = check(ramps, asc=asc)
    assert failures(broken) == {"pns": PLACE}
    assert broken["pns"].message.startswith("Cardiac")


@pytest.mark.parametrize(("old", "new"), [("212880", "212881"), ("[BLOCKS]", "# note\n[BLOCKS]")])
def test_signature(check, old, new):
    path = check().sequence.path
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode(), 1))
    assert failures(validate(path, "siemens_prisma")) == {"signature": None}


@pytest.mark.parametrize(
    ("options", "megahertz", "status"),
    [
        ({"Gamma": 42.5775e6}, 42.576, "pass"),
        ({"Gamma": 11.262e6, "Nucleus": "23Na"}, 11.262, "pass"),
        ({"Gamma": 11.262}, 11.262, "pass"),
        ({"nucleus": "na23"}, 11.262, "pass"),
        ({"Gamma": 45.4e6}, 42.576, "warn"),
        ({"Gamma": 42.576e6, "Nucleus": "13C"}, 10.708, "warn"),
        ({"Nucleus": "13C", "nucleus": "1H"}, 42.576, "warn"),
    ],
)
def test_a_definition_never_makes_the_verdict_more_lenient(check, options, megahertz, status):
    found = check(**options)["gradient"]
    assert found.status == status
    assert found.value == pytest.approx(8 * 42.576 / megahertz)


@pytest.mark.parametrize("definition", [{"Gamma": 2.675e8}, {"Gamma": "nan"}, {"Nucleus": "35Cl"}])
def test_an_unusable_nucleus_is_refused(check, definition):
    with pytest.raises(InputError, match="--nucleus"):
        check(**definition)


def test_warnings_near_the_sizes_that_interpreters_refuse(tmp_path):
    def findings(count, scanner):
        path = write(tmp_path, [block(1200, rf=pulse())], signed=False, minor=4)
        rows = "".join(f"{n} 120 1 0 0 0 0 0\n" for n in range(2, count + 1))
        path.write_text(path.read_text().replace("\n[RF]", rows + "[RF]"))
        found = validate(path, scanner)["vendor"].findings
        return [(each.unit, each.limit) for each in found if "`output.parts`" in each.message]

    assert findings(12_799, "siemens_skyra") == findings(31_999, "ge_mr750") == []
    assert findings(12_800, "siemens_skyra") == [("TRs", 16_000)]
    assert findings(112_000, "siemens_skyra") == [("TRs", 140_000)]
    assert findings(32_000, "ge_mr750") == [("blocks", 40_000)]
