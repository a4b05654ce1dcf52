import pytest

from seqdesign.common.errors import InputError
from seqdesign.scanners.asc import read_asc
from seqdesign.scanners.resonance import Band
from tests.scanners.gradient_files import COIL, safe_lines, write_asc


def test_old_and_new_key_names_give_the_same_model(tmp_path):
    new = read_asc(write_asc(tmp_path))
    old = read_asc(write_asc(tmp_path, safe_lines("", "flGCGScaleFactor")))
    assert new == old
    y = new.nerve.axes[1]
    assert y.taus == pytest.approx((1.5e-3, 2.5e-3, 0.15e-3))
    assert (y.shares, y.limit, y.scale, new.cardiac) == ((0.55, 0.15, 0.30), 15, 0.31, None)


@pytest.mark.parametrize("prefix", [COIL + "aflAcousticResonance", "aflGCAcousticResonance"])
def test_bands_with_hex_values_comments_and_unused_entries(tmp_path, prefix):
    text = f"""### ASCCONV BEGIN ###
        tName = "AS82"
        {prefix}Frequency[0] = 0x24e  # 590
        {prefix}Bandwidth[0]\t=\t100
        {prefix}Frequency[1] = 0
        # {prefix}Frequency[2] = 900"""
    assert read_asc(write_asc(tmp_path, text)).bands == (Band(540, 640),)


def test_includes_and_the_cardiac_model(tmp_path):
    write_asc(
        tmp_path, safe_lines() + safe_lines("GradPatSup.Phys.CarNS.", tolerance=2), "Safety.asc"
    )
    found = read_asc(write_asc(tmp_path, "$INCLUDE SAFETY.ASC\n"))
    assert (found.nerve.axes[0].limit, found.cardiac.axes[0].limit) == (30, 60)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("$INCLUDE gone.asc", "line 1: the included file gone.asc is missing"),
        ("$INCLUDE MP_GPA_test.asc\n" * 9, "include each other"),
        ("tName = 3", "no SAFE parameters"),
        (safe_lines().replace("LimitY = 15.0", "LimitY = nan"), "line 15: .*LimitY"),
        (safe_lines().replace("LimitY = 15.0", "LimitY = 0"), "line 15: .*LimitY"),
        (safe_lines().replace("AZ[1] = 0.4", "AZ[1] = 0.1"), "add up to 0.7"),
        (safe_lines().replace("flGScaleFactorZ", "other"), "flGScaleFactorZ is missing"),
        (safe_lines().replace("TauX[2]", "other"), r"TauX\[2\] is missing"),
        ("aflGCAcousticResonanceFrequency[0] = 590", r"Bandwidth\[0\] is missing"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_asc(write_asc(tmp_path, text))
