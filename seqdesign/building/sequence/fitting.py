"""Fitting a scan under the PNS and resonance limits, at the TE and TR asked for.

Each gradient is designed under the limits alone. Played together they add up, so the whole scan
is audited, and whatever causes an excess is derated: first by a pause, then by a gentler gradient.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from seqdesign.building.readouts import margins
from seqdesign.building.readouts.clock import Clock
from seqdesign.building.readouts.curves import family_curve, readout_along
from seqdesign.building.readouts.readout import Readout
from seqdesign.building.readouts.spec import ReadoutSpec
from seqdesign.building.sequence.audit import Audit, audit
from seqdesign.building.sequence.contrast import T1
from seqdesign.building.sequence.prescription import Prescription
from seqdesign.building.sequence.registry import KINDS, preparations_of
from seqdesign.building.sequence.repetition import Derating, Repetition
from seqdesign.building.sequence.scan import Scan
from seqdesign.building.trajectories.family import Curve
from seqdesign.common import progress
from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.scanners.limits import Limits

MAX_EXCITATIONS = 500_000
MAX_ADC_SAMPLES = 2_000_000_000

_FIRST_PAUSE, _LONGEST_PAUSE = 1e-4, 0.8e-3  # s
_ATTEMPTS = 50
_TIMES = {
    "te_ms": ("TE", '; or write "min".'),
    "tr_ms": ("TR", '; or write "min".'),
    "ti_ms": ("TI", "."),
    "inversion_period_ms": ("period", "; or lower contrast.shots_per_inversion."),
}

Time = float | tuple[float, ...] | str | None  # in ms, "min", or the default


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

    asked = {key: getattr(prescription.contrast, key, None) for key in _TIMES}
    times = asked
    # A longer TE or TR can need other pauses, so a suggestion is tried before it is made.
    for _ in range(_ATTEMPTS):
        fitted = _within_limits(_timed(prescription, times), spec, readout_under, echo_delays)
        scan, clock = fitted.scan, fitted.scan.repetition.clock
        rounding = clock.tick * clock.raster / 2
        achieved = {"te_ms": scan.repetition.echo_times, "tr_ms": [scan.tr]}
        if (trains := scan.trains) is not None:
            achieved |= {"ti_ms": [trains.delay], "inversion_period_ms": [trains.period]}
        met = times | {key: _raised(times[key], achieved[key], rounding) for key in achieved}
        if met == times:
            break
        times = met
    refusals = [
        f"contrast.{key}: {_shown(asked[key])} ms is too short. The shortest {name} that works "
        f"is {_shown(times[key])} ms{'.' if isinstance(asked[key], tuple) else other_cure}"
        for key, (name, other_cure) in _TIMES.items()
        if asked[key] != times[key]
    ]
    if refusals:
        raise InfeasibleError("\n".join(refusals))
    return fitted


def fits_te(prescription: Prescription, spec: ReadoutSpec, curve: Curve) -> bool:
    """Whether the TE asked for leaves room for the pulses, the prewinder and `curve`'s way in."""
    readout = readout_along(spec, curve, spec.readout_limits)
    repetition = _scan(prescription, readout, _first_derating(spec), (0,)).repetition
    asked, clock = prescription.contrast.te_ms, readout.clock
    return _raised(asked, repetition.echo_times, clock.tick * clock.raster / 2) == asked


def refuse_early(prescription: Prescription, spec: ReadoutSpec) -> None:
    """Refuse what can be told to fail before any curve is made."""
    Clock.of(spec.profile)
    image, contrast = prescription.image, prescription.contrast
    if contrast.pulse == "hard" and (
        image.grid.dims == 2 or image.slab_mm or image.slice_offset_mm
    ):
        raise InputError(
            "contrast.pulse: a hard pulse excites everything, so it selects no slice or slab. Give "
            'a 3D matrix with no slab_mm or slice_offset_mm, or write "sinc".'
        )
    KINDS[contrast.kind].check(prescription)
    for preparation in preparations_of(contrast):
        preparation.check_scan(prescription)
    samples = round(1e3 * (spec.family.readout_ms or 0) / (spec.shaping.dwell_us or 10))
    _refuse_oversize(prescription, spec.family.shots or 1, len(spec.partitions), samples)


def _refuse_oversize(prescription: Prescription, shots: int, partitions: int, samples: int) -> None:
    """`samples` is the ADC's length. Any count may be a lower bound."""
    exam, slices = prescription.exam, prescription.image.slices
    readouts = shots * partitions * slices * exam.averages * exam.repetitions
    excitations = readouts + (prescription.contrast.dummy_shots or 0) * slices
    samples *= len(prescription.contrast.echo_times)
    if excitations > MAX_EXCITATIONS or readouts * samples > MAX_ADC_SAMPLES:
        raise InputError(
            f"The scan would be over the limits of {MAX_EXCITATIONS:,} excitations and "
            f"{MAX_ADC_SAMPLES:,} ADC samples, with {excitations:,} and {readouts * samples:,} or "
            "more. Lower trajectory.shots, image.slices, exam.averages or exam.repetitions."
        )


