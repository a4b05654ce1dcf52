"""The blocks of one excitation.

    preparations, the kind's pulses, prewinder · readout [ return · readout ]… · spoiler

A dot is a pause. The spoiler also rewinds. Like the prewinder in `lead.py` it is a trapezoid where
there is time, and else a bridge that leaves the readout at speed.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqdesign.building.readouts.readout import Readout
from seqdesign.building.sequence import pulses
from seqdesign.building.sequence.blocks import Adc, Block, lobe, pause, total_steps
from seqdesign.building.sequence.crushers import LARGEST_MULTIPLE, varied_crushers
from seqdesign.building.sequence.joins import ZEROS_AFTER, Join, ReadoutBlocks, Z
from seqdesign.building.sequence.lead import LeadPlanner
from seqdesign.building.sequence.prescription import Prescription
from seqdesign.building.sequence.registry import KINDS, preparations_of
from seqdesign.building.sequence.setup import Setup
from seqdesign.building.waveforms.trapezoid import Trapezoid
from seqdesign.common.arrays import FloatArray
from seqdesign.scanners.limits import Limits


@dataclass(frozen=True)
class Derating:
    """How the gradients around the readout give way to the PNS and resonance limits.

    Attributes:
        limits: Those of the slice's gradient, and of the trapezoids before the first readout.
        spoilers: Those of the trapezoids after it.
        bridges: Those of a prewinder or spoiler that is joined to it.
        pause_before, pause_after: In s, on each side of the readout, for nerves to recover.
    """

    limits: Limits
    spoilers: Limits
    bridges: Limits
    pause_before: float = 0.0
    pause_after: float = 0.0


@dataclass(frozen=True)
class _Winder:
    """A trapezoid for each shot. A partition adds `kz_sign` times its kz to `areas` on z."""

    timing: Trapezoid
    areas: FloatArray
    kz_sign: int

    def block(self, shot: int, kz: float, raster: float) -> Block:
        return lobe("spoiler", self.timing, self.areas[shot] + self.kz_sign * kz * Z, raster)


class Repetition:
    """One excitation of `flip` rad, with the TEs nearest to those asked for, or the shortest.

    If it would last over `room` s, its spoiler is joined to the readout. `delay` is the most steps
    that `blocks` will be asked to add to TE.
    """

    def __init__(
        self,
        readout: Readout,
        prescription: Prescription,
        flip: float,
        derating: Derating,
        room: float = 0.0,
        delay: int = 0,
    ) -> None:
        contrast = prescription.contrast
        self.readout, self.derating, self.clock = readout, derating, readout.clock
        self.setup = Setup(prescription, flip, derating.limits)
        self.kind = KINDS[contrast.kind](self.setup)
        self.preparation = [
            block for each in preparations_of(contrast) for block in each.blocks(self.setup)
        ]
        if readout.profile.vendor == "ge" and readout.profile.pulseq_version == "1.5.1":
            # MATLAB cannot turn a block with several labels, so they get one without gradients.
            self.preparation = [*pause(self.clock.tick), *self.preparation]
        self._readouts = ReadoutBlocks(readout, derating.bridges)
        planner = LeadPlanner(self._readouts, self.kind, derating.pause_before)
        first, *later = contrast.echo_times
        # A pause that is added to TE needs the gradients at rest.
        self.lead = planner.plan(first, not delay)
        self._starts = planner.starts
        self._ends = self._starts + self._readouts.area(self._readouts.steps)
        self._after = pause(self.clock.covering(derating.pause_after))
        self._echo_steps = [self.lead.echo_time]
        self._crushers, self.notes = [1] * len(contrast.echo_times), []
        is_even = np.ptp(np.diff([0, *contrast.echo_times])) < 2 * self.clock.raster
        if self.kind.refocusing is not None and not is_even:
            self._crushers = varied_crushers([LARGEST_MULTIPLE] * len(self._crushers)).multiples
            self.notes.append("The echoes are not evenly spaced, so stimulated echoes are crushed.")
        self._returns = [self._return(te) for te in later]
        self._spoiler = self._winder(self.kind.end_moment - self._ends, -1)
        self._shots: dict[tuple[int, float, int], list[Block]] = {}
        self.tail: Join | None = None
        if not self._after and self.steps * self.clock.raster > room:
            self.tail = self._joined_tail()
            self._shots.clear()

    @property
    def echo_times(self) -> list[float]:
        """In s."""
        return [float(steps * self.clock.raster) for steps in self._echo_steps]

    @property
    def te(self) -> float:
        return self.echo_times[0]

    @property
    def steps(self) -> int:
        return total_steps(self._untuned(0, 0.0, 0))

    @cached_property
    def to_centre(self) -> float:
        """Steps from the start to the centre of the excitation."""
        pulse = self.lead.train.blocks[0].pulse
        assert pulse is not None
        return total_steps(self.preparation) + pulse.centre

    def adc(self) -> Adc:
        sampling = self.readout.sampling
        return Adc(sampling.samples, sampling.dwell, self.readout.adc_delay)

    def blocks(
        self,
        shot: int,
        kz: float,
        position: float = 0.0,
        phase: float = 0.0,
        delay: int = 0,
        scale: float = 1.0,
    ) -> list[Block]:
        """`position` is the slice's in m, `phase` the RF's in rad and `scale` a factor on the
        flip angle. `delay` adds steps to TE."""
        count, blocks = len(self.preparation), list(self._untuned(shot, kz, delay))
        # The receiver follows the phase that kz gives the slab's centre, which centres the image.
        received = (phase + 2 * np.pi * kz * position) % (2 * np.pi)
        for index, block in enumerate(blocks[count:], count):
            if block.pulse is not None:
                blocks[index] = pulses.tuned(block, position, phase, scale, self.clock.raster)
            elif block.adc is not None:
                blocks[index] = replace(block, adc=replace(block.adc, phase=received))
        return blocks

    def _untuned(self, shot: int, kz: float, delay: int) -> list[Block]:
        """Made once, so that slices and repeats share their gradients."""
        if (key := (shot, kz, delay)) not in self._shots:
            lead, raster, last = self.lead, self.clock.raster, len(self._returns)
            blocks = [*self.preparation, *lead.train.blocks, *pause(delay)]
            blocks += lead.prewinders(shot, kz, raster)
            for echo in range(last + 1):
                join, skip = (lead.join, lead.skip) if echo == 0 else (None, 0)
                tail = self.tail if echo == last else None
                blocks.append(self._readouts.block(shot, kz, join, tail, skip))
                for part in self._returns[echo] if echo < last else ():
                    blocks.append(
                        part.block(shot, kz, raster) if isinstance(part, _Winder) else part
                    )
            if self.tail is None:
                blocks += [*self._after, self._spoiler.block(shot, kz, raster)]
            self._shots[key] = blocks + self._lag(blocks)
        return self._shots[key]

    def _lag(self, blocks: list[Block]) -> list[Block]:
        """GE delays the ADC against the gradients, and the segment must outlast it."""
        if self.readout.profile.vendor != "ge":
            return []
        last = max(index for index, block in enumerate(blocks) if block.adc is not None)
        after = blocks[last].tail + total_steps(blocks[last + 1 :])
        lag = self.readout.profile.lag
        return pause(max(self.clock.covering(lag) - after, 0))

    def _winder(self, areas: FloatArray, kz_sign: int) -> _Winder:
        extremes = kz_sign * self.readout.partitions[[0, -1], None, None] * Z
        setup = replace(self.setup, limits=self.derating.spoilers)
        return _Winder(setup.timing(areas + extremes), areas, kz_sign)

    def _return(self, te: float) -> list[Block | _Winder]:
        """What leads from the last readout to one with its echo at `te` s, which it notes."""
        clock, earlier, echo = self.clock, self._echo_steps[-1], self.readout.echo_steps
        rest = pause(clock.covering(self.derating.pause_before))
        # The time at which the earlier readout's block ends, with the pause after it.
        end = earlier + self._readouts.steps - echo + total_steps(self._after)
        if (refocusing := self.kind.refocusing) is None:
            back = self._winder(self._starts - self._ends, 0)
            soonest = end + back.timing.steps + total_steps(rest) + echo
            wait = max(clock.nearest(te - soonest * clock.raster), 0)
            self._echo_steps.append(soonest + wait)
            return [*self._after, back, *pause(total_steps(rest) + wait)]

        assert refocusing.pulse is not None
        before, after = pulses.half_areas(refocusing, clock.raster)
        # Up to the pulse's centre, as at the first: then a train of even echoes is CPMG.
        multiple = self._crushers[len(self._echo_steps)]
        centre, crusher = refocusing.pulse.centre, multiple * (self.setup.spoiler_area + before)
        into = self._winder(crusher - before - self._ends, -1)
        out = self._winder(self._starts + crusher - after, 1)
        # The pulse lies midway between the two echoes.
        first = end - earlier + into.timing.steps + centre
        second = refocusing.steps - centre + out.timing.steps + total_steps(rest) + echo
        half = max(first, second, (te / clock.raster - earlier) / 2)
        wait = clock.nearest((half - first) * clock.raster)
        later = max(clock.nearest((2 * half - first - wait - second) * clock.raster), 0)
        self._echo_steps.append(earlier + first + wait + second + later)
        return [
            *self._after,
            into,
            *pause(wait),
            refocusing,
            out,
            *pause(total_steps(rest) + later),
        ]

    def _joined_tail(self) -> Join | None:
        readouts = self._readouts
        area = self.kind.end_moment - self._starts - readouts.area(readouts.closes)
        if not readouts.can_join(area[:, 2]):
            return None
        moves = readouts.moves_out(area)
        timing = readouts.join(moves, None, 0)
        apart = readouts.steps - readouts.closes + self._spoiler.timing.steps
        if timing is None or self.clock.whole(timing.steps + ZEROS_AFTER) >= apart:
            return None
        return Join(timing, moves, -1)
