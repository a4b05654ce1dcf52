"""Slabs off centre, waits, inversions and refusals: protocols that once passed and imaged badly."""

import re

import numpy as np
import pytest

import seqdesign as sd
from tests.protocols import small
from tests.readback import readback_of
from tests.sequence.test_physics import moments
from tests.spins.bloch import Spins
from tests.spins.scans import CASES, VENDORS, PlayedScan

pytestmark = pytest.mark.usefixtures("without_plots")


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize("contrast", [{}, {"contrast.kind": "se", "contrast.tr_ms": 100}], ids=str)
def test_partitions_are_centred_on_the_slab(tmp_path, scanner, contrast):
    changes = {"scanner": scanner, "image.matrix": [8, 8, 16], **contrast}
    scan = PlayedScan(tmp_path, CASES / "slab_off_centre.toml", changes)
    z = np.array([0.02, 0.04])[:, None] + np.linspace(-1e-3, 1e-3, 200)
    echoes = scan.play(Spins(z=z, t1=0.02, t2=0.01)).echoes[scan.rows(shot=4)].mean(axis=2)
    image = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(echoes, 0), axis=0), 0)
    assert np.abs(image).argmax(axis=0).tolist() == [8, 13]
    assert np.abs(image[[7, 9], 0]).max() < 0.03 * np.abs(image[8, 0])


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize(
    "trajectory",
    [
        {"kind": "cartesian", "shots": None},
        {"kind": "spiral", "shots": None, "total_shots": 40, "stack": True},
        {"kind": "radial_3d", "shots": 200},
    ],
    ids=["lines", "uneven stack", "spokes"],
)
def test_recon_puts_spins_where_they_are_in_a_slab_off_centre(tmp_path, scanner, trajectory):
    image = {"fov_mm": [120, 120, 64], "matrix": [8, 8, 8], "slice_offset_mm": 28}
    scan = PlayedScan(tmp_path, small(scanner, image=image, trajectory=trajectory))
    # A pixel left of the slab's centre, and two above it.
    spins = Spins(z=0.028 + 0.016 + np.linspace(-5e-4, 5e-4, 3), x=-0.015, t1=3e-3, t2=3e-3)
    # The simulator's spins gain the phase +k·r, and bare arrays are taken to have −k·r.
    np.save(tmp_path / "raw.npy", scan.play(spins, every_sample=True).data[:, None].conj())
    result = sd.reconstruct(tmp_path / "raw.npy", scan.design.path, method="gridding")
    volume = np.abs(result.image).squeeze()
    assert np.unravel_index(volume.argmax(), volume.shape) == (3, 4, 6)


def test_the_planes_of_an_uneven_stack_are_centred_too(tmp_path):
    image = {"fov_mm": [120, 120, 64], "matrix": [8, 8, 8], "slice_offset_mm": 27}
    trajectory = {"kind": "spiral", "shots": None, "total_shots": 12, "stack": True}
    scan = PlayedScan(tmp_path, small(image=image, trajectory=trajectory, contrast={"tr_ms": 50}))
    assert len(np.unique(scan.k_at_echo[:, 2].round())) > 4
    echoes = scan.play(Spins(z=0.027, t1=5e-3, t2=5e-3)).echoes
    assert np.abs(np.angle(echoes / echoes[0])).max() < 0.01


def flow_phases(scan, pulse=0, echo=0):
    """Degrees per m/s on each axis at an echo, of a spin that is at the origin by then."""
    readback = readback_of(scan.design)
    _, _, excitations, refocusings = readback.kspace
    start, te = excitations[pulse], scan.card["echo_times_ms"][echo] / 1e3
    mirror = refocusings[pulse] if len(refocusings) else -np.inf
    zeroth, first, _ = moments(readback, start, start + te, mirror)
    return 360 * np.abs(first - te * zeroth)


@pytest.mark.parametrize("scanner", ["siemens_terra", "ge_mr750"])
@pytest.mark.parametrize("kind", ["gre", "se"])
def test_a_long_te_adds_no_sensitivity_to_flow(tmp_path, scanner, kind):
    def at_te(te_ms):
        changes = {"scanner": scanner, "contrast.kind": kind, "contrast.te_ms": te_ms}
        return flow_phases(PlayedScan(tmp_path, CASES / "long_te.toml", changes))

    long, longer = at_te(20), at_te(60)
    np.testing.assert_allclose(longer, long, atol=20)
    assert long[0] < 720  # The prewinder before the wait would give over 6,000.


@pytest.mark.parametrize("scanner", VENDORS)
def test_a_wait_between_echoes_adds_none_either(tmp_path, scanner):
    def at_te(te_ms):
        changes = {"scanner": scanner, "contrast.te_ms": [10, te_ms]}
        return flow_phases(PlayedScan(tmp_path, CASES / "long_te.toml", changes), echo=1)

    np.testing.assert_allclose(at_te(60), at_te(25), atol=20)


def stated_mz(scan):
    return [float(mz) for mz in re.search(r"Mz = (\S+), and at worst (\S+)", scan.notes).groups()]


