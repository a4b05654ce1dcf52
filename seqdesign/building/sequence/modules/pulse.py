"""The modules that play an RF pulse."""

import numpy as np

from seqdesign.building.readouts.readout import ZEROS_BEFORE
from seqdesign.building.readouts.winders.moves import Z
from seqdesign.building.sequence import pulses
from seqdesign.building.sequence.blocks import Block, Gradient
from seqdesign.building.sequence.gaps import Gap
from seqdesign.building.sequence.modules.module import Cue, Joint, Module
from seqdesign.building.sequence.setup import Setup
from seqdesign.common.arrays import FloatArray


class Prepare(Module):
    """A pulse that is the same in every row, such as an inversion or a saturation."""

    def __init__(self, block: Block) -> None:
        assert block.pulse is not None
        self.block, self.pulse = block, block.pulse
        self.steps, self.centre = block.steps, block.pulse.centre

    def blocks(self, cue: Cue, before: Gap, after: Gap) -> list[Block]:
        return [self.block]


class SlicePulse(Module):
    """A pulse that follows the row's slice and phase. `k_at_centre` is k just after its centre.

    Attributes:
        area_before, area_after: Of its gradient on either side of its centre, (3,) in 1/m.
    """

    def __init__(self, block: Block, setup: Setup, k_at_centre: FloatArray) -> None:
        assert block.pulse is not None
        self.block, self.pulse = block, block.pulse
        self.steps, self.centre = block.steps, block.pulse.centre
        self._raster = setup.clock.raster
        self.area_before, self.area_after = pulses.half_areas(block, self._raster)
        self.k_end = np.atleast_2d(k_at_centre + self.area_after)
        self._by_position: dict[tuple[float, int], Block] = {}

        if (slope := block.gradients[2]) is None:
            return
        self.last_edges = np.outer(slope.at(np.arange(block.steps + 2.0)), Z)[None]
        ringdown = setup.clock.covering(setup.prescription.profile.rf_ringdown_us / 1e6)
        cut = self.pulse.delay + self.pulse.steps + ringdown
        if cut < block.steps:
            self._without_ramp = _cut_short(block, slope, cut)
            # The slice's ramp runs on through the zeros with which a readout's block starts.
            handover = cut + setup.clock.whole(ZEROS_BEFORE)
            edges = np.outer(slope.at(np.arange(handover + 1.0)), Z)
            run_on = np.mean(slope.at(np.array([cut, handover]))) * (handover - cut) * Z
            area = pulses.half_areas(self._without_ramp, self._raster)[1] + run_on * self._raster
            self.exit = Joint(block.steps - cut, np.atleast_2d(k_at_centre + area), edges[None])

    def blocks(self, cue: Cue, before: Gap, after: Gap) -> list[Block]:
        block = self._without_ramp if after.starts_on_slice_ramp else self.block
        if self.pulse.is_in_parts:
            key = (cue.position, block.steps)
            if key not in self._by_position:
                own = pulses.in_phase_at(block, cue.position, self._raster)
                self._by_position[key] = own
            block = self._by_position[key]
        return [pulses.tuned(block, cue.position, cue.phase, cue.flip_scale, self._raster)]


class Excite(SlicePulse):
    """The excitation. k is zero at its centre."""

    def __init__(self, block: Block, setup: Setup) -> None:
        super().__init__(block, setup, np.zeros(3))


class Invert(SlicePulse):
    """An inversion of one slice. It leaves nothing to rephase."""

    def __init__(self, block: Block, setup: Setup) -> None:
        super().__init__(block, setup, np.zeros(3))


class Refocus(SlicePulse):
    """A refocusing pulse between two crushers. At its centre, k goes from `crusher` to −`crusher`.

    `crusher` is (3,) or (shots, 3) in 1/m. It counts the pulse's own gradient, so equal crushers
    give the moments of a CPMG train: from the excitation to the first pulse, half of that between
    the later ones.
    """

    def __init__(self, block: Block, setup: Setup, crusher: FloatArray) -> None:
        super().__init__(block, setup, -crusher)
        self.k_start = np.atleast_2d(crusher - self.area_before)


def _cut_short(block: Block, slope: Gradient, steps: int) -> Block:
    """A pulse's block that ends after `steps`, while its gradient is still ramping down."""
    assert slope.times is not None
    times = np.append(slope.times[slope.times < steps], steps)
    return block._replace(steps=steps, gradients=(None, None, Gradient(slope.at(times), times)))
