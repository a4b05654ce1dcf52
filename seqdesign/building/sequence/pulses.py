"""RF pulses, each in a block of its own with the gradient that selects its slice."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from seqdesign.building.readouts import margins
from seqdesign.building.readouts.moments import moment_weights
from seqdesign.building.sequence import multiband
from seqdesign.building.sequence.blocks import Block, Gradient, Pulse, Use
from seqdesign.building.sequence.setup import Setup
from seqdesign.building.sequence.water_pulse import SHARES, WaterTiming, water_timing
from seqdesign.building.waveforms.trapezoid import ramp_steps
from seqdesign.common.arrays import FloatArray
from seqdesign.common.bisection import first_true
from seqdesign.common.errors import InfeasibleError
from seqdesign.scanners.nuclei import FAT_SHIFT
from seqdesign.scanners.vendors.vendor import LARGEST_OFFSET

LONGEST = 0.1  # s, of any pulse
ASSUMED_B1_UT = 15.0  # where the profile has no figure; within reach of any body coil

USUAL_PULSE = 2e-3  # s, of a selective pulse

_FEWEST_SAMPLES = 8
_B1_MARGIN = 0.98  # of the limit. A pulse's samples can peak a little higher than its outline.
_SAMPLES_PER_CYCLE = 10  # of the outermost band. Held so, it loses under 2 %, which is made up.
_SOFTEST_WATER = 2  # time-bandwidth product of a water pulse's parts. Below, slices would overlap.
_FASTEST_TURN = 0.35  # cycles in one RF sample. The outer parts have the B1 to make up for it.
_LENGTHS = 60  # of a water pulse's part, that are tried
_THICKEST_MM = 1000  # of any slice or slab

# From times between -1/2 and 1/2 to the pulse's shape.
Shape = Callable[[FloatArray], FloatArray]
# The shortest that a pulse may be for some cause, in s, and that cause.
Bound = tuple[float, str]


class RefocusingShape(NamedTuple):
    """`width` is in slice thicknesses. At 1, the soft edges of two pulses would thin the slice."""

    time_bandwidth: float
    width: float


_SLICE_REFOCUSING, _SLAB_REFOCUSING = RefocusingShape(4, 1.15), RefocusingShape(6, 1.15)
_SLICE_EXCITATION, _SLAB_EXCITATION = 4, 10  # time-bandwidth. A slab's soft edges would fold in.


def excitation(
    setup: Setup, usual: float = USUAL_PULSE, time_bandwidth: float | None = None
) -> Block:
    """A windowed sinc, a hard pulse or a water pulse. The protocol's keys overrule the arguments.

    The sinc lasts `usual` s, or as long as the limits need.
    """
    contrast = setup.prescription.contrast
    asked = contrast.pulse_ms and contrast.pulse_ms / 1e3
    if contrast.pulse == "hard":
        return unselective(np.ones_like, setup.flip, "excitation", setup, asked=asked)
    default = _SLAB_EXCITATION if setup.is_slab else _SLICE_EXCITATION
    if contrast.pulse == "water":
        return _water(setup, time_bandwidth or default)
    shape, product = _sinc(contrast.time_bandwidth or time_bandwidth or default)
    area = product / setup.prescription.image.thickness
    return _selective(shape, area, setup.flip, "excitation", setup, usual, asked)


def refocusing(setup: Setup, shape: RefocusingShape | None = None, flip: float = np.pi) -> Block:
    """A pulse of `flip` rad, whose phase is 90° from the excitation's."""
    if setup.prescription.contrast.pulse == "hard":
        block = unselective(np.ones_like, flip, "refocusing", setup)
    else:
        product, width = shape or (_SLAB_REFOCUSING if setup.is_slab else _SLICE_REFOCUSING)
        area = product / (width * setup.prescription.image.thickness)
        block = _selective(_shinnar_le_roux(product), area, flip, "refocusing", setup, USUAL_PULSE)
    assert block.pulse is not None
    return block._replace(pulse=block.pulse._replace(phase=np.pi / 2))


def unselective(
    shape: Shape,
    flip: float,
    use: Use,
    setup: Setup,
    usual: float = 0.0,
    asked: float | None = None,
) -> Block:
    """A pulse with no gradient. It lasts `asked` s, or else `usual` s or as long as B1 needs."""
    return alone(_sampled(shape, flip, use, setup, usual, [], asked), setup)


def alone(pulse: Pulse, setup: Setup) -> Block:
    """The block of a pulse with no gradient, with its dead time and ringdown."""
    before, after = _guards(setup)
    return Block("preparation", before + pulse.steps + after, pulse=pulse._replace(delay=before))


