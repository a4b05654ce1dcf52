"""Diffusion weighting, integrated from the gradients that pypulseq reads."""

import numpy as np
import pytest

import seqdesign as sd
from seqdesign.building.sequence.weightings import spread_directions
from tests.protocols import CARTESIAN, EPI, assert_refused, small
from tests.readback import readback_of
from tests.spins.bloch import Spins
from tests.spins.events import events_of, file_times, played_k
from tests.spins.scans import VENDORS, PlayedScan
from tools.curves import example_asc

pytestmark = pytest.mark.usefixtures("without_plots")


def diffusion(scanner="siemens_prisma", trajectory=EPI, exam=None, image=None, **contrast):
    return small(
        scanner,
        image={"matrix": 24, "slice_offset_mm": 17} | (image or {}),
        trajectory=trajectory,
        contrast={"kind": "se", "b_values": [0, 50, 1000], "tr_ms": 500, "dummy_shots": 1}
        | contrast,
        exam=exam or {},
    )


def weightings(scan):
    """For each readout of the image: its b-matrix, its concomitant moments, and k at its echo."""
    pulses, echoes = file_times(scan)
    for echo in echoes[events_of(scan).is_image]:
        excitation, refocusing = pulses[pulses < echo][-2:]
        assert echo - refocusing == pytest.approx(refocusing - excitation, abs=1.1e-5)
        times, k, gradient = played_k(scan, excitation, [refocusing], echo)
        signs = np.where(times < refocusing, 1e-6, -1e-6)[:, None]
        yield (2 * np.pi) ** 2 * k.T @ k * 1e-12, gradient.T @ (signs * gradient), k[-1]


READOUTS = {"epi": EPI, "partial": EPI | {"partial_fourier": 0.7}, "spiral": {"shots": 1}}


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize("name", READOUTS)
def test_the_file_plays_the_b_values_and_balances_concomitant_fields(tmp_path, scanner, name):
    scan = PlayedScan(tmp_path, diffusion(scanner, READOUTS[name]))
    readback_of(scan.design).assert_within_limits()
    matrices, squares, k = map(np.array, zip(*weightings(scan), strict=True))
    b_values = np.trace(matrices, axis1=1, axis2=2)
    assert scan.card["b_values"] == [0, *[50] * 6, *[1000] * 6]
    assert b_values[0] < 2
    np.testing.assert_allclose(b_values[1:], scan.card["b_values"][1:], rtol=0.003)
    assert events_of(scan).labels["REP"][-13:].tolist() == list(range(13))
    assert np.abs(k).max() < 3  # An echo's sample lies up to half a dwell from k = 0.
    directions = np.linalg.eigh(matrices[7:])[1][..., -1]
    assert np.abs(np.sum(directions * spread_directions(6), axis=1)).min() > 0.9999
    # What the image's own gradients leave is the same at b = 0. The lobes add nothing to it.
    lobe = (scan.card["diffusion_gradient_mT_per_m"] * 42576) ** 2 * 1e-3
    assert np.abs(squares - squares[0]).max() < 1e-3 * lobe * scan.card["diffusion_lobe_ms"]


@pytest.mark.parametrize("scanner", VENDORS)
def test_spins_at_rest_give_one_echo_in_every_volume(tmp_path, scanner):
    scan = PlayedScan(tmp_path, diffusion(scanner, directions=3))
    random = np.random.default_rng(0)
    x, y = random.uniform(-1e-3, 1e-3, (2, 6000))
    spins = Spins(x=x, y=y, z=scan.across(2, 6000), t1=0.1, t2=0.08, b1=0.8, offset_hz=20)
    signal = scan.play(spins).echoes[scan.is_imaging].mean(axis=1)
    np.testing.assert_allclose(signal, signal[0], rtol=0.05)
    assert abs(signal[0]) > 0.3 * np.exp(-scan.card["te_ms"] / 80)


@pytest.mark.parametrize("scanner", [*VENDORS, "asc"])
def test_the_shortest_te_uses_the_whole_gradient_and_a_longer_one_less(tmp_path, scanner):
    protocol = diffusion(scanner, b_values=[2000], directions=3)
    if scanner == "asc":
        (tmp_path / "site.asc").write_text(example_asc())
        protocol |= {"scanner": "siemens_prisma", "limits": {"asc": str(tmp_path / "site.asc")}}
    shortest = PlayedScan(tmp_path / "shortest", protocol)
    readback_of(shortest.design).assert_within_limits()
    gmax, te = shortest.design.protocol.profile.gmax_mT_per_m, shortest.card["te_ms"]
    assert 0.98 * gmax < shortest.card["diffusion_gradient_mT_per_m"] <= gmax
    protocol["contrast"]["te_ms"] = te - 0.5
    with pytest.raises(sd.InfeasibleError, match=f"shortest TE that works is {int(te)}"):
        sd.design(protocol, tmp_path / "refused", preview=False)
    protocol["contrast"]["te_ms"] = 110
    longer = PlayedScan(tmp_path / "longer", protocol)
    assert longer.card["te_ms"] == pytest.approx(110, abs=0.021)
    assert longer.card["diffusion_gradient_mT_per_m"] < 0.8 * gmax
    for matrix, _, _ in weightings(longer):
        assert np.trace(matrix) == pytest.approx(2000, rel=0.003)


