"""Image quality of kind = "best" and of refine = true, against the best plain spiral.

Run as `python -m tools.benchmark_best [--data DIR] [--cache DIR] [--only NAME...]`. Every figure
is the preview's SNR for a written file, on images that the design never saw. A full run takes
about 80 minutes on two cores; with `--cache`, files and scores are kept and a run can be resumed.
"""

import argparse
import hashlib
import json
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from seqdesign.imaging.acquisition.image_scan import read_scan
from seqdesign.imaging.acquisition.samples import gather
from seqdesign.imaging.simulation.experiment import Experiment
from seqdesign.imaging.simulation.scene import build_scene
from seqdesign.imaging.simulation.settings import PreviewSettings
from seqdesign.imaging.solvers.metrics import snr_db
from seqdesign.jobs.design import design
from tools.measure import print_table

Table = dict[str, Any]

IMAGES = ("brain_t2star_axial_512.npy", "brain_t1_coronal_256.npy", "shoulder_t1_1024.dcm")
BUDGETS = ((4, 40), (8, 8), (32, 2))
PHYSICS: dict[str, Table] = {"no": {"off_resonance_hz": "off", "t2star_ms": "off"}, "yes": {}}
METHODS = ("sara", "l1")
# Half as many again as the preview's default, so that no verdict rests on an early stop.
CONVERGED = {"iterations": 160}
DENSITIES = (0.3, 0.35, 0.4, 0.46, 0.53, 0.61, 0.7, 0.8, 0.9, 1.0, 1.12)
DECAYS = (0.5, 1, 2, 4, 8)
DEFAULT_NOISE = PreviewSettings().noise


@dataclass(frozen=True)
class Bench:
    """Designs and scores, each made once and kept in `cache`."""

    data: Path
    cache: Path

    def kept(self, key: object, make: Callable[[Path], Any]) -> Any:
        name = hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()[:16]
        record = self.cache / f"{name}.json"
        if not record.exists():
            record.write_text(json.dumps({"key": key, "value": make(self.cache / name)}))
        return json.loads(record.read_text())["value"]

    def written(self, protocol: Table) -> Table:
        """The file's path, the time that its design took, and its echo time."""

        def make(folder: Path) -> Table:
            start, cpu_start = time.perf_counter(), time.process_time()
            path = design(protocol, folder, preview=False).path
            seconds, cpu = time.perf_counter() - start, time.process_time() - cpu_start
            echo = float(read_echo_time(path))
            return {"path": str(path), "seconds": seconds, "cpu": cpu, "te_ms": 1e3 * echo}

        return self.kept(protocol, make)

    def scores(
        self, protocol: Table, physics: Table, method: str, images: Sequence[str] = IMAGES
    ) -> list[float]:
        path = Path(self.written(protocol)["path"])
        content = hashlib.sha256(path.read_bytes()).hexdigest()

        def one(image: str) -> float:
            settings = PreviewSettings(image=self.data / "images" / image, method=method, **physics)
            return self.kept([content, image, physics, method], lambda _: headline(path, settings))

        return [one(image) for image in images]

    def best_spiral(self, budget: Table, physics: Table, method: str, quick: bool = False) -> Table:
        """The top of a climb over centre_density and decay, on the very images that score it.

        With eight coils a score takes seconds, so the climb is over centre_density alone. Then, and
        if `quick`, it is on the first image.
        """
        coils = physics["coils"]

        def spiral(at: tuple[int, int]) -> Table:
            return scan(
                kind="spiral", centre_density=DENSITIES[at[0]], decay=DECAYS[at[1]], **budget
            )

        def merit(at: tuple[int, int]) -> float:
            images = IMAGES if coils == 1 and not quick else IMAGES[:1]
            return float(np.mean(self.scores(spiral(at), physics, method, images)))

        at, last = (DENSITIES.index(0.9 if coils == 1 else 0.53), DECAYS.index(2)), None
        while at != last:
            last = at
            for axis, sign in product((0, 1) if coils == 1 else (0,), (-1, 1)):
                step = (at[0] + sign * (axis == 0), at[1] + sign * (axis == 1))
                if step[0] in range(len(DENSITIES)) and step[1] in range(len(DECAYS)):
                    at = max(at, step, key=merit)
                    if at != last:
                        break
        return spiral(at)


def read_echo_time(path: Path) -> float:
    scanned = read_scan(path, PreviewSettings())
    return gather(scanned.readouts, scanned.grid).echo_time


def headline(path: Path, settings: PreviewSettings) -> float:
    """The `snr_db` of `seqdesign preview` at 3 T, without the other images that it makes."""
    scanned = read_scan(path, settings)
    scene = build_scene(scanned.grid, settings)
    experiment = Experiment.of(scene, gather(scanned.readouts, scanned.grid), settings)
    return snr_db(scene.coarse.image, experiment.run(experiment.cases[-1]).image)


def scan(matrix: int = 256, preview: Table | None = None, **trajectory: Any) -> Table:
    return {
        "scanner": "generic_40_150",
        "image": {"fov_mm": 200, "matrix": matrix},
        "trajectory": trajectory,
        "preview": preview or {},
    }


