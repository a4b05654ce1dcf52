import re

import pypulseq
import pytest

import seqdesign as sd
from tests.protocols import small
from tests.readback import readback_of


def test_every_output_is_written_and_repeats_byte_for_byte(tmp_path):
    protocol = small(trajectory={"kind": "tsp", "shots": 8, "readout_ms": 4})
    design = sd.design(protocol, tmp_path / "a")
    names = {"small.seq", "report.html", "report.json", "preview.png", "kspace.npz"}
    assert {path.name for path in (tmp_path / "a").iterdir()} == names
    assert design.report["validation"]["passed"]
    assert design.report["preview"]["snr_db"] == design.preview.snr_db > 15
    assert isinstance(design.sequence, pypulseq.Sequence)
    page = (tmp_path / "a" / "report.html").read_text(encoding="utf-8")
    assert page.index("PASS on siemens_prisma") < page.index("<img")
    assert not re.search(r'(src|href)="(?!data:)', page)

    again = sd.design(protocol, tmp_path / "b", preview=False)
    assert again.path.read_bytes() == design.path.read_bytes()
    protocol["trajectory"]["seed"] = 1
    other = sd.design(protocol, tmp_path / "b", preview=False)
    assert other.path.read_bytes() != design.path.read_bytes()


def test_a_name_stays_text(tmp_path):
    design = sd.design(small(name="Tête & [SIGNATURE] #1"), tmp_path, preview=False)
    assert design.path == tmp_path / "Tête & [SIGNATURE] #1.seq"
    assert readback_of(design).sequence.definitions["Name"] == "Tete____SIGNATURE___1"
    assert "Tête &amp; " in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "tables",
    [
        {"image": {"matrix": [16, 16, 8]}, "trajectory": {"kind": "tsp", "readout_ms": 2}},
        {"contrast": {"kind": "se", "fat_saturation": True}, "trajectory": {"kind": "epi"}},
    ],
)
def test_the_page_has_its_pictures_in_order(tables, tmp_path):
    sd.design(small("ge_mr750", **tables), tmp_path, preview=False)
    headings = re.findall("<h2>(.*)</h2>", (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert headings[:4] == ["Trajectory", "Waveforms", "What each limit cost", "Sequence diagram"]
