"""The preview's physics against MRzero's phase graphs, on files that pypulseq wrote.

    python -m tools.benchmark_mrzero [MATRIX]

Both simulate the same voxels, and the same least squares reconstruct both. MRzero and torch are
needed here only: pip install MRzeroCore.
"""

import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import MRzeroCore as mr0
import numpy as np
import torch

from seqdesign.common.arrays import Array
from seqdesign.imaging.acquisition.image_scan import ImageScan, read_scan
from seqdesign.imaging.acquisition.samples import MEASURED_STEP, Samples, gather
from seqdesign.imaging.recon.reconstruction import ImageModel, Maps, ScanData
from seqdesign.imaging.simulation.phase_graph import Tissue
from seqdesign.imaging.simulation.scene import Layer, Scene, build_scene
from seqdesign.imaging.simulation.sequence_effects import FAT, FAT_SHIFT, SequenceEffects
from seqdesign.imaging.simulation.settings import PreviewSettings
from seqdesign.imaging.simulation.signal import Effect, Simulator
from seqdesign.imaging.simulation.tissues import Composition
from seqdesign.imaging.solvers.metrics import snr_db
from seqdesign.scanners.limits import PROTON_GAMMA
from tests.simulation import contrasts
from tools.measure import best_time, print_table

TISSUES = [Tissue(4.0, 2.0), Tissue(1.4, 0.1), Tissue(0.85, 0.07)]
T2STAR, LARMOR_HZ = 0.05, 3 * PROTON_GAMMA


def scene_of(scan: ImageScan) -> tuple[Scene, Array]:
    """The built-in head on the scan's own grid, and which of TISSUES each voxel is."""
    built = build_scene(scan.grid, PreviewSettings())
    magnitude = np.abs(built.coarse.image)
    kinds = np.digitize(magnitude, [0.2, 0.55])
    t1, t2 = np.array([(each.t1, each.t2) for each in TISSUES])[kinds].transpose(2, 0, 1)
    fat = Composition().fat_fraction(magnitude, magnitude.shape)
    layer = Layer(scan.grid, built.coarse.image * (magnitude > 0.02), None, built.coarse.field_hz)
    return Scene(layer, layer, "", 1, 3, T2STAR, 0, 0, (), Composition(fat, t1, t2)), kinds


def ours(path: Path, scene: Scene, effects: list[Effect]) -> tuple[Array, Samples, Array]:
    """From the file to the signal, with its samples and the object."""
    scan = read_scan(path, PreviewSettings())
    samples = gather(scan.readouts, scan.grid, MEASURED_STEP)
    sequence_effects = SequenceEffects(scan, samples, LARMOR_HZ, T2STAR)
    simulator = Simulator(scene, samples, sequence_effects, np.zeros(3))
    return simulator.signal(scene.fine, effects, samples.k), samples, simulator.reference(effects)


