"""The shortest run under resonance bands, and the quietest, against a general optimiser's.

Run as `python -m tools.benchmark_retiming [--data DIR] [--only bands|sound]`. The reference figures
are those of an augmented Lagrangian in PyTorch, which took 3 to 36 s for each row.
"""

import argparse
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pypulseq

import seqdesign as sd
from seqdesign.common.arrays import FloatArray
from seqdesign.scanners.pns import GE_COILS
from seqdesign.scanners.resonance import Band
from tools.curves import EXAMPLE_SAFE, rosette_path, spiral_path
from tools.measure import best_time, print_table
from tools.yardsticks import Response, band_share, gradient_of, public_response, sound_db

PRISMA = (Band(540, 640), Band(1030, 1250))
UHP = tuple(
    Band(*edges) for edges in ((510, 575), (960, 1060), (1140, 1260), (1400, 1560), (1720, 1900))
)
STRONG, PRISMA_LIKE = sd.Limits(0.1, 195, 4e-6), sd.Limits(0.08, 200, 10e-6)

# Each has its path, its limits, and the reference's duration in ms.
PATHS = {
    "Spiral 73 mm, 2 mm; SAFE": (
        spiral_path(0.22 / 3, 2e-3),
        replace(STRONG, pns=EXAMPLE_SAFE, pns_limit=1),
        15.42,
    ),
    "Rosette, 1 mm; GE hrmb": (
        rosette_path(7, 5, 1e-3),
        replace(STRONG, pns=GE_COILS["hrmb"]),
        7.59,
    ),
    "Spiral 120 mm, 3 mm; UHP's bands at 3 mT/m": (
        spiral_path(0.12, 3e-3),
        replace(STRONG, smax=197, bands=UHP, band_limit=3e-3),
        13.34,
    ),
    "Spiral 73 mm, 1 mm; SAFE, Prisma's bands at 10 mT/m": (
        spiral_path(0.22 / 3, 1e-3),
        replace(PRISMA_LIKE, pns=EXAMPLE_SAFE, pns_limit=0.95, bands=PRISMA, band_limit=10e-3),
        49.89,
    ),
    "Spiral 110 mm, 2 mm; GE xrmw, Prisma's bands at 3 mT/m": (
        spiral_path(0.11, 2e-3),
        replace(PRISMA_LIKE, pns=GE_COILS["xrmw"], pns_limit=0.95, bands=PRISMA, band_limit=3e-3),
        21.39,
    ),
}
# Each has its field of view and resolution in m, its limits, and the reference's change in dB.
SPIRALS = {
    "Spiral 110 mm, 2 mm": (0.11, 2e-3, PRISMA_LIKE, -10.9),
    "Spiral 120 mm, 3 mm": (0.12, 3e-3, sd.Limits(0.1, 197, 10e-6), -10.4),
}
SCANS: dict[str, dict[str, Any]] = {
    "Three spirals, 2 mm": {"kind": "spiral", "shots": 3},
    "TSP, 16 × 10 ms": {"kind": "tsp", "shots": 16, "readout_ms": 10},
    "EPI, 2 shots": {"kind": "epi", "shots": 2},
    "Cartesian": {"kind": "cartesian"},
}


def under_bands(_: Path) -> None:
    rows = []
    for name, (path, limits, reference) in PATHS.items():
        free = sd.retime(path, replace(limits, pns=None, bands=())).duration * 1e3
        seconds, run = best_time(partial(sd.retime, path, limits), 2)
        share = f"{band_share(run.k, limits, any_tilt=True):.3f}" if limits.bands else ""
        ours = run.duration * 1e3
        durations = (f"{ms:.2f}" for ms in (free, reference, ours))
        rows.append([name, *durations, f"{ours / reference:.3f}", share, seconds])
    header = ["Gradient and slew alone, ms", "Reference", "seqdesign", "Over the reference"]
    print_table(["Path and limits", *header, "Band / limit", "s"], rows)


def quietest(data: Path) -> None:
    file, response = public_response(data.absolute())
    with tempfile.TemporaryDirectory() as scratch:
        _quiet_readouts(Path(scratch), file, response)
        _quiet_scans(Path(scratch), file, response)


def _quiet_readouts(folder: Path, file: Path, response: Response) -> None:
    rows = []
    for name, (fov, resolution, limits, reference) in SPIRALS.items():
        np.save(folder / "path.npy", path := spiral_path(fov, resolution))
        (folder / "scanner.toml").write_text(
            f'vendor = "generic"\ngmax_mT_per_m = {1e3 * limits.gmax}\n'
            f"smax_T_per_m_per_s = {limits.smax}\n"
        )
        curve = {"kind": "file", "path": folder / "path.npy", "units": "1/m", "method": "retime"}
        protocol = {
            "scanner": folder / "scanner.toml",
            "image": {"fov_mm": 1e3 * fov, "matrix": round(fov / resolution)},
            "trajectory": curve | {"quiet": 0.1},
            "limits": {"acoustic_response": file},
        }
        seconds, _ = best_time(partial(sd.design, protocol, folder / "out"), 2)
        stored, fastest = np.load(folder / "out" / "kspace.npz"), sd.retime(path, limits)
        k, dwell = stored["k"][-1], float(stored["dwell"])
        quiet = sound_db(np.diff(k, axis=0) / (limits.gamma * dwell), dwell, response)
        change = quiet - sound_db(gradient_of(fastest.k, limits), limits.raster, response)
        added = 100 * (len(k) * dwell / fastest.duration - 1)
        rows.append([name, f"{added:.1f}", reference, f"{change:.1f}", seconds])
    header = ["Time added, %", "Reference, dB", "seqdesign, dB", "Whole design, s"]
    print_table(["Against the fastest run", *header], rows)


def _quiet_scans(folder: Path, file: Path, response: Response) -> None:
    rows = []
    for name, trajectory in SCANS.items():
        levels, scores = [], []
        for quiet in (0, 0.1):
            protocol = {
                "scanner": "siemens_prisma",
                "image": {"fov_mm": 220, "matrix": 110},
                "contrast": {"tr_ms": 100, "dummy_shots": 0},
                "trajectory": trajectory | {"quiet": quiet},
                "limits": {"acoustic_response": file},
            }
            seconds, design = best_time(partial(sd.design, protocol, folder / "out"), 1)
            levels.append(sound_db(*_read_back(design.path), response))
            scores.append(f"{design.report['preview']['snr_db']:.1f}")
        stated = design.report["quiet"]["gain_db"]
        rows.append([name, f"{levels[0] - levels[1]:.1f}", f"{stated:.1f}", *scores, seconds])
    header = ["dB gained, by pypulseq", "By the report", "Preview, dB", "With quiet", "Design, s"]
    print_table(["Whole scan on a Prisma", *header], rows)


def _read_back(path: Path) -> tuple[FloatArray, float]:
    """A file's gradients in T/m, as pypulseq reads them, and their step in s."""
    sequence, step = pypulseq.Sequence(), 10e-6
    sequence.read(str(path))
    times = np.arange(step / 2, sequence.duration()[0], step)
    axes = [np.interp(times, *axis, left=0, right=0) for axis in sequence.waveforms()]
    return np.column_stack(axes) / PRISMA_LIKE.gamma, step


if __name__ == "__main__":
    parts = {"bands": under_bands, "sound": quietest}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args()
    for part in [arguments.only] if arguments.only else parts:
        parts[part](arguments.data)
