"""The fields follow the schema."""

import tomllib

import pytest
from pydantic import Field

import seqdesign as sd
from seqdesign.building.trajectories.spiral import Spiral
from seqdesign.jobs.protocol import KINDS
from seqdesign.workbench.fields import USUAL, fields_of
from tests.workbench.drafts import SMALL, edited


def fields(changes=None):
    return {each.key: each for each in fields_of(tomllib.loads(edited(SMALL, changes or {})))}


@pytest.mark.parametrize("kind", KINDS)
def test_every_key_of_a_report_has_a_field_with_help(kind):
    changes = {"trajectory.kind": kind, "trajectory.path": "k.npy" if kind == "file" else ""}
    found = fields(changes)
    dumped = sd.Protocol.load(tomllib.loads(edited(SMALL, changes))).to_json()
    keys = {f"{name}.{key}" for name in dumped.keys() - {"name", "scanner"} for key in dumped[name]}
    assert {key for key in found if not key.startswith("limits.")} == {"name", "scanner", *keys}
    assert [key for key, field in found.items() if len(field.help) < 10] == []


def test_a_field_has_its_unit_value_default_and_words():
    found = fields()
    te, flip, gmax = (found[key] for key in (*USUAL[7:10:2], "limits.gmax_mT_per_m"))
    assert (te.label, te.unit, te.value, te.default, te.choices) == (
        "TE",
        "ms",
        "5",
        "min",
        ["min"],
    )
    assert (flip.unit, flip.value, flip.is_choice) == ("°", "", False)
    assert (gmax.unit, gmax.default) == ("mT/m", "80.0")
    assert found["contrast.kind"].is_choice
    assert found["exam.navigators"].choices == ["inline", "true", "false"]


def test_the_usual_keys_come_first():
    keys = list(fields({"trajectory.kind": "epi"}))
    assert keys[: len(USUAL)] == list(USUAL)


def test_a_new_key_appears_with_no_work(monkeypatch):
    class Wobbly(Spiral):
        wobble_mm: float = Field(1.5, description="How far it wobbles.")

    monkeypatch.setitem(KINDS, "wobbly", Wobbly)
    field = fields({"trajectory.kind": "wobbly"})["trajectory.wobble_mm"]
    assert (field.label, field.unit, field.default) == ("Wobble", "mm", "1.5")
    assert (field.help, field.section) == ("How far it wobbles.", "trajectory")


@pytest.mark.parametrize("text", ["", "image = 3\ntrajectory = []", "scanner = 2026-01-01"])
def test_a_wrong_protocol_still_has_its_fields(text):
    assert set(USUAL[:5]) <= {field.key for field in fields_of(tomllib.loads(text))}
