"""Tours, the line solver and re-timing, beside their peers.

Run as `python -m tools.benchmark_trajectories [--data FOLDER] [tours] [lines] [retime]`.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

import seqdesign as sd
from seqdesign.building.trajectories import densities
from seqdesign.building.trajectories.block_sampling import block_distribution
from seqdesign.building.trajectories.line_dictionary import LineDictionary
from seqdesign.building.trajectories.pacing import edge_lengths, paced
from seqdesign.building.trajectories.tours import short_tour
from seqdesign.building.trajectories.tsp import Tsp
from seqdesign.building.waveforms.demand import Demand
from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.common.grid import Grid
from tools.measure import best_time, peak_memory, print_table

LIMITS = sd.Limits(gmax=0.040, smax=150.0)
OPTIMA = {"pr1002": 259_045, "pcb3038": 137_694, "usa13509": 19_982_859}
ENTROPY, GAP = 1e-2, 1e-3
PEER_MATRIX_LIMIT = 5000  # cities; fast-tsp needs every distance

_MANY_CITIES = """
import numpy as np
from seqdesign.building.trajectories.tours import short_tour
random = np.random.default_rng(0)
short_tour(random.random((200_000, 2)), random)
"""
_LARGE_LINES = """
from seqdesign.building.trajectories import densities
from seqdesign.building.trajectories.block_sampling import block_distribution
target = densities.power((512, 512), 2)
target[212:300, 212:300] = 0
assert block_distribution(target).gap <= 1e-3
"""


def read_tsplib(path: Path) -> FloatArray:
    rows = [line.split() for line in path.read_text().split("NODE_COORD_SECTION")[1].splitlines()]
    return np.array([row[1:] for row in rows if len(row) == 3], dtype=np.float64)


def tsplib_length(cities: FloatArray, order: IntArray) -> float:
    return float(np.rint(edge_lengths(cities[np.r_[order, order[0]]])).sum())


def tours(data: Path) -> None:
    import fast_tsp

    rows = []
    for name, optimum in OPTIMA.items():
        cities = read_tsplib(data / "other" / f"{name}.tsp")
        seconds, order = best_time(lambda c=cities: short_tour(c, np.random.default_rng(0)))
        excess = 100 * (tsplib_length(cities, order) / optimum - 1)
        peer: tuple[object, ...] = ("not run", "")
        if len(cities) <= PEER_MATRIX_LIMIT:
            distances = cdist(cities, cities)
            matrix = np.rint(distances * 65_535 / distances.max()).astype(np.uint16)
            peer_seconds, theirs = best_time(partial(fast_tsp.find_tour, matrix, seconds), 1)
            peer = (100 * (tsplib_length(cities, np.array(theirs)) / optimum - 1), peer_seconds)
        rows.append((name, excess, seconds, *peer))
    print_table(("Tour", "Over the optimum, %", "s", "fast-tsp given our time, %", "s"), rows)

    seconds, megabytes = best_time(partial(peak_memory, _MANY_CITIES), 1)
    volume = partial(Tsp(shots=1000, readout_ms=10).curve, Grid((0.2,) * 3, (128,) * 3), LIMITS)
    volume_seconds, _ = best_time(partial(volume, np.random.default_rng(0)), 1)
    print_table(
        ("Large tours", "s", "MB"),
        [
            ("200,000 cities", seconds, megabytes),
            ("1,000 × 10 ms at 128³", volume_seconds, ""),
        ],
    )


def line_matrix(matrix: tuple[int, ...]) -> sparse.csc_array:
    """M, stored."""
    lines = LineDictionary(matrix)
    cells = [lines.cells(line).astype(np.int32) for line in range(len(lines.ends))]
    lengths = np.array([len(line) for line in cells], dtype=np.int32)
    starts = np.r_[0, np.cumsum(lengths)].astype(np.int32)
    return sparse.csc_array((np.repeat(1 / lengths, lengths), np.concatenate(cells), starts))


def papers_algorithm(matrix: sparse.csc_array, p: FloatArray, side: int) -> int:
    """Algorithm 1 of Boyer 2014 in its fastest form, with L/100. Returns the iterations."""
    lipschitz = 1 / (ENTROPY * side) / 100
    q, total = np.zeros(len(p)), np.zeros(len(p))
    iteration = 0
    while True:
        scores = matrix.T @ q / -ENTROPY
        weights = np.exp(scores - scores.max())
        gradient = p - matrix @ (weights / weights.sum())
        if np.sum(np.abs(gradient) + q * gradient) <= GAP:
            return iteration + 1
        total += (iteration + 1) / 2 * gradient
        near, far = np.clip(q - gradient / lipschitz, -1, 1), np.clip(-total / lipschitz, -1, 1)
        q = (2 * far + (iteration + 1) * near) / (iteration + 3)
        iteration += 1


def lines(data: Path) -> None:
    target = densities.power((256, 256), 2)
    target[106:150, 106:150] = 0
    seconds, ours = best_time(partial(block_distribution, target, entropy=ENTROPY, tolerance=GAP))
    peer = partial(papers_algorithm, line_matrix((256, 256)), target.ravel() / target.sum(), 256)
    peer_seconds, iterations = best_time(peer, 1)
    ratio = peer_seconds / seconds
    large_seconds, megabytes = best_time(partial(peak_memory, _LARGE_LINES), 1)
    print_table(
        ("Lines, to a gap of 1e-3", "s", "Iterations", "Result"),
        [
            ("256², the paper's algorithm, sparse matrix", peer_seconds, iterations, ""),
            ("256², ours", seconds, ours.iterations, f"{ratio:.1f}×"),
            ("512², ours", large_seconds, "", f"{megabytes:.0f} MB"),
        ],
    )


def retiming_paths() -> dict[str, FloatArray]:
    t = np.linspace(0, 1, 2000)[:, None]
    spiral = 500 * t * np.c_[np.cos(32 * np.pi * t), np.sin(32 * np.pi * t)]
    petals = 600 * np.sin(5 * np.pi * t) * np.c_[np.cos(2.9 * np.pi * t), np.sin(2.9 * np.pi * t)]
    random = np.random.default_rng(0)
    cities = np.r_[[[0, 0]], random.normal(0, 500 / 3, (150, 2))]
    tour = cities[short_tour(cities, random, closed=False)]
    lengths = edge_lengths(tour)
    corners = paced(tour, lengths, round(2 * lengths.sum() / LIMITS.max_step))
    return {"Spiral": spiral, "Rosette": petals, "Cone": np.c_[spiral, 300 * t], "Tour": corners}


def mrarbgrad_retime(path: FloatArray) -> FloatArray:
    """The curve that MRArbGrad's gradient draws. Its units are per pixel, here of 1 mm."""
    import mrarbgrad

    pixel = 1e-3
    hertz = LIMITS.gamma * pixel
    mrarbgrad.config(
        dt=LIMITS.raster, sLim=LIMITS.smax * hertz, gLim=LIMITS.gmax * hertz, g0Norm=0, g1Norm=0
    )
    gradient = mrarbgrad.solve(np.pad(path, ((0, 0), (0, 3 - path.shape[1]))) * pixel)
    return np.cumsum(np.r_[np.zeros((1, 3)), gradient], axis=0) * LIMITS.raster / pixel


def retime(data: Path) -> None:
    rows = []
    for name, path in retiming_paths().items():
        seconds, ours = best_time(partial(sd.retime, path, LIMITS), 20)
        peer_seconds, theirs = best_time(partial(mrarbgrad_retime, path), 20)
        duration = (len(ours.k) - 1) / (len(theirs) - 1)
        peak, peer_peak = Demand(LIMITS).peak(ours.k), Demand(LIMITS).peak(theirs)
        rows.append(
            (name, f"{ours.duration * 1e3:.2f}", f"{duration:.4f}", f"{peak:.4f}",
             f"{peer_peak:.4f}", seconds * 1e3, peer_seconds * 1e3)
        )  # fmt: skip
    print_table(
        ("Re-timing", "Duration, ms", "Over MRArbGrad's", "Peak over limit", "MRArbGrad's peak",
         "Run time, ms", "MRArbGrad's"),
        rows,
    )  # fmt: skip


def main() -> None:
    parts = {part.__name__: part for part in (tours, lines, retime)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.data)


if __name__ == "__main__":
    main()
