"""What only the 3D families and the uneven stack promise."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

import seqdesign as sd
from seqdesign.building.trajectories.registry import FAMILIES
from seqdesign.building.trajectories.uneven_stack import in_volume
from seqdesign.common.grid import Grid
from seqdesign.common.settings import parse
from tests.archives import load_npz
from tests.protocols import small
from tests.readback import assert_reads_back
from tests.trajectories.systems import GE, PAPER, SIEMENS, assert_playable, curve

CUBE = Grid((0.2,) * 3, (32,) * 3)


def stack(kind="spiral", grid=CUBE, limits=PAPER, **keys):
    family = in_volume(parse(FAMILIES[kind], keys, "test"), grid, stack=True)
    return family.curve(grid, limits, np.random.default_rng(0))


def widest_hole(directions):
    """In units of the radius of a cap with one direction's share of the sphere."""
    probes = np.random.default_rng(0).normal(size=(20_000, 3))
    probes /= np.linalg.norm(probes, axis=1, keepdims=True)
    return cKDTree(directions).query(probes)[0].max() / np.sqrt(4 / len(directions))


@pytest.mark.parametrize("centre_out", [True, False])
def test_any_stretch_of_golden_spokes_is_even(centre_out):
    def ends(angles, stretch):
        k = curve("radial_3d", CUBE, shots=2000, centre_out=centre_out, angles=angles).k[stretch]
        tips = k[:, -1] if centre_out else np.r_[k[:, 0], k[:, -1]]
        return tips / np.linalg.norm(tips, axis=1, keepdims=True)

    for stretch in (slice(0, 100), slice(777, 1100), slice(1500, 1650), slice(None)):
        assert widest_hole(ends("golden", stretch)) < min(2.4, widest_hole(ends("random", stretch)))
    assert widest_hole(ends("equiangular", slice(None))) < 2


def test_each_shot_of_cones_stays_on_its_cone():
    k = curve("cones", CUBE, shots=50, readout_ms=2).k[:, 1:]
    cosines = k[..., 2] / np.linalg.norm(k, axis=2)
    np.testing.assert_allclose(
        cosines.T, np.tile(np.linspace(-0.98, 0.98, 50), (200, 1)), atol=2e-3
    )
    np.testing.assert_allclose(np.linalg.norm(k[:, -1], axis=1), 80, rtol=1e-3)


@pytest.mark.parametrize("limits", [PAPER, GE, SIEMENS], ids=["paper", "ge", "siemens"])
def test_an_uneven_stack_follows_its_density_and_is_cut_to_a_sphere(limits):
    result = stack(limits=limits, total_shots=20, readout_ms=1.5, kz_decay=2, kz_plateau=0.25)
    assert_playable(result, limits)
    heights = result.k[:, 0, 2] / 80
    cells = np.arange(-16, 16) / 16
    shares = np.maximum(np.abs(cells), 0.25) ** -2.0
    played = np.cumsum([np.isclose(heights, cell).sum() for cell in cells])
    assert np.abs(played - 20 * np.cumsum(shares) / shares.sum()).max() < 1
    assert played[-1] == 20
    assert len(set(heights)) < 20
    assert not np.ptp(result.k[..., 2], axis=1).any()
    reach = np.linalg.norm(result.k[:, -1], axis=1) / 80
    assert 0.99 < reach.min() <= reach.max() < 1.07


@pytest.mark.parametrize("total", [1, 2, 3, 31, 100])
def test_an_uneven_stack_spends_exactly_its_budget_and_has_the_centre(total):
    k = stack("radial", Grid((0.2, 0.16, 0.1), (24, 16, 9)), total_shots=total).k
    assert len(k) == total
    assert np.linalg.norm(k, axis=2).min() < 1e-6
    assert (np.abs(k).max(axis=(0, 1)) <= np.array([60, 50, 45]) * 1.02).all()


@pytest.mark.usefixtures("without_plots")
@pytest.mark.parametrize("scanner", ["siemens_prisma", "ge_mr750"])
@pytest.mark.parametrize("kind", ["spiral", "rosette", "tsp"])
def test_an_uneven_stack_becomes_a_file(kind, scanner, tmp_path):
    image = {"fov_mm": [200, 160, 100], "matrix": [24, 20, 12]}
    trajectory = {"kind": kind, "total_shots": 9, "readout_ms": 2, "stack": True}
    design = sd.design(
        small(scanner, image=image) | {"trajectory": trajectory}, tmp_path, preview=False
    )
    assert_reads_back(design)
    assert np.count_nonzero(~load_npz(tmp_path / "kspace.npz")["receive_gain"]) == 9


@pytest.mark.parametrize(
    ("depth", "trajectory", "message"),
    [
        ([], {"kind": "cones"}, "fills a volume"),
        ([], {"kind": "spiral", "total_shots": 4}, "total_shots is for 3D"),
        ([8], {"kind": "epi", "total_shots": 4}, "same shots in every partition"),
        ([8], {"kind": "spiral", "total_shots": 4, "shots": 2}, "Remove one"),
        ([8], {"kind": "spiral", "kz_decay": 1}, "Add that key"),
    ],
)
def test_requests_that_make_no_sense(depth, trajectory, message, tmp_path):
    protocol = small(image={"matrix": [16, 16, *depth]}) | {"trajectory": trajectory}
    with pytest.raises(sd.InputError, match=rf"protocol: .*{message}"):
        sd.design(protocol, tmp_path, preview=False)


@pytest.mark.usefixtures("without_plots")
@pytest.mark.parametrize("kind", ["cones", "spiral"])
def test_the_calibration_scan_is_cartesian_whatever_fills_the_volume(kind, tmp_path):
    protocol = small(image={"matrix": [16, 16, 8]}, exam={"calibration_matrix": 16})
    protocol["trajectory"] = {"kind": kind, "total_shots": 5, "readout_ms": 1}
    sd.design(protocol, tmp_path, preview=False)
    kz = load_npz(tmp_path / "kspace_calibration.npz")["k"][..., 2] * 0.2
    assert set(kz.round(1).ravel()) == set(range(-4, 4))
