"""Protocols and profiles of a release still load, and mean what they meant."""

import json

import pytest

import seqdesign as sd
from tests.compatibility.interface import small_protocol
from tests.compatibility.releases import STORED, changes, read_json, run, stored

pytestmark = pytest.mark.usefixtures("without_plots")


@pytest.mark.parametrize("folder", stored("starters"))
def test_what_init_wrote_loads_and_init_keeps_its_names(folder, tmp_path):
    for path in folder.glob("*.toml"):
        protocol = sd.Protocol.load(path)
        assert (protocol.name, protocol.profile.name) == (path.stem, "siemens_prisma")
        run(f"init {path.stem} -o", tmp_path / path.name)
        assert sd.Protocol.load(tmp_path / path.name).name == path.stem


@pytest.mark.parametrize("path", stored("protocols.json"))
def test_every_key_and_choice_is_accepted(path, monkeypatch):
    monkeypatch.chdir(path.parent / "starters")
    for kind, released in read_json(path).items():
        keys = {
            f"{name}.{key}": value
            for name, table in released["defaults"].items()
            if isinstance(table, dict)
            for key, value in table.items()
        }
        choices = [dict([choice.split("=")]) for choice in released["choices"].split()]
        for edits in (keys, *choices):
            assert sd.Protocol.load(small_protocol(kind), edits).name == kind


@pytest.mark.parametrize("path", stored("protocols.json"))
def test_keys_keep_their_defaults(path, tmp_path, monkeypatch):
    monkeypatch.chdir(path.parent / "starters")
    kinds = read_json(path)
    del kinds["best"]  # Only a design reports the defaults, and its search takes too long.
    for kind, released in kinds.items():
        report = sd.design(small_protocol(kind), tmp_path, preview=False).report
        assert changes(released["defaults"], report["protocol"]) == {}, kind


@pytest.mark.parametrize("path", stored("scanners.json"))
def test_bundled_profiles_keep_their_figures(path):
    then = {profile["name"]: profile for profile in read_json(path)}
    now = {profile["name"]: profile for profile in json.loads(run("scanners --json"))}
    assert changes(then, now, ignore=("description", "sources")) == {}


@pytest.mark.parametrize("path", stored("site.toml"))
def test_a_site_profile_is_read_as_it_was(path):
    now = json.loads(run("scanners --json", path))
    assert changes(read_json(path.with_suffix(".json")), now, ignore=("sources",)) == {}


def test_a_protocol_with_every_table_gives_what_it_asks(tmp_path):
    report = sd.design(STORED / "protocol_1.toml", tmp_path, preview=False).report
    asked = {
        "files": ["stored_part1.seq", "stored_part2.seq", "stored_calibration.seq"],
        "sequence": {"te_ms": 8.0, "tr_ms": 120.0, "flip_deg": 15.0, "shots": 4, "samples": 1000},
        "validation": {"passed": True, "pulseq_version": "1.5.0"},
    }
    assert changes(asked, report, rel=1e-3) == {}
    limits = {"gmax_mT_per_m": 30, "smax_T_per_m_per_s": 120, "b1_max_uT": 15, "pns_limit": 0.9}
    assert changes(limits, report["validation"]["profile"]) == {}