def after_inversion(scan, **spins):
    """Mz at the end of the first inversion, over Mz before it."""
    record = scan.play(Spins(**spins), adcs=2)
    return min(record.mz_after_pulses, key=np.mean)


@pytest.mark.parametrize("scanner", ["siemens_terra", "ge_mr750"])
def test_sodium_is_inverted_before_it_relaxes(tmp_path, scanner):
    scan = PlayedScan(tmp_path, CASES / "sodium_inversion.toml", {"scanner": scanner})
    reached = after_inversion(scan, t1=0.035, t2=0.02, b1=[1, 0.8])
    assert reached[0] < -0.85
    assert reached[0] == pytest.approx(stated_mz(scan)[0], abs=0.015)
    assert reached[1] < stated_mz(scan)[1] + 0.015
    assert "assumed B1 of 15 µT" in scan.notes


@pytest.mark.parametrize("scanner", ["siemens_terra", "siemens_sola_xq", *VENDORS])
def test_protons_are_inverted_in_water_and_fat_at_every_field(tmp_path, scanner):
    contrast = {"ti_ms": 100, "flip_deg": 1, "dummy_shots": 0}
    scan = PlayedScan(tmp_path, small(scanner, contrast=contrast))
    fat = 3.45 * 42.576 * scan.design.protocol.profile.b0_T
    spins = {"offset_hz": np.linspace(-fat, fat, 13), "b1": [[0.8], [1], [1.2]]}
    reached = after_inversion(scan, t1=1, t2=0.06, **spins)
    assert reached.max() < -0.88
    assert [reached[1, 6], reached.max()] == pytest.approx(stated_mz(scan), abs=0.015)


def test_a_refusal_names_every_time_that_is_too_short_and_its_figures_work(tmp_path):
    contrast = {"te_ms": 0.5, "tr_ms": 2, "ti_ms": 5, "inversion_period_ms": 20}
    with pytest.raises(sd.InfeasibleError) as refusal:
        sd.design(small(contrast=contrast), tmp_path, preview=False)
    named = re.findall(r"contrast\.(\w+): .*? works is ([\d.]+) ms", str(refusal.value))
    assert [key for key, _ in named] == list(contrast)
    card = PlayedScan(tmp_path, small(contrast={key: float(ms) for key, ms in named})).card
    assert [card[key] for key in contrast] == pytest.approx(
        [float(ms) for _, ms in named], abs=0.01
    )


# Fewer lines of the same resolution leave the timing as it is.
MPRAGE_LINES = {"image.matrix": [256, 8, 176], "image.fov_mm": [256, 8, 176]}


def test_an_mprage_runs_at_the_times_of_a_product_sequence(tmp_path):
    card = PlayedScan(tmp_path, CASES / "mprage_1mm.toml", MPRAGE_LINES).card
    times = [card[key] for key in ("tr_ms", "ti_ms", "inversion_period_ms")]
    assert times == pytest.approx([7.1, 900, 2300], abs=0.005)


def test_too_short_a_tr_is_named_before_the_period_that_it_overruns(tmp_path):
    changes = MPRAGE_LINES | {"contrast.pulse_ms": 2}
    with pytest.raises(sd.InfeasibleError, match=r"^\S+: contrast\.tr_ms: 7\.1 ms is too short"):
        PlayedScan(tmp_path, CASES / "mprage_1mm.toml", changes)


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize("order", ["linear", "centric"])
def test_ti_ends_at_the_centre_of_k_in_either_order(tmp_path, scanner, order):
    contrast = {"ti_ms": 300, "tr_ms": 40, "flip_deg": 1, "inversion_period_ms": 5000}
    trajectory = {"kind": "cartesian", "shots": None, "order": order}
    tables = {"image": {"matrix": 12}, "contrast": contrast, "trajectory": trajectory}
    scan = PlayedScan(tmp_path, small(scanner, **tables))
    lines = scan.stored["shot"][scan.is_imaging].tolist()
    assert lines == (
        list(range(12)) if order == "linear" else [6, 5, 7, 4, 8, 3, 9, 2, 10, 1, 11, 0]
    )
    # This T1 is nulled at TI, and in the lines beside the centre it is not.
    spins = Spins(z=scan.across(0.3, 101), t1=0.3 / np.log(1 - stated_mz(scan)[0]), t2=0.06)
    signal = np.abs(scan.play(spins).echoes.mean(axis=1)) / np.sin(np.radians(1))
    assert signal[scan.rows(shot=6)] < 0.02
    assert signal[[scan.rows(shot=5), scan.rows(shot=7)]].min() > 0.06


@pytest.mark.parametrize("scanner", VENDORS)
def test_the_two_echoes_of_a_calibration_scan_differ_by_no_flow(tmp_path, scanner):
    design = sd.design(small(scanner, exam={"calibration_matrix": 16}), tmp_path, preview=False)
    readback = readback_of(design, 1)
    pulses, times = readback.kspace[2][-2:], readback.sequence.definitions["TE"]
    first_moments = []
    for start, te in zip(pulses, times, strict=True):
        zeroth, first, _ = moments(readback, start, start + te)
        first_moments.append(360 * (first - te * zeroth))
    np.testing.assert_allclose(*first_moments, atol=1)
