"""Peripheral nerve stimulation, and cardiac stimulation where the .asc file has a model of it."""

from seqdesign.formats.pulseq.timeline import with_segment_gaps
from seqdesign.scanners.pns import ESTIMATE_COIL, SafeModel
from seqdesign.validation.inspection import Inspection
from seqdesign.validation.result import Finding, Status
from seqdesign.validation.stimulation import Stimulation, memory_of

UNIT = "of threshold"
GE_NORMAL_MODE = 0.8


def check_pns(inspection: Inspection) -> list[Finding]:
    findings = [_nerves(inspection), *_segments_alone(inspection)]
    if (model := inspection.profile.gradient_file().cardiac) is not None:
        heart = inspection.stimulation_of(inspection.played_on_grid, model)
        findings.append(_judge(inspection, heart, "Cardiac stimulation by the .asc file's model"))
    return findings


def _nerves(inspection: Inspection) -> Finding:
    level, limit = inspection.stimulation, inspection.limits.pns_limit
    if level is None:
        return Finding("skipped", "The profile has no PNS model.")
    if not inspection.profile.pns_is_estimate:
        is_safe = isinstance(inspection.limits.pns, SafeModel)
        name = "the SAFE model" if is_safe else f"GE's model of {inspection.profile.pns_model}"
        return _judge(inspection, level, f"PNS by {name}")
    message = (
        f"Only an estimate, from GE's {ESTIMATE_COIL} coil: {100 * level.peak:.0f} % of the "
        f"threshold{', which is OVER the limit' if level.peak > limit else ''}. For the SAFE "
        "model, pass the scanner's gradient file with --asc, or set the key `asc`."
    )
    return _at_peak(inspection, level, "skipped", message)


def _segments_alone(inspection: Inspection) -> list[Finding]:
    """Check PNS for each segment on its own, as GE's pge2.check does.

    That can read higher than the whole file, where an earlier gradient may offset the first ramps.
    """
    level, model, step = inspection.stimulation, inspection.limits.pns, inspection.pns_step
    limit = inspection.limits.pns_limit
    if not inspection.profile.interpreter.plays_segments or level is None or model is None:
        return []
    # Earlier gradients offset at most the file's peak, so a segment alone has at most twice that.
    if not GE_NORMAL_MODE / 2 < level.peak <= limit:
        return []
    apart = with_segment_gaps(inspection.folded.sequence, memory_of(model, step))
    alone = inspection.stimulation_of(apart, model)
    if alone.peak <= GE_NORMAL_MODE:
        return []
    message = (
        f"On its own, this segment reaches {100 * alone.peak:.1f} % of the threshold, and GE's "
        f"pge2.check refuses over {100 * GE_NORMAL_MODE:g} %. Lower the slew rate."
    )
    status: Status = "fail" if alone.peak > limit else "warn"
    place = inspection.in_file(apart, alone.time)
    return [inspection.finding(status, message, *place, alone.peak, GE_NORMAL_MODE, UNIT)]


def _judge(inspection: Inspection, level: Stimulation, what: str) -> Finding:
    limit = inspection.limits.pns_limit
    message = f"{what} peaks at {100 * level.peak:.1f} % of the threshold"
    if level.any_angle <= level.peak * (1 + 1e-9):
        message += ", and no slice angle is worse."
    else:
        message += f"; at any slice angle, at most {100 * level.any_angle:.1f} %."
    status: Status = "pass"
    if level.peak > limit:
        status, message = "fail", message + " Lower the slew rate, or shorten the ramps."
    elif level.any_angle > limit and inspection.limits.norm == "riv":
        status, message = "warn", message + " A tilted slice may break the limit."
    return _at_peak(inspection, level, status, message)


def _at_peak(inspection: Inspection, level: Stimulation, status: Status, message: str) -> Finding:
    place = inspection.in_file(inspection.played_on_grid, level.time)
    return inspection.finding(
        status, message, *place, level.peak, inspection.limits.pns_limit, UNIT
    )
