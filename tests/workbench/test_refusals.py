"""Each refusal stands beside its field, and the value that it offers is then designed."""

import pytest

import seqdesign as sd
from seqdesign.jobs.plan import plan_scan
from seqdesign.workbench.drafts import load_draft
from seqdesign.workbench.folder import Folder
from seqdesign.workbench.refusals import refusals_of
from tests.workbench.drafts import draft_of

LINES = {"trajectory.kind": "cartesian", "trajectory.shots": ""}
EPI = {"trajectory.kind": "epi", "trajectory.shots": "1", "contrast.te_ms": "min"}


def refusals(folder, changes):
    draft = draft_of(changes)
    try:
        plan_scan(load_draft(Folder(folder), draft))
    except sd.SeqDesignError as error:
        return refusals_of(error, Folder(folder), draft)
    return []


@pytest.mark.parametrize(
    ("changes", "key", "offers"),
    [
        ({"contrast.te_ms": "0.5"}, "contrast.te_ms", 2),
        ({"contrast.te_ms": "0.5, 1"}, "contrast.te_ms", 1),
        ({"contrast.tr_ms": "2"}, "contrast.tr_ms", 2),
        ({"contrast.te_ms": "0.005"}, "contrast.te_ms", 1),
        ({"contrast.ti_ms": "5"}, "contrast.ti_ms", 1),
        ({"contrast.pulse_ms": "0.02", "limits.b1_max_uT": "15"}, "contrast.pulse_ms", 1),
        ({"contrast.pulse": "hard"}, "contrast.pulse", 1),
        ({"contrast.kind": "gree"}, "contrast.kind", 0),
        (
            {"contrast.echo_train": "2", **LINES, "contrast.te_ms": "min", "contrast.tr_ms": ""},
            "contrast.echo_train",
            1,
        ),
        ({"contrast.flip": "10"}, "contrast.flip", 2),
        ({"image.fov_mm": "0.2"}, "image.fov_mm", 1),
        ({"image.slab_mm": "20"}, "image.slab_mm", 0),
        ({"scanner": "siemens_prism"}, "scanner", 1),
        ({"trajectory.kind": "spirall"}, "trajectory.kind", 1),
        ({"trajectory.kind": ""}, "trajectory.kind", 0),
        ({"trajectory.kind": '""'}, "trajectory.kind", 0),
        ({"trajectory.dwell_us": "2.55"}, "trajectory.dwell_us", 1),
        ({**EPI, "trajectory.readout_ms": "1"}, "trajectory.readout_ms", 1),
        ({**EPI, "trajectory.echo_spacing_us": "100"}, "trajectory.echo_spacing_us", 1),
        ({**EPI, "trajectory.in_out": "true"}, "trajectory.in_out", 1),
        ({"limits.pns_limit": "80"}, "limits.pns_limit", 1),
        ({"limits.gmax_mT_per_m": "500"}, "limits.gmax_mT_per_m", 0),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_each_offer_works(tmp_path, changes, key, offers):
    refusal = refusals(tmp_path, changes)[0]
    assert (refusal.key, len(refusal.offers)) == (key, offers), refusal
    assert not refusal.message.lower().startswith(("protocol:", f"{key}:"))
    for offer in refusal.offers:
        assert refusals(tmp_path, changes | offer.changes) == []


def test_a_word_that_is_meant_for_another_key_is_not_offered(tmp_path):
    (refusal,) = refusals(tmp_path, {"contrast.kind": "tse", "contrast.te_ms": "10, 20"})
    assert 'write "se"' in refusal.message
    assert (refusal.key, refusal.offers) == ("contrast.te_ms", [])


def test_all_mistakes_are_shown_at_once(tmp_path):
    found = refusals(tmp_path, {"image.matrix": "1", "contrast.flip_deg": "x", "exam.avg": "2"})
    assert [each.key for each in found] == ["image.matrix", "contrast.flip_deg", "exam.avg"]
