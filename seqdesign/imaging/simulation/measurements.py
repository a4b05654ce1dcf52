"""What the spins saw of a file: its slices, flip angle, times and weighting by motion."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from seqdesign.common.arrays import IntArray
from seqdesign.formats.pulseq.pulse_uses import EXCITATION
from seqdesign.imaging.acquisition.intervals import Weighting, motion_weighting
from seqdesign.imaging.acquisition.pulses import SliceBand
from seqdesign.imaging.acquisition.regions import Region
from seqdesign.imaging.simulation.scan_spins import ScanSpins
from seqdesign.imaging.simulation.spins.nutation import nutation
from seqdesign.imaging.simulation.spins.tissue import UNRELAXING


@dataclass(frozen=True)
class Measurements:
    """The names are the JSON keys. docs/preview.md says how each is measured."""

    slice_positions_mm: list[float]
    slice_thickness_mm: float | None
    flip_deg: float
    te_ms: float
    echo_times_ms: list[float]
    tr_ms: float | None
    b_values_s_per_mm2: list[float]
    first_moments_s_per_m: list[float]

    def to_json(self) -> dict[str, Any]:
        return dict(vars(self))


class ExcitedSlice(NamedTuple):
    """A region, its imaging rows, and its bands along its `upright_axis`."""

    region: Region
    rows: IntArray
    bands: list[SliceBand]


def excited_bands(spins: ScanSpins) -> list[ExcitedSlice]:
    """The slices or slabs that the pulses of the image's repetition select, in ascending order."""
    sorting, rows = spins.scan.sorting, spins.player.readouts.rows
    rows = rows[sorting.is_imaging[rows]]
    found = []
    for region, own in spins.regions(rows):
        if not region.is_box:
            every = (pulse.bands(region.upright_axis) for pulse in spins.player.pathway_pulses(own))
            bands = next(bands for bands in every if bands)
            is_one_of_them = len(bands) == sorting.bands
            found.append(
                ExcitedSlice(region, own, [bands[region.band]] if is_one_of_them else bands)
            )
    return sorted(found, key=lambda each: each.bands[0].centre)


def measure(spins: ScanSpins) -> Measurements:
    scan, readouts, region = spins.scan, spins.readouts, spins.region
    row, place, thickness = readouts.rows[readouts.central], region.centre, None
    if (widest := spins.first_echo.widest_band) is not None:
        axis = region.upright_axis
        thickness = round(1e3 * widest.width, 3)
        place = place + (widest.centre - place @ axis) * axis
    excitation = spins.player.pathway_pulses(np.array([row]))[0]
    mz = nutation(excitation, place[None], UNRELAXING, spins.settings.b1_scale).mz[0]
    centres = [band.centre for each in excited_bands(spins) for band in each.bands]
    echo_times, weightings = _echo_times(spins), _weightings(spins)
    own = weightings[int(scan.sorting.repetition[row])]
    return Measurements(
        slice_positions_mm=_rounded(1e3 * np.sort(centres), 3),
        slice_thickness_mm=thickness,
        flip_deg=round(float(np.degrees(np.arccos(np.clip(mz, -1, 1)))), 2),
        te_ms=echo_times[int(scan.sorting.echo[row])],
        echo_times_ms=list(echo_times.values()),
        tr_ms=_repetition_time(spins),
        b_values_s_per_mm2=_rounded([each.b_value / 1e6 for each in weightings.values()], 3),
        first_moments_s_per_m=_rounded(own.first_moment, 5),
    )


def _rounded(values: Any, digits: int) -> list[float]:
    return (np.round(values, digits) + 0.0).tolist()


def _echo_times(spins: ScanSpins) -> dict[int, float]:
    """For each echo number of the image's slice, the ms from the excitation to k = 0."""
    sorting, adcs, rows = spins.scan.sorting, spins.scan.adcs, spins.player.readouts.rows
    rows = rows[
        sorting.is_imaging[rows] & (sorting.slice[rows] == sorting.slice[spins.scan.rows[0]])
    ]
    found = {}
    for echo in np.unique(sorting.echo[rows]).tolist():
        readouts = spins.player.readouts.some(rows[sorting.echo[rows] == echo])
        at = readouts.central
        first, last = adcs.excitation[readouts.rows[at]], adcs.pulse[readouts.rows[at]]
        # The time for which a stimulated echo is stored does not count.
        recalls = np.arange(first, last + 1)
        stored = adcs.pulse_centre[recalls] - adcs.pulse_centre[adcs.pulse_store[recalls]]
        excited = adcs.pulse_centre[first] + stored.max()
        found[echo] = round(
            1e3 * float(readouts.first_time[at] + readouts.to_echo[at] - excited), 4
        )
    return found


def _repetition_time(spins: ScanSpins) -> float | None:
    """The usual time in ms between two excitations of the image's slice; None if there is one."""
    scan, pulses = spins.scan, spins.player.pulses
    adcs, sorting = scan.adcs, scan.sorting
    is_own = (adcs.excitation > 0) & (sorting.slice == sorting.slice[scan.rows[0]])
    excitations = np.unique(adcs.excitation[is_own])
    times = adcs.pulse_centre[excitations]
    if len(times) == 1:  # Only dummy shots can tell.
        is_alike = pulses.shape == pulses.shape[pulses.at(adcs.pulse_block[excitations])]
        times = pulses.centre[is_alike & (adcs.uses[pulses.block] == EXCITATION)]
    gaps = np.sort(np.diff(times))
    return round(1e3 * float(gaps[(len(gaps) - 1) // 2]), 4) if len(gaps) else None


def _weightings(spins: ScanSpins) -> dict[int, Weighting]:
    """For each repetition of the image, that of the readout in the place of its central one."""
    scan, readouts = spins.scan, spins.readouts
    adcs, sorting, blocks = scan.adcs, scan.sorting, scan.adcs.sequence.blocks
    at, first = readouts.central, scan.rows[0]
    is_own = (sorting.slice == sorting.slice[first]) & (sorting.echo == sorting.echo[first])
    rows = np.flatnonzero(sorting.is_imaging & is_own)
    rows = rows[np.argsort(sorting.repetition[rows], kind="stable")]
    repetitions, starts, counts = np.unique(sorting.repetition[rows], True, return_counts=True)
    elapsed = readouts.to_echo[at] + readouts.dwell[at] / 2
    known, found = dict[bytes, Weighting](), {}
    for repetition, row in zip(repetitions, rows[starts + np.minimum(at, counts - 1)], strict=True):
        own = slice(adcs.pulse_block[adcs.excitation[row]], adcs.block[row] + 1)
        played = np.column_stack([blocks.gradient[own], blocks.rotation[own], blocks.duration[own]])
        if (key := played.tobytes()) not in known:
            known[key] = motion_weighting(adcs, row, adcs.start[row] + elapsed)
        found[int(repetition)] = known[key]
    return found
