"""The preview of a written file: read it, simulate the scan, reconstruct and score."""

from concurrent.futures import ThreadPoolExecutor
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from seqdesign.common import progress
from seqdesign.common.arrays import Array, IntArray
from seqdesign.common.cores import serial_blas
from seqdesign.common.errors import InputError
from seqdesign.common.settings import parse
from seqdesign.imaging.acquisition.diffusion import b_table
from seqdesign.imaging.acquisition.image_scan import ImageScan, read_scan
from seqdesign.imaging.acquisition.lines import regular_acceleration
from seqdesign.imaging.acquisition.samples import Samples, gather
from seqdesign.imaging.recon.frames import shot_phase_note
from seqdesign.imaging.recon.settings import uses_prior
from seqdesign.imaging.simulation.budget import Budget
from seqdesign.imaging.simulation.cases import cases_of
from seqdesign.imaging.simulation.coils import coil_notes, with_default_coils
from seqdesign.imaging.simulation.error_estimates import estimate_errors
from seqdesign.imaging.simulation.omissions import omissions
from seqdesign.imaging.simulation.outcome import (
    ASSUMED_CALIBRATION,
    Console,
    Outcome,
    rows_for_recon,
)
from seqdesign.imaging.simulation.result import Conditions, Preview
from seqdesign.imaging.simulation.separation import separation
from seqdesign.imaging.simulation.settings import PreviewSettings
from seqdesign.imaging.simulation.slice_scenes import scenes_of
from seqdesign.imaging.simulation.spin_report import spin_report
from seqdesign.imaging.simulation.subject import Subject
from seqdesign.imaging.simulation.virtual_scanner import VirtualScanner
from seqdesign.imaging.solvers.fourier import is_large
from seqdesign.imaging.solvers.sampling import point_spread, widest_gaps

_NOTABLE_FAT_DB = 3
_MUCH_NOISE, _SOME_NOISE = 0.6, 0.3
"""Of the ideal image's squared error. Without a prior, a second reconstruction costs little."""
CENTRE = 0.25
"""The central part of k-space, as a fraction of k_max."""


def preview(
    path: str | PathLike[str], image: str | PathLike[str] | Array | None = None, **settings: Any
) -> Preview:
    """Simulate the scan of a Pulseq file, reconstruct its image and score that image.

    Args:
        path: The `.seq` file, which may come from any source.
        image: The object to scan: an image file, or an array of (row, column) or
            (slice, row, column). By default it is the built-in head.
        **settings: The keys of a protocol's `[preview]` table, such as `coils=8`.

    Returns:
        A `Preview`.

    Raises:
        InputError: A file or a keyword cannot be used, or the scan is too large to simulate.
    """
    chosen, array = read_keys(image, settings, "preview")
    return preview_scan(read_scan(Path(path), chosen), chosen, array)


def read_keys(
    image: str | PathLike[str] | Array | None, keys: dict[str, Any], job: str
) -> tuple[PreviewSettings, Array | None]:
    """The settings that a caller's keywords give, and the object if it is an array."""
    array = None
    if isinstance(image, str | PathLike):
        keys = keys | {"image": Path(image)}
    elif image is not None:
        try:
            array = np.asarray(image)
        except ValueError as error:
            raise InputError(f"The image is not a file or an array: {error}") from None
    return parse(PreviewSettings, keys, job), array


def preview_file(path: Path, settings: PreviewSettings) -> Preview:
    return preview_scan(read_scan(path, settings), settings)


def set_up(
    scan: ImageScan, settings: PreviewSettings, image: Array | None, rows: IntArray, bands: int = 1
) -> tuple[VirtualScanner, float]:
    """A scanner for these rows, with the coils that the scan needs, and its acceleration.

    By default the coils can separate so many `bands`.
    """
    acceleration = regular_acceleration(scan.readouts, scan.grid)
    settings = with_default_coils(settings, acceleration, scan.grid, bands)
    scene, layers = scenes_of(scan, settings, image)
    return VirtualScanner(Subject(scan, scene, settings, rows, layers)), acceleration


def played_rows(scan: ImageScan) -> IntArray:
    """Those that `recon` reads, and for the findings the repetition's other slices and echoes."""
    sorting = scan.sorting
    is_played = sorting.is_imaging & (sorting.repetition == sorting.repetition[scan.rows[0]])
    is_played[rows_for_recon(scan)] = True
    return np.flatnonzero(is_played & (scan.adcs.excitation > 0))


def preview_scan(scan: ImageScan, asked: PreviewSettings, image: Array | None = None) -> Preview:
    with serial_blas:  # Its threads only slow down the many small matrices of coils and bands.
        return _preview(scan, asked, image)


