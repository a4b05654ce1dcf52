"""Chauffert et al. 2016, Tables I and II, with the rosette and density errors of the preprint.

Run as `python -m tools.reproduce_chauffert [--tours 200]`.
"""

import argparse
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator

import seqdesign as sd
from seqdesign.building.trajectories import densities
from seqdesign.building.trajectories.density_match import histogram
from seqdesign.building.trajectories.epi import Epi
from seqdesign.building.trajectories.pacing import edge_lengths, paced
from seqdesign.building.trajectories.sectors import split_into_sectors
from seqdesign.building.trajectories.tours import short_tour
from seqdesign.common.arrays import FloatArray
from seqdesign.common.grid import Grid
from seqdesign.imaging.solvers.density import density_weights
from seqdesign.imaging.solvers.fourier import Nufft, inside, resample
from seqdesign.imaging.solvers.metrics import snr_db
from tools.measure import print_table

Row = tuple[object, ...]

LIMITS = sd.Limits(gmax=0.040, smax=150.0, raster=5e-6)
FOV = 0.2
PENALTY = 1e-3
# The Poisson mean at which a cell gets more than two cities with a probability of 1 %.
CITIES_PER_CELL = 0.436
# The mean at which 20,000 cities make tours as long as the speeds of Table II imply.
NARROWER = 0.95
# The paper does not give it; its two projected durations differ by this much.
WIDENING = 86.3 / 83
# For each number of shots: ms and dB when re-timed, ms and dB when projected, speed over gmax.
TABLE_II = {
    1: (153, 11.9, 150, 18.2, 0.37),
    2: (79, 12.3, 78, 18.5, 0.39),
    4: (40, 12.8, 40, 19.0, 0.38),
}


def milliseconds(k: FloatArray) -> float:
    return (k.shape[-2] - 1) * LIMITS.raster * 1e3


def at_speed(path: FloatArray, step: float) -> FloatArray:
    lengths = edge_lengths(path)
    return paced(path, lengths, round(lengths.sum() / step))


def phantom(size: int) -> FloatArray:
    """Shepp and Logan's, which like the paper's is real and piecewise constant."""
    import sigpy

    return sigpy.shepp_logan((size, size)).real.T


def snr(k: FloatArray, size: int, fine: FloatArray, *, positive: bool) -> float:
    """Of a scan of the object `fine` with a sample per raster step, by the paper's equation 13."""
    grid = Grid((FOV, FOV), (size, size))
    samples = k.reshape(-1, 2)
    samples = samples[inside(samples, grid)]
    data = Nufft(samples, Grid(grid.fov, fine.shape)).forward(fine) * size / len(fine)
    nufft = Nufft(samples, grid)
    operator = LinearOperator(
        (len(samples), size**2),
        lambda image: nufft.forward(image.reshape(grid.matrix)),
        lambda values: nufft.adjoint(values.ravel()).ravel(),
        dtype=np.complex64,
    )
    result = sd.sara(
        data,
        operator,
        grid.matrix,
        noise_std=0,
        positive=positive,
        method="penalised",
        penalty=PENALTY,
        preconditioner=density_weights(samples, grid),
        max_iterations=400,
    )
    return snr_db(resample(fine, grid.matrix).real, result.image)


def snrs(k: FloatArray, size: int, fine: FloatArray) -> tuple[float, float]:
    return snr(k, size, fine, positive=True), snr(k, size, fine, positive=False)


