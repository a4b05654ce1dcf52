"""Boyer, Weiss and Bigot 2014, Figure 8: PSNR against sampling ratio for lines and their rivals.

Run as `python -m tools.reproduce_boyer [--image FILE] [--draws 5] [--figure FILE.png]`.
"""

import argparse
import itertools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

import seqdesign as sd
from seqdesign.building.trajectories import densities
from seqdesign.building.trajectories.line_dictionary import LineDictionary
from seqdesign.building.trajectories.radial import Spacing, spread
from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.common.grid import Grid
from seqdesign.imaging.simulation.scene import build_scene
from seqdesign.imaging.simulation.settings import PreviewSettings
from seqdesign.imaging.solvers.metrics import psnr_db
from tools.measure import print_table

Scheme = Callable[[float, np.random.Generator], Array]

RATIOS = (0.10, 0.15, 0.20, 0.30, 0.40, 0.50)
CENTRE = 0.03  # of all cells, in a square that every scheme samples
DETERMINISTIC = ("Equiangular", "Golden angle")


def centre_mask(size: int) -> Array:
    half = round(size * CENTRE**0.5 / 2)
    mask = np.zeros((size, size), dtype=bool)
    mask[size // 2 - half : size // 2 + half, size // 2 - half : size // 2 + half] = True
    return mask


def filled_to(ratio: float, size: int, blocks: Iterable[IntArray]) -> Array:
    """The centre, and blocks until `ratio` of the cells are sampled; repeats count once."""
    mask = centre_mask(size).ravel()
    for cells in blocks:
        if mask.mean() >= ratio:
            break
        mask[cells] = True
    return mask.reshape(size, size)


def spokes(size: int, spacing: Spacing, count: int, random: np.random.Generator) -> list[IntArray]:
    """Discrete lines of `size` cells through k = 0."""
    angles = np.pi * spread(spacing, count, random)
    directions = np.c_[np.cos(angles), np.sin(angles)]
    directions /= np.abs(directions).max(axis=1, keepdims=True)
    cells = np.rint(directions[..., None] * (np.arange(size) - size // 2)).astype(int) + size // 2
    return list(np.ravel_multi_index((cells[:, 0], cells[:, 1]), (size, size), mode="wrap"))


def schemes(size: int) -> dict[str, Scheme]:
    dictionary = LineDictionary((size, size))
    radial = densities.normalised(densities.power((size, size), 2) * ~centre_mask(size))
    optimal = densities.wavelet((size, size)) * ~centre_mask(size)

    def lines(target: FloatArray) -> Scheme:
        probabilities = sd.block_distribution(target).probabilities

        def scheme(ratio: float, random: np.random.Generator) -> Array:
            drawn = random.choice(len(probabilities), 20 * size, p=probabilities)
            return filled_to(ratio, size, map(dictionary.cells, drawn))

        return scheme

    def radial_scheme(spacing: Spacing) -> Scheme:
        return lambda ratio, random: filled_to(ratio, size, spokes(size, spacing, 8 * size, random))

    def equiangular(ratio: float, random: np.random.Generator) -> Array:
        masks = (
            filled_to(1, size, spokes(size, "equiangular", count, random))
            for count in itertools.count(1)
        )
        return next(mask for mask in masks if mask.mean() >= ratio)

    def isolated(ratio: float, random: np.random.Generator) -> Array:
        def batches() -> Iterator[IntArray]:
            while True:
                yield from random.choice(size**2, (size, size // 4), p=radial.ravel())

        return filled_to(ratio, size, batches())

    return {
        "Isolated points": isolated,
        "Lines, radial density": lines(radial),
        "Lines, wavelet density": lines(optimal),
        "Equiangular": equiangular,
        "Golden angle": radial_scheme("golden"),
        "Random radial": radial_scheme("random"),
    }


def psnr(image: FloatArray, mask: Array) -> float:
    """Of basis pursuit in one wavelet basis, from noiseless data."""
    operator = sd.masked_fourier(mask)
    data = operator @ image.ravel().astype(complex)
    result = sd.sara(data, operator, image.shape, 0.0, method="l1", max_iterations=300)
    return psnr_db(image, result.image)


def mean_psnr(
    image_file: Path | None, size: int, ratios: Iterable[float], draws: int
) -> dict[str, list[float]]:
    """For each scheme, the mean over `draws` at each ratio."""
    scene = build_scene(Grid((0.2, 0.2), (size, size)), PreviewSettings(image=image_file))
    image = np.abs(scene.coarse.image).astype(np.float64)
    results = {}
    for name, scheme in schemes(size).items():
        seeds = range(1 if name in DETERMINISTIC else draws)
        results[name] = [
            float(np.mean([psnr(image, scheme(ratio, np.random.default_rng(s))) for s in seeds]))
            for ratio in ratios
        ]
    return results


def draw(path: Path, results: dict[str, list[float]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for name, values in results.items():
        axes.plot(100 * np.array(RATIOS), values, marker="o", markersize=3, label=name)
    axes.set(xlabel="Cells sampled (%)", ylabel="PSNR (dB)")
    axes.legend(frameon=False)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--image", type=Path, help="the object; by default the built-in head")
    parser.add_argument("--size", type=int, default=256)
    parser.add_argument("--draws", type=int, default=5, help="of each random scheme")
    parser.add_argument("--figure", type=Path, help="draw the curves into this file")
    arguments = parser.parse_args()
    results = mean_psnr(arguments.image, arguments.size, RATIOS, arguments.draws)
    gains = {
        f"Lines, radial density, over {rival.lower()}": np.subtract(
            results["Lines, radial density"], results[rival]
        ).tolist()
        for rival in ("Random radial", "Golden angle")
    }
    print_table(
        ("PSNR in dB", *(f"{100 * ratio:.0f} %" for ratio in RATIOS)),
        [(name, *(f"{v:.1f}" for v in values)) for name, values in (results | gains).items()],
    )
    if arguments.figure:
        draw(arguments.figure, results)


if __name__ == "__main__":
    main()
