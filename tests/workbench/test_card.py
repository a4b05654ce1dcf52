"""The card's verdict is that of `design`'s own bytes, and its shortest times are true."""

import numpy as np
import pytest

import seqdesign as sd
from seqdesign.imaging.simulation.settings import PreviewSettings
from seqdesign.jobs.plan import plan_scan
from seqdesign.workbench.card import card_events
from seqdesign.workbench.previews import preview_events
from tests.protocols import CARTESIAN, EPI, small
from tests.readback import Readback

pytestmark = pytest.mark.usefixtures("without_plots")

SCANS = {
    "spiral": {"contrast": {"te_ms": 6, "tr_ms": 50}},
    "shortest already": {},
    "slices": {"image": {"slices": 3}, "contrast": {"te_ms": 6, "tr_ms": 90}},
    "echoes": {"contrast": {"te_ms": [6, 14], "tr_ms": 50}, "trajectory": CARTESIAN},
    "fat saturation": {"contrast": {"fat_saturation": True, "tr_ms": 90}, "trajectory": EPI},
    "spin echo": {"contrast": {"kind": "se", "te_ms": 30, "tr_ms": 90}},
    "turbo": {"contrast": {"kind": "tse", "te_ms": 40, "tr_ms": 400}, "trajectory": CARTESIAN},
    "inversion": {"contrast": {"kind": "se", "ti_ms": 50, "tr_ms": 300}},
    "diffusion": {
        "contrast": {"kind": "se", "b_values": [0, 300], "directions": 1, "tr_ms": 300},
        "trajectory": EPI,
    },
}


def card_of(protocol, folder):
    card, shortest = card_events(sd.Protocol.load(protocol), folder / "card")
    return card, shortest["times"]


@pytest.mark.parametrize("name", SCANS)
def test_the_shortest_times_are_met_and_less_is_refused(tmp_path, name):
    protocol = small(
        "ge_mr750" if name in ("slices", "spin echo") else "siemens_prisma", **SCANS[name]
    )
    for time in card_of(protocol, tmp_path)[1].values():
        shortest = [float(each) for each in time["text"].split(",")]
        assert min(ms for _, ms in time["parts"]) > 0
        assert sum(ms for _, ms in time["parts"]) == pytest.approx(shortest[0], abs=0.011)
        typed = shortest if len(shortest) > 1 else shortest[0]
        plan_scan(sd.Protocol.load(protocol, {time["key"]: typed}))
        with pytest.raises(sd.InfeasibleError, match=f"{time['key']}: .* too short"):
            plan_scan(sd.Protocol.load(protocol, {time["key"]: np.subtract(typed, 0.05).tolist()}))


def test_the_parts_of_te_and_tr_are_those_that_pypulseq_reads(tmp_path):
    protocol = small(image={"slices": 2}, contrast={"kind": "se", "dummy_shots": 0})
    times = card_of(protocol, tmp_path)[1]
    read = Readback(tmp_path / "card" / "small.seq", sd.load_profile("siemens_prisma"))
    excitation, refocusing = (1e3 * pulse.shape_dur for _, pulse in read.pulses[:2])
    _, sample_times, excitations, _ = read.kspace
    readout = 1e3 * len(sample_times) / 8 * (sample_times[1] - sample_times[0])
    te, tr = (dict(times[name]["parts"]) for name in ("TE", "TR"))
    assert te["Excitation pulse"] == pytest.approx(excitation / 2)
    assert te["Refocusing pulses"] == pytest.approx(refocusing)
    assert sum(te.values()) == pytest.approx(1e3 * (sample_times[0] - excitations[0]))
    assert tr["Excitation pulse"] == pytest.approx(2 * excitation)
    assert tr["Readout"] == pytest.approx(2 * readout)
    assert sum(tr.values()) == pytest.approx(1e3 * (excitations[2] - excitations[0]))


def test_diffusion_lobes_are_named_as_what_sets_te(tmp_path):
    parts = dict(card_of(small(**SCANS["diffusion"]), tmp_path)[1]["TE"]["parts"])
    assert max(parts, key=parts.get) == "Diffusion lobes"


def test_the_verdicts_and_the_preview_are_those_of_design(tmp_path):
    protocol = small("ge_mr750", output={"parts": 2}, exam={"calibration_matrix": 16})
    card, _ = card_of(protocol, tmp_path)
    design = sd.design(protocol, tmp_path / "design")
    assert len(design.files) == 3
    for verdict, file in zip(card["verdicts"], design.files, strict=True):
        assert verdict["text"] == file.validation.verdict
        assert (tmp_path / "card" / verdict["file"]).read_bytes() == file.path.read_bytes()
    rough, whole = preview_events(tmp_path / "card" / card["whole"], PreviewSettings())
    assert (rough["event"], set(rough)) == ("rough", {"event", "picture"})
    assert f"{design.preview.snr_db:.1f} dB" in whole["pictures"][0]["title"]
