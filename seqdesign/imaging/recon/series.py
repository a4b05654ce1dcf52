"""From a raw file to all of its images."""

from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from math import prod
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from seqdesign.common import progress
from seqdesign.common.arrays import IntArray
from seqdesign.common.cores import own_cores, serial_blas
from seqdesign.common.errors import InputError
from seqdesign.common.executors import executor_for
from seqdesign.common.grid import Grid
from seqdesign.common.settings import parse
from seqdesign.imaging.acquisition.samples import Samples
from seqdesign.imaging.acquisition.sorting import ImageKey
from seqdesign.imaging.recon.calibration import NO_CENTRE, open_scans
from seqdesign.imaging.recon.checks import Checks, failures, modelled_leakage, worst
from seqdesign.imaging.recon.corrections import corrections, with_delays_by_maps
from seqdesign.imaging.recon.delays import NEEDS_MAPS
from seqdesign.imaging.recon.doubts import image_doubts, scan_doubts
from seqdesign.imaging.recon.frames import frame_interval, image_b_table, shot_phase_notes
from seqdesign.imaging.recon.image_maker import MadeImage
from seqdesign.imaging.recon.measured import Measured
from seqdesign.imaging.recon.parts import Part, PartImages, Shared, make_part
from seqdesign.imaging.recon.readout_order import order_notes
from seqdesign.imaging.recon.result import ImageStack, ScanImages
from seqdesign.imaging.recon.settings import ReconSettings, uses_prior
from seqdesign.imaging.recon.sidecar import echo_time, sidecar
from seqdesign.imaging.recon.wide_object import with_room
from seqdesign.imaging.recon.workers import CLUSTER_PARTS, make_here, make_on_cluster, other_parts

MAX_VOXELS = 2**25
_WORSE = {"converged": min, "iterations": max, "coil_maps_fall_short": max, "coil_map_sets": max}


def reconstruct(
    raw: str | PathLike[str], seq: str | PathLike[str] | None = None, **keys: Any
) -> ScanImages:
    """Reconstruct all images from the raw data of a scan.

    Args:
        raw: The raw data: a Siemens twix file, an ISMRMRD file, or an array in a `.mat`, `.cfl`,
            `.npy` or `.npz` file.
        seq: The `.seq` file that was played. An ISMRMRD file that describes its own encoding
            needs none.
        **keys: The options of `seqdesign recon`, such as `calibration="cal.dat"`.

    Returns:
        A `ScanImages`.

    Raises:
        InputError: A file or a keyword cannot be used, or the two files do not belong together.
    """
    settings = parse(ReconSettings, keys, "recon")
    if not isinstance(raw, str | PathLike) or not isinstance(seq, str | PathLike | None):
        raise InputError("reconstruct takes the paths of a raw file and of its .seq file.")
    seq_path = None if seq is None else Path(seq)
    # A cluster that does not answer is refused before any work is done.
    connection = nullcontext() if settings.scheduler is None else executor_for(settings.scheduler)
    with connection as cluster, serial_blas:
        return _Series(_opened(Path(raw), seq_path, settings)).run(cluster)


def _opened(raw: Path, seq: Path | None, settings: ReconSettings) -> Shared:
    with progress.task("Reading the raw data"):
        scan, calibration_scan = open_scans(raw, seq, settings)
    if prod(scan.grid.matrix) > MAX_VOXELS:
        raise InputError(
            f"{raw} has a matrix of {' × '.join(map(str, scan.grid.matrix))}, over the limit of "
            f"{MAX_VOXELS:,} voxels an image. Give a smaller --matrix."
        )
    with progress.task("Estimating noise and delays"):
        measured = with_room(corrections(scan, calibration_scan, settings), MAX_VOXELS)
    shared = Shared.of(measured, calibration_scan, settings, scan.image_grid.written)
    if measured.delays is not None and measured.delays.source == NEEDS_MAPS:
        known = shared.maker().slice_maps(scan.middle_image.slice)
        measured = with_delays_by_maps(measured, known)
        shared = Shared.of(measured, calibration_scan, settings, shared.grid)
    return shared


