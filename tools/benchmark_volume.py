"""Image quality of kind = "best" in 3D, between the plain stack of spirals and free points.

Run as `python -m tools.benchmark_volume [--head FILE] [--cache DIR] [--only NAME...]`; it needs the
`benchmark` extra. Every figure is the default preview's SNR at 96³ and 220 mm on generic_40_150,
without off-resonance or decay, which free points have no timing for. A run takes about 50 minutes.
"""

import time
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np

import seqdesign as sd
from seqdesign.building.readouts.sampling import k_at
from seqdesign.common.arrays import FloatArray
from seqdesign.common.grid import Grid
from seqdesign.imaging.simulation.scene import build_scene
from seqdesign.imaging.simulation.score import score
from seqdesign.imaging.simulation.settings import PreviewSettings
from seqdesign.imaging.solvers.fourier import Nufft
from seqdesign.search.volume_cost import VolumeCost
from tools.benchmark_best import PHYSICS, Bench, Table, cache_folder, parser_of, scan
from tools.measure import peak_memory, print_table

HEAD = Path("../shared/data/images/brain_t1_3d_mni152.nii.gz")
GRID = Grid((0.22,) * 3, (96,) * 3)
LIMITS = sd.Limits(gmax=0.040 * 0.999, smax=150 * 0.999)
BUDGETS = ((96, 5), (384, 3))
COILS = (1, 8)
FREE_DECAY = 3
WARPS = (1, 1.5, 2.2)  # powers of the radius, which crowd a peer's turns towards the centre


def volume(matrix: int = 96, preview: Table | None = None, **trajectory: object) -> Table:
    return {
        "scanner": "generic_40_150",
        "image": {"fov_mm": [220] * 3, "matrix": [matrix] * 3},
        "trajectory": trajectory,
        "preview": preview or {},
    }


def free_points(count: int) -> FloatArray:
    """About `count` cells of the matrix, drawn with a chance of min(1, c / r³), in 1/m."""
    cells = np.indices(GRID.matrix).reshape(3, -1).T - np.array(GRID.matrix) // 2
    weights = np.maximum(np.linalg.norm(cells, axis=1), 0.5) ** -FREE_DECAY
    scales = np.geomspace(1, 1e7, 200)
    totals = [np.minimum(scale * weights, 1).sum() for scale in scales]
    chances = np.interp(count, totals, scales) * weights
    return cells[np.random.default_rng(0).random(len(cells)) < chances] * GRID.k_step


def free_score(plain: Path, adc_time: float, settings: PreviewSettings) -> float:
    """As many points as the plain stack's path is Nyquist steps long, in the same ADC time."""
    k = np.load(plain.with_name("kspace.npz"))["k"]
    points = free_points(round(np.linalg.norm(np.diff(k * GRID.fov, axis=1), axis=2).sum()))
    scene = build_scene(GRID, settings)
    return score(points[:, None], np.zeros(1), adc_time / len(points), scene, settings)


def peer_families(shots: int) -> dict[str, Callable[[float], FloatArray]]:
    """mri-nufft's 3D families that wind, each as a function of how often."""
    from mrinufft import trajectories as peer

    return {
        "cones": lambda turns: peer.initialize_3D_cones(shots, 400, nb_zigzags=turns, width=2),
        "FLORET": lambda turns: peer.initialize_3D_floret(shots, 400, nb_revolutions=turns),
        "Seiffert": lambda turns: peer.initialize_3D_seiffert_spiral(
            shots, 400, nb_revolutions=turns
        ),
        "shells": lambda turns: peer.initialize_3D_helical_shells(
            shots, 400, shots // 4, spiral_reduction=8 / turns
        ),
    }


def made_legal(family: Callable[[float], FloatArray], warp: float, steps: int) -> FloatArray:
    """With the turns at which the median shot fills its time: re-timed, then projected."""

    def timed(turns: float, stride: int) -> list[FloatArray]:
        paths = 2 * family(turns)[::stride]
        radii = np.maximum(np.linalg.norm(paths, axis=2, keepdims=True), 1e-9)
        paths = paths * radii ** (warp - 1) * GRID.k_max
        return [sd.retime(path, LIMITS, ends_at_rest=False).k for path in paths]

    low, high = 0.25, 40.0
    for _ in range(7):
        middle = np.sqrt(low * high)
        fits = np.median([len(shot) for shot in timed(middle, 11)]) <= steps
        low, high = (middle, high) if fits else (low, middle)
    k = [k_at(shot, np.linspace(0, len(shot) - 1, steps + 1)) for shot in timed(low, 1)]
    return sd.project(k, LIMITS, start_speed=None, end_speed=None, tolerance=1e-3).k


def best_of_peer(bench: Bench, shots: int, readout_ms: float) -> tuple[str, Table]:
    """The family and warp that the cost behind `best` prefers, as a protocol."""

    def make(stem: Path) -> list[str]:
        cost = VolumeCost.of(GRID, LIMITS.raster, PreviewSettings(**PHYSICS["no"]))
        steps = round(readout_ms / 1e3 / LIMITS.raster)
        curves = [
            (name, made_legal(family, warp, steps))
            for (name, family), warp in product(peer_families(shots).items(), WARPS)
        ]
        name, k = max(curves, key=lambda curve: cost.snr_db(curve[1]))
        np.save(stem.with_suffix(".npy"), k)
        return [name, str(stem.with_suffix(".npy"))]

    name, path = bench.kept(["peer", shots, readout_ms], make)
    return name, volume(kind="file", path=path, units="1/m", step_us=10)


