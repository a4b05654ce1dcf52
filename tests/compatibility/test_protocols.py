"""Protocols and profiles of a release still load, and mean what they meant."""

import json
import shutil

import pytest

import seqdesign as sd
from tests.compatibility.interface import small_protocol
from tests.compatibility.releases import STORED, changes, read_json, run, stored, with_new_defaults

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
        assert changes(with_new_defaults(released["defaults"]), report["protocol"]) == {}, kind


@pytest.mark.parametrize("path", stored("scanners.json"))
def test_bundled_profiles_keep_their_figures(path):
    then = {profile["name"]: profile for profile in read_json(path)}
    now = {profile["name"]: profile for profile in json.loads(run("scanners --json"))}
    # These had their nominal fields, which put fat's frequency 16 Hz off at 3 T.
    assert changes(then, now, ignore=("description", "sources")) == {
        "siemens_cima_x.b0_T": (3.0, 2.89),
        "siemens_skyra.b0_T": (3.0, 2.89),
        "siemens_terra.b0_T": (7.0, 6.98),
    }


@pytest.mark.parametrize("path", stored("site.toml"))
def test_a_site_profile_is_read_as_it_was(path):
    now = json.loads(run("scanners --json", path))
    assert changes(read_json(path.with_suffix(".json")), now, ignore=("sources",)) == {}


def test_a_protocol_with_every_table_gives_what_it_asks(tmp_path):
    design = sd.design(STORED / "protocol_1.toml", tmp_path)
    assert design.protocol.profile.gmax_mT_per_m == 30
    report = design.report
    asked = {
        "files": ["stored_part1.seq", "stored_part2.seq", "stored_calibration.seq"],
        "sequence": {"te_ms": 8.0, "tr_ms": 120.0, "flip_deg": 15.0, "shots": 4, "samples": 1000},
        "validation": {"passed": True, "pulseq_version": "1.5.0"},
        "preview": {"schema": 1, "settings": {"method": "l1", "coils": 1, "t2star_ms": "off"}},
    }
    assert changes(asked, report, rel=1e-3) == {}
    limits = {"gmax_mT_per_m": 30, "smax_T_per_m_per_s": 120, "b1_max_uT": 15, "pns_limit": 0.9}
    assert changes(limits, report["validation"]["profile"]) == {}
    assert report["preview"].keys() >= read_json(STORED / "6c23e2a/preview.json").keys()
    assert [each["file"] for each in report["other_validations"]] == asked["files"][1:]


def test_a_refined_design_ranks_its_candidates(tmp_path):
    edits = {"trajectory.refine": True, "trajectory.effort": 1, "preview.method": "least_squares"}
    protocol = sd.Protocol.load(small_protocol("spiral"), edits)
    ranking = sd.design(protocol, tmp_path, preview=False).report["ranking"]
    assert all(row.keys() >= {"label", "proxy_db", "snr_db", "chosen"} for row in ranking)
    assert sum(row["chosen"] for row in ranking) == 1


@pytest.mark.parametrize("folder", stored("designs/spiral_siemens"))
def test_a_new_design_removes_what_a_release_s_report_lists(folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    assert (tmp_path / "trajectory.cfl").exists()
    sd.design(small_protocol("radial"), tmp_path, preview=False)
    assert list(tmp_path.glob("trajectory.*")) == []
    assert (tmp_path / "spiral_siemens.seq").exists()
