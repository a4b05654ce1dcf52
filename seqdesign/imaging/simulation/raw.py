"""`simulate`: the raw data of every ADC of a file."""

from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from seqdesign.common import progress
from seqdesign.common.arrays import Array
from seqdesign.common.errors import InputError
from seqdesign.common.files import staged
from seqdesign.formats.raw.ismrmrd_writer import Description, write_acquisitions
from seqdesign.imaging.acquisition.image_scan import ImageScan, read_any_scan
from seqdesign.imaging.acquisition.lines import regular_acceleration
from seqdesign.imaging.acquisition.matching import stated_signature
from seqdesign.imaging.acquisition.multiband import stated_factor
from seqdesign.imaging.acquisition.sorting import receive_gain_readouts
from seqdesign.imaging.simulation.coils import coil_notes, with_default_coils
from seqdesign.imaging.simulation.omissions import omissions
from seqdesign.imaging.simulation.run import read_keys, set_up
from seqdesign.imaging.simulation.scan_spins import DEFAULT_THICKNESS

MAX_VALUES = 2**29
"""Samples × coils, which take 4.3 GB."""
_SUFFIXES = (".h5", ".hdf5", ".mrd")


@dataclass(frozen=True, repr=False)
class Simulation:
    """The simulated raw data of a file.

    Attributes:
        readouts: A list with an array of (coils, samples) for each ADC, in playing order.
        noise: The standard deviation of each coil's noise, in a sample with a dwell time of 1 s.
        notes: Sentences on what was assumed or left out.
    """

    scan: ImageScan
    larmor_hz: float
    readouts: list[Array] = field(repr=False)
    noise: float
    notes: tuple[str, ...]

    @cached_property
    def data(self) -> Array:
        """All data as (readouts, coils, samples). Shorter readouts are padded with zeros."""
        shape = len(self.readouts), len(self.readouts[0]), int(self.scan.adcs.samples.max())
        data = np.zeros(shape, np.complex64)
        for row, values in enumerate(self.readouts):
            data[row, :, : values.shape[1]] = values
            self.readouts[row] = data[row, :, : values.shape[1]]  # One copy in memory is enough.
        return data

    def __repr__(self) -> str:
        counts = f"{len(self.readouts):,} readouts of {len(self.readouts[0])} coil(s)"
        return f"<Simulation of {self.scan.path.name}: {counts}>"

    def save(self, path: str | PathLike[str]) -> Path:
        """Write the data as an ISMRMRD file, completely or not at all, and return its path.

        Args:
            path: The file to write. Its name must end in `.h5`, `.hdf5` or `.mrd`.
        """
        path = check_output(Path(path))
        scan, sorting, adcs = self.scan, self.scan.sorting, self.scan.adcs
        nothing = np.zeros(len(adcs), np.int64)
        counters = {
            "kspace_encode_step_1": adcs.labels.get("LIN", nothing),
            "kspace_encode_step_2": adcs.labels.get("PAR", nothing),
            "average": adcs.labels.get("AVG", nothing),
            "slice": sorting.slice,
            "contrast": sorting.echo,
            "repetition": sorting.repetition // sorting.phases,
            "phase": sorting.repetition % sorting.phases,
        }
        flags = {
            "ACQ_IS_NOISE_MEASUREMENT": sorting.is_noise,
            "ACQ_IS_REVERSE": adcs.labels.get("REV", nothing) != 0,
            "ACQ_IS_PHASECORR_DATA": sorting.is_navigator,
            "ACQ_IS_DUMMYSCAN_DATA": np.arange(len(adcs)) < receive_gain_readouts(adcs),
            "ACQ_IS_PARALLEL_CALIBRATION": sorting.is_reference & ~sorting.is_imaging,
            "ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING": sorting.is_reference & sorting.is_imaging,
        }
        description = Description(
            fov=(*scan.grid.fov, scan.thickness or DEFAULT_THICKNESS)[:3],
            matrix=(*scan.grid.matrix, 1)[:3],
            larmor_hz=self.larmor_hz,
            dwells=adcs.dwell,
            counters=counters,
            flags=flags,
            signature=stated_signature(adcs.sequence.path) or "",
            noise=self.noise,
            field_strength=round(self.larmor_hz / abs(scan.gamma), 6),
        )
        with staged(path.parent) as scratch, progress.task("Writing"):
            write_acquisitions(scratch / path.name, description, self.readouts)
        return path


def check_output(path: Path) -> Path:
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path} would be an ISMRMRD file. End its name in .h5.")
    return path


def simulate(
    path: str | PathLike[str], image: str | PathLike[str] | Array | None = None, **keys: Any
) -> Simulation:
    """Simulate the raw data that a Pulseq file will give, for every one of its ADCs.

    Args:
        path: The `.seq` file, which may come from any source.
        image: The object to scan, as for `preview`.
        **keys: The keywords of `preview`. Those that choose the reconstruction have no effect.

    Returns:
        A `Simulation`.

    Raises:
        InputError: A file or a keyword cannot be used, or the data would be too large.
    """
    asked, array = read_keys(image, keys, "simulate")
    with progress.task("Preparing the simulation"):
        scan = read_any_scan(Path(path), asked)
        acceleration = regular_acceleration(scan.readouts, scan.grid)
        # A multiband scan and its calibration scan must get the same coils.
        bands = max(stated_factor(scan.adcs), stated_factor(scan.adcs, "MultibandReference"))
        _check_size(scan, with_default_coils(asked, acceleration, scan.grid, bands).coils)
        rows = np.arange(len(scan.adcs))
        scanner, _ = set_up(scan, asked, array, rows, bands)
    _check_size(scan, scanner.channels)
    readouts = scanner.acquire(rows, scanner.physics)
    notes = (*omissions(scanner), *scan.notes, *scanner.scene.notes)
    notes += tuple(coil_notes(asked, acceleration, scanner.channels, scan.sorting.bands))
    return Simulation(
        scan, scanner.spins.larmor_hz, readouts, scanner.prescan_noise(scanner.physics), notes
    )


def _check_size(scan: ImageScan, coils: int) -> None:
    if (values := coils * int(scan.adcs.samples.sum())) > MAX_VALUES:
        raise InputError(
            f"{scan.path} gives {values:,} values with {coils} coil(s), over the limit of "
            f"{MAX_VALUES:,}. Use fewer --coils, or a file with fewer repetitions."
        )
