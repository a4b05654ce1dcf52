"""What the checks look at: a file, a scanner, and the measurements that they share."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.formats.pulseq.reader import SequenceFile
from seqdesign.formats.pulseq.repeats import Folded, fold
from seqdesign.formats.pulseq.timeline import Timeline, on_grid, with_segment_gaps
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.pns import PnsModel
from seqdesign.scanners.profile import Profile
from seqdesign.scanners.sound import AcousticResponse
from seqdesign.validation.extremes import Extremes, Peaks, measure_extremes
from seqdesign.validation.nucleus import Nucleus
from seqdesign.validation.result import Finding, Status
from seqdesign.validation.sound import Sound, measure_sound
from seqdesign.validation.stimulation import (
    Stimulation,
    measure_stimulation,
    memory_of,
    stimulation_step,
)


@dataclass(frozen=True, eq=False)
class Inspection:
    """A file and a scanner. Measurements that several checks need are made once, on demand."""

    sequence: SequenceFile
    profile: Profile
    nucleus: Nucleus
    limits: Limits
    acoustic_response: AcousticResponse | None = None

    @cached_property
    def extremes(self) -> Extremes:
        found, folded = measure_extremes(self.folded.sequence, self.limits), self.folded
        shift = self.sequence.blocks.start[folded.origin] - folded.sequence.blocks.start

        def unfolded(peaks: Peaks) -> Peaks:
            block, over = folded.origin[peaks.block], peaks.over[:, folded.stand_in]
            return replace(peaks, block=block, time=peaks.time + shift[peaks.block], over=over)

        return Extremes(*map(unfolded, (found.gradient, found.slew, found.step)))

    @cached_property
    def folded(self) -> Folded:
        """The file without its exact repeats. Every measure of the gradients starts from it."""
        models = filter(None, (self.limits.pns, self.profile.gradient_file().cardiac))
        memory = max((memory_of(model, self.pns_step) for model in models), default=0.0)
        return fold(self.sequence, memory)

    @property
    def pns_step(self) -> float:
        return stimulation_step(self.profile)

    @cached_property
    def played(self) -> SequenceFile:
        """The folded file with the pauses that the scanner adds."""
        return with_segment_gaps(self.folded.sequence, self.profile.segment_gap)

    @cached_property
    def played_on_grid(self) -> SequenceFile:
        """`played`, with each pause rounded down to whole `pns_step`, as PNS is sampled so."""
        return with_segment_gaps(
            self.folded.sequence, on_grid(self.profile.segment_gap, self.pns_step)
        )

    @cached_property
    def stimulation(self) -> Stimulation | None:
        if self.limits.pns is None:
            return None
        return self.stimulation_of(self.played_on_grid, self.limits.pns)

    @cached_property
    def sound(self) -> Sound | None:
        if self.acoustic_response is None:
            return None
        return measure_sound(Timeline.of(self.played), self.acoustic_response, self.limits.gamma)

    def stimulation_of(self, played: SequenceFile, model: PnsModel) -> Stimulation:
        return measure_stimulation(Timeline.of(played), model, self.limits.gamma, self.pns_step)

    def in_file(self, played: SequenceFile, time: float) -> tuple[int, float]:
        """Map a `time` in s of `played` back to the file: the block's index, and the time."""
        place, blocks = played.blocks.at(time), self.sequence.blocks
        index = int(self.folded.origin[place])
        elapsed = min(time - played.blocks.start[place], blocks.duration[index])
        return index, float(blocks.start[index] + elapsed)

    def finding(
        self,
        status: Status,
        message: str,
        index: int,
        time: float | None = None,
        value: float | None = None,
        limit: float | None = None,
        unit: str = "",
    ) -> Finding:
        """A finding in the block at `index`; at its start unless `time` is given."""
        blocks = self.sequence.blocks
        time = blocks.start[index] if time is None else min(max(time, 0), self.sequence.duration)
        value, limit = (None if each is None else float(f"{each:.10g}") for each in (value, limit))
        number = int(blocks.number[index])
        return Finding(status, message, value, limit, unit, number, round(float(time), 9))

    def first(
        self,
        where: Array,
        status: Status,
        message: str,
        values: FloatArray | IntArray | None = None,
        limit: FloatArray | IntArray | float | None = None,
        unit: str = "",
    ) -> list[Finding]:
        """A finding for the first block at which `where` holds, or none.

        The arrays have one entry per block. `message` may name {value} and {limit}.
        """
        if not where.any():
            return []
        index, count = int(np.argmax(where)), int(np.count_nonzero(where))
        value = None if values is None else float(values[index])
        bound = None if limit is None else float(np.broadcast_to(limit, where.shape)[index])
        for name, number in (("{value}", value), ("{limit}", bound)):
            message = message.replace(name, f"{number or 0:.9g} {unit}".strip())
        if count > 1:
            message += f" This is the first of {count:,} such blocks."
        return [self.finding(status, message, index, None, value, bound, unit)]
