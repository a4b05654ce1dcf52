"""A scan's parameters as BIDS names them. What is not known is left out.

Times are in s. They come from what the .seq file plays, and not from its definitions.
"""

from typing import Any

import numpy as np

from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.common.grid import Grid
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.formats.pulseq.pulse_uses import EXCITATION, INVERSION, REFOCUSING, pulse_centres
from seqdesign.imaging.acquisition.groups import groups_of
from seqdesign.imaging.acquisition.lattice import read_axis
from seqdesign.imaging.acquisition.pulses import read_pulse
from seqdesign.imaging.acquisition.raw_scan import RawScan
from seqdesign.imaging.acquisition.samples import Samples
from seqdesign.imaging.recon.frames import trigger_delays

_SAME_TIME = 1e-3
"""Intervals that differ by less than this share are one repetition time."""
_THROUGH_CENTRE = 0.35  # cells
_LEAST_ECHO_SPACING = 2e-5
_EVEN_TRAIN = 0.98
"""The least correlation of the lines' times with their places, in an echo-planar scan."""
_MOST_INVERSIONS = 256  # of other slices, between a slice's own and its excitation
_PLAIN_PULSE = 0.3
"""With less of ∫|B1| in its band, a pulse sweeps its frequency, and its area is not its flip."""
_STATED = {
    "volume_time": "RepetitionTime",
    "tr": "RepetitionTimeExcitation",
    "ti": "InversionTime",
    "flip": "FlipAngle",
}


def central_sample(scan: RawScan, rows: IntArray, samples: Samples) -> int:
    """The one nearest to k = 0; of several as near, the nearest to the echo, amid its train."""
    radius = scan.grid.radius(samples.k)
    if scan.adcs is not None:
        central = np.unique(samples.readout[radius <= radius.min() + _THROUGH_CENTRE])
        central = central[scan.adcs.middle_of_train(rows[central])]
        radius = np.where(np.isin(samples.readout, central), radius, np.inf)
    near = np.flatnonzero(radius <= radius.min() + 0.01)
    return int(near[np.abs(samples.times[near] - samples.echo_time).argmin()])


def echo_time(scan: RawScan, rows: IntArray, samples: Samples) -> float:
    """From the excitation to k = 0, for the image of these rows."""
    if (adcs := scan.adcs) is None:
        return float(samples.times[central_sample(scan, rows, samples)])
    at = central_sample(scan, rows, samples)
    row = rows[samples.readout[at]]
    return float(adcs.start[row] + samples.elapsed[at] - adcs.pulse_centre[adcs.excitation[row]])


def sidecar(
    scan: RawScan, grid: Grid, rows: IntArray, samples: Samples, echo_times: list[float]
) -> dict[str, Any]:
    """`rows` and `samples` are those of one image, and `grid` is the one that is written."""
    raw, counts = scan.raw, scan.counts
    found: dict[str, Any] = {_STATED[key]: value for key, value in scan.stated.items()}
    found["MRAcquisitionType"] = f"{grid.dims}D"
    found["MagneticFieldStrength"] = raw.field_strength
    found["MultibandAccelerationFactor"] = scan.bands if scan.bands > 1 else None
    found["ImagingFrequency"] = raw.larmor_hz and 1e-6 * raw.larmor_hz
    found["CardiacNumberOfImages"] = scan.sorting.phases if scan.sorting.phases > 1 else None
    found["TriggerDelayTime"] = trigger_delays(scan)
    if scan.has_echo_times and len(echo_times) == counts.echoes:
        # One value, or one for each volume.
        found["EchoTime"] = echo_times[0] if counts.echoes == 1 else echo_times * counts.repetitions
    if (adcs := scan.adcs) is not None:
        row = int(rows[samples.readout[central_sample(scan, rows, samples)]])
        found["MagneticFieldStrength"] = raw.field_strength or adcs.sequence.number("B0")
        found["FlipAngle"] = _flip(adcs, rows)
        found["InversionTime"] = _inversion_time(
            adcs, row, scan.sorting.slice_centres[scan.sorting.slice[row]]
        )
        found |= _phase_encoding(samples, scan.grid, raw.frequency_sign)
        if not adcs.sequence.waits_for_trigger:
            found |= _repetition_times(scan, adcs, rows)
    if counts.repetitions == 1 or counts.echoes > 1:
        found.pop("RepetitionTime", None)  # The volumes are then no series in time.
    return {key: _rounded(value) for key, value in found.items() if value is not None}


def _rounded(value: Any) -> Any:
    return value if isinstance(value, str) else np.round(value, 7).tolist()


def _interval(times: FloatArray) -> float | None:
    """The step between these times, if it is even."""
    steps = np.diff(times)
    if not len(steps) or steps.min() <= 0 or np.ptp(steps) > _SAME_TIME * steps.mean():
        return None
    return float(steps.mean())


