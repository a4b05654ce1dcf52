"""The way from the excitation to the first readout.

The prewinder does all that must happen in between, on three axes at once: it rephases the slice or
crushes, moves to the shot's start and encodes the partition. Where TE leaves time it is a trapezoid
from rest to rest, or two or three with moments to null. Where that is too slow it is a bridge from
the slice's gradient straight into the readout's.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqdesign.building.sequence.blocks import Block, Gradient, lobe, pause, total_steps
from seqdesign.building.sequence.joins import ZEROS_BEFORE, Join, ReadoutBlocks, Z
from seqdesign.building.sequence.kinds.kind import PulseBlocks, SequenceKind
from seqdesign.building.sequence.moments import areas_for, moment_weights
from seqdesign.building.waveforms.trapezoid import Trapezoid
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError

_NO_AREA = 1e-3  # 1/m
_LONGEST_PREWINDER = 0.2  # s


@dataclass(frozen=True)
class Lead:
    """Times are in steps.

    Attributes:
        echo_time: From the excitation's centre.
        join: The bridge into the readout, if there is one. Else the rest applies.
        areas: (shots, trapezoids, 3). A partition adds its kz times `per_kz` on z.
        skip: How many of the readout's leading zeros are left out.
    """

    train: PulseBlocks
    echo_time: float
    join: Join | None = None
    timing: Trapezoid | None = None
    areas: FloatArray | None = None
    per_kz: FloatArray | None = None
    wait: int = 0
    skip: int = 0
    rest: int = 0

    def prewinders(self, shot: int, kz: float, raster: float) -> list[Block]:
        """What lies between the last pulse's block and the readout's."""
        if self.timing is None or self.areas is None or self.per_kz is None:
            return pause(self.wait)
        areas = self.areas[shot] + np.outer(kz * self.per_kz, Z)
        lobes = [lobe("preparation", self.timing, each, raster) for each in areas]
        return [*pause(self.wait - self.rest), *lobes, *pause(self.rest)]


class LeadPlanner:
    """Finds the lead for a TE. Nerves rest for `rest` s before the readout."""

    def __init__(self, blocks: ReadoutBlocks, kind: SequenceKind, rest: float) -> None:
        self.blocks, self.kind, self.setup = blocks, kind, kind.setup
        self.readout, self.clock = blocks.readout, blocks.clock
        self._rest = self.clock.covering(rest)

    def plan(self, te: float, may_join: bool) -> Lead:
        """The lead whose TE is the nearest to `te` s, or else the shortest."""
        apart = self._from_rest(te)
        is_late = apart.echo_time > te / self.clock.raster + self.clock.tick / 2 + 1e-6
        may_join &= is_late and not (self._rest or self.readout.null_moments)
        if may_join and self.blocks.can_join(self.starts[:, 2]):
            joined = self._joined(te)
            if joined is not None and joined.echo_time < apart.echo_time:
                return joined
        return apart

    @cached_property
    def starts(self) -> FloatArray:
        """(shots, 3): k where the readout begins, before its run-up."""
        k = self.readout.played.k[:, 0]
        starts = np.pad(k, ((0, 0), (0, 3 - k.shape[1])))
        if self.readout.null_moments is not None:
            # A shot that passes the centre between two samples is moved onto the echo's.
            at_echo = starts + self._readout_moments(0.0, 1)[:, 0]
            nyquist = self.setup.prescription.image.grid.k_step.min()
            starts -= at_echo * (np.linalg.norm(at_echo, axis=1, keepdims=True) < 0.6 * nyquist)
        return starts

    def _joined(self, te: float) -> Lead | None:
        clock, blocks, raster = self.clock, self.blocks, self.clock.raster
        usual = self.kind.pulse_train(te, 0)
        last = usual.blocks[-1]
        assert last.pulse is not None
        ringdown = clock.covering(self.readout.profile.rf_ringdown_us / 1e6)
        cut = min(last.pulse.delay + last.pulse.steps + ringdown, last.steps)
        slope = last.gradients[2] or Gradient(np.zeros(1))
        to_echo = self.readout.echo_steps - blocks.opens - (last.steps - cut)
        # The slice's ramp runs on through the zeros with which the other axes start.
        zeros = clock.whole(ZEROS_BEFORE)
        first, start = slope.at(np.array([cut, cut + zeros]))
        shortened = _cut_short(last, cut)
        done = self._moments(replace(usual, blocks=[*usual.blocks[:-1], shortened]), 1)[0]
        area = (
            self.starts
            + blocks.area(blocks.opens)
            - done
            - (first + start) / 2 * zeros * raster * Z
        )
        moves = blocks.moves_in(start, (start - first) / zeros, area)
        before = np.outer(slope.at(np.arange(-1.5, cut + zeros)), Z)

        least = 0
        for _ in range(2):
            if (timing := blocks.join(moves, before, least)) is None:
                return None
            train = self.kind.pulse_train(te, blocks.lead_steps(timing) + to_echo)
            echo_time = _end_of(train) + blocks.lead_steps(timing) + to_echo
            if (spare := clock.nearest(train.te - echo_time * raster)) <= 0:
                train = replace(train, blocks=[*train.blocks[:-1], shortened])
                return Lead(train, echo_time, Join(timing, moves, 1, float(first)))
            least = timing.steps + spare
        return None

    def _from_rest(self, te: float) -> Lead:
        """The shortest prewinder whose areas, which depend on its own length, it can play."""
        setup, extremes = self.setup, self.readout.partitions[[0, -1], None, None, None] * Z

        def with_timing(timing: Trapezoid) -> tuple[Lead, FloatArray]:
            lead = self._with(timing, te)
            assert lead.areas is not None and lead.per_kz is not None
            return lead, lead.areas + extremes * lead.per_kz[:, None]

        # The areas add up to the same whatever the timing, which is all there is for one.
        total = with_timing(Trapezoid(100, 0))[1].sum(axis=2)
        if not self.readout.null_moments:
            return self._with(setup.timing(total) if np.abs(total).max() > _NO_AREA else None, te)
        reach = max(float(setup.limits.length(total).max()), 1.0) / 3
        while (timing := setup.timing(reach * Z)).steps * self.clock.raster < _LONGEST_PREWINDER:
            lead, areas = with_timing(timing)
            if np.linalg.norm(areas, axis=-1).max() <= reach:
                return lead
            reach *= 1.05
        raise InfeasibleError(
            "No prewinder of a usable length exists within the limits. Lower "
            "trajectory.null_moments, contrast.te_ms or image.matrix."
        )

    def _with(self, timing: Trapezoid | None, te: float) -> Lead:
        clock, orders = self.clock, (self.readout.null_moments or 0) + 1
        winding = orders * timing.steps if timing else 0
        spare_zeros = min(2 - ZEROS_BEFORE, self.blocks.opens - self.blocks.dead)
        skip = 0 if timing else spare_zeros // clock.tick * clock.tick
        fixed = winding + self.readout.echo_steps - skip
        train = self.kind.pulse_train(te, fixed + self._rest)
        start = _end_of(train)
        wait = max(self._rest, clock.nearest(train.te - (start + fixed) * clock.raster))
        lead = Lead(train, start + fixed + wait, wait=wait, skip=skip, rest=self._rest)
        if timing is None:
            return lead
        missing = -self._readout_moments(start + winding + wait, orders)
        missing[:, 0] = self.starts
        solver = areas_for(timing, start + wait - self._rest, orders)
        areas = solver @ (missing - self._moments(train, orders))
        return replace(lead, timing=timing, areas=areas, per_kz=solver[:, 0])

    def _moments(self, train: PulseBlocks, orders: int) -> FloatArray:
        """(orders, 3) of the train's gradients, about the excitation's centre."""
        total, start = np.zeros((orders, 3)), _end_of(train) - total_steps(train.blocks)
        for block in train.blocks:
            times, values = block.corners()
            # The refocusing pulse reverses what came before its centre.
            weights = moment_weights(start + times, train.refocusing, np.inf, orders)
            weights -= moment_weights(start + times, 0, train.refocusing, orders)
            total, start = total + weights @ values * self.clock.raster, start + block.steps
        return total

    def _readout_moments(self, start: float, orders: int) -> FloatArray:
        """(shots, orders, 3), up to the echo, of a readout block that begins at `start`."""
        waveforms, echo = self.readout.waveforms, start + self.readout.echo_steps
        centres = start + np.arange(len(waveforms[0])) + 0.5
        weights = moment_weights(centres, start, echo, orders) * self.clock.raster
        return np.array([weights @ waveform for waveform in waveforms])


def _end_of(train: PulseBlocks) -> float:
    """In steps from the excitation's centre."""
    assert train.blocks[0].pulse is not None
    return total_steps(train.blocks) - train.blocks[0].pulse.centre


def _cut_short(block: Block, steps: int) -> Block:
    """A pulse's block that ends after `steps`, wherever its gradient then is."""
    if (slope := block.gradients[2]) is None or steps == block.steps:
        return replace(block, steps=steps)
    assert slope.times is not None
    times = np.append(slope.times[slope.times < steps], steps)
    return replace(block, steps=steps, gradients=(None, None, Gradient(slope.at(times), times)))
