"""Fitting a scan under the PNS and resonance limits, at the TE and TR asked for.

Each gradient is designed under the limits alone. Played together they add up, so the whole scan
is audited, and built again with whatever caused an excess slowed down.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from seqdesign.building.readouts.clock import Clock
from seqdesign.building.readouts.curves import family_curve, readout_along
from seqdesign.building.readouts.quiet import response_for_quiet
from seqdesign.building.readouts.readout import Readout
from seqdesign.building.readouts.spec import ReadoutSpec
from seqdesign.building.readouts.views import check_views
from seqdesign.building.sequence.audit import audit
from seqdesign.building.sequence.beats import check_gating
from seqdesign.building.sequence.console import check_console
from seqdesign.building.sequence.contrast import T1
from seqdesign.building.sequence.derating import Derating
from seqdesign.building.sequence.kinds.kind import SequenceKind
from seqdesign.building.sequence.modules.read import Read
from seqdesign.building.sequence.modules.read_lines import ReadLines
from seqdesign.building.sequence.prescription import Prescription
from seqdesign.building.sequence.registry import kind_of, preparations_of
from seqdesign.building.sequence.repetition import Repetition
from seqdesign.building.sequence.scan import Scan
from seqdesign.building.sequence.schedule import slice_passes
from seqdesign.building.sequence.setup import Setup
from seqdesign.building.sequence.tr_shift import tr_outside_bands
from seqdesign.building.trajectories.acceleration import along_z
from seqdesign.building.trajectories.family import Curve
from seqdesign.common import progress
from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.scanners.limits import Limits

MAX_EXCITATIONS = 500_000
MAX_ADC_SAMPLES = 2_000_000_000

_ATTEMPTS = 50
_NO_TIME = 1e-3  # ms, which is shorter than any TE or TR
# The keys that can ask for too short a time: its name, and how a refusal ends.
_TIMES = {
    "te_ms": ("TE", '; or write "min".'),
    "tr_ms": ("TR", '; or write "min".'),
    "ti_ms": ("TI", "."),
    "inversion_period_ms": ("period", "; or lower contrast.shots_per_inversion."),
}

Time = float | tuple[float, ...] | str | None  # in ms, "min", or the default


@dataclass(frozen=True)
class Fitted:
    """A scan, with the curve that its readout follows and the limits under which that was made.

    `usual_tr` is the TR in s that it would have had, if that was changed for the bands.
    """

    scan: Scan
    curve: Curve
    limits: Limits
    usual_tr: float | None = None


class Fitter:
    """Fits scans along one `curve`, by default the family's. Each readout is designed only once."""

    def __init__(
        self,
        prescription: Prescription,
        spec: ReadoutSpec,
        curve: Curve | None = None,
        echo_delays: tuple[int, ...] = (0,),
    ) -> None:
        self._prescription, self._spec = prescription, spec
        self._curve, self._echo_delays = curve, echo_delays
        self._readouts: dict[Limits, tuple[Curve, Readout]] = {}

    def as_asked(self) -> Fitted:
        """The scan at the times asked for, or a refusal with the times that work."""
        asked = _asked_times(self._prescription)
        fitted, times = self._no_sooner_than(asked)
        refusals = [
            f"contrast.{key}: {_shown(asked[key])} ms is too short. The shortest {name} that works "
            f"is {_shown(times[key])} ms{'.' if isinstance(asked[key], tuple) else other_cure}"
            for key, (name, other_cure) in _TIMES.items()
            if asked[key] != times[key]
        ]
        if refusals:
            raise InfeasibleError("\n".join(refusals))
        return fitted

    def shortest(self, key: Literal["te_ms", "tr_ms"]) -> tuple[Scan, Time]:
        """The scan with the least value of `key` that is not refused, and that value."""
        asked = _asked_times(self._prescription)
        too_short: Time = _NO_TIME
        if isinstance(echoes := asked[key], tuple):
            too_short = tuple(_NO_TIME * (echo + 1) for echo in range(len(echoes)))
        fitted, times = self._no_sooner_than(asked | {key: too_short})
        return fitted.scan, times[key]

    def _no_sooner_than(self, times: dict[str, Time]) -> tuple[Fitted, dict[str, Time]]:
        """A scan, and `times` with those that it cannot meet raised to what it can."""
        derating = Derating.at_first(self._spec.hardware_limits, self._spec.readout_limits)
        # A longer TE or TR can need other pauses, so a suggestion is tried before it is made.
        for _ in range(_ATTEMPTS):
            timed = _timed(self._prescription, times)
            fitted = within_limits(timed, self._readout_under, derating, self._echo_delays)
            workable = _workable_times(fitted.scan)
            if workable == times:
                break
            times = workable
        return fitted, times

    def _readout_under(self, limits: Limits) -> tuple[Curve, Readout]:
        if limits not in self._readouts:
            planned = self._curve or family_curve(self._spec, limits)
            readout = readout_along(self._spec, planned, limits)
            views = int(readout.views.is_acquired.sum())
            _refuse_oversize(self._prescription, views, readout.sampling.samples)
            self._readouts[limits] = planned, readout
        return self._readouts[limits]


