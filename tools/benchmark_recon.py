"""Reconstruction of real data against BART, the cost of a long series, and the preview's word.

    python -m tools.benchmark_recon [bart] [series] [preview]

The first needs `bart` on the path, and the public data in ../shared/data.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import seqdesign as sd
from seqdesign.common.arrays import Array
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.formats.pulseq.reader import read_sequence
from seqdesign.imaging.acquisition.raw_scan import open_scan
from seqdesign.imaging.recon.settings import ReconSettings
from seqdesign.imaging.solvers.density import density_weights
from seqdesign.imaging.solvers.encoding import Encoding
from seqdesign.imaging.solvers.fourier import Nufft
from seqdesign.imaging.solvers.least_squares import least_squares
from tests.recon.scans import encoding, magnitude_db, round_trip, write_ismrmrd
from tools.measure import best_time, peak_memory, print_table

RAW = Path(__file__).parents[2] / "shared" / "data" / "raw"
PRIORS = ("W:3:0:0.0005", "W:3:0:0.002", "T:3:0:0.0005", "T:3:0:0.002")
MAPS = (
    "nufft -i -d 24:24:1 -t t y low",
    "fft -u 3 low centre",
    "resize -c 0 256 1 256 centre padded",
    "ecalib -m 1 padded maps",
)
DWELL_US = 20
DESIGNS = {
    "spiral": ({"kind": "spiral", "shots": 12}, {}),
    "tsp": ({"kind": "tsp", "shots": 12, "readout_ms": 10}, {}),
    "lines": ({"kind": "lines", "shots": 48}, {}),
    "stack": ({"kind": "spiral", "shots": 3}, {"fov_mm": [220, 220, 110], "matrix": [48, 48, 24]}),
}


def cpu() -> float:
    """Of this process and those that it has waited for, in s."""
    return sum(os.times()[:4])


def write_cfl(stem: Path, array: Array) -> None:
    stem.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n")
    stem.with_suffix(".cfl").write_bytes(np.asarray(array, "<c8").tobytes("F"))


def bart(folder: Path, *commands: str) -> None:
    # BART's threads spin while they wait, which costs it dearly on a busy machine.
    environment = os.environ | {"OMP_WAIT_POLICY": "passive"}
    for command in commands:
        arguments = ["bart", *command.split()]
        subprocess.run(arguments, cwd=folder, env=environment, check=True, capture_output=True)


def against_bart(folder: Path) -> None:
    """Every eighth spoke. BART is given the delays that all 256 show; we find them in the 32."""
    raw, seq = RAW / "radial_bottle.dat", RAW / "radial_bottle.seq"
    scan = open_scan(raw, seq, ReconSettings())
    rows, grid = scan.images[0, 0, 0], scan.grid
    nominal = np.array([each.k[:, :2] * grid.fov for each in scan.trace(rows)])
    values = np.array(scan.match.values(rows))
    delays = np.array(sd.reconstruct(raw, seq, method="gridding").gradient_delay_us[:2])
    k = nominal - delays / DWELL_US * np.gradient(nominal, axis=1)

    points = k.reshape(-1, 2) / grid.fov
    operator, density = Encoding(points, grid, np.ones(len(points))), density_weights(points, grid)
    coils = [
        least_squares(operator, 1e4 * y.ravel(), density, 15)[0] for y in values.swapaxes(0, 1)
    ]
    reference = np.linalg.norm(coils, axis=0)
    body = reference > 0.25 * np.quantile(reference, 0.99)

    def scores(image: Array) -> list[float]:
        image = image.reshape(reference.shape)
        return [magnitude_db(reference[body], image[body]), magnitude_db(reference, image)]

    write_cfl(folder / "y", values[::8].transpose(2, 0, 1)[None])
    write_cfl(folder / "t", np.pad(k[::8], [(0, 0), (0, 0), (0, 1)]).T)
    setup, _ = best_time(lambda: bart(folder, *MAPS), 1, cpu)
    table = []
    for prior in PRIORS:
        seconds, _ = best_time(
            partial(bart, folder, f"pics -e -i 100 -R {prior} -t t y maps x"), 1, cpu
        )
        image = np.fromfile(folder / "x.cfl", "<c8").reshape(grid.matrix, order="F")
        table.append([f"BART, {prior}", *scores(image), setup + seconds])

    def set_dwell(index: int, record: Any) -> None:
        record.sample_time_us = DWELL_US

    header = encoding((256, 256, 1), (256, 256, 3), "radial")
    few = write_ismrmrd(folder / "few.h5", values[::8], header, set_dwell, nominal[::8])
    for method in ("least_squares", "auto"):
        seconds, result = best_time(partial(sd.reconstruct, few, method=method), 2, cpu)
        table.append([f"seqdesign, {method}", *scores(result.image), seconds])
    print_table(["Reconstruction", "SNR in the object (dB)", "Everywhere (dB)", "CPU (s)"], table)


def against_preview(folder: Path) -> None:
    """Eight coils, off-resonance and T2*: the preview knows the maps, and recon estimates them."""
    table = []
    for name, (trajectory, image) in DESIGNS.items():
        promised, found, _ = round_trip(folder / name, trajectory, {"matrix": 128} | image)
        table.append([name, promised, found, found - promised])
    print_table(["Design", "Preview (dB)", "From ISMRMRD (dB)", "Difference"], table)


def series(folder: Path) -> None:
    """The whole command on a multi-slice EPI of 8 channels, and on one ten times as long."""
    table = []
    for repetitions in (15, 150):
        protocol = {
            "scanner": "siemens_prisma",
            "image": {"fov_mm": 220, "matrix": 96, "slices": 4},
            "trajectory": {"kind": "epi", "shots": 1},
            "contrast": {"tr_ms": "min"},
            "exam": {"repetitions": repetitions},
        }
        seq = sd.design(protocol, folder / str(repetitions), preview=False).path
        adcs = AdcTable(read_sequence(seq))
        x, y = np.mgrid[-1:1:96j, -1:1:96j]
        coils = [
            np.exp(1j * n * x / 4 - (x - np.cos(n)) ** 2 - (y - np.sin(n)) ** 2) for n in range(8)
        ]
        grid, raw = sd.Protocol.load(protocol).image.grid, folder / f"{repetitions}.npy"
        k = np.array([adcs.k(row)[:, :2] for row in range(len(adcs) // repetitions)])
        nufft = Nufft(k.reshape(-1, 2), grid)
        volume = np.array([nufft.forward(coil * (np.hypot(x, y) < 0.7)) for coil in coils])
        np.save(raw, np.tile(volume.reshape(8, *k.shape[:2]).swapaxes(0, 1), (repetitions, 1, 1)))
        arguments = ["recon", str(raw), "--seq", str(seq), "-o", str(folder / "out")]
        code = f"from seqdesign.cli import app; app({arguments!r}, standalone_mode=False)"
        seconds, megabytes = best_time(lambda code=code: peak_memory(code), 1, cpu)
        table.append([4 * repetitions, raw.stat().st_size / 1e6, seconds, megabytes])
    table.append(["ratio", *np.divide(table[1][1:], table[0][1:]).tolist()])
    print_table(["Images", "Raw data (MB)", "CPU (s)", "Peak memory (MB)"], table)


def main() -> None:
    chosen = sys.argv[1:] or ["bart", "series", "preview"]
    with tempfile.TemporaryDirectory() as folder:
        if "bart" in chosen:
            if not shutil.which("bart") or not RAW.is_dir():
                sys.exit("This needs BART on the path, and the public data in ../shared/data.")
            against_bart(Path(folder))
        if "series" in chosen:
            series(Path(folder))
        if "preview" in chosen:
            against_preview(Path(folder))


if __name__ == "__main__":
    main()
