"""The sample positions of written files, in the forms that reconstructions read."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from seqdesign.common import progress
from seqdesign.common.arrays import Array
from seqdesign.common.grid import Grid
from seqdesign.pulseq.kspace import acquisitions
from seqdesign.pulseq.reader import SequenceFile
from seqdesign.recon.density import density_weights

_COUNTERS = {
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
        for labels, dtype in ((_COUNTERS, np.int32), (_FLAGS, np.bool_))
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


def _in_cycles(arrays: Arrays) -> Array:
    """k in cycles per field of view; zero along z in 2D."""
    return arrays["k"] * np.append(arrays["fov"], 0)[:3]


def write_bart(arrays: Arrays, stem: Path) -> None:
    """3 × samples × readouts, complex, in column-major order."""
    readouts, samples, _ = arrays["k"].shape
    stem.with_suffix(".hdr").write_bytes(f"# Dimensions\n3 {samples} {readouts}\n".encode())
    _in_cycles(arrays).astype("<c8").tofile(stem.with_suffix(".cfl"))


def write_ismrmrd(arrays: Arrays, path: Path, thickness: float, larmor_hz: float) -> None:
    """One acquisition per readout, with its trajectory and counters and one channel of zeros."""
    import ismrmrd
    from ismrmrd import xsd

    fov = [1e3 * float(side) for side in (*arrays["fov"], thickness)][:3]
    matrix = [int(side) for side in (*arrays["matrix"], 1)][:3]
    space = xsd.encodingSpaceType(
        matrixSize=xsd.matrixSizeType(x=matrix[0], y=matrix[1], z=matrix[2]),
        fieldOfView_mm=xsd.fieldOfViewMm(x=fov[0], y=fov[1], z=fov[2]),
    )
    names = {
        "shot": "kspace_encode_step_1",
        "partition": "kspace_encode_step_2",
        "echo": "contrast",
    }
    counters = {names.get(name, name): arrays[name] for name in _COUNTERS}
    limits = {
        name.replace("encode_", "encoding_"): xsd.limitType(
            minimum=0, maximum=int(values.max()), center=0
        )
        for name, values in counters.items()
    }
    header = xsd.ismrmrdHeader(
        experimentalConditions=xsd.experimentalConditionsType(
            H1resonanceFrequency_Hz=round(larmor_hz)
        ),
        encoding=[
            xsd.encodingType(
                encodedSpace=space,
                reconSpace=space,
                encodingLimits=xsd.encodingLimitsType(**limits),
                trajectory=xsd.trajectoryType.OTHER,
            )
        ],
    )
    flags = {"navigator": ismrmrd.ACQ_IS_PHASECORR_DATA, "noise": ismrmrd.ACQ_IS_NOISE_MEASUREMENT}
    records = []
    for row, points in enumerate(_in_cycles(arrays)[..., : len(arrays["fov"])]):
        silence = np.zeros((1, len(points)), np.complex64)
        record = ismrmrd.Acquisition.from_array(silence, points.astype(np.float32))
        record.scan_counter, record.sample_time_us = row, 1e6 * float(arrays["dwell"])
        for name, values in counters.items():
            setattr(record.idx, name, int(values[row]))
        for name, flag in flags.items():
            if arrays[name][row]:
                record.set_flag(flag)
        records.append(record)
    with ismrmrd.File(str(path), "w") as file:
        file["dataset"].header = header
        file["dataset"].acquisitions = records
