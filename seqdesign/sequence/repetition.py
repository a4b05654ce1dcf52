"""The blocks of one excitation.

    preparations, the kind's pulses, prewinder · readout · spoiler ·

A dot is a pause. The prewinder does all that must happen between the last pulse and the readout,
on three axes at once: it rephases the slice or crushes, moves to the shot's start and encodes the
partition. With moments to null it is two or three trapezoids. The spoiler also rewinds.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError
from seqdesign.hardware.limits import Limits
from seqdesign.readouts.readout import Readout
from seqdesign.sequence import pulses
from seqdesign.sequence.blocks import Adc, Block, Lobe, pause
from seqdesign.sequence.kinds.kind import PulseTrain
from seqdesign.sequence.moments import areas_for, moment_weights, trapezoid_moments
from seqdesign.sequence.prescription import Prescription
from seqdesign.sequence.registry import KINDS, preparations_of
from seqdesign.sequence.setup import Setup
from seqdesign.waveforms.trapezoid import Trapezoid

_Z = np.array([0.0, 0.0, 1.0])
_NO_AREA = 1e-4  # 1/m
_LONGEST_PREWINDER = 0.2  # s


@dataclass(frozen=True)
class Derating:
    """How the gradients around the readout give way to the PNS and resonance limits.

    Attributes:
        limits: Those of all gradients but the readout.
        pause_before, pause_after: In s, on each side of the readout, for nerves to recover.
    """

    limits: Limits
    pause_before: float = 0.0
    pause_after: float = 0.0


@dataclass(frozen=True)
class _Lead:
    """From the excitation's centre to the readout's block, with times in steps.

    `areas` is (shots, trapezoids, 3), and a partition adds its kz times `per_kz` on z.
    """

    train: PulseTrain
    timing: Trapezoid
    pause: int
    echo_time: float
    areas: FloatArray
    per_kz: FloatArray


class Repetition:
    """One excitation of `flip` rad, with the TE nearest to the one asked for, or the shortest."""

    def __init__(
        self, readout: Readout, prescription: Prescription, flip: float, derating: Derating
    ) -> None:
        contrast = prescription.contrast
        self.readout, self.derating, self.clock = readout, derating, readout.clock
        self.setup = Setup(prescription, flip, derating.limits)
        self.kind = KINDS[contrast.kind](self.setup)
        self._preparation = [
            block for each in preparations_of(contrast) for block in each.blocks(self.setup)
        ]
        self._lead = self._prewind(0.0 if contrast.te_ms == "min" else contrast.te_ms / 1e3)

    @property
    def te(self) -> float:
        """In s."""
        return self._lead.echo_time * self.clock.raster

    @cached_property
    def steps(self) -> int:
        return sum(block.steps for block in self.blocks(0, 0.0))

    def adc(self, phase: float = 0.0) -> Adc:
        sampling = self.readout.sampling
        return Adc(sampling.samples, sampling.dwell, self.readout.adc_delay, phase)

    def blocks(
        self, shot: int, kz: float, position: float = 0.0, phase: float = 0.0, delay: int = 0
    ) -> list[Block]:
        """`position` is the slice's in m, and `phase` the RF's in rad; `delay` adds to TE."""
        lead, raster = self._lead, self.clock.raster
        train = [pulses.tuned(block, position, phase, raster) for block in lead.train.blocks]
        blocks = [*self._preparation, *train]
        for areas, per_kz in zip(lead.areas[shot], lead.per_kz, strict=True):
            lobe = Lobe(lead.timing, areas + kz * per_kz * _Z, _driven(areas))
            blocks.append(Block("preparation", lead.timing.steps, lobe))
        waveform = self.readout.waveforms[shot]
        timing, areas = self._spoilers
        spoiler = Lobe(timing, areas[shot] - kz * _Z, _driven(areas[shot]))
        return [
            *blocks,
            *pause(lead.pause + delay),
            Block("readout", len(waveform), waveform=waveform, adc=self.adc(phase)),
            *pause(self.clock.covering(self.derating.pause_after)),
            Block("spoiler", timing.steps, spoiler),
        ]

    @cached_property
    def _spoilers(self) -> tuple[Trapezoid, FloatArray]:
        """Their timing and areas: every excitation leaves the same moment behind."""
        travelled = np.array([waveform.sum(axis=0) for waveform in self.readout.waveforms])
        areas = self.kind.end_moment - self._starts - travelled * self.clock.raster
        extremes = self.readout.partitions[[0, -1], None, None] * _Z
        return self.setup.timing(areas - extremes), areas

    def _readout_moments(self, start: float, orders: int) -> FloatArray:
        """(shots, orders, 3), up to the echo, of a readout block that begins at `start`."""
        waveforms, echo = self.readout.waveforms, start + self.readout.echo_steps
        centres = start + np.arange(len(waveforms[0])) + 0.5
        weights = moment_weights(centres, start, echo, orders) * self.clock.raster
        return np.array([weights @ waveform for waveform in waveforms])

    @cached_property
    def _starts(self) -> FloatArray:
        """(shots, 3): k where the readout's block begins."""
        k = self.readout.played.k[:, 0]
        starts = np.pad(k, ((0, 0), (0, 3 - k.shape[1])))
        if self.readout.null_moments is not None:
            # A shot that passes the centre between two samples is moved onto the echo's.
            at_echo = starts + self._readout_moments(0.0, 1)[:, 0]
            nyquist = self.setup.prescription.image.grid.k_step.min()
            starts -= at_echo * (np.linalg.norm(at_echo, axis=1, keepdims=True) < 0.6 * nyquist)
        return starts

    def _prewind(self, te: float) -> _Lead:
        """The shortest prewinder whose areas, which depend on its own length, it can play."""
        setup, extremes = self.setup, self.readout.partitions[[0, -1], None, None, None] * _Z

        def with_timing(timing: Trapezoid) -> tuple[_Lead, FloatArray]:
            lead = self._lead_with(timing, te)
            return lead, lead.areas + extremes * lead.per_kz[:, None]

        # The areas add up to the same whatever the timing, which is all there is for one.
        total = with_timing(Trapezoid(100, 0))[1].sum(axis=2)
        if not self.readout.null_moments:
            return with_timing(setup.timing(total))[0]
        reach = max(float(setup.limits.length(total).max()), 1.0) / 3
        while (timing := setup.timing(reach * _Z)).steps * self.clock.raster < _LONGEST_PREWINDER:
            lead, areas = with_timing(timing)
            if np.linalg.norm(areas, axis=-1).max() <= reach:
                return lead
            reach *= 1.05
        raise InfeasibleError(
            "No prewinder of a usable length exists within the limits. Lower "
            "trajectory.null_moments, contrast.te_ms or image.matrix."
        )

    def _lead_with(self, timing: Trapezoid, te: float) -> _Lead:
        clock, orders = self.clock, (self.readout.null_moments or 0) + 1
        fixed = orders * timing.steps + self.readout.echo_steps
        wait = clock.covering(self.derating.pause_before)
        train = self.kind.pulse_train(te, fixed + wait)
        lengths = [-(train.blocks[0].steps // 2), *(block.steps for block in train.blocks)]
        *starts, start = np.cumsum(lengths).tolist()
        wait = max(wait, clock.nearest(train.te - (start + fixed) * clock.raster))

        readout_start = start + orders * timing.steps + wait
        missing = -self._readout_moments(readout_start, orders)
        missing[:, 0] = self._starts
        for block, at in zip(train.blocks, starts, strict=True):
            if (lobe := block.lobe) is not None:
                # The refocusing pulse reverses what came before its centre.
                moments = trapezoid_moments(lobe.timing, at, orders, begin=train.refocusing)
                moments -= trapezoid_moments(lobe.timing, at, orders, end=train.refocusing)
                missing -= np.outer(moments, lobe.areas)
        solver, echo = areas_for(timing, start, orders), readout_start + self.readout.echo_steps
        return _Lead(train, timing, wait, echo, solver @ missing, solver[:, 0])


def _driven(areas: FloatArray) -> tuple[int, ...]:
    """The axes that get an event. z always does, so that all partitions have the same events."""
    return (*(axis for axis in (0, 1) if abs(areas[axis]) > _NO_AREA), 2)