def fit(
    prescription: Prescription,
    spec: ReadoutSpec,
    curve: Curve | None = None,
    echo_delays: tuple[int, ...] = (0,),
) -> Fitted:
    """The scan along `curve`, by default the family's, or a refusal with the times that work."""
    return Fitter(prescription, spec, curve, echo_delays).as_asked()


def fits_te(prescription: Prescription, spec: ReadoutSpec, curve: Curve) -> bool:
    """Whether the TE asked for leaves room for the pulses, the prewinder and `curve`'s way in."""
    readout = readout_along(spec, curve, spec.readout_limits)
    derating = Derating.at_first(spec.hardware_limits, spec.readout_limits)
    scan = scan_of(prescription, readout, derating)
    return _workable_times(scan)["te_ms"] == prescription.contrast.te_ms


def refuse_early(prescription: Prescription, spec: ReadoutSpec) -> None:
    """Refuse what can be told to fail before any curve is made."""
    Clock.of(spec.profile)
    if spec.shaping.quiet:
        response_for_quiet(spec)
    image, contrast = prescription.image, prescription.contrast
    needs_selection = image.grid.dims == 2 or image.slab_mm or image.slice_offset_mm
    if contrast.pulse == "hard" and needs_selection:
        raise InputError(
            "contrast.pulse: a hard pulse excites everything, so it selects no slice or slab. Give "
            'a 3D matrix with no slab_mm or slice_offset_mm, or write "sinc".'
        )
    if contrast.pulse == "water" and image.multiband > 1:
        raise InputError(
            "contrast.pulse: a water pulse's parts are too short for the B1 of several bands. Use "
            "contrast.fat_saturation."
        )
    is_straight = spec.family.kind in ("cartesian", "radial")
    if contrast.bipolar and (not is_straight or getattr(spec.family, "centre_out", False)):
        raise InputError(
            "contrast.bipolar: only Cartesian lines and whole radial spokes can be read backwards "
            "from where they end. Remove it."
        )
    check_views(spec)
    check_console(prescription, spec)
    check_gating(prescription)
    kind_of(contrast).check(prescription)
    for preparation in preparations_of(contrast):
        preparation.check_scan(prescription)
    samples = round(1e3 * (spec.family.readout_ms or 0) / (spec.shaping.dwell_us or 10))
    partitions = len(spec.partitions) // along_z(spec.acceleration)
    _refuse_oversize(prescription, (spec.family.shots or 1) * partitions, samples)


def _refuse_oversize(prescription: Prescription, views: int, samples: int) -> None:
    """An image has `views` readouts of so many `samples`. Any count may be a lower bound."""
    exam, slices = prescription.exam, prescription.image.groups
    readouts = views * slices * exam.averages * exam.phases * prescription.volumes
    excitations = readouts + (prescription.contrast.dummy_shots or 0) * slices
    samples *= len(prescription.contrast.echo_times)
    if excitations > MAX_EXCITATIONS or readouts * samples > MAX_ADC_SAMPLES:
        raise InputError(
            f"The scan would be over the limits of {MAX_EXCITATIONS:,} excitations and "
            f"{MAX_ADC_SAMPLES:,} ADC samples, with {excitations:,} and {readouts * samples:,} or "
            "more. Lower trajectory.shots, image.slices, exam.averages or exam.repetitions."
        )


def _asked_times(prescription: Prescription) -> dict[str, Time]:
    return {key: getattr(prescription.contrast, key, None) for key in _TIMES}


def _workable_times(scan: Scan) -> dict[str, Time]:
    """The times that were asked of `scan`, with those that it cannot meet raised to what it can."""
    clock, asked = scan.readout.clock, _asked_times(scan.prescription)
    achieved = {"te_ms": scan.repetition.workable_echo_times, "tr_ms": [scan.tr_without_waits]}
    if (trains := scan.trains) is not None:
        achieved |= {"ti_ms": [trains.ti], "inversion_period_ms": [trains.period]}
    rounding = clock.tick * clock.raster / 2
    return asked | {key: _raised(asked[key], achieved[key], rounding) for key in achieved}


