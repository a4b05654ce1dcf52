"""The page that `design` writes: the verdict, what is played, what it images, and the checks."""

from collections.abc import Sequence

from seqdesign.common import progress
from seqdesign.preview.result import Preview
from seqdesign.report import design_figures as figures
from seqdesign.report.page import embed, page, png, render
from seqdesign.report.preview import preview_section
from seqdesign.report.summary import Summary, headline
from seqdesign.report.validation import validation_section, verdict_section
from seqdesign.validation.run import Validation

_LIFTED = {"none": "All limits", "pns": "Without the PNS limit", "resonance": "Without the bands"}


def design_page(
    name: str, summary: Summary, validations: Sequence[Validation], preview: Preview | None
) -> str:
    facts = summary.to_json()
    with progress.task("Drawing the report"):
        own = render(
            "design.html",
            headline=headline(facts),
            facts=facts,
            lifted=_LIFTED,
            trajectory=embed(png(figures.trajectory_figure(summary))),
            waveforms=embed(png(figures.waveform_figure(summary))),
            diagram=embed(png(figures.diagram_figure(summary.scan))),
        )
        previews = [] if preview is None else [preview_section(preview)]
        checks = map(validation_section, validations)
        return page(name, *map(verdict_section, validations), own, *previews, *checks)