@dataclass
class _Series:
    """Has all parts of a scan made, and collects their images.

    The first repetition of the middle slice comes first. It settles the noise, and its first image
    is the `example` that gives `image_notes` and the sidecar.
    """

    shared: Shared
    checks: list[Checks] = field(default_factory=list)
    image_notes: list[str] = field(default_factory=list)
    echo_times: list[float] = field(default_factory=list)
    leakage: float | None = None
    example: tuple[IntArray, Samples] | None = None
    stacks: dict[str, ImageStack] = field(default_factory=dict)
    estimates: dict[str, Any] = field(default_factory=dict)

    @property
    def measured(self) -> Measured:
        return self.shared.measured

    @property
    def grid(self) -> Grid:
        return self.shared.grid

    def run(self, cluster: Executor | None) -> ScanImages:
        scan = self.measured.scan
        first = Part(scan.middle_image.slice, range(scan.middle_image.repetition + 1))
        with progress.task("Images", len(scan.images)) as advance:
            self._make_first(first, advance)
            workers = own_cores() if cluster is None else CLUSTER_PARTS
            parts = other_parts(self.shared, first, uses_prior(self.estimates["method"]), workers)
            if cluster is None:
                make_here(self.shared, parts, self._collect, advance)
            else:
                make_on_cluster(cluster, self.shared, parts, self._collect, advance)
        self.estimates["checks"] = worst(self.checks) | {"leakage": self.leakage}
        return self._result()

    def _make_first(self, part: Part, advance: progress.Advance) -> None:
        maker, scan = self.shared.maker(), self.measured.scan

        def watch(key: ImageKey, made: MadeImage) -> None:
            rows, samples = scan.images[key], made.data.samples
            self.echo_times.append(echo_time(scan, rows, samples))
            if self.example is None:
                self.example = rows, samples
                if scan.bands > 1 and made.solver.image.any():
                    self.leakage = modelled_leakage(made, maker.unfolding)
                self.image_notes = order_notes(maker.measured, rows, made)
                self.image_notes += image_doubts(made, scan, rows, self.grid, maker.settings)
            advance(1)

        found = make_part(maker, part, self.grid, watch)
        self.estimates = {"field_map": None, "t2star_ms": None} | found.estimates
        self._collect(found)
        self.shared = replace(self.shared, noise=maker.noise)

    def _collect(self, found: PartImages) -> None:
        """Parts come in any order, so only the worst of their estimates is kept."""
        for name, images in found.arrays.items():
            for place, image in images.items():
                self._stack(name)[place] = image
        self.checks += found.checks
        for name, worse in _WORSE.items():
            if name in found.estimates:
                self.estimates[name] = worse(self.estimates[name], found.estimates[name])
        if found.estimates.get("coil_maps") == NO_CENTRE:
            self.estimates["coil_maps"] = NO_CENTRE

    def _result(self) -> ScanImages:
        scan, delays = self.measured.scan, self.measured.delays
        assert delays is not None and self.example is not None and self.shared.noise is not None
        applied = dict(
            zip(scan.image_grid.axes, (1e6 * delays.delay).round(3).tolist(), strict=True)
        )
        shifts = [note for slab in scan.slabs.values() for note in slab.notes]
        weightings, interval = image_b_table(scan), frame_interval(scan)
        notes = (
            *scan.notes,
            *dict.fromkeys(shifts),
            *self.measured.notes,
            *self._warnings(),
            *([] if weightings is None else shot_phase_notes(scan)),
        )
        estimates = {
            "format": scan.raw.format,
            "readouts": int(scan.match.is_acquired.sum()),
            "readouts_expected": int((scan.match.is_acquired | ~scan.sorting.is_noise).sum()),
            "channels": scan.raw.channels,
            "virtual_coils": len(self.measured.mixing.matrix),
            "noise_source": "noise scan" if self.measured.mixing.noise else "outer k-space",
            "gradient_delay_source": delays.source,
            "multiband": scan.bands,
            "phases": scan.sorting.phases,
            "frame_interval_ms": interval and round(1e3 * interval, 4),
            "girf": self.measured.response is not None,
            "larmor_hz": scan.raw.larmor_hz,
            "reconstructed_fov_mm": [round(1e3 * fov, 6) for fov in scan.grid.fov],
        }
        return ScanImages(
            path=scan.raw.path,
            grid=self.grid,
            axes=scan.image_grid.axes,
            affine=scan.geometry.affine,
            in_scanner=scan.geometry.in_scanner,
            gradient_delay_us=tuple(applied.get(axis, 0.0) + 0.0 for axis in "xyz"),
            noise=float(self.shared.noise),
            frequency_sign=scan.raw.frequency_sign,
            coil_matrix=self.measured.mixing.matrix,
            estimates=estimates | self.estimates,
            notes=notes,
            sidecar=sidecar(scan, self.grid, *self.example, self.echo_times),
            plain=self.stacks.pop("plain", None),
            stacks=self.stacks,
            b_table=weightings,
        )

    def _stack(self, name: str) -> ImageStack:
        """The stack of this name, which is made when it is first needed."""
        counts, matrix = self.measured.scan.counts, self.grid.matrix
        if name not in self.stacks:
            coils = len(self.measured.mixing.matrix)
            trailing = {"coil_maps": (coils,), "field_map_hz": ()}.get(name, counts[1:])
            *plane, depth = (*matrix, 1)[:3]
            dtype = np.float32 if name == "field_map_hz" else np.complex64
            depth *= counts.slices * self.measured.scan.bands
            self.stacks[name] = ImageStack((*plane, depth, *trailing), matrix, dtype)
        return self.stacks[name]

    def _warnings(self) -> list[str]:
        """Warnings for the user about the result."""
        scan, estimates = self.measured.scan, self.estimates
        notes = [*scan_doubts(scan), *self.image_notes]
        notes += failures(estimates["checks"], has_labels=scan.adcs is not None)
        if estimates["coil_maps"] == NO_CENTRE:
            notes.append(
                "The centre of k-space is not filled, so the coil maps are from folded images and "
                "cannot unfold them. Give a calibration scan with --calibration."
            )
        if estimates.pop("is_bipolar_pair", False):
            notes.append(
                "The two echoes are read in opposite directions, so a gradient delay tilts the "
                "field map. Give --gradient-delay-us, or use three echoes."
            )
        if scan.bands > 1 and estimates["method"] == "gridding":
            notes.append("Gridding does not separate multiband slices. Use --method auto.")
        layers = scan.geometry.layers[min(scan.images).slice]
        if not any(self.stacks["image"][layer].any() for layer in layers):
            notes.append(
                "The first image is blank: its data are no stronger than the noise. Check that "
                "the noise scan holds no signal, or look with --method gridding."
            )
        # Where each coil was fitted by itself, the solver's own bound no longer matters.
        if not estimates["converged"] and not estimates["coil_maps_fall_short"]:
            notes.append(
                "The solver stopped at its limit. Raise --iterations to see if it matters."
            )
        return notes
