"""A Bloch simulator that plays a whole .seq file, as pypulseq reads it.

It judges the product, and so imports nothing of it. Each spin obeys

    dM/dt = 2π · (Re b1, Im b1, G·r + offset) × M − relaxation,

with all fields in Hz. So a spin at r gains the phase 2π k·r, a pulse with the frequency offset G·z
excites the spins at z, and the receiver takes its own phase away. Pulses act sample by sample.
Between them the precession is exact, as gradients are straight lines between corners.
"""

from dataclasses import dataclass

import numba
import numpy as np
import pypulseq


@dataclass
class Spins:
    """Each field is one value, or one for each spin. Lengths are in m and times in s."""

    z: np.ndarray = 0.0
    x: np.ndarray = 0.0
    y: np.ndarray = 0.0
    t1: np.ndarray = np.inf
    t2: np.ndarray = np.inf
    offset_hz: np.ndarray = 0.0
    b1: np.ndarray = 1.0
    density: np.ndarray = 1.0

    def __post_init__(self):
        arrays = np.broadcast_arrays(*vars(self).values())
        self.shape = arrays[0].shape
        for name, array in zip(list(vars(self)), arrays, strict=False):
            setattr(self, name, np.array(array, float).ravel())
        self.positions = np.column_stack([self.x, self.y, self.z])


@dataclass
class Record:
    """What the spins did. Magnetisation is a fraction of the equilibrium's.

    Attributes:
        echoes: (ADCs, *spins' shape): Mx + iMy at the chosen sample, as the receiver sees it.
        data: (ADCs, samples): every sample, as the mean of density times that. Only if no sample is
            chosen.
        labels: The value of each label at each ADC.
        pulse_times: The middle of each pulse, in s.
        mz_after_pulses: (pulses, *spins' shape), at the end of each.
    """

    echoes: np.ndarray
    data: np.ndarray
    labels: dict
    pulse_times: np.ndarray
    mz_after_pulses: np.ndarray


def read(path):
    sequence = pypulseq.Sequence()
    sequence.read(str(path))
    return sequence


def play(sequence, spins, sample=None, segment_gap=0.0, adcs=np.inf, beat=0.0):
    """Play a pypulseq Sequence from equilibrium, until it ends or has had `adcs` ADCs.

    `segment_gap` is the pause in s that GE's interpreter adds before each block with a TRID.
    A block that waits for a trigger starts at the next multiple of `beat` s, if that is given.
    """
    state, labels, time = _State(spins), {}, 0.0
    received, seen_labels, pulse_times, mz = [], [], [], []
    for number, duration in sequence.block_durations.items():
        block = sequence.get_block(number)
        for label in (block.label or {}).values():
            earlier = labels.get(label.label, 0) if label.type == "labelinc" else 0
            labels[label.label] = earlier + label.value
            if label.label == "TRID":
                state.precess(np.zeros(3), segment_gap)
                time += segment_gap
        if beat and any(each.type == "trigger" for each in triggers_of(block)):
            state.precess(np.zeros(3), -time % beat)
            time += -time % beat
        area, now = _area_function(block), 0.0
        if (rf := block.rf) is not None:
            state.precess(area(rf.delay), rf.delay)
            state.nutate(rf, area)
            now = rf.delay + rf.shape_dur
            pulse_times.append(time + rf.delay + rf.shape_dur / 2)
            mz.append(state.mz.reshape(spins.shape))
        if (adc := block.adc) is not None:
            indices = np.arange(adc.num_samples) if sample is None else np.array([sample])
            since = (indices + 0.5) * adc.dwell
            signal = state.transverse(area(adc.delay + since) - area(now), adc.delay + since - now)
            signal *= np.exp(-1j * (adc.phase_offset + 2 * np.pi * adc.freq_offset * since))
            mean = spins.density @ signal / len(signal)
            received.append(mean if sample is None else signal.reshape(spins.shape))
            seen_labels.append(dict(labels))
            if len(received) >= adcs:
                break
        state.precess(area(duration) - area(now), duration - now)
        time += duration
    return Record(
        echoes=None if sample is None else np.array(received),
        data=_stacked(received) if sample is None else None,
        labels={name: np.array([each.get(name, 0) for each in seen_labels]) for name in labels},
        pulse_times=np.array(pulse_times),
        mz_after_pulses=np.array(mz),
    )


