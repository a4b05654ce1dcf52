"""Time and memory of validation, beside pypulseqpp and pypulseq on the same files."""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pypulseq
import pypulseqpp
from pypulseq.utils.safe_pns_prediction import safe_example_hw
from pypulseqpp import safety

from seqdesign.scanners.pns import GE_COILS
from seqdesign.scanners.profile import Profile, load_profile
from seqdesign.validation.run import validate
from tools.measure import best_time, peak_memory, print_table

LONG_FILE = "seq/pulseqrs__mprage_pypulseq140.seq"  # 10 minutes, 92,880 blocks
MINUTE_FILE = "seq/seqeyesplugin__spiral_inout.seq"
SCANNER = "siemens_prisma"

Timer = Callable[..., tuple[float, Any]]


def write_example_asc(path: Path) -> Path:
    """pypulseq's made-up SAFE parameters as a Siemens gradient file."""
    lines = []
    for letter in "XYZ":
        axis = vars(getattr(safe_example_hw(), letter.lower()))
        for index in range(3):
            lines.append(f"flGSWDTau{letter}[{index}] = {axis[f'tau{index + 1}']}")
            lines.append(f"flGSWDA{letter}[{index}] = {axis[f'a{index + 1}']}")
        lines.append(f"flGSWDStimulationLimit{letter} = {axis['stim_limit']}")
        lines.append(f"flGCGScaleFactor{letter} = {axis['g_scale']}")
    path.write_text("\n".join(lines))
    return path


def with_pypulseqpp(path: Path, profile: Profile, model: Any) -> None:
    """The same checks, as far as it has them."""
    rasters = {"grad_raster_time": 1e-5, "block_duration_raster": 1e-5, "rf_raster_time": 1e-6}
    sequence = pypulseqpp.Sequence(pypulseqpp.Opts(adc_raster_time=1e-7, **rasters))
    sequence.read(str(path))
    sequence.check_timing()
    safety.check_max_grad(sequence)
    safety.check_max_slew(sequence)
    safety.check_grad_continuity(sequence)
    safety.check_pns(sequence, model)
    bands = [safety.ForbiddenBand(None, b.low, b.high, 0) for b in profile.limits().bands]
    safety.check_mech_resonance(sequence, bands)


def with_pypulseq(path: Path) -> float:
    sequence = pypulseq.Sequence()
    sequence.read(str(path))
    return float(sequence.calculate_pns(safe_example_hw(), do_plots=False)[1].max())


def long_file(path: Path, asc: Path, timer: Timer) -> None:
    coil = GE_COILS["xrmw"]
    rows = []
    for name, own_asc, model in (
        ("SAFE", str(asc), safe_example_hw()),
        ("GE's", None, safety.ChronaxieModel(coil.chronaxie, coil.rheobase, coil.alpha)),
    ):
        ours, _ = timer(partial(validate, path, SCANNER, asc=own_asc))
        theirs, _ = timer(partial(with_pypulseqpp, path, load_profile(SCANNER), model))
        memory = peak_memory(
            "from seqdesign.validation.run import validate\n"
            f"validate({str(path)!r}, {SCANNER!r}, asc={own_asc!r})"
        )
        rows.append([name, ours, theirs, ours / theirs, memory])
    print("All checks on a 10-minute file of 92,880 blocks\n")
    print_table(["PNS model", "ours s", "pypulseqpp s", "ratio", "ours MB"], rows)


def minute_file(path: Path, asc: Path, timer: Timer) -> None:
    ours, result = timer(partial(validate, path, SCANNER, asc=asc))
    theirs, peak = timer(partial(with_pypulseq, path), repeats=1)
    print("A one-minute spiral scan: all our checks, against pypulseq's read and calculate_pns\n")
    print_table(
        ["ours s", "pypulseq s", "times faster", "our PNS", "their PNS"],
        [
            [
                ours,
                theirs,
                theirs / ours,
                result["pns"].value,
                peak,
            ]
        ],
    )


def write_shots(path: Path, shots: int, samples: int, pause_s: float) -> Path:
    """A different three-axis waveform in every shot, as projected trajectories have."""
    random = np.random.default_rng(0)
    turns = np.linspace(0, 1, samples)
    blocks = [
        f"{2 * n + 1} {samples} 0 {3 * n + 1} {3 * n + 2} {3 * n + 3} 0 0\n"
        f"{2 * n + 2} {round(pause_s / 4e-6)} 0 0 0 0 0 0\n"
        for n in range(shots)
    ]
    with path.open("w") as file:
        file.write("[VERSION]\nmajor 1\nminor 4\nrevision 1\n[DEFINITIONS]\nAdcRasterTime 2e-6\n")
        file.write("BlockDurationRaster 4e-6\nGradientRasterTime 4e-6\n")
        file.write("RadiofrequencyRasterTime 2e-6\n[BLOCKS]\n" + "".join(blocks) + "[GRADIENTS]\n")
        file.writelines(f"{n} 4e5 {n} 0 0\n" for n in range(1, 3 * shots + 1))
        file.write("[SHAPES]\n")
        for n in range(1, 3 * shots + 1):
            shape = np.sin(np.pi * turns) * np.sin(random.uniform(20, 60) * turns)
            file.write(f"shape_id {n}\nnum_samples {samples}\n")
            file.write("%.9g\n" * samples % tuple(shape))
    return path


def scaling(folder: Path, timer: Timer) -> None:
    rows = []
    for shots, pause in ((100, 0.1), (100, 100.0), (1000, 0.1)):
        path = write_shots(folder / "shots.seq", shots, 2500, pause)
        seconds, result = timer(partial(validate, path, "ge_mr750"))
        code = f"from seqdesign.validation.run import validate\nvalidate({str(path)!r}, 'ge_mr750')"
        sequence = result.sequence
        rows.append([shots, sequence.duration, sequence.size / 1e6, seconds, peak_memory(code)])
    print("Cost follows the events, not the idle time: shots of 10 ms on three axes, on GE\n")
    print_table(["shots", "scan s", "file MB", "ours s", "ours MB"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--cpu", action="store_true", help="measure CPU time, on a busy machine")
    arguments = parser.parse_args()
    if not (arguments.data / LONG_FILE).is_file():
        parser.error(f"{arguments.data / LONG_FILE} is missing: pass --data")
    timer = partial(best_time, clock=time.process_time if arguments.cpu else time.perf_counter)
    warnings.simplefilter("ignore")  # The peers warn about every old file.
    with tempfile.TemporaryDirectory() as folder:
        asc = write_example_asc(Path(folder) / "example.asc")
        long_file(arguments.data / LONG_FILE, asc, timer)
        minute_file(arguments.data / MINUTE_FILE, asc, timer)
        scaling(Path(folder), timer)


if __name__ == "__main__":
    main()
