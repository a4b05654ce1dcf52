"""Choosing the gap between two modules.

A gap takes k from where one module leaves it to where the next needs it. The more time there is,
the gentler its form:

    at the centre: a lobe to k = 0, the wait, a lobe onwards. Moving spins gain no phase meanwhile.
    apart: the wait, then one lobe. Every scanner stores this well.
    joined: a winder that meets a readout at speed. This is the shortest.
"""

import hashlib
from dataclasses import replace
from functools import cached_property

import numpy as np

from seqdesign.building.readouts.readout import ZEROS_AFTER, ZEROS_BEFORE, Readout
from seqdesign.building.readouts.winders.moves import AT_REST, NO_AREA, Moves, Winder, WinderLimits
from seqdesign.building.readouts.winders.shortest import shortest_winder
from seqdesign.building.readouts.winders.trapezoids import trapezoid
from seqdesign.building.sequence.blocks import Role
from seqdesign.building.sequence.derating import Derating
from seqdesign.building.sequence.gaps import NO_GAP, Gap, Lobe
from seqdesign.building.sequence.modules.module import Module
from seqdesign.building.sequence.modules.read import Read
from seqdesign.building.waveforms.trapezoid import ramp_steps
from seqdesign.common.arrays import FloatArray

# Between two readouts, the ramp into the second is tried at these multiples of its shortest. A
# gentler one can let the winder before it be steeper, as nerves feel the two together.
_RUN_UP_STRETCHES = (1.0, 1.3)
# Of the PNS limit, for the lobe to k = 0. There is time, and it follows straight on another ramp.
_REWINDER_PNS = 0.7
_SAME_AREA_DIGITS = 8  # after the point, in 1/m


