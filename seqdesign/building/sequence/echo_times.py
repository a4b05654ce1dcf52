"""Spacing the modules of an excitation so that its echoes come when they are asked for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seqdesign.building.sequence.chain import Chain
from seqdesign.building.sequence.modules.pulse import Excite, Refocus
from seqdesign.building.sequence.modules.read import Read

_AS_TYPED = 0.051e-3  # s. Times typed as 13.3, 26.7 and 40 ms are meant to be evenly spaced.
_EXACT = 1e-6  # steps


class EchoTimes(NamedTuple):
    """Times are in s, from the centre of the excitation.

    Attributes:
        played: Of each echo.
        workable: What to ask for: no later than those asked, unless these cannot be met.
    """

    played: list[float]
    workable: list[float]


def is_evenly_spaced(times: Sequence[float]) -> bool:
    """Whether there are several echoes, each at a multiple of the first one's time."""
    even = times[-1] * np.arange(1, len(times) + 1) / len(times)
    return len(times) > 1 and bool(np.abs(even - times).max() <= _AS_TYPED)


def space_echoes(chain: Chain, asked: Sequence[float]) -> EchoTimes:
    """Set the gaps of `chain` for echoes at the times `asked`, in s, or as soon as they can be."""
    raster, (excitation,) = chain.clock.raster, chain.indices_of(Excite)
    reads, refocusings = chain.indices_of(Read), chain.indices_of(Refocus)
    workable = None
    if refocusings and is_evenly_spaced(asked):
        wanted = asked[-1] / len(asked) / raster / 2
        half = space_cpmg(chain, excitation, refocusings, reads, wanted)
        if half <= wanted + chain.clock.tick / 2 + _EXACT:
            workable = list(asked)
        else:
            workable = [2 * half * raster * (echo + 1) for echo in range(len(reads))]
    else:
        for number, (earlier, read) in enumerate(zip([excitation, *reads], reads, strict=False)):
            span = chain.centre_of(excitation) + asked[number] / raster - chain.centre_of(earlier)
            if refocusings:
                _space_spin_echo(chain, earlier, refocusings[number], read, span)
            else:
                chain.space(earlier, read, span)
    played = [float(chain.centre_of(read) - chain.centre_of(excitation)) * raster for read in reads]
    return EchoTimes(played, workable or played)


def _space_spin_echo(chain: Chain, earlier: int, refocusing: int, read: int, span: float) -> None:
    """Put an echo `span` steps after the `earlier` one, with the refocusing pulse midway."""
    half = span / 2
    while True:
        first_leg = chain.space(earlier, refocusing, half)
        if first_leg > half + chain.clock.tick / 2:
            half = first_leg
        wanted = 2 * half - first_leg
        second_leg = chain.space(refocusing, read, wanted)
        if second_leg <= wanted + chain.clock.tick / 2 + _EXACT:
            return
        half = max(second_leg, half + chain.clock.tick / 2)


def space_cpmg(
    chain: Chain, excitation: int, refocusings: list[int], reads: list[int], half: float
) -> float:
    """Put the refocusing pulses at exactly 1, 3, 5, … times one interval, and return that.

    It is the nearest on the raster to `half` steps, or else the shortest.
    """
    rounding = chain.clock.tick / 2 + _EXACT
    while True:
        half = chain.space(excitation, refocusings[0], half)
        shortfall = 0.0
        for number, (refocusing, read) in enumerate(zip(refocusings, reads, strict=True)):
            to_echo = chain.space(refocusing, read, half)
            shortfall = max(shortfall, to_echo - half - rounding)
            if number + 1 < len(refocusings):
                # The echo may lie a fraction of a step off the middle. This leg makes up for it.
                wanted = 2 * half - min(to_echo, half + rounding)
                to_next_pulse = chain.space(read, refocusings[number + 1], wanted)
                shortfall = max(shortfall, to_next_pulse - wanted)
        if shortfall <= _EXACT:
            return half
        half += chain.clock.whole(max(shortfall - rounding, _EXACT))
