"""Faults in how the signal runs from readout to readout near k = 0, where most of an image lies."""

from typing import NamedTuple

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray, distinct_rows
from seqdesign.imaging.acquisition.phases import receiver_phases_at
from seqdesign.imaging.acquisition.readouts import Readouts
from seqdesign.imaging.acquisition.rounding import cell_of
from seqdesign.imaging.simulation.faults.finding import Judgement, judged_tissues
from seqdesign.imaging.simulation.scan_spins import NO_SIGNAL, ScanSpins
from seqdesign.imaging.simulation.spins.tissue import WHITE_MATTER

MOST_STEP = 0.25
"""Of the signal. A turbo spin echo steps by up to a fifth from one echo's lines to the next's."""
LEAST_COHERENCE = 0.7
_THROUGH_CENTRE = 0.75  # cells
_SAME_LINE = 0.2  # cells
_STEP_LINES, _PHASE_LINES = 3, 8
"""So many lines on either side of k = 0 are compared."""
_FEWEST_SHOTS = 3
_OTHER_ECHO = 5e-3  # s
_PARALLEL = 0.02
"""Readouts are parallel if their chords agree to within this share of their length."""
_SAME_K = 0.5  # 1/m


class _Views:
    """An image's readouts, grouped by the path that they take and by where that passes k = 0."""

    def __init__(self, readouts: Readouts, spins: ScanSpins) -> None:
        grid = spins.scan.grid
        starts = cell_of(readouts.start[:, : grid.dims] * grid.fov / _SAME_LINE)
        self.examples, self._view = distinct_rows(readouts.form, starts)
        places = readouts.echo_k[self.examples, : grid.dims] * grid.fov
        distances = readouts.distance[self.examples]
        self.shots = np.flatnonzero(distances < _THROUGH_CENTRE)
        # Two lines either side of k = 0 are no shots through it.
        if len(self.shots) >= _FEWEST_SHOTS or distances[self.shots].max(initial=0) < _SAME_LINE:
            places[self.shots] = 0
        else:
            self.shots = self.shots[:0]
        # Lines of another direction, as in another blade, are no neighbours.
        form, paths = readouts.form[self.examples], readouts.paths
        chords = (paths.k[paths.bounds[form + 1] - 1] - paths.k[paths.bounds[form]])[:, : grid.dims]
        own = chords[distances.argmin()]
        apart = np.minimum(*(np.linalg.norm(chords - sign * own, axis=1) for sign in (1, -1)))
        self._parallel = np.flatnonzero(apart <= _PARALLEL * np.linalg.norm(own) + _SAME_K)
        first, self._place = distinct_rows(cell_of(places[self._parallel] / _SAME_LINE))
        self._places = places[self._parallel[first]]

    def of_views(self, values: Array) -> Array:
        """From a value for each readout to the mean over each path's averages."""
        return _means(values, self._view)

    def lines(self, of_views: Array, count: int) -> list[tuple[FloatArray, Array]]:
        """Along each axis through the centre: the places of the nearest lines, and their values."""
        values, places, found = _means(of_views[self._parallel], self._place), self._places, []
        middle = places[np.linalg.norm(places, axis=1).argmin()]
        for axis in range(places.shape[1]):
            aside = np.abs(np.delete(places - middle, axis, axis=1)).max(axis=1)
            own = np.flatnonzero(aside < _THROUGH_CENTRE)
            own = own[np.argsort(places[own, axis])]
            at = int(np.abs(places[own, axis] - middle[axis]).argmin())
            own = own[max(at - count, 0) : at + count + 1]
            if len(own) > 1 and np.ptp(places[own, axis]) > _THROUGH_CENTRE:
                found.append((places[own, axis], values[own]))
        return found


def _means(values: Array, groups: IntArray) -> Array:
    totals = np.zeros(groups.max() + 1, values.dtype)
    np.add.at(totals, groups, values)
    return totals / np.bincount(groups)


class _Unevenness(NamedTuple):
    size: float
    words: str


