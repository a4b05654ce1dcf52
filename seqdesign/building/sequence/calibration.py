"""A low-resolution dual-echo Cartesian scan of a protocol's geometry, for coil and field maps.

It is a file of its own: some interpreters fail on a file with two lengths of ADC.
"""

import math

import numpy as np

from seqdesign.building.readouts.clock import Clock
from seqdesign.building.readouts.spec import ReadoutSpec, Shaping
from seqdesign.building.sequence.contrast import Contrast
from seqdesign.building.sequence.fitting import fit
from seqdesign.building.sequence.prescription import Exam, Prescription
from seqdesign.building.sequence.scan import Scan
from seqdesign.building.trajectories.cartesian import Cartesian
from seqdesign.building.trajectories.family import Curve
from seqdesign.scanners.nuclei import FAT_SHIFT

_SHORTEST_DWELL_US = 20
_LONGEST_ECHO_GAP = 5e-3  # s; the field map wraps at half its inverse


def calibration_scan(prescription: Prescription, spec: ReadoutSpec, size: int) -> Scan:
    """The scan at a matrix of at most `size` pixels a side."""
    profile, limits = spec.profile, spec.hardware_limits
    clock, grid = Clock.of(profile), prescription.image.grid
    # An even number of pixels, twice oversampled along x, makes an ADC that every scanner takes.
    matrix = tuple(min(size, side) + min(size, side) % 2 for side in grid.matrix)
    step = grid.k_step[0] / 2
    unit = math.lcm(round(profile.adc_raster_us * 1e3), round(clock.raster * 1e9)) / 1e3
    slowest = max(2e6 * step / (limits.gamma * limits.gmax), profile.min_dwell_us)
    dwell_us = unit * math.ceil(max(_SHORTEST_DWELL_US, slowest) / unit)
    dwells = np.linspace(0, 2 * matrix[0], round(2 * matrix[0] * dwell_us / 1e6 / clock.raster) + 1)
    lines = (np.arange(matrix[1]) - matrix[1] // 2) * grid.k_step[1]
    k = np.stack(np.broadcast_arrays((dwells - 0.5 - matrix[0]) * step, lines[:, None]), axis=-1)

    image = prescription.image.model_copy(update={"matrix": matrix, "multiband": 1})
    contrast = Contrast(tr_ms="min", nucleus=prescription.contrast.nucleus)
    shaping = Shaping(stack=True, dwell_us=dwell_us)
    coarse = ReadoutSpec(profile, spec.gamma, image.encoded_grid, Cartesian(), shaping)
    # Fat and water are in phase at both echoes, so that fat does not bias the field map.
    in_phase = 1 / abs(FAT_SHIFT * profile.b0_T * limits.gamma)
    delays = (0, clock.nearest(min(in_phase, _LONGEST_ECHO_GAP)))
    own = Prescription(profile, image, contrast, Exam(), None, prescription.image.multiband)
    return fit(own, coarse, Curve(k), delays).scan
