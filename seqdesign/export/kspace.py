"""The content of kspace.npz: the sample positions of written files."""

from collections.abc import Sequence

import numpy as np

from seqdesign.common import progress
from seqdesign.common.arrays import Array
from seqdesign.common.grid import Grid
from seqdesign.pulseq.kspace import acquisitions
from seqdesign.pulseq.reader import SequenceFile
from seqdesign.recon.density import density_weights

COUNTERS = {
    "shot": "LIN",
    "partition": "PAR",
    "slice": "SLC",
    "echo": "ECO",
    "average": "AVG",
    "repetition": "REP",
}
_FLAGS = {"navigator": "NAV", "noise": "NOISE"}

Arrays = dict[str, Array]


def kspace_arrays(sequences: Sequence[SequenceFile], grid: Grid, is_stack: bool) -> Arrays:
    """The content of kspace.npz: one row per ADC of `sequences`, in playing order."""
    events = [event for sequence in sequences for event in acquisitions(sequence)]
    arrays = {
        name: np.array([event.labels.get(label, 0) for event in events], dtype)
        for labels, dtype in ((COUNTERS, np.int32), (_FLAGS, np.bool_))
        for name, label in labels.items()
    }
    k = np.zeros((len(events), events[0].samples, 3))
    times = np.zeros(k.shape[:2])
    with progress.task("Locating the samples", len(events)) as advance:
        for row, event in enumerate(events):
            if not arrays["noise"][row]:
                k[row], times[row] = event.k, event.times - (event.excitation_time or 0)
            advance(1)
    return {
        "schema": np.array(1),
        "k": k,
        "times": times,
        "weights": _weights(k, arrays, grid, is_stack),
        **arrays,
        "dwell": np.array(events[0].dwell),
        "fov": np.array(grid.fov),
        "matrix": np.array(grid.matrix),
    }


def _weights(k: Array, labels: Arrays, grid: Grid, is_stack: bool) -> Array:
    """Found for one copy of each shot, as slices, partitions and repeats all share them."""
    imaging = np.flatnonzero(~(labels["navigator"] | labels["noise"]))
    _, first, copy_of = np.unique(labels["shot"][imaging], return_index=True, return_inverse=True)
    dims = 2 if is_stack else grid.dims
    points = k[imaging[first], :, :dims].reshape(-1, dims)
    with progress.task("Weighing the samples"):
        found = density_weights(points, Grid(grid.fov[:dims], grid.matrix[:dims]))
    weights = np.zeros(k.shape[:2], np.float32)
    weights[imaging] = found.reshape(len(first), -1)[copy_of]
    return weights


def in_cycles(arrays: Arrays) -> Array:
    """k in cycles per field of view; zero along z in 2D."""
    return arrays["k"] * np.append(arrays["fov"], 0)[:3]
