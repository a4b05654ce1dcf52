"""What every family promises, on random requests."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree

from seqdesign.building.trajectories.registry import FAMILIES
from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.common.grid import Grid
from tests.trajectories.systems import GE, PAPER, SIEMENS, assert_playable, curve, square
from tools.curves import EXAMPLE_SAFE

# A file, and the lines of a Cartesian scan, fix the shots themselves.
KINDS = [kind for kind in FAMILIES if kind not in ("file", "cartesian")]
SYSTEMS = [PAPER, GE, SIEMENS, replace(SIEMENS, norm="rv"), replace(PAPER, pns=EXAMPLE_SAFE)]
VOLUME_KINDS = ("cones", "radial_3d")


def grid_for(kind, grid):
    """With a third axis, for the families that need one."""
    if kind not in VOLUME_KINDS:
        return grid
    return Grid((*grid.fov, 0.9 * grid.fov[0]), (*grid.matrix, min(grid.matrix)))


def random_request(kind, random):
    def pick(*options):
        return options[random.integers(len(options))]

    grid = Grid(tuple(random.uniform(0.12, 0.3, 2)), tuple(map(int, random.integers(8, 72, 2))))
    keys = {
        "shots": pick(None, 1, 2, 7),
        "readout_ms": pick(None, 0.1, 1.01, 3.333, 12),
        "method": pick(None, "project", "retime"),
        "seed": int(random.integers(100)),
    }
    if keys["method"] != "retime":
        keys["density"] = pick(None, None, "power", "polynomial", "wavelet", "uniform")
    keys |= {
        "tsp": {"closed": pick(True, False), "pace": pick("adaptive", "constant")},
        "epi": {"partial_fourier": pick(1, 1, 0.7)},
        "radial": {"centre_out": pick(True, False), "angles": pick("golden", "random")},
        "rosette": {"petals": pick(None, None, 3)},
        "lines": {"lines_per_shot": pick(None, None, 3)},
        "spiral": {"extent": pick(1, 1, 1.4), "angles": pick("equiangular", "golden")},
        "cones": {"extent": pick(1, 1, 1.4), "centre_density": pick(1, 0.5)},
        "radial_3d": {"centre_out": pick(True, False), "angles": pick("golden", "equiangular")},
    }[kind]
    if kind in VOLUME_KINDS and keys["shots"] is None:
        grid = Grid(grid.fov, tuple(8 + side // 4 for side in grid.matrix))
    return grid_for(kind, grid), pick(*SYSTEMS), keys


def check_request(kind, grid, limits, keys):
    try:
        result = curve(kind, grid, limits, **keys)
    except InfeasibleError as error:
        shortest = float(re.search(r"shortest that works is ([\d.]+) ms", str(error))[1])
        assert shortest > keys["readout_ms"]
        keys = keys | {"readout_ms": shortest}
        result = curve(kind, grid, limits, **keys)
    shots, samples, dims = result.k.shape
    assert dims == grid.dims
    assert shots == (keys["shots"] or result.choices["shots"])
    readout = (keys["readout_ms"] or result.choices["readout_ms"]) / 1e3
    assert samples == round(readout / limits.raster) + 1
    assert np.isfinite(result.k).all()
    assert np.linalg.norm(result.k[:, result.pinned[0]], axis=1).min() < 1e-6
    assert set(result.choices) <= set(FAMILIES[kind].model_fields)
    if result.density is not None:
        assert result.density.shape == grid.matrix
        assert result.density.sum() == pytest.approx(1)
    if result.choices["method"] == "retime" or kind == "epi":
        assert_playable(result, limits)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(8))
def test_a_request_gives_a_sound_curve_or_the_shortest_readout_that_does(kind, seed):
    check_request(kind, *random_request(kind, np.random.default_rng([seed, len(kind)])))


@pytest.mark.parametrize("kind", KINDS)
def test_defaults_cover_an_odd_rectangular_matrix(kind):
    grid = grid_for(kind, Grid((0.24, 0.18), (45, 31)))
    k = curve(kind, grid).k.reshape(-1, grid.dims)
    assert np.abs(k).max(axis=0) == pytest.approx(grid.k_max, rel=0.12)
    cells = np.mgrid[(slice(-11, 12), slice(-7, 8), slice(-7, 8))[: grid.dims]]
    cells = cells.reshape(grid.dims, -1).T
    assert cKDTree(k / grid.k_step).query(cells)[0].max() < (2.5 if kind == "lines" else 1.6)


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_seed_gives_the_same_curve(kind):
    first, second = (curve(kind, grid_for(kind, square(32)), shots=4, seed=3).k for _ in range(2))
    assert np.array_equal(first, second)


@pytest.mark.parametrize("kind", KINDS)
def test_a_huge_request_is_refused(kind):
    with pytest.raises(InputError, match=r"over the limits|only 32 lines"):
        curve(kind, grid_for(kind, square(32)), shots=20_000, readout_ms=1000)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"density": "wavelet", "decay": 2}, "no decay or plateau"),
        ({"density_file": "a.npy", "plateau": 0.1}, "density_file replaces"),
        ({"plateau": 10}, "write 0.1"),
        ({"decay": 1, "method": "retime"}, 'Use "project"'),
    ],
)
def test_contradictory_keys_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        curve("radial", square(32), **keys)
