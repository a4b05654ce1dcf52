"""The module that plays a shot of the readout, with its ADC."""

from functools import cached_property

import numpy as np

from seqdesign.building.readouts.moments import moment_weights
from seqdesign.building.readouts.readout import SILENT, Readout
from seqdesign.building.readouts.winders.moves import Winder, on_edges, samples_of
from seqdesign.building.sequence.blocks import Adc, Block, Gradient
from seqdesign.building.sequence.gaps import Gap
from seqdesign.building.sequence.modules.module import Cue, Joint, Module
from seqdesign.building.sequence.schedule import Purpose
from seqdesign.common.arrays import FloatArray
from seqdesign.common.grid import Grid

_FELT = 3e-3  # s of the readout that nerves feel together with a winder
_BESIDE_CENTRE = 0.6  # Nyquist steps: a shot that is this near k = 0 at its echo is meant to hit it

Winders = tuple[Winder | None, Winder | None]


class Read(Module):
    """One block. A winder that meets it at speed is played in the same block, in place of a ramp.

    Attributes:
        entry: Where a winder can hand over to it, as the ADC opens.
        can_join: Whether winders may meet it there, and at its `exit`.
    """

    encodes_partition = True
    can_join = True
    k_start: FloatArray
    exit: Joint

    def __init__(self, readout: Readout, grid: Grid) -> None:
        self.readout, self.steps, self.centre = readout, readout.steps, readout.echo_steps
        self._grid, self.k_start = grid, readout.k_start
        if readout.null_moments is not None:
            # A shot that passes the centre between two samples is moved onto the echo's.
            at_echo = self.k_start + self.moments(0.0, 1)[:, 0]
            is_near = np.linalg.norm(at_echo, axis=1) < _BESIDE_CENTRE * grid.k_step.min()
            self.k_start = self.k_start - np.where(is_near[:, None], at_echo, 0)
        self.k_end = self.k_start + readout.area(readout.steps)

        opens, closes, felt = readout.opens, readout.closes, round(_FELT / readout.clock.raster)
        after_opening = readout.edges[:, opens : min(closes, opens + felt) + 1]
        before_closing = readout.edges[:, max(closes - felt, 0) : closes + 1]
        self.entry = Joint(opens, self.k_start + readout.area(opens), after_opening)
        self.exit = Joint(self.steps - closes, self.k_start + readout.area(closes), before_closing)
        # A shot that stays in one plane has that plane's kz. In a stack, it is zero.
        self._plane_kz = np.where(readout.is_driven[:, 2].any(), 0, self.k_start[:, 2]).tolist()
        # Slices, echoes and repetitions share these blocks, and partitions their sampled gradients.
        self._blocks: dict[tuple[int, float, Winders], Block] = {}
        self._samples: dict[tuple[int, Winders], list[Gradient | None]] = {}

    @cached_property
    def backwards(self) -> "Read":
        """For straight shots: each along the same line, the other way."""
        in_plane = np.flatnonzero(self.readout.is_driven.any(axis=0))
        return Read(self.readout.mirrored(tuple(in_plane.tolist())), self._grid)

    def moments(self, start: float, orders: int) -> FloatArray:
        """(shots, orders, 3) up to the echo, about a time `start` steps before the block."""
        centres = start + np.arange(self.steps) + 0.5
        of_samples = moment_weights(centres, start, start + self.centre, orders)
        # Each sample is the mean of its two edges.
        of_edges = (np.pad(of_samples, ((0, 0), (1, 0))) + np.pad(of_samples, ((0, 0), (0, 1)))) / 2
        return of_edges @ self.readout.edges * self.readout.clock.raster

    def blocks(self, cue: Cue, before: Gap, after: Gap) -> list[Block]:
        winders = (before.lead, after.tail)
        key = (cue.shot, cue.kz if any(winders) else 0.0, winders)
        if key not in self._blocks:
            self._blocks[key] = self._without_adc(*key)
        block = self._blocks[key]
        if cue.row.purpose is Purpose.DUMMY:
            return [block]
        readout, sampling = self.readout, self.readout.sampling
        delay = readout.adc_delay + (block.lead - readout.opens if before.lead else 0)
        # The receiver follows the phase that kz gives the slab's centre, which centres the image.
        kz = cue.kz + self._plane_kz[cue.shot]
        phase = (cue.phase + 2 * np.pi * kz * cue.position) % (2 * np.pi)
        return [block._replace(adc=Adc(sampling.samples, sampling.dwell, delay, phase))]

    def _without_adc(self, shot: int, kz: float, winders: Winders) -> Block:
        readout, (lead, tail) = self.readout, winders
        first = readout.opens if lead else 0
        last = readout.closes if tail else readout.steps
        lead_steps, tail_steps = (winder.steps if winder else 0 for winder in winders)
        tail_start = lead_steps + last - first
        joined = [
            (start + winder.times, winder.corners(shot, kz))
            for start, winder in ((0, lead), (tail_start, tail))
            if winder is not None
        ]
        if (shot, winders) not in self._samples:
            edges = np.pad(
                readout.edges[shot, first : last + 1], ((lead_steps, tail_steps), (0, 0))
            )
            for times, corners in joined:
                edges[round(times[0]) : round(times[-1]) + 1] = on_edges(times - times[0], corners)
            samples = samples_of(edges)
            self._samples[shot, winders] = [
                Gradient(samples[:, axis]) if readout.is_driven[shot, axis] else None
                for axis in range(3)
            ]
        gradients = tuple(
            sampled or _winders_alone(joined, axis)
            for axis, sampled in enumerate(self._samples[shot, winders])
        )
        return Block(
            "readout", tail_start + tail_steps, gradients, lead=lead_steps, tail=tail_steps
        )


def _winders_alone(joined: list[tuple[FloatArray, FloatArray]], axis: int) -> Gradient | None:
    """The gradient of an axis on which the readout is silent, by its corners."""
    playing = [
        (times, corners[:, axis])
        for times, corners in joined
        if np.abs(corners[:, axis]).max() >= SILENT
    ]
    if not playing:
        return None
    times, values = (np.concatenate(parts) for parts in zip(*playing, strict=True))
    # The solver leaves the readout's silent axes not quite at zero.
    values = np.where(np.abs(values) < 1e-7 * np.abs(values).max() + 1e-3, 0, values)
    nonzero = np.flatnonzero(values)
    kept = slice(max(nonzero[0] - 1, 0), nonzero[-1] + 2)
    return Gradient(values[kept], times[kept])