def _preview(scan: ImageScan, asked: PreviewSettings, image: Array | None) -> Preview:
    grid = scan.grid
    with progress.task("Preparing the preview"):
        try:
            samples = gather(scan.readouts, grid)
        except InputError as error:
            raise InputError(f"{scan.path}: {error}") from None
        scanner, acceleration = set_up(scan, asked, image, played_rows(scan), scan.sorting.bands)
    scene, settings, physics = scanner.scene, scanner.settings, scanner.physics
    if not scanner.subject.scenes.at(scanner.subject.place.height).fine.image.any():
        raise InputError(f"The object is blank in slice {settings.slice}. Choose another --slice.")
    has_other_physics = len(physics.effects) > 1 or physics.gradients.any()
    cases = cases_of(scene, settings, settings.girf is not None, has_other_physics)
    with progress.task("Playing the spins"):
        report = spin_report(scanner.spins)
    console = Console(scanner)
    # A small image leaves a core idle, which the next one can use. A volume needs the memory.
    with ThreadPoolExecutor(2 if grid.dims == 2 else 1) as pool:
        prepared, pending = {}, {}
        for case in cases:
            prepared[case] = console.prepare(case)
            pending[case] = pool.submit(prepared[case].outcome)
        ideal, realistic = prepared["ideal"], prepared.get("uncorrected", prepared["ideal"])
        model = ideal.model
        gaps = pool.submit(widest_gaps, samples.k, grid, (1, CENTRE))
        spread = pool.submit(point_spread, model.samples.k, model.density, grid)
        with progress.task("Reconstructing, and weighing the errors"):
            with progress.shown_on(None):
                errors = estimate_errors(
                    scanner, model, ideal.maker.method_for(model, ideal.maps), realistic.delays
                )
            outcomes = {case: future.result() for case, future in pending.items()}
    pair = outcomes["ideal"], outcomes.get("uncorrected", outcomes["ideal"])
    much_noise = _MUCH_NOISE if uses_prior(pair[0].method) else _SOME_NOISE
    if errors.noise > much_noise * pair[0].squared_error and not is_large(grid):
        # What is left without the noise is then a small difference, which no estimate would find.
        quiet = console.prepare("ideal", has_noise=False).outcome().squared_error
        errors = errors.with_noise(max(pair[0].squared_error - quiet, 0))
    budget = errors.budget(*(outcome.squared_error for outcome in pair))
    conditions = Conditions(
        b0_T=scene.b0,
        t2star_ms=scene.t2star and 1e3 * scene.t2star,
        off_resonance_rms_hz=float(scene.field_rms_hz),
        off_resonance_peak_hz=float(scene.field_peak_hz),
        gradient_delay_us=tuple(np.round(1e6 * physics.gradients.delays, 9).tolist()),
        coils=scanner.channels,
        echo_time_ms=1e3 * samples.echo_time,
        noise=scene.noise_level(settings),
        effects=tuple(physics.effects),
    )
    last, separated = outcomes[cases[-1]], None
    if scan.sorting.bands > 1:
        with progress.task("Measuring the leakage"), progress.shown_on(None):
            played = scanner.ideal if cases == ["ideal"] else physics
            separated = separation(scanner, prepared[cases[-1]], played)
    notes = (
        *_notes(scanner, samples, last, budget),
        *coil_notes(asked, acceleration, conditions.coils, scan.sorting.bands),
    )
    return Preview(
        path=scan.path,
        source=scene.source,
        settings=settings,
        grid=scan.written,
        axes=scan.axes,
        physics=conditions,
        reference=last.reference,
        outcomes=outcomes,
        point_spread=spread.result(),
        widest_gap=gaps.result()[0],
        widest_central_gap=gaps.result()[1],
        samples=samples.acquired - samples.outside,
        adc_time=float(samples.durations.sum()),
        duration=scan.duration,
        notes=notes,
        budget=budget,
        spin_report=report,
        regular_acceleration=acceleration,
        multiband=separated,
    )


def _notes(scanner: VirtualScanner, samples: Samples, last: Outcome, budget: Budget) -> list[str]:
    """What a reader must know to trust the figures."""
    scan, detail = scanner.scan, scanner.scene.detail
    notes = [*omissions(scanner), *scan.notes, *scanner.scene.notes]
    notes += [
        f"This is {name} {getattr(scanner.settings, name)} of the file's {count}, counted "
        f"from 0. Choose another with --{name}."
        for name, count in scan.counts.items()
        if count > 1
    ]
    shots = len(np.unique(scan.adcs.excitation[scan.rows]))
    if shots > 1 and b_table(scan.adcs, scan.sorting).is_diffusion:
        notes.append(shot_phase_note(shots))
    if scan.sorting.bands > 1:
        notes.append(
            "The slices are separated with the coil maps of an assumed calibration scan. Acquire a "
            "single-band scan of the same slices, and give it to recon with --calibration."
        )
    elif last.coil_maps == ASSUMED_CALIBRATION:
        notes.append(
            "This image does not fill the centre of k-space, so it gives no coil maps. The preview "
            "takes them from an assumed calibration scan: acquire one, and give it to recon."
        )
    if (fat := budget.costs.get("fat")) and fat.assumed and fat.db > _NOTABLE_FAT_DB:
        notes.append(
            f"Fat is shown in its true place. Its displacement would cost {fat.db:.0f} dB: see it "
            "with --fat, or saturate it."
        )
    if samples.outside > 0.01 * samples.acquired:
        share = samples.outside / samples.acquired
        notes.append(f"{share:.0%} of the samples lie beyond the matrix and were left out.")
    if detail < 0.9:
        notes.append(
            f"The object has only {detail:.0%} of the scan's resolution, so the outer part of "
            "k-space is empty and the scores are too good. Give a sharper --image."
        )
    if np.linalg.norm(samples.k * scan.grid.fov, axis=1).min() > 2:
        notes.append("No sample lies near the centre of k-space.")
    return notes
