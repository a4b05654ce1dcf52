"""Gradient amplitude and slew rate against the profile's limits."""

from dataclasses import replace

import numpy as np

from seqdesign.common.plurals import counted
from seqdesign.validation.extremes import COMPONENTS, NORM, Peaks
from seqdesign.validation.inspection import Inspection
from seqdesign.validation.result import Finding, Status

# A file keeps six digits of an amplitude, so one designed at the limit may be this far over it.
ROUNDING = 1e-5


def check_gradient(inspection: Inspection) -> list[Finding]:
    peaks, limit = inspection.extremes.gradient, inspection.profile.gmax_mT_per_m
    found = _judge(inspection, peaks, "gradient", 1e3, limit, "mT/m")
    if doubt := inspection.nucleus.doubt:
        status: Status = "fail" if found.status == "fail" else "warn"
        found = replace(found, status=status, message=f"{found.message} {doubt}")
    return [found]


def check_slew(inspection: Inspection) -> list[Finding]:
    return [
        _judge(
            inspection, inspection.extremes.slew, "slew rate", 1, inspection.limits.smax, "T/m/s"
        )
    ]


def _judge(
    inspection: Inspection, peaks: Peaks, noun: str, scale: float, limit: float, unit: str
) -> Finding:
    by_norm = inspection.limits.norm == "riv"
    component = NORM if by_norm else peaks.worst_axis
    value, length = scale * peaks.value[[component, NORM]]
    what = f"{noun} " + ("as a vector" if by_norm else f"on {COMPONENTS[component]}")
    over = np.flatnonzero(peaks.over[int(by_norm)])
    status: Status = "pass"
    message = f"The {what} peaks at {100 * value / limit:.1f} % of the limit."
    if value > limit * (1 + ROUNDING):
        status, first = "fail", inspection.sequence.blocks.number[over[0]]
        message = (
            f"The {what} reaches {value:.6g} {unit}. The limit is broken in "
            f"{counted(len(over), 'block')}, first in block {first}."
        )
    elif len(over):
        status = "warn"
        message = f"The {what} is over the limit, but by no more than a file's rounding."
    elif length > limit * (1 + ROUNDING):
        status = "warn"
        message = (
            f"Each axis is within the limit, but the {noun} as a vector reaches {length:.4g} "
            f"{unit} in block {inspection.sequence.blocks.number[peaks.block[NORM]]}: "
            "a tilted slice may break the limit."
        )
    place = (int(peaks.block[component]), float(peaks.time[component]))
    return inspection.finding(status, message, *place, value, limit, unit)
