"""The projector against Clarabel and mri-nufft, over sizes, and under PNS and bands."""

import argparse
from dataclasses import replace
from functools import partial

import numpy as np

import seqdesign as sd
from seqdesign.common.arrays import FloatArray
from seqdesign.scanners.pns import GE_COILS, PnsModel
from seqdesign.scanners.resonance import Band
from tools.conic import clarabel_projection
from tools.curves import EXAMPLE_SAFE, epi_shot, tsp_shot
from tools.measure import best_time, print_table

PAPER = sd.Limits(0.040, 150.0, 5e-6)


def slew_over_limit(k: FloatArray, limits: sd.Limits) -> float:
    return float(limits.length(np.diff(k, 2, axis=0)).max() / limits.max_step_change)


def mri_nufft_projection(k: FloatArray, limits: sd.Limits) -> FloatArray:
    from mrinufft.trajectories.projection import project_trajectory
    from mrinufft.trajectories.utils import Acquisition, Hardware

    hardware = Hardware(gmax=limits.gmax, smax=limits.smax, grad_raster_time=limits.raster)
    acquisition = Acquisition(fov=(0.2,) * 3, img_size=(256,) * 3, hardware=hardware)
    width = 2 * acquisition.kmax[0]
    options = {"safety_factor": 1.0, "max_iter": 10_000, "TE_pos": None, "verbose": 0}
    return np.reshape(project_trajectory(k[None] / width, acquisition, **options), k.shape) * width


def against_peers() -> None:
    k = tsp_shot(8001, 5000, PAPER, 0.38)
    ours, result = best_time(lambda: sd.project(k, PAPER, 0, 0), 20)
    conic, conic_time = min(
        (clarabel_projection(k, PAPER, through={0: 0, -1: 0}, options={}) for _ in range(2)),
        key=lambda pair: pair[1],
    )
    dual_time, dual = best_time(lambda: mri_nufft_projection(k, PAPER), 1)
    rows = []
    for name, curve, seconds in (
        ("seqdesign", result.k, ours),
        ("Clarabel, solve time", conic, conic_time),
        ("mri-nufft, 10,000 iterations, ends free", dual, dual_time),
    ):
        figures = (f"{slew_over_limit(curve, PAPER):.6f}", f"{_distance(curve, k):.5f}")
        rows.append([name, seconds, seconds / ours, *figures])
    header = [
        "One TSP shot, 8,001 points",
        "s",
        "Over ours",
        "Slew / limit",
        "Moved (1/m)",
    ]
    print_table(header, rows)


def over_sizes() -> None:
    rows, previous = [], 0.0
    for samples in (1_000, 10_000, 100_000, 1_000_000):
        k = tsp_shot(samples, samples // 5, PAPER, 0.38)
        seconds, result = best_time(lambda: sd.project(k, PAPER, 0, 0), 3)  # noqa: B023
        growth = seconds / previous if previous else ""
        rows.append([f"{samples:,}", seconds, result.iterations, growth])
        previous = seconds
    print_table(["Points", "s", "Iterations", "Over the row above"], rows)


def under_pns() -> None:
    plain = sd.Limits(0.050, 200.0, 8e-6)
    curves = {"TSP": tsp_shot(601, 60, plain, 0.45), "EPI": epi_shot(601, 8, plain, 0.55)}
    models: dict[str, PnsModel] = {"GE xrm": GE_COILS["xrm"], "SAFE example": EXAMPLE_SAFE}
    rows = [
        _pns_row(f"{curve}, {name}", k, replace(plain, pns=model))
        for curve, k in curves.items()
        for name, model in models.items()
    ]
    distances = ["No PNS limit", "Slew lowered", "Clarabel", "seqdesign"]
    header = [*distances, "Over Clarabel", "Time over plain"]
    print_table(["Moved (1/m), 601 points, limit 0.8", *header], rows)


def under_bands() -> None:
    plain = sd.Limits(0.050, 200.0, 10e-6)
    curves = {"TSP": tsp_shot(401, 12, plain, 0.25), "EPI": epi_shot(401, 9, plain, 0.25)}
    rows = []
    for name, k in curves.items():
        for tilt, tilted in (("on each axis", False), ("at any tilt", True)):
            bands = (Band(540, 640, tilted=tilted), Band(1030, 1250, tilted=tilted))
            limits = replace(plain, bands=bands, band_limit=0.3e-3)
            seconds, result = best_time(partial(sd.project, k, limits), 5)
            conic, conic_time = clarabel_projection(k, limits, options={})
            best = _distance(conic, k)
            distances = [sd.project(k, plain).distance, best, result.distance]
            ratios = [f"{result.distance / best:.4f}", conic_time / seconds]
            rows.append([f"{name}, {tilt}", *distances, *ratios])
    header = ["No bands", "Clarabel", "seqdesign", "Over Clarabel", "Times faster"]
    print_table(["Moved (1/m), 401 points, Prisma's bands at 0.3 mT/m", *header], rows)


def _pns_row(name: str, k: FloatArray, limits: sd.Limits) -> list[object]:
    plain = replace(limits, pns=None)
    plain_time, free = best_time(lambda: sd.project(k, plain), 30)
    seconds, result = best_time(lambda: sd.project(k, limits), 30)
    best = _distance(clarabel_projection(k, limits, options={})[0], k)
    excess, slowdown = result.distance / best, seconds / plain_time
    return [
        name,
        free.distance,
        _lowered_slew(k, limits),
        best,
        result.distance,
        f"{excess:.3f}",
        f"{slowdown:.1f}",
    ]


def _lowered_slew(k: FloatArray, limits: sd.Limits) -> float:
    """The distance moved at the highest slew rate whose plain projection passes."""
    assert limits.pns is not None
    for smax in np.arange(limits.smax, 0, -0.5):
        result = sd.project(k, replace(limits, pns=None, smax=smax))
        changes = np.diff(np.pad(result.k, ((1, 1), (0, 0)), mode="edge"), 2, axis=0)
        slew = changes / (limits.gamma * limits.raster**2)
        if limits.pns.response(slew, limits.raster).max() <= limits.pns_limit:
            break
    return result.distance


def _distance(curve: FloatArray, target: FloatArray) -> float:
    return float(np.sqrt(((curve - target) ** 2).sum(axis=1).mean()))


if __name__ == "__main__":
    parts = {"peers": against_peers, "sizes": over_sizes, "pns": under_pns, "bands": under_bands}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for name in [only] if only else parts:
        parts[name]()
