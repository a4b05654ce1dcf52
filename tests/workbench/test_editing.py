"""Keys are set in a protocol's text, and Python's own reader of TOML judges the result."""

import re
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from seqdesign.common.errors import InputError
from seqdesign.jobs.init import starter_text, starters
from seqdesign.workbench.editing import shown_value, typed_value, with_value
from tests.workbench.drafts import SMALL

KEYS = [
    "name",
    "scanner",
    "image.fov_mm",
    "image.slices",
    "contrast.te_ms",
    "contrast.flip_deg",
    "trajectory.shots",
    "trajectory.through",
    "limits.pns_limit",
    "exam.repetitions",
]
NUMBERS = st.integers(-5, 500) | st.floats(allow_nan=False, allow_infinity=False)
VALUES = st.one_of(
    st.none(),
    st.booleans(),
    NUMBERS,
    st.text(st.characters(codec="utf-8"), max_size=12),
    st.lists(NUMBERS, max_size=3),
    st.just([{"time_ms": 5, "k_per_m": [0, 0]}]),
)
OTHER_LAYOUTS = [
    'scanner = "ge_mr750" # GE\nimage.fov_mm = 200 # dotted\nimage.matrix = 32\n',
    "image = {fov_mm = 200, matrix = 32} # inline\n# the end",
    "[image]\nfov_mm = [ # across\n  200, # x\n  180, # y\n] # done\nmatrix = 32\n",
    "[[trajectory.through]] # first\ntime_ms = 1\n[image] # next\n[trajectory]\nshots = 3 # few\n",
]


def without_empty_tables(data):
    return {key: value for key, value in data.items() if value != {}}


@settings(max_examples=150)
@given(
    st.sampled_from([*(starter_text(kind, "ge_mr750") for kind in starters()), *OTHER_LAYOUTS * 4]),
    st.lists(st.tuples(st.sampled_from(KEYS), VALUES), min_size=1, max_size=5),
)
def test_any_edits_give_those_values_and_keep_every_comment(text, edits):
    expected, comments = tomllib.loads(text), re.findall(r"# .*", text)
    for key, value in edits:
        text = with_value(text, key, value)
        table, _, name = key.rpartition(".")
        place = expected.setdefault(table, {}) if table else expected
        place.pop(name, None)
        place |= {} if value is None else {name: value}
    assert without_empty_tables(tomllib.loads(text)) == without_empty_tables(expected)
    assert [comment for comment in comments if comment not in text] == []


def test_only_the_value_changes():
    assert with_value(SMALL, "contrast.te_ms", 7.5) == SMALL.replace("te_ms = 5 ", "te_ms = 7.5 ")


def test_a_new_key_follows_its_tables_last_and_not_the_next_tables_comment():
    assert "matrix = 32\nslices = 3\n\n# Four arms" in with_value(SMALL, "image.slices", 3)


def test_a_removed_key_leaves_its_comment():
    assert with_value(SMALL, "contrast.te_ms", None) == SMALL.replace("te_ms", "# te_ms")
    assert with_value(SMALL, "contrast.tr_ms", None) == SMALL.replace("tr_ms = 40\n", "")


def test_the_users_spelling_of_a_key_stays():
    assert with_value("[Contrast]\nTE-ms = 5\n", "contrast.te_ms", 6) == "[Contrast]\nTE-ms = 6\n"


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        (" 5 ", 5),
        ("2.5", 2.5),
        ("min", "min"),
        ('"min"', "min"),
        ("200, 180", [200, 180]),
        ("[4,11]", [4, 11]),
        ("true", True),
        ("", None),
        ("maps/b0.nii", "maps/b0.nii"),
        ("2026-12-30", "2026-12-30"),
        ("5\nscanner = 1", "5\nscanner = 1"),
        ("scan #2", "scan #2"),
        ("2 # of 3", "2 # of 3"),
    ],
)
def test_what_is_typed_is_read_as_meant(typed, value):
    assert typed_value(typed) == value
    assert typed_value(shown_value(value)) == value


@pytest.mark.parametrize("typed", ["2,5", "1,000", "-0,5"])
def test_a_comma_that_may_be_a_decimal_point_is_never_guessed(typed):
    with pytest.raises(InputError, match="two ways"):
        typed_value(typed)
