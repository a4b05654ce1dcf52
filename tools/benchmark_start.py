"""A small design, from start to exit, beside the import of pypulseq alone (Linux and macOS)."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tools.measure import print_table

PROTOCOL = """scanner = "{scanner}"
[image]
fov_mm = 220
matrix = 64
[trajectory]
kind = "{kind}"
"""
DESIGNS = [("spiral", "siemens_prisma"), ("radial", "siemens_prisma"), ("epi", "ge_mr750")]
ROUNDS = 5
TARGET = 2.5  # the most that a design may take, as a multiple of the import


def cost(arguments: list[str], environment: dict[str, str]) -> tuple[float, float]:
    """The CPU time and the elapsed time of a fresh Python, in s."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    used = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return used, time.perf_counter() - start


def main(rounds: int = ROUNDS) -> None:
    with tempfile.TemporaryDirectory() as folder:
        # An installed package has its bytecode, so a checkout gets it too.
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
        commands = {"import pypulseq": ["-c", "import pypulseq"]}
        for kind, scanner in DESIGNS:
            protocol = Path(folder, f"{kind}.toml")
            protocol.write_text(PROTOCOL.format(kind=kind, scanner=scanner))
            design = ["design", str(protocol), "-o", str(Path(folder, kind)), "--no-preview"]
            commands[f"64² {kind} on {scanner}, no preview"] = ["-m", "seqdesign", *design]
        # The commands take turns, so that all meet the same load. The first round fills the caches.
        runs = [[cost(each, environment) for each in commands.values()] for _ in range(rounds + 1)]
    best = [
        [min(run[row][clock] for run in runs[1:]) for clock in (0, 1)]
        for row in range(len(commands))
    ]
    print_table(
        ["Command", "CPU s", "Over the import", "Elapsed s", "Over the import"],
        [
            [name, cpu, cpu / best[0][0], elapsed, elapsed / best[0][1]]
            for name, (cpu, elapsed) in zip(commands, best, strict=True)
        ],
    )
    slowest = max(elapsed for _, elapsed in best[1:]) / best[0][1]
    print(f"The slowest design takes {slowest:.2f} times the import. The target is {TARGET}.")
    print(f"The least of {rounds} runs. Load average: {os.getloadavg()[0]:.1f}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
