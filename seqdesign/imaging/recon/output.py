"""A reconstruction on disk: NIfTI and .npz, both written an image at a time."""

import gzip
import zipfile
from pathlib import Path

import numpy as np

from seqdesign.imaging.recon.result import ScanImages


def write_nifti(result: ScanImages, path: Path) -> None:
    """The magnitude. Echoes and repetitions share the fourth axis, with the echo running faster."""
    import nibabel

    stack, header = result.stacks["image"], nibabel.Nifti1Header()
    volumes = stack.shape[3] * stack.shape[4]
    header.set_data_shape((*stack.shape[:3], volumes) if volumes > 1 else stack.shape[:3])
    header.set_data_dtype(np.float32)
    header.set_xyzt_units("mm", "sec")
    for set_form in (header.set_qform, header.set_sform):
        set_form(result.affine, "scanner" if result.in_scanner else "aligned")
    if volumes > 1:  # 0 says that they are no series at a known, even rate.
        frame = 1e-3 * (result.estimates["frame_interval_ms"] or 0)
        header["pixdim"][4] = result.sidecar.get("RepetitionTime", frame)
    header.set_data_offset(352)
    with path.open("wb") as raw, gzip.GzipFile("", "wb", 1, raw, mtime=0) as file:
        header.write_to(file)
        file.write(bytes(352 - file.tell()))
        for image in stack:
            file.write(np.abs(image).tobytes("F"))


def write_npz(result: ScanImages, path: Path) -> None:
    small = {
        "schema": 1,
        "fov": result.grid.fov,
        "matrix": result.grid.matrix,
        "affine": result.affine,
        "noise": result.noise,
        "frequency_sign": result.frequency_sign,
        "larmor_hz": result.estimates["larmor_hz"] or 0.0,
        "coil_matrix": result.coil_matrix,
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, value in small.items():
            with archive.open(f"{name}.npy", "w") as file:
                np.lib.format.write_array(file, np.asarray(value))
        for name, stack in result.stacks.items():
            layout = {"descr": stack.dtype.str, "fortran_order": True, "shape": stack.shape}
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array_header_1_0(file, layout)
                for image in stack:
                    file.write(image.tobytes("F"))
