from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import seqdesign as sd
from seqdesign.building.trajectories.cones import Cones
from seqdesign.common.grid import Grid
from seqdesign.imaging.simulation.settings import PreviewSettings
from seqdesign.search import strands
from seqdesign.search.best import Best
from seqdesign.search.candidates import Bench
from seqdesign.search.proxy import Proxy
from seqdesign.search.search import optimize
from seqdesign.search.volume_cost import VolumeCost
from seqdesign.search.volume_descent import descended
from tests.protocols import small
from tests.readback import assert_reads_back
from tests.search.scans import LIMITS, STILL, peaks
from tests.trajectories.systems import curve, square

CUBE = Grid((0.2,) * 3, (24,) * 3)


def wandering(shots=6, points=60):
    steps = np.cumsum(np.random.default_rng(0).normal(0, 0.25, (shots, points, 3)), axis=1)
    return np.cumsum(steps, axis=1) * 0.6


def test_strands_deposit_their_length_where_they_lie():
    k, cells = wandering() / 10 + 20, np.zeros((40, 40, 40, 2), np.float32)
    strands.deposit(k, np.full(59, 0.5), np.array([0.5, 0.7, 0.6]), cells)
    lengths = np.linalg.norm(np.diff(k, axis=1), axis=2)
    np.testing.assert_allclose(cells.sum(axis=(0, 1, 2)), lengths.sum() * np.array([1, 0.5]), 1e-4)
    centre = [np.average(each, weights=cells[..., 0]) for each in np.indices((40,) * 3)]
    middles = ((k[:, 1:] + k[:, :-1]) / 2).reshape(-1, 3)
    np.testing.assert_allclose(centre, np.average(middles, 0, lengths.ravel()), atol=0.02)


@pytest.mark.parametrize("settings", [STILL, PreviewSettings(off_resonance_hz=200, coils=4)])
def test_the_cost_has_the_gradient_of_finite_differences(settings):
    cost, k = VolumeCost.of(Grid((0.2, 0.15, 0.1), (24, 20, 12)), 1e-5, settings), wandering()
    gradient = cost.cost(k, 10)[1]
    change = 0.02 * gradient / np.abs(gradient).max()
    found = (cost.cost(k + change, 10)[0] - cost.cost(k - change, 10)[0]) / 2
    assert found == pytest.approx(np.sum(gradient * change), rel=0.03)


def test_coils_and_the_field_of_view_count():
    alone, ring = (VolumeCost.of(CUBE, 1e-5, PreviewSettings(coils=n)) for n in (1, 8))
    assert ring.full < alone.full
    assert min(ring.width[:2]) > ring.width[2] >= alone.width[2]  # They encode across the ring.
    slab = VolumeCost.of(Grid((0.2, 0.2, 0.05), (24, 24, 24)), 1e-5, STILL).power
    middle = len(slab) // 2
    assert slab[middle + 8, middle, middle] == pytest.approx(slab[middle, middle, middle + 2])


def test_best_spends_the_whole_budget_and_beats_every_family():
    result = optimize(Best(shots=1, readout_ms=0.8), CUBE, LIMITS, STILL, refine=True, effort=2)
    first, *others = result.ranking
    assert first.chosen and first.label.endswith("refined")
    assert {"cones", "tsp", "radial_3d", "stack of spirals"} < {each.label for each in others}
    (plain,) = (each for each in others if each.label == "plain spiral")
    assert first.snr_db > plain.snr_db + 2
    assert result.curve.k.shape == (24, 81, 3)
    assert np.ptp(result.curve.k[..., 2], axis=1).min() > 0
    assert max(peaks(result.curve.k)) <= 1 + 1e-9


def test_the_descent_gains_where_off_resonance_counts():
    grid = Grid((0.22,) * 3, (64,) * 3)
    cost = VolumeCost.of(grid, LIMITS.raster, PreviewSettings(off_resonance_hz=40))
    start = Bench(cost, LIMITS).trial(Cones(total_shots=24, readout_ms=4, decay=3))
    assert cost.share_of_timing(start.curve.k, 0) > 0.1
    assert VolumeCost.of(grid, LIMITS.raster, STILL).share_of_timing(start.curve.k, 0) == 0
    with ThreadPoolExecutor(1) as pool:
        moved = descended(start.curve, cost, LIMITS, pool, 30, free=True)
    assert cost.snr_db(moved.k) > start.proxy_db + 0.2


def test_the_executor_does_not_change_the_result_and_centre_out_holds():
    def with_threads(count):
        best = Best(total_shots=10, readout_ms=0.6, centre_out=True)
        with ThreadPoolExecutor(count) as pool:
            settings = STILL.model_copy(update={"iterations": 8})
            return optimize(best, CUBE, LIMITS, settings, refine=True, effort=1, executor=pool)

    first, again = with_threads(1), with_threads(3)
    assert first.curve.k.tobytes() == again.curve.k.tobytes()
    assert not first.curve.k[:, 0].any()


@pytest.mark.usefixtures("without_plots")
@pytest.mark.parametrize(("scanner", "te_ms"), [("siemens_prisma", "min"), ("ge_mr750", 4.0)])
def test_best_in_3d_passes_on_both_vendors(scanner, te_ms, tmp_path):
    image = {"fov_mm": [200, 160, 100], "matrix": [24, 20, 12]}
    tables = {"image": image, "contrast": {"te_ms": te_ms}, "preview": {"iterations": 8}}
    trajectory = {"kind": "best", "total_shots": 7, "readout_ms": 1.5, "effort": 1}
    design = sd.design(
        small(scanner, **tables) | {"trajectory": trajectory}, tmp_path, preview=False
    )
    assert_reads_back(design)
    assert design.report["sequence"]["shots"] == 7
    assert design.report["sequence"]["echo_sample"] < 3


def test_both_costs_judge_the_curve_that_a_response_plays(tmp_path):
    frequency = np.linspace(0, 50e3, 501)
    np.savez(tmp_path / "weak.npz", frequency_hz=frequency, response=np.full((3, 501), 0.8 + 0j))
    weak, k = STILL.model_copy(update={"girf": tmp_path / "weak.npz"}), wandering()
    k -= k[:, :1]
    for kind, grid, family in ((VolumeCost, CUBE, "cones"), (Proxy, square(24), "spiral")):
        real, perfect = (kind.of(grid, 1e-5, each) for each in (weak, STILL))
        full = curve(family, grid, shots=80 if grid.dims == 3 else 2, readout_ms=2).k
        assert real.snr_db(full) == pytest.approx(perfect.snr_db(0.8 * full), abs=0.05)
        assert abs(real.snr_db(full) - perfect.snr_db(full)) > 0.1
    cost = VolumeCost.of(CUBE, 1e-5, weak)
    gradient = cost.cost(k)[1]
    change = 0.02 * gradient / np.abs(gradient).max()
    found = (cost.cost(k + change)[0] - cost.cost(k - change)[0]) / 2
    assert found == pytest.approx(np.sum(gradient * change), rel=0.03)
