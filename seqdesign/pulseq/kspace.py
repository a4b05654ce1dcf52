"""Where in k-space, and when, a file takes its samples."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.pulseq.gradients import integral, moments
from seqdesign.pulseq.polyline import polyline
from seqdesign.pulseq.sequence_file import SequenceFile

EXCITATION, REFOCUSING, SATURATION = "e", "r", "s"


@dataclass(frozen=True, eq=False)
class Acquisition:
    """One ADC event. The arrays are computed each time that they are asked for.

    Attributes:
        block: The id that the file gives the block.
        start: When the ADC opens, in s from the file's start.
        dwell: In s.
        labels: The counters and flags that have been set so far.
        excitation: How many excitations have been played so far.
        excitation_time: The centre of the last of them, in s.
        excitation_frequency: Its frequency offset, in Hz.
        echo_time: When off-resonance has no net effect, in s: that centre, mirrored about each
            refocusing pulse since.
    """

    block: int
    start: float
    samples: int
    dwell: float
    labels: dict[str, int]
    excitation: int
    excitation_time: float | None
    excitation_frequency: float
    echo_time: float
    _sequence: SequenceFile = field(repr=False)
    _index: int = field(repr=False)
    _k_at_block_start: FloatArray = field(repr=False)

    @property
    def times(self) -> FloatArray:
        """Of the samples, in s from the file's start."""
        return self.start + (np.arange(self.samples) + 0.5) * self.dwell

    @property
    def dephasing_times(self) -> FloatArray:
        """The net time for which off-resonance has acted on each sample, in s."""
        return self.times - self.echo_time

    @property
    def k(self) -> FloatArray:
        """(samples, 3) in 1/m."""
        line = polyline(self._sequence, self._index, self._index + 1)
        return self._k_at_block_start + integral(line, self.times * 1e9)


def acquisitions(sequence: SequenceFile) -> Iterator[Acquisition]:
    """The ADC events in playing order.

    k restarts at the centre of each excitation, and changes sign at that of a refocusing pulse.
    """
    blocks, rf, adcs = sequence.blocks, sequence.rf, sequence.adcs
    uses = pulse_uses(sequence)
    pulses = np.flatnonzero((uses == EXCITATION) | (uses == REFOCUSING))
    centres = blocks.start[pulses] + (rf.delay + rf.centre)[blocks.rf[pulses]]
    readouts = np.flatnonzero(blocks.adc)
    areas = moments(sequence, np.append(centres * 1e9, blocks.bounds_ns[readouts]))

    offset, echo_time, frequency = np.zeros(3), 0.0, 0.0
    excitation, excitation_time, pulse = 0, None, 0
    states = zip(readouts.tolist(), areas[len(pulses) :], _labels(sequence), strict=True)
    for index, area, labels in states:
        event = blocks.adc[index]
        start = float(blocks.start[index] + adcs.delay[event])
        while pulse < len(pulses) and centres[pulse] <= start:
            centre = float(centres[pulse])
            if uses[pulses[pulse]] == EXCITATION:
                offset, echo_time, excitation_time = -areas[pulse], centre, centre
                frequency = float(rf.frequency[blocks.rf[pulses[pulse]]])
                excitation += 1
            else:
                offset, echo_time = -offset - 2 * areas[pulse], 2 * centre - echo_time
            pulse += 1
        yield Acquisition(
            block=int(blocks.number[index]),
            start=start,
            samples=int(adcs.samples[event]),
            dwell=float(adcs.dwell[event]),
            labels=labels,
            excitation=excitation,
            excitation_time=excitation_time,
            excitation_frequency=frequency,
            echo_time=echo_time,
            _sequence=sequence,
            _index=index,
            _k_at_block_start=offset + area,
        )


def pulse_uses(sequence: SequenceFile) -> Array:
    """The format's letter for what each block's pulse does; "" where there is no pulse.

    Where the file does not say, a long, strong pulse off resonance with no gradient under it
    saturates. Of the others, those up to 90° and the weakest in the file excite; the rest refocus.
    """
    blocks, rf, gradients = sequence.blocks, sequence.rf, sequence.gradients
    uses = rf.use[blocks.rf]
    unsaid = np.flatnonzero(uses == "u")
    pulse, under = blocks.rf[unsaid], blocks.gradient[unsaid]
    into_gradient = (rf.delay + rf.centre)[pulse, None] - gradients.delay[under]
    is_selective = ((into_gradient > 0) & (into_gradient < gradients.length[under])).any(axis=1)
    is_shifted = (np.abs(rf.frequency) > 30) | (rf.frequency_ppm != 0)
    saturates = (is_shifted & (rf.length >= 4e-3) & (rf.flip >= 80))[pulse] & ~is_selective
    flips = rf.flip[pulse]
    weakest = np.append(flips[~saturates], rf.flip[blocks.rf[uses == EXCITATION]]).min(initial=360)
    excites = flips <= max(90.5, 1.01 * weakest)
    uses[unsaid] = np.select([saturates, excites], [SATURATION, EXCITATION], REFOCUSING)
    return uses


def _labels(sequence: SequenceFile) -> Iterator[dict[str, int]]:
    """The labels at each ADC. Within a block they are set, then incremented, then read."""
    blocks, labels = sequence.blocks, dict[str, int]()
    for index in np.flatnonzero(blocks.extension | blocks.adc).tolist():
        effects = sequence.extensions.effects[blocks.extension[index]]
        labels.update(effects.sets)
        for label, step in effects.increments.items():
            labels[label] = labels.get(label, 0) + step
        if blocks.adc[index]:
            yield dict(labels)
