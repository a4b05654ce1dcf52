"""A preview as pictures, as part of a page, and as text."""

from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from seqdesign.common.arrays import Array
from seqdesign.common.grid import Grid
from seqdesign.formats.images.reading import to_rows
from seqdesign.imaging.simulation.cases import Case
from seqdesign.imaging.simulation.outcome import Outcome
from seqdesign.imaging.simulation.result import Preview
from seqdesign.imaging.simulation.separation import Separation
from seqdesign.report.page import embed, png, render
from seqdesign.report.spins import measured_rows, spins_png, tissue_text

TITLES: dict[Case, str] = {
    "ideal": "Ideal",
    "uncorrected": "Realistic",
    "corrected": "Corrected",
}
CAUSES = {
    "undersampling": "Undersampling",
    "noise": "Noise",
    "phases": "The file's phases",
    "t2star": "T2*",
    "off_resonance": "Off-resonance",
    "gradients": "Gradients",
    "fat": "Fat",
    "transient": "Transient and echoes",
    "concomitant": "Concomitant fields",
}
ASSUMPTIONS = {
    "gradients": "a typical response: delays of 2, 3 and 5 µs, and a gain of 0.8 at 10 kHz",
    "fat": "the head's fat, or a rim of it around your own image",
    "transient": "the tissues below",
    "concomitant": "the position and field strength below",
}
_NOTICEABLE_DB = 0.5
ERROR_RANGE = 0.25
"""The top of every error map, over the reference's peak: fixed, so that reports compare."""
WIDTH = 11.0
_LEAK_GAIN = 10
_MOST_G = 3.0


def preview_section(preview: Preview, picture: bytes | None = None) -> Markup:
    """`picture` is its `preview_png`, if that has been drawn already."""
    return render(
        "preview.html",
        preview=preview,
        titles=titles(preview),
        budget=budget(preview),
        picture=embed(picture or preview_png(preview)),
        spins=embed(spins_png(preview.spin_report)),
        measured=measured_rows(preview.measured),
        separated=preview.multiband and embed(separation_png(preview.multiband, preview.grid)),
        separation=separation_rows(preview.multiband),
        conditions=conditions(preview),
        sampling=sampling(preview),
        stopped={case: _stopped(outcome) for case, outcome in preview.outcomes.items()},
    )


def preview_png(preview: Preview) -> bytes:
    """The reference and each reconstruction; below them the point spread and each error."""
    grid, count = preview.grid, len(preview.outcomes) + 1
    figure, (top, bottom) = panels(2, count, grid, max(count, 3))
    show(top[0], np.abs(preview.reference), grid, "Reference: the contrast at k = 0")
    _plot_point_spread(bottom[0], preview)
    for column, (case, outcome) in enumerate(preview.outcomes.items(), 1):
        title = f"{titles(preview)[case]}: {outcome.snr_db:.1f} dB, SSIM {outcome.ssim:.3f}"
        show(top[column], np.abs(outcome.image), grid, title)
        show_error(bottom[column], outcome.image - outcome.reference, grid)
    return png(figure)


def separation_png(found: Separation, grid: Grid) -> bytes:
    """The slices that are excited together; below them what leaks into each, and its g-factor."""
    count = len(found.leakage)
    figure, (images, leaks, g_maps) = panels(3, count, grid, max(count, 4))
    for n, mm in enumerate(found.positions_mm):
        show(images[n], to_rows(found.images[n]), grid, f"At {mm:+g} mm")
        title = f"Leakage {found.leakage[n]:.1%}, shown × {_LEAK_GAIN}"
        show(leaks[n], to_rows(found.leaks[n]), grid, title, top=1 / _LEAK_GAIN)
        title = f"g-factor, 1 to {_MOST_G:g}"
        show(g_maps[n], to_rows(found.g_maps[n]) - 1, grid, title, "viridis", _MOST_G - 1)
    return png(figure)


def separation_rows(found: Separation | None) -> list[tuple[str, str]]:
    if found is None:
        return []
    mean, peak = found.g_factor
    return [
        ("Leakage", f"up to {max(found.leakage):.1%} among {len(found.leakage)} slices at once"),
        ("g-factor", f"{mean:.2f} on average, {peak:.2f} at its peak"),
    ]


