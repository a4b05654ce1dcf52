"""A file, made ready to be played on any tissue, in any of the regions that it excites."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.common.grid import Grid
from seqdesign.imaging.acquisition.intervals import intervals
from seqdesign.imaging.acquisition.phases import spin_phases
from seqdesign.imaging.acquisition.pulses import LEAST_TRAVEL, PulseTable, RfPulse
from seqdesign.imaging.acquisition.readouts import Readouts
from seqdesign.imaging.acquisition.regions import Region, box, each_band, selected
from seqdesign.imaging.acquisition.rounding import cell_of
from seqdesign.imaging.simulation.spins.graph_inputs import (
    IDLE,
    READ,
    Course,
    Reads,
    Resolution,
    Sample,
)
from seqdesign.imaging.simulation.spins.nutation import nutation
from seqdesign.imaging.simulation.spins.phase_graph import follow
from seqdesign.imaging.simulation.spins.tissue import Tissue

_STATES = (150, 8000)
"""The least and the most states of each kind that are followed."""
_WORK = 25_000_000
"""Between those, states × pulses × positions stay under this: about a second for each tissue."""
_WORK_PER_STATE = 16  # as much as for this many positions
MEMORY_T1S = 5
"""What was played more than this many T1 earlier has relaxed to under 1 %, and is not simulated."""
_MOST_ECHO_VALUES = 2**24
_FEWEST_ECHOES = 8
_SAME_CYCLES = 0.01
"""States are one if their phases differ by less than this across the field of view or the slice."""
_SAME_TIME = 5e-6
OWN_CELLS, OWN_CYCLES = 0.25, 0.5
"""Within so many cells in the image, and cycles across the slice, an echo is a readout's own."""
_TOUCHES = 0.01
"""A pulse is played in a region where its flip is at least this share of its largest."""
_SAME_PLACE = 1e-4  # m
_FAR = 1e30  # in place of infinity, which fast arithmetic does not allow
_MOST_AXES = 8
"""Excitations along more directions than this, as in a ZTE, are taken to select nothing."""


@dataclass(frozen=True, eq=False)
class Echoes:
    """What one tissue gives in some readouts, as a fraction of its equilibrium magnetisation.

    Phases are relative to the one that the file's pulses, the region's place and the tissue's
    frequency give the echo that each readout is meant to read.

    Attributes:
        index: For each echo, the place of its readout in `readouts`.
        offset: (echoes, 4): its k in 1/m and its dephasing time in s, less the readout's own.
        envelope: (echoes, positions): its size at the first sample, before T2′. In a slice the
            positions are weighted, and summed to one unless k moves across it during a readout.
        profiles: (readouts, positions): each readout's own echo, at its sample nearest k = 0.
        decay: 1/T2 and 1/T2′ during a readout, in 1/s.
        was_limited: Pathways were dropped for being too many.
    """

    readouts: Readouts
    region: Region
    index: IntArray
    offset: FloatArray
    envelope: Array
    profiles: Array
    decay: tuple[float, float]
    was_limited: bool = False

    def without_t2star(self) -> "Echoes":
        return replace(self, decay=(self.decay[0], 0.0))

    def at_echo(self) -> Array:
        """`envelope` at each readout's sample nearest k = 0, after T2 and T2′."""
        readouts, (r2, r2_prime) = self.readouts, self.decay
        dephasing = (readouts.first_dephasing + readouts.to_echo)[self.index] + self.offset[:, 3]
        decay = np.exp(-r2 * readouts.to_echo[self.index] - r2_prime * np.abs(dephasing))
        return self.envelope * decay.astype(np.float32)[:, None]

    def is_in_place(self, grid: Grid) -> Array:
        """Which echoes lie at their readout's own k within the image, whatever lies across it."""
        return np.all(np.abs(self.offset[:, : grid.dims] * grid.fov) < OWN_CELLS, axis=1)

    def signal(self, grid: Grid) -> Array:
        """(readouts, positions): the sum of each readout's echoes that are in place, on resonance.

        A slice has one position.
        """
        total = np.zeros((len(self.readouts), self.envelope.shape[1]), np.complex64)
        own = self.is_in_place(grid)
        np.add.at(total, self.index[own], self.at_echo()[own])
        return total if grid.dims == 3 else total.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Surroundings:
    """What the spins of all tissues share.

    Attributes:
        larmor_hz: It sets the file's offsets in ppm.
        offset_hz: How far all spins are off resonance.
        reach: The largest k at which the object has signal, on each of the image's axes, in 1/m.
        thickness: The object's, in m, where no pulse selects a slice.
        keeps_times: Echoes of different dephasing times are kept apart, for T2′ and a field map.
    """

    larmor_hz: float
    b1_scale: float
    offset_hz: float
    reach: FloatArray
    thickness: float
    keeps_times: bool


