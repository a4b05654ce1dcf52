"""The pictures of docs/trajectories.md: each family as played at 40 mT/m and 150 T/m/s.

Run as `python -m tools.draw_gallery [FOLDER]`.
"""

import argparse
import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import seqdesign as sd
from seqdesign.building.readouts.shots import playable
from seqdesign.building.trajectories.family import Family
from seqdesign.building.trajectories.registry import FAMILIES
from seqdesign.building.trajectories.tsp import Tsp
from seqdesign.building.trajectories.uneven_stack import in_volume
from seqdesign.common.grid import Grid

LIMITS = sd.Limits(gmax=0.040, smax=150.0)
# For each family, the matrix and keys of its panels.
PANELS: dict[str, list[tuple[int, dict[str, Any]]]] = {
    "tsp": [
        (128, {"shots": 8, "readout_ms": 10}),
        (128, {"shots": 3, "readout_ms": 20, "closed": True}),
    ],
    "cartesian": [(32, {}), (48, {"acceleration": 3, "calibration_lines": 8})],
    "epi": [(32, {"shots": 1}), (48, {"shots": 2, "acceleration": 2, "decay": 1})],
    "lines": [(128, {"shots": 48}), (128, {"shots": 6, "readout_ms": 5})],
    "spiral": [(64, {"shots": 4, "readout_ms": 5}), (128, {"shots": 4, "readout_ms": 5})],
    "radial": [(128, {"shots": 24, "angles": "golden"}), (128, {"shots": 34, "centre_out": True})],
    "rosette": [(128, {"shots": 1, "petals": 7}), (128, {"shots": 5, "petals": 5})],
}
VOLUMES: dict[str, tuple[str, dict[str, Any]]] = {
    "cones": ("cones", {"total_shots": 40, "readout_ms": 3}),
    "radial_3d": ("radial_3d", {"total_shots": 120}),
    "uneven-stack": ("spiral", {"total_shots": 40, "readout_ms": 3}),
}
DENSITIES: list[dict[str, Any]] = [
    {"density": "power", "plateau": 0.1},
    {"density": "polynomial"},
    {"density": "wavelet"},
]


def _title(keys: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {str(value).lower()}" for key, value in keys.items())


def family_figure(kind: str) -> Figure:
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    for axes, (size, keys) in zip(figure.subplots(1, 2), PANELS[kind], strict=True):
        family: Family = FAMILIES[kind](**keys)
        curve = family.curve(Grid((0.2, 0.2), (size, size)), LIMITS, np.random.default_rng(0))
        played = playable(
            curve.k,
            LIMITS,
            pinned=curve.pinned,
            starts_at_rest=curve.starts_at_rest,
            ends_at_rest=curve.ends_at_rest,
        ).acquired
        for shot in played[1:]:
            axes.plot(*shot.T, color="#7f9cb5", linewidth=0.7)
        axes.plot(*played[0].T, color="#c2410c", linewidth=1.1)
        axes.set(xlabel="kx (1/m)", ylabel="ky (1/m)", aspect="equal")
        axes.set_title(f"{size}², {_title(keys)}", fontsize=8)
        axes.tick_params(labelsize=8)
    return figure


def volume_figure(kind: str, keys: dict[str, Any]) -> Figure:
    grid = Grid((0.2,) * 3, (64,) * 3)
    family = in_volume(FAMILIES[kind](**keys), grid, stack=False)
    k = family.curve(grid, LIMITS, np.random.default_rng(0)).k
    figure = Figure(figsize=(7, 3.7), layout="constrained")
    figure.suptitle(f"64³, {_title(keys)}", fontsize=8)
    for axes, up in zip(figure.subplots(1, 2), (1, 2), strict=True):
        for shot in k:
            axes.plot(shot[:, 0], shot[:, up], color="#7f9cb5", linewidth=0.5)
        marked = k[len(k) * 3 // 4]
        axes.plot(marked[:, 0], marked[:, up], color="#c2410c", linewidth=1.1)
        axes.set(xlabel="kx (1/m)", ylabel=f"k{'xyz'[up]} (1/m)", aspect="equal")
        axes.tick_params(labelsize=8)
    return figure


def density_figure() -> Figure:
    figure = Figure(figsize=(7, 2.3), layout="constrained")
    for axes, keys in zip(figure.subplots(1, 3), DENSITIES, strict=True):
        density = Tsp(**keys).target_density(Grid((0.2, 0.2), (128, 128)), 2.0)
        shown = axes.imshow(density.T / density.max(), norm="log", vmin=1e-3, origin="lower")
        axes.set_title(_title(keys), fontsize=8)
        axes.set_axis_off()
    figure.colorbar(shown, label="Density over its peak")
    return figure


def save(figure: Figure, path: Path) -> None:
    """With a small palette, which keeps the repository light."""
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=100)
    Image.open(buffer).convert("RGB").quantize(64).save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path("docs/images"))
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for kind in PANELS:
        save(family_figure(kind), folder / f"trajectory-{kind}.png")
    for name, request in VOLUMES.items():
        save(volume_figure(*request), folder / f"trajectory-{name}.png")
    save(density_figure(), folder / "trajectory-densities.png")


if __name__ == "__main__":
    main()
