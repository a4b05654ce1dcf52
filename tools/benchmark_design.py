"""Whole commands, each in a fresh process with the kernels already compiled."""

import subprocess
import sys
import tempfile

from seqdesign.common.files import bundled
from tools.measure import best_time, peak_memory, print_table

VOLUME = {
    "scanner": "siemens_prisma",
    "image": {"fov_mm": 200, "matrix": [128, 128, 128]},
    "trajectory": {"kind": "tsp", "shots": 1000, "readout_ms": 10},
}


def command_time(*arguments: str, repeats: int) -> float:
    command = [sys.executable, "-m", "seqdesign", *arguments]
    return best_time(lambda: subprocess.run(command, check=True, capture_output=True), repeats)[0]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        usage = command_time("--help", repeats=5)
        demo = command_time(
            "design", str(bundled("sequences") / "tsp_siemens.toml"), "-o", folder, repeats=2
        )
        rows = [
            ["--help", usage, ""],
            ["The demo, with its preview", demo, ""],
        ]
        command_time(
            "design",
            str(bundled("sequences") / "tsp_3d.toml"),
            "-o",
            folder,
            "--no-preview",
            repeats=1,
        )
        for scanner in ("siemens_prisma", "ge_mr750"):
            protocol = VOLUME | {"scanner": scanner}
            code = f"import seqdesign; seqdesign.design({protocol!r}, {folder!r}, preview=False)"
            seconds, memory = best_time(lambda: peak_memory(code), 1)  # noqa: B023
            rows.append([f"128³, 1,000 × 10 ms, {scanner}, no preview", seconds, memory])
    print_table(["Command", "s", "Peak MB"], rows)


if __name__ == "__main__":
    main()