class Junction:
    """The place between two modules, and the gaps that can fill it.

    `role` says whether its lobes are derated as preparation or as spoilers.
    """

    def __init__(
        self, before: Module, after: Module, readout: Readout, derating: Derating, role: Role
    ) -> None:
        self._before, self._after, self._readout = before, after, readout
        self._derating, self._role, self._clock = derating, role, readout.clock
        # Nerves may have to rest on either side of a readout.
        self._rest_first = self._rest_beside(before, derating.pause_after)
        self._rest_last = self._rest_beside(after, derating.pause_before)
        self._kz_sign = int(after.encodes_partition) - int(before.encodes_partition)
        self._by_steps: dict[int, Gap] = {}

    def lasting(self, steps: int) -> Gap:
        """The gentlest gap of so many steps, or else the shortest."""
        if steps not in self._by_steps:
            self._by_steps[steps] = self._gentlest(steps)
        return self._by_steps[steps]

    def _gentlest(self, steps: int) -> Gap:
        if self.at_centre.steps <= steps:
            return replace(self.at_centre, wait=steps - self.at_centre.steps)
        if self.apart.steps <= steps:
            return replace(self.apart, wait=steps - self.apart.steps)
        spare = steps - self.shortest.steps
        if spare <= 0:
            return self.shortest
        if not self.shortest.starts_on_slice_ramp:
            return replace(self.shortest, wait=spare)
        # The gradient never rests in this gap, so the winder itself must last longer.
        assert self.shortest.lead is not None
        least = self.shortest.lead.steps - self._clock.whole(ZEROS_BEFORE) + spare
        stretched = self._into_readout(least)
        return stretched if stretched and stretched.steps < self.apart.steps else self.apart

    @cached_property
    def at_centre(self) -> Gap:
        before, after = self._before, self._after
        if after.k_start is None:
            return NO_GAP
        rewinder = self._lobe(-before.k_end, -int(before.encodes_partition), _REWINDER_PNS)
        prewinder = self._lobe(after.k_start, int(after.encodes_partition))
        return Gap(early=(self._rest_first, *rewinder), late=(*prewinder, self._rest_last))

    @cached_property
    def apart(self) -> Gap:
        if self._after.k_start is None:
            return NO_GAP
        lobe = self._lobe(self._after.k_start - self._before.k_end, self._kz_sign)
        return Gap(early=(self._rest_first,), late=(*lobe, self._rest_last))

    @cached_property
    def shortest(self) -> Gap:
        before, after, joined = self._before, self._after, None
        can_join = all(own.can_join for own in (before, after) if isinstance(own, Read))
        if self._rest_first or self._rest_last or not can_join:
            return self.apart
        if isinstance(before, Read) and isinstance(after, Read):
            flybacks = (self._flyback(before, after, stretch) for stretch in _RUN_UP_STRETCHES)
            joined = min(filter(None, flybacks), key=lambda gap: gap.steps, default=None)
        elif isinstance(after, Read):
            joined = self._into_readout(0)
        elif isinstance(before, Read):
            joined = self._out_of_readout(before)
        return joined if joined and joined.steps < self.apart.steps else self.apart

    def _rest_beside(self, module: Module, seconds: float) -> int:
        return self._clock.covering(seconds) if isinstance(module, Read) else 0

    def _lobe(self, area: FloatArray, kz_sign: int, pns_share: float = 1.0) -> tuple[Lobe, ...]:
        """The trapezoid with this area, plus `kz_sign` times the partition's kz; or none."""
        derating = self._derating
        limits = derating.spoilers if self._role == "spoiler" else derating.preparation
        limits = replace(limits, pns_limit=pns_share * limits.pns_limit)
        winder = trapezoid(area, self._readout.kz_range(kz_sign), limits, self._clock)
        if winder is None:
            return ()
        return (Lobe(winder.with_kz_sign(kz_sign), self._role, self._readout.largest_kz),)

    def _into_readout(self, least: int) -> Gap | None:
        before, read, readout = self._before, self._after, self._readout
        assert isinstance(read, Read)
        if not _scanner_holds_winder(readout, before.k_end):
            return None
        # A sampled gradient starts at zero, so a readout on z cannot take over the slice's ramp.
        ramp = None if readout.is_driven[:, 2].any() else before.exit
        if ramp is None:
            area = read.entry.k - before.k_end
            winder = self._winder(before.last_edges, read.entry.edges, area, least)
            if winder is None:
                return None
            return Gap(lead=readout.as_lead(winder), replaced_steps=read.entry.ramp_steps)
        least = max(least, readout.dead_steps)
        winder = self._winder(ramp.edges, read.entry.edges, read.entry.k - ramp.k, least)
        if winder is None:
            return None
        run_on = self._clock.whole(ZEROS_BEFORE)
        return Gap(
            lead=winder.starting_earlier(run_on, ramp.edges[0, -1 - run_on]),
            starts_on_slice_ramp=True,
            replaced_steps=ramp.ramp_steps + read.entry.ramp_steps,
        )

    def _out_of_readout(self, read: Read) -> Gap | None:
        target = self._after.k_start
        if target is None or not _scanner_holds_winder(self._readout, target):
            return None
        winder = self._winder(read.exit.edges, AT_REST, target - read.exit.k, 0)
        if winder is None:
            return None
        return Gap(tail=self._readout.as_tail(winder), replaced_steps=read.exit.ramp_steps)

    def _flyback(self, before: Read, after: Read, stretch: float) -> Gap | None:
        """A winder to rest, then a straight ramp into the next readout.

        Each ADC has a block of its own, and readers agree on a sampled gradient only if it is zero
        at the block's edges. A flyback passes through zero anyway, so that costs only those zeros.
        """
        readout, limits, edges = self._readout, self._derating.joined, after.entry.edges
        speed = edges[:, 0]
        steps = round(stretch * ramp_steps(limits.length(speed).max() / limits.gamma, limits))
        ramp = np.linspace(0, 1, steps + 1)[:, None] * speed[:, None]
        run_up = Winder(np.array([0.0, steps]), ramp[:, [0, -1]], np.zeros(2))
        zeros = np.zeros((len(speed), ZEROS_AFTER + ZEROS_BEFORE, 3))
        following = np.concatenate([zeros, ramp[:, :-1], edges], axis=1)
        area = after.entry.k - speed * steps * limits.raster / 2 - before.exit.k
        winder = self._winder(before.exit.edges, following, area, 0)
        if winder is None:
            return None
        return Gap(
            tail=readout.as_tail(winder),
            lead=readout.as_lead(run_up),
            replaced_steps=before.exit.ramp_steps + after.entry.ramp_steps,
        )

    def _winder(
        self, before: FloatArray, after: FloatArray, area: FloatArray, least: int
    ) -> Winder | None:
        readout, derating = self._readout, self._derating
        moves = Moves(before, after, area, readout.kz_range(self._kz_sign), readout.is_driven)
        limits = WinderLimits(derating.joined, derating.scanner, self._clock)
        digest = hashlib.sha1(usedforsecurity=False)
        for values in (before, after, area.round(_SAME_AREA_DIGITS)):
            digest.update(np.ascontiguousarray(values).data)
        key = (digest.digest(), before.shape, after.shape, self._kz_sign, limits, least)
        if key not in readout.joined_winders:
            readout.joined_winders[key] = shortest_winder(moves, limits, least)
        winder = readout.joined_winders[key]
        return winder and winder.with_kz_sign(self._kz_sign)


def _scanner_holds_winder(readout: Readout, other_end: FloatArray) -> bool:
    """Whether the scanner has the memory for a winder between the readout and k = `other_end`.

    Shots that are scaled or rotated copies share their stored shapes. A winder in their block keeps
    them so, unless it adds the same area on z to shots that differ on z.
    """
    profile, shots = readout.profile, len(readout.edges)
    interpreter = profile.interpreter
    if readout.is_driven[:, 2].any():
        if len(readout.partitions) > 1:  # Its samples on z would differ in every partition.
            return False
        if np.abs(other_end[:, 2]).max() <= NO_AREA:
            return True
        # Format 1.5.1 can store rotated shots once, so there they need not have their own shapes.
        has_own_shapes = readout.distinct_shapes > shots / 2 and profile.pulseq_version != "1.5.1"
        return has_own_shapes or interpreter.holds(shots, shots * readout.steps)
    planes = len(readout.partitions) * len(np.unique((readout.k_start[:, 2] / NO_AREA).round()))
    if planes == 1:
        return True
    # z is stored as a few corners, but a segment with other corners is stored anew as a whole.
    waveforms = min(readout.distinct_shapes * planes, shots * len(readout.partitions))
    samples = waveforms * readout.steps if interpreter.plays_segments else 0
    return interpreter.holds(waveforms, samples)