def epi_curves(size: int) -> list[FloatArray]:
    """The four rows of Table I, and then our own EPI. The paper's start from k = 0."""
    k_max, step = size / 2 / FOV, 1 / FOV
    x = np.resize([-k_max, k_max, k_max, -k_max], 2 * size)
    path = np.r_[[[0, 0]], np.c_[x, np.arange(2 * size) // 2 * step - k_max]]
    nyquist = replace(LIMITS, gmax=step / (LIMITS.gamma * LIMITS.raster))
    grid = Grid((FOV, FOV), (size, size))
    return [
        sd.retime(path, LIMITS, polyline=True).k,
        sd.retime(path, nyquist, polyline=True).k,
        sd.project(at_speed(path, step), LIMITS, start=0).k,
        sd.project(at_speed(path * [WIDENING, 1], step), LIMITS, start=0).k,
        Epi(shots=1).curve(grid, nyquist, np.random.default_rng(0)).k[0],
    ]


def table_one(image: FloatArray, size: int = 128) -> list[Row]:
    paper = [
        ("Re-timed, full speed", 92, 14.0),
        ("Re-timed, Nyquist speed", 110, 43.7),
        ("Projected", 83, 21.8),
        ("Projected, widened", 86, 37.4),
        ('kind = "epi", Nyquist speed', "", ""),
    ]
    return [
        (name, time, milliseconds(k), quality, *snrs(k, size, image), np.abs(k[:, 0]).max() * FOV)
        for (name, time, quality), k in zip(paper, epi_curves(size), strict=True)
    ]


def tours(
    target: FloatArray, cities: int, shots: int, random: np.random.Generator
) -> list[FloatArray]:
    """Tours from k = 0 through cities drawn from the square of `target`; closed if several."""
    grid = Grid((FOV, FOV), target.shape)
    points = densities.draw(target**2, cities, grid, random, stratified=False)
    paths = []
    for sector in split_into_sectors(points, shots, 0.2, random):
        stops = np.r_[[[0, 0]], points[sector]]
        order = short_tour(stops, random, closed=shots > 1)
        paths.append(stops[np.r_[order, 0] if shots > 1 else order])
    return paths


def table_two(image: FloatArray, size: int = 256, shot_counts: tuple = (1, 2, 4)) -> list[Row]:
    decay = (densities.radii((size, size)) * size / 2 + 1) ** -2.0

    def drawn(cities: int, cap: float, shots: int) -> list[FloatArray]:
        count = round(cities * (size / 256) ** 2)
        return tours(densities.capped(decay, count, cap), count, shots, np.random.default_rng(0))

    rows: list[Row] = []
    for shots in shot_counts:
        slow_ms, slow_db, fast_ms, fast_db, speed = TABLE_II[shots]
        few = drawn(3000, CITIES_PER_CELL, shots)
        # Sectors differ by a city at most; repeating a last point changes no path.
        longest = max(map(len, few))
        paths = [np.pad(path, ((0, longest - len(path)), (0, 0)), mode="edge") for path in few]
        k = sd.retime(paths, LIMITS, polyline=True).k
        steps = k.shape[1] - 1
        rows.append(
            (shots, "Re-timed", slow_ms, milliseconds(k), "", "", slow_db, *snrs(k, size, image))
        )
        for name, cap in (
            ("Projected", CITIES_PER_CELL),
            ("Projected, narrower plateau", NARROWER),
        ):
            many = drawn(20_000, cap, shots)
            hurried = np.stack([paced(path, edge_lengths(path), steps) for path in many])
            k = sd.project(hurried, LIMITS, start=0, end=0 if shots > 1 else None).k
            ours = np.mean([edge_lengths(path).sum() for path in many]) / steps / LIMITS.max_step
            rows.append(
                (shots, name, fast_ms, milliseconds(k), speed, ours, fast_db, *snrs(k, size, image))
            )
    return rows


def rosette() -> list[Row]:
    """Five petals to 600 1/m, from rest. The preprint's gradients do not return to zero."""
    t = np.linspace(0, 5 * np.pi / 1.419, 4000)[:, None]
    path = 600 * np.sin(1.419 * t) * np.c_[np.cos(0.8233 * t), np.sin(0.8233 * t)]
    rv, riv = (
        sd.retime(path, replace(LIMITS, norm=norm), ends_at_rest=False).duration * 1e3
        for norm in ("rv", "riv")
    )
    steady = milliseconds(at_speed(path, 0.9 * LIMITS.max_step))
    return [
        ("Re-timed, RV", 5.45, rv),
        ("Re-timed, RIV", 5.58, riv),
        ("At 90 % speed", 4.94, steady),
    ]


def density_errors(count: int, cities: int = 1850) -> list[Row]:
    """Σ |achieved − target| on 16² bins, over `count` tours drawn for the wavelet density.

    The paper gives neither the cities nor the wavelet's levels; these match its durations.
    """
    random = np.random.default_rng(0)
    target, grid = densities.wavelet((256, 256), levels=4), Grid((FOV, FOV), (256, 256))
    paper = {
        "Constant speed, not playable": ("", 12),
        "Re-timed": (92, 60),
        "Projected, 10 % speed": (90, 10),
        "Projected, 50 % speed": (18, 12),
        "Projected, full speed": (9, 14),
    }
    achieved, times = np.zeros((len(paper), 256, 256)), np.zeros(len(paper))
    for _ in range(count):
        (path,) = tours(target, cities, 1, random)
        runs = [at_speed(path, share * LIMITS.max_step) for share in (0.1, 0.5, 1.0)]
        curves = [runs[0], sd.retime(path, LIMITS, polyline=True).k]
        curves += [sd.project(run, LIMITS, start=0, tolerance=1e-4).k for run in runs]
        achieved += [histogram(k, grid) / count for k in curves]
        times += [milliseconds(k) / count for k in curves]
    binned = (achieved - target).reshape(-1, 16, 16, 16, 16).sum(axis=(2, 4))
    errors = 100 * np.abs(binned).sum(axis=(1, 2))
    return [
        (name, time, float(ours), error, float(our_error))
        for (name, (time, error)), ours, our_error in zip(paper.items(), times, errors, strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tours", type=int, default=200, help="for the density errors")
    arguments = parser.parse_args()
    image = phantom(1024)
    times = ("Paper, ms", "Ours, ms")
    quality = ("Paper, dB", "Ours, positive", "Ours, complex")
    print_table(("Table I", *times, *quality, "Reach in kx, of 64 cells"), table_one(image))
    print_table(("Shots", "Table II", *times, "Paper's speed", "Ours", *quality), table_two(image))
    print_table(("Rosette", *times), rosette())
    print_table(
        ("Density", *times, "Paper's error, %", "Our error, %"), density_errors(arguments.tours)
    )


if __name__ == "__main__":
    main()
