"""Fitting a scan under the PNS and resonance limits, at the TE and TR asked for.

Each gradient is designed under the limits alone. Played together they add up, so the whole scan
is audited, and whatever causes an excess is derated: first by a pause, then by a gentler gradient.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

from seqdesign.common import progress
from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.hardware.limits import Limits
from seqdesign.readouts import margins
from seqdesign.readouts.clock import Clock
from seqdesign.readouts.curves import family_curve, readout_along
from seqdesign.readouts.readout import Readout
from seqdesign.readouts.spec import ReadoutSpec
from seqdesign.sequence.audit import Audit, audit
from seqdesign.sequence.contrast import T1
from seqdesign.sequence.prescription import Prescription
from seqdesign.sequence.registry import KINDS
from seqdesign.sequence.repetition import Derating, Repetition
from seqdesign.sequence.scan import Scan
from seqdesign.trajectories.family import Curve

MAX_EXCITATIONS = 500_000
MAX_ADC_SAMPLES = 100_000_000

_FIRST_PAUSE, _LONGEST_PAUSE = 1e-4, 0.8e-3  # s
_ATTEMPTS = 30

Time = float | str | None  # in ms, "min", or the default


@dataclass(frozen=True)
class Fitted:
    """A scan, with the curve that its readout follows and the limits under which that was made."""

    scan: Scan
    curve: Curve
    limits: Limits


def fit(
    prescription: Prescription,
    spec: ReadoutSpec,
    curve: Curve | None = None,
    echo_delays: tuple[int, ...] = (0,),
) -> Fitted:
    """The scan along `curve`, by default the family's, or a refusal with the times that work."""

    @cache
    def readout_under(limits: Limits) -> tuple[Curve, Readout]:
        planned = curve or family_curve(spec, limits)
        return planned, readout_along(spec, planned, limits)

    asked = (prescription.contrast.te_ms, prescription.contrast.tr_ms)
    times: tuple[Time, ...] = asked
    # A longer TE or TR can need other pauses, so a suggestion is tried before it is made.
    for _ in range(_ATTEMPTS):
        fitted = _within_limits(_timed(prescription, *times), spec, readout_under, echo_delays)
        scan, clock = fitted.scan, fitted.scan.repetition.clock
        rounding = clock.tick * clock.raster / 2
        achieved = (scan.repetition.te, scan.tr)
        met = tuple(_raised(*pair, rounding) for pair in zip(times, achieved, strict=True))
        if met == times:
            break
        times = met
    refusals = [
        f"contrast.{key}_ms: {old:g} ms is too short. The shortest {key.upper()} that works is "
        f'{new:g} ms; or write "min".'
        for key, old, new in zip(("te", "tr"), asked, times, strict=True)
        if old != new
    ]
    if refusals:
        raise InfeasibleError("\n".join(refusals))
    return fitted


def fits_te(prescription: Prescription, spec: ReadoutSpec, curve: Curve) -> bool:
    """Whether the TE asked for leaves room for the pulses, the prewinder and `curve`'s way in."""
    readout = readout_along(spec, curve, spec.readout_limits)
    repetition = _scan(prescription, readout, _first_derating(spec), (0,)).repetition
    asked, clock = prescription.contrast.te_ms, readout.clock
    return _raised(asked, repetition.te, clock.tick * clock.raster / 2) == asked


def refuse_early(prescription: Prescription, spec: ReadoutSpec) -> None:
    """Refuse what can be told to fail before any curve is made."""
    Clock.of(spec.profile)
    samples = round(1e3 * (spec.family.readout_ms or 0) / (spec.shaping.dwell_us or 10))
    _refuse_oversize(prescription, spec.family.shots or 1, len(spec.partitions), samples)


def _refuse_oversize(prescription: Prescription, shots: int, partitions: int, samples: int) -> None:
    """`samples` is the ADC's length. Any count may be a lower bound."""
    exam, slices = prescription.exam, prescription.image.slices
    readouts = shots * partitions * slices * exam.averages * exam.repetitions
    excitations = readouts + (prescription.contrast.dummy_shots or 0) * slices
    if excitations > MAX_EXCITATIONS or readouts * samples > MAX_ADC_SAMPLES:
        raise InputError(
            f"The scan would be over the limits of {MAX_EXCITATIONS:,} excitations and "
            f"{MAX_ADC_SAMPLES:,} ADC samples, with {excitations:,} and {readouts * samples:,} or "
            "more. Lower trajectory.shots, image.slices, exam.averages or exam.repetitions."
        )