def conditions(*coil_counts: int) -> Iterator[tuple[list[object], Table, Table]]:
    """The first cells of a row, the shots and readout, and the [preview] table."""
    for coils, (shots, readout), physics in product(coil_counts, BUDGETS, PHYSICS):
        budget = {"shots": shots, "readout_ms": readout}
        yield (
            [f"{shots} × {readout} ms", coils, physics],
            budget,
            PHYSICS[physics] | {"coils": coils},
        )


def gain(ours: Sequence[float], theirs: Sequence[float]) -> str:
    """The mean over the images, with the least and the most."""
    gains = np.subtract(ours, theirs)
    return f"{gains.mean():+.2f} ({gains.min():+.1f} to {gains.max():+.1f})"


def against_spirals(bench: Bench) -> None:
    """Each side knows the reconstruction. The last column is for a user who changes it later."""
    rows = []
    for cells, budget, physics in conditions(1, 8):
        files = {m: scan(kind="best", preview=physics | {"method": m}, **budget) for m in METHODS}
        physics = physics | CONVERGED
        for method, best in files.items():
            theirs = bench.scores(bench.best_spiral(budget, physics, method), physics, method)
            text = gain(bench.scores(best, physics, method), theirs)
            cells += [f"{np.mean(theirs):.1f}", text]
        file = bench.written(files["sara"])
        crossed = np.mean(bench.scores(files["sara"], physics, "l1")) - np.mean(theirs)
        cost = [f"{file['te_ms']:.1f}", round(file["seconds"]), f"{crossed:+.2f}"]
        rows.append([*cells, *cost])
    header = ["Scan", "Coils", "Off-resonance", "Spiral, SARA", "`best` gains", "Spiral, l1"]
    header += ["`best` gains", "TE (ms)", "Design (s)", "SARA's file under l1"]
    print_table(header, rows)


def against_in_out(bench: Bench) -> None:
    """What is left of the gain on long readouts, once the opponent has our tricks."""
    rows = []
    for (shots, readout), corrected in product(BUDGETS[:2], (False, True)):
        budget = {"shots": shots, "readout_ms": readout}
        physics = {"coils": 1, "correct_off_resonance": corrected}
        ours = bench.scores(scan(kind="best", preview=physics, **budget), physics, "sara")
        spirals = [
            bench.best_spiral(budget | {"in_out": each}, physics, "sara", quick=True)
            for each in (False, True)
        ]
        theirs = [bench.scores(spiral, physics, "sara") for spiral in spirals]
        means = [f"{np.mean(each):.1f}" for each in theirs]
        cells = [f"{shots} × {readout} ms", "yes" if corrected else "no"]
        rows.append([*cells, *means, gain(ours, max(theirs, key=np.mean))])
    header = ["Scan", "Field-map correction", "Spiral out", "Spiral in and out"]
    print_table([*header, "`best` gains on the better"], rows)


def refined_tours(bench: Bench) -> None:
    rows = []
    for cells, budget, physics in conditions(1):
        before = bench.scores(scan(kind="tsp", **budget), physics, "sara")
        refined = scan(kind="tsp", refine=True, preview=physics, **budget)
        text = gain(bench.scores(refined, physics, "sara"), before)
        rows.append([*cells, f"{np.mean(before):.1f}", text])
    print_table(["Scan", "Coils", "Off-resonance", "TSP, SARA", "`refine` gains"], rows)


def against_sparkling(bench: Bench) -> None:
    """The published curve slews at up to 265 T/m/s, so it gets a scanner that plays it unmoved."""
    profile = bench.cache / "strong.toml"
    profile.write_text('extends = "generic_40_150"\nsmax_T_per_m_per_s = 270\n')
    curve = bench.data / "other" / "sparkling_N512_34x3073.mat"
    theirs = scan(512, kind="file", path=str(curve), shots=34, step_us=10, dwell_us=5)
    theirs["scanner"] = str(profile)
    sharp, rows = (IMAGES[0], IMAGES[2]), []  # The other has only 256² pixels.
    for noise, name in product((DEFAULT_NOISE, DEFAULT_NOISE / 4), PHYSICS):
        physics = PHYSICS[name] | {"noise": noise}
        best = scan(512, physics, kind="best", shots=34, readout_ms=30.7, dwell_us=10, effort=2)
        before = bench.scores(theirs, physics, "sara", sharp)
        text = gain(bench.scores(best, physics, "sara", sharp), before)
        rows.append([f"{noise:g}", name, f"{np.mean(before):.1f}", text])
    print_table(["Noise", "Off-resonance", "SPARKLING, SARA", "`best` gains"], rows)


PARTS = {
    "spiral": against_spirals,
    "in-out": against_in_out,
    "tsp": refined_tours,
    "sparkling": against_sparkling,
}


@contextmanager
def cache_folder(asked: Path | None) -> Iterator[Path]:
    """That folder, or else a temporary one."""
    with tempfile.TemporaryDirectory() as scratch:
        cache = (asked or Path(scratch)).resolve()
        cache.mkdir(parents=True, exist_ok=True)
        yield cache


def parser_of(description: str, parts: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--cache", type=Path, help="Empty it after a change to the code.")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    return parser


def main() -> None:
    parser = parser_of(__doc__, list(PARTS))
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    arguments = parser.parse_args()
    with cache_folder(arguments.cache) as cache:
        for name in arguments.only:
            PARTS[name](Bench(arguments.data.resolve(), cache))


if __name__ == "__main__":
    main()
