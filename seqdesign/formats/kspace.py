"""The content of kspace.npz: the sample positions of written files.

Slices and repeats play the same readouts again and again. Each distinct one is located once, and
the arrays with a row for every readout are only ever made piece by piece.
"""

import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray

MOST_FULL_SAMPLES = 100_000_000  # beyond which the compact form is the default
COUNTERS = {
    "shot": "LIN",
    "partition": "PAR",
    "slice": "SLC",
    "echo": "ECO",
    "average": "AVG",
    "repetition": "REP",
    "phase": "PHS",
}
FLAGS = {"navigator": "NAV", "noise": "NOISE"}
"""The readouts that form no image."""
MARKS = {"reference": "REF", "reversed": "REV"}
_PIECE_BYTES = 1 << 24

Arrays = dict[str, Array]


@dataclass(frozen=True)
class KSpace:
    """One readout for each ADC, in playing order.

    Attributes:
        distinct: `k`, `times`, `weights` and any `k_predicted`: a row for each distinct readout.
        index: For each readout, its row there.
        small: The counters, the flags and the geometry.
    """

    distinct: Arrays
    index: IntArray
    small: Arrays

    @property
    def shape(self) -> tuple[int, int]:
        """Readouts, and samples of each."""
        return len(self.index), self.distinct["k"].shape[1]

    @property
    def in_cycles(self) -> FloatArray:
        """The distinct k in cycles per field of view; zero along z in 2D."""
        return self.distinct["k"] * np.append(self.small["fov"], 0)[:3]

    def pieces(self, distinct: Array) -> Iterator[Array]:
        """The rows of `distinct` for all readouts, a few megabytes at a time."""
        count = max(_PIECE_BYTES // distinct[0].nbytes, 1)
        for start in range(0, len(self.index), count):
            yield distinct[self.index[start : start + count]]

    def save(self, path: Path, compact: bool | None = None) -> None:
        """`compact` stores the distinct readouts and the index; by default only for a huge scan."""
        if compact is None:
            compact = self.shape[0] * self.shape[1] > MOST_FULL_SAMPLES
        arrays = {"schema": np.array(2 if compact else 1), **self.small}
        if compact:
            arrays |= {f"distinct_{name}": each for name, each in self.distinct.items()}
            arrays["index"] = self.index
        with zipfile.ZipFile(path, "w") as archive:
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                    np.lib.format.write_array(stream, array, allow_pickle=False)
            for name, rows in () if compact else self.distinct.items():
                header = np.lib.format.header_data_from_array_1_0(rows)
                header |= {"shape": (len(self.index), *rows.shape[1:]), "fortran_order": False}
                with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                    np.lib.format.write_array_header_1_0(stream, header)
                    for piece in self.pieces(rows):
                        stream.write(np.ascontiguousarray(piece).data.cast("B"))
