"""The key tables of docs/trajectories.md and docs/own-curves.md, against the schemas."""

import re

import pytest

from seqdesign.building.trajectories.family import Family
from seqdesign.building.trajectories.registry import FAMILIES
from tests.conftest import ROOT

PAGE = (ROOT / "docs" / "trajectories.md").read_text(encoding="utf-8")
SECTIONS = dict(part.split("\n", 1) for part in PAGE.split("\n## ")[1:])
SECTIONS["`file`"] = (ROOT / "docs" / "own-curves.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("kind", [None, *FAMILIES])
def test_a_table_has_every_key_with_its_default_and_its_description(kind):
    section = SECTIONS[f"`{kind}`" if kind else "Keys of every family"]
    rows = re.findall(r"^\| `(\w+)` \| ([^|]+) \| (.+) \|$", section, re.M)
    listed = {name: default for name, default, _ in rows}
    meanings = {name: meaning for name, _, meaning in rows}
    fields = FAMILIES.get(kind, Family).model_fields
    own = {
        name: field for name, field in fields.items() if not kind or name not in Family.model_fields
    }
    assert set(listed) == set(own)
    for name, field in own.items():
        assert meanings[name] == field.description
        if field.is_required():
            assert listed[name] == "required"
        elif field.default is None:
            assert "`" not in listed[name]
        else:
            assert listed[name].strip('`"') == str(field.default).lower().removesuffix(".0")


def test_every_picture_exists():
    pictures = re.findall(r"\]\((images/[^)]+)\)", PAGE)
    assert pictures
    assert all((ROOT / "docs" / picture).is_file() for picture in pictures)
