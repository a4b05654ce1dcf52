"""Phase graphs: the echoes that a file's flips, phases and spoilers make of a few tissues.

Magnetisation is a sum of states, each a wave exp(−2πi (k·r + f τ)) with its own k in three
dimensions and dephasing time τ. A pulse mixes the states at ±(k, τ), at the instant of its centre.
Gradients and time move the transverse ones (Hennig 1988, Weigel 2015).
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.formats.pulseq.gradients import moments
from seqdesign.formats.pulseq.pulse_uses import pulse_centres
from seqdesign.formats.pulseq.sequence_file import SequenceFile
from seqdesign.imaging.acquisition.image_scan import ImageScan
from seqdesign.imaging.acquisition.phases import pulse_phases, spin_phases

MOST_STRAYS = 3
_MOST_STATES = 300
_FAINT = 2e-5
_HISTORY = 15.0  # s; what was played earlier has relaxed
_MOST_SETTLING_PULSES = 1000
_SAME_PLACE = 0.05  # cells
_SAME_TIME = 20e-6
_DEFAULT_THICKNESS = 5e-3
_LEAST_GRADIENT = 100  # Hz/m
_HASH = np.array([0x9E3779B97F4A7C1, 0x2545F4914F6CDD1D, 0x1B873593CC9E2D51, 0x632BE59BD9B4E019])


@dataclass(frozen=True)
class Tissue:
    """T1 and T2 in s, and the chemical shift in Hz."""

    t1: float
    t2: float
    shift: float = 0.0


@dataclass(frozen=True)
class Echoes:
    """The signal of each tissue in each readout, as a fraction of its equilibrium magnetisation.

    Attributes:
        main: (readouts, tissues): the wanted echo, without the phase that the file's RF gives it.
        stray: (readouts, MOST_STRAYS, tissues): the strongest unwanted echoes.
        stray_k: (readouts, MOST_STRAYS, dims): how far each is from the readout's k, in 1/m.
    """

    main: Array
    stray: Array
    stray_k: FloatArray


class SlicePulses:
    """The pulses that reach the middle of an image's slice, up to its last readout.

    `thickness` is the slice's in m: its pulse's bandwidth over its gradient, or else as defined.
    """

    def __init__(self, scan: ImageScan, larmor_hz: float) -> None:
        adcs, sequence = scan.adcs, scan.adcs.sequence
        self._scan, self._larmor_hz, rf = scan, larmor_hz, sequence.rf
        blocks = np.flatnonzero(sequence.blocks.rf)
        times = pulse_centres(sequence, blocks)
        starts = adcs.start[scan.rows]
        self._is_whole = starts[0] < _HISTORY
        kept = (times > starts[0] - _HISTORY) & (times < (np.inf if self._is_whole else starts[-1]))
        kept |= blocks == adcs.pulse_block[adcs.excitation[scan.rows[0]]]
        blocks, times = blocks[kept], times[kept]
        around = moments(sequence, (1e9 * times[:, None] + [-500, 0, 500]).ravel()).reshape(
            -1, 3, 3
        )
        gradient, events = (around[:, 2] - around[:, 0]) / 1e-6, sequence.blocks.rf[blocks]
        strength = np.linalg.norm(gradient, axis=1)
        bandwidth = 360 * rf.peak[events] / np.maximum(rf.flip[events], 1e-9)
        frequency = (rf.frequency + 1e-6 * larmor_hz * rf.frequency_ppm)[events]
        detuning = gradient @ scan.centre - frequency
        selective = strength > _LEAST_GRADIENT

        own = np.searchsorted(blocks, adcs.pulse_block[adcs.excitation[scan.rows[0]]])
        self.thickness = scan.thickness or _DEFAULT_THICKNESS
        if selective[own]:
            self.thickness = float(bandwidth[own] / strength[own])
        # A selective pulse acts on its slice, whichever tissue lies there, and on no other.
        acts = ~selective | (np.abs(detuning) < bandwidth / 2)
        self._times, self._areas, self._events = times[acts], around[acts, 1], events[acts]
        self._detuning, self._selective = (detuning * ~selective)[acts], selective[acts]
        self._phases = pulse_phases(sequence, blocks[acts], larmor_hz)
        self._last = np.searchsorted(self._times, starts, side="right") - 1

    def __len__(self) -> int:
        return len(self._times)

    @property
    def is_spectrally_selective(self) -> bool:
        """Whether any pulse lacks a gradient, and so can tell fat from water."""
        return not self._selective.all()

    def echoes(self, tissues: list[Tissue], t2star: float | None, settled: bool = False) -> Echoes:
        """Run the phase graph for these tissues. `t2star` is in s.

        It starts from equilibrium or, if `settled`, from the steady state of the repeated file.
        """
        scan, adcs, sequence = self._scan, self._scan.adcs, self._scan.adcs.sequence
        t1, t2, shift = np.array([(each.t1, each.t2, each.shift) for each in tissues]).T
        flips = np.column_stack([self._flips(each) for each in shift])
        # The cells of k are those of the image, and 1/thickness across a slice.
        normal = (
            np.cross(*scan.basis.T)[:, None] * self.thickness
            if scan.grid.dims == 2
            else np.zeros((3, 0))
        )
        to_cells = np.hstack([scan.basis * scan.grid.fov, normal])
        places = np.column_stack([self._areas @ to_cells, self._times])
        whole = np.append(
            moments(sequence, np.array([1e9 * sequence.duration]))[0] @ to_cells, sequence.duration
        )
        steps = np.diff(places, axis=0, prepend=places[-1:] - whole)
        repeats = 0
        if settled and self._is_whole:
            needed = np.ceil(4 * t1.max() / sequence.duration)
            repeats = int(max(1, min(needed, _MOST_SETTLING_PULSES // len(self))))
        graph = _Graph(t1, t2)
        for pulse in np.tile(np.arange(len(self)), repeats).tolist():
            graph.play(steps[pulse], flips[pulse], self._phases[pulse])

        rows, count, dims = scan.rows, len(scan.rows), scan.grid.dims
        main = np.zeros((count, len(tissues)), complex)
        stray, stray_k = (
            np.zeros((count, MOST_STRAYS, len(tissues)), complex),
            np.zeros((count, MOST_STRAYS, dims)),
        )
        wanted = np.column_stack([adcs.k_offsets[rows] @ to_cells, -adcs.echo_time[rows]])
        reversible = np.maximum(1 / (t2star or np.inf) - 1 / t2, 0)
        bounds = np.searchsorted(self._last, np.arange(len(self) + 1))
        for pulse in range(self._last[-1] + 1):
            graph.play(steps[pulse], flips[pulse], self._phases[pulse])
            for readout in range(bounds[pulse], bounds[pulse + 1]):
                if readout > bounds[pulse]:  # Readouts after one pulse differ only by T2*.
                    for array in (main, stray, stray_k):
                        array[readout] = array[readout - 1]
                    continue
                offsets = graph.keys - places[pulse] - wanted[readout]
                late = offsets[:, 3:]
                until_echo = max(adcs.echo_time[rows[readout]] - self._times[pulse], 0)
                signal = graph.transverse * np.exp(
                    -until_echo / t2 - np.abs(late) * reversible - 2j * np.pi * late * shift
                )
                signal *= np.sinc(offsets[:, 2:3]) if dims == 2 else 1
                distance = np.abs(offsets[:, :dims])
                here = np.all(distance < 2 * _SAME_PLACE, axis=1)
                main[readout] = signal[here].sum(axis=0)
                near = ~here & np.all(distance < 1.5 * np.array(scan.grid.matrix), axis=1)
                size = np.abs(signal).max(axis=1) * near
                others = np.argsort(-size)[:MOST_STRAYS]
                others = others[size[others] > 3e-3 * np.abs(main[readout]).max()]
                stray[readout, : len(others)] = signal[others]
                stray_k[readout, : len(others)] = offsets[others, :dims] / scan.grid.fov
        undo = np.exp(2j * np.pi * spin_phases(adcs, rows, self._larmor_hz))[:, None]
        return Echoes(main * undo, stray * undo[:, None], stray_k)

    def _flips(self, shift: float) -> FloatArray:
        """Each pulse's flip angle in rad, for a tissue `shift` Hz off resonance."""
        sequence, known = self._scan.adcs.sequence, dict[tuple[float, ...], float]()
        rf, flips = sequence.rf, np.zeros(len(self))
        detunings = np.round(self._detuning + shift * ~self._selective)
        for pulse, (event, detuning) in enumerate(zip(self._events, detunings, strict=True)):
            key = (
                rf.shape[event],
                rf.phase_shape[event],
                rf.time_shape[event],
                rf.peak[event],
                detuning,
            )
            if key not in known:
                known[key] = _flip(sequence, event, detuning)
            flips[pulse] = known[key]
        return flips


