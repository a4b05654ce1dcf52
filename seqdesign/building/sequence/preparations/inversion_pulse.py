"""The inversion pulse that suits a nucleus, a field and a coil.

An adiabatic pulse forgives errors of B1, but it must be long to sweep a wide band with a weak B1,
and spins relax while it plays. So several pulses are tried on spins, and judged by the worst Mz
that they leave anywhere in the band, at any B1 within a fifth of the nominal.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from seqdesign.common.arrays import Array, FloatArray

B1_SCALES = (0.8, 1.0, 1.2)

_STRONGEST = 600.0  # Hz. More would only add to SAR.
# The usual pulse is a hyperbolic secant, B1 = b·sech(βt)^(1 + iμ), with βT = 8.192 and μ = 4.9.
# At 600 Hz it lasts 10.24 ms and sweeps ±624 Hz. A weaker one is longer in proportion.
_TRUNCATION, _USUAL_CYCLES, _USUAL_SWEEP = 4.096, 6.144, 1.04
_RIVAL_CYCLES = (1.5, 2, 3, 4, 6, 8, 12)  # the lengths of other pulses, times their peak B1
_WORTH_CHANGING = 0.05  # of Mz, by which another pulse must beat the usual one
_TIME_STEPS = 300


class SpinSystem(NamedTuple):
    """What must be inverted: offsets of up to ±`band` Hz, with `t1` and `t2` in s."""

    band: float
    t1: float
    t2: float


@dataclass(frozen=True)
class InversionPulse:
    """An HSn pulse (Tannús and Garwood, J. Magn. Reson. A 120, 133, 1996), or a hard one.

    Attributes:
        order: n. The higher, the flatter its amplitude. 0 stands for a hard pulse.
        strength: Its peak B1, in Hz.
        duration: In s.
        sweep: Its frequency runs between ± this, in Hz.
        nominal_mz, worst_mz: What it leaves on resonance at the nominal B1, and at worst.
    """

    order: int
    strength: float
    duration: float
    sweep: float = 0.0
    nominal_mz: float = 1.0
    worst_mz: float = 1.0

    @property
    def name(self) -> str:
        return {0: "hard pulse", 1: "hyperbolic secant"}.get(self.order, f"HS{self.order} pulse")

    def signal(self, samples: int, duration: float) -> Array:
        """In Hz, when it is stretched a little to last `duration` s."""
        if not self.order:
            return np.full(samples, 0.5 / duration)
        times = 2 * (np.arange(samples) + 0.5) / samples - 1
        amplitude = 1 / np.cosh(_TRUNCATION * times**self.order)
        # The frequency moves fastest where B1 is strongest, so all offsets are equally adiabatic.
        swept = np.cumsum(amplitude**2) - amplitude**2 / 2
        frequency = self.sweep * (1 - 2 * swept / np.sum(amplitude**2))
        cycles = (np.cumsum(frequency) - frequency / 2) * duration / samples
        return self.strength * amplitude * np.exp(2j * np.pi * (cycles - cycles.max()))


@cache
def best_inversion(
    highest_b1: float, spins: SpinSystem, duration: float | None = None, is_selective: bool = False
) -> InversionPulse:
    """The usual hyperbolic secant, unless another pulse under `highest_b1` Hz is clearly better.

    It lasts `duration` s if that is given. Only the secant has edges sharp enough for a slice.
    """
    strength = min(highest_b1, _STRONGEST)
    if duration:  # A short pulse stays adiabatic only if it is stronger.
        strength = min(highest_b1, max(_STRONGEST, _USUAL_CYCLES / duration))
    usual = InversionPulse(
        1, strength, duration or _USUAL_CYCLES / strength, _USUAL_SWEEP * strength
    )
    if is_selective:
        return _tried([usual], spins)[0]
    lengths = [duration] if duration else [cycles / strength for cycles in _RIVAL_CYCLES]
    hard_length = duration or 0.5 / highest_b1
    rivals = []
    if hard_length >= 0.5 / highest_b1:
        rivals.append(InversionPulse(0, highest_b1, hard_length))
    rivals += [
        InversionPulse(4, strength, length, spins.band + margin * strength)
        for length in lengths
        for margin in (0.4, 0.7, 1)
    ]
    usual, *rivals = _tried([usual, *rivals], spins)
    best = min(rivals, key=lambda pulse: pulse.worst_mz)
    return best if best.worst_mz < usual.worst_mz - _WORTH_CHANGING else usual


def _tried(pulses: list[InversionPulse], spins: SpinSystem) -> list[InversionPulse]:
    """The pulses with the Mz that they reach, by the Bloch equations."""
    offsets, scales = np.linspace(0, spins.band, 7), np.array(B1_SCALES)[:, None]
    # The axes are pulse, B1 and offset. Every pulse acts alike on both sides of resonance.
    step = np.array([pulse.duration / _TIME_STEPS for pulse in pulses])[:, None, None]
    signals = np.array([pulse.signal(_TIME_STEPS, pulse.duration) for pulse in pulses])
    half_step = np.exp((2j * np.pi * offsets - 1 / spins.t2) * step / 2)
    mxy: Array = np.zeros((len(pulses), len(scales), len(offsets)), complex)
    mz: FloatArray = np.ones(mxy.shape)
    for b1 in signals.T[:, :, None, None]:
        angle, axis = 2 * np.pi * np.abs(b1) * scales * step, b1 / np.abs(b1)
        turned = mxy * half_step / axis
        across = turned.imag * np.cos(angle) - mz * np.sin(angle)
        mz = turned.imag * np.sin(angle) + mz * np.cos(angle)
        mxy = (turned.real + 1j * across) * axis * half_step
        mz = 1 - (1 - mz) * np.exp(-step / spins.t1)
    return [
        replace(pulse, nominal_mz=float(own[B1_SCALES.index(1), 0]), worst_mz=float(own.max()))
        for pulse, own in zip(pulses, mz, strict=True)
    ]
