"""The spin echo: excitation, crusher, refocusing pulse, prewinder, readout, spoiler.

The first crusher also rephases the slice, and the prewinder doubles as the second.
"""

from seqdesign.common.grid import Grid
from seqdesign.sequence import pulses
from seqdesign.sequence.blocks import pause
from seqdesign.sequence.kinds.kind import PulseTrain, SequenceKind
from seqdesign.sequence.setup import Setup


class SpinEcho(SequenceKind):
    description = "spin echo"
    default_flip_deg = 90

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._excitation = pulses.excitation(setup)
        assert self._excitation.lobe is not None
        self._crusher = setup.trapezoid(setup.spoiler_area - self._excitation.lobe.areas / 2)
        self._refocusing = pulses.refocusing(setup)

    @staticmethod
    def default_tr(grid: Grid) -> float:
        return 1.0

    def pulse_train(self, te: float, to_echo: float) -> PulseTrain:
        clock, half = self.setup.clock, self._refocusing.steps // 2
        before = self._excitation.steps // 2 + self._crusher.steps + half
        shortest = max(before, clock.nearest((half + to_echo) * clock.raster))
        centre = max(shortest, clock.nearest(te / 2))
        blocks = [self._excitation, *pause(centre - before), self._crusher, self._refocusing]
        return PulseTrain(blocks, max(te, 2 * shortest * clock.raster), centre)
