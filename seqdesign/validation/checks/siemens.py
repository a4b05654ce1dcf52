"""The rules of the Siemens interpreter."""

import numpy as np

from seqdesign.common.plurals import counted
from seqdesign.formats.pulseq.adc_rules import (
    OLD_SEGMENT_SAMPLES,
    adc_segment_length,
    is_segment_length,
)
from seqdesign.formats.pulseq.events import OVERSAMPLED, REGULAR
from seqdesign.validation.inspection import Inspection
from seqdesign.validation.result import Finding, Status


def siemens_rules(inspection: Inspection) -> list[Finding]:
    sequence = inspection.sequence
    summary = (
        f"{counted(len(sequence.blocks), 'block')} and {counted(len(sequence.shapes.ids), 'shape')}"
        f" of {counted(len(sequence.shapes.samples), 'sample')} in all"
    )
    findings = (
        _rasters(inspection) + _segments(inspection) + _mixed_adcs(inspection) + _header(inspection)
    )
    return findings or [Finding("pass", f"Siemens rasters and ADC segments hold: {summary}.")]


def _rasters(inspection: Inspection) -> list[Finding]:
    """Sampled shapes are played on the hardware's raster, whatever the file declares."""
    sequence, profile = inspection.sequence, inspection.profile
    blocks, rf = sequence.blocks, sequence.rf
    is_sampled = np.isin(sequence.gradients.kind, (REGULAR, OVERSAMPLED))
    has_gradient = np.logical_or.reduce(is_sampled[blocks.gradient], axis=1)
    has_pulse = (blocks.rf > 0) & (rf.time_shape[blocks.rf] == 0)
    has_pulse &= sequence.transmit_channels == 1  # Others have a time shape in the file.
    findings = []
    for what, where, declared, needed in (
        ("gradient", has_gradient, sequence.rasters.gradient, profile.grad_raster_us),
        ("RF pulse", has_pulse, sequence.rasters.rf, profile.rf_raster_us),
    ):
        if not np.isclose(1e6 * declared, needed):
            message = f"The {what} is sampled every {{value}}; Siemens needs exactly {{limit}}."
            values = np.full(len(blocks), 1e6 * declared)
            findings += inspection.first(where, "fail", message, values, needed, "µs")
    return findings


def _segments(inspection: Inspection) -> list[Finding]:
    sequence, profile = inspection.sequence, inspection.profile
    adcs, rows = sequence.adcs, sequence.blocks.adc
    if (longest := profile.adc_segment_samples) is None:
        return []
    stated = None
    if "MaxAdcSegmentLength" in sequence.definitions:  # The interpreter knows no other spelling.
        stated = sequence.number("MaxAdcSegmentLength")
    length = int(stated) if stated is not None and 1 <= stated < 1e9 and stated % 1 == 0 else 0
    kinds = list(zip(adcs.samples.tolist(), adcs.dwell.tolist(), strict=True))
    is_old = sequence.version[1] < 5 and inspection.profile.pulseq_version == "1.4.1"
    default = OLD_SEGMENT_SAMPLES if is_old else longest
    split = {kind for kind in kinds if kind[0] > min(length or default, longest)}
    wrong = {kind for kind in split if not is_segment_length(length, *kind, profile)}
    is_wrong, samples = np.array([kind in wrong for kind in kinds])[rows], adcs.samples[rows]
    findings = []
    cases: dict[Status, np.ndarray] = {"fail": samples > longest, "warn": samples <= longest}
    for status, where in cases.items():
        if (where := where & is_wrong).any():
            row = rows[np.argmax(where)]
            good = adc_segment_length(int(adcs.samples[row]), adcs.dwell[row], profile)
            problem = "is not defined" if stated is None else f"is {stated:g}"
            advice = f"Define it as {good}." if good else "No length would: change the samples."
            message = (
                f"MaxAdcSegmentLength {problem}, so an ADC of {{value}} may not be split into "
                f"legal segments. {advice}"
            )
            findings += inspection.first(where, status, message, samples, longest, "samples")
    return findings


def _mixed_adcs(inspection: Inspection) -> list[Finding]:
    adcs, rows = inspection.sequence.adcs, inspection.sequence.blocks.adc
    first = rows[np.argmax(rows > 0)]
    findings = []
    for values, unit, trouble in (
        (adcs.samples, "samples", "lengths have crashed the Siemens interpreter"),
        (1e6 * adcs.dwell, "µs", "dwells have caused artefacts on Siemens"),
    ):
        message = f"This ADC has {{value}} and the first has {{limit}}. Mixed {trouble}."
        differs = (rows > 0) & (values[rows] != values[first])
        findings += inspection.first(differs, "warn", message, values[rows], values[first], unit)
    return findings


def _header(inspection: Inspection) -> list[Finding]:
    sequence = inspection.sequence
    findings = []
    if sequence.version >= (1, 5, 0) and inspection.profile.pulseq_version == "1.4.1":
        message = (
            "The file has format 1.5, which an interpreter of version 1.4 misreads. "
            'If yours is 1.5, set pulseq_version = "1.5".'
        )
        findings.append(Finding("warn", message))
    return findings