@dataclass(eq=False)
class Player:
    """Plays the part of a file that leads up to `readouts`, on tissues like `tissues`.

    `band_phases` are those of a multiband file's rows. Each of its bands is a region of its own.
    """

    readouts: Readouts
    grid: Grid
    surroundings: Surroundings
    tissues: Collection[Tissue]
    band_phases: FloatArray | None = None
    _nutations: dict[tuple[object, ...], Array] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        readouts, adcs = self.readouts, self.readouts.adcs
        blocks, larmor_hz = adcs.sequence.blocks, self.surroundings.larmor_hz
        excited = adcs.pulse_centre[adcs.excitation[readouts.rows[0]]]
        first = blocks.at(max(excited - MEMORY_T1S * max(tissue.t1 for tissue in self.tissues), 0))
        self.pulses = PulseTable(adcs.sequence, first, adcs.block[readouts.rows[-1]] + 1, larmor_hz)
        if self.band_phases is None:
            self._spin_phases = spin_phases(adcs, readouts.rows, larmor_hz)[:, None]
        else:
            self._spin_phases = self.band_phases[readouts.rows]

        # The marks are the pulses and then the readouts, sorted into playing order.
        pulses, nothing = self.pulses, np.zeros(len(readouts))
        times = np.append(pulses.centre, readouts.first_time + readouts.to_echo)
        self._order = np.argsort(times, kind="stable")
        lengths = np.array([(shape.centre, shape.duration) for shape in pulses.shapes])
        lead, duration = lengths.reshape(-1, 2)[pulses.shape].T
        begin = np.append(pulses.centre - lead, readouts.first_time)
        steps = intervals(adcs.sequence, times[self._order])
        self._course = Course(
            action=self._order,
            begin=begin[self._order],
            end=(begin + np.append(duration, nothing))[self._order],
            phase=np.append(pulses.phase, nothing)[self._order],
            duration=steps.duration,
            area=steps.area @ readouts.frame,
            integral=steps.integral @ readouts.frame,
            squares=np.ascontiguousarray(steps.squares),
        )

    def pathway_pulses(self, rows: IntArray) -> list[RfPulse]:
        """The shapes that excite and refocus the echoes of these rows. The first one excites."""
        adcs = self.readouts.adcs
        firsts, lasts = adcs.excitation[rows], adcs.pulse[rows]
        changes = np.bincount(firsts, minlength=lasts.max() + 2)
        changes[1:] -= np.bincount(lasts, minlength=lasts.max() + 1)
        pulses = np.flatnonzero(np.cumsum(changes))
        shapes = self.pulses.shape[self.pulses.at(adcs.pulse_block[pulses[pulses > 0]])]
        return [self.pulses.shapes[shape] for shape in dict.fromkeys(shapes.tolist())]

    def regions(self, rows: IntArray, centres: FloatArray) -> list[tuple[Region, IntArray]]:
        """The regions that these rows read, each with its rows.

        `centres` is (rows, 3): where the middle of a volume's object lies for each, in m.
        """
        adcs, pulses = self.readouts.adcs, self.pulses
        places = pulses.at(adcs.pulse_block[adcs.excitation[rows]])
        shapes = np.where(adcs.excitation[rows] > 0, np.append(pulses.shape, -1)[places], -1)
        keys = {int(shape): self._key_of(int(shape)) for shape in np.unique(shapes)}
        is_scattered = len({key[:3] for key in keys.values() if key}) > _MOST_AXES
        groups: dict[tuple[float, ...], list[int]] = {}
        for shape, key in keys.items():
            groups.setdefault(() if is_scattered else key, []).append(shape)
        found = []
        for members in groups.values():
            own = np.isin(shapes, members)
            chain = [] if is_scattered else self.pathway_pulses(rows[own])
            found += [
                (each, rows[own]) for each in self._regions(chain, rows[own], centres[own][0])
            ]
        return found

    def _axis_of(self, pulse: RfPulse) -> FloatArray | None:
        """The direction in which a pulse's profile is followed, if it selects along one."""
        axis = pulse.axis if self.grid.dims == 3 else self.readouts.frame[:, 2]
        return axis if axis is not None and pulse.bands(axis) else None

    def _key_of(self, shape: int) -> tuple[float, ...]:
        """The same for excitations that reach the same bands, and empty if one selects nothing."""
        if shape < 0 or (axis := self._axis_of(self.pulses.shapes[shape])) is None:
            return ()
        centres = [band.centre / _SAME_PLACE for band in self.pulses.shapes[shape].bands(axis)]
        return tuple(cell_of(np.append(1e3 * axis, centres)).tolist())

    def _regions(self, chain: list[RfPulse], rows: IntArray, centre: FloatArray) -> list[Region]:
        normal, is_volume = self.readouts.frame[:, 2], self.grid.dims == 3
        axes = (self._axis_of(pulse) for pulse in chain)
        if (axis := next((axis for axis in axes if axis is not None), None)) is None:
            thickness = self.surroundings.thickness
            is_resolved = not is_volume and (
                self._moves_across(self.readouts.some(rows), thickness)
                or any(pulse.selects(normal) for pulse in self.pulses.shapes)
            )
            return [box(normal, centre * is_volume, thickness, is_resolved)]
        selecting = [pulse for pulse in chain if pulse.bands(axis)]
        shift = max(abs(tissue.shift + self.surroundings.offset_hz) for tissue in self.tissues)
        bands = selecting[0].bands(axis)
        region = selected(axis, bands, selecting, shift)
        if not is_volume:
            is_multiband = len(bands) == self._spin_phases.shape[1] > 1
            return each_band(region, bands) if is_multiband else [region]
        positions = region.positions + (region.centre - centre) @ axis
        return [replace(region, centre=centre, positions=positions)]

    @staticmethod
    def _moves_across(readouts: Readouts, width: float) -> bool:
        """Whether a gradient across a slice, `width` m wide, plays during any of the readouts."""
        low, high = readouts.extent
        return bool((high - low)[:, 2].max() * width > _SAME_CYCLES)

    def touching(self, region: Region) -> list[int]:
        """The indices of the pulses' shapes that act on `region`."""
        found, places = [], region.positions + region.centre @ region.axis
        for index, pulse in enumerate(self.pulses.shapes):
            if pulse.selects(region.axis) and not self.selects_sideways(pulse, region):
                positions, flips = pulse.response(region.axis)
                if np.interp(places, positions, flips, 0, 0).max() < _TOUCHES * flips.max():
                    continue
            found.append(index)
        return found

    def selects_sideways(self, pulse: RfPulse, region: Region) -> bool:
        """Whether a pulse varies in a direction in which the spins are not followed."""
        path = pulse.path
        if self.grid.dims == 2 or not region.is_box:
            path = path - np.outer(path @ region.axis, region.axis)
        return bool(np.linalg.norm(np.ptp(path, axis=0)) > LEAST_TRAVEL)

    def play(
        self,
        region: Region,
        rows: IntArray,
        tissue: Tissue,
        r2_prime: float = 0.0,
        *,
        b1_factor: float = 1.0,
        without: Collection[int] = (),
        since: float = 0.0,
        effort: float = 1.0,
        keeps_times: bool = False,
    ) -> Echoes:
        """The echoes of `tissue` in these rows, which read `region`.

        Args:
            r2_prime: 1/T2′, in 1/s.
            b1_factor: A factor on every pulse, on top of that of the surroundings.
            without: Shapes of pulses that are left out.
            since: In s. Pulses before then are left out too.
            effort: A factor on the limits of states and echoes.
            keeps_times: Keep dephasing times apart, even if the surroundings need not.
        """
        readouts, around = self.readouts.some(rows), self.surroundings
        keeps_times = keeps_times or around.keeps_times
        tissue = replace(tissue, shift=tissue.shift + around.offset_hz)
        places = np.searchsorted(self.readouts.rows, rows)
        shapes = [shape for shape in self.touching(region) if shape not in without]
        course = self._course_of(shapes, places)
        course.action[(course.action >= 0) & (course.end < since)] = IDLE
        nutations = np.zeros((len(shapes), 7, len(region.positions)), np.complex64)
        for action in np.unique(course.action[course.action >= 0]):
            nutations[action] = self._nutation(shapes[action], region, tissue, b1_factor)
        dephasing = readouts.first_dephasing + readouts.to_echo
        sample = Sample(
            relaxation=np.array([1 / tissue.t1, 1 / tissue.t2, r2_prime]),
            diffusivity=float(tissue.diffusivity),
            origin=np.append(region.centre @ readouts.frame, tissue.shift),
            positions=region.positions,
            weights=region.weights,
            spacing=float(region.spacing),
            is_box=region.is_box,
            ones=np.ones(len(region.positions)),
        )
        reads = Reads(np.column_stack([readouts.echo_k, dephasing]), *readouts.extent)
        resolution = self._resolution(
            region, readouts, int(np.sum(course.action >= 0)), effort, keeps_times
        )
        (index, offset, envelope, profiles), was_limited = follow(
            course, nutations, reads, sample, resolution
        )
        if not keeps_times:
            offset[:, 3] = 0
        undo = np.exp(2j * np.pi * self.spin_phases(rows, region)).astype(np.complex64)[:, None]
        profiles *= undo * np.exp(-readouts.to_echo / tissue.t2)[:, None]
        decay = 1 / tissue.t2, r2_prime
        envelope = envelope * undo[index]
        return Echoes(readouts, region, index, offset, envelope, profiles, decay, was_limited)

    def spin_phases(self, rows: IntArray, region: Region) -> FloatArray:
        """The phase in cycles that the pulses give the echo of each of these rows."""
        return self._spin_phases[np.searchsorted(self.readouts.rows, rows), region.band]

    def _course_of(self, shapes: list[int], places: IntArray) -> Course:
        """The course in which only these shapes act, up to the last of the readouts at `places`."""
        of_shapes = np.full(len(self.pulses.shapes), IDLE)
        of_shapes[shapes] = np.arange(len(shapes))
        of_readouts = np.full(len(self.readouts), IDLE)
        of_readouts[places] = READ
        action = np.append(of_shapes[self.pulses.shape], of_readouts)[self._order]
        stop = np.flatnonzero(action == READ)[-1] + 1
        return Course(action[:stop], *(column[:stop] for column in self._course[1:]))

    def _nutation(self, shape: int, region: Region, tissue: Tissue, b1_factor: float) -> Array:
        if (key := (shape, region, tissue, b1_factor)) not in self._nutations:
            places = region.centre + np.outer(region.positions, region.axis)
            scale = b1_factor * self.surroundings.b1_scale
            found = nutation(self.pulses.shapes[shape], places, tissue, scale)
            self._nutations[key] = np.array(found, np.complex64)
        return self._nutations[key]

    def _resolution(
        self, region: Region, readouts: Readouts, pulses: int, effort: float, keeps_times: bool
    ) -> Resolution:
        fov, reach = np.array(self.grid.fov), self.surroundings.reach
        sides, own = fov, OWN_CELLS / fov
        is_slice = self.grid.dims == 2
        is_summed = len(region.positions) == 1
        if is_slice:
            width = max(2 * np.abs(region.positions).max(), region.thickness)
            is_summed = is_summed or not self._moves_across(readouts, width)
            sides, own = np.append(fov, width), np.append(own, OWN_CYCLES / region.thickness)
            fov, reach = (
                np.append(fov, 0),
                np.append(reach, _FAR if region.is_box else 0.5 / region.spacing),
            )
        values = len(readouts) * (1 if is_summed else len(region.positions))
        states = _WORK // (max(pulses, 1) * (len(region.positions) + _WORK_PER_STATE))
        return Resolution(
            same=np.append(_SAME_CYCLES / sides, _SAME_TIME if keeps_times else _FAR),
            own=np.append(own, _FAR),
            reach=reach,
            fov=fov,
            is_slice=is_slice,
            is_summed=is_summed,
            most_states=int(effort * np.clip(states, *_STATES)),
            most_echoes=int(
                effort * np.clip(_MOST_ECHO_VALUES // values, _FEWEST_ECHOES, _STATES[1])
            ),
        )
