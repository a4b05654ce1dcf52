"""RF pulses, each in a block that is symmetric about the pulse's centre."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError
from seqdesign.readouts import margins
from seqdesign.sequence.blocks import Block, Lobe, Pulse
from seqdesign.sequence.setup import Setup
from seqdesign.validation.readers.matlab import LARGEST_OFFSET
from seqdesign.waveforms.trapezoid import Trapezoid, ramp_steps

LONGEST = 0.1  # s, of any pulse

_B1_CAP_UT = 15.0  # where the profile has no figure; within reach of any body coil
_SHORTEST = 2e-3  # s

# From times between -1/2 and 1/2 to the pulse's shape.
Shape = Callable[[FloatArray], FloatArray]


def excitation(setup: Setup) -> Block:
    """A Hann-windowed sinc. A slab gets sharper edges, since they would fold in."""
    product = 10 if setup.is_slab else 4

    def shape(times: FloatArray) -> FloatArray:
        return np.sinc(product * times) * np.cos(np.pi * times) ** 2

    thickness = setup.prescription.image.thickness
    return _selective(shape, product, setup.flip, thickness, "excitation", setup)


def refocusing(setup: Setup) -> Block:
    """A Shinnar-Le Roux pulse: a sinc of 180° would refocus only three quarters of the slice."""
    from sigpy.mri.rf import dzrf

    product, points = 6 if setup.is_slab else 4, 256
    designed = np.real(dzrf(points, product, "se", "ls"))
    centres = (np.arange(points) + 0.5) / points - 0.5

    def shape(times: FloatArray) -> FloatArray:
        return np.interp(times, centres, designed + designed[::-1])

    # Slightly wider than the slice, or the soft edges of the two pulses would thin it.
    thickness = 1.15 * setup.prescription.image.thickness
    return _selective(shape, product, np.pi, thickness, "refocusing", setup, phase=np.pi / 2)


def tuned(block: Block, position: float, phase: float, raster: float) -> Block:
    """`block` with its pulse moved to `position` m, and `phase` rad added at its centre."""
    if block.pulse is None:
        return block
    assert block.lobe is not None
    timing = block.lobe.timing
    frequency = position * block.lobe.areas[2] / (timing.area * raster)
    start = (phase + block.pulse.phase - np.pi * frequency * timing.flat * raster) % (2 * np.pi)
    return replace(block, pulse=replace(block.pulse, frequency=frequency, phase=start))


def _selective(
    shape: Shape,
    product: float,
    flip: float,
    thickness: float,
    use: Literal["excitation", "refocusing"],
    setup: Setup,
    phase: float = 0.0,
) -> Block:
    """`product` is the pulse's duration times its bandwidth."""
    clock, limits, area = setup.clock, setup.limits, product / thickness
    # The outermost slice is excited at its position times the gradient.
    farthest = float(np.abs(setup.prescription.image.positions).max())
    strongest = min(limits.gamma * limits.gmax, margins.FILE * LARGEST_OFFSET / max(farthest, 1e-9))
    shortest = max(_SHORTEST, area / strongest)
    signal, steps = sampled(shape, flip, shortest, setup)
    amplitude = area / (steps * clock.raster * limits.gamma)
    # The ramps double as the RF's dead time and ringdown.
    ramp = max(clock.whole(ramp_steps(amplitude, limits)), guard_steps(setup))
    timing = Trapezoid(ramp, steps)
    lobe = Lobe(timing, np.array([0, 0, area * timing.area / steps]))
    return Block("preparation", timing.steps, lobe, pulse=Pulse(signal, ramp, use, phase=phase))


def sampled(shape: Shape, flip: float, shortest: float, setup: Setup) -> tuple[FloatArray, int]:
    """The pulse in Hz, and its steps: the fewest that last `shortest` s and keep B1 in bounds."""
    profile, limits = setup.prescription.profile, setup.limits
    clock, turns = setup.clock, flip / (2 * np.pi)
    outline = shape(np.linspace(-0.5, 0.5, 2001))
    highest = 0.98e-6 * (profile.b1_max_uT or _B1_CAP_UT) * limits.gamma
    duration = max(shortest, turns * np.abs(outline).max() / abs(outline.mean()) / highest)
    if duration > LONGEST:
        raise InfeasibleError(
            f"An RF pulse would last {duration * 1e3:.0f} ms within the limits on B1, the gradient "
            "and the frequency offset. Raise image.slice_thickness_mm, or lower contrast.flip_deg "
            "or image.slice_offset_mm."
        )
    steps = 2 * clock.covering(duration / 2)
    count = round(steps * clock.raster * 1e6 / profile.rf_raster_us)
    signal = shape((np.arange(count) + 0.5) / count - 0.5)
    return signal * turns / (signal.mean() * steps * clock.raster), steps


def guard_steps(setup: Setup) -> int:
    """What must lie on each side of a pulse, for the RF's dead time and ringdown."""
    profile = setup.prescription.profile
    return setup.clock.covering(max(profile.rf_dead_time_us, profile.rf_ringdown_us) / 1e6)
