"""A readout as pypulseq events."""

import math
from functools import cache, cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
import pypulseq
from scipy.interpolate import make_interp_spline

from seqdesign.building.own_script.shot_blocks import GradientBlock, ShotBlocks
from seqdesign.building.sequence.prescription import Image
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InputError
from seqdesign.formats.pulseq.libraries import FAINTEST
from seqdesign.formats.pulseq.writer import system_of
from seqdesign.scanners.nuclei import GAMMA


class PulseqReadout:
    """A readout to add to a pypulseq `Sequence`, shot by shot.

    Every block that it gives starts and ends with all gradients at zero.

    Attributes:
        system: A pypulseq `Opts` with the scanner's rasters, dead times, and gradient and slew
            limits. It knows nothing of PNS.
        shots: The number of shots. In a stack, each partition counts, and all partitions of one
            shot come before the next shot.
        samples: The number of samples in the ADC.
        dwell: The dwell time, in s.
        echo_sample: The index of the sample nearest k = 0.
    """

    def __init__(self, blocks: ShotBlocks, image: Image, nucleus: str) -> None:
        readout = blocks.readout
        self._blocks, self._image, self._nucleus = blocks, image, nucleus
        self._raster, self._block = readout.clock.raster, cache(blocks.block)
        self.system = system_of(readout.profile, GAMMA[nucleus])
        self.shots = readout.shots * len(blocks.z_scales)
        self.samples, self.dwell = readout.sampling.samples, readout.sampling.dwell
        self.echo_sample = readout.echo

    def __repr__(self) -> str:
        return (
            f"<readout: {self.shots} shots of {self.duration * 1e3:.4g} ms, "
            f"{self.samples} samples of {self.dwell * 1e6:g} µs>"
        )

    @property
    def duration(self) -> float:
        """The length of the block that `add_to` adds with both winders, in s."""
        return self.timing()[0]

    @property
    def time_to_echo(self) -> float:
        """The time from the start of that block to the sample nearest k = 0, in s."""
        return self.timing()[1]

    def timing(self, *, prewinder: bool = True, rewinder: bool = True) -> tuple[float, float]:
        """The pair (`duration`, `time_to_echo`) in s, for a block with or without each winder."""
        block = self._block(prewinder, rewinder)
        echo = block.adc_delay * self._raster + (self.echo_sample + 0.5) * self.dwell
        return block.gradient.shape[1] * self._raster, echo

    @cached_property
    def k(self) -> FloatArray:
        """The position of every ADC sample, as (shots, samples, 3) in 1/m."""
        block = self._block(True, True)
        gradient = np.pad(block.gradient, ((0, 0), (1, 0), (0, 0)))
        corners = np.r_[0, np.arange(block.gradient.shape[1]) + 0.5] * self._raster
        moment = make_interp_spline(corners, gradient, k=1, axis=1).antiderivative()
        times = block.adc_delay * self._raster + self._blocks.readout.sampling.times
        return self._in_partitions(moment(times))

    @property
    def k_start(self) -> FloatArray:
        """Where k must be before a shot that has no prewinder, as (shots, 3) in 1/m."""
        return self._in_partitions(self._block(False, False).start)

    @property
    def k_end(self) -> FloatArray:
        """Where k is after a shot that has no rewinder, as (shots, 3) in 1/m."""
        block = self._block(False, False)
        return self._in_partitions(block.start + block.gradient.sum(axis=1) * self._raster)

    def add_to(
        self,
        seq: Any,
        shot: int,
        *,
        phase: float = 0.0,
        prewinder: bool = True,
        rewinder: bool = True,
    ) -> None:
        """Add one shot to a sequence, as one block. With both winders it leaves no net moment.

        This also defines the sequence's `FOV`, `Matrix` and `Nucleus`, unless they are defined.

        Args:
            seq: The pypulseq `Sequence`, which should be made with `system`.
            shot: The index of the shot, from 0.
            phase: The phase of the ADC, in rad.
            prewinder: Whether the block first moves k from 0 to the start of the shot.
            rewinder: Whether it moves k back to 0 afterwards.

        Raises:
            InputError: There is no such shot, or the sequence has another gradient raster.
        """
        if not math.isclose(seq.grad_raster_time, self._raster):
            raise InputError(
                f"readout: the sequence's gradient raster is {seq.grad_raster_time * 1e6:g} µs, "
                f"and the scanner's {self._raster * 1e6:g}. Use pp.Sequence(readout.system)."
            )
        seq.add_block(*self.events(shot, phase=phase, prewinder=prewinder, rewinder=rewinder))
        grid = self._image.grid
        seq.definitions.setdefault("FOV", [*grid.fov, self._image.thickness][:3])
        seq.definitions.setdefault("Matrix", [*grid.matrix, 1][:3])
        seq.definitions.setdefault("Nucleus", self._nucleus)

    def events(
        self, shot: int, *, phase: float = 0.0, prewinder: bool = True, rewinder: bool = True
    ) -> list[Any]:
        """The events of the block that `add_to` adds: the gradients, then the ADC."""
        if not (isinstance(phase, Real) and math.isfinite(phase)):
            raise InputError(f"readout: phase should be a number in rad, not {phase!r:.40}.")
        block = self._block(prewinder, rewinder)
        adc = pypulseq.make_adc(
            self.samples,
            dwell=self.dwell,
            delay=max(block.adc_delay * self._raster, self.system.adc_dead_time),
            phase_offset=float(phase) % (2 * math.pi),
            system=self.system,
        )
        return [*self._gradients(block, shot), adc]

    def prewinder(self, shot: int) -> list[Any]:
        """The events of a block of its own that moves k from 0 to `k_start`."""
        return self._gradients(self._blocks.lone_prewinder, shot)

    def rewinder(self, shot: int) -> list[Any]:
        """The events of a block of its own that moves k from `k_end` to 0."""
        return self._gradients(self._blocks.lone_rewinder, shot)

    def _in_partitions(self, vectors: FloatArray) -> FloatArray:
        """(shots of a partition, …, 3) for all the shots."""
        scales = self._blocks.z_scales
        spread = np.repeat(vectors, len(scales), axis=0)
        spread[..., 2] = (spread[..., 2].T * np.tile(scales, len(vectors))).T
        return spread

    def _gradients(self, block: GradientBlock, shot: int) -> list[Any]:
        if not (isinstance(shot, Integral) and 0 <= shot < self.shots):
            raise InputError(f"readout: there is no shot {shot!r}. Give 0 to {self.shots - 1}.")
        index, partition = divmod(int(shot), len(self._blocks.z_scales))
        events = []
        for axis, samples in zip("xyz", block.gradient[index].T, strict=True):
            if (peak := np.abs(samples).max()) > FAINTEST:
                scale = (self._blocks.z_scales[partition] or FAINTEST / peak) if axis == "z" else 1
                options = {"first": 0.0, "last": 0.0, "system": self.system}
                events.append(pypulseq.make_arbitrary_grad(axis, samples * scale, **options))
        return events or [pypulseq.make_delay(block.gradient.shape[1] * self._raster)]
