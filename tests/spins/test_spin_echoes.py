"""Several spin echoes after one excitation, with refocusing pulses that fall short of 180°."""

import re

import numpy as np
import pytest

import seqdesign as sd
from tests.protocols import CARTESIAN, small
from tests.readback import readback_of
from tests.sequence.test_everyday import area
from tests.spins.bloch import Spins
from tests.spins.scans import CASES, VENDORS, PlayedScan

pytestmark = pytest.mark.usefixtures("without_plots")


@pytest.mark.parametrize("scanner", VENDORS)
def test_a_volume_has_no_stripes_at_a_low_b1(tmp_path, scanner):
    changes = {"scanner": scanner, "image.matrix": [8, 8, 48]}
    scan = PlayedScan(tmp_path, CASES / "echoes_3d.toml", changes)
    z = scan.across(1.5, 2304)
    echoes = scan.play(Spins(z=z, t1=0.15, t2=0.08, b1=0.8)).echoes.mean(axis=1)
    for echo in range(4):
        rows = scan.rows(shot=4, echo=echo)
        middle = np.linspace(-0.015, 0.015, 61)
        kz = scan.k_at_echo[rows, 2]
        profile = np.abs(np.exp(-2j * np.pi * np.outer(middle, kz)) @ echoes[rows])
        assert np.ptp(profile) / profile.mean() < 0.03


@pytest.mark.parametrize("scanner", VENDORS)
def test_all_slices_give_one_t2(tmp_path, scanner):
    scan = PlayedScan(tmp_path, CASES / "echoes_2d.toml", {"scanner": scanner, "image.matrix": 8})
    echoes = scan.play(Spins(z=scan.across(6, 3001), t1=1, t2=0.08)).echoes.mean(axis=1)
    times = np.array(scan.card["echo_times_ms"])
    fitted = [
        -1 / np.polyfit(times, np.log(np.abs(echoes[scan.rows(shot=4, slice=index)])), 1)[0]
        for index in range(3)
    ]
    assert np.ptp(fitted) < 0.01 * np.mean(fitted)
    assert 80 < np.mean(fitted) < 100  # Stimulated echoes at the slice's edges decay with T1.
    assert "CPMG" in scan.notes


def shortest_even_echoes(protocol, folder, count):
    protocol["contrast"]["te_ms"] = list(range(1, count + 1))
    with pytest.raises(sd.InfeasibleError, match=r"contrast\.te_ms") as refusal:
        sd.design(protocol, folder, preview=False)
    return [float(te) for te in str(refusal.value).split("[")[2].split("]")[0].split(",")]


TRAINS = {
    "lines": ({"matrix": 12, "slice_offset_mm": 37.3}, CARTESIAN),
    "spirals": ({"matrix": 16, "slices": 2, "slice_gap_mm": 20}, {"shots": 2}),
    "slab": ({"fov_mm": [200, 200, 40], "matrix": [12, 12, 4], "slice_offset_mm": -21}, {}),
    "spokes": ({"matrix": [8, 8, 8]}, {"kind": "radial_3d", "shots": 3}),
}


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize("spacing", [17.777, "shortest"])
@pytest.mark.parametrize("name", TRAINS)
def test_even_echoes_meet_the_cpmg_conditions(tmp_path, scanner, name, spacing):
    image, trajectory = TRAINS[name]
    contrast = {"kind": "se", "dummy_shots": 0, "tr_ms": 3000}
    protocol = small(scanner, image=image, trajectory=trajectory, contrast=contrast)
    if spacing == "shortest":
        protocol["contrast"]["te_ms"] = shortest_even_echoes(protocol, tmp_path, 5)
    else:
        protocol["contrast"]["te_ms"] = [spacing * n for n in range(1, 6)]
    scan = PlayedScan(tmp_path, protocol)
    readback = readback_of(scan.design)
    pulses = [start + rf.delay + rf.shape_dur / 2 for start, rf in readback.pulses]
    for train in np.reshape(pulses, (-1, 6))[[0, 1, -1]]:
        first, *later = np.diff(train)
        np.testing.assert_allclose(later, 2 * first, atol=1e-7)
        first, *later = (area(readback, *train[n : n + 2]) for n in range(5))
        np.testing.assert_allclose(later - 2 * first, 0, atol=0.1)

    # Then a low B1 costs little, and every echo has one phase, wherever the spins lie.
    z = scan.across(0.5, 401, scan.image.positions[0])
    spins = Spins(z=z, x=0.04, y=-0.03, b1=0.8, offset_hz=23, t1=0.3, t2=0.3)
    rows = scan.rows(slice=0)[:5]
    encoding = np.exp(-2j * np.pi * scan.k_at_echo[rows] @ spins.positions.T)
    echoes = (scan.play(spins, adcs=rows[-1] + 1).echoes[rows] * encoding).mean(axis=1)
    assert (np.abs(echoes) * np.exp(np.array(scan.card["echo_times_ms"]) / 300)).min() > 0.8
    assert np.abs(np.angle(echoes / echoes[0])).max() < 0.05


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize("times", [[20, 50, 80, 110], [25, 50, 80, 130, 170]], ids=str)
def test_uneven_echoes_are_pure_spin_echoes(tmp_path, scanner, times):
    contrast = {"kind": "se", "te_ms": times, "dummy_shots": 0, "tr_ms": 3000}
    tables = {"image": {"matrix": 16, "slice_offset_mm": 11}, "trajectory": {"shots": 1}}
    scan = PlayedScan(tmp_path, small(scanner, contrast=contrast, **tables))
    assert "so stimulated echoes are crushed" in scan.notes
    # Each refocusing pulse leaves the same share of the spin echo, whatever the offset.
    z = scan.across(2, 8001)
    offsets = np.array([0, 7, 19])[:, None]
    echoes = scan.play(Spins(z=z, b1=0.8, offset_hz=offsets)).echoes
    middle = np.abs(echoes @ np.exp(-0.5 * ((z - z.mean()) / 0.45e-3) ** 2))
    shares = middle[1:] / middle[:-1]
    np.testing.assert_allclose(shares, shares[0, 0], atol=0.025)
    assert shares[0, 0] == pytest.approx(np.sin(np.radians(72)) ** 2, abs=0.03)


def test_echoes_that_leave_no_time_for_crushers_say_how_wrong_they_are(tmp_path):
    contrast = {"kind": "se", "te_ms": [14, 28, 45], "dummy_shots": 0, "tr_ms": 3000}
    tables = {"image": {"matrix": 16}, "trajectory": {"shots": 1}}
    scan = PlayedScan(tmp_path, small(contrast=contrast, **tables))
    stated = float(re.search(r"not all stimulated echoes .* about (\d+) %", scan.notes)[1]) / 100
    z = scan.across(2, 8001)
    window = np.exp(-0.5 * ((z - z.mean()) / 0.45e-3) ** 2)
    echoes = np.abs(scan.play(Spins(z=z, b1=0.8)).echoes @ window) / window.sum()
    pure = np.sin(np.radians(72)) ** np.array([3, 5, 7])
    assert np.abs(echoes - pure).max() == pytest.approx(stated, abs=0.04)