def meets_its_times(scan: Scan) -> bool:
    return _workable_times(scan) == _asked_times(scan.prescription)


def _raised(asked: Time, achieved: list[float], rounding: float) -> Time:
    """`asked` in ms, with each time raised to `achieved` s if that is over `rounding` s later."""
    if not isinstance(asked, float | tuple):
        return asked
    times = np.atleast_1d(asked).tolist()
    for index, seconds in enumerate(achieved):
        if seconds > times[index] / 1e3 + rounding + 1e-9:
            times[index] = math.ceil(seconds * 1e6 - 1e-3) / 1e3  # up to a whole µs
    return tuple(times) if isinstance(asked, tuple) else times[0]


def _shown(time: Time) -> str:
    if isinstance(time, tuple):
        return f"[{', '.join(map(_shown, time))}]"
    return f"{time:.9g}"


def _timed(prescription: Prescription, times: dict[str, Time]) -> Prescription:
    contrast = prescription.contrast.model_copy(update=times)
    return replace(prescription, contrast=contrast)


def within_limits(
    prescription: Prescription,
    readout_under: Callable[[Limits], tuple[Curve, Readout]],
    derating: Derating,
    echo_delays: tuple[int, ...] = (0,),
) -> Fitted:
    """The first scan from `derating` on that passes its audit. It may miss the times asked for."""
    with progress.task("Fitting the scan under the limits"):
        for _ in range(_ATTEMPTS):
            curve, readout = readout_under(derating.readout)
            scan = scan_of(prescription, readout, derating, echo_delays)
            reached = audit(scan, derating.scanner)
            if reached.passes:
                return Fitted(scan, curve, derating.readout)
            if reached.is_too_loud and (tr := tr_outside_bands(scan, meets_its_times)):
                # With more time the spoiler may take another form, and ring where this did not.
                rebuilt = scan_of(prescription, readout, derating, echo_delays, tr)
                for moved in (rebuilt, replace(scan, wanted_tr=tr)):
                    if (reached := audit(moved, derating.scanner)).passes:
                        return Fitted(moved, curve, derating.readout, scan.slots.tr)
            derating = derating.after(reached)
    key = "resonance_limit_mT_per_m" if reached.is_too_loud else "pns_limit"
    raise InfeasibleError(
        f"limits.{key}: the scan cannot be brought under it. Lengthen contrast.tr_ms, or raise "
        "that limit if the scanner allows."
    )


def scan_of(
    prescription: Prescription,
    readout: Readout,
    derating: Derating,
    echo_delays: tuple[int, ...] = (0,),
    tr: float | None = None,
) -> Scan:
    """The scan at the flip angle asked for, or else at the Ernst angle of its TR.

    `tr`, in s, takes the place of the prescription's.
    """
    contrast, kind_class = prescription.contrast, kind_of(prescription.contrast)
    tr = tr or _wanted_tr(prescription)
    slices = len(slice_passes(prescription, kind_class.interleaves_slices)[0])
    room = tr / slices - prescription.profile.segment_gap
    grid = prescription.image.grid
    read = ReadLines(readout, grid, derating.preparation) if readout.lobe else Read(readout, grid)

    def of_kind(kind: SequenceKind) -> Scan:
        repetition = Repetition(kind, derating, room, has_extra_wait=any(echo_delays))
        scan = Scan(repetition, range(readout.shots), tr, echo_delays)
        quicker = kind.quicker()
        if quicker is not None and not meets_its_times(scan):
            return of_kind(quicker)
        return scan

    def at_flip(degrees: float) -> Scan:
        setup = Setup(prescription, math.radians(degrees), derating.preparation)
        return of_kind(kind_class(setup, read))

    if flip_deg := contrast.flip_deg or kind_class.default_flip_deg:
        return at_flip(flip_deg)
    probe = at_flip(1)
    rounds = prescription.volumes * probe.rounds_per_volume + probe.dummy_shots
    if rounds == 1 and len(probe.schedule.image) == 1:
        return at_flip(90)  # A slice that is excited only once has no steady state to mind.
    return at_flip(max(round(math.degrees(math.acos(math.exp(-probe.tr / T1)))), 1))


def _wanted_tr(prescription: Prescription) -> float:
    """In s; zero for the shortest."""
    contrast = prescription.contrast
    if isinstance(contrast.tr_ms, float):
        return contrast.tr_ms / 1e3
    if contrast.tr_ms == "min" or contrast.is_inverted or prescription.exam.gating:
        return 0.0
    return kind_of(contrast).default_tr(prescription.image.grid)