def on_slice_gradient(pulse: Pulse, gradient: float, setup: Setup) -> Block:
    """The block of a pulse on the flat top of `gradient` Hz/m."""
    rise, fall = _outer_ramps(gradient, setup)
    slope = Gradient(gradient * np.array([0, 1, 1, 0]), np.cumsum([0.0, rise, pulse.steps, fall]))
    pulse = pulse._replace(delay=rise, gradient=gradient)
    return Block("preparation", rise + pulse.steps + fall, (None, None, slope), pulse)


def in_phase_at(block: Block, position: float, raster: float) -> Block:
    """`block`, with each part of its pulse in phase with the spins at `position` m.

    A frequency offset follows those spins only while the gradient is that of the pulse's centre.
    """
    pulse, slope = block.pulse, block.gradients[2]
    assert pulse is not None and slope is not None
    count = len(pulse.signal)
    times = pulse.delay + (np.arange(count) + 0.5) * pulse.steps / count
    per_sample = position * (slope.at(times) - pulse.gradient) * pulse.steps * raster / count
    cycles = np.cumsum(per_sample) - per_sample / 2
    cycles -= np.interp(pulse.centre, times, cycles)
    # A sample is held while the spins turn, which weakens it.
    held = np.sinc(np.where(pulse.signal != 0, per_sample, 0))
    signal = pulse.signal * np.exp(2j * np.pi * cycles) / held
    return block._replace(pulse=pulse._replace(signal=signal))


def tuned(block: Block, position: float, phase: float, scale: float, raster: float) -> Block:
    """`block` with its pulse moved to `position` m, and `phase` rad added at its centre."""
    pulse = block.pulse
    assert pulse is not None
    frequency = position * pulse.gradient
    start = (phase + pulse.phase - np.pi * frequency * pulse.steps * raster) % (2 * np.pi)
    pulse = pulse._replace(frequency=frequency, phase=start, scale=scale * pulse.scale)
    return block._replace(pulse=pulse)


def half_areas(block: Block, raster: float) -> tuple[FloatArray, FloatArray]:
    """The gradient's areas before and after the centre of the block's pulse, (3,) in 1/m."""
    assert block.pulse is not None
    times, values = block.corners()
    spans = ((0, block.pulse.centre), (block.pulse.centre, block.steps))
    before, after = (moment_weights(times, a, b, 1)[0] @ values * raster for a, b in spans)
    return before, after


def highest_b1(setup: Setup) -> float:
    """What a pulse may reach, in Hz."""
    limit_uT = setup.prescription.profile.b1_max_uT or ASSUMED_B1_UT
    return _B1_MARGIN * 1e-6 * limit_uT * setup.limits.gamma


def b1_cause(setup: Setup) -> str:
    if (limit := setup.prescription.profile.b1_max_uT) is not None:
        return f"the profile's B1 of {limit:g} µT"
    return (
        f"an assumed B1 of {ASSUMED_B1_UT:g} µT, as the profile has no b1_max_uT. Set your coil's "
        "under [limits]"
    )


@cache
def _shinnar_le_roux(product: float) -> Shape:
    """A refocusing pulse. A sinc of 180° would refocus only three quarters of the slice."""
    from sigpy.mri import rf  # It takes a second to import, and only spin echoes need it.

    points = 256
    designed = np.real(rf.dzrf(points, product, "se", "ls"))
    centres = (np.arange(points) + 0.5) / points - 0.5
    return lambda times: np.interp(times, centres, designed + designed[::-1])


def _sinc(product: float) -> tuple[Shape, float]:
    """A windowed sinc, and its duration times its bandwidth at half height.

    From a product of 4 on, the window is Hann's. Below, that would widen the slice, so the window
    is only as deep as keeps the bandwidth.
    """
    times, cycles = np.linspace(-0.5, 0.5, 201), np.linspace(0, 4, 801)

    def windowed(depth: float) -> Shape:
        return lambda t: np.sinc(product * t) * (1 - depth * np.sin(np.pi * t) ** 2)

    if product >= 4:
        return windowed(1), product
    depths, waves = np.linspace(0, 1, 51), np.cos(2 * np.pi * np.outer(times, cycles))
    spectra = np.array([windowed(depth)(times) for depth in depths]) @ waves
    widths = 2 * cycles[np.argmax(spectra < spectra[:, :1] / 2, axis=1)]
    best = np.abs(widths - product).argmin()
    is_as_asked = abs(widths[best] / product - 1) < 0.02
    return windowed(depths[best]), product if is_as_asked else widths[best]


