"""What the checks look at: a file, a scanner, and the measurements that they share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.hardware.limits import Limits
from seqdesign.hardware.profile import Profile
from seqdesign.pulseq.reader import SequenceFile
from seqdesign.validation.extremes import Extremes, measure_extremes
from seqdesign.validation.nucleus import Nucleus
from seqdesign.validation.result import Finding, Status
from seqdesign.validation.stimulation import Stimulation, measure_stimulation


@dataclass(frozen=True, eq=False)
class Subject:
    sequence: SequenceFile
    profile: Profile
    nucleus: Nucleus
    limits: Limits

    @cached_property
    def extremes(self) -> Extremes:
        return measure_extremes(self.sequence, self.limits)

    @property
    def pns_step(self) -> float:
        """In s. The models read low on a coarse raster, so none coarser than the vendor's."""
        return min(self.limits.raster, 4e-6 if self.profile.vendor == "ge" else 10e-6)

    @cached_property
    def stimulation(self) -> Stimulation | None:
        if self.limits.pns is None:
            return None
        return measure_stimulation(self.sequence, self.limits.pns, self.limits.gamma, self.pns_step)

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
