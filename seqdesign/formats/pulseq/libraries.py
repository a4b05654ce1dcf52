"""The tables inside a pypulseq Sequence. Using them is far quicker than unpacking its blocks."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from seqdesign.formats.pulseq.extensions import WAIT

# Hz/m. GE's converter divides each gradient by its peak, so none may be exactly zero.
FAINTEST = 1e-3
# The columns of `block_events`.
RF, GRADIENTS, ADC, EXTENSION = 1, slice(2, 5), 5, 6


class RfRow(NamedTuple):
    """A row of `rf_library`, in Hz, s and rad. A shape is a row of `shape_library`, or 0."""

    amplitude: float
    magnitude_shape: int
    phase_shape: int
    time_shape: int
    centre: float
    delay: float
    frequency_ppm: float
    phase_ppm: float
    frequency: float
    phase: float

    @property
    def shapes(self) -> tuple[int, int, int]:
        return self.magnitude_shape, self.phase_shape, self.time_shape


class AdcRow(NamedTuple):
    """A row of `adc_library`, in s, Hz and rad. `phase_shape` is 0 without phase modulation."""

    samples: int
    dwell: float
    delay: float
    frequency_ppm: float
    phase_ppm: float
    frequency: float
    phase: float
    phase_shape: int


class TrapezoidRow(NamedTuple):
    """A row of `grad_library` of type "t", in Hz/m and s."""

    amplitude: float
    rise: float
    flat: float
    fall: float
    delay: float


class WaveformRow(NamedTuple):
    """A row of `grad_library` of type "g", in Hz/m and s.

    `time_shape` is 0 on the regular raster, and −1 if the waveform is oversampled.
    """

    amplitude: float
    first: float
    last: float
    shape: int
    time_shape: int
    delay: float


def rf_row(seq: Any, row: int) -> RfRow:
    return RfRow(*seq.rf_library.data[row][: len(RfRow._fields)])


def adc_row(seq: Any, row: int) -> AdcRow:
    return AdcRow(*seq.adc_library.data[row][: len(AdcRow._fields)])


def gradient_row(seq: Any, row: int) -> TrapezoidRow | WaveformRow:
    data = seq.grad_library.data[row]
    return TrapezoidRow(*data) if seq.grad_library.type[row] == "t" else WaveformRow(*data)


def modulated_adcs(seq: Any) -> list[int]:
    """The rows of the ADC events that have a phase modulation."""
    return [row for row in seq.adc_library.data if adc_row(seq, row).phase_shape]


def first_value(seq: Any, row: int) -> float:
    """A gradient event's value at its start, in Hz/m."""
    gradient = gradient_row(seq, row)
    return float(gradient.first) if isinstance(gradient, WaveformRow) else 0.0


def gradient_form(seq: Any, row: int) -> tuple[Any, ...]:
    """A gradient event's shape and timing, without its amplitude."""
    if not row:
        return ()
    gradient = gradient_row(seq, row)
    if isinstance(gradient, TrapezoidRow):
        return "t", gradient.rise, gradient.flat, gradient.fall, gradient.delay
    return gradient.amplitude == 0, gradient.shape, gradient.time_shape, gradient.delay


def extensions(seq: Any, link: int) -> Iterator[tuple[str, int]]:
    """The name and the row of each extension in a block's list."""
    while link:
        kind, row, link = seq.extensions_library.data[link]
        yield seq.get_extension_type_string(kind), row


def waits(seq: Any, link: int) -> bool:
    """Whether a block's list has a trigger that waits for a signal."""
    rows = (row for name, row in extensions(seq, link) if name == "TRIGGERS")
    return any(seq.trigger_library.data[row][0] == WAIT for row in rows)


def lift_zero_gradients(seq: Any) -> None:
    """Give every gradient event of no amplitude the faintest one."""
    for row, data in list(seq.grad_library.data.items()):
        if data[0] == 0:
            seq.grad_library.update(row, data, (FAINTEST, *data[1:]), seq.grad_library.type[row])
    seq.block_cache.clear()


def set_extensions(seq: Any, number: int, entries: list[tuple[str, int]]) -> None:
    """Make `entries`, as `extensions` gives them, the list of block `number`."""
    link = 0
    for name, row in reversed(entries):
        link, _ = seq.extensions_library.find_or_insert(
            (seq.get_extension_type_ID(name), row, link)
        )
    seq.block_events[number][EXTENSION] = link
    seq.block_cache.pop(number, None)


def first_block(seq: Any, columns: int | slice, rows: Collection[int]) -> int | None:
    """The number of the first block that has one of `rows` in those columns."""
    wanted = set(rows)
    found = (
        number
        for number, events in (seq.block_events.items() if wanted else ())
        if wanted.intersection(events[columns].reshape(-1).tolist())
    )
    return next(found, None)