def _selective(
    shape: Shape,
    area: float,
    flip: float,
    use: Use,
    setup: Setup,
    usual: float,
    asked: float | None = None,
) -> Block:
    """`area` is the gradient's during the pulse, in 1/m: time-bandwidth over the thickness."""
    image, limits = setup.prescription.image, setup.limits
    bands, rf_raster = image.multiband, setup.prescription.profile.rf_raster_us / 1e6
    outer_band = (bands - 1) / 2 * image.band_spacing
    bounds = [
        (area / (limits.gamma * limits.gmax), "the gradient that so thin a slice needs"),
        _bound_by_offset(area, setup),
        (area * outer_band * rf_raster * _SAMPLES_PER_CYCLE, "the RF raster at the outer bands"),
    ]
    pulse = _sampled(shape, flip, use, setup, usual, bounds, asked, multiband.peak_factor(bands))
    gradient = area / (pulse.steps * setup.clock.raster)
    if bands > 1:
        spacing = gradient * image.band_spacing
        factors = multiband.modulation(bands, spacing, len(pulse.signal), rf_raster)
        pulse = pulse._replace(signal=pulse.signal * factors)
    return on_slice_gradient(pulse, gradient, setup)


def _bound_by_offset(area: float, setup: Setup) -> Bound:
    """The outermost slice is excited at its position times the gradient."""
    farthest = float(np.abs(setup.prescription.image.positions).max())
    cause = f"the limit of {LARGEST_OFFSET / 1e3:g} kHz on the outermost slice's frequency offset"
    return area * farthest / (margins.FILE * LARGEST_OFFSET), cause


def _water(setup: Setup, usual_product: float) -> Block:
    """Its parts have the time-bandwidth product asked for, or else the highest that fits."""
    prescription, clock = setup.prescription, setup.clock
    thickness, asked = prescription.image.thickness, prescription.contrast.time_bandwidth
    fat = abs(FAT_SHIFT) * prescription.profile.b0_T * prescription.gamma
    spacing = clock.nearest(1 / (2 * fat))
    if 2 * spacing * clock.raster > LONGEST:
        raise InfeasibleError(
            f"contrast.pulse: fat is too near water at {prescription.profile.b0_T:g} T. "
            'Write "sinc".'
        )

    # Fat sets the time between the parts, so only the outer ramps give way to the rest of the scan.
    scanner = prescription.profile.limits(prescription.gamma)
    limits = replace(
        scanner,
        gmax=margins.FILE * scanner.gmax,
        smax=margins.FILE * scanner.smax,
        pns_limit=margins.SURROUNDING_PNS * scanner.pns_limit,
    )

    def timing_of(product: float, thickness: float, has_flyback: bool) -> WaterTiming | None:
        shape, product = _sinc(product)
        area = product / thickness
        by_b1 = _shortest_by_b1(shape, max(SHARES) * setup.flip, setup)
        shortest = max(by_b1, _bound_by_offset(area, setup)[0])
        if not has_flyback:  # The outer parts' own phase turns at twice the frequency offset.
            turns = 2 * area * np.abs(prescription.image.positions).max()
            shortest = max(
                shortest, turns * prescription.profile.rf_raster_us / 1e6 / _FASTEST_TURN
            )
        longest = 2 * clock.whole(min(spacing, USUAL_PULSE / clock.raster) / 2)
        lengths = range(longest, clock.covering(shortest) - 1, -2 * clock.whole(longest / _LENGTHS))
        return water_timing(area, spacing, lengths, has_flyback, limits, clock)

    products = [asked] if asked else np.arange(usual_product, _SOFTEST_WATER - 0.5, -1).tolist()
    for has_flyback, product in itertools.product((True, False), products):
        if timing := timing_of(product, thickness, has_flyback):
            return _water_block(timing, product, setup)

    start = f"contrast.pulse: a water pulse has {1e3 * spacing * clock.raster:.3g} ms for each part"
    if timing_of(products[-1], _THICKEST_MM / 1e3, False) is None:
        raise InfeasibleError(
            f"{start}, which is too short for {b1_cause(setup)}. Lower contrast.flip_deg, or use "
            "contrast.fat_saturation."
        )
    half_mm = first_true(lambda n: timing_of(products[-1], n / 2e3, False) is not None, 1)
    raise InfeasibleError(
        f"{start}, which is too short for the gradient of so thin a slice. Make it at least "
        f"{half_mm / 2:g} mm, or use contrast.fat_saturation."
    )


