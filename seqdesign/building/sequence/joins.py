"""Readout blocks that hold their own prewinder or spoiler, joined to the readout at speed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqdesign.building.readouts import margins
from seqdesign.building.readouts.readout import Readout
from seqdesign.building.sequence.blocks import Adc, Block, Gradient
from seqdesign.building.sequence.bridges import BridgeTiming, Moves, shortest_bridge
from seqdesign.common.arrays import Array, FloatArray
from seqdesign.scanners.limits import Limits

Z = np.array([0.0, 0.0, 1.0])
# A sampled gradient starts with one zero and ends with two, on which all readers agree.
ZEROS_BEFORE, ZEROS_AFTER = 1, 2
SILENT = 1.0  # Hz/m. GE's converter misjudges the sign of a weaker shape, so it gets no event.

_CONTEXT = 3e-3  # s of the readout that nerves feel together with a bridge


@dataclass(frozen=True)
class Join:
    """A bridge for each shot. A partition adds `kz_sign` times its kz to the area on z.

    `first` is the gradient on z where the block begins, one step before a leading bridge does.
    """

    timing: BridgeTiming
    moves: Moves
    kz_sign: int
    first: float = 0.0

    def corners(self, shot: int, kz: float, raster: float) -> FloatArray:
        move = self.moves[shot]
        moved = replace(move, area=move.area + self.kz_sign * kz * Z)
        return moved.corners(self.timing, raster)


class ReadoutBlocks:
    """Cuts a readout at its ADC, finds bridges to it, and makes its blocks."""

    def __init__(self, readout: Readout, limits: Limits) -> None:
        self.readout, self.limits, self.clock = readout, limits, readout.clock
        sampling = readout.sampling
        held, length = readout.held_steps, sampling.samples * sampling.dwell
        # The part of the readout that a bridge leaves as it is.
        self.opens = readout.adc_delay - self.clock.whole(held)
        self.closes = readout.adc_delay + self.clock.covering(length + held * self.clock.raster)
        self.dead = self.clock.covering(readout.profile.adc_dead_time_us / 1e6)
        # Halfway to the limit, as a readout that uses all of its share lies beside a bridge.
        smax = (1 + margins.FILE) / 2 * readout.profile.smax_T_per_m_per_s
        self._steepest = smax * limits.gamma * self.clock.raster
        self.steps = len(readout.waveforms[0])
        self._sampled: dict[tuple[int, int, int, int], list[Gradient | None]] = {}

    def area(self, stop: int) -> FloatArray:
        """(shots, 3) in 1/m, of the readout's first `stop` steps."""
        areas = [waveform[:stop].sum(axis=0) for waveform in self.readout.waveforms]
        return np.array(areas) * self.clock.raster

    def edge(self, step: int) -> FloatArray:
        """(shots, 3) in Hz/m, where `step` begins. Each sample is the mean of its two edges."""
        signs = 2.0 * (-1) ** np.arange(step)[::-1]
        return np.array([signs @ waveform[:step] for waveform in self.readout.waveforms])

    def moves_in(self, start: float, change: float, area: FloatArray) -> Moves:
        """Into each shot, from a gradient on z of `start` Hz/m that last changed by `change`."""
        first, before = (np.broadcast_to(each * Z, area.shape) for each in (start, change))
        end = self.edge(self.opens)
        return Moves(
            first,
            end,
            area,
            before,
            self.edge(self.opens + 1) - end,
            self._is_sampled,
            self._steepest,
        )

    def moves_out(self, area: FloatArray) -> Moves:
        """Out of each shot, to rest."""
        start, rest = self.edge(self.closes), np.zeros_like(area)
        return Moves(
            start,
            rest,
            area,
            start - self.edge(self.closes - 1),
            rest,
            self._is_sampled,
            self._steepest,
        )

    @cached_property
    def _is_sampled(self) -> Array:
        """(shots, 3): the axes on which the readout plays."""
        return np.array([np.abs(each).max(axis=0) >= SILENT for each in self.readout.waveforms])

    def can_join(self, z_areas: FloatArray) -> bool:
        """Whether a bridge would leave shots that share a stored shape still sharing it.

        A readout on z would need a shape for each shot. GE plays one shape for each event of a
        segment, so there the two lobes on z must be the same in all shots.
        """
        is_same = len(self.readout.partitions) == 1 and float(np.ptp(z_areas)) < 1e-3
        is_free = not (self.readout.keeps_ramps or self._is_sampled[:, 2].any())
        return is_free and (is_same or self.readout.profile.vendor != "ge")

    def join(self, moves: Moves, before: FloatArray | None, least: int) -> BridgeTiming | None:
        """The timing of a bridge into the readout after the samples `before`, or else out of it."""
        limits, raster, shots = self.limits, self.clock.raster, len(moves.area)
        sign, context = (-1 if before is None else 1), round(_CONTEXT / raster)
        kz = np.unique(self.readout.partitions[[0, -1]])
        areas = np.concatenate([moves.area + sign * each * Z for each in kz])
        extremes = replace(moves[np.tile(np.arange(shots), len(kz))], area=areas)

        def is_calm(move: int, timing: BridgeTiming) -> bool:
            if limits.pns is None:
                return True
            waveform = self.readout.waveforms[move % shots]
            bridge = _samples(timing, extremes[move].corners(timing, raster))
            if before is None:
                parts = [waveform[: self.closes][-context:], bridge, np.zeros((2, 3))]
            else:
                parts = [before, bridge, waveform[self.opens : self.closes][:context]]
            slew = np.diff(np.vstack(parts), axis=0) / (limits.gamma * raster)
            level = limits.pns.response(slew, raster)[len(parts[0]) - 2 :]
            # Nerves may still be near the limit from the readout, but must not get worse.
            within = level[: timing.steps].max() <= max(limits.pns_limit, level[0])
            return within and level.max() <= margins.SCAN_PNS * self.readout.profile.pns_limit

        return shortest_bridge(extremes, limits, self.clock, is_calm, max(least, self.dead))

    def block(self, shot: int, kz: float, lead: Join | None, tail: Join | None, skip: int) -> Block:
        """The readout of `shot`. Without a `lead`, it starts `skip` steps into its zeros."""
        raster, sampling = self.clock.raster, self.readout.sampling
        start = self.opens if lead else skip
        stop = self.closes if tail else self.steps
        before = self.lead_steps(lead.timing) if lead else 0
        after = self.clock.whole(tail.timing.steps + ZEROS_AFTER) if tail else 0
        steps = before + stop - start + after
        spans = []
        if lead is not None:
            times, values = lead.timing.times, lead.corners(shot, kz, raster)
            spans.append(
                (np.r_[0, times + before - times[-1]], np.vstack([lead.first * Z, values]))
            )
        if tail is not None:
            spans.append((tail.timing.times + steps - after, tail.corners(shot, kz, raster)))

        key = (shot, start, stop, steps)
        if key not in self._sampled:
            body = self.readout.waveforms[shot][start:stop]
            whole = np.pad(body, ((before, after), (0, 0))) if spans else body
            for times, values in spans:
                cells = np.arange(round(times[0]), round(times[-1]))
                for axis in range(3):
                    whole[cells, axis] = np.interp(cells + 0.5, times, values[:, axis])
            plays = self._is_sampled[shot]
            self._sampled[key] = [Gradient(whole[:, a]) if plays[a] else None for a in range(3)]
        gradients = [own or _cornered(spans, axis) for axis, own in enumerate(self._sampled[key])]
        adc = Adc(sampling.samples, sampling.dwell, before + self.readout.adc_delay - start)
        return Block("readout", steps, tuple(gradients), adc=adc, lead=before, tail=after)

    def lead_steps(self, timing: BridgeTiming) -> int:
        return self.clock.whole(timing.steps + ZEROS_BEFORE)


def _samples(timing: BridgeTiming, corners: FloatArray) -> FloatArray:
    centres = np.arange(0.5, timing.steps)
    return np.stack([np.interp(centres, timing.times, column) for column in corners.T], axis=1)


def _cornered(spans: list[tuple[FloatArray, FloatArray]], axis: int) -> Gradient | None:
    """The bridges of an axis on which the readout is silent."""
    playing = [(t, v[:, axis]) for t, v in spans if np.abs(v[:, axis]).max() >= SILENT]
    if not playing:
        return None
    times, values = (np.concatenate(each) for each in zip(*playing, strict=True))
    values = np.where(np.abs(values) < 1e-7 * np.abs(values).max() + 1e-3, 0, values)
    is_new = np.diff(times, prepend=-1) > 0
    times, values = times[is_new], values[is_new]
    first = max(int(np.argmax(values != 0)) - 1, 0)
    return Gradient(values[first:], times[first:])
