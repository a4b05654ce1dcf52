"""What the benchmarks share: timing, peak memory, and tables."""

import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

Result = TypeVar("Result")

# Linux keeps ru_maxrss across exec, so a child would report its parent's peak; VmHWM is its own.
_PRINT_PEAK = """
import pathlib, re, resource, sys
status = pathlib.Path("/proc/self/status")
if status.exists():
    print(1024 * int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]))
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def best_time(
    run: Callable[[], Result], repeats: int = 3, clock: Callable[[], float] = time.perf_counter
) -> tuple[float, Result]:
    """The shortest of `repeats` runs in s, and the last result.

    Pass `clock=time.process_time` for CPU time.
    """
    best = math.inf
    for _ in range(repeats):
        start = clock()
        result = run()
        best = min(best, clock() - start)
    return best, result


def peak_memory(code: str) -> float:
    """The peak resident memory, in MB, of a fresh Python that runs `code` (Linux and macOS)."""
    command = [sys.executable, "-c", f"{code}\n{_PRINT_PEAK}"]
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return int(output.split()[-1]) / 1e6


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table. Floats get three significant digits."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(_cell, row)) + " |")
    print(flush=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
    return str(value)
