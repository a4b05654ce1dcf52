"""What a preview found."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from seqdesign.common.arrays import Array
from seqdesign.common.grid import Grid
from seqdesign.imaging.simulation.budget import Budget
from seqdesign.imaging.simulation.cases import Case
from seqdesign.imaging.simulation.faults.finding import SpinFinding
from seqdesign.imaging.simulation.measurements import Measurements
from seqdesign.imaging.simulation.outcome import Outcome
from seqdesign.imaging.simulation.separation import Separation
from seqdesign.imaging.simulation.settings import PreviewSettings
from seqdesign.imaging.simulation.spin_report import SpinReport
from seqdesign.imaging.solvers.sampling import PointSpread


@dataclass(frozen=True)
class Conditions:
    """What was simulated, with every "auto" resolved. The names are the JSON keys."""

    b0_T: float
    t2star_ms: float | None
    off_resonance_rms_hz: float
    off_resonance_peak_hz: float
    gradient_delay_us: tuple[float, ...]
    coils: int
    echo_time_ms: float
    noise: float
    effects: tuple[str, ...]


@dataclass(frozen=True, repr=False)
class Preview:
    """The images that a file will give, and their quality.

    The scan is simulated in up to three cases. "ideal" is always there. "uncorrected" is added if
    any imperfection is simulated, and "corrected" if a correction was asked for or a gradient
    response was given. `image` and the scores belong to the last of these.

    Images are complex arrays of (row, column) or (slice, row, column), with the first row at the
    top. The object has a peak of 1.

    Attributes:
        reference: The true image, against which the scores are taken.
        outcomes: A dict from the name of each case to its result, which has its own `image`,
            `snr_db`, `psnr_db`, `ssim` and `cw_ssim`.
        notes: Sentences on what to know before you trust the preview.

    Internal attributes:
        source: The name of the object.
        widest_gap, widest_central_gap: Diameters of holes in the sampling, in 1/FOV.
        adc_time, duration: Of the image's ADCs and of the whole file, in s.
        regular_acceleration: The factor by which evenly skipped lines fold the image.
        multiband: How well the slices of a multiband scan are separated.
    """

    path: Path
    source: str
    settings: PreviewSettings
    grid: Grid
    axes: str
    physics: Conditions
    reference: Array
    outcomes: dict[Case, Outcome]
    point_spread: PointSpread
    widest_gap: float
    widest_central_gap: float
    samples: int
    adc_time: float
    duration: float
    notes: tuple[str, ...]
    budget: Budget
    spin_report: SpinReport
    regular_acceleration: float = 1.0
    multiband: Separation | None = None

    @property
    def tissue_signal(self) -> dict[str, float]:
        """Each tissue's signal at k = 0, as a fraction of its equilibrium magnetisation."""
        return self.spin_report.tissue_signal

    @property
    def measured(self) -> Measurements:
        """What the spins experienced, such as `te_ms`, `flip_deg` and `slice_thickness_mm`."""
        return self.spin_report.measured

    @property
    def spins(self) -> tuple[SpinFinding, ...]:
        """The findings of the spins, each with an `id`, a `status` and a `message`."""
        return self.spin_report.findings

    @property
    def case(self) -> Case:
        """The name of the case that `image` and the scores belong to."""
        return list(self.outcomes)[-1]

    @property
    def image(self) -> Array:
        """The reconstructed image."""
        return self.outcomes[self.case].image

    @property
    def snr_db(self) -> float:
        """The norm of the reference over the norm of the image's error, in dB."""
        return self.outcomes[self.case].snr_db

    @property
    def psnr_db(self) -> float:
        """The peak of the reference over the rms of the image's error, in dB."""
        return self.outcomes[self.case].psnr_db

    @property
    def ssim(self) -> float:
        """The structural similarity of the magnitudes of image and reference. 1 is perfect."""
        return self.outcomes[self.case].ssim

    @property
    def cw_ssim(self) -> float:
        """The complex-wavelet SSIM, which forgives shifts of about a pixel. 1 is perfect."""
        return self.outcomes[self.case].cw_ssim

    def __repr__(self) -> str:
        return f"<Preview of {self.path.name}: SNR {self.snr_db:.1f} dB, SSIM {self.ssim:.3f}>"

    def to_json(self) -> dict[str, Any]:
        """The figures as a dict, as `seqdesign preview --json` prints them."""
        settings = self.settings.model_dump(mode="json")
        # A report gets passed around, and folders are often named after people.
        settings |= {key: value.name for key, value in self.settings if isinstance(value, Path)}
        return {
            "schema": 1,
            "file": self.path.name,
            "case": self.case,
            **self.outcomes[self.case].to_json(),
            "cases": {case: outcome.to_json() for case, outcome in self.outcomes.items()},
            "fov_mm": [round(1e3 * fov, 6) for fov in self.grid.fov],
            "matrix": list(self.grid.matrix),
            "axes": self.axes,
            "samples": self.samples,
            "regular_acceleration": self.regular_acceleration,
            "multiband": self.multiband and self.multiband.to_json(),
            "adc_time_s": self.adc_time,
            "duration_s": self.duration,
            "psf_width_pixels": list(self.point_spread.width),
            "psf_side_lobe_db": self.point_spread.side_lobe_db,
            "widest_gap_per_fov": self.widest_gap,
            "widest_central_gap_per_fov": self.widest_central_gap,
            "physics": vars(self.physics)
            | {"gradient_delay_us": list(self.physics.gradient_delay_us)}
            | {"effects": list(self.physics.effects)},
            "error_budget": {name: vars(cost) for name, cost in self.budget.costs.items()},
            "gradient_zoom_percent": list(self.budget.zoom_percent),
            "gradient_artefact_db": self.budget.artefact_db,
            "tissue_signal": self.tissue_signal,
            "measured": self.measured.to_json(),
            "spins": [vars(finding) for finding in self.spins],
            "settings": settings | {"method": self.outcomes[self.case].method},
            "notes": list(self.notes),
        }


@dataclass(frozen=True)
class Comparison:
    """The previews of several scans, ranked.

    Attributes:
        previews: A dict from the name of each candidate to its `Preview`, the highest SNR first.
        notes: Sentences on what was done to make the candidates comparable.
    """

    previews: dict[str, Preview]
    notes: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        """The ranking as a dict, as `seqdesign compare` writes it to `comparison.json`."""
        ranking = [{"name": name, **each.to_json()} for name, each in self.previews.items()]
        return {"schema": 1, "ranking": ranking, "notes": list(self.notes)}
