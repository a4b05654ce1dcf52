"""The shortest TE of a diffusion scan, against GrOpt's with its concomitant fields balanced.

Run as `python -m tools.benchmark_diffusion`. Both keep to 80 mT/m, 200 T/m/s, and pypulseq's
example of SAFE at 0.8 on each axis. Our b and PNS are measured by GrOpt's own functions.
"""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import gropt
import numpy as np
import pypulseq
from gropt.diffusion import DiffParams, te_search
from gropt.plot import get_bval
from gropt.readasc import make_safe_params

import seqdesign as sd
from seqdesign.building.readouts.clock import Clock
from seqdesign.building.sequence.diffusion_lobes import strongest_lobe
from seqdesign.common.arrays import FloatArray
from seqdesign.common.bisection import first_true
from tools.curves import EXAMPLE_SAFE, example_asc
from tools.measure import print_table

LIMITS = sd.Limits(0.08, 200, 10e-6, pns=EXAMPLE_SAFE, pns_limit=0.8)
SAFE = make_safe_params(
    **{f"tau{n + 1}": [axis.taus[n] for axis in EXAMPLE_SAFE.axes] for n in range(3)},
    **{f"a{n + 1}": [axis.shares[n] for axis in EXAMPLE_SAFE.axes] for n in range(3)},
    stim_limit=[axis.limit for axis in EXAMPLE_SAFE.axes],
    g_scale=[axis.scale for axis in EXAMPLE_SAFE.axes],
)


class Problem(NamedTuple):
    """`b_value` in s/mm², and the times in s in which no lobe can play."""

    b_value: float
    after_excitation: float
    refocusing: float
    before_echo: float


PROBLEMS = [
    Problem(1000, 3e-3, 5e-3, 16e-3),
    Problem(3000, 3e-3, 5e-3, 16e-3),
    Problem(1000, 3e-3, 5e-3, 1e-3),
    Problem(1000, 3e-3, 5e-3, 30e-3),
]


def gropt_te(problem: Problem) -> tuple[float, float]:
    """In s: its TE, and the time that its search took."""
    parameters = DiffParams(
        TE=0.08,
        T_90=problem.after_excitation,
        T_180=problem.refocusing,
        T_readout=problem.before_echo,
        bvalue=problem.b_value,
        pns_lim=LIMITS.pns_limit,
        safe_params=(SAFE, None),
        safe_test_axes=(0, 1, 2),
        concomitant=True,
    )
    result = te_search(parameters)
    return result["TE"], result["search_time"]


def our_waveform(problem: Problem, half: int) -> FloatArray:
    """In T/m on the raster, up to an echo at twice `half` steps."""
    first, pulse, last = (round(time / LIMITS.raster) for time in problem[1:])
    steps = half - pulse // 2 - max(first, last)
    lobe = strongest_lobe(steps, LIMITS, Clock(LIMITS.raster, 1))
    times = np.arange(2 * half + 1)
    starts = (first, 2 * half - last - steps)
    return np.sum([np.interp(times - start, *lobe) for start in starts], axis=0) / LIMITS.gamma


def b_value(gradient: FloatArray) -> float:
    """Of a spin echo on one axis, with its refocusing pulse in the middle."""
    signs = np.where(np.arange(len(gradient)) < len(gradient) / 2, 1.0, -1.0)
    return float(get_bval(gradient, LIMITS.raster, signs))


def pns(gradient: FloatArray) -> float:
    """On the worst axis, over the limit."""
    options = {"demo_params": False, "safe_params": SAFE, "alpha_exact": False}
    peaks = [gropt.get_SAFE(gradient, LIMITS.raster, new_first_axis=n, **options) for n in range(3)]
    return float(np.abs(peaks).max() / LIMITS.pns_limit)


def same_windows() -> Iterator[list[object]]:
    for problem in PROBLEMS:
        start = time.perf_counter()
        least = round((max(problem[1], problem[3]) + problem.refocusing) / LIMITS.raster)
        half = first_true(lambda n, own=problem: b_value(our_waveform(own, n)) >= own[0], least)
        seconds, ours = time.perf_counter() - start, our_waveform(problem, half)
        theirs, their_seconds = gropt_te(problem)
        name = f"b = {problem.b_value:g}, {1e3 * problem.before_echo:g} ms of readout"
        times = [f"{1e3 * te:.2f}" for te in (theirs, 2 * half * LIMITS.raster)]
        yield [name, *times, f"{b_value(ours):.0f}", f"{pns(ours):.3f}", their_seconds, seconds]


def whole_scan(folder: Path) -> list[object]:
    """A design with pulses of 3 and 5 ms. GrOpt gets the time that its file leaves for lobes."""
    (folder / "site.asc").write_text(example_asc())
    protocol: dict[str, Any] = {
        "scanner": "siemens_prisma",
        "limits": {"asc": str(folder / "site.asc"), "b1_max_uT": 18.2},
        "image": {"fov_mm": 220, "matrix": 60},
        "trajectory": {"kind": "epi", "shots": 1, "echo_spacing_us": 520},
        "contrast": {"kind": "se", "b_values": [1000], "directions": 3, "pulse_ms": 3},
    }
    design = sd.design(protocol, folder / "out", preview=False)
    card, sequence = design.report["sequence"], pypulseq.Sequence()
    sequence.read(str(design.path))
    blocks = [sequence.get_block(number) for number in sequence.block_events]
    ends = np.cumsum([block.block_duration for block in blocks])
    excitation, refocusing = [n for n, block in enumerate(blocks) if block.rf is not None][:2]
    is_lobe = np.isclose(np.diff(ends, prepend=0), card["diffusion_lobe_ms"] / 1e3)
    first, second = np.flatnonzero(is_lobe)[:2]
    centre = ends[excitation] - blocks[excitation].block_duration / 2
    problem = Problem(
        1000,
        ends[first - 1] - centre,
        blocks[refocusing].block_duration,
        centre + card["te_ms"] / 1e3 - ends[second],
    )
    windows = ", ".join(f"{1e3 * time:.2f}" for time in problem[1:])
    return [windows, f"{1e3 * gropt_te(problem)[0]:.2f}", f"{card['te_ms']:.2f}"]


def main() -> None:
    header = ["GrOpt's TE, ms", "Ours", "Our b", "Our PNS / limit", "GrOpt, s", "Ours, s"]
    print_table(["Pulses of 3 and 5 ms", *header], same_windows())
    with tempfile.TemporaryDirectory() as folder:
        row = whole_scan(Path(folder))
    print_table(["A whole scan: its three times, ms", *header[:2]], [row])


if __name__ == "__main__":
    main()