def _raised(asked: Time, achieved: float, rounding: float) -> Time:
    """`asked` in ms, unless it is a number that `achieved` s exceeds."""
    if isinstance(asked, float) and achieved > asked / 1e3 + rounding + 1e-9:
        return math.ceil(achieved * 1e6 - 1e-3) / 1e3
    return asked


def _timed(prescription: Prescription, te_ms: Time, tr_ms: Time) -> Prescription:
    contrast = prescription.contrast.model_copy(update={"te_ms": te_ms, "tr_ms": tr_ms})
    return replace(prescription, contrast=contrast)


def _first_derating(spec: ReadoutSpec) -> Derating:
    hardware = spec.hardware_limits
    return Derating(replace(hardware, pns_limit=margins.SURROUNDING_PNS * hardware.pns_limit))


def _within_limits(
    prescription: Prescription,
    spec: ReadoutSpec,
    readout_under: Callable[[Limits], tuple[Curve, Readout]],
    echo_delays: tuple[int, ...],
) -> Fitted:
    hardware, limits, derating = spec.hardware_limits, spec.readout_limits, _first_derating(spec)
    with progress.task("Fitting the scan under the limits"):
        for _ in range(_ATTEMPTS):
            curve, readout = readout_under(limits)
            sizes = (readout.shots, len(readout.partitions), readout.sampling.samples)
            _refuse_oversize(prescription, *sizes)
            scan = _scan(prescription, readout, derating, echo_delays)
            found = audit(scan, hardware)
            if max(found.pns.values()) <= margins.SCAN_PNS and found.resonance <= margins.SCAN_BAND:
                return Fitted(scan, curve, limits)
            limits, derating = _derated(limits, derating, found)
    key = "resonance_limit_mT_per_m" if found.resonance > margins.SCAN_BAND else "pns_limit"
    raise InfeasibleError(
        f"limits.{key}: the scan cannot be brought under it. Lengthen contrast.tr_ms, or raise "
        "that limit if the scanner allows."
    )


def _derated(limits: Limits, derating: Derating, found: Audit) -> tuple[Limits, Derating]:
    """The readout's limits and the other gradients' derating, eased where `found` is over."""
    over = {
        part: level / margins.SCAN_PNS
        for part, level in found.pns.items()
        if level > margins.SCAN_PNS
    }
    others, pauses = (
        derating.limits,
        {"onset": derating.pause_before, "spoiler": derating.pause_after},
    )
    for part, pause in pauses.items():
        if part in over and pause < _LONGEST_PAUSE:
            pauses[part] = max(2 * pause, _FIRST_PAUSE)
            del over[part]
    if excess := max(over.get("readout", 0), over.get("onset", 0)):
        limits = _gentler(limits, 0.995 / excess)
    if excess := max(over.get(part, 0) for part in ("preparation", "spoiler", "pause", "onset")):
        others = _gentler(others, 0.97 / excess)
    if found.resonance > margins.SCAN_BAND:
        share = found.resonance_without_readouts
        if share > 0.6:
            others = replace(others, gmax=0.6 * others.gmax, smax=0.6 * others.smax)
        else:
            lowered = max(0.98 * (margins.SCAN_BAND - share) / (found.resonance - share), 0.5)
            limits = replace(limits, band_limit=limits.band_limit * lowered)
    return limits, Derating(others, pauses["onset"], pauses["spoiler"])


def _gentler(limits: Limits, factor: float) -> Limits:
    if limits.pns is None:  # Then the excess is that of the cardiac model.
        return replace(limits, smax=limits.smax * factor)
    return replace(limits, pns_limit=limits.pns_limit * factor)


def _scan(
    prescription: Prescription, readout: Readout, derating: Derating, echo_delays: tuple[int, ...]
) -> Scan:
    image, contrast, profile = prescription.image, prescription.contrast, prescription.profile
    kind = KINDS[contrast.kind]
    default_tr = kind.default_tr(image.grid)
    tr = 0.0 if contrast.tr_ms == "min" else (contrast.tr_ms or 1e3 * default_tr) / 1e3

    def at_flip(degrees: float) -> Scan:
        flip, shots, exam = math.radians(degrees), range(readout.shots), prescription.exam
        repetition = Repetition(readout, prescription, flip, derating)
        return Scan(repetition, image, contrast, exam, profile, shots, flip, tr, echo_delays)

    if flip_deg := contrast.flip_deg or kind.default_flip_deg:
        return at_flip(flip_deg)
    probe = at_flip(1)
    ernst = math.degrees(math.acos(math.exp(-probe.tr / T1)))
    return at_flip(90 if probe.acquired_trs == 1 and not probe.dummy_shots else round(ernst))
