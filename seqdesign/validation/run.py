"""Checking a .seq file against a scanner."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from seqdesign.common import progress
from seqdesign.common.version import __version__
from seqdesign.formats.acoustic_response import acoustic_response_of
from seqdesign.formats.pulseq.reader import SequenceFile, read_sequence
from seqdesign.scanners.profile import Profile, load_profile
from seqdesign.validation.checks import CHECKS
from seqdesign.validation.checks.rf import b1_rms
from seqdesign.validation.extremes import COMPONENTS
from seqdesign.validation.inspection import Inspection
from seqdesign.validation.nucleus import choose_nucleus
from seqdesign.validation.result import Check, Status

NOTICE = (
    "A pass does not replace the scanner's own checks. Never checked here: SAR, heating of the "
    "gradients and amplifiers, and acoustic noise."
)
_MUCH_UNMEASURED = 0.1  # of the sound, which is 0.5 dB


@dataclass(frozen=True)
class Validation:
    """The result of checking one file against one scanner.

    Index it by the id of a check to get that `Check`, as in `validation["slew"]`.

    Attributes:
        checks: Every `Check`, in the order in which the report lists them.
    """

    checks: tuple[Check, ...]
    inspection: Inspection = field(repr=False)

    def __getitem__(self, name: str) -> Check:
        return {check.id: check for check in self.checks}[name]

    @property
    def sequence(self) -> SequenceFile:
        return self.inspection.sequence

    @property
    def profile(self) -> Profile:
        return self.inspection.profile

    @property
    def passed(self) -> bool:
        """Whether no check failed. Some may have been skipped, and `verdict` names those."""
        return not self._with("fail")

    @property
    def status(self) -> Status:
        """How the verdict is coloured: "pass" only if every check was made and is clean."""
        if not self.passed:
            return "fail"
        return "warn" if self._with("warn") or self._with("skipped") else "pass"

    @property
    def verdict(self) -> str:
        """The result in one line, which names every check that did not simply pass.

        If PNS was not checked, it says so before it says PASS.
        """
        name, doubt = self.profile.name, self._pns_doubt()
        if not self.passed:
            parts = [f"FAIL on {name}: {self._with('fail')}"]
        elif doubt:
            parts = [*doubt, f"Otherwise PASS on {name}"]
        else:
            parts = [f"PASS on {name}"]
        if self.inspection.nucleus.name != "1H":
            parts.append(f"Judged for {self.inspection.nucleus}")
        if warned := self._with("warn"):
            parts.append(f"Warnings: {warned}")
        if skipped := self._with("skipped"):
            parts.append(f"Not checked: {skipped}")
        return ". ".join(parts if self.passed else parts + doubt) + "."

    @property
    def notice(self) -> str:
        """What a pass does not mean."""
        sequence = self.sequence
        if sequence.extensions.column("soft_delay")[sequence.blocks.extension].any():
            return f"{NOTICE} Soft delays were checked at their stored lengths only."
        return NOTICE

    @property
    def sound_note(self) -> str | None:
        """The sound level in words, if the profile has an acoustic response."""
        if (sound := self.inspection.sound) is None:
            return None
        if sound.level_db is None:
            return "Sound: the file plays no gradient."
        low, high = sound.response.frequency[[0, -1]]
        note = (
            f"Sound: {sound.level_db:.1f} dB in the loudest second, by {sound.response.name}. The "
            "level is relative: it compares files, and is no measure of hearing safety."
        )
        if sound.unmeasured > _MUCH_UNMEASURED:
            note += (
                f" {100 * sound.unmeasured:.0f} % of it lies outside the response's {low:g} to "
                f"{high:g} Hz, and is a guess."
            )
        return note

    def to_json(self) -> dict[str, Any]:
        """The result as a dict, as `seqdesign validate --json` prints it."""
        sequence, inspection = self.sequence, self.inspection
        has_channels = sequence.transmit_channels.max() > 1
        overall_b1, _ = b1_rms(sequence, inspection.limits.gamma)
        return {
            "schema": 1,
            "passed": self.passed,
            "verdict": self.verdict,
            "file": sequence.path.name,
            "sha256": sequence.sha256,
            "pulseq_version": ".".join(map(str, sequence.version)),
            "seqdesign_version": __version__,
            "duration_s": sequence.duration,
            "blocks": len(sequence.blocks),
            "adc_samples": sequence.adc_samples,
            "gamma_hz_per_T": inspection.limits.gamma,
            "peak_gradient_mT_per_m": _by_component(1e3 * inspection.extremes.gradient.value),
            "peak_slew_T_per_m_per_s": _by_component(inspection.extremes.slew.value),
            "b1_rms_uT": None if has_channels else 1e6 * overall_b1,
            "pns_any_angle": inspection.stimulation and inspection.stimulation.any_angle,
            "sound_db": inspection.sound and inspection.sound.level_db,
            "checks": [check.to_json() for check in self.checks],
            "profile": self.profile.model_dump(mode="json"),
            "notice": self.notice,
        }

    def _pns_doubt(self) -> list[str]:
        """Nothing if PNS was checked; else that it was not, and the step that would settle it."""
        found = next((f for f in self["pns"].findings if f.status == "skipped"), None)
        if found is None:
            return []
        if found.value is None:
            step = "Set pns_model in the profile to your gradient coil's"
            return ["PNS NOT CHECKED", step]
        over = "is over the limit, at" if found.value > (found.limit or 0) else "is"
        return [
            f"PNS NOT CHECKED: the estimate {over} {100 * found.value:.0f} % of the threshold",
            "Give the scanner's gradient file (--asc, or the key asc) to settle it",
        ]

    def _with(self, status: Status) -> str:
        return ", ".join(check.id for check in self.checks if check.status == status)


def validate(
    path: str | Path,
    scanner: str | Path | Profile,
    *,
    asc: str | Path | None = None,
    nucleus: str | None = None,
) -> Validation:
    """Check a Pulseq file against the limits and the interpreter of a scanner.

    A broken limit is a result and not an error: look at `passed` and `verdict`.

    Args:
        path: The `.seq` file, which may come from any source.
        scanner: The name of a bundled profile, the path of a TOML profile, or a loaded `Profile`.
        asc: A Siemens gradient file, for the SAFE model and the resonance bands.
        nucleus: The nucleus that the file is for, such as "23Na". It overrides the file's own
            definitions.

    Returns:
        A `Validation`.

    Raises:
        InputError: The file cannot be understood, or the scanner or the nucleus is unknown.
    """
    return run_checks(inspect(path, scanner_profile(scanner, asc), nucleus))


def inspect(path: str | Path, profile: Profile, nucleus: str | None) -> Inspection:
    """Read a file, ready for `run_checks`."""
    response = acoustic_response_of(profile)
    sequence = read_sequence(path)
    chosen = choose_nucleus(sequence, nucleus)
    return Inspection(sequence, profile, chosen, profile.limits(chosen.gamma), response)


def run_checks(inspection: Inspection) -> Validation:
    checks = []
    with (
        progress.task(f"Checking {inspection.sequence.path.name}", len(CHECKS)) as advance,
        ThreadPoolExecutor(1) as pool,
    ):
        inspection.folded  # noqa: B018  Both threads need it, so it is found before they part.
        # Of the two slow checks, one runs beside all the others.
        beside = pool.submit(CHECKS["resonance"], inspection)
        for name, check in CHECKS.items():
            checks.append(
                Check.of(name, beside.result() if name == "resonance" else check(inspection))
            )
            advance(1)
    return Validation(tuple(checks), inspection)


def scanner_profile(scanner: str | Path | Profile, asc: str | Path | None) -> Profile:
    return load_profile(scanner, overrides={"asc": str(asc)} if asc else None, source=asc)


def _by_component(values: Iterable[float]) -> dict[str, float]:
    return {name: float(f"{value:.10g}") for name, value in zip(COMPONENTS, values, strict=True)}