def _flip(sequence: SequenceFile, event: int, detuning: float) -> float:
    """The angle by which a pulse tips z, by Bloch's equation: right for adiabatic pulses too."""
    rf = sequence.rf
    magnitude, cycles, times = (
        sequence.shapes[s[event]] for s in (rf.shape, rf.phase_shape, rf.time_shape)
    )
    signal = (
        abs(rf.amplitude[event]) * magnitude * np.exp(2j * np.pi * (cycles if len(cycles) else 0))
    )
    if len(times):
        count = int(np.clip(times[-1], 1, 2000))
        signal = np.interp((np.arange(count) + 0.5) * times[-1] / count, times, signal)
    length = rf.length[event]
    return float(2 * np.arcsin(min(_tipped(signal, detuning, length / len(signal)), 1)))


@njit(cache=True, nogil=True)
def _tipped(signal: Array, detuning: float, step: float) -> float:
    """|β| of the pulse's spinor, for B1 and the detuning in Hz."""
    alpha, beta = 1 + 0j, 0j
    for value in signal:
        rate = np.sqrt(abs(value) ** 2 + detuning**2)
        sine = np.pi * step * np.sinc(rate * step)
        a, b = np.cos(np.pi * rate * step) + 1j * detuning * sine, -1j * value * sine
        alpha, beta = a * alpha - np.conj(b) * beta, b * alpha + np.conj(a) * beta
    return abs(beta)


