"""What the receiver can record: the dwell, the number of samples, and no RF meanwhile."""

import numpy as np

from seqdesign.common.plurals import counted
from seqdesign.formats.pulseq.adc_rules import MAX_ADC_SEGMENTS, adc_segment_length
from seqdesign.validation.checks.timing import TOLERANCE_US, is_off_raster
from seqdesign.validation.inspection import Inspection
from seqdesign.validation.result import Finding


def check_adc(inspection: Inspection) -> list[Finding]:
    sequence, profile = inspection.sequence, inspection.profile
    rows = sequence.blocks.adc
    is_adc = rows > 0
    if not is_adc.any():
        return [Finding("pass", "The file has no ADC.")]
    samples, dwell = sequence.adcs.samples[rows], 1e6 * sequence.adcs.dwell[rows]
    multiple, shortest = profile.adc_samples_multiple, profile.min_dwell_us
    rules = [
        (is_adc & (dwell < shortest - 1e-6), "The dwell, {value}, is under {limit}.", shortest),
        (
            is_off_raster(dwell, profile.adc_raster_us),
            "The dwell, {value}, is not a multiple of {limit}.",
            profile.adc_raster_us,
        ),
    ]
    findings = [
        finding
        for where, message, limit in rules
        for finding in inspection.first(where, "fail", message, dwell, limit, "µs")
    ]
    message = f"The ADC takes {{value}}, which is not a multiple of {multiple}."
    findings += inspection.first(
        samples % multiple > 0, "fail", message, samples, multiple, "samples"
    )
    findings += _unsplittable(inspection) + _during_rf(inspection)

    index = int(np.argmin(np.where(is_adc, dwell, np.inf)))
    message = (
        f"{counted(sequence.adc_samples, 'sample')} in {counted(int(is_adc.sum()), 'readout')}; "
        f"the shortest dwell is {dwell[index]:g} µs."
    )
    return findings or [
        inspection.finding("pass", message, index, None, dwell[index], shortest, "µs")
    ]


def _unsplittable(inspection: Inspection) -> list[Finding]:
    adcs, rows, profile = (
        inspection.sequence.adcs,
        inspection.sequence.blocks.adc,
        inspection.profile,
    )
    if (longest := profile.adc_segment_samples) is None:
        return []
    kinds = list(zip(adcs.samples.tolist(), adcs.dwell.tolist(), strict=True))
    long = {kind for kind in kinds if kind[0] > longest}
    refused = {kind for kind in long if adc_segment_length(*kind, profile) is None}
    message = (
        f"An ADC of {{value}} does not split into at most {MAX_ADC_SEGMENTS} equal segments of up "
        f"to {{limit}}, each a multiple of {profile.adc_samples_multiple} samples and of "
        f"{profile.grad_raster_us:g} µs."
    )
    where = np.array([kind in refused for kind in kinds])[rows]
    return inspection.first(where, "fail", message, adcs.samples[rows], longest, "samples")


def _during_rf(inspection: Inspection) -> list[Finding]:
    sequence, profile = inspection.sequence, inspection.profile
    blocks, rf, adcs = sequence.blocks, sequence.rf, sequence.adcs
    busy_from = 1e6 * rf.delay[blocks.rf] - profile.rf_dead_time_us
    busy_until = 1e6 * (rf.delay + rf.active)[blocks.rf] + profile.rf_ringdown_us
    opens, closes = 1e6 * adcs.delay[blocks.adc], 1e6 * (adcs.delay + adcs.length)[blocks.adc]
    overlap = np.round(np.minimum(busy_until, closes) - np.maximum(busy_from, opens), 4)
    message = "The ADC is open for {value} of an RF pulse, its dead time or its ringdown."
    where = (blocks.rf > 0) & (blocks.adc > 0) & (overlap > TOLERANCE_US)
    return inspection.first(where, "fail", message, overlap, 0, "µs")
