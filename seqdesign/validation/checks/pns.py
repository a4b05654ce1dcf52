"""Peripheral nerve stimulation, and cardiac stimulation where the .asc file has a model of it."""

from seqdesign.hardware.pns import ESTIMATE_COIL, SafeModel
from seqdesign.validation.result import Finding, Status
from seqdesign.validation.stimulation import Stimulation, measure_stimulation
from seqdesign.validation.subject import Subject

UNIT = "of threshold"


def check_pns(subject: Subject) -> list[Finding]:
    findings = [_nerves(subject)]
    if (model := subject.profile.gradient_file().cardiac) is not None:
        heart = measure_stimulation(subject.sequence, model, subject.limits.gamma, subject.pns_step)
        findings.append(_judge(subject, heart, "Cardiac stimulation by the .asc file's model"))
    return findings


def _nerves(subject: Subject) -> Finding:
    level, limit = subject.stimulation, subject.limits.pns_limit
    if level is None:
        return Finding("skipped", "The profile has no PNS model.")
    if not subject.profile.pns_is_estimate:
        is_safe = isinstance(subject.limits.pns, SafeModel)
        name = "the SAFE model" if is_safe else f"GE's model of {subject.profile.pns_model}"
        return _judge(subject, level, f"PNS by {name}")
    message = (
        f"Only an estimate, from GE's {ESTIMATE_COIL} coil: {100 * level.peak:.0f} % of the "
        f"threshold{', which is OVER the limit' if level.peak > limit else ''}. For the SAFE "
        "model, pass the scanner's gradient file with --asc, or set the key `asc`."
    )
    return _at_peak(subject, level, "skipped", message)


def _judge(subject: Subject, level: Stimulation, what: str) -> Finding:
    limit = subject.limits.pns_limit
    message = f"{what} peaks at {100 * level.peak:.1f} % of the threshold"
    if level.any_angle <= level.peak * (1 + 1e-9):
        message += ", and no slice angle is worse."
    else:
        message += f"; at any slice angle, at most {100 * level.any_angle:.1f} %."
    status: Status = "pass"
    if level.peak > limit:
        status, message = "fail", message + " Lower the slew rate, or shorten the ramps."
    elif level.any_angle > limit and subject.limits.norm == "riv":
        status, message = "warn", message + " A tilted slice may break the limit."
    return _at_peak(subject, level, status, message)


def _at_peak(subject: Subject, level: Stimulation, status: Status, message: str) -> Finding:
    index, limit = subject.sequence.blocks.at(level.time), subject.limits.pns_limit
    return subject.finding(status, message, index, level.time, level.peak, limit, UNIT)
