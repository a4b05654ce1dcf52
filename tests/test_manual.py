import re
import shlex
import tomllib
from pathlib import Path

import pytest
from pydantic import create_model
from typer.testing import CliRunner

import seqdesign as sd
from seqdesign.building.readouts.spec import Shaping
from seqdesign.building.sequence.prescription import Exam, Image
from seqdesign.building.sequence.registry import contrast_table, order_table
from seqdesign.cli import app
from seqdesign.jobs.protocol import Output, Tables
from seqdesign.scanners.profile import Profile
from tests.manual import ROOT, blocks, key_table
from tools.curves import example_asc

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
INDEX = ROOT / "docs" / "index.md"
# The code of the worked studies is run by test_worked_studies.py.
PAGES_WITH_PROGRAMS = [
    page for page in PAGES if blocks(page, "python") and not page.match("study-*.md")
]
TRAJECTORY_KEYS = create_model("Trajectory", __base__=(order_table(), Shaping))

pytestmark = pytest.mark.usefixtures("without_plots")


@pytest.mark.parametrize("model", [Tables, Image, contrast_table(), TRAJECTORY_KEYS, Exam, Output])
def test_the_protocol_reference_matches_the_schema(model):
    assert key_table(model) in (ROOT / "docs" / "protocol.md").read_text(encoding="utf-8")


def test_the_keys_of_a_profile_have_the_descriptions_of_the_schema():
    text = (ROOT / "docs" / "profiles.md").read_text(encoding="utf-8")
    for key, field in Profile.model_fields.items():
        assert f"| `{key}` | {field.description} |" in text


@pytest.mark.parametrize("page", PAGES_WITH_PROGRAMS, ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks(page, "python"):
        exec(compile(code, str(page), "exec"), names)
    if page.name == "output.md":
        assert names["error"] < 0.1  # of sigpy's reconstruction


@pytest.mark.parametrize("vendor", ["siemens", "ge"])
def test_the_first_scan_runs_as_written(vendor, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("MP_GPA_yours.asc").write_text(example_asc())
    page = ROOT / "docs" / f"first-scan-{vendor}.md"
    for text in blocks(page, "toml"):
        Path(text.splitlines()[0].removeprefix("# ")).write_text(text, encoding="utf-8")
    for command in "".join(blocks(page, "sh")).splitlines():
        result = CliRunner().invoke(app, shlex.split(command, comments=True)[1:])
        assert result.exit_code == 0, result.output
    validation = sd.validate("out/first/first.seq", "site.toml")
    assert [check.status for check in validation.checks] == ["pass"] * 11


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_tools_and_toml_are_sound(page):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for tool in re.findall(r"-m tools\.(\w+)", text):
        assert (ROOT / "tools" / f"{tool}.py").exists(), tool
    for table in map(tomllib.loads, blocks(page, "toml")):
        if {"scanner", "image", "trajectory"} <= set(table) and "." not in table["scanner"]:
            sd.Protocol.load(table)


@pytest.mark.parametrize("page", [p for p in PAGES[1:] if p != INDEX], ids=lambda page: page.name)
def test_a_page_is_listed_and_is_plain_markdown(page):
    assert f"docs/{page.name}" in PAGES[0].read_text(encoding="utf-8")
    assert f"]({page.name})" in INDEX.read_text(encoding="utf-8")
    assert page.stem in "".join(blocks(INDEX, "{toctree}")).splitlines()
    # Sphinx's directives and roles, which a git host would show as they are typed.
    assert not re.search(r"^```\{|^:::|\{(ref|doc|term)\}`", page.read_text(encoding="utf-8"), re.M)


def test_every_public_name_is_in_the_manual():
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in sd.__all__ if f"sd.{name}" not in text] == []
