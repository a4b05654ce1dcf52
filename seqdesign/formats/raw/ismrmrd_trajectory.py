"""A trajectory as an ISMRMRD file."""

from pathlib import Path

import numpy as np

from seqdesign.common.errors import InputError
from seqdesign.formats.kspace import COUNTERS, MOST_FULL_SAMPLES, KSpace


def write_ismrmrd(kspace: KSpace, path: Path, thickness: float, larmor_hz: float) -> None:
    """One acquisition per readout, with its trajectory and counters and one channel of zeros."""
    import ismrmrd
    from ismrmrd import xsd

    if (total := kspace.shape[0] * kspace.shape[1]) > MOST_FULL_SAMPLES:
        raise InputError(
            f"output.ismrmrd: {total:,} samples are over its limit of {MOST_FULL_SAMPLES:,}. "
            "Remove it, or lower exam.repetitions."
        )
    arrays = kspace.small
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
    counters = {names.get(name, name): arrays[name] for name in COUNTERS}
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
    flags = {
        ismrmrd.ACQ_IS_PHASECORR_DATA: arrays["navigator"] & ~arrays["receive_gain"],
        ismrmrd.ACQ_IS_DUMMYSCAN_DATA: arrays["receive_gain"],
        ismrmrd.ACQ_IS_NOISE_MEASUREMENT: arrays["noise"],
    }
    records = []
    distinct = kspace.in_cycles[..., : len(arrays["fov"])]
    for row, points in enumerate(distinct[each] for each in kspace.index):
        silence = np.zeros((1, len(points)), np.complex64)
        record = ismrmrd.Acquisition.from_array(silence, points.astype(np.float32))
        record.scan_counter, record.sample_time_us = row, 1e6 * float(arrays["dwell"])
        for name, values in counters.items():
            setattr(record.idx, name, int(values[row]))
        for flag, is_set in flags.items():
            if is_set[row]:
                record.set_flag(flag)
        records.append(record)
    with ismrmrd.File(str(path), "w") as file:
        file["dataset"].header = header
        file["dataset"].acquisitions = records
