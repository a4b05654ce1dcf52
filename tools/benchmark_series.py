"""Time and memory of designing ten minutes of fMRI, beside one volume of it."""

import argparse
import tempfile
import time
from pathlib import Path

from tools.measure import peak_memory, print_table

PROTOCOL = {
    "image": {"fov_mm": 220, "matrix": 64, "slices": 32},
    "contrast": {"te_ms": 30, "tr_ms": 2000, "fat_saturation": True},
    "trajectory": {"kind": "epi", "shots": 1},
}


def measured(scanner: str, volumes: int, preview: bool) -> list[object]:
    """A whole process, from its start to the written report."""
    protocol = PROTOCOL | {"scanner": scanner, "exam": {"repetitions": volumes}}
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        memory = peak_memory(
            f"import seqdesign as sd\nsd.design({protocol!r}, {folder!r}, preview={preview})"
        )
        seconds = time.perf_counter() - start
        return [scanner, volumes, seconds, memory, Path(folder, "kspace.npz").stat().st_size / 1e6]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-preview", action="store_true")
    preview = not parser.parse_args().no_preview
    rows = [
        measured(scanner, volumes, preview)
        for scanner in ("siemens_prisma", "ge_mr750")
        for volumes in (1, 300)
    ]
    print("Single-shot EPI at 64², 32 slices, a volume every 2 s\n")
    print_table(["scanner", "volumes", "s", "peak MB", "kspace.npz MB"], rows)


if __name__ == "__main__":
    main()