def theirs(path: Path, scene: Scene, parts: list[tuple[Tissue, Array]], echo: float) -> Array:
    """Each part is a tissue and its density. The field's phase at `echo` s is taken out."""
    torch.set_num_threads(1)  # Times are of the CPU, and idle threads would spin.
    layer, columns = scene.coarse, []
    size = np.append(np.divide(layer.grid.fov, layer.grid.matrix), contrasts.THICKNESS)
    for tissue, density in parts:
        x, y = np.nonzero(density)
        field = layer.field_hz[x, y]
        slow = 1 / max(1 / T2STAR - 1 / tissue.t2, 1e-3)
        constants = np.ones(len(x)) * np.array([[tissue.t1], [tissue.t2], [slow]])
        places = (np.array([x, y]).T - np.array(density.shape) // 2) * size[:2]
        weight = density[x, y] * np.exp(2j * np.pi * field * echo)
        columns.append(np.vstack([weight, constants, field + tissue.shift, places.T, 0 * x]))
    table = torch.tensor(np.hstack(columns), dtype=torch.cfloat)
    weight, (t1, t2, slow, field), places = table[0], table[1:5].real, table[5:].real.T
    data = mr0.SimData(
        PD=weight.abs(),
        T1=t1,
        T2=t2,
        T2dash=slow,
        D=0 * t1,
        B0=field,
        B1=torch.ones(1, len(t1), dtype=torch.cfloat),
        coil_sens=(weight / weight.abs())[None],
        size=torch.tensor([*layer.grid.fov, size[2]], dtype=torch.float32),
        affine=torch.eye(4),
        voxel_pos=places.contiguous(),
        nyquist=torch.tensor(np.array([1, 1, 2]) / size, dtype=torch.float32),
        # Points in the plane, up to the matrix's edge, and a box across the slice.
        dephasing_func=lambda k, _: (
            torch.sinc(k[:, 2] * size[2]) * (k[:, :2].abs().amax(1) * size[0] < 0.505)
        ),
    )
    sequence = mr0.Sequence.import_file(str(path))
    graph = mr0.compute_graph_ext(sequence, 2.0, 0.5, 0.06, 0, 200, 1e-4, data.nyquist.tolist())
    signal = mr0.execute_graph(graph, sequence, data, 1e-3, 1e-3, print_progress=False)
    return signal.numpy().T / layer.image.size**0.5


def row(name: str, path: Path, effects: list[Effect]) -> list[object]:
    scan = read_scan(path, PreviewSettings())
    scene, kinds = scene_of(scan)
    effects = ["phases", "t2star", "off_resonance", *effects]
    our_time, (values, samples, reference) = best_time(
        partial(ours, path, scene, effects), 2, time.process_time
    )

    # The object is the image in the steady state, which sets each tissue's density.
    image, fat = scene.coarse.image, scene.composition.fat * ("fat" in effects)
    levels = np.abs(SequenceEffects(scan, samples, LARMOR_HZ, T2STAR).steady_state([*TISSUES, FAT]))
    shares = [*((1 - fat) * (kinds == n) for n in range(len(TISSUES))), fat]
    tissues = [*TISSUES, Tissue(FAT.t1, FAT.t2, FAT_SHIFT * LARMOR_HZ)]
    image = image * np.exp(abs(samples.echo_time) / T2STAR)
    parts = [(t, image * s / n) for t, s, n in zip(tissues, shares, levels, strict=True)]
    their_time, signal = best_time(
        partial(theirs, path, scene, parts, samples.echo_time), 1, time.process_time
    )
    other = samples.collect(np.split(signal, len(scan.rows), axis=1))
    # The receiver's phase is arbitrary. So is its gain, which the transient does not count.
    gain = np.vdot(other, values) / np.vdot(other, other)
    other *= gain if "transient" in effects else gain / abs(gain)

    model = ImageModel(samples, scan.grid, Maps())
    a, b = (
        model.reconstruct(ScanData(samples, y, 0), "least_squares").image for y in (values, other)
    )
    scores = snr_db(reference, a), snr_db(reference, b), snr_db(b, a)
    return [name, *scores, our_time, their_time, their_time / our_time]


def main() -> None:
    side = int(sys.argv[1]) if sys.argv[1:] else 128
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        cases: list[tuple[str, Path, list[Effect]]] = [
            (
                "Spoiled gradient echo, no dummy shots",
                contrasts.gradient_echo(folder / "gre.seq", side),
                ["transient"],
            ),
            (
                "Spin echo, no dummy shots",
                contrasts.spin_echo(folder / "se.seq", side),
                ["transient"],
            ),
            ("EPI with fat", contrasts.epi(folder / "epi.seq", side), ["fat"]),
        ]
        header = ["Scan", "Ours (dB)", "MRzero (dB)", "Ours against MRzero's image (dB)"]
        print_table(
            [*header, "Our CPU (s)", "Its CPU (s)", "Ratio"], [row(*case) for case in cases]
        )


if __name__ == "__main__":
    main()
