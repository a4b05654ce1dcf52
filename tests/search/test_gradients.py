"""Each cost's gradient against finite differences of the cost itself."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from seqdesign.building.trajectories.spiral import Spiral
from seqdesign.building.trajectories.tsp import Tsp
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.imaging.simulation.settings import PreviewSettings
from seqdesign.search import proxy as proxy_module
from seqdesign.search.coverage import Coverage
from seqdesign.search.nodes import Nodes
from seqdesign.search.proxy import Proxy
from tests.search.scans import GRID, LIMITS, STILL, curve_of


def smooth_direction(gradient, length):
    direction = gaussian_filter1d(gradient, 5, axis=1)
    return direction * length / np.abs(direction).max()


@pytest.mark.parametrize(
    "grid", [GRID, Grid((0.2, 0.1), (48, 32)), Grid((0.1, 0.1, 0.08), (24, 24, 16))]
)
@pytest.mark.parametrize("physics", [(np.inf, 0), (0.02, 40)])
def test_coverage_gradient(grid, physics, monkeypatch):
    # The cost jumps a little whenever a shot gains a sample, so take many.
    monkeypatch.setattr("seqdesign.search.nodes.MERGE_STEP", 0.02)
    k = 0.8 * curve_of(Tsp(shots=3, readout_ms=3), grid).k
    coverage = Coverage(grid, LIMITS.raster, *physics)
    gradient = coverage.cost(k, 2.5)[1]
    # The centre stays, as in a refinement: the echo's time would jump with it.
    move = smooth_direction(gradient, 1.0) * np.linspace(0, 1, k.shape[1])[:, None]
    change = (coverage.cost(k + move, 2.5)[0] - coverage.cost(k - move, 2.5)[0]) / 2
    assert np.sum(gradient * move) == pytest.approx(change, rel=0.1)


PHYSICS = [
    STILL,
    PreviewSettings(coils=4, off_resonance_hz=40),
    PreviewSettings(t2star_ms=5, correct_off_resonance=True),
]


def predicted_and_found(settings, method, monkeypatch):
    """The change of the proxy's cost along a move, by its gradient and by differences."""
    # The formula holds at the solver's fixed point. Noise is drawn per sample, and their number
    # changes with the curve.
    monkeypatch.setattr(proxy_module, "_ITERATIONS", 120)
    monkeypatch.setattr(proxy_module, "_LINEAR_ITERATIONS", 50)
    monkeypatch.setattr(proxy_module, "_NOISE_FLOOR", 0.03)
    proxy = Proxy.of(
        GRID, LIMITS.raster, settings.model_copy(update={"noise": 0, "method": method})
    )
    k = curve_of(Spiral(shots=3, readout_ms=2, extent=0.8)).k

    def scan(curve):
        return proxy_module._Scan(proxy, curve, ["db2", "db4"], np.random.default_rng(0))

    gradient = scan(k).gradient()
    move = smooth_direction(gradient, 0.5)
    up, down = (np.sum(np.abs(scan(k + sign * move).image - proxy.image) ** 2) for sign in (1, -1))
    return np.sum(gradient * move), np.log(up / down) / 2


@pytest.mark.parametrize("settings", PHYSICS)
def test_proxy_gradient(settings, monkeypatch):
    predicted, found = predicted_and_found(settings, "l1", monkeypatch)
    assert predicted == pytest.approx(found, rel=0.15)


@pytest.mark.parametrize("settings", PHYSICS)
def test_reweighted_proxy_falls_at_least_as_its_gradient_says(settings, monkeypatch):
    # Leaving out the logarithm's concave part stiffens the Hessian, which shortens the gradient.
    predicted, found = predicted_and_found(settings, "sara", monkeypatch)
    assert 0.5 * found < predicted < found


def test_nodes_hold_the_whole_readout_at_under_a_cell_apart():
    k = curve_of(Spiral(shots=1, readout_ms=5, extent=0.9)).k
    nodes = Nodes.along(k, GRID, LIMITS.raster)
    assert nodes.durations.sum() == pytest.approx(5e-3)
    assert np.linalg.norm(np.diff(nodes.k, axis=0) * GRID.fov, axis=1).max() <= 0.7
    assert nodes.spreading(GRID).onto(nodes.durations).sum() == pytest.approx(5e-3)


def test_a_curve_beyond_the_matrix_is_refused():
    with pytest.raises(InputError, match="no sample lies within the matrix"):
        Nodes.along(curve_of(Spiral(shots=1, readout_ms=5)).k + 1000, GRID, LIMITS.raster)