def preview_text(preview: Preview) -> str:
    """The scores and conditions, for a terminal."""
    names = titles(preview)
    lines = [
        f"{names[case] + ':':<16}SNR {each.snr_db:5.1f} dB   PSNR {each.psnr_db:5.1f} dB   "
        f"SSIM {each.ssim:.3f}   CW-SSIM {each.cw_ssim:.3f}"
        for case, each in preview.outcomes.items()
    ]
    rows = [("Signal", tissue_text(preview.spin_report)), *measured_rows(preview.measured)]
    rows += separation_rows(preview.multiband) + conditions(preview) + sampling(preview)
    lines += [f"{name + ':':<16}{text}" for name, text in rows]
    costs = [
        f"{name.lower()} {db:.1f}{'*' if basis else ''}" for name, db, basis, _ in budget(preview)
    ]
    lines += [f"{'Cost in dB:':<16}{', '.join(costs)} (* if added, by an assumption)"]
    warnings = [f"Warning: {each.message}" for each in preview.spins if each.status == "warn"]
    return "\n".join([*lines, *preview.notes, *warnings])


def titles(preview: Preview) -> dict[Case, str]:
    if preview.settings.girf is None:
        return TITLES
    corrected = "True k, field" if preview.settings.correct_off_resonance else "By true k"
    return TITLES | {"uncorrected": "By nominal k", "corrected": corrected}


def budget(preview: Preview) -> list[tuple[str, float, str, str]]:
    """Each cause, its cost in dB, what was assumed if it is not in the image, and the remedy."""
    rows, found = [], preview.budget
    for name, cost in found.costs.items():
        advice = cost.remedy if cost.db >= _NOTICEABLE_DB else ""
        if name == "gradients" and advice:
            zoom = " and ".join(f"{abs(percent):.1f}" for percent in found.zoom_percent)
            advice += f" Artefacts cost {found.artefact_db:.1f} dB; the rest is a zoom of {zoom} %."
        if name != "phases" or advice:
            rows.append((CAUSES[name], cost.db, ASSUMPTIONS[name] if cost.assumed else "", advice))
    return rows


def conditions(preview: Preview) -> list[tuple[str, str]]:
    """Everything that was simulated, by name."""
    settings, physics = preview.settings, preview.physics

    def origin(path: Path | None, otherwise: str) -> str:
        return otherwise if path is None else path.name

    is_real = settings.from_recon is not None
    measured = (
        is_real
        and settings.off_resonance_hz == "auto"
        and not any("built-in one" in note for note in preview.notes)
    )
    stand_in, field = "the scan's" if measured else "built-in", "none"
    if physics.off_resonance_rms_hz:
        source = origin(settings.field_map, stand_in + " map")
        if settings.frequency_offset_hz:
            source += f", offset {settings.frequency_offset_hz:g} Hz"
        field = (
            f"{physics.off_resonance_rms_hz:.0f} Hz RMS, {physics.off_resonance_peak_hz:.0f} Hz "
            f"peak ({source})"
        )
    coils = origin(
        settings.coil_maps,
        "uniform"
        if physics.coils == 1
        else "the scan's"
        if is_real and settings.coils == 1
        else "simulated",
    )
    extra = [CAUSES[name].lower() for name in physics.effects if name in ASSUMPTIONS]
    delays = zip(preview.axes, physics.gradient_delay_us, strict=True)
    return [
        ("Object", preview.source + _tissues(preview)),
        (
            "Noise",
            f"{100 * physics.noise:.3g} % of the peak per pixel, at 256² and 1 s of ADC time",
        ),
        ("Coils", f"{physics.coils} ({coils})"),
        ("Field strength", f"{physics.b0_T:g} T"),
        ("T2*", f"{physics.t2star_ms:.3g} ms" if physics.t2star_ms else "no decay"),
        ("Off-resonance", field),
        ("Gradient delay", ", ".join(f"{axis} {delay:g} µs" for axis, delay in delays)),
        *([("Response", settings.girf.name)] if settings.girf else []),
        *([("Also simulated", ", ".join(extra))] if extra else []),
        (
            "Position",
            ", ".join(f"{mm:g}" for mm in [*settings.position_mm, 0, 0][:3])
            + " mm from the isocentre",
        ),
        *([("B1", f"{settings.b1_scale:g} of the nominal")] if settings.b1_scale != 1 else []),
        ("Reconstruction", _reconstruction(preview)),
    ]


def _tissues(preview: Preview) -> str:
    settings = preview.settings
    if settings.t1_ms is not None:
        return f", of one tissue with T1 {settings.t1_ms:g} ms and T2 {settings.t2_ms:g} ms"
    if settings.t1_map is not None and settings.t2_map is not None:
        return f", with the times in {settings.t1_map.name} and {settings.t2_map.name}"
    return ""