def _repetition_times(scan: RawScan, adcs: AdcTable, rows: IntArray) -> dict[str, Any]:
    def excited(own: IntArray) -> FloatArray:
        return adcs.pulse_centre[np.unique(adcs.excitation[own])]

    first = {key: own for key, own in scan.images.items() if key.echo == 0}
    starts = np.array([excited(own[:1])[0] for key, own in first.items() if key.slice == 0])
    found: dict[str, Any] = {"RepetitionTime": _interval(starts)}
    shots = excited(rows)
    found["RepetitionTimeExcitation"] = _interval(shots if len(shots) > 1 else starts)
    slices = [excited(own) for key, own in first.items() if key.repetition == 0]
    spans = np.array(sorted((times[0], times[-1]) for times in slices))
    # Slices whose shots take turns have no time of their own.
    is_in_turn = np.all(spans[1:, 0] > spans[:-1, 1]) and len(slices) == scan.counts.slices
    if scan.grid.dims == 2 and len(slices) * scan.bands > 1 and is_in_turn:
        groups = np.argsort(scan.geometry.layers, axis=None) // scan.bands
        found["SliceTiming"] = [slices[group][0] - spans[0, 0] for group in groups]
        found["SliceEncodingDirection"] = "k"
    return found


def _flip(adcs: AdcTable, rows: IntArray) -> float | None:
    """In degrees at the middle of the slice, if all of the image's excitations have the same."""
    sequence, blocks = adcs.sequence, adcs.pulse_block[np.unique(adcs.excitation[rows])]
    amplitudes = np.abs(sequence.rf.amplitude[sequence.blocks.rf[blocks]])
    if np.ptp(amplitudes) > 1e-3 * amplitudes.max():
        return None
    pulse = read_pulse(sequence, int(blocks[0]), frequency=0.0)
    flip, count = 2 * np.pi * abs(pulse.areas[-1]), 1
    if pulse.axis is not None and (bands := pulse.bands(pulse.axis)):
        centre, count = min((band.centre for band in bands), key=abs), len(bands)
        flip = float(np.interp(centre, *pulse.response(pulse.axis)))
    is_plain = count * flip >= _PLAIN_PULSE * 2 * np.pi * np.abs(np.diff(pulse.areas)).sum()
    return round(float(np.degrees(flip)), 1) if is_plain and 0 < flip <= np.pi else None


def _inversion_time(adcs: AdcTable, row: int, centre: FloatArray) -> float | None:
    """To the excitation of this row, from the last inversion of its slice at `centre` m."""
    sequence, pulse = adcs.sequence, adcs.excitation[row]
    uses, events = adcs.uses[: adcs.pulse_block[pulse]], sequence.blocks.rf
    # Before format 1.5 an inversion may pass for a refocusing pulse, but precedes all signal.
    early = np.flatnonzero(uses[: np.argmax(adcs.uses == EXCITATION)] == REFOCUSING)
    rf, events = sequence.rf, events[: len(uses)]
    shapes = groups_of(rf.shape, rf.phase_shape, rf.amplitude)[events]
    blocks = np.flatnonzero((uses == INVERSION) | np.isin(shapes, shapes[early]))
    for block in blocks[::-1][:_MOST_INVERSIONS].tolist():
        inversion = read_pulse(sequence, block, rf.frequency[events[block]])
        axis = inversion.axis
        if axis is None or any(
            abs(centre @ axis - band.centre) < band.width / 4 for band in inversion.bands(axis)
        ):
            return float(adcs.pulse_centre[pulse] - pulse_centres(sequence, np.array([block]))[0])
    return None


def _phase_encoding(samples: Samples, grid: Grid, frequency_sign: int) -> dict[str, Any]:
    """Of an EPI. The direction is that in which a higher frequency shifts the written image."""
    if (axis := read_axis(samples, grid)) is None:
        return {}
    cells = samples.k * grid.fov
    middle = np.abs(cells[:, axis]) < 1
    times = samples.times[middle]
    for other in set(range(grid.dims)) - {axis}:
        lines = cells[middle, other]
        if len(lines) < 2 or np.ptp(lines) < 1 or np.ptp(times) < _LEAST_ECHO_SPACING:
            continue
        spacing = float(np.polyfit(lines, times, 1)[0])
        if (
            abs(spacing) > _LEAST_ECHO_SPACING
            and abs(np.corrcoef(lines, times)[0, 1]) > _EVEN_TRAIN
        ):
            return {
                "PhaseEncodingDirection": "ijk"[other] + "-" * (spacing * frequency_sign < 0),
                "EffectiveEchoSpacing": abs(spacing),
                "TotalReadoutTime": abs(spacing) * (grid.matrix[other] - 1),
            }
    return {}