def triggers_of(block):
    return list((getattr(block, "trigger", None) or {}).values())


def _stacked(readouts):
    """One array, unless they differ in length."""
    return np.array(readouts) if len({len(each) for each in readouts}) < 2 else readouts


class _State:
    def __init__(self, spins):
        self.spins = spins
        self.mxy, self.mz = np.zeros(len(spins.z), complex), np.ones(len(spins.z))
        self._pulses = {}

    def transverse(self, areas, durations):
        """(spins, times): Mx + iMy after gradients of these `areas` and `durations`."""
        spins = self.spins
        turns = spins.positions @ areas.T + np.outer(spins.offset_hz, durations)
        phasors = _phasors(turns.ravel()).reshape(turns.shape)
        return self.mxy[:, None] * phasors * np.exp(np.outer(-1 / spins.t2, durations))

    def precess(self, area, duration):
        self.mxy = self.transverse(area[None], [duration])[:, 0]
        self.mz = 1 - (1 - self.mz) * np.exp(-duration / self.spins.t1)

    def nutate(self, rf, area):
        """Pulses that differ only in phase share one map, which is turned about z."""
        key = (rf.signal.tobytes(), rf.freq_offset, area(rf.delay + rf.t[[0, -1]]).tobytes())
        if key not in self._pulses:
            count = len(rf.signal) if len(rf.signal) > 2 else 200  # A block pulse has two corners.
            edges = np.linspace(0, rf.shape_dur, count + 1)
            middles, spins = (edges[1:] + edges[:-1]) / 2, self.spins
            areas = np.diff(area(rf.delay + edges), axis=0)
            b1 = np.interp(middles, rf.t, rf.signal).astype(complex)
            tissue = (spins.offset_hz - rf.freq_offset, spins.b1, spins.t1, spins.t2)
            self._pulses[key] = _pulse_maps(b1, areas, edges[1], spins.positions, *tissue)
        start = self.mxy * np.exp(-1j * rf.phase_offset)
        vectors = np.column_stack([start.real, start.imag, self.mz, np.ones(len(start))])
        mx, my, self.mz = np.einsum("sij,sj->is", self._pulses[key], vectors)
        # The map is that of the frame which turns with the pulse's frequency.
        end_phase = rf.phase_offset + 2 * np.pi * rf.freq_offset * rf.shape_dur
        self.mxy = (mx + 1j * my) * np.exp(1j * end_phase)


_SPINS_AT_ONCE = 128  # Their maps stay in the processor's nearest cache.
# Taylor's series of sin(x)/x and cos(x) in x², highest power first: exact to rounding up to π/2.
_FACTORIALS = np.cumprod([1.0, *range(1, 22)])
_SINC_SERIES = tuple((-1) ** n / _FACTORIALS[2 * n + 1] for n in range(10, -1, -1))
_COS_SERIES = tuple((-1) ** n / _FACTORIALS[2 * n] for n in range(10, -1, -1))
_kernel = numba.njit(cache=True, error_model="numpy", fastmath={"contract", "arcp"})


def _pulse_maps(b1, areas, step, positions, offset_hz, scale, t1, t2):
    """(spins, 3, 4): what a pulse makes of (Mx, My, Mz, 1). Each step turns, then relaxes."""
    spins = np.array(
        [*positions.T, offset_hz * step, scale * step, np.exp(-step / t1), np.exp(-step / t2)]
    )
    maps = np.empty((len(positions), 3, 4))
    for first in range(0, len(positions), _SPINS_AT_ONCE):
        some = slice(first, first + _SPINS_AT_ONCE)
        own = np.repeat(np.eye(3, 4)[:, :, None], len(maps[some]), axis=2)
        _apply_pulse(*own, np.empty((5, own.shape[2])), b1, areas, *spins[:, some])
        maps[some] = own.transpose(2, 0, 1)
    return maps


