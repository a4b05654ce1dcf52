"""RF pulses, each in a block that is symmetric about the pulse's centre."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError
from seqdesign.hardware.limits import Limits
from seqdesign.hardware.profile import Profile
from seqdesign.pulseq.building.blocks import Block, Clock, Lobe, Pulse
from seqdesign.waveforms.trapezoid import Trapezoid, ramp_steps

FAT_SHIFT = -3.45e-6  # of the Larmor frequency

_B1_CAP_UT = 15.0  # where the profile has no figure; within reach of any body coil
_SHORTEST = 2e-3  # s
_LONGEST = 0.1  # s
_FAT_FLIP = math.radians(110)  # over 90°, as fat recovers before the excitation

# From times between -1/2 and 1/2 to the pulse's shape.
Shape = Callable[[FloatArray], FloatArray]


def excitation(
    flip: float, thickness: float, slab: bool, profile: Profile, limits: Limits
) -> Block:
    """A Hann-windowed sinc of `flip` rad. A slab gets sharper edges, since they would fold in."""
    product = 10 if slab else 4

    def shape(times: FloatArray) -> FloatArray:
        return np.sinc(product * times) * np.cos(np.pi * times) ** 2

    return _selective(shape, product, flip, thickness, "excitation", profile, limits)


def refocusing(thickness: float, slab: bool, profile: Profile, limits: Limits) -> Block:
    """A Shinnar-Le Roux pulse: a sinc of 180° would refocus only three quarters of the slice."""
    from sigpy.mri.rf import dzrf

    product, points = 6 if slab else 4, 256
    designed = np.real(dzrf(points, product, "se", "ls"))
    centres = (np.arange(points) + 0.5) / points - 0.5

    def shape(times: FloatArray) -> FloatArray:
        return np.interp(times, centres, designed + designed[::-1])

    # Slightly wider than the slice, or the soft edges of the two pulses would thin it.
    return _selective(shape, product, np.pi, 1.15 * thickness, "refocusing", profile, limits)


def fat_saturation(profile: Profile, limits: Limits) -> Block:
    """A Gaussian on the fat line, long enough to tip water by under 2°."""
    clock, frequency = Clock.of(profile), FAT_SHIFT * profile.b0_T * limits.gamma

    def shape(times: FloatArray) -> FloatArray:
        return np.exp(-0.5 * (6 * times) ** 2)

    if (shortest := 3 / abs(frequency)) > _LONGEST:
        raise InfeasibleError(
            f"contrast.fat_saturation: fat is too near water at {profile.b0_T:g} T. Remove it."
        )
    signal, steps = _sampled(shape, _FAT_FLIP, shortest, profile, limits)
    guard = _guard(profile, clock)
    return Block(
        "preparation", steps + 2 * guard, pulse=Pulse(signal, guard, "saturation", frequency)
    )


def tuned(block: Block, position: float, phase: float, raster: float) -> Block:
    """A selective `block` moved to `position` m, with `phase` rad at the pulse's centre."""
    assert block.pulse is not None and block.lobe is not None
    timing = block.lobe.timing
    frequency = position * block.lobe.areas[2] / (timing.area * raster)
    start = (phase - np.pi * frequency * timing.flat * raster) % (2 * np.pi)
    return replace(block, pulse=replace(block.pulse, frequency=frequency, phase=start))


def _selective(
    shape: Shape,
    product: float,
    flip: float,
    thickness: float,
    use: Literal["excitation", "refocusing"],
    profile: Profile,
    limits: Limits,
) -> Block:
    """`product` is the pulse's duration times its bandwidth."""
    clock, area = Clock.of(profile), product / thickness
    shortest = max(_SHORTEST, area / (limits.gamma * limits.gmax))
    signal, steps = _sampled(shape, flip, shortest, profile, limits)
    amplitude = area / (steps * clock.raster * limits.gamma)
    # The ramps double as the RF's dead time and ringdown.
    ramp = max(clock.whole(ramp_steps(amplitude, limits)), _guard(profile, clock))
    timing = Trapezoid(ramp, steps)
    lobe = Lobe(timing, np.array([0, 0, area * timing.area / steps]))
    return Block("preparation", timing.steps, lobe, pulse=Pulse(signal, ramp, use))


def _sampled(
    shape: Shape, flip: float, shortest: float, profile: Profile, limits: Limits
) -> tuple[FloatArray, int]:
    """The pulse in Hz, and its steps: the fewest that last `shortest` s and keep B1 in bounds."""
    clock, turns = Clock.of(profile), flip / (2 * np.pi)
    outline = shape(np.linspace(-0.5, 0.5, 2001))
    highest = 0.98e-6 * (profile.b1_max_uT or _B1_CAP_UT) * limits.gamma
    duration = max(shortest, turns * np.abs(outline).max() / abs(outline.mean()) / highest)
    if duration > _LONGEST:
        raise InfeasibleError(
            f"An RF pulse would last {duration * 1e3:.0f} ms within the limits on B1 and the "
            "gradient. Raise image.slice_thickness_mm, or lower contrast.flip_deg."
        )
    steps = 2 * clock.covering(duration / 2)
    count = round(steps * clock.raster * 1e6 / profile.rf_raster_us)
    signal = shape((np.arange(count) + 0.5) / count - 0.5)
    return signal * turns / (signal.mean() * steps * clock.raster), steps


def _guard(profile: Profile, clock: Clock) -> int:
    return clock.covering(max(profile.rf_dead_time_us, profile.rf_ringdown_us) / 1e6)
