"""The validation of a file as parts of an HTML page."""

from markupsafe import Markup
from matplotlib.figure import Figure

from seqdesign.common import progress
from seqdesign.report import validation_figures as figures
from seqdesign.report.page import embed, png, render
from seqdesign.report.wording import cells, profile_rows
from seqdesign.scanners.resonance import WINDOW
from seqdesign.validation.result import Finding
from seqdesign.validation.run import Validation

MAX_ZOOMS = 20


def verdict_section(validation: Validation) -> Markup:
    return render("verdict.html", validation=validation)


def validation_section(validation: Validation) -> Markup:
    """The checks, a close-up of each violation, the plots, and what identifies file and scanner."""
    inspection = validation.inspection
    with progress.task("Plotting the checks"):
        return render(
            "validation.html",
            validation=validation,
            facts=validation.to_json(),
            cells=cells,
            zooms=[
                (name, finding, _source(figures.zoom_figure(inspection, name, finding)))
                for name, finding in _violations(validation)
            ],
            overview=_source(figures.overview_figure(inspection)),
            stimulation=_source(figures.stimulation_figure(inspection)),
            spectrum=_source(figures.spectrum_figure(inspection)),
            sound=_source(figures.sound_figure(inspection)),
            window_ms=round(1e3 * WINDOW),
            profile_rows=profile_rows(validation.profile),
        )


def _source(figure: Figure | None) -> str | None:
    return None if figure is None else embed(png(figure))


def _violations(validation: Validation) -> list[tuple[str, Finding]]:
    """Failures, then warnings: one for each check and block."""
    found: dict[tuple[str, int], tuple[str, Finding]] = {}
    for status in ("fail", "warn"):
        for check in validation.checks:
            for finding in check.findings:
                if finding.status == status and finding.block is not None:
                    found.setdefault((check.id, finding.block), (check.id, finding))
    return list(found.values())[:MAX_ZOOMS]