class _Graph:
    """The states of an extended phase graph, for several tissues at once.

    `keys` is (states, 4): k in cells, then τ in s. The magnetisations are (states, tissues). For
    every key its negative is present too, and the first key is 0.
    """

    def __init__(self, t1: FloatArray, t2: FloatArray) -> None:
        self._t1, self._t2, self.keys = t1, t2, np.zeros((1, 4))
        self.transverse = np.zeros((1, len(t1)), complex)
        self._longitudinal = np.ones((1, len(t1)), complex)
        self._unit = np.array([_SAME_PLACE] * 3 + [_SAME_TIME])

    def play(self, step: FloatArray, flips: FloatArray, phase: float) -> None:
        """Move on by `step`, then play a pulse of these flips, with `phase` in cycles."""
        kept = np.exp(-step[3] / self._t1)
        transverse = self.transverse * np.exp(-step[3] / self._t2)
        longitudinal = self._longitudinal * kept
        longitudinal[0] += 1 - kept
        moving, stored = (_strongest(each) for each in (transverse, longitudinal))
        moved = self.keys[moving] + step
        keys = np.concatenate(
            [np.zeros((1, 4)), moved, -moved, self.keys[stored], -self.keys[stored]]
        )
        codes = np.rint(keys / self._unit).astype(np.int64) @ _HASH
        distinct, first, slot = np.unique(codes, return_index=True, return_inverse=True)
        # The code of −key is −code, so reversing the sorted states gives the opposites.
        shape = len(distinct), len(flips)
        f_plus, z = np.zeros(shape, complex), np.zeros(shape, complex)
        np.add.at(f_plus, slot[1 : 1 + len(moving)], transverse[moving])
        np.add.at(z, slot[1 + 2 * len(moving) :][: len(stored)], longitudinal[stored])
        f_minus, phasor = f_plus[::-1].conj(), np.exp(-2j * np.pi * phase)
        cos, sin = np.cos(flips), np.sin(flips)
        after = (1 + cos) / 2 * f_plus + (1 - cos) / 2 * phasor**2 * f_minus - 1j * phasor * sin * z
        z = cos * z + 0.5j * sin * (phasor * f_minus - f_plus / phasor)
        order = np.roll(np.arange(len(distinct)), -slot[0])
        self.keys, self.transverse, self._longitudinal = keys[first[order]], after[order], z[order]


def _strongest(states: Array) -> IntArray:
    size = np.abs(states).max(axis=1)
    least = np.partition(size, -_MOST_STATES)[-_MOST_STATES] if len(size) > _MOST_STATES else 0
    return np.flatnonzero(size > max(least, _FAINT))