def _raised(asked: Time, achieved: list[float], rounding: float) -> Time:
    """`asked` in ms, but for the numbers that `achieved` s exceeds."""
    if not isinstance(asked, float | tuple):
        return asked
    times = [
        math.ceil(time * 1e6 - 1e-3) / 1e3 if time > each / 1e3 + rounding + 1e-9 else each
        for each, time in zip(np.atleast_1d(asked).tolist(), achieved, strict=True)
    ]
    return tuple(times) if isinstance(asked, tuple) else times[0]


def _shown(time: Time) -> str:
    if isinstance(time, tuple):
        return f"[{', '.join(map(_shown, time))}]"
    return f"{time:g}"


def _timed(prescription: Prescription, times: dict[str, Time]) -> Prescription:
    contrast = prescription.contrast.model_copy(update=times)
    return replace(prescription, contrast=contrast)


def _first_derating(spec: ReadoutSpec) -> Derating:
    hardware = spec.hardware_limits
    alone = replace(hardware, pns_limit=margins.SURROUNDING_PNS * hardware.pns_limit)
    return Derating(
        alone, alone, replace(hardware, pns_limit=margins.BRIDGE_PNS * hardware.pns_limit)
    )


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
            limits, derating = _derated(limits, scan.repetition, found)
    key = "resonance_limit_mT_per_m" if found.resonance > margins.SCAN_BAND else "pns_limit"
    raise InfeasibleError(
        f"limits.{key}: the scan cannot be brought under it. Lengthen contrast.tr_ms, or raise "
        "that limit if the scanner allows."
    )


def _derated(limits: Limits, repetition: Repetition, found: Audit) -> tuple[Limits, Derating]:
    """The readout's limits and the other gradients' derating, eased where `found` is over."""
    derating = repetition.derating

    def excess(*parts: str) -> float:
        level = max(found.pns.get(part, 0) for part in parts) / margins.SCAN_PNS
        return level if level > 1 else 0.0

    before, onset, after = excess("preparation"), excess("onset"), excess("spoiler", "pause")
    is_joined = repetition.lead.join is not None
    if over := max(max(before, onset) * is_joined, after * (repetition.tail is not None)):
        # A bridge that is too gentle loses to a trapezoid, which pauses can then help.
        derating = replace(derating, bridges=_gentler(derating.bridges, 0.95 / over))
        onset, after = onset * (not is_joined), after * (repetition.tail is None)
    if onset and derating.pause_before < _LONGEST_PAUSE:
        derating = replace(derating, pause_before=max(2 * derating.pause_before, _FIRST_PAUSE))
        onset = 0
    if after and derating.pause_after < _LONGEST_PAUSE:
        derating = replace(derating, pause_after=max(2 * derating.pause_after, _FIRST_PAUSE))
    elif after:
        derating = replace(derating, spoilers=_gentler(derating.spoilers, 0.97 / after))
    if over := max(excess("readout"), onset):
        limits = _gentler(limits, 0.995 / over)
    if over := max(before, onset):
        derating = replace(derating, limits=_gentler(derating.limits, 0.97 / over))
        # What comes before a pulse follows the last spoiler, which may be the cause.
        if derating.limits.pns_limit < 0.8 * derating.spoilers.pns_limit:
            derating = replace(derating, spoilers=_gentler(derating.spoilers, 0.97 / over))
    if found.resonance > margins.SCAN_BAND:
        share = found.resonance_without_readouts
        if share > 0.6:
            weaker = {
                name: replace(each, gmax=0.8 * each.gmax, smax=0.8 * each.smax)
                for name in ("limits", "spoilers", "bridges")
                for each in [getattr(derating, name)]
            }
            derating = replace(derating, **weaker)
        else:
            lowered = max(0.98 * (margins.SCAN_BAND - share) / (found.resonance - share), 0.5)
            limits = replace(limits, band_limit=limits.band_limit * lowered)
    return limits, derating


def _gentler(limits: Limits, factor: float) -> Limits:
    if limits.pns is None:  # Then the excess is that of the cardiac model.
        return replace(limits, smax=limits.smax * factor)
    return replace(limits, pns_limit=limits.pns_limit * factor)


def _scan(
    prescription: Prescription, readout: Readout, derating: Derating, echo_delays: tuple[int, ...]
) -> Scan:
    image, contrast, profile = prescription.image, prescription.contrast, prescription.profile
    kind = KINDS[contrast.kind]
    is_inverted = getattr(contrast, "ti_ms", None) is not None
    default_tr = 0.0 if is_inverted else kind.default_tr(image.grid)
    tr = 0.0 if contrast.tr_ms == "min" else (contrast.tr_ms or 1e3 * default_tr) / 1e3

    def at_flip(degrees: float) -> Scan:
        flip, shots, exam = math.radians(degrees), range(readout.shots), prescription.exam
        room = tr / (image.slices if kind.interleaves_slices else 1) - profile.segment_gap
        repetition = Repetition(readout, prescription, flip, derating, room, max(echo_delays))
        return Scan(repetition, image, contrast, exam, profile, shots, flip, tr, echo_delays)

    if flip_deg := contrast.flip_deg or kind.default_flip_deg:
        return at_flip(flip_deg)
    probe = at_flip(1)
    ernst = math.degrees(math.acos(math.exp(-probe.tr / T1)))
    is_once = probe.acquired_trs == 1 and not probe.dummy_shots
    return at_flip(90 if is_once else max(round(ernst), 1))
