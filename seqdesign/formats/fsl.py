"""FSL's two files for a diffusion scan: a row of b-values, and three rows of directions."""

from pathlib import Path

import numpy as np

from seqdesign.common.arrays import FloatArray

SUFFIXES = (".bval", ".bvec")


def write_b_table(folder: Path, stem: str, b_values: FloatArray, directions: FloatArray) -> None:
    """`b_values` are in s/mm², and `directions` is (volumes, 3)."""
    tables = np.round([b_values], 1), np.round(directions.T, 6) + 0.0
    for suffix, table in zip(SUFFIXES, tables, strict=True):
        lines = (" ".join(np.format_float_positional(x, trim="-") for x in row) for row in table)
        (folder / f"{stem}{suffix}").write_bytes(("\n".join(lines) + "\n").encode())
