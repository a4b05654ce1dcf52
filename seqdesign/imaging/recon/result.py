"""What a reconstruction of raw data gives. A long series is kept on disk, not in memory."""

import os
import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.imaging.acquisition.diffusion import BTable

_MOST_IN_MEMORY = 500_000_000  # bytes


class ImageStack:
    """An array in Fortran order in a scratch file, written and read an image at a time."""

    def __init__(self, shape: tuple[int, ...], image: tuple[int, ...], dtype: type) -> None:
        self.shape, self.dtype, self._image = shape, np.dtype(dtype), image
        self._bytes = prod(image) * self.dtype.itemsize
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._file.truncate(prod(shape) * self.dtype.itemsize)

    def __len__(self) -> int:
        return prod(self.shape) // prod(self._image)

    def __setitem__(self, index: int, image: Array) -> None:
        try:
            self._file.seek(index * self._bytes, os.SEEK_SET)
            self._file.write(np.asarray(image, self.dtype).tobytes("F"))
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"Cannot write to {tempfile.gettempdir()}: {error.strerror}. Free some space, or "
                "set TMPDIR to another folder."
            ) from None

    def __getitem__(self, index: int) -> Array:
        self._file.seek(index * self._bytes, os.SEEK_SET)
        return np.frombuffer(self._file.read(self._bytes), self.dtype).reshape(
            self._image, order="F"
        )

    def __iter__(self) -> Iterator[Array]:
        return (self[index] for index in range(len(self)))

    def array(self) -> Array:
        mapped = np.memmap(self._file, self.dtype, "c", shape=self.shape, order="F")
        return mapped if mapped.nbytes > _MOST_IN_MEMORY else np.array(mapped)


@dataclass(frozen=True, repr=False)
class ScanImages:
    """The images of a scan, and what was estimated while they were reconstructed.

    Attributes:
        affine: The 4 × 4 matrix from the first three indices of `image` to positions in mm.
        in_scanner: Whether those positions are in the scanner's coordinates, as RAS.
        gradient_delay_us: The gradient delays that were corrected on x, y and z, in µs.
        noise: The standard deviation of the noise in a sample with a dwell time of 1 s, in the
            units of the data.
        frequency_sign: −1 for data that are the complex conjugate of the usual convention, as
            Siemens' are. The image is then mirrored through its centre, against the directions in
            which the gradients rise.
        notes: Sentences on what to doubt in the images.
        sidecar: The parameters of the scan, under their names in BIDS.

    Internal attributes:
        axes: The sequence's axis along each axis of the grid.
        estimates: The rest of recon.json.
        plain: For the images that used a prior, the same without it.
        b_table: Of a diffusion scan, with its directions as FSL reads them for the image.
    """

    path: Path
    grid: Grid
    axes: str
    affine: FloatArray
    in_scanner: bool
    gradient_delay_us: tuple[float, ...]
    noise: float
    frequency_sign: int
    coil_matrix: Array
    estimates: dict[str, Any]
    notes: tuple[str, ...]
    stacks: dict[str, ImageStack] = field(default_factory=dict)
    plain: ImageStack | None = None
    sidecar: dict[str, Any] = field(default_factory=dict)
    b_table: BTable | None = None

    @cached_property
    def image(self) -> Array:
        """The complex images, indexed as [x, y, z or slice, echo, repetition]."""
        return self.stacks["image"].array()

    @cached_property
    def coil_maps(self) -> Array:
        """The sensitivities of the virtual coils, indexed as [x, y, z or slice, coil]."""
        return self.stacks["coil_maps"].array()

    @cached_property
    def field_map_hz(self) -> Array | None:
        """The off-resonance in Hz, indexed as [x, y, z or slice].

        It comes from a calibration scan or from several echoes, and is None without either.
        """
        return self.stacks["field_map_hz"].array() if "field_map_hz" in self.stacks else None

    def __repr__(self) -> str:
        return f"<Images of {self.path.name}: {self.stacks['image'].shape}>"

    def to_json(self) -> dict[str, Any]:
        # No file names: people name raw files and their folders after the person scanned.
        """The figures as a dict, as `seqdesign recon` writes them to `recon.json`."""
        return {
            "schema": 1,
            "shape": list(self.stacks["image"].shape),
            "fov_mm": [round(1e3 * fov, 6) for fov in self.grid.fov],
            "matrix": list(self.grid.matrix),
            "axes": self.axes,
            "affine": self.affine.tolist(),
            "in_scanner_coordinates": self.in_scanner,
            "gradient_delay_us": list(self.gradient_delay_us),
            "noise": self.noise,
            **self.estimates,
            "b_values_s_per_mm2": self.b_table and self.b_table.b_values.round(1).tolist(),
            "notes": list(self.notes),
        }
