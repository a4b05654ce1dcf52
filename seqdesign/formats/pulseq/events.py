"""The RF, gradient and ADC events of a file, one array per property.

Row 0 of every array stands for "no event". Times are in s, and those inside an event count from
the end of its delay.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.formats.pulseq.channels import combined
from seqdesign.formats.pulseq.shapes import MAX_TOTAL_SAMPLES, Shapes
from seqdesign.formats.pulseq.source import Source, Table

Version = tuple[int, int, int]
_BETWEEN_BANDS = 0.05  # of the top of a spectrum; one band has no dip so deep
MAX_ADC_SAMPLES = 100_000_000
MAX_GRADIENT_SAMPLES = 5_000_000
NONE, TRAPEZOID, REGULAR, OVERSAMPLED, TIME_SHAPED = range(5)


@dataclass(frozen=True)
class Rasters:
    """The time steps that a file declares, in s."""

    gradient: float
    rf: float
    adc: float
    block: float


class GradientEvents(NamedTuple):
    """A tuple, so that numba takes it. Amplitudes are in Hz/m.

    `first` and `last` are the values on the outer edges, NaN where the format leaves them out.
    """

    kind: IntArray
    amplitude: FloatArray
    delay: FloatArray
    length: FloatArray
    rise: FloatArray
    fall: FloatArray
    shape: IntArray
    time_shape: IntArray
    first: FloatArray
    last: FloatArray


class RfEvents(NamedTuple):
    """B1 is in Hz. `energy` is ∫|B1|² dt, `flip` is in degrees, `use` is the format's letter.

    `active` ends with the last sample that is not zero: old formats pad the ringdown with zeros.
    """

    delay: FloatArray
    length: FloatArray
    active: FloatArray
    centre: FloatArray
    peak: FloatArray
    energy: FloatArray
    flip: FloatArray
    frequency: FloatArray
    frequency_ppm: FloatArray
    use: Array
    shape: IntArray
    phase_shape: IntArray
    time_shape: IntArray
    amplitude: FloatArray
    """With its sign."""
    phase: FloatArray
    phase_ppm: FloatArray
    channels: IntArray
    """Of parallel transmit. If there are several, all else is of their combination."""


class AdcEvents(NamedTuple):
    """Sample n is taken at delay + (n + ½)·dwell. Offsets are in Hz, ppm, rad and rad/MHz."""

    samples: IntArray
    dwell: FloatArray
    delay: FloatArray
    length: FloatArray
    frequency: FloatArray
    frequency_ppm: FloatArray
    phase: FloatArray
    phase_ppm: FloatArray
    phase_shape: IntArray


def _rows(*parts: Array) -> Array:
    """The parts joined, after the row for "no event"."""
    return np.concatenate([np.zeros(1, parts[0].dtype), *parts])


def read_gradients(
    source: Source, version: Version, shapes: Shapes, raster: float
) -> tuple[IntArray, GradientEvents]:
    """The ids and events of [TRAP] and [GRADIENTS], which share one range of ids."""
    traps = source.table("TRAP", "id amplitude rise flat fall delay")
    layouts = {5: "first last shape time_shape", 4: "shape time_shape"}
    table = source.table("GRADIENTS", f"id amplitude {layouts.get(version[1], 'shape')} delay")
    table.require(~np.isin(table.ids(), traps.ids()), "id", "one that TRAP does not use")
    shape = _shape(table, "shape", shapes)
    sizes = shapes.sizes[shape]
    table.require(sizes <= MAX_GRADIENT_SAMPLES, "shape", f"{MAX_GRADIENT_SAMPLES:,} long at most")
    is_oversampled = table["time_shape"] == -1
    table.require(~is_oversampled | (sizes % 2 == 1), "shape", "of odd length when oversampled")
    table["time_shape"][is_oversampled] = 0
    time_shape = _time_shape(table, shapes, sizes)
    is_timed = time_shape > 0

    kind = np.select([is_timed, is_oversampled], [TIME_SHAPED, OVERSAMPLED], REGULAR)
    steps = np.where(is_oversampled, (sizes + 1) / 2, sizes)
    steps[is_timed] = shapes.samples[shapes.bounds[time_shape[is_timed] + 1] - 1]
    edges = []
    for column, index in (("first", shapes.bounds[shape]), ("last", shapes.bounds[shape + 1] - 1)):
        stated = table[column] if column in table.columns else np.nan
        edges.append(np.where(is_timed, table["amplitude"] * shapes.samples[index], stated))

    rise, flat, fall = (traps.seconds(column) for column in ("rise", "flat", "fall"))
    nothing = np.zeros(len(traps), np.int64)
    return np.append(traps.ids(), table.ids()), GradientEvents(
        kind=_rows(nothing + TRAPEZOID, kind),
        amplitude=_rows(traps["amplitude"], table["amplitude"]),
        delay=_rows(traps.seconds("delay"), table.seconds("delay")),
        length=_rows(rise + flat + fall, steps * raster),
        rise=_rows(rise, np.zeros(len(table))),
        fall=_rows(fall, np.zeros(len(table))),
        shape=_rows(nothing, shape),
        time_shape=_rows(nothing, time_shape),
        first=_rows(nothing, edges[0]),
        last=_rows(nothing, edges[1]),
    )


def has_shim_columns(version: Version) -> bool:
    """Unofficial revisions for parallel transmission add two shapes to each RF event."""
    return version[1] == 4 and version[2] >= 5


def read_rf(
    source: Source, version: Version, shapes: Shapes, raster: float
) -> tuple[IntArray, RfEvents, Shapes]:
    """The ids and events of [RF], and `shapes` with any that parallel transmit adds."""
    layouts = {
        5: "time_shape centre delay frequency_ppm phase_ppm frequency phase $use",
        4: "time_shape delay frequency phase",
    }
    layout = layouts.get(version[1], "delay frequency phase")
    if has_shim_columns(version):
        layout += " shim shim_phase"
    table = source.table("RF", f"id amplitude shape phase_shape {layout}")
    shape = _shape(table, "shape", shapes)
    phase_shape = _companion(table, "phase_shape", shapes, shapes.sizes[shape])
    time_shape = _companion(table, "time_shape", shapes, shapes.sizes[shape])
    _require_few_samples(table, shapes, np.column_stack([shape, phase_shape, time_shape]))
    shapes, shape, phase_shape, time_shape, channels = combined(
        shapes, shape, phase_shape, time_shape
    )
    _require_rising(table, shapes, time_shape)

    # Thousands of events differ only in phase, so each set of shapes is measured once.
    keys = list(zip(shape.tolist(), phase_shape.tolist(), time_shape.tolist(), strict=True))
    measured = {key: _measure_pulse(*(shapes[each] for each in key)) for key in set(keys)}
    measures = np.array([measured[key] for key in keys]).reshape(-1, 5)
    length, active, centre, area, energy = raster * measures.T
    use = np.full(len(table), "u")
    if "$use" in table.columns:
        use = np.array(table.words("$use"), str)
        table.require(np.isin(use, list("erispou")), "$use", "one of e, r, i, s, p, o, u")
        centre = table.seconds("centre")
    amplitude = np.abs(table["amplitude"])
    events = RfEvents(
        delay=_rows(table.seconds("delay")),
        length=_rows(length),
        active=_rows(active if version[1] < 4 else length),
        centre=_rows(np.minimum(centre, length)),
        peak=_rows(amplitude * shapes.peaks[shape]),
        energy=_rows(amplitude**2 * energy),
        flip=_rows(360 * amplitude * area),
        frequency=_rows(table["frequency"]),
        frequency_ppm=_rows(table["frequency_ppm"]),
        use=_rows(use),
        shape=_rows(shape),
        phase_shape=_rows(phase_shape),
        time_shape=_rows(time_shape),
        amplitude=_rows(table["amplitude"]),
        phase=_rows(table["phase"]),
        phase_ppm=_rows(table["phase_ppm"]),
        channels=_rows(channels),
    )
    return table.ids(), events, shapes


def _require_few_samples(table: Table, shapes: Shapes, rows: IntArray) -> None:
    """`rows` has the three shapes of each pulse."""
    if shapes.sizes[np.unique(rows, axis=0)[:, 0]].sum() > MAX_TOTAL_SAMPLES:
        raise table.error(0, f"the pulses pass the limit of {MAX_TOTAL_SAMPLES:,} samples in all.")


def _measure_pulse(
    magnitude: FloatArray, cycles: FloatArray, times: FloatArray
) -> tuple[float, ...]:
    """Length, active length, centre, |∫B1| and ∫|B1|² of a unit pulse, in raster steps."""
    size = np.abs(magnitude)
    if len(times):
        length = times[-1]
        widths = np.diff((times[1:] + times[:-1]) / 2, prepend=times[0], append=length)
    else:
        length, times, widths = len(size), np.arange(0.5, len(size)), np.ones(len(size))
    signal = magnitude * np.exp(2j * np.pi * cycles) if len(cycles) else magnitude
    plateau = times[size >= 0.99999 * size.max()]
    active = len(size) - np.argmax(size[::-1] > 1e-5 * size.max())
    centre = (plateau[0] + plateau[-1]) / 2
    if _has_several_bands(signal):  # Their beat puts the peak beside the middle of the envelope.
        centre = np.average(times, weights=size**2 * widths)
    return length, float(active), centre, abs(np.sum(signal * widths)), np.sum(size**2 * widths)


def _has_several_bands(signal: Array) -> bool:
    """Whether a pulse's spectrum falls nearly to nothing between two parts above half its top."""
    spectrum = np.fft.fftshift(np.abs(np.fft.fft(signal, 2 * len(signal))))
    strong = np.flatnonzero(spectrum >= spectrum.max() / 2)
    return bool(spectrum[strong[0] : strong[-1] + 1].min() < _BETWEEN_BANDS * spectrum.max())


