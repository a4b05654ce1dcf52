"""Fitting a scan under the PNS and resonance limits, at the TE and TR asked for.

Each gradient is designed under the limits alone. Played together they add up, so the whole scan
is audited, and whatever causes an excess yields: first by a pause, then by a gentler gradient.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

from seqdesign.common import progress
from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.hardware.limits import Limits
from seqdesign.planning.curves import hardware_limits, readout_limits
from seqdesign.protocol import Protocol
from seqdesign.pulseq.building.audit import Audit, audit
from seqdesign.pulseq.building.repetition import Encoding, Pace, Repetition
from seqdesign.pulseq.building.scan import T1, Scan

MAX_EXCITATIONS = 500_000
MAX_ADC_SAMPLES = 100_000_000

_PNS_ROOM = 0.997
# The validator's windows fall elsewhere than the audit's, which can change a peak by 4 %.
_BAND_ROOM = 0.955
_FIRST_REST, _LONGEST_REST = 1e-4, 0.8e-3  # s
_ATTEMPTS = 30

Time = float | str | None  # in ms, "min", or the default


@dataclass(frozen=True)
class Fitted:
    """A scan, and the limits under which its readout was made."""

    scan: Scan
    limits: Limits


def fit(
    protocol: Protocol, encode: Callable[[Limits], Encoding], echo_delays: tuple[int, ...] = (0,)
) -> Fitted:
    """The scan around the readout that `encode` makes, or a refusal with the times that work."""
    encode = cache(encode)
    asked = (protocol.contrast.te_ms, protocol.contrast.tr_ms)
    times: tuple[Time, ...] = asked
    # A longer TE or TR can need other pauses, so a suggestion is tried before it is made.
    for _ in range(_ATTEMPTS):
        contrast = protocol.contrast.model_copy(update={"te_ms": times[0], "tr_ms": times[1]})
        fitted = _within_limits(replace(protocol, contrast=contrast), encode, echo_delays)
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


def first_limits(protocol: Protocol) -> Limits:
    """What the readout may use at first, leaving a little for the gradients around it."""
    limits = readout_limits(protocol)
    return replace(limits, pns_limit=0.985 * limits.pns_limit, band_limit=0.88 * limits.band_limit)


def refuse_oversize(protocol: Protocol, shots: int, partitions: int, samples: int) -> None:
    """`samples` is the ADC's length. Any count may be a lower bound."""
    exam, slices = protocol.exam, protocol.image.slices
    readouts = shots * partitions * slices * exam.averages * exam.repetitions
    excitations = readouts + (protocol.contrast.dummy_shots or 0) * slices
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


def _within_limits(
    protocol: Protocol, encode: Callable[[Limits], Encoding], echo_delays: tuple[int, ...]
) -> Fitted:
    hardware, limits = hardware_limits(protocol), first_limits(protocol)
    pace = Pace(replace(hardware, pns_limit=0.9 * hardware.pns_limit))
    with progress.task("Fitting the scan under the limits"):
        for _ in range(_ATTEMPTS):
            encoding = encode(limits)
            sizes = (encoding.shots, len(encoding.partitions), encoding.sampling.samples)
            refuse_oversize(protocol, *sizes)
            scan = _scan(protocol, encoding, pace, echo_delays)
            found = audit(scan, hardware)
            if max(found.pns.values()) <= _PNS_ROOM and found.resonance <= _BAND_ROOM:
                return Fitted(scan, limits)
            limits, pace = _yielding(limits, pace, found)
    key = "resonance_limit_mT_per_m" if found.resonance > _BAND_ROOM else "pns_limit"
    raise InfeasibleError(
        f"limits.{key}: the scan cannot be brought under it. Lengthen contrast.tr_ms, or raise "
        "that limit if the scanner allows."
    )


def _yielding(limits: Limits, pace: Pace, found: Audit) -> tuple[Limits, Pace]:
    """The readout's limits and the other gradients' pace, eased where `found` is over."""
    over = {part: level / _PNS_ROOM for part, level in found.pns.items() if level > _PNS_ROOM}
    others, rests = pace.limits, {"onset": pace.rest_before, "spoiler": pace.rest_after}
    for part, rest in rests.items():
        if part in over and rest < _LONGEST_REST:
            rests[part] = max(2 * rest, _FIRST_REST)
            del over[part]
    if excess := max(over.get("readout", 0), over.get("onset", 0)):
        limits = _gentler(limits, 0.995 / excess)
    if excess := max(over.get(part, 0) for part in ("preparation", "spoiler", "pause", "onset")):
        others = _gentler(others, 0.97 / excess)
    if found.resonance > _BAND_ROOM:
        share = found.resonance_without_readouts
        if share > 0.6:
            others = replace(others, gmax=0.6 * others.gmax, smax=0.6 * others.smax)
        else:
            lowered = max(0.98 * (_BAND_ROOM - share) / (found.resonance - share), 0.5)
            limits = replace(limits, band_limit=limits.band_limit * lowered)
    return limits, Pace(others, rests["onset"], rests["spoiler"])


def _gentler(limits: Limits, factor: float) -> Limits:
    if limits.pns is None:  # Then the excess is that of the cardiac model.
        return replace(limits, smax=limits.smax * factor)
    return replace(limits, pns_limit=limits.pns_limit * factor)


def _scan(protocol: Protocol, encoding: Encoding, pace: Pace, echo_delays: tuple[int, ...]) -> Scan:
    image, contrast, profile = protocol.image, protocol.contrast, protocol.profile
    default_tr = 1.0 if contrast.kind == "se" else 0.1 if image.grid.dims == 2 else 0.03
    tr = 0.0 if contrast.tr_ms == "min" else (contrast.tr_ms or 1e3 * default_tr) / 1e3

    def at_flip(degrees: float) -> Scan:
        flip, shots = math.radians(degrees), range(encoding.shots)
        repetition = Repetition(encoding, image, contrast, flip, profile, pace)
        exam = protocol.exam
        return Scan(repetition, image, contrast, exam, profile, shots, flip, tr, echo_delays)

    if contrast.flip_deg is not None or contrast.kind == "se":
        return at_flip(contrast.flip_deg or 90)
    probe = at_flip(1)
    ernst = math.degrees(math.acos(math.exp(-probe.tr / T1)))
    return at_flip(90 if probe.acquired_turns == 1 and not probe.dummy_shots else round(ernst))