def _water_block(timing: WaterTiming, product: float, setup: Setup) -> Block:
    signal = timing.signal(_signal(_sinc(product)[0], setup.flip, timing.lobe.flat, setup))
    steps = (len(SHARES) - 1) * timing.spacing + timing.lobe.flat
    rise, fall = (max(timing.lobe.ramp, ramp) for ramp in _outer_ramps(timing.gradient, setup))
    reason = f"the shift of fat. Its parts have a time-bandwidth product of {product:g}"
    if timing.flyback is None:
        offset = timing.gradient * np.abs(setup.prescription.image.positions).max()
        reason += ", and alternating gradients, as the slice is too thin for a flyback"
        if (leak := 100 * math.sin(min(2e-6 * np.pi * offset, np.pi / 2))) >= 1:
            reason += (
                f". A delay of 1 µs between RF and gradients would excite {leak:.0f} % of the fat "
                "in the outermost slice"
            )
    pulse = Pulse(signal, rise, steps, "excitation", gradient=timing.gradient, reason=reason)
    slope, pulse = timing.slope(rise, fall), pulse._replace(is_in_parts=True)
    return Block("preparation", rise + steps + fall, (None, None, slope), pulse)


def _sampled(
    shape: Shape,
    flip: float,
    use: Use,
    setup: Setup,
    usual: float,
    bounds: list[Bound],
    asked: float | None,
    peak_factor: float = 1.0,
) -> Pulse:
    """A pulse of `asked` s, or else the shortest from `usual` s on that keeps within `bounds`.

    Its peak B1 leaves room to be made `peak_factor` times as high.
    """
    profile, clock = setup.prescription.profile, setup.clock
    bounds = [*bounds, (_FEWEST_SAMPLES * profile.rf_raster_us / 1e6, "the RF raster")]
    # A length that is asked for overrules our guess at B1, but never the profile's figure.
    if not asked or profile.b1_max_uT is not None:
        bounds.append((peak_factor * _shortest_by_b1(shape, flip, setup), b1_cause(setup)))
    shortest, cause = max(bounds)
    if shortest > LONGEST:
        raise InfeasibleError(
            f"An RF pulse would last {shortest * 1e3:.0f} ms because of {cause}. Raise "
            "image.slice_thickness_mm, or lower contrast.flip_deg or image.slice_offset_mm."
        )
    steps = clock.nearest(asked) if asked else 2 * clock.covering(max(shortest, usual) / 2)
    if steps < clock.covering(shortest):
        least = math.ceil(clock.covering(shortest) * clock.raster * 1e6 - 1e-6) / 1e3
        raise InfeasibleError(
            f"contrast.pulse_ms: {1e3 * (asked or 0):g} ms is too short for {cause}. The shortest "
            f"that works is {least:g} ms."
        )
    reason = "" if asked or shortest <= usual else cause
    return Pulse(_signal(shape, flip, steps, setup), 0, steps, use, reason=reason)


def _shortest_by_b1(shape: Shape, flip: float, setup: Setup) -> float:
    """In s."""
    outline = shape(np.linspace(-0.5, 0.5, 2001))
    return float(
        flip / (2 * np.pi) * np.abs(outline).max() / abs(outline.mean()) / highest_b1(setup)
    )


def _signal(shape: Shape, flip: float, steps: int, setup: Setup) -> FloatArray:
    """In Hz, on the RF raster."""
    raster = setup.clock.raster
    count = round(steps * raster * 1e6 / setup.prescription.profile.rf_raster_us)
    signal = shape((np.arange(count) + 0.5) / count - 0.5)
    return signal * (flip / (2 * np.pi)) / (signal.mean() * steps * raster)


def _outer_ramps(gradient: float, setup: Setup) -> tuple[int, int]:
    """The steps to and from `gradient` Hz/m. They double as the RF's dead time and ringdown."""
    ramp = setup.clock.whole(ramp_steps(gradient / setup.limits.gamma, setup.limits))
    before, after = _guards(setup)
    return max(ramp, before), max(ramp, after)


def _guards(setup: Setup) -> tuple[int, int]:
    """The steps that must lie before and after a pulse, for its dead time and ringdown."""
    profile, clock = setup.prescription.profile, setup.clock
    dead_time, ringdown = profile.rf_dead_time_us / 1e6, profile.rf_ringdown_us / 1e6
    return clock.covering(dead_time), clock.covering(ringdown)
