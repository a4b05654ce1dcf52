"""What a design chose and achieved, as its report tells it."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from seqdesign.building.readouts.costs import LimitCost
from seqdesign.building.sequence.notes import breath_hold, scan_notes
from seqdesign.building.sequence.quiet_scan import QuietGain
from seqdesign.building.sequence.scan import Scan
from seqdesign.building.trajectories.acceleration import along_y
from seqdesign.building.trajectories.density_match import DensityMatch, density_match
from seqdesign.building.trajectories.family import Curve
from seqdesign.report.card import acceleration
from seqdesign.search.search import Candidate
from seqdesign.validation.run import Validation


@dataclass(frozen=True)
class Summary:
    """`b1_rms` is in T, over the worst 10 s of the written files."""

    protocol: dict[str, Any]
    scan: Scan
    curve: Curve
    costs: Sequence[LimitCost]
    ranking: Sequence[Candidate]
    usual_tr: float | None = None
    quiet: QuietGain | None = None
    b1_rms: float = 0.0

    @cached_property
    def density(self) -> DensityMatch | None:
        if self.curve.density is None:
            return None
        shots, dims = len(self.curve.k), self.curve.density.ndim
        played = self.scan.readout.played.acquired[:shots, :, :dims]
        return density_match(played, self.curve.density, self.scan.prescription.image.encoded_grid)

    @cached_property
    def acceleration(self) -> float:
        return acceleration(self.scan, self.protocol["trajectory"]["kind"])

    @property
    def bandwidth_per_pixel(self) -> float:
        """In Hz: the off-resonance that moves the image by a pixel, along y for an EPI.

        An EPI's is set by its pace along ky, which partial Fourier and navigators do not change.
        For other kinds it is 1 over the readout's length.
        """
        choices = self.curve.choices
        if spacing_us := choices.get("echo_spacing_us"):
            skipped = along_y(self.protocol["trajectory"].get("acceleration", 1))
            rows_per_echo = choices["shots"] * skipped
            return float(
                1e6 / spacing_us * rows_per_echo / self.scan.prescription.image.grid.matrix[1]
            )
        readout = self.scan.readout
        return 1 / ((readout.sampling.samples - readout.navigator_samples) * readout.sampling.dwell)

    def to_json(self) -> dict[str, Any]:
        facts = self.card_facts()
        facts["trajectory"]["w2_bound_per_m"] = self.density and self.density.w2_bound
        return facts

    def card_facts(self) -> dict[str, Any]:
        """`to_json` without its one slow figure, the match to the target density."""
        scan, readout = self.scan, self.scan.readout
        played, sampling = readout.played, readout.sampling
        trains, pulse = scan.trains, scan.repetition.slice_pulses[0].pulse
        return {
            "protocol": self.protocol,
            "sequence": {
                "te_ms": round(scan.repetition.echo_times[0] * 1e3, 6),
                "tr_ms": round(scan.tr * 1e3, 6),
                "flip_deg": round(float(np.degrees(scan.repetition.setup.flip)), 6),
                "shots": readout.shots,
                "partitions": len(readout.partitions),
                "dummy_shots": scan.dummy_shots,
                "readout_ms": round(readout.adcs * sampling.duration * 1e3, 6),
                "samples": sampling.samples,
                "dwell_us": round(sampling.dwell * 1e6, 6),
                "echo_sample": readout.echo,
                "echo_times_ms": [round(te * 1e3, 6) for te in scan.repetition.echo_times],
                "pulse_ms": round(pulse.steps * readout.clock.raster * 1e3, 6),
                "ti_ms": trains and round(trains.ti * 1e3, 6),
                "shots_per_inversion": trains and trains.shots,
                "inversion_period_ms": trains and round(scan.round_time * 1e3, 6),
                "volume_time_s": round(scan.volume_time, 9),
                "bandwidth_hz_per_pixel": round(self.bandwidth_per_pixel, 6),
                "acceleration": round(self.acceleration, 4),
                "navigator_samples": readout.navigator_samples,
                "receive_gain_readouts": scan.gain_readouts,
                "b1_rms_10s_uT": round(1e6 * self.b1_rms, 4),
                "multiband": scan.prescription.image.multiband,
                "caipi_shift": round(float(readout.views.caipi_shift), 6),
                "phases": scan.prescription.exam.phases,
                "volumes": scan.prescription.volumes,
                **scan.repetition.kind.card(),
                **_gating(scan),
                "notes": scan_notes(scan, self.curve, self.usual_tr, self.quiet),
            },
            "trajectory": {
                "choices": self.curve.choices,
                "distance_per_m": played.distance,
                "duality_gap": played.gap,
                "iterations": played.iterations,
            },
            "quiet": self.quiet and asdict(self.quiet),
            "limit_costs": [asdict(cost) for cost in self.costs],
            "ranking": [asdict(candidate) for candidate in self.ranking],
        }


def _gating(scan: Scan) -> dict[str, Any]:
    if (beats := scan.beats) is None:
        return {}
    return {
        "shots_per_beat": beats.shots,
        "beats": scan.triggers * beats.intervals,
        "gated_time_s": round(scan.triggers * beats.period, 6),
        "breath_hold_s": breath_hold(scan),
    }


def headline(report: dict[str, Any]) -> str:
    """The scan in one line, from `Summary.to_json`."""
    protocol, scan = report["protocol"], report["sequence"]
    stack = f" × {scan['partitions']} partitions" if scan["partitions"] > 1 else ""
    echoes = ", ".join(f"{te:.3f}" for te in scan["echo_times_ms"])
    return (
        f"{protocol['trajectory']['kind']} on {protocol['scanner']}: {scan['shots']} × "
        f"{scan['readout_ms']:g} ms{stack}, "
        f"{scan['samples']:,} samples of {scan['dwell_us']:g} µs; "
        f"{protocol['contrast']['kind'].upper()}, TE {echoes} ms, "
        f"TR {scan['tr_ms']:.3f} ms, flip {scan['flip_deg']:g}°."
    )


def design_text(report: dict[str, Any], validations: Sequence[Validation], folder: Path) -> str:
    """What the terminal shows after a design."""
    lines = []
    for name, validation in zip(report["files"], validations, strict=True):
        lines.append(
            f"{folder / name} ({validation.sequence.duration:.4g} s): {validation.verdict}"
        )
        findings = [each for check in validation.checks for each in check.findings]
        lines += [f"  {each.message}" for each in findings if each.status in ("warn", "skipped")]
        if validation.sound_note:
            lines.append(f"  {validation.sound_note}")
    lines += [headline(report), *(f"  {note}" for note in report["sequence"]["notes"])]
    if reading := report["trajectory"]["choices"].get("reading"):
        lines.append(f"The curve's file was read as {reading}.")
    if (preview := report["preview"]) is not None:
        lines.append(f"Preview: SNR {preview['snr_db']:.1f} dB, SSIM {preview['ssim']:.3f}.")
        if preview["regular_acceleration"] > 1:
            coils = preview["physics"]["coils"]
            if coils == 1:
                lines.append(
                    "  The scan skips lines and the preview has one coil, so it is folded."
                )
            else:
                lines.append(
                    f"  The scan skips lines, and the preview unfolds it with {coils} coils."
                )
        lines += [
            f"  Warning: {each['message']}" for each in preview["spins"] if each["status"] == "warn"
        ]
    return "\n".join([*lines, f"Report: {folder / 'report.html'}"])
