"""With "min", winders meet the readout at speed. With time to spare, the gradients rest."""

import re

import numpy as np
import pytest

import seqdesign as sd
from seqdesign.scanners.vendors import ge, vendor
from tests.protocols import small
from tests.readback import assert_reads_back
from tests.sequence.test_everyday import CARTESIAN, VENDORS, VOLUME, designed

pytestmark = pytest.mark.usefixtures("without_plots")
SPOKES = {"kind": "radial_3d", "shots": 6}
NO_NERVES = "generic_40_150"


def stops(readback, start, stop):
    """For how long each time, in µs, the gradient comes to rest between two moves in this span."""
    times = np.arange(start, stop, 0.5e-6)
    size = np.linalg.norm(readback.gradient(times), axis=1)
    is_at_rest = np.trim_zeros(size * (size > 1e-4 * size.max())) == 0
    changes = np.flatnonzero(np.diff(is_at_rest))
    return (changes[1::2] - changes[::2]) / 2


def last_excitation(design, readback):
    """The times in s of its pulse, its first sample, its last sample, and the end of its TR."""
    card, (_, samples, pulses, _) = design.report["sequence"], readback.kspace
    own = samples[samples > pulses[-1]]
    return pulses[-1], own[0], own[-1], pulses[-1] + card["tr_ms"] / 1e3


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize(
    ("trajectory", "image"),
    [
        (CARTESIAN, {}),
        ({"kind": "radial"}, {}),
        ({"kind": "spiral"}, {}),
        ({"kind": "spiral"}, VOLUME),
        (SPOKES, VOLUME),
    ],
    ids=["lines", "spokes", "spiral", "stack", "spokes along z"],
)
def test_winders_overlap_only_when_time_is_short(tmp_path, scanner, trajectory, image):
    def stops_after_the_adc(**contrast):
        protocol = small(scanner, trajectory=trajectory, image=image, contrast=contrast)
        design, readback, _ = designed(tmp_path, protocol)
        assert_reads_back(design)
        _, _, closes, end = last_excitation(design, readback)
        return design.report["sequence"], len(stops(readback, closes, end))

    tight, count = stops_after_the_adc()
    assert count == 0
    # A little more time than the least is met exactly too.
    stops_after_the_adc(te_ms=tight["te_ms"] + 0.03, tr_ms=tight["tr_ms"] + 0.06)
    assert stops_after_the_adc(tr_ms=tight["tr_ms"] + 1)[1] == 1


@pytest.mark.parametrize("scanner", VENDORS)
def test_the_prewinder_rests_before_the_readout_only_when_te_allows(tmp_path, scanner):
    def stops_before_the_adc(te_ms):
        protocol = small(scanner, trajectory=CARTESIAN, contrast={"te_ms": te_ms})
        design, readback, _ = designed(tmp_path, protocol)
        pulse, opens, _, _ = last_excitation(design, readback)
        # The slice's gradient may end before the prewinder starts.
        return np.count_nonzero(stops(readback, pulse + 1.25e-3, opens))

    assert stops_before_the_adc("min") == 0
    assert stops_before_the_adc(6) >= 2  # It waits at k = 0, and again after the prewinder.


def shortest_spacing(tmp_path, protocol):
    """In s, between two gradient echoes, from the refusal of less."""
    with pytest.raises(sd.InfeasibleError, match=r"contrast\.te_ms") as refusal:
        designed(tmp_path, protocol, {"contrast.te_ms": [5, 5.01]})
    second = float(re.search(r"works is \[5, ([\d.]+)\]", str(refusal.value))[1])
    design, readback, _ = designed(tmp_path, protocol, {"contrast.te_ms": [5, second]})
    assert_reads_back(design)
    return design, readback, np.diff(design.report["sequence"]["echo_times_ms"])[0] / 1e3


@pytest.mark.parametrize("readout_ms", [1, 2.56])
def test_a_flyback_is_as_short_as_the_closed_form_allows(tmp_path, readout_ms):
    trajectory = CARTESIAN | {"readout_ms": readout_ms}
    protocol = small(NO_NERVES, trajectory=trajectory, image={"matrix": 64})
    design, readback, spacing = shortest_spacing(tmp_path, protocol)
    limits, adc = readback.profile.limits(), design.report["sequence"]["readout_ms"] / 1e3
    read = 64 / 0.2 / limits.gamma / adc
    # From the read gradient to minus a peak and back, at full slew, with minus the ADC's area.
    peak = np.sqrt(read**2 + read * adc * limits.smax)
    assert peak < limits.gmax
    optimum = adc + 2 * (read + peak) / limits.smax
    # Three zeros between the blocks, a step held on each side of the ADC, and three of rounding.
    assert optimum <= spacing <= optimum + 8 * limits.raster


def test_spokes_along_z_have_the_te_of_the_closed_form(tmp_path):
    tables = {"image": VOLUME | {"matrix": [32, 32, 16]}, "contrast": {"pulse": "hard"}}
    design, readback, stored = designed(tmp_path, small(NO_NERVES, trajectory=SPOKES, **tables))
    limits, card = readback.profile.limits(), design.report["sequence"]
    _, opens, _, _ = last_excitation(design, readback)
    start, pulse = readback.pulses[-1]
    ringdown = readback.profile.rf_ringdown_us / 1e6
    prewinder = opens - card["dwell_us"] / 2e6 - (start + pulse.delay + pulse.shape_dur + ringdown)
    area = np.linalg.norm(stored["k"][-1, 0]) / limits.gamma
    read = np.linalg.norm(readback.gradient(np.array([opens]))) / limits.gamma
    peak = np.sqrt(read**2 / 2 + area * limits.smax)
    optimum = (2 * peak + read) / limits.smax
    assert optimum - limits.raster <= prewinder <= optimum + 4 * limits.raster


@pytest.mark.parametrize(
    ("scanner", "trajectory", "limit"),
    [
        ("ge_mr750", {"kind": "spiral"}, (ge, "MANY_SEGMENTS", 8)),
        ("ge_mr750", SPOKES, (ge, "MANY_SEGMENTS", 4)),
        ("siemens_prisma", SPOKES, (vendor, "_MOST_SAMPLES", 100)),
    ],
)
def test_a_scanner_short_of_memory_gets_shared_shapes_and_a_longer_tr(
    tmp_path, monkeypatch, scanner, trajectory, limit
):
    def tr_and_shapes():
        design, readback, _ = designed(
            tmp_path, small(scanner, trajectory=trajectory, image=VOLUME)
        )
        return design.report["sequence"]["tr_ms"], len(readback.sequence.shape_library.data)

    tr, shapes = tr_and_shapes()
    monkeypatch.setattr(*limit)
    longer_tr, fewer_shapes = tr_and_shapes()
    assert longer_tr > tr
    assert fewer_shapes < shapes
