"""What a design does when a resonance band binds."""

import re

import numpy as np
import pytest

import seqdesign as sd
from seqdesign.building.trajectories import winding
from seqdesign.building.waveforms import retiming
from tests.archives import load_npz
from tests.manual import ROOT
from tests.protocols import small
from tests.readback import assert_reads_back
from tests.spins.scans import VENDORS, PlayedScan
from tests.spins.test_cards import assert_spins_agree_with_the_card

pytestmark = pytest.mark.usefixtures("without_plots")


def design(protocol, folder):
    return sd.design(protocol, folder, preview=False)


def train(scanner, tr_ms):
    return small(
        scanner,
        image={"matrix": 16},
        trajectory={"kind": "cartesian", "shots": None},
        contrast={"tr_ms": tr_ms, "dummy_shots": 16, "flip_deg": 15},
    )


def on_a_line(protocol, folder, harmonic):
    """The scan without a band, and the protocol with a narrow one that its line breaks twofold."""
    free = design(protocol, folder / "free")
    line = harmonic * 1e3 / free.report["sequence"]["tr_ms"]
    limits = {"resonance_bands_hz": [line - 3, line + 3]}
    profile = sd.load_profile(protocol["scanner"], overrides=limits | {"norm": "riv"})
    message = sd.validate(free.path, profile)["resonance"]
    return free, protocol | {"limits": limits | {"resonance_limit_mT_per_m": message.value / 2}}


@pytest.mark.parametrize("scanner", ["generic_40_150", "ge_mr750"])
def test_a_tr_that_is_ours_moves_its_line_out_of_a_band(scanner, tmp_path):
    free, protocol = on_a_line(train(scanner, "min"), tmp_path, harmonic=3)
    scan = PlayedScan(tmp_path / "moved", protocol)
    assert_reads_back(scan.design)
    assert_spins_agree_with_the_card(scan)
    usual = free.report["sequence"]
    assert usual["tr_ms"] < scan.card["tr_ms"] < 1.1 * usual["tr_ms"]
    assert scan.card["te_ms"] <= usual["te_ms"]
    assert scan.card["readout_ms"] == usual["readout_ms"]
    stated = re.search(r"from (\S+) to (\S+) ms.* takes (\S+) % more time", scan.notes).groups()
    before, after, cost = map(float, stated)
    assert (before, after) == pytest.approx((usual["tr_ms"], scan.card["tr_ms"]), rel=0.01)
    assert cost == pytest.approx(100 * (after / before - 1), abs=0.1)
    assert "of the slew rate" not in scan.notes
    # The move was needed: half of it is refused.
    protocol["contrast"]["tr_ms"] = round((before + after) / 2, 2)
    with pytest.raises(sd.InfeasibleError, match=r"tr_ms.* too short"):
        design(protocol, tmp_path / "nearer")


def test_a_default_tr_may_get_shorter_and_a_given_one_stays(tmp_path):
    slices = {"image": {"fov_mm": 200, "matrix": 16, "slices": 10}}
    _, protocol = on_a_line(train("generic_40_150", None) | slices, tmp_path, harmonic=70)
    moved = design(protocol, tmp_path / "moved").report["sequence"]
    assert 90 <= moved["tr_ms"] < 100
    assert "less time" in " ".join(moved["notes"])
    protocol["contrast"]["tr_ms"] = 100
    given = design(protocol, tmp_path / "given").report["sequence"]
    assert given["tr_ms"] == 100
    assert "TR was moved" not in " ".join(given["notes"])


def test_the_report_prices_an_echo_spacing_that_avoids_a_band(tmp_path):
    protocol = small("ge_mr750", trajectory={"kind": "epi", "shots": 1})
    free = design(protocol, tmp_path / "free").report
    usual = free["trajectory"]["choices"]["echo_spacing_us"]
    assert "echo spacing" not in " ".join(free["sequence"]["notes"])
    protocol["limits"] = {"forbidden_echo_spacings_us": [usual - 10, usual + 10]}
    moved = design(protocol, tmp_path / "moved").report
    chosen = moved["trajectory"]["choices"]["echo_spacing_us"]
    assert usual + 10 < chosen < 1.15 * usual
    notes = " ".join(moved["sequence"]["notes"])
    assert f"from {usual:g} to {chosen:g} µs" in notes
    assert f"{100 * (chosen / usual - 1):.1f} % longer" in notes


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize("readout_ms", [None, 6])
def test_a_spiral_under_a_band_is_shorter_or_denser_than_by_the_rule_of_thumb(
    scanner, readout_ms, tmp_path, monkeypatch
):
    protocol = small(
        scanner,
        image={"matrix": 56},
        trajectory={"shots": 2, "readout_ms": readout_ms},
        contrast={"tr_ms": 60, "dummy_shots": 8, "flip_deg": 15},
        limits={"resonance_bands_hz": [1300, 1700], "resonance_limit_mT_per_m": 1.5},
    )
    scan = PlayedScan(tmp_path / "searched", protocol)
    assert_reads_back(scan.design)
    assert_spins_agree_with_the_card(scan)
    assert scan.design.report["trajectory"]["distance_per_m"] < 0.05

    monkeypatch.setattr(retiming, "_LONGEST_SEARCHED", 0)
    monkeypatch.setattr(winding, "_SEARCHED_FILLS", 0)
    rough = design(protocol, tmp_path / "rough")

    def speed(folder):
        stored = load_npz(folder / "kspace.npz")
        return np.linalg.norm(np.diff(stored["k"][-1], axis=0), axis=1).mean() / stored["dwell"]

    assert scan.card["readout_ms"] <= rough.report["sequence"]["readout_ms"]
    assert speed(tmp_path / "searched") > 1.03 * speed(tmp_path / "rough")


@pytest.mark.parametrize(("example", "tr_ms"), [("cardiac", 4.05), ("spiral_siemens", 10.45)])
def test_a_denser_spiral_costs_no_tr(example, tr_ms, tmp_path):
    """`tr_ms` is that of the release 6c23e2a, whose spirals were weakened throughout."""
    changes = {"contrast.te_ms": "min", "contrast.tr_ms": "min"}
    protocol = sd.Protocol.load(ROOT / "sequences" / f"{example}.toml", changes)
    assert design(protocol, tmp_path).report["sequence"]["tr_ms"] <= tr_ms


def test_a_searched_curve_gives_way_to_a_band_that_only_its_train_breaks(tmp_path):
    trajectory = {"readout_ms": 2, "refine": True, "effort": 1}
    protocol = small(
        "generic_40_150", trajectory=trajectory, contrast={"tr_ms": 8, "dummy_shots": 8}
    )
    protocol["limits"] = {"resonance_bands_hz": [1200, 2200], "resonance_limit_mT_per_m": 2.5}
    found = design(protocol, tmp_path)
    assert_reads_back(found)
    assert found.report["trajectory"]["distance_per_m"] > 0.1