def signal_step(spins: ScanSpins) -> Judgement | None:
    """A step or an oscillation of the signal near k = 0. A smooth decay only blurs a little."""
    tissues = judged_tissues(spins)
    courses = {name: spins.centre(tissue).course for name, tissue in tissues.items()}
    readouts = spins.readouts.some(spins.own_rows)
    views = _Views(readouts, spins)
    # Near its null a tissue changes by much of little, so the brighter one sets the scale.
    sizes = {name: np.abs(views.of_views(course)) for name, course in courses.items()}
    nearest = readouts.distance[views.examples]
    central = nearest <= nearest.min() + _STEP_LINES
    level = max(float(each[central].mean()) for each in sizes.values())
    found = [
        (unevenness, name)
        for name, course in courses.items()
        for unevenness in _unevenness(views, sizes[name] / max(level, NO_SIGNAL))
    ]
    if not found or level < NO_SIGNAL:
        return None
    worst, name = max(found)
    if worst.size <= MOST_STEP:
        return Judgement(False, f"Near k = 0 the signal is even to within {worst.size:.0%}.")
    advice = (
        "The spins are not in a steady state there: play more dummy shots, ramp up the flip, or "
        "order the lines so that neighbours near k = 0 are neighbours in time."
    )
    excited = readouts.adcs.pulse_centre[readouts.adcs.excitation[readouts.rows]]
    echo_times = (readouts.first_time + readouts.to_echo - excited)[views.examples][central]
    if np.ptp(echo_times) > _OTHER_ECHO:
        advice = (
            f"Those readouts come {1e3 * echo_times.min():.3g} to {1e3 * echo_times.max():.3g} ms "
            "after their excitation. Give the centre of k-space to one echo or to neighbouring "
            "ones, and label other images and navigators with ECO and NAV."
        )
    return Judgement(True, f"The signal of {name} {worst.words}, so the image smears. {advice}")


def _unevenness(views: _Views, sizes: FloatArray) -> list[_Unevenness]:
    found = []
    if len(views.shots) > 1:
        # Two equal halves that differ by a step lie half of that step from their mean.
        spread = 2 * float(np.std(sizes[views.shots]))
        words = f"differs by {spread:.0%} among the shots that pass through k = 0"
        found.append(_Unevenness(spread, words))
    for _, values in views.lines(sizes, _STEP_LINES):
        steps = np.diff(values)
        size = float(np.abs(steps - (np.median(steps) if len(steps) > 2 else 0)).max())
        size = min(size, float(np.abs(steps).max()))
        large = np.sign(steps[np.abs(steps) > size / 3])
        verb = "oscillates by" if np.sum(np.diff(large) != 0) >= 2 else "has a step of"
        found.append(_Unevenness(size, f"{verb} {size:.0%} from one line to the next near k = 0"))
    return found


def receiver_phase(spins: ScanSpins) -> Judgement | None:
    """The received phase must be even from readout to readout, or be that of a shift."""
    readouts = spins.readouts.some(spins.own_rows)
    elapsed = readouts.to_echo + readouts.dwell / 2
    cycles = spins.player.spin_phases(readouts.rows, spins.region)
    cycles -= receiver_phases_at(readouts.adcs, readouts.rows, elapsed, spins.larmor_hz)
    course = spins.centre(spins.named[WHITE_MATTER]).course
    if np.abs(course).max() < NO_SIGNAL:
        return None
    views = _Views(readouts, spins)
    # An inversion recovery changes the signal's sign, which is no fault of the receiver.
    signs = np.where((course * course[np.abs(course).argmax()].conj()).real < 0, -1, 1)
    found = []
    for middle in _followed_places(spins):
        by_file = np.exp(-2j * np.pi * (cycles + readouts.echo_k @ (middle @ readouts.frame)))
        # Spins that are unsteady in themselves are the matter of `signal_step`.
        found += [_coherence(views, phasors) for phasors in (by_file, course * signs * by_file)]
    if None in found:
        return None
    coherence = max(each or 0.0 for each in found)
    if coherence >= LEAST_COHERENCE:
        return Judgement(False, "The receiver's phase follows that of the spins.")
    return Judgement(
        True,
        f"The phase of the signal jumps from shot to shot (coherence {coherence:.0%}), which gives "
        "ghosts. Give each ADC the phase of its excitation, and let a slice's pulses keep their "
        "phase at their centres.",
    )


def _followed_places(spins: ScanSpins) -> list[FloatArray]:
    """The places whose phase the receiver may follow. In a multiband scan CAIPI's is no fault."""
    scan = spins.scan
    if scan.sorting.bands == 1:
        return [spins.region.centre + scan.slab.other_shift]
    bands = scan.sorting.all_centres[scan.sorting.slice[scan.rows[0]]]
    return [np.zeros(3), bands.mean(axis=0), *bands]


def _coherence(views: _Views, phasors: Array) -> float | None:
    """1 if the shots through k = 0 are in phase, and each line leads the last by the same."""
    seen = phasors[views.examples]
    series = [seen[views.shots]]
    for places, values in views.lines(seen, _PHASE_LINES):
        gaps = np.diff(places)
        series.append((values[1:] * values[:-1].conj())[gaps < np.median(gaps) + _SAME_LINE])
    series = [each for each in series if len(each) > 1 and each.any()]
    return min((float(abs(each.sum()) / np.abs(each).sum()) for each in series), default=None)
