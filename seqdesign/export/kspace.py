"""The content of kspace.npz: the sample positions of written files.

Slices and repeats play the same readouts again and again. Each distinct one is located once, and
the arrays with a row for every readout are only ever made piece by piece.
"""

import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from seqdesign.acquisition.playback import k_error
from seqdesign.common import progress
from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.common.grid import Grid
from seqdesign.io.gradient_response import GradientResponse
from seqdesign.pulseq.kspace import Acquisition, AdcTable, acquisitions
from seqdesign.pulseq.reader import SequenceFile
from seqdesign.recon.density import density_weights

MOST_FULL_SAMPLES = 100_000_000  # beyond which the compact form is the default
COUNTERS = {
    "shot": "LIN",
    "partition": "PAR",
    "slice": "SLC",
    "echo": "ECO",
    "average": "AVG",
    "repetition": "REP",
}
_FLAGS = {"navigator": "NAV", "noise": "NOISE"}
_PIECE_BYTES = 1 << 24
_PREDICTED_AT_ONCE = 2_000_000  # samples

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


def locate(
    sequences: Sequence[SequenceFile],
    grid: Grid,
    is_stack: bool,
    frames: int = 1,
    response: GradientResponse | None = None,
) -> KSpace:
    """The readouts of `sequences`, whose repetitions go through `frames` sets of shots."""
    rows: dict[tuple[object, ...], int] = {}
    models: list[Acquisition] = []
    index, labels, places = [], [], []
    for number, sequence in enumerate(sequences):
        for place, event in enumerate(acquisitions(sequence)):
            label = [event.labels.get(name, 0) for name in (*COUNTERS.values(), *_FLAGS.values())]
            shot, partition, _, echo, _, repetition, *flags = label
            key = (number, shot, partition, echo, repetition % frames, *flags)
            if rows.setdefault(key, len(rows)) == len(models):
                models.append(event)
                places.append((number, place))
            index.append(rows[key])
            labels.append(label)
    names = {**dict.fromkeys(COUNTERS, np.int32), **dict.fromkeys(_FLAGS, np.bool_)}
    columns = zip(names.items(), np.array(labels).T, strict=True)
    small = {name: column.astype(dtype) for (name, dtype), column in columns}

    k = np.zeros((len(models), models[0].samples, 3))
    times = np.zeros(k.shape[:2])
    with progress.task("Locating the samples", len(models)) as advance:
        for row, event in enumerate(models):
            if not event.labels.get("NOISE"):
                k[row], times[row] = event.k, event.times - (event.excitation_time or 0)
            advance(1)
    skipped = round(sequences[0].number("NavigatorSamples") or 0)
    weights = np.zeros(k.shape[:2], np.float32)
    keys = np.array(list(rows))
    weights[:, skipped:] = _weights(k[:, skipped:], keys, grid, is_stack)
    small |= {
        "dwell": np.array(models[0].dwell),
        "fov": np.array(grid.fov),
        "matrix": np.array(grid.matrix),
        "navigator_samples": np.array(skipped),
    }
    distinct = {"k": k, "times": times, "weights": weights}
    if response is not None:
        distinct["k_predicted"] = _predicted(
            k, sequences, np.array(places), times[:, -1] > 0, response
        )
    return KSpace(distinct, np.array(index), small)


def _predicted(
    k: FloatArray,
    sequences: Sequence[SequenceFile],
    places: IntArray,
    is_excited: Array,
    response: GradientResponse,
) -> FloatArray:
    """`k` as gradients of this response play it. `places` has each row's file and ADC."""
    predicted, samples = k.copy(), k.shape[1]
    for number, sequence in enumerate(sequences):
        adcs, rows = AdcTable(sequence), np.flatnonzero((places[:, 0] == number) & is_excited)
        for batch in np.array_split(rows, 1 + rows.size * samples // _PREDICTED_AT_ONCE):
            own = places[batch, 1]
            times = np.concatenate([np.zeros(0), *map(adcs.times, own)])
            error = k_error(adcs, np.repeat(own, samples), times, response)
            predicted[batch] += error[:, :3].reshape(-1, samples, 3)
    return predicted


def _weights(k: Array, keys: IntArray, grid: Grid, is_stack: bool) -> Array:
    """Found for one copy of each shot of a frame, as partitions and echoes share them."""
    _, shots, _, _, frames, *flags = keys.T
    dims, is_imaging = 2 if is_stack else grid.dims, ~np.any(flags, axis=0)
    weights, plane = np.zeros(k.shape[:2], np.float32), Grid(grid.fov[:dims], grid.matrix[:dims])
    with progress.task("Weighing the samples"):
        for frame in np.unique(frames[is_imaging]):
            rows = np.flatnonzero(is_imaging & (frames == frame))
            _, first, copy_of = np.unique(shots[rows], return_index=True, return_inverse=True)
            found = density_weights(k[rows[first], :, :dims].reshape(-1, dims), plane)
            weights[rows] = found.reshape(len(first), -1)[copy_of]
    return weights
