"""One excitation: the modules of its preparations and of its kind, spaced for the TEs asked."""

from collections.abc import Sequence

from seqdesign.building.sequence.blocks import Block, pause
from seqdesign.building.sequence.derating import Derating
from seqdesign.building.sequence.kinds.kind import SequenceKind
from seqdesign.building.sequence.modules.module import Cue, Module
from seqdesign.building.sequence.modules.pulse import Excite, Refocus, SlicePulse
from seqdesign.building.sequence.modules.read import Read
from seqdesign.building.sequence.modules.trigger import SendTrigger
from seqdesign.building.sequence.modules.wait import Wait
from seqdesign.building.sequence.registry import preparations_of


class Repetition:
    """The blocks that every excitation of a scan plays, apart from the pause that fills TR.

    Args:
        room: The time in s that TR leaves for one excitation. If that is too little for a spoiler
            of its own, the spoiler is joined to the last readout.
        has_extra_wait: Whether `blocks` will be asked to delay the echo.

    Attributes:
        steps: Its length.
        echo_times: Of each image in s, the nearest to that asked for, or else the shortest.
    """

    def __init__(
        self,
        kind: SequenceKind,
        derating: Derating,
        room: float,
        has_extra_wait: bool = False,
    ) -> None:
        readout = kind.read.readout
        self.kind, self.readout, self.derating = kind, readout, derating
        self.setup, self.clock = kind.setup, readout.clock
        chain, (self.echo_times, self.workable_echo_times) = kind.timed(
            self._preparations(), derating
        )
        self.chain = chain
        self._excitation = chain.indices_of(Excite)[0]
        reads = chain.indices_of(Read)

        if has_extra_wait:
            # The wait must come at k = 0, or flow would change the phase between the two TEs.
            chain.gaps[reads[0]] = chain.junctions[reads[0]].at_centre
            self.echo_times = [(chain.centre_of(reads[0]) - self.to_centre) * self.clock.raster]

        spoiler = reads[-1] + 1
        if (chain.steps + self._lag_steps(reads[-1])) * self.clock.raster > room:
            chain.gaps[spoiler] = chain.junctions[spoiler].shortest
        lag = self._lag_steps(reads[-1])
        self._lag, self.steps = pause(lag), chain.steps + lag

    @property
    def to_centre(self) -> float:
        """Steps from its start to the centre of the excitation."""
        return self.chain.centre_of(self._excitation)

    @property
    def preparation_steps(self) -> int:
        return self.chain.start_of(self._excitation)

    @property
    def slice_pulses(self) -> list[SlicePulse]:
        """The excitation, and then each refocusing pulse."""
        return [module for module in self.chain.modules if isinstance(module, SlicePulse)]

    @property
    def is_spin_echo(self) -> bool:
        return bool(self.chain.indices_of(Refocus))

    def blocks(self, cues: Sequence[Cue], extra_wait: int = 0) -> list[Block]:
        """`cues` has one for each echo. `extra_wait` adds steps to TE."""
        return self.chain.blocks(cues, extra_wait) + self._lag

    def _preparations(self) -> list[Module]:
        prescription = self.setup.prescription
        modules: list[Module] = []
        profile = prescription.profile
        if profile.interpreter.needs_block_for_labels(profile.pulseq_version):
            modules.append(Wait(self.clock.tick))
        for preparation in preparations_of(prescription.contrast):
            modules += preparation.modules(self.setup)
        if prescription.exam.trigger_out:
            modules.append(SendTrigger(self.setup))
        return modules

    def _lag_steps(self, last_read: int) -> int:
        """The pause at the end, on a scanner that plays the ADC later than the gradients."""
        after_adc = self.chain.steps - self.chain.start_of(last_read) - self.readout.closes
        return max(self.clock.covering(self.readout.profile.lag) - after_adc, 0)