@_kernel
def _apply_pulse(mx, my, mz, rotations, b1, areas, x, y, z, offset, scale, e1, e2):
    """Update the maps' rows, each (4, spins). Loops over spins are innermost, to run as vectors."""
    axis_x, axis_y, axis_z = rotations[0], rotations[1], rotations[2]
    cosines, sines = rotations[3], rotations[4]
    for n in range(len(b1)):
        field, area_x, area_y, area_z = b1[n], areas[n, 0], areas[n, 1], areas[n, 2]
        for s in range(len(x)):
            axis_z[s] = area_x * x[s] + area_y * y[s] + area_z * z[s] + offset[s]
        for s in range(len(x)):
            ux, uy, uz = field.real * scale[s], field.imag * scale[s], axis_z[s]
            turns = np.sqrt(ux * ux + uy * uy + uz * uz) + 1e-300
            axis_x[s], axis_y[s], axis_z[s] = ux / turns, uy / turns, uz / turns
            cosines[s], sines[s] = _cos_and_sin(turns)
        for column in range(4):
            recovers = 1.0 if column == 3 else 0.0
            for s in range(len(x)):  # Rodrigues' formula
                ux, uy, uz, cos, sin = axis_x[s], axis_y[s], axis_z[s], cosines[s], sines[s]
                a, b, c = mx[column, s], my[column, s], mz[column, s]
                along = (ux * a + uy * b + uz * c) * (1 - cos)
                relaxed, decayed = e1[s], e2[s]
                mx[column, s] = decayed * (a * cos + (uy * c - uz * b) * sin + ux * along)
                my[column, s] = decayed * (b * cos + (uz * a - ux * c) * sin + uy * along)
                turned = c * cos + (ux * b - uy * a) * sin + uz * along
                mz[column, s] = relaxed * turned + recovers * (1 - relaxed)


@_kernel
def _phasors(turns):
    """exp(2πi · turns)."""
    phasors = np.empty(len(turns), np.complex128)
    for n in range(len(turns)):
        cos, sin = _cos_and_sin(turns[n])
        phasors[n] = complex(cos, sin)
    return phasors


@_kernel
def _cos_and_sin(turns):
    """Of 2π · turns, by way of the half angle. A call of the library's would not run as vectors."""
    half = np.pi * (turns - np.floor(turns + 0.5))
    sinc, cos = 0.0, 0.0
    for n in range(len(_COS_SERIES)):
        sinc = sinc * (half * half) + _SINC_SERIES[n]
        cos = cos * (half * half) + _COS_SERIES[n]
    sin = half * sinc
    return 1 - 2 * sin * sin, 2 * sin * cos


def _area_function(block):
    """From times in the block to the gradients' areas up to then: (..., 3) in 1/m."""
    integrals = {
        axis: _integral(*_corners(gradient))
        for axis, gradient in enumerate((block.gx, block.gy, block.gz))
        if gradient is not None
    }

    def area(times):
        areas = np.zeros((*np.shape(times), 3))
        for axis, integral in integrals.items():
            areas[..., axis] = integral(times)
        return areas

    return area


def _corners(gradient):
    if gradient.type == "trap":
        lengths = [gradient.delay, gradient.rise_time, gradient.flat_time, gradient.fall_time]
        return np.cumsum(lengths), gradient.amplitude * np.array([0, 1, 1, 0])
    times, values = gradient.tt, gradient.waveform
    if times[0] > 0:  # Samples lie in the middle of their steps.
        times, values = np.r_[0, times, times[-1] + times[0]], np.r_[gradient.first, values, 0]
        values[-1] = gradient.last
    return gradient.delay + times, values


def _integral(corners, values):
    """Of the straight lines through `values` at `corners`, as a function of its upper limit."""
    done = np.append(0, np.cumsum(np.diff(corners) * (values[1:] + values[:-1]) / 2))

    def up_to(times):
        times = np.minimum(np.maximum(times, corners[0]), corners[-1])
        last = corners.searchsorted(times, side="right") - 1
        mean = (values[last] + np.interp(times, corners, values)) / 2
        return done[last] + (times - corners[last]) * mean

    return up_to
