import re
from dataclasses import replace

import numpy as np
import pypulseq
import pytest

import seqdesign as sd
from seqdesign.building.readouts.costs import limit_costs
from seqdesign.building.trajectories.family import Curve
from seqdesign.building.waveforms.demand import Demand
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


@pytest.mark.parametrize(("scanner", "step"), [("siemens_prisma", "recon"), ("ge_mr750", "pge2")])
def test_the_page_opens_with_a_protocol_card(scanner, step, tmp_path):
    trajectory = {"kind": "cartesian", "shots": None, "acceleration": 2, "calibration_lines": 0}
    tables = {"contrast": {"tr_ms": 20, "te_ms": 6}, "exam": {"repetitions": 3}}
    protocol = small(scanner, trajectory=trajectory | {"readout_ms": 2.56}, **tables)
    sd.design(protocol, tmp_path, preview=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    opening = page[: page.index("<h2>")]
    card = dict(re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", opening))
    assert card["Scan time"] == "980 ms"  # one dummy TR, and 3 × 16 lines
    assert card["Time per volume"] == "320 ms, 3 volumes"
    assert card["Resolution"] == "6.25 × 6.25 × 3 mm"
    assert (card["Bandwidth per pixel"], card["Acceleration"]) == ("390.6 Hz", "2.0")
    assert step in opening[opening.index("Next:") :]
    assert re.findall("<h2>(.*)</h2>", page)[-1] == "How the trajectory was found"
    assert ("no row for the bands" in page) == (scanner == "ge_mr750")


def test_a_searched_curve_is_priced_as_written():
    spec = sd.Protocol.load(small("ge_mr750")).readout_spec
    limits = replace(spec.readout_limits, pns_limit=0.3)
    # A circle at a steady 0.9 of the PNS limit, with gradient and slew to spare.
    turns = 2 * np.pi * np.arange(1001) / 250
    circle = np.c_[np.cos(turns), np.sin(turns)]
    demand = Demand(limits, starts_at_rest=False, ends_at_rest=False)
    circle *= 0.9 / demand.stimulation(circle).max()
    written, free = limit_costs(spec, Curve(circle[None]), limits, is_searched=True)
    assert written.readout_ms == pytest.approx(4)
    assert written.distance_per_m < 0.05 * np.abs(circle).max()
    # Slew grows with the square of the speed.
    assert (
        0.9 < written.readout_ms / free.readout_ms * demand.slew(circle).max() ** 0.5 * 1.08 < 1.1
    )
