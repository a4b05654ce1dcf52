"""Trigger outputs, gating and cines."""

import numpy as np
import pytest

from tests.protocols import CARTESIAN, EPI, assert_refused, small
from tests.readback import readback_of
from tests.spins.bloch import Spins
from tests.spins.events import events_of, warnings_in
from tests.spins.scans import VENDORS, PlayedScan

pytestmark = pytest.mark.usefixtures("without_plots")


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize(("when", "count"), [("volume", 4), ("excitation", 12)])
def test_each_volume_or_excitation_has_one_output(tmp_path, scanner, when, count):
    tables = {
        "image": {"matrix": 16, "slices": 3},
        "trajectory": EPI,
        "contrast": {"tr_ms": 200, "dummy_shots": 2, "fat_saturation": True},
        "exam": {"repetitions": 4, "trigger_out": when},
    }
    scan = PlayedScan(tmp_path, small(scanner, **tables))
    readback_of(scan.design).assert_within_limits()
    events = events_of(scan)
    times = np.array([time for time, *_ in events.triggers])
    assert [kind for _, *kind in events.triggers] == [["output", "ext1"]] * count
    np.testing.assert_allclose(np.diff(times), 0.8 / count, atol=1e-5)
    # Each comes just before the excitation of a readout of the image, and the first before all.
    echoes = events.adcs[events.is_image][:: 12 // count]
    lead = echoes - scan.card["te_ms"] / 1e3 - times
    assert lead.min() > scan.card["pulse_ms"] / 2e3
    assert lead.max() < scan.card["pulse_ms"] / 2e3 + 1e-3
    assert "trigger" not in warnings_in(scan.design.validation)


def cine(scanner, kind="bssfp", **exam):
    return small(
        scanner,
        image={"slice_thickness_mm": 8},
        trajectory=CARTESIAN,
        contrast={"kind": kind, "dummy_shots": None, "flip_deg": 40 if kind == "bssfp" else 10},
        exam={"gating": "cardiac", "shots_per_beat": 8, "phases": 5, "trigger_delay_ms": 30} | exam,
    )


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize("kind", ["gre", "bssfp"])
def test_a_cine_has_each_line_once_in_each_phase(tmp_path, scanner, kind):
    scan = PlayedScan(tmp_path, cine(scanner, kind))
    readback_of(scan.design).assert_within_limits()
    events = events_of(scan)
    lines, phases = (events.labels[name][events.is_image] for name in ("LIN", "PHS"))
    assert sorted(zip(phases, lines, strict=True)) == list(np.ndindex(5, 32))
    np.testing.assert_allclose(scan.k_at_echo[scan.is_imaging, 1], (lines - 16) / 0.2, atol=0.02)

    triggers = np.array([time for time, *_ in events.triggers])
    assert {(kind, channel) for _, kind, channel in events.triggers} == {("trigger", "physio1")}
    assert len(triggers) == scan.card["beats"] == 4 + scan.card["dummy_shots"]
    assert scan.card["breath_hold_s"] == scan.card["gated_time_s"] == len(triggers)
    assert all(events.trigger_opens_segment) == (scanner == "ge_mr750")
    to_first_pulse = events.pulses[np.searchsorted(events.pulses, triggers)] - triggers
    assert to_first_pulse == pytest.approx(0.03 + scan.card["pulse_ms"] / 2e3, abs=5e-4)
    # A phase comes at the same time in every beat.
    echoes = events.adcs[events.is_image]
    since = (echoes - triggers[np.searchsorted(triggers, echoes) - 1]).reshape(4, 5, 8)
    steps = np.arange(40).reshape(5, 8) * scan.card["tr_ms"] / 1e3
    np.testing.assert_allclose(since - since[0, 0, 0], [steps] * 4, atol=1e-6)
    np.testing.assert_array_equal(phases.reshape(4, 5, 8), [steps * 0 + np.c_[0:5]] * 4)


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize("beat", [0, 0.3017])
def test_a_gated_bssfp_does_not_oscillate_after_the_wait(tmp_path, scanner, beat):
    scan = PlayedScan(tmp_path, cine(scanner))
    offsets = np.array([0, 0.15, -0.25]) / (scan.card["tr_ms"] / 1e3)
    echoes = scan.play(Spins(t1=1.5, t2=0.25, offset_hz=offsets), beat=beat).echoes
    beats = np.abs(echoes[scan.is_imaging]).reshape(4, 40, 3)
    ripple = np.abs(np.diff(beats, 2, axis=1)) / 4 / beats[:, 1:-1]
    assert ripple.max() < 0.03  # Without the ramps it is over 0.5.
    assert beats.min() > 0.15


@pytest.mark.parametrize("scanner", VENDORS)
def test_a_gated_inversion_comes_in_every_beat_and_its_ti_counts_to_the_centre(tmp_path, scanner):
    protocol = cine(scanner, "gre", phases=1, trigger_delay_ms=200)
    protocol["contrast"] |= {"ti_ms": 250, "dummy_shots": 1}
    protocol["trajectory"]["order"] = "linear"
    scan = PlayedScan(tmp_path, protocol)
    events = events_of(scan)
    inversions = events.pulses[[rf.shape_dur > 8e-3 for rf in events.rf]]
    triggers = np.array([time for time, *_ in events.triggers])
    assert inversions - triggers == pytest.approx(np.full(5, 0.205), abs=1e-3)
    (centre,) = events.adcs[events.is_image & (events.labels["LIN"] == 16)]
    ti = centre - scan.card["te_ms"] / 1e3 - inversions[inversions < centre][-1]
    assert ti == pytest.approx(0.25, abs=1e-5)
    assert scan.card["inversion_period_ms"] == 1000


def test_the_card_counts_missed_beats_and_the_slices_of_a_cine(tmp_path):
    protocol = cine("siemens_prisma", "gre", trigger_period_ms=150)
    protocol["image"]["slices"] = 3
    protocol["contrast"]["dummy_shots"] = 1
    scan = PlayedScan(tmp_path, protocol)
    events = events_of(scan)
    busy = np.diff([time for time, *_ in events.triggers])
    assert 0.15 < busy.min() <= busy.max() < 0.3
    assert scan.card["beats"] == 2 * len(events.triggers) == 30
    assert scan.card["breath_hold_s"] == pytest.approx(1.5)
    assert "only one in 2 is used" in scan.notes
    assert np.count_nonzero(np.diff(events.labels["SLC"])) == 2


def test_a_breath_triggers_all_slices_of_a_turbo_spin_echo(tmp_path):
    tables = {
        "image": {"matrix": 16, "slices": 3},
        "trajectory": CARTESIAN,
        "contrast": {"kind": "tse", "tr_ms": None},
        "exam": {"gating": "respiratory"},
    }
    scan = PlayedScan(tmp_path, small(**tables))
    events = events_of(scan)
    assert [channel for *_, channel in events.triggers] == ["physio2"] * 3
    counts = np.bincount(np.searchsorted([time for time, *_ in events.triggers], events.adcs))
    assert counts.tolist() == [0, 0, 24, 24]
    assert (scan.card["tr_ms"], scan.card["breath_hold_s"]) == (4000, None)


GATED = {"gating": "cardiac"}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"exam": {"phases": 3}}, "phases needs a trigger"),
        ({"exam": {"trigger_delay_ms": 3}}, "trigger_delay_ms needs a trigger"),
        ({"exam": GATED | {"navigators": True}}, "would shift the beats"),
        ({"exam": {"gating": "respiratory"}, "scanner": "ge_mr750"}, "cardiac triggers only"),
        ({"exam": GATED, "contrast": {"ti_ms": 90, "shots_per_inversion": 2}}, "once in each beat"),
        ({"exam": {"trigger_out": "slice"}}, "'volume' or 'excitation'"),
    ],
)
def test_refusals(tmp_path, tables, message):
    assert_refused(small(**tables), tmp_path, message)
