"""A .seq file in memory."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.formats.pulseq.events import AdcEvents, GradientEvents, Rasters, RfEvents, Version
from seqdesign.formats.pulseq.extensions import WAIT, Extensions
from seqdesign.formats.pulseq.shapes import Shapes
from seqdesign.formats.pulseq.signature import Signature
from seqdesign.formats.pulseq.source import Source

TIME_TOLERANCE = 0.5e-9  # s: the format counts nothing finer than ns


@dataclass(frozen=True, eq=False)
class Blocks:
    """One entry per block, in playing order. Events are rows of their tables; 0 is none.

    Attributes:
        number: The id that the file gives the block.
        stated_duration: In s. A block whose events outlast it is played until they end.
        bounds_ns: Where each block starts, and where the last ends.
        gradient: (blocks, 3), before any rotation.
    """

    number: IntArray
    stated_duration: FloatArray
    bounds_ns: IntArray
    rf: IntArray
    gradient: IntArray
    adc: IntArray
    extension: IntArray
    rotation: IntArray

    def __len__(self) -> int:
        return len(self.number)

    @cached_property
    def start(self) -> FloatArray:
        return self.bounds_ns[:-1] / 1e9

    @cached_property
    def duration(self) -> FloatArray:
        return np.diff(self.bounds_ns) / 1e9

    @cached_property
    def is_delay(self) -> Array:
        return (self.rf == 0) & (self.adc == 0) & ~self.gradient.any(axis=1)

    def at(self, time: float) -> int:
        """The index of the block that plays at `time` s, or of the nearest."""
        index = np.searchsorted(self.bounds_ns, round(time * 1e9), side="right") - 1
        return int(np.clip(index, 0, len(self) - 1))


@dataclass(frozen=True, eq=False)
class SequenceFile:
    """What `read_sequence` returns.

    Attributes:
        size: In bytes.
        edges: (blocks, 3, 2): the values, in Hz/m, at which each gradient event starts and ends.
        source: The text, so that a finding can name its line.
    """

    path: Path
    size: int
    sha256: str
    version: Version
    definitions: dict[str, str]
    rasters: Rasters
    blocks: Blocks
    rf: RfEvents
    gradients: GradientEvents
    edges: FloatArray
    adcs: AdcEvents
    shapes: Shapes
    extensions: Extensions
    signature: Signature
    source: Source

    def __repr__(self) -> str:
        return f"<SequenceFile {self.path}: {len(self.blocks)} blocks, {self.duration:g} s>"

    @property
    def duration(self) -> float:
        """In s."""
        return int(self.blocks.bounds_ns[-1]) / 1e9

    @property
    def transmit_channels(self) -> IntArray:
        """For each block, how many channels its pulse has a waveform for. 0 without a pulse."""
        return self.rf.channels[self.blocks.rf]

    @property
    def waits_for_trigger(self) -> bool:
        """Whether the scan stops for a signal, so that its times are not all known."""
        return len(self.waiting_blocks) > 0

    @property
    def waiting_blocks(self) -> IntArray:
        """The indices of the blocks that wait for a signal."""
        waits = [any(t.kind == WAIT for t in each.triggers) for each in self.extensions.effects]
        return np.flatnonzero(np.array(waits)[self.blocks.extension])

    @property
    def adc_samples(self) -> int:
        return int(self.adcs.samples[self.blocks.adc].sum())

    def definition(self, key: str) -> str | None:
        """A definition's text, whatever the case of its key."""
        found = (text for name, text in self.definitions.items() if name.lower() == key.lower())
        return next(found, None)

    def number(self, key: str) -> float | None:
        """A definition as a number: None if it is absent, NaN if it is something else."""
        text = self.definition(key)
        try:
            return None if text is None else float(text)
        except ValueError:
            return np.nan
