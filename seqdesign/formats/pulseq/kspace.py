"""Where in k-space, and when, a file takes its samples if the gradients are perfect."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray, distinct_rows
from seqdesign.formats.pulseq.gradients import integral, moments
from seqdesign.formats.pulseq.polyline import polyline
from seqdesign.formats.pulseq.pulse_uses import (
    EXCITATION,
    RECALL,
    REFOCUSING,
    pulse_centres,
    pulse_uses,
)
from seqdesign.formats.pulseq.sequence_file import SequenceFile

__all__ = ["EXCITATION", "Acquisition", "AdcTable", "acquisitions", "pulse_uses"]


class AdcTable:
    """A file's ADC events in playing order, as one array per property. An event is a row.

    k restarts at the centre of each excitation, and changes sign at that of a refocusing pulse. A
    pulse that recalls a stimulated echo restarts it from minus the k that was stored. The `pulse_`
    arrays list those three kinds of pulse, after an entry 0 for "none yet". Times are in s from the
    file's start.

    Attributes:
        uses: What each block's pulse does, as `pulse_uses` gives it.
        pulse_block, pulse_centre: Each pulse's block index, and the time of its centre.
        pulse_excites: Whether each pulse is an excitation.
        pulse_store: For a pulse that recalls, the one that stored. For any other, itself.
        block: The index of each row's block.
        samples, dwell: Each row's number of samples, and its dwell in s.
        start: When each row's ADC opens.
        pulse, excitation: The last pulse and the last excitation before each row, as indices into
            the `pulse_` arrays.
    """

    def __init__(self, sequence: SequenceFile) -> None:
        blocks, adcs = sequence.blocks, sequence.adcs
        self.sequence, self.uses = sequence, pulse_uses(sequence)
        pulses = np.flatnonzero(np.isin(self.uses, [EXCITATION, REFOCUSING, RECALL]))
        self.pulse_block = np.append(0, pulses)
        self.pulse_centre = np.append(0, pulse_centres(sequence, pulses))
        self.pulse_excites = np.append(True, self.uses[pulses] == EXCITATION)
        self.block = np.flatnonzero(blocks.adc)
        event = blocks.adc[self.block]
        self.samples, self.dwell = adcs.samples[event], adcs.dwell[event]
        self.start = blocks.start[self.block] + adcs.delay[event]
        self.pulse = np.searchsorted(self.pulse_centre, self.start, side="right") - 1
        places = np.arange(len(self.pulse_block))
        self.excitation = np.maximum.accumulate(places * self.pulse_excites)[self.pulse]
        self.pulse_store = np.maximum.accumulate(
            places * np.append(True, self.uses[pulses] != RECALL)
        )

    def __len__(self) -> int:
        return len(self.block)

    def middle_of_train(self, rows: IntArray) -> Array:
        """Mark those of `rows` that come in the median echo of their trains of spin echoes."""
        places = self.pulse[rows] - self.excitation[rows]
        return places == np.sort(places)[(len(places) - 1) // 2]

    def repeated(self, runs: int) -> "AdcTable":
        """The table of a file that was played so many times. Times count from each run's start."""
        table = AdcTable(self.sequence)
        for name in ("block", "samples", "dwell", "start", "pulse", "excitation"):
            setattr(table, name, np.tile(getattr(self, name), runs))
        return table

    def offsets(self, at_pulses: Array, first: int = 0) -> Array:
        """For each pulse, the constant that turns a running integral into its effect on spins.

        An excitation resets the effect to zero, and a refocusing pulse negates it. For ∫g dt from
        the file's start, adding the last pulse's constant gives k. `at_pulses` holds the integral
        at the centres of the pulses, from the excitation with index `first` on.
        """
        offsets = -at_pulses
        for pulse in np.flatnonzero(~self.pulse_excites[first : first + len(offsets)]).tolist():
            store = self.pulse_store[first + pulse] - first
            offsets[pulse] = -offsets[store - 1] - at_pulses[store] - at_pulses[pulse]
        return offsets

    @cached_property
    def echo_time(self) -> FloatArray:
        """For each row, the time in s at which off-resonance has no net phase.

        That is the centre of the excitation or, after a refocusing pulse, the spin echo.
        """
        return -self.offsets(self.pulse_centre)[self.pulse]

    @cached_property
    def _areas(self) -> tuple[FloatArray, FloatArray]:
        """∫g dt at the pulses' centres, and at the start of each row's block."""
        bounds = self.sequence.blocks.bounds_ns[self.block]
        areas = moments(self.sequence, np.append(self.pulse_centre * 1e9, bounds))
        return areas[: len(self.pulse_centre)], areas[len(self.pulse_centre) :]

    @cached_property
    def k_offsets(self) -> FloatArray:
        """Per row: k minus ∫g dt from the file's start."""
        return self.offsets(self._areas[0])[self.pulse]

    def times(self, row: int) -> FloatArray:
        """The times of a row's samples, in s from the file's start."""
        return self.start[row] + (np.arange(self.samples[row]) + 0.5) * self.dwell[row]

    def k(self, row: int) -> FloatArray:
        """The k of a row's samples, (samples, 3) in 1/m."""
        return self.k_start[row] + self.path(row)

    @cached_property
    def k_start(self) -> FloatArray:
        """Per row: k at the start of its block."""
        return self.k_offsets + self._areas[1]

    def path(self, row: int) -> FloatArray:
        """The k of a row's samples, less its `k_start`."""
        line = polyline(self.sequence, self.block[row], self.block[row] + 1)
        return integral(line, self.times(row) * 1e9)

    def path_keys(self, rows: IntArray) -> FloatArray:
        """For each row, numbers that are equal for rows that share a `path`."""
        sequence, block = self.sequence, self.block[rows]
        blocks, edges = sequence.blocks, sequence.edges[block].reshape(-1, 6)
        delay = sequence.adcs.delay[blocks.adc[block]]
        columns = [blocks.gradient[block], blocks.rotation[block], edges]
        return np.column_stack([*columns, delay, self.samples[rows], self.dwell[rows]])

    def forms(self, rows: IntArray) -> tuple[IntArray, IntArray]:
        """Group rows that share a `path`: one row of each group, and the group of each row."""
        first, group = distinct_rows(self.path_keys(rows))
        return rows[first], group

    def k_at(self, rows: IntArray, fractions: FloatArray) -> FloatArray:
        """(rows, fractions, 3): k at fractions of the way from the first sample to the last."""
        places = 0.5 + np.outer(self.samples[rows] - 1, fractions)
        times = self.start[rows, None] + places * self.dwell[rows, None]
        return self.k_when(np.repeat(rows, len(fractions)), times.ravel()).reshape(*times.shape, 3)

    def k_when(self, rows: IntArray, times: FloatArray) -> FloatArray:
        """(times, 3): k at any times in s, each within its own row."""
        return moments(self.sequence, 1e9 * times) + self.k_offsets[rows]

    @cached_property
    def labels(self) -> dict[str, IntArray]:
        """Each counter and flag that the file uses, at every row. It is 0 until it is set."""
        return {name: values for name, (values, _) in self._label_history.items()}

    @cached_property
    def _label_history(self) -> dict[str, tuple[IntArray, int]]:
        """Each label's value at every row, and the first block that changes it.

        Within a block a label is first set, then incremented, and then read by the ADC.
        """
        effects, extension = self.sequence.extensions.effects, self.sequence.blocks.extension
        places = np.flatnonzero(extension)
        lists, found = extension[places], {}
        last = np.searchsorted(places, self.block, side="right")
        for name in dict.fromkeys(n for each in effects for n in (*each.sets, *each.increments)):
            columns = [
                (name in each.sets, each.sets.get(name, 0), each.increments.get(name, 0))
                for each in effects
            ]
            is_set, value, step = np.array(columns, np.int64)[lists].T
            touched = np.array([name in each.increments for each in effects])[lists] | is_set
            if touched.any():
                total = np.cumsum(step)
                since = np.maximum.accumulate(is_set * np.arange(1, len(lists) + 1))
                values = total + np.append(0, value + step - total)[since]
                found[name] = np.append(0, values)[last], int(places[touched.argmax()])
        return found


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
        echo_time: When off-resonance has no net effect, in s.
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
    _table: AdcTable = field(repr=False)
    _row: int = field(repr=False)

    @property
    def times(self) -> FloatArray:
        """Of the samples, in s from the file's start."""
        return self._table.times(self._row)

    @property
    def dephasing_times(self) -> FloatArray:
        """The net time for which off-resonance has acted on each sample, in s."""
        return self.times - self.echo_time

    @property
    def k(self) -> FloatArray:
        """(samples, 3) in 1/m."""
        return self._table.k(self._row)


def acquisitions(sequence: SequenceFile) -> Iterator[Acquisition]:
    """The rows of the file's `AdcTable`, one at a time."""
    table, blocks = AdcTable(sequence), sequence.blocks
    counts = np.cumsum(table.pulse_excites) - 1
    frequencies = np.append(0, sequence.rf.frequency[blocks.rf[table.pulse_block[1:]]])
    history = table._label_history.items()
    for row, (block, pulse) in enumerate(zip(table.block, table.excitation, strict=True)):
        yield Acquisition(
            block=int(blocks.number[block]),
            start=float(table.start[row]),
            samples=int(table.samples[row]),
            dwell=float(table.dwell[row]),
            labels={name: int(values[row]) for name, (values, first) in history if first <= block},
            excitation=int(counts[pulse]),
            excitation_time=float(table.pulse_centre[pulse]) if pulse else None,
            excitation_frequency=float(frequencies[pulse]),
            echo_time=float(table.echo_time[row]),
            _table=table,
            _row=row,
        )
