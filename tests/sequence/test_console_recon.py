"""Files for Siemens' own reconstruction.

The values are those that Pulseq's autoLabel.m finds in these files, or that its demos set.
"""

import numpy as np
import pytest

import seqdesign as sd
from tests.protocols import CARTESIAN, small
from tests.readback import readback_of
from tests.spins.bloch import Spins
from tests.spins.events import events_of, warnings_in
from tests.spins.scans import PlayedScan

pytestmark = pytest.mark.usefixtures("without_plots")
GRAPPA = CARTESIAN | {"acceleration": 2, "calibration_lines": 16}
EPI = {"kind": "epi", "shots": None}
VOLUME = {"fov_mm": [200, 200, 80], "matrix": [16, 24, 12]}


def console(trajectory, **tables):
    tables["exam"] = {"console_recon": True} | tables.get("exam", {})
    return small(trajectory=trajectory, **tables)


def definitions_of(scan, *names):
    return [np.squeeze(scan.sequence.definitions[name]).tolist() for name in names]


def k_of(scan):
    """(ADCs, samples, 3), by pypulseq."""
    return readback_of(scan.design).kspace[0].reshape(-1, scan.card["samples"], 3)


def test_a_grappa_scan_has_the_labels_and_definitions_of_the_demo(tmp_path):
    image = {"fov_mm": [200, 240], "matrix": [32, 32], "slices": 2}
    scan = PlayedScan(tmp_path, console(GRAPPA, image=image))
    labels, k = events_of(scan).labels, k_of(scan)[1:]
    assert labels["NOISE"].tolist() == [1] + [0] * len(k)
    assert not labels["REF"][0]
    lines, slices, ref, ima = (labels[name][1:] for name in ("LIN", "SLC", "REF", "IMA"))
    wanted = sorted({*range(0, 32, 2), *range(8, 24), 31})
    assert lines[slices == 0].tolist() == lines[slices == 1].tolist() == wanted
    np.testing.assert_array_equal(ref, (lines >= 8) & (lines < 24))
    np.testing.assert_array_equal(ima, ref & (lines % 2 == 0))
    names = ("ReadoutOversamplingFactor", "kSpaceCenterLine", "kSpaceCenterSample")
    assert definitions_of(scan, *names, "AccelerationFactorPE", "AccelerationFactor3D") == [
        2,
        16,
        32,
        2,
        1,
    ]
    assert definitions_of(scan, "PhaseResolution") == [pytest.approx(200 / 240)]
    np.testing.assert_allclose(k[..., 0], [(np.arange(64) - 32) / 0.4] * len(k), atol=0.02)
    np.testing.assert_allclose(k[:, 32, 1], (lines - 16) / 0.24, atol=0.02)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"acceleration": [2, 2], "calibration_lines": 6},
        {"acceleration": [3, 2], "calibration_lines": 6, "elliptical": True},
    ],
)
def test_a_volume_reaches_its_last_line_and_partition(tmp_path, keys):
    scan = PlayedScan(tmp_path, console(CARTESIAN | keys, image=VOLUME))
    labels = events_of(scan).labels
    assert (labels["LIN"].max(), labels["PAR"].max()) == (23, 11)
    assert definitions_of(scan, "kSpaceCenterLine", "kSpaceCenterPartition") == [12, 6]
    cells = np.c_[labels["LIN"] - 12, labels["PAR"] - 6][scan.is_imaging]
    np.testing.assert_allclose(k_of(scan)[scan.is_imaging, 16, 1:], cells / [0.2, 0.08], atol=0.02)
    assert (
        ("AccelerationFactor3D" in scan.sequence.definitions) == ("NOISE" in labels) == bool(keys)
    )
    if keys:
        factors = definitions_of(scan, "AccelerationFactorPE", "AccelerationFactor3D")
        assert factors == keys["acceleration"]


