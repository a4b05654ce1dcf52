"""When things happen in a file, as pypulseq reads it."""

from collections import defaultdict
from types import SimpleNamespace

import numpy as np

from tests.spins.bloch import triggers_of


def events_of(scan, with_gaps=True):
    """Times in s as the scanner plays them, with no wait for a trigger, and the labels of the ADCs.

    `pulses` and `adcs` are their middles. `triggers` has the time, type and channel of each.
    """
    sequence = scan.sequence
    gap = scan.design.protocol.profile.segment_gap if with_gaps else 0.0
    found, labels, time = defaultdict(list), {}, 0.0
    for number, duration in sequence.block_durations.items():
        block = sequence.get_block(number)
        own = {label.label: label.value for label in (block.label or {}).values()}
        labels, time = labels | own, time + gap * ("TRID" in own)
        for trigger in triggers_of(block):
            found["triggers"].append((time + trigger.delay, trigger.type, trigger.channel))
            found["trigger_opens_segment"].append("TRID" in own)
        if block.rf is not None:
            found["pulses"].append(time + block.rf.delay + block.rf.shape_dur / 2)
            found["rf"].append(block.rf)
        if (adc := block.adc) is not None:
            found["adcs"].append(time + adc.delay + (scan.card["echo_sample"] + 0.5) * adc.dwell)
            found["labels"].append(labels)
        time += duration
    by_name = {name: np.array([own.get(name, 0) for own in found["labels"]]) for name in labels}
    return SimpleNamespace(
        pulses=np.array(found["pulses"]),
        rf=found["rf"],
        adcs=np.array(found["adcs"]),
        labels=by_name,
        is_image=by_name.get("NAV", np.zeros(len(found["adcs"]))) == 0,
        triggers=found["triggers"],
        trigger_opens_segment=found["trigger_opens_segment"],
    )


def played_k(scan, excitation, refocusings, until, step=1e-6):
    """Times and k in 1/m, from one time to another in the file, through these refocusing pulses."""
    times = np.arange(excitation + step / 2, until, step)
    corners = [axis if axis.size else np.zeros((2, 1)) for axis in scan.waveforms]
    gradient = np.stack([np.interp(times, *axis, left=0, right=0) for axis in corners], axis=1)
    signs = (-1.0) ** np.searchsorted(refocusings, times)[:, None]
    return times, signs * np.cumsum(signs * gradient, axis=0) * step, signs * gradient


def file_times(scan):
    """The middles of the pulses, and the echoes, without any gaps that the scanner adds."""
    events = events_of(scan, with_gaps=False)
    return events.pulses, events.adcs


def warnings_in(validation):
    findings = (each for check in validation.checks for each in check.findings)
    return " ".join(each.message for each in findings if each.status == "warn")
