"""Events must fit their blocks, lie on the scanner's rasters, and leave its dead times free."""

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.common.plurals import counted
from seqdesign.formats.pulseq.events import OVERSAMPLED, REGULAR
from seqdesign.formats.pulseq.sequence_file import TIME_TOLERANCE, SequenceFile
from seqdesign.validation.inspection import Inspection
from seqdesign.validation.result import Finding, Status

TOLERANCE_US = 1e6 * TIME_TOLERANCE


def check_timing(inspection: Inspection) -> list[Finding]:
    findings = [
        *_overruns(inspection),
        *_rasters(inspection),
        *_dead_times(inspection),
        *_total(inspection),
    ]
    blocks = counted(len(inspection.sequence.blocks), "block")
    return findings or [Finding("pass", f"Rasters and dead times hold in {blocks}.")]


def is_off_raster(times_us: FloatArray, raster_us: float) -> Array:
    return np.abs(times_us - raster_us * np.rint(times_us / raster_us)) > TOLERANCE_US / 10


def _overruns(inspection: Inspection) -> list[Finding]:
    blocks = inspection.sequence.blocks
    played, stated = 1e6 * blocks.duration, 1e6 * blocks.stated_duration
    message = "An event ends at {value}, but its block lasts only {limit}."
    return inspection.first(played > stated + TOLERANCE_US, "fail", message, played, stated, "µs")


def _rasters(inspection: Inspection) -> list[Finding]:
    sequence, profile = inspection.sequence, inspection.profile
    blocks, rf, gradients, adcs = sequence.blocks, sequence.rf, sequence.gradients, sequence.adcs
    own = sequence.rasters
    on_gradient, on_rf = profile.grad_raster_us, profile.rf_raster_us
    on_adc_delay = profile.interpreter.adc_delay_raster_us or on_rf
    gradient_step = own.gradient * np.isin(gradients.kind, (REGULAR, OVERSAMPLED))
    corners = _stray_times(sequence, gradients.time_shape, own.gradient, on_gradient)
    rf_step = own.rf * ((rf.shape > 0) & (rf.time_shape == 0))
    # An evenly sampled pulse may have its samples at the centres of its steps.
    pulse_times = _stray_times(sequence, rf.time_shape, own.rf, on_rf, spacings=True)
    triggers = [_stray_triggers(sequence, *each) for each in ((1, on_rf), (2, on_gradient))]
    rules = [
        (
            "block's duration",
            blocks.stated_duration,
            np.arange(len(blocks)),
            profile.block_raster_us,
        ),
        ("gradient's delay", gradients.delay, blocks.gradient, on_gradient),
        ("gradient's rise time", gradients.rise, blocks.gradient, on_gradient),
        ("gradient's fall time", gradients.fall, blocks.gradient, on_gradient),
        ("gradient's length", gradients.length, blocks.gradient, on_gradient),
        ("gradient's sample spacing", gradient_step, blocks.gradient, on_gradient),
        ("time of a gradient's corner", corners, blocks.gradient, on_gradient),
        ("RF pulse's delay", rf.delay, blocks.rf, on_rf),
        ("RF pulse's sample spacing", rf_step, blocks.rf, on_rf),
        ("RF pulse's length", rf.length, blocks.rf, on_rf),
        ("time of an RF sample", pulse_times, blocks.rf, on_rf),
        ("output trigger's delay or length", triggers[0], blocks.extension, on_rf),
        ("trigger's delay or length", triggers[1], blocks.extension, on_gradient),
        ("ADC's delay", adcs.delay, blocks.adc, on_adc_delay),
        ("ADC's dwell", adcs.dwell, blocks.adc, profile.adc_raster_us),
    ]
    findings = []
    for what, times, rows, raster in rules:
        stray = 1e6 * times * is_off_raster(1e6 * times, raster)
        if stray.any():
            values = stray[rows].reshape(len(blocks), -1).max(axis=1)
            message = f"The {what}, {{value}}, is not a multiple of {{limit}}."
            findings += inspection.first(values > 0, "fail", message, values, raster, "µs")
    return findings


def _stray_times(
    sequence: SequenceFile,
    time_shapes: IntArray,
    step: float,
    raster_us: float,
    spacings: bool = False,
) -> FloatArray:
    """For each event, a time of its time shape that is off the raster, in s; else 0.

    With `spacings`, only the spacing of an even shape is judged.
    """
    stray = np.zeros(len(sequence.shapes.sizes))
    for shape in np.unique(time_shapes):
        times = step * sequence.shapes[shape]
        if spacings and len(times) > 3 and np.ptp(np.diff(times)) < TIME_TOLERANCE:
            times = np.diff(times[:2])
        stray[shape] = times[is_off_raster(1e6 * times, raster_us)].max(initial=0)
    return stray[time_shapes]


def _stray_triggers(sequence: SequenceFile, kind: int, raster_us: float) -> FloatArray:
    """For each list of extensions, a time of its triggers that is off the raster, in s; else 0."""
    stray = np.zeros(len(sequence.extensions.effects))
    for row, effects in enumerate(sequence.extensions.effects):
        for trigger in effects.triggers:
            if trigger.kind == kind:
                times = np.array([trigger.delay, trigger.duration])
                stray[row] = times[is_off_raster(1e6 * times, raster_us)].max(initial=stray[row])
    return stray


def _dead_times(inspection: Inspection) -> list[Finding]:
    sequence, profile = inspection.sequence, inspection.profile
    blocks, rf, adcs = sequence.blocks, sequence.rf, sequence.adcs
    after_rf = blocks.duration - (rf.delay + rf.active)[blocks.rf]
    after_adc = blocks.duration - (adcs.delay + adcs.length)[blocks.adc]
    rules = [
        ("before the RF pulse", blocks.rf, rf.delay[blocks.rf], profile.rf_dead_time_us),
        ("after the RF pulse", blocks.rf, after_rf, profile.rf_ringdown_us),
        ("before the ADC", blocks.adc, adcs.delay[blocks.adc], profile.adc_dead_time_us),
    ]
    status: Status = "fail"
    advice = ""
    if profile.interpreter.guards_may_cross_blocks:
        status, advice = "warn", " On this scanner, the guard times of the vendor check decide."
    else:
        rules.append(("after the ADC", blocks.adc, after_adc, profile.adc_dead_time_us))
    findings = []
    for where, rows, times, needed in rules:
        times_us = np.maximum(1e6 * times, 0).round(4).astype(float)
        is_short = (rows > 0) & (times_us < needed - TOLERANCE_US)
        least = profile.least_rf_ringdown_us
        if times is after_rf and least is not None and least < needed:
            is_custom = is_short & (times_us >= least - TOLERANCE_US)
            message = (
                "The block leaves {value} after the RF pulse. The profile's {limit} is a custom, "
                "and files with less have run. If you know your scanner's, set rf_ringdown_us."
            )
            findings += inspection.first(is_custom, "warn", message, times_us, needed, "µs")
            is_short, needed = is_short & ~is_custom, least
        message = f"The block leaves {{value}} {where}, where {{limit}} are needed.{advice}"
        findings += inspection.first(is_short, status, message, times_us, needed, "µs")
    return findings


def _total(inspection: Inspection) -> list[Finding]:
    stated, duration = inspection.sequence.number("TotalDuration"), inspection.sequence.duration
    if stated is None or np.isclose(stated, duration, rtol=1e-4, atol=1e-6):
        return []
    message = f"The blocks last {duration:g} s, but TotalDuration is {stated:g}: is the file whole?"
    return [Finding("warn", message, duration, unit="s")]
