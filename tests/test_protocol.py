import tomllib

import pytest

import seqdesign as sd
from seqdesign.jobs.protocol import parse_change
from tests.protocols import small

CLEAN = """# Protocole de la tête
name = "tête"
scanner = "siemens_prisma"
[image]
fov_mm = 200
matrix = 256
[contrast]
kind = "gre"
te_ms = "min"
flip_deg = 20
[trajectory]
kind = "tsp"
shots = 16
[limits]
smax_T_per_m_per_s = 150
"""


def loaded(tmp_path, data):
    (tmp_path / "p.toml").write_bytes(data)
    protocol = sd.Protocol.load(tmp_path / "p.toml")
    return protocol.to_json(), protocol.profile


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.upper().replace("TÊTE", "tête").encode(),
        CLEAN.replace("256", "256.0").replace("16", '"16"').replace("200", '" 200 "').encode(),
        CLEAN.replace("150", '"150"').replace("siemens_prisma", "Siemens Prisma").encode(),
    ],
)
def test_protocols_as_people_save_them(data, tmp_path):
    assert loaded(tmp_path, data) == loaded(tmp_path, CLEAN.encode())


def test_all_errors_come_at_once_with_file_key_and_fix(tmp_path):
    text = CLEAN.replace("fov_mm = 200", "fov_mm = 0.2").replace("shots", "shot")
    text = text.replace("smax_T_per_m_per_s = 150", "gmax_mT_per_m = 0.04").replace(
        "= 20\n", "= true\n"
    )
    with pytest.raises(sd.InputError) as error:
        loaded(tmp_path, text.encode())
    lines = str(error.value).splitlines()
    assert all(line.startswith(str(tmp_path / "p.toml")) for line in lines)
    for key, fix in [
        ("image.fov_mm", "looks like metres: in mm, write 200"),
        ("trajectory.shot", "Did you mean 'shots'?"),
        ("contrast.flip_deg", "true or false"),
        ("gmax_mT_per_m", "looks like T/m: in mT/m, write 40"),
    ]:
        assert any(key in line and fix in line for line in lines), lines


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"scanner": "siemens_prizma"}, "Did you mean 'siemens_prisma'"),
        ({"trajectory": {"kind": "spirl"}}, "Did you mean 'spiral'"),
        ({"trajectory": {"refin": True}}, "Did you mean 'refine'"),
        ({"trajectory": "tsp"}, "trajectory.kind: is missing"),
        ({"image": {"matrix": 256.5}}, "image.matrix"),
        ({"image": {"matrix": [512, 512, 512]}}, "over the limit"),
        ({"image": {"matrix": [8, 8], "fov_mm": [9, 9, 9]}}, "number of axes"),
        ({"image": {"matrix": [8, 8, 8], "slices": 2}}, "one slab"),
        ({"image": {"fov_mm": float("nan")}}, "finite"),
        ({"contrast": {"te_ms": 0.005}}, "looks like seconds"),
        ({"contrast": {"nucleus": "23Ne"}}, "23Na"),
        ({"limits": {"gmax_mT_per_m": 81}}, "may only be lowered"),
        ({"limits": 3}, "limits: should be a table"),
    ],
)
def test_bad_values(tables, message):
    with pytest.raises(sd.InputError, match=message):
        sd.Protocol.load(small(**tables))


@pytest.mark.parametrize(
    "name", ["../up", "/etc/x", "a\\b", "C:x", "two\nlines", "..", "", "NUL", "<b>", "x" * 300]
)
def test_a_name_cannot_lead_elsewhere(name):
    with pytest.raises(sd.InputError, match="name: "):
        sd.Protocol.load(small(name=name))


def test_only_four_keys_are_required():
    with pytest.raises(sd.InputError) as error:
        sd.Protocol.load({"image": {}, "trajectory": {}})
    keys = {line.split(": ")[1] for line in str(error.value).splitlines()}
    assert keys == {"scanner", "image.fov_mm", "image.matrix", "trajectory.kind"}


def test_design_is_safe_at_any_angle_unless_asked():
    assert sd.load_profile("siemens_prisma").norm == "rv"
    assert sd.Protocol.load(small()).profile.norm == "riv"
    assert sd.Protocol.load(small(limits={"NORM": "RV"})).profile.norm == "rv"


def test_paths_are_relative_to_the_protocol(tmp_path):
    folder = tmp_path / "mes séquences"
    folder.mkdir()
    (folder / "mon imageur.toml").write_text('extends = "ge_mr750"\ngmax_mT_per_m = 60')
    text = CLEAN.replace("siemens_prisma", "mon imageur.toml") + '[preview]\nimage = "tête.png"'
    (folder / "p.toml").write_text(text, encoding="utf-8")
    protocol = sd.Protocol.load(folder / "p.toml")
    assert protocol.profile.gmax_mT_per_m == 60
    assert protocol.preview.image == folder / "tête.png"


def test_changes_replace_keys_in_any_case_and_leave_the_source_alone():
    source = tomllib.loads(CLEAN.replace("shots", "Shots"))
    texts = ["trajectory.shots=4", "image.matrix=[64, 32]", "contrast.kind=se", "exam.averages = 2"]
    protocol = sd.Protocol.load(source, dict(map(parse_change, texts)))
    assert (protocol.trajectory.shots, protocol.image.matrix) == (4, (64, 32))
    assert (protocol.contrast.kind, protocol.exam.averages) == ("se", 2)
    assert source["trajectory"]["Shots"] == 16
    with pytest.raises(sd.InputError, match=r"table\.key=value"):
        parse_change("shots")
