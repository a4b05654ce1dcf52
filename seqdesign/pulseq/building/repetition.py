"""The blocks of one excitation.

    gradient echo:  [fat] pulse                            prewinder · readout · spoiler ·
    spin echo:      [fat] pulse · crusher refocusing-pulse prewinder · readout · spoiler ·

A dot is a pause. The prewinder does all that must happen between the last pulse and the readout,
on three axes at once: it rephases the slice or crushes, moves to the shot's start and encodes the
partition. With moments to null it is two or three trapezoids. The spoiler also rewinds.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InfeasibleError
from seqdesign.hardware.limits import Limits
from seqdesign.hardware.profile import Profile
from seqdesign.pulseq.building import pulses
from seqdesign.pulseq.building.blocks import Adc, Block, Clock, Lobe, Role, pause
from seqdesign.pulseq.building.moments import areas_for, moment_weights, trapezoid_moments
from seqdesign.pulseq.building.prescription import Contrast, Image
from seqdesign.pulseq.building.sampling import Sampling
from seqdesign.waveforms.readout import Readout
from seqdesign.waveforms.trapezoid import Trapezoid, shortest_trapezoid

_Z = np.array([0.0, 0.0, 1.0])
_NO_AREA = 1e-4  # 1/m
_LONGEST_PREWINDER = 0.2  # s


@dataclass(frozen=True)
class Encoding:
    """How k-space is visited.

    Attributes:
        readout: The shots. With `navigator`, the last one is that.
        echo: The ADC sample that TE refers to.
        partitions: kz of each partition in 1/m; a single zero unless this is a stack.
        null_moments: The highest order of moment that is zero at the echo, if any.
    """

    readout: Readout
    sampling: Sampling
    echo: int
    partitions: FloatArray
    null_moments: int | None = None
    navigator: bool = False

    @property
    def shots(self) -> int:
        return len(self.readout.k) - self.navigator


@dataclass(frozen=True)
class Pace:
    """`limits` bind all gradients but the readout, around which nerves rest for so many s."""

    limits: Limits
    rest_before: float = 0.0
    rest_after: float = 0.0


@dataclass(frozen=True)
class _Lead:
    """From the excitation's centre to the readout's block, with times in steps.

    `areas` is (shots, trapezoids, 3), and a partition adds its kz times `per_kz` on z.
    """

    timing: Trapezoid
    first_pause: int
    second_pause: int
    echo_time: float
    areas: FloatArray
    per_kz: FloatArray


class Repetition:
    """One excitation with the TE nearest to the one asked for, or else the shortest."""

    def __init__(
        self,
        encoding: Encoding,
        image: Image,
        contrast: Contrast,
        flip: float,
        profile: Profile,
        pace: Pace,
    ) -> None:
        self.encoding, self.pace, self.clock = encoding, pace, Clock.of(profile)
        limits, slab = pace.limits, image.grid.dims == 3
        self._nyquist = image.grid.k_step.min()
        # Four turns across a slice, or two across a voxel, leave under a tenth of the signal.
        self._spoiling = 4 * image.grid.k_max[2] if slab else 4 / image.thickness
        self._excitation = pulses.excitation(flip, image.thickness, slab, profile, limits)
        self._saturation: list[Block] = []
        if contrast.fat_saturation:
            spoiler = self._lobe("preparation", 1.5 * self._spoiling * _Z)
            self._saturation = [pulses.fat_saturation(profile, limits), spoiler]
        self._refocusing: list[Block] = []
        if contrast.kind == "se":
            assert self._excitation.lobe is not None
            crusher = self._lobe(
                "preparation", self._spoiling * _Z - self._excitation.lobe.areas / 2
            )
            self._refocusing = [crusher, pulses.refocusing(image.thickness, slab, profile, limits)]
        self._waveforms, self.adc = self._readout_block(profile)
        self._lead = self._prewind(0.0 if contrast.te_ms == "min" else contrast.te_ms / 1e3)

    @property
    def te(self) -> float:
        """In s."""
        return self._lead.echo_time * self.clock.raster

    @cached_property
    def steps(self) -> int:
        return sum(block.steps for block in self.blocks(0, 0.0))

    def blocks(
        self, shot: int, kz: float, position: float = 0.0, phase: float = 0.0, delay: int = 0
    ) -> list[Block]:
        """`position` is the slice's in m, and `phase` the RF's in rad; `delay` adds to TE."""
        lead, raster = self._lead, self.clock.raster
        blocks = [*self._saturation, pulses.tuned(self._excitation, position, phase, raster)]
        if self._refocusing:
            crusher, pulse = self._refocusing
            pulse = pulses.tuned(pulse, position, phase + np.pi / 2, raster)
            blocks += [*pause(lead.first_pause), crusher, pulse]
        for areas, per_kz in zip(lead.areas[shot], lead.per_kz, strict=True):
            lobe = Lobe(lead.timing, areas + kz * per_kz * _Z, _driven(areas))
            blocks.append(Block("preparation", lead.timing.steps, lobe))
        waveform = self._waveforms[shot]
        timing, areas = self._spoilers
        spoiler = Lobe(timing, areas[shot] - kz * _Z, _driven(areas[shot]))
        return [
            *blocks,
            *pause(lead.second_pause + delay),
            Block("readout", len(waveform), waveform=waveform, adc=replace(self.adc, phase=phase)),
            *pause(self.clock.covering(self.pace.rest_after)),
            Block("spoiler", timing.steps, spoiler),
        ]

    def _timing(self, areas: FloatArray) -> Trapezoid:
        return self.clock.aligned(shortest_trapezoid(areas, self.pace.limits))

    def _lobe(self, role: Role, areas: FloatArray) -> Block:
        timing = self._timing(areas)
        return Block(role, timing.steps, Lobe(timing, areas))

    def _readout_block(self, profile: Profile) -> tuple[list[FloatArray], Adc]:
        """Each shot's gradient, with the zeros at both ends that all readers need to agree."""
        readout, sampling, clock = self.encoding.readout, self.encoding.sampling, self.clock
        dead = clock.covering(profile.adc_dead_time_us / 1e6)
        delay = max(dead, clock.whole(readout.window.start + 2))
        before, (_, points, dims) = delay - readout.window.start, readout.k.shape
        closes = delay + clock.covering(sampling.samples * sampling.dwell)
        after = max(closes + dead, clock.whole(before + points + 1)) - (before + points - 1)
        gradient = np.diff(readout.k, axis=1) / clock.raster
        waveforms = np.pad(gradient, ((0, 0), (before, after), (0, 3 - dims)))
        return list(waveforms), Adc(sampling.samples, sampling.dwell, delay)

    @cached_property
    def _spoilers(self) -> tuple[Trapezoid, FloatArray]:
        """Their timing and areas: every excitation leaves the same moment behind."""
        travelled = np.array([waveform.sum(axis=0) for waveform in self._waveforms])
        areas = self._spoiling * _Z - self._starts - travelled * self.clock.raster
        extremes = self.encoding.partitions[[0, -1], None, None] * _Z
        return self._timing(areas - extremes), areas

    @cached_property
    def _echo(self) -> float:
        """In steps from the start of the readout's block."""
        return self.adc.delay + self.encoding.sampling.times[self.encoding.echo] / self.clock.raster

    def _readout_moments(self, start: float, orders: int) -> FloatArray:
        """(shots, orders, 3), up to the echo, of a readout block that begins at `start`."""
        centres = start + np.arange(len(self._waveforms[0])) + 0.5
        weights = moment_weights(centres, start, start + self._echo, orders) * self.clock.raster
        return np.array([weights @ waveform for waveform in self._waveforms])

    @cached_property
    def _starts(self) -> FloatArray:
        """(shots, 3): k where the readout's block begins."""
        k = self.encoding.readout.k[:, 0]
        starts = np.pad(k, ((0, 0), (0, 3 - k.shape[1])))
        if self.encoding.null_moments is not None:
            # A shot that passes the centre between two samples is moved onto the echo's.
            at_echo = starts + self._readout_moments(0.0, 1)[:, 0]
            starts -= at_echo * (
                np.linalg.norm(at_echo, axis=1, keepdims=True) < 0.6 * self._nyquist
            )
        return starts

    def _prewind(self, te: float) -> _Lead:
        """The shortest prewinder whose areas, which depend on its own length, it can play."""
        extremes = self.encoding.partitions[[0, -1], None, None, None] * _Z

        def with_timing(timing: Trapezoid) -> tuple[_Lead, FloatArray]:
            lead = self._lead_with(timing, te)
            return lead, lead.areas + extremes * lead.per_kz[:, None]

        # The areas add up to the same whatever the timing, which is all there is for one.
        total = with_timing(Trapezoid(100, 0))[1].sum(axis=2)
        if not self.encoding.null_moments:
            return with_timing(self._timing(total))[0]
        reach = max(float(self.pace.limits.length(total).max()), 1.0) / 3
        while (timing := self._timing(reach * _Z)).steps * self.clock.raster < _LONGEST_PREWINDER:
            lead, areas = with_timing(timing)
            if np.linalg.norm(areas, axis=-1).max() <= reach:
                return lead
            reach *= 1.05
        raise InfeasibleError(
            "No prewinder of a usable length exists within the limits. Lower "
            "trajectory.null_moments, contrast.te_ms or image.matrix."
        )

    def _lead_with(self, timing: Trapezoid, te: float) -> _Lead:
        clock, orders = self.clock, (self.encoding.null_moments or 0) + 1
        half = self._excitation.steps // 2
        fixed = orders * timing.steps + self._echo
        second, first, start = clock.covering(self.pace.rest_before), 0, half
        placed, mirror = [(self._excitation, -half)], 0
        if self._refocusing:
            crusher, pulse = self._refocusing
            shortest = half + crusher.steps + pulse.steps // 2
            after = clock.nearest((pulse.steps // 2 + fixed + second) * clock.raster)
            mirror = max(shortest, after, clock.nearest(te / 2))
            first, start = mirror - shortest, mirror + pulse.steps // 2
            placed += [(crusher, half + first), (pulse, mirror - pulse.steps // 2)]
            te = max(te, 2 * max(shortest, after) * clock.raster)
        second = max(second, clock.nearest(te - (start + fixed) * clock.raster))

        readout_start = start + orders * timing.steps + second
        missing = -self._readout_moments(readout_start, orders)
        missing[:, 0] = self._starts
        for block, at in placed:
            assert block.lobe is not None
            # The refocusing pulse reverses what came before its centre.
            moments = trapezoid_moments(block.lobe.timing, at, orders, begin=mirror)
            moments -= trapezoid_moments(block.lobe.timing, at, orders, end=mirror)
            missing -= np.outer(moments, block.lobe.areas)
        solver = areas_for(timing, start, orders)
        return _Lead(
            timing, first, second, readout_start + self._echo, solver @ missing, solver[:, 0]
        )


def _driven(areas: FloatArray) -> tuple[int, ...]:
    """z always is, so that all partitions of a shot have the same events."""
    return (*(axis for axis in (0, 1) if abs(areas[axis]) > _NO_AREA), 2)
