"""The ADC of a Cartesian line, whose samples must fall on the grid."""

import math

from seqdesign.building.readouts.sampling import shortest_dwell
from seqdesign.building.readouts.spec import ReadoutSpec
from seqdesign.building.trajectories.cartesian import USUAL_DWELL, Cartesian
from seqdesign.common.errors import InputError
from seqdesign.scanners.limits import Limits


def timed_for_adc(spec: ReadoutSpec, family: Cartesian, limits: Limits) -> Cartesian:
    """`family`, with a readout that is a whole number of the scanner's dwells."""
    profile, grid, asked = spec.profile, spec.curve_grid, spec.shaping.dwell_us
    samples, raster = family.samples(grid), profile.adc_raster_us / 1e6
    if asked and family.readout_ms and abs(samples * asked / 1e3 - family.readout_ms) > 1e-6:
        raise InputError(
            f"trajectory.dwell_us: {samples} samples of {asked:g} µs do not last readout_ms. "
            "Remove one of the two."
        )
    least = shortest_dwell(profile, asked)
    wanted = least if asked else (family.readout_ms or 1e3 * samples * USUAL_DWELL) / 1e3 / samples
    dwell = max(math.floor(wanted / raster + 0.5 + 1e-9) * raster, least)
    first = dwell
    while not family.fits(grid, limits, samples * dwell):
        dwell += raster * math.ceil(dwell / raster / 50)
    if (asked or family.readout_ms) and (dwell > first or first > wanted + raster):
        if asked:
            raise InputError(
                f"trajectory.dwell_us: {asked:g} µs needs too strong a gradient for this field of "
                f"view. The shortest that works is {dwell * 1e6:g} µs."
            )
        raise family.too_short(math.ceil(samples * dwell / limits.raster - 1e-6), limits)
    return family.model_copy(update={"readout_ms": 1e3 * samples * dwell})