def test_directions_come_from_a_file_and_ge_sets_its_gain_without_weighting(tmp_path):
    (tmp_path / "own.bvec").write_text("0 0.6 0\n0 0 -1\n0 -0.8 0\n")
    keys = {"b_values": [700, 0], "directions": str(tmp_path / "own.bvec")}
    scan = PlayedScan(tmp_path, diffusion("ge_mr750", exam={"repetitions": 2}, **keys))
    matrices = np.array([matrix for matrix, *_ in weightings(scan)])
    vectors = np.array([[0.6, 0, -0.8], [0, -1, 0], [0, 0, 0]] * 2)
    np.testing.assert_allclose(matrices, 700 * vectors[:, None] * vectors[..., None], atol=14)
    assert "own.bvec was read as 2 directions, one in each column" in scan.notes
    pulses, echoes = file_times(scan)
    assert scan.card["receive_gain_readouts"] == 1
    assert np.abs(played_k(scan, pulses[0], pulses[1:2], echoes[0])[1]).max() < 4000
    # The sign is that of the first lobe.
    lobe = played_k(scan, pulses[2], [], pulses[3])[1][-1]
    assert lobe @ vectors[0] > 0.99 * np.linalg.norm(lobe)


@pytest.mark.parametrize("suffix", [".bvec", ".bval"])
def test_a_design_does_not_replace_its_own_file_of_directions(tmp_path, suffix):
    own, text = tmp_path / f"dti{suffix}", "1 0 0 0.6\n0 1 0 0.8\n0 0 1 0\n"
    own.write_text(text)
    protocol = diffusion(b_values=[0, 500, 1000], directions=str(own)) | {"name": "dti"}
    with pytest.raises(sd.InputError, match=r"contrast\.directions: .* Rename the file"):
        sd.design(protocol, tmp_path / ".." / tmp_path.name, preview=False)
    assert list(tmp_path.iterdir()) == [own]
    assert own.read_text() == text
    for _ in range(2):  # Its own earlier table may be replaced.
        sd.design(protocol, tmp_path / "out", preview=False)
        assert len(np.loadtxt(tmp_path / "out" / "dti.bval")) == 1 + 2 * 4


@pytest.mark.parametrize(("count", "degrees"), [(6, 63.4), (12, 38), (30, 25), (64, 16.5)])
def test_directions_are_spread_evenly(count, degrees):
    """Six are the axes of an icosahedron. The others are held to a little under Jones's sets."""
    directions = spread_directions(count)
    cosines = np.abs(directions @ directions.T)[np.triu_indices(count, 1)]
    assert np.degrees(np.arccos(cosines.max())) > degrees
    np.testing.assert_allclose(directions.T @ directions / count, np.eye(3) / 3, atol=0.01)
    assert np.linalg.norm(directions.sum(axis=0)) < 2


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"trajectory": {"shots": 2}}, "has 2 shots. Motion gives each shot"),
        ({"trajectory": CARTESIAN}, "has 24 shots"),
        ({"image": {"matrix": [8, 8, 8]}}, "a 3D scan has many shots"),
        ({"exam": {"averages": 2}}, "Use exam.repetitions"),
        ({"kind": "gre"}, 'Write kind = "se"'),
        ({"te_ms": [60, 120]}, "has one echo"),
        ({"b_values": [0, 1]}, "If it is in ms/µm², write 1000"),
        ({"b_values": [1e9]}, "in s/mm², write 1000"),
        ({"b_values": None, "directions": 6}, "Add b_values"),
        ({"directions": 0}, "a number from 1 to 512, or a .bvec file"),
        ({"directions": "lost.bvec"}, "lost.bvec does not exist"),
        ({"trajectory": EPI | {"null_moments": 1}}, "cannot undo diffusion lobes"),
    ],
)
def test_refusals(tmp_path, tables, message):
    assert_refused(diffusion(**tables), tmp_path, message)