def read_adcs(source: Source, version: Version, shapes: Shapes) -> tuple[IntArray, AdcEvents]:
    offsets = "frequency phase"
    if version[1] == 5:
        offsets = f"frequency_ppm phase_ppm {offsets} phase_shape"
    table = source.table("ADC", f"id samples dwell delay {offsets}")
    samples = table.whole("samples", 1, MAX_ADC_SAMPLES)
    table.require(table["dwell"] > 0, "dwell", "above 0")
    phase_shape = _companion(table, "phase_shape", shapes, samples)
    dwell = table["dwell"] / 1e9
    columns = (samples, dwell, table.seconds("delay"), samples * dwell)
    stated = [table[name] for name in ("frequency", "frequency_ppm", "phase", "phase_ppm")]
    return table.ids(), AdcEvents(*map(_rows, (*columns, *stated, phase_shape)))


def _shape(table: Table, column: str, shapes: Shapes) -> IntArray:
    table.whole(column, low=1)
    return table.references(column, shapes.ids, "shape")


def _companion(table: Table, column: str, shapes: Shapes, sizes: IntArray) -> IntArray:
    """An optional shape that has one value for each sample of its event."""
    shape = table.references(column, shapes.ids, "shape")
    table.require((shape == 0) | (shapes.sizes[shape] == sizes), column, "as long as its event")
    return shape


def _time_shape(table: Table, shapes: Shapes, sizes: IntArray) -> IntArray:
    shape = _companion(table, "time_shape", shapes, sizes)
    _require_rising(table, shapes, shape)
    return shape


def _require_rising(table: Table, shapes: Shapes, shape: IntArray) -> None:
    for each in np.unique(shape[shape > 0]):
        if np.diff(shapes[each], prepend=0).min() < 0:
            table.require(shape != each, "time_shape", "a shape of rising times from 0")