def against_free_points(bench: Bench, head: Path) -> None:
    rows = []
    for coils, (shots, readout_ms) in product(COILS, BUDGETS):
        physics = PHYSICS["no"] | {"coils": coils}
        plain = volume(kind="spiral", shots=shots // 96, readout_ms=readout_ms)
        best = volume(96, physics, kind="best", total_shots=shots, readout_ms=readout_ms)
        name, peer = best_of_peer(bench, shots, readout_ms)
        low, theirs, ours = (
            bench.scores(each, physics, "sara", [str(head)])[0] for each in (plain, peer, best)
        )
        settings = PreviewSettings(image=head, **physics)
        free = (Path(bench.written(plain)["path"]), shots * readout_ms / 1e3, settings)
        high = bench.kept(["free", shots, coils, str(head)], lambda _, free=free: free_score(*free))
        cells = [f"{low:.1f}", f"{theirs:.1f} ({name})", f"{ours:.1f}", f"{high:.1f}"]
        times = [round(bench.written(best)[key]) for key in ("seconds", "cpu")]
        closed = f"{(ours - low) / (high - low):.0%}"
        rows.append([f"{shots} × {readout_ms} ms", coils, *cells, closed, *times])
    header = ["Scan", "Coils", "Plain stack", "mri-nufft", "`best`", "Free points", "Gap closed"]
    print_table([*header, "Design (s)", "CPU (s)"], rows)


def at_full_size(bench: Bench, head: Path) -> None:
    """`best` at 192³ with 1,000 shots of 5 ms, with its preview and report."""
    protocol = volume(192, {"image": str(head)}, kind="best", total_shots=1000, readout_ms=5)
    code = f"import seqdesign; seqdesign.design({protocol}, {str(bench.cache / '192')!r})"
    row = ["192³, 1,000 × 5 ms", *time_and_memory(code)]
    print_table(["Design and preview", "Time (s)", "Memory (GB)"], [row])


def recon_at_full_size(bench: Bench, head: Path) -> None:
    """The `recon` command on simulated data of 1,000 cones at 192³, with one coil and with four."""
    protocol = volume(192, kind="cones", total_shots=1000, readout_ms=5, decay=3)
    seq, grid = Path(bench.written(protocol)["path"]), Grid(GRID.fov, (192,) * 3)
    k = np.load(seq.with_name("kspace.npz"))["k"]
    nufft, random, rows = Nufft(k.reshape(-1, 3), grid), np.random.default_rng(0), []
    for coils in (1, 4):
        layer = build_scene(grid, PreviewSettings(image=head, coils=coils)).coarse
        maps = [1] if layer.coils is None else layer.coils
        data = np.array([nufft.forward(each * layer.image) for each in maps])
        noise = random.normal(0, 1e-5 * np.abs(data).max(), (*data.shape, 2)) @ [1, 1j]
        raw, out = bench.cache / f"raw_{coils}.npy", bench.cache / f"recon_{coils}"
        np.save(raw, (data + noise).reshape(coils, *k.shape[:2]).swapaxes(0, 1).astype("c8"))
        arguments = ["recon", str(raw), "--seq", str(seq), "-o", str(out)]
        code = f"from seqdesign.cli import app; app({arguments!r}, standalone_mode=False)"
        rows.append([coils, *time_and_memory(code)])
    print_table(["Coils", "Time (s)", "Memory (GB)"], rows)


def time_and_memory(code: str) -> tuple[int, float]:
    start = time.perf_counter()
    megabytes = peak_memory(code)
    return round(time.perf_counter() - start), megabytes / 1e3


def turned_arms(bench: Bench, head: Path) -> None:
    """1,000 spiral arms of 10 ms, written out and with ROTATIONS, as pypulseqpp reads them."""
    import pypulseqpp

    protocol = scan(512, kind="spiral", shots=1000, readout_ms=10, centre_density=8, dwell_us=4)
    protocol["contrast"] = {"tr_ms": 20, "dummy_shots": 0}
    sizes, k = [], []
    for version in ("1.5", "1.5.1"):
        path = Path(bench.written(protocol | {"limits": {"pulseq_version": version}})["path"])
        sequence = pypulseqpp.Sequence()
        sequence.read(str(path))
        sizes.append(path.stat().st_size / 1e6)
        k.append(sequence.calculate_kspace()[0])
    row = [*sizes, sizes[0] / sizes[1], float(np.abs(k[0] - k[1]).max()) * 0.2]
    print_table(["Written out (MB)", "With ROTATIONS (MB)", "Ratio", "k differs by (1/FOV)"], [row])


PARTS = {
    "rotations": turned_arms,
    "quality": against_free_points,
    "size": at_full_size,
    "recon": recon_at_full_size,
}


def main() -> None:
    parser = parser_of(__doc__, list(PARTS))
    parser.add_argument("--head", type=Path, default=HEAD)
    arguments = parser.parse_args()
    with cache_folder(arguments.cache) as cache:
        for name in arguments.only:
            PARTS[name](Bench(Path(), cache), arguments.head.resolve())


if __name__ == "__main__":
    main()
