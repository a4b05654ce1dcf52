import numpy as np
import pytest

from seqdesign.scanners.profile import load_profile
from seqdesign.validation.checks import ge
from seqdesign.validation.run import validate
from tests.pulseq.handwritten import GE, adc, block, pulse, shaped, trap, trid, turn, write

WAVE = 5 * np.sin(np.linspace(0, np.pi, 250)) ** 2


def segment(number=1, **changes):
    blocks = {
        "excite": block(1200, rf=pulse(samples=500), z=trap(5), ext=[trid(number)]),
        "read": block(1000, x=shaped(WAVE), y=trap(3), adc=adc()),
        "wait": block(5000),
    }
    return [each for each in (blocks | changes).values() if each]


def reading(**events):
    return segment()[1] | events


@pytest.fixture
def check(tmp_path):
    def run(*segments):
        blocks = [each for blocks in segments for each in blocks]
        profile = load_profile("ge_mr750", overrides={"pulseq_version": "1.5.1"})
        return validate(write(tmp_path, blocks, rasters=GE), profile)

    return run


def failure(validation):
    (failed,) = [check for check in validation.checks if check.status == "fail"]
    assert failed.id == "vendor"
    return failed.block


def test_amplitudes_rotations_and_delays_may_vary_under_one_trid(check):
    validation = check(
        segment(read=reading(y=trap(1e-6))),
        segment(read=reading(x=shaped(-0.3 * WAVE), ext=[turn(40)]), wait=block(8000)),
        segment(read=reading(x=shaped(WAVE + 1e-7))),
        segment(2, read=reading(x=shaped(WAVE**2 / 5))),
    )
    vendor = validation["vendor"]
    assert (vendor.status, vendor.value) == ("pass", 2)
    assert "500 gradient samples, played 4 times" in vendor.message
    assert f"lasts {validation.sequence.duration + 4 * 117e-6:.6g} s" in vendor.message


@pytest.mark.parametrize(
    "read",
    [
        reading(x=shaped(WAVE + 2e-4 * (np.arange(250) == 60))),
        reading(x=shaped(WAVE**2 / 5)),
        reading(x=None),
        reading(z=trap(1)),
        reading(y=trap(3, rise=204, flat=596, fall=200)),
        reading(adc=adc(samples=99)),
        reading(adc=None),
        reading(duration=1004),
    ],
)
def test_a_different_block_under_one_trid(check, read):
    validation = check(segment(), segment(2), segment(read=read))
    assert failure(validation) == 8
    assert "block 2, in the first segment with TRID 1" in validation["vendor"].message
    assert check(segment(), segment(2), segment(3, read=read)).passed


def test_other_differences_under_one_trid(check):
    assert failure(check(segment(), segment(more=block(400)))) == 4
    excite = segment()[0] | {"rf": pulse(samples=499)}
    assert failure(check(segment(), segment(excite=excite))) == 4
    assert failure(check(segment(read=reading(x=shaped(0 * WAVE))), segment())) == 5


def test_trid_labels(check):
    assert failure(check([block(400)], segment())) == 1
    assert failure(check(segment(), segment(0))) == 4
    assert failure(check([block(1000, x=trap(3))])) == 1


def test_gradients_are_zero_at_the_ends_of_segments(check):
    up, down = (shaped(values, times=[0, 400]) for values in ([0, 2], [2, 0]))
    assert check([block(400, x=up, ext=[trid(1)]), block(400, x=down)]).passed
    found = check([block(400, x=up, ext=[trid(1)]), block(400, x=down, ext=[trid(2)])])["vendor"]
    assert {each.block for each in found.findings if each.status == "fail"} == {1, 2}


def test_one_rotation_per_segment(check):
    assert failure(check(segment(read=reading(ext=[turn(1, axis=0)])))) == 1


def test_a_gradient_of_two_samples(check):
    assert failure(check(segment(read=reading(x=shaped([0.1, 0.1]))))) == 2


@pytest.mark.parametrize("short", [2, 40])
def test_guard_times_may_cross_blocks_but_not_each_other(check, short):
    def excite(delay, duration):
        return block(duration, rf=pulse(samples=500, delay=delay), ext=[trid(1)])

    def pair(gap):
        return segment(excite=excite(100, 1100), read=reading(adc=adc(delay=gap)))

    assert check(pair(96)).passed
    assert check(pair(96))["timing"].status == "warn"
    assert failure(check(pair(96 - short))) == 2
    assert check(segment(excite=excite(72, 1200))).passed
    assert failure(check(segment(excite=excite(72 - short, 1200)))) == 1
    assert check([excite(100, 1156), block(0)])["vendor"].status == "warn"
    assert failure(check([excite(100 + short, 1156), block(0)])) == 1
    early = excite(100 + short, 1156)
    assert check([early, block(400)], [early, block(400)]).passed
    assert failure(check([early, block(400)], [early, block(800)])) == 2


def test_counts_of_segments(check, monkeypatch):
    def delays(count):
        return check([block(400, ext=[trid(n + 1)]) for n in range(count)])["vendor"]

    assert delays(799).status == "pass"
    assert delays(800).status == "warn"
    assert "`output.parts`" in delays(800).message
    monkeypatch.setattr(ge, "MAX_COUNT", 9)
    assert (delays(9).status, delays(10).status) == ("pass", "fail")


@pytest.mark.parametrize("limit_share", [0.999, 1.001, 1.4])
def test_pns_ends_at_normal_mode(check, limit_share):
    def ramps(amplitude):
        return check(segment(), [block(9000, y=trap(amplitude, 240, 8000), ext=[trid(2)])])["pns"]

    found = ramps(limit_share * 30 * 0.8 / ramps(30).value)
    assert (found.status, found.block) == ("pass" if limit_share < 1 else "fail", 4)
