"""The spin echo: excitation, crusher, refocusing pulse, prewinder, readout, spoiler.

The first crusher also rephases the slice, and the prewinder doubles as the second.
"""

from seqdesign.building.sequence import pulses
from seqdesign.building.sequence.blocks import pause
from seqdesign.building.sequence.kinds.kind import PulseBlocks, SequenceKind
from seqdesign.building.sequence.setup import Setup
from seqdesign.common.grid import Grid


class SpinEcho(SequenceKind):
    description = "spin echo"
    default_flip_deg = 90

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._excitation = pulses.excitation(setup)
        self.refocusing = self._refocusing = pulses.refocusing(setup)
        rephasing = pulses.half_areas(self._excitation, setup.clock.raster)[1]
        self._crusher = setup.trapezoid(setup.spoiler_area - rephasing)

    @staticmethod
    def default_tr(grid: Grid) -> float:
        return 1.0

    def pulse_train(self, te: float, to_echo: float) -> PulseBlocks:
        clock, first, second = self.setup.clock, self._excitation, self._refocusing
        assert first.pulse is not None and second.pulse is not None
        before = first.steps - first.pulse.centre + self._crusher.steps + second.pulse.centre
        after = second.steps - second.pulse.centre + to_echo
        least = max(clock.nearest((after - before) * clock.raster), 0)
        wait = max(least, clock.nearest(te / 2 - before * clock.raster))
        blocks = [first, *pause(wait), self._crusher, second]
        return PulseBlocks(blocks, max(te, 2 * (before + least) * clock.raster), before + wait)
