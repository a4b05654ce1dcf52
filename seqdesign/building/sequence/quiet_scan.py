"""`trajectory.quiet`: the scan with the least sound in the time allowed.

The readout is quietened first. Then the gradients around it are made gentler, as far as TE and TR
have slack. A gentler gradient is not always quieter, so each step is judged by its level.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice

import numpy as np

from seqdesign.building.readouts.curves import readout_along
from seqdesign.building.readouts.quiet import most_steps, quietest_curve, slowed
from seqdesign.building.readouts.readout import Readout
from seqdesign.building.readouts.shots import with_gentler_ramps
from seqdesign.building.readouts.spec import ReadoutSpec
from seqdesign.building.sequence.audit import Segments, audit, timeline
from seqdesign.building.sequence.fitting import Fitted, meets_its_times, scan_of, within_limits
from seqdesign.building.sequence.scan import Scan
from seqdesign.building.sequence.schedule import Purpose
from seqdesign.building.trajectories.family import Curve
from seqdesign.common import progress
from seqdesign.common.bisection import first_true
from seqdesign.common.errors import InfeasibleError
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.sound import AcousticResponse
from seqdesign.validation.sound import SPAN, measure_sound

_GENTLER = 0.7 ** np.arange(1, 14)  # The slew rates that are tried, down to 1 % of the limit.
# Those after the readout come first, as they have all the slack of TR.
_GRADIENTS = ("spoilers", "ramp down", "preparation", "ramp up")
_WORTHWHILE_DB = 0.02  # For less, a gradient stays as short as it is.
_STILL_HOPEFUL_DB = 3  # The usual readout leaves more slack, which may make up for so much.
_HEARD_TIME = 0.05  # s of consecutive excitations, which is longer than a coil rings
_FEWEST_HEARD = 4
_MOST_EXCITATIONS = 50_000  # of a scan, in which its loudest second is sought


@dataclass(frozen=True)
class QuietGain:
    """The level of the loudest second in dB and the readout in ms, with `quiet` and without."""

    gain_db: float
    sound_db: float
    usual_sound_db: float
    readout_ms: float
    usual_readout_ms: float


def quieten(
    usual: Fitted, spec: ReadoutSpec, response: AcousticResponse
) -> tuple[Fitted, QuietGain]:
    """The quietest scan that is found. It is never louder than `usual`."""
    quiet_readout = next(_with_quiet_readouts(usual, spec, response), None)
    starts = [usual] if quiet_readout is None else [usual, quiet_readout]
    with progress.task("Quietening the winders and spoilers"):
        start_levels = [_loudest_second(each.scan, response) for each in starts]
        gentler = [
            replace(each, scan=_gentlest(each.scan, response))
            for each, level in zip(starts, start_levels, strict=True)
            if level <= min(start_levels) + _STILL_HOPEFUL_DB
        ]
        levels = start_levels + [_loudest_second(each.scan, response) for each in gentler]
    best = (starts + gentler)[int(np.argmin(levels))]
    return best, QuietGain(
        gain_db=levels[0] - min(levels),
        sound_db=min(levels),
        usual_sound_db=levels[0],
        readout_ms=_readout_ms(best.curve, usual.limits),
        usual_readout_ms=_readout_ms(usual.curve, usual.limits),
    )


def _readout_ms(curve: Curve, limits: Limits) -> float:
    return round((curve.k.shape[1] - 1) * 1e3 * limits.raster, 6)


def _with_quiet_readouts(
    usual: Fitted, spec: ReadoutSpec, response: AcousticResponse
) -> Iterator[Fitted]:
    """Scans within the limits and the times asked for, from the longest readout down."""
    prescription, derating = usual.scan.prescription, usual.scan.repetition.derating
    fewest = usual.curve.k.shape[1] - 1
    most = most_steps(spec, usual.curve)

    def has_time_for(steps: int) -> bool:
        readout = readout_along(spec, slowed(spec, usual.curve, usual.limits, steps), usual.limits)
        return meets_its_times(scan_of(prescription, readout, derating))

    if not has_time_for(most):
        most -= first_true(lambda fewer: has_time_for(most - fewer), 1, most - fewest - 1)
    # A readout that ends at another speed needs another winder, so TR can still be too short.
    for steps in sorted({most, (most + fewest) // 2, fewest}, reverse=True):

        @cache
        def readout_under(limits: Limits, steps: int = steps) -> tuple[Curve, Readout]:
            curve = quietest_curve(spec, usual.curve, limits, steps, response)
            return curve, readout_along(spec, curve, limits)

        with suppress(InfeasibleError):
            fitted = within_limits(prescription, readout_under, derating)
            if meets_its_times(fitted.scan):
                yield fitted


def _gentlest(scan: Scan, response: AcousticResponse) -> Scan:
    """`scan` at the same TE, TR and TI, with each kind of gradient as gentle as is quietest."""
    for gradients in _GRADIENTS:
        trials = [(_sample_level(scan, response) - _WORTHWHILE_DB, scan)]
        for share in _GENTLER:
            with suppress(InfeasibleError):
                trial = _gentler(scan, gradients, share)
                if _times(trial) != _times(scan):
                    break
                trials.append(
                    (_sample_level(trial, response) + _WORTHWHILE_DB * len(trials) / 4, trial)
                )
        limits = scan.repetition.derating.scanner
        ranked = (trial for _, trial in sorted(trials, key=lambda pair: pair[0]))
        scan = next(trial for trial in ranked if trial is scan or audit(trial, limits).passes)
    return scan


def _gentler(scan: Scan, gradients: str, share: float) -> Scan:
    """`scan`, with `share` of the slew rate for one of `_GRADIENTS`."""
    readout, derating = scan.readout, scan.repetition.derating
    if gradients == "spoilers":
        derating = replace(derating, spoilers=_at_slew(derating.spoilers, share))
    elif gradients == "preparation":
        derating = replace(derating, preparation=_at_slew(derating.preparation, share))
    else:
        change = share * derating.scanner.max_step_change
        played = with_gentler_ramps(readout.played, change, is_first=gradients == "ramp up")
        readout = replace(readout, played=played)
    return scan_of(scan.prescription, readout, derating, tr=scan.wanted_tr or scan.slots.tr)


def _at_slew(limits: Limits, share: float) -> Limits:
    return replace(limits, smax=share * limits.smax)


def _times(scan: Scan) -> list[float]:
    """In µs. TE, TR, and any TI and period."""
    trains = [scan.trains.ti, scan.trains.period] if scan.trains else []
    return np.round(1e6 * np.array([*scan.repetition.echo_times, scan.tr, *trains])).tolist()


def _sample_level(scan: Scan, response: AcousticResponse) -> float:
    """Of a few excitations from all over the image, played one after another."""
    rows, interval = scan.schedule.image, scan.slots.tr / scan.slots.slices
    count = max(math.ceil(_HEARD_TIME / interval), _FEWEST_HEARD)
    picks = (np.arange(count) + 0.5) * len(rows) // count
    segments = [scan.blocks(scan.schedule.echoes_of(rows[int(pick)])) for pick in picks]
    return _level(scan, segments, response)


def _loudest_second(scan: Scan, response: AcousticResponse) -> float:
    """Later volumes of a series only repeat the first ones."""
    volumes = max(math.ceil(SPAN / scan.volume_time) + 1, scan.readout.frames)
    segments = []
    for rows, blocks in islice(scan.segments(), _MOST_EXCITATIONS):
        if rows[0].purpose is Purpose.IMAGE and rows[0].repetition >= volumes:
            break
        segments.append(blocks)
    return _level(scan, segments, response)


def _level(scan: Scan, segments: Segments, response: AcousticResponse) -> float:
    limits = scan.repetition.derating.scanner
    played = timeline(segments, scan.prescription.profile.segment_gap, limits)
    level = measure_sound(played, response, limits.gamma).level_db
    assert level is not None
    return level
