"""Writing ISMRMRD files: simulated raw data, or a trajectory alone."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, repeat
from pathlib import Path
from typing import Any

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.common.errors import InputError
from seqdesign.formats.kspace import COUNTERS, MOST_FULL_SAMPLES, KSpace
from seqdesign.formats.raw.raw_data import NOISE_PARAMETER, SIGNATURE_PARAMETER

_LARGEST_COUNT = 2**16 - 1
"""Counters and a record's number of samples have 16 bits."""
_BATCH = 256


@dataclass(frozen=True)
class Description:
    """What a file says of its readouts. Arrays have a value for each.

    Attributes:
        fov, matrix: Along x, y and z; the first in m.
        dwells: In s.
        counters, flags: By their names in the standard.
        signature: That of the .seq file that was played.
        noise: Each channel's standard deviation in a sample of 1 s, if it is known.
        field_strength: In T.
    """

    fov: tuple[float, ...]
    matrix: tuple[int, ...]
    larmor_hz: float
    dwells: FloatArray
    counters: dict[str, IntArray]
    flags: dict[str, Array]
    signature: str = ""
    noise: float | None = None
    field_strength: float | None = None


def write_acquisitions(
    path: Path,
    description: Description,
    readouts: Iterable[Array],
    trajectories: Iterable[Array] | None = None,
) -> None:
    """Each readout is (channels, samples), and each trajectory (samples, dims).

    A readout that is too long for one record is split, as a scanner's interpreter would.
    """
    import ismrmrd

    def records() -> Iterator[Any]:
        pairs = zip(readouts, repeat(None) if trajectories is None else trajectories, strict=False)
        for row, (values, points) in enumerate(pairs):
            parts = -(-values.shape[1] // _LARGEST_COUNT)
            for part in np.array_split(np.arange(values.shape[1]), parts):
                own = None if points is None else points[part].astype(np.float32)
                record = ismrmrd.Acquisition.from_array(values[:, part], own)
                record.scan_counter, record.sample_time_us = row, 1e6 * description.dwells[row]
                for name, counts in description.counters.items():
                    setattr(record.idx, name, int(counts[row]) & _LARGEST_COUNT)
                for name, is_set in description.flags.items():
                    if is_set[row]:
                        record.set_flag(getattr(ismrmrd, name))
                yield record

    with ismrmrd.File(str(path), "w") as file:
        dataset, remaining = file["dataset"], records()
        dataset.header = _header(ismrmrd.xsd, description)
        dataset.acquisitions = list(islice(remaining, _BATCH))
        while batch := list(islice(remaining, _BATCH)):
            dataset.acquisitions.extend(batch)


def _header(xsd: Any, description: Description) -> Any:
    space = xsd.encodingSpaceType(
        matrixSize=xsd.matrixSizeType(**dict(zip("xyz", description.matrix, strict=True))),
        fieldOfView_mm=xsd.fieldOfViewMm(
            **{axis: 1e3 * side for axis, side in zip("xyz", description.fov, strict=True)}
        ),
    )
    limits = {
        name.replace("encode_", "encoding_"): xsd.limitType(
            minimum=0, maximum=int(np.clip(values.max(), 0, _LARGEST_COUNT)), center=0
        )
        for name, values in description.counters.items()
    }
    encoding = xsd.encodingType(
        encodedSpace=space,
        reconSpace=space,
        encodingLimits=xsd.encodingLimitsType(**limits),
        trajectory=xsd.trajectoryType.OTHER,
    )
    conditions = xsd.experimentalConditionsType(
        H1resonanceFrequency_Hz=round(description.larmor_hz)
    )
    header = xsd.ismrmrdHeader(experimentalConditions=conditions, encoding=[encoding])
    if description.field_strength is not None:
        header.acquisitionSystemInformation = xsd.acquisitionSystemInformationType(
            systemFieldStrength_T=description.field_strength
        )
    if description.noise is not None:
        noise = xsd.userParameterDoubleType(name=NOISE_PARAMETER, value=description.noise)
        signature = xsd.userParameterStringType(
            name=SIGNATURE_PARAMETER, value=description.signature
        )
        header.userParameters = xsd.userParametersType(
            userParameterDouble=[noise], userParameterString=[signature] if signature.value else []
        )
    return header


def write_trajectory(kspace: KSpace, path: Path, thickness: float, larmor_hz: float) -> None:
    """One acquisition per readout, with its trajectory and counters and one channel of zeros."""
    if (total := kspace.shape[0] * kspace.shape[1]) > MOST_FULL_SAMPLES:
        raise InputError(
            f"output.ismrmrd: {total:,} samples are over its limit of {MOST_FULL_SAMPLES:,}. "
            "Remove it, or lower exam.repetitions."
        )
    arrays, (count, samples) = kspace.small, kspace.shape[:2]
    names = {
        "shot": "kspace_encode_step_1",
        "partition": "kspace_encode_step_2",
        "echo": "contrast",
    }
    description = Description(
        fov=tuple(float(side) for side in (*arrays["fov"], thickness))[:3],
        matrix=tuple(int(side) for side in (*arrays["matrix"], 1))[:3],
        larmor_hz=larmor_hz,
        dwells=np.full(count, float(arrays["dwell"])),
        counters={names.get(name, name): arrays[name] for name in COUNTERS},
        flags={
            "ACQ_IS_PHASECORR_DATA": arrays["navigator"] & ~arrays["receive_gain"],
            "ACQ_IS_DUMMYSCAN_DATA": arrays["receive_gain"],
            "ACQ_IS_NOISE_MEASUREMENT": arrays["noise"],
            "ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING": arrays["reference"],
        },
    )
    distinct, silence = kspace.in_cycles[..., : len(arrays["fov"])], np.zeros((1, samples), "c8")
    write_acquisitions(
        path, description, repeat(silence, count), (distinct[i] for i in kspace.index)
    )
