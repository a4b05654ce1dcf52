"""The preview of a written file: read it, simulate the scan, reconstruct and score."""

from concurrent.futures import ThreadPoolExecutor
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from seqdesign.common import progress
from seqdesign.common.arrays import Array
from seqdesign.common.errors import InputError
from seqdesign.common.settings import parse
from seqdesign.formats.gradient_response import read_response
from seqdesign.formats.images.reading import to_rows
from seqdesign.imaging.acquisition.image_scan import ImageScan, read_scan
from seqdesign.imaging.acquisition.lines import regular_acceleration
from seqdesign.imaging.acquisition.samples import gather
from seqdesign.imaging.simulation.budget import error_budget
from seqdesign.imaging.simulation.coils import coil_notes, with_default_coils
from seqdesign.imaging.simulation.experiment import Case, Experiment, merge_step
from seqdesign.imaging.simulation.result import Outcome, Physics, Preview
from seqdesign.imaging.simulation.scene import build_scene
from seqdesign.imaging.simulation.sequence_effects import SequenceEffects
from seqdesign.imaging.simulation.settings import PreviewSettings
from seqdesign.imaging.solvers import metrics
from seqdesign.imaging.solvers.problem import norm
from seqdesign.imaging.solvers.sampling import point_spread, widest_gaps

CENTRE = 0.25
"""The central part of k-space, as a fraction of k_max."""


def preview(
    path: str | PathLike[str], image: str | PathLike[str] | Array | None = None, **settings: Any
) -> Preview:
    """The image that a Pulseq file will give.

    `image` is the object: a file, or an array as ([slice,] row, column). The other keywords are
    the keys of a protocol's [preview] table.
    """
    array = None
    if isinstance(image, str | PathLike):
        settings["image"] = Path(image)
    elif image is not None:
        try:
            array = np.asarray(image)
        except ValueError as error:
            raise InputError(f"The image is not a file or an array: {error}") from None
    chosen = parse(PreviewSettings, settings, "preview")
    return preview_scan(read_scan(Path(path), chosen), chosen, array)


def preview_file(path: Path, settings: PreviewSettings) -> Preview:
    return preview_scan(read_scan(path, settings), settings)


def preview_scan(scan: ImageScan, settings: PreviewSettings, image: Array | None = None) -> Preview:
    grid, asked = scan.grid, settings
    acceleration = regular_acceleration(scan.readouts, grid)
    settings = with_default_coils(asked, acceleration, grid)
    with progress.task("Preparing the preview"):
        try:
            samples = gather(scan.readouts, grid, merge_step(settings, grid))
        except InputError as error:
            raise InputError(f"{scan.path}: {error}") from None
        at_field = settings.model_copy(update={"b0_T": settings.b0_T or scan.b0})
        scene = build_scene(grid, at_field, image, scan.gamma)
        sequence_effects = SequenceEffects(
            scan, samples, abs(scan.gamma) * scene.b0, scene.t2star, scene.frequency_sign
        )
        moved = (
            None
            if settings.girf is None
            else sequence_effects.k_error(read_response(settings.girf))
        )
        experiment = Experiment.of(scene, samples, settings, scan.axes, sequence_effects, moved)
    with ThreadPoolExecutor(1) as pool:
        spread = pool.submit(point_spread, samples.k, experiment.density, grid)
        gaps = pool.submit(widest_gaps, samples.k, grid, (1, CENTRE))
        outcomes = {case: _outcome(experiment, case) for case in experiment.cases}
        with progress.task("Weighing the errors"):
            pair = outcomes["ideal"], outcomes.get("uncorrected", outcomes["ideal"])
            budget = error_budget(experiment, *(norm(o.image - o.reference) ** 2 for o in pair))
    physics = Physics(
        b0_T=scene.b0,
        t2star_ms=scene.t2star and 1e3 * scene.t2star,
        off_resonance_rms_hz=float(scene.field_rms_hz),
        off_resonance_peak_hz=float(scene.field_peak_hz),
        gradient_delay_us=tuple(np.round(1e6 * experiment.delays, 9).tolist()),
        coils=1 if scene.coarse.coils is None else len(scene.coarse.coils),
        echo_time_ms=1e3 * samples.echo_time,
        noise=settings.noise if scene.noise is None else scene.noise,
        effects=experiment.effects,
    )
    return Preview(
        path=scan.path,
        source=scene.source,
        settings=settings,
        grid=grid,
        axes=scan.axes,
        physics=physics,
        reference=outcomes[experiment.cases[-1]].reference,
        outcomes=outcomes,
        point_spread=spread.result(),
        widest_gap=gaps.result()[0],
        widest_central_gap=gaps.result()[1],
        samples=samples.acquired - samples.outside,
        adc_time=float(samples.durations.sum()),
        duration=scan.duration,
        notes=(*_notes(scan, experiment), *coil_notes(asked, acceleration, physics.coils)),
        budget=budget,
        regular_acceleration=acceleration,
    )


def _outcome(experiment: Experiment, case: Case) -> Outcome:
    result = experiment.run(case)
    pair = experiment.reference(case), result.image
    return Outcome(
        image=to_rows(result.image),
        reference=to_rows(pair[0]),
        snr_db=metrics.snr_db(*pair),
        psnr_db=metrics.psnr_db(*pair),
        ssim=metrics.ssim(*pair),
        cw_ssim=metrics.cw_ssim(*pair),
        solver=result,
    )


def _notes(scan: ImageScan, experiment: Experiment) -> tuple[str, ...]:
    """What a reader must know to trust the figures."""
    samples, detail = experiment.samples, experiment.scene.detail
    notes = [
        "The preview models encoding, not contrast: the object is the image that the scan gives "
        "in its steady state. It has no flow, motion, diffusion or slice profile.",
        *scan.notes,
        *experiment.scene.notes,
    ]
    notes += [
        f"This is {name} {getattr(experiment.settings, name)} of the file's {count}, counted "
        f"from 0. Choose another with --{name}."
        for name, count in scan.counts.items()
        if count > 1
    ]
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
    return tuple(notes)