@pytest.mark.parametrize(
    ("keys", "contrast", "lines", "centre"),
    [
        ({}, {}, range(32), 16),
        ({"partial_fourier": 0.72}, {"kind": "se", "te_ms": 40}, range(9, 32), 16),
        ({"reverse_phase": True}, {"te_ms": 30}, range(31, -1, -1), 15),
        (
            {"echo_spacing_us": 710},
            {"kind": "se", "b_values": [500], "directions": 1},
            range(32),
            16,
        ),
    ],
)
def test_an_epi_has_an_adc_for_each_line_on_trapezoids(tmp_path, keys, contrast, lines, centre):
    tables = {"image": {"slices": 2, "slice_gap_mm": 9}, "exam": {"repetitions": 2}}
    scan = PlayedScan(tmp_path, console(EPI | keys, contrast=contrast | {"tr_ms": 900}, **tables))
    readback_of(scan.design).assert_within_limits()
    assert "ADC" not in warnings_in(scan.design.validation)
    count, events = len(lines), events_of(scan)
    labels = {name: values.reshape(4, 3 + count) for name, values in events.labels.items()}
    reversed_lines = [1, 0, 1, *(np.arange(count) % 2)]
    for name, values in {
        "LIN": [centre] * 3 + list(lines),
        "NAV": [1] * 3 + [0] * count,
        "AVG": [0, 0, 1] + [0] * count,
        "REV": reversed_lines,
        "SEG": reversed_lines,
    }.items():
        np.testing.assert_array_equal(labels[name], [values] * 4, err_msg=name)
    np.testing.assert_array_equal(labels["SLC"].T, [[0, 1, 0, 1]] * (3 + count))
    np.testing.assert_array_equal(labels["REP"].T, [[0, 0, 1, 1]] * (3 + count))

    names = ("TargetGriddedSamples", "ReadoutOversamplingFactor", "ReceiverGainHigh")
    assert definitions_of(scan, *names, "kSpaceCenterLine") == [64, 2, 1, centre]
    blocks = map(scan.sequence.get_block, scan.sequence.block_events)
    for block, is_reversed in zip((b for b in blocks if b.adc), events.labels["REV"], strict=True):
        gx, adc = block.gx, block.adc
        own = [gx.rise_time, gx.flat_time, gx.fall_time, adc.delay - gx.delay, 64 * adc.dwell]
        assert definitions_of(scan, "TrapezoidGriddingParameters") == [pytest.approx(own)]
        assert (gx.amplitude < 0) == is_reversed
        assert adc.delay + 32 * adc.dwell == pytest.approx(block.block_duration / 2, abs=0.51e-6)
    k = k_of(scan)
    np.testing.assert_allclose(k[..., 1].T, [(events.labels["LIN"] - centre) / 0.2] * 64, atol=0.02)
    assert np.ptp(k[..., 0], axis=1) == pytest.approx(160, rel=0.02)
    assert np.abs(np.diff(k[..., 0])).max() < 5

    # Spins off resonance show the time of the central line: at TE, or at the spin echo.
    offset_hz = 50 if "kind" in contrast else 5
    x = np.random.default_rng(0).uniform(-5e-4, 5e-4, 2001)  # Diffusion lobes crush along x.
    spins = Spins(
        x=x,
        z=scan.across(1.6, 2001, scan.image.positions[0]),
        t1=0.1,
        t2=0.1,
        offset_hz=[[0], [offset_hz]],
    )
    row = 3 + list(lines).index(centre)
    on, off = scan.play(spins, adcs=row + 1).echoes[row].mean(axis=1)
    late_ms = 1e3 * np.angle(off / on) / (2 * np.pi * offset_hz)
    assert late_ms == pytest.approx(0 if "kind" in contrast else scan.card["te_ms"], abs=0.15)
    assert abs(on) * 1.6 > 0.7 * np.exp(-scan.card["te_ms"] / 100) * np.sin(
        np.radians(scan.card["flip_deg"])
    )


@pytest.mark.parametrize(
    ("trajectory", "image"),
    [
        (GRAPPA, {"matrix": 48}),
        (EPI, {"matrix": 48}),
        (EPI | {"reverse_phase": True}, {"matrix": 48}),
        (GRAPPA | {"acceleration": [2, 2], "calibration_lines": 12}, {"matrix": [12, 24, 16]}),
    ],
)
def test_our_own_recon_still_makes_the_image(tmp_path, trajectory, image):
    """The same scan, fully sampled and without the key, gives the reference."""
    images = []
    plain = {"kind": trajectory["kind"], "shots": 1 if trajectory["kind"] == "epi" else None}
    for name, keys in (("console", trajectory), ("plain", plain)):
        contrast = {"te_ms": 25, "tr_ms": 200, "flip_deg": 20, "dummy_shots": 20}
        exam = {"console_recon": name == "console"}
        protocol = small(trajectory=keys, image=image, contrast=contrast, exam=exam)
        path = sd.design(protocol, tmp_path / name, preview=False).path
        sd.simulate(path, coils=32, noise=0, off_resonance_hz=0).save(tmp_path / name / "raw.h5")
        made = np.abs(sd.reconstruct(tmp_path / name / "raw.h5", path).image).squeeze()
        images.append(made / np.linalg.norm(made))
    assert np.linalg.norm(images[0] - images[1]) < 0.05


def test_the_next_step_names_the_console_s_settings(tmp_path, monkeypatch):
    monkeypatch.undo()
    sd.design(console(GRAPPA), tmp_path, preview=False)
    assert "choose ICE 2D (on XA, ICE STD), and turn iPAT on" in (
        tmp_path / "report.html"
    ).read_text("utf-8")


@pytest.mark.parametrize(
    ("trajectory", "tables", "message"),
    [
        (CARTESIAN, {"scanner": "ge_mr750"}, "only Siemens"),
        ({"kind": "spiral"}, {}, "cannot grid a spiral"),
        (CARTESIAN | {"refine": True}, {}, "even, straight lines"),
        (CARTESIAN, {"image": {"matrix": 33}}, "an even matrix"),
        (CARTESIAN, {"image": {"slices": 2, "multiband": 2}}, "cannot undo multiband"),
        (CARTESIAN, {"image": VOLUME, "exam": {"repetitions": 2}}, "returns only the last"),
        (CARTESIAN, {"image": VOLUME | {"slab_oversampling": 0.2}}, "slab oversampling"),
        (GRAPPA | {"calibration_lines": 0}, {}, "needs trajectory.calibration_lines"),
        (CARTESIAN, {"output": {"parts": 2}}, "cannot join files"),
        (EPI | {"shots": 2}, {}, "with one shot"),
        (EPI | {"acceleration": 2}, {}, "no acceleration"),
        (EPI, {"exam": {"averages": 2}}, "marked by AVG"),
        (EPI | {"reverse_phase": True, "partial_fourier": 0.75}, {}, "needs the last line"),
        (EPI | {"null_moments": 1}, {}, "fixed winders"),
    ],
)
def test_what_the_console_cannot_do_is_refused(tmp_path, trajectory, tables, message):
    with pytest.raises(sd.InputError, match=message):
        sd.design(console(trajectory, **tables), tmp_path, preview=False)