def _reconstruction(preview: Preview) -> str:
    """The method, and what it found out for itself."""
    outcome = preview.outcomes[preview.case]
    text = outcome.method.replace("_", " ")
    if preview.physics.coils > 1:
        text += f"; coil maps {outcome.coil_maps}"
    if outcome.delays.delay.any():
        found = zip(preview.axes, 1e6 * outcome.delays.delay, strict=True)
        delays = ", ".join(f"{axis} {delay:.1f} µs" for axis, delay in found if delay)
        text += f"; delays of {delays} {outcome.delays.source}"
    return text


def sampling(preview: Preview) -> list[tuple[str, str]]:
    """The figures that depend on the trajectory alone, by name."""
    grid, spread = preview.grid, preview.point_spread

    def sides(values: ArrayLike, form: str) -> str:
        return " × ".join(format(value, form) for value in np.ravel(values))

    return [
        ("Grid", f"{sides(grid.matrix, 'd')} over {sides(np.multiply(grid.fov, 1e3), '.4g')} mm"),
        (
            "Samples",
            f"{preview.samples:,} in {1e3 * preview.adc_time:,.1f} ms of ADC time; "
            f"the file lasts {preview.duration:.4g} s",
        ),
        (
            "Point spread",
            f"{sides(spread.width, '.2f')} pixels wide, side lobe {spread.side_lobe_db:.1f} dB",
        ),
        (
            "Widest gap",
            f"{preview.widest_gap:.1f}/FOV; {preview.widest_central_gap:.1f}/FOV in the central "
            "quarter of k-space",
        ),
    ]


def _stopped(outcome: Outcome) -> str:
    solver = outcome.solver
    if not solver.iterations:
        return "direct"
    return f"{solver.iterations} iterations, {'converged' if solver.converged else 'at the limit'}"


def panels(rows: int, columns: int, grid: Grid, across: int) -> tuple[Figure, Array]:
    """A figure of axes without frames, each shaped for `show`; `across` of them fill a page."""
    width, height = _view_size(grid)
    side = WIDTH / across
    tall = side * float(np.clip(height / width, 0.5, 1.6)) + 0.35
    figure = Figure(figsize=(side * columns, tall * rows))
    axes: Any = np.empty((rows, columns), object)
    for row, column in np.ndindex(rows, columns):
        box = ((column + 0.01) / columns, 1 - (row + 0.99) / rows, 0.98 / columns)
        axes[row, column] = figure.add_axes((*box, (0.99 - 0.35 / tall) / rows))
        axes[row, column].set_axis_off()
    return figure, axes


def _view_size(grid: Grid) -> tuple[float, float]:
    depth = grid.fov[2] if grid.dims == 3 else 0
    return grid.fov[0] + depth, grid.fov[1] + depth


def show(
    axes: Axes, image: Array, grid: Grid, title: str, colours: str = "gray", top: float = 1
) -> None:
    """A slice; or a volume's middle x-y plane, with z-y to its right and x-z below it."""
    width, height = grid.fov[:2]
    whole_width, whole_height = _view_size(grid)
    views: list[tuple[Array, Any]] = [(image, (0, width, 0, height))]
    if grid.dims == 3:
        slices, rows, columns = image.shape
        views = [
            (image[slices // 2], (0, width, 0, height)),
            (image[:, :, columns // 2].T, (width, whole_width, 0, height)),
            (image[:, (rows - 1) // 2], (0, width, height - whole_height, 0)),
        ]
    for view, extent in views:
        axes.imshow(view, colours, vmin=0, vmax=top, extent=extent)
    axes.set(xlim=(0, whole_width), ylim=(height - whole_height, height))
    axes.set_title(title, fontsize=10, parse_math=False, y=1)


def show_error(axes: Axes, error: Array, grid: Grid) -> None:
    title = f"Error, 0 to {100 * ERROR_RANGE:g} % of the peak"
    show(axes, np.abs(error), grid, title, "inferno", ERROR_RANGE)


def _plot_point_spread(axes: Axes, preview: Preview) -> None:
    decibels = 20 * np.log10(np.maximum(to_rows(preview.point_spread.image), 1e-3))
    show(axes, decibels + 60, preview.grid, "Point spread, −60 to 0 dB", "viridis", 60)
