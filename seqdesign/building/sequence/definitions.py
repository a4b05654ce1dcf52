"""What a designed file says of its scan under [DEFINITIONS], in SI units."""

import math
from typing import Any

import numpy as np

from seqdesign.building.sequence.console import console_definitions
from seqdesign.building.sequence.scan import Scan
from seqdesign.formats.pulseq.adc_rules import OLD_SEGMENT_SAMPLES


def scan_definitions(scan: Scan) -> dict[str, Any]:
    """`publish` adds those that any file gets."""
    image, readout, sampling = scan.prescription.image, scan.readout, scan.readout.sampling
    extent = float(np.ptp(image.positions)) + image.thickness
    definitions = {
        "FOV": [*image.grid.fov, extent][:3],
        "Matrix": [*image.grid.matrix, 1][:3],
        "SliceThickness": image.thickness,
        "SliceGap": image.slice_gap_mm / 1e3,
        "SlicePositions": image.positions.round(7).tolist(),
        "TE": [
            te + steps * readout.clock.raster
            for te in scan.repetition.echo_times
            for steps in scan.echo_delays
        ],
        "TR": scan.tr,
        "FlipAngle": math.degrees(scan.repetition.setup.flip),
        "Nucleus": scan.prescription.contrast.nucleus,
    }
    if scan.trains is not None:
        definitions["TI"] = float(scan.trains.ti)
    if scan.beats is not None:
        definitions["TriggerPeriod"] = scan.beats.interval
    if scan.schedule.image[0].train:
        definitions["EchoTrainLength"] = scan.schedule.echoes
    if image.multiband > 1:
        definitions["MultibandFactor"] = image.multiband
    if scan.prescription.reference_bands > 1:
        definitions["MultibandReference"] = scan.prescription.reference_bands
    if image.slab_oversampling:
        definitions["SlabOversampling"] = image.encoded_grid.matrix[2] / image.grid.matrix[2] - 1
    if scan.gain_readouts:
        definitions["ReceiveGainReadouts"] = scan.gain_readouts
    if readout.navigator_samples:
        definitions["NavigatorSamples"] = readout.navigator_samples
    if sampling.samples > min(sampling.segment, OLD_SEGMENT_SAMPLES):
        definitions["MaxAdcSegmentLength"] = sampling.segment
    if scan.prescription.exam.console_recon:
        definitions |= console_definitions(scan.prescription, readout)
    return definitions
