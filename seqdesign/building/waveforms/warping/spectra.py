"""Band amplitudes and sound of a path whose cells take any times, and their derivatives.

Each cell's chord is the area of the gradient about the middle of its time. As in a NUFFT, the areas
are spread onto an even grid by cubic B-splines, whose own spectrum is then divided out.
"""

import math
from collections.abc import Callable

import numpy as np
from numba import njit

from seqdesign.building.waveforms.band_spectrum import SlidingSpectrum, Spacing, tones_of
from seqdesign.building.waveforms.sound_energy import SoundEnergy
from seqdesign.common.arrays import Array, FloatArray
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.sound import AcousticResponse

Pullback = Callable[[FloatArray], FloatArray]
"""From forces on a function's values to the derivative of Σ forces · values by the cells' times."""

_STEPS_PER_PERIOD = 4  # of the highest band. The splines then let through 1/81 of an alias.
# The amplitude at the worst tilt has a sharp crease where the gradient runs in a circle, as a
# spiral's does. Rounding that off by this share of the limit keeps the descent going.
_CREASE = 0.004
_SOUND_STEP = 40e-6  # s. A smooth change of speed makes no sound above 12.5 kHz.
_SILENCE = 1e-300


class EvenGrid:
    """A grid of `step` s that holds a run of up to `longest` raster steps."""

    def __init__(self, step: float, longest: float, raster: float) -> None:
        self.step, self._scale = step, raster / step
        self.points = math.ceil(longest * self._scale) + 4

    def spread(self, chords: FloatArray, times: FloatArray) -> tuple[FloatArray, Pullback]:
        """From (channels, cells) to the area at each point, (points, channels)."""
        places = (np.cumsum(times) - times / 2) * self._scale

        def pullback(forces: FloatArray) -> FloatArray:
            on_place = _spread_back(chords, places, np.ascontiguousarray(forces)) * self._scale
            return np.cumsum(on_place[::-1])[::-1] - on_place / 2

        return _spread(chords, places, self.points), pullback

    def droop(self, frequency: FloatArray) -> FloatArray:
        """What the splines leave of each frequency's amplitude."""
        return np.sinc(frequency * self.step) ** 4


@njit(cache=True, nogil=True, fastmath=True)
def _spread(chords: FloatArray, places: FloatArray, points: int) -> FloatArray:
    areas = np.zeros((points, len(chords)))
    for cell in range(len(places)):
        place = min(places[cell], points - 4)
        first = int(place)
        x = place - first
        outer, far = np.square(1 - x) * (1 - x) / 6, x * x * x / 6
        near = 2 / 3 - x * x * (1 - x / 2)
        for channel in range(len(chords)):
            chord = chords[channel, cell]
            areas[first, channel] += outer * chord
            areas[first + 1, channel] += near * chord
            areas[first + 2, channel] += (1 - outer - near - far) * chord
            areas[first + 3, channel] += far * chord
    return areas


@njit(cache=True, nogil=True, fastmath=True)
def _spread_back(chords: FloatArray, places: FloatArray, forces: FloatArray) -> FloatArray:
    result = np.zeros(len(places))
    for cell in range(len(places)):
        if not places[cell] < len(forces) - 4:
            break
        first = int(places[cell])
        x = places[cell] - first
        outer, far, near = -np.square(1 - x) / 2, x * x / 2, x * (1.5 * x - 2)
        for channel in range(len(chords)):
            slope = outer * forces[first, channel] + near * forces[first + 1, channel]
            slope += far * forces[first + 3, channel]
            slope -= (outer + near + far) * forces[first + 2, channel]
            result[cell] += slope * chords[channel, cell]
    return result


class BandShares:
    """How much of the bands' limit one shot uses, in each window, on each axis and at each tone."""

    def __init__(self, limits: Limits, dims: int, longest: float, spacing: Spacing) -> None:
        self._tones = tones_of(limits.bands, dims, spacing.frequency_step)
        frequency = self._tones.frequency
        step = spacing.hop / math.ceil(spacing.hop * _STEPS_PER_PERIOD * frequency.max())
        self._grid = EvenGrid(step, longest, limits.raster)
        self._spectrum = SlidingSpectrum(self._grid.points, step, frequency, spacing.hop)
        to_gradient = limits.max_step_change / (limits.gamma * step)
        gains = to_gradient / limits.band_limit / self._grid.droop(frequency)
        self._gains = np.ascontiguousarray(gains * self._tones.watched.T)

    def __call__(self, chords: FloatArray, times: FloatArray) -> tuple[FloatArray, Pullback]:
        areas, spread_back = self._grid.spread(chords, times)
        spectra = self._spectrum.of(areas)
        shares = _shares(spectra, self._gains, self._tones.tilted)

        def pullback(forces: FloatArray) -> FloatArray:
            on_spectra = _shares_back(spectra, self._gains, self._tones.tilted, shares, forces)
            return spread_back(self._spectrum.adjoint(on_spectra))

        return shares, pullback


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _shares(spectra: Array, gains: FloatArray, tilted: Array) -> FloatArray:
    """As `band_spectrum.amplitudes`, with the crease rounded off."""
    windows, dims, count = spectra.shape
    shares = np.empty((windows, 1 if tilted.all() else dims, count))
    power, real, imaginary = np.empty(count), np.empty(count), np.empty(count)
    for window in range(windows):
        power[:], real[:], imaginary[:] = 0.0, 0.0, 0.0
        for axis in range(dims):
            values, gain = spectra[window, axis], gains[axis]
            for tone in range(count):
                x, y = values[tone].real * gain[tone], values[tone].imag * gain[tone]
                power[tone] += x * x + y * y
                real[tone] += x * x - y * y
                imaginary[tone] += 2 * x * y
            if shares.shape[1] == dims:
                for tone in range(count):
                    x, y = values[tone].real, values[tone].imag
                    size = math.sqrt(x * x + y * y)
                    shares[window, axis, tone] = 0.0 if tilted[tone] else size * gain[tone]
        into = shares[window, 0]
        for tone in range(count):
            x, y = real[tone], imaginary[tone]
            spread = math.sqrt(x * x + y * y + _CREASE * _CREASE)
            into[tone] = math.sqrt((power[tone] + spread) / 2) if tilted[tone] else into[tone]
    return shares


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _shares_back(
    spectra: Array, gains: FloatArray, tilted: Array, shares: FloatArray, forces: FloatArray
) -> Array:
    result = np.zeros_like(spectra)
    windows, rows, count = shares.shape
    for window in range(windows):
        for row in range(rows):
            for tone in range(count):
                if forces[window, row, tone] == 0 or shares[window, row, tone] == 0:
                    continue
                pull = forces[window, row, tone] / shares[window, row, tone]
                if not tilted[tone]:
                    value, scale = spectra[window, row, tone], pull * np.square(gains[row, tone])
                    result[window, row, tone] = complex(scale * value.real, scale * value.imag)
                    continue
                real = imaginary = 0.0  # of the sum of the squares
                for axis in range(len(gains)):
                    value, gain = spectra[window, axis, tone], gains[axis, tone]
                    x, y = gain * value.real, gain * value.imag
                    real += x * x - y * y
                    imaginary += 2 * x * y
                spread = math.sqrt(real * real + imaginary * imaginary + _CREASE * _CREASE)
                cosine, sine = real / spread, imaginary / spread
                for axis in range(len(gains)):
                    value = spectra[window, axis, tone]
                    scale = pull / 2 * np.square(gains[axis, tone])
                    x, y = scale * value.real, scale * value.imag
                    on_x, on_y = x + cosine * x + sine * y, y + sine * x - cosine * y
                    result[window, axis, tone] = complex(on_x, on_y)
    return result


class Loudness:
    """The logarithm of the sound energy of some shots together."""

    def __init__(self, response: AcousticResponse, longest: float, raster: float) -> None:
        self._grid = grid = EvenGrid(_SOUND_STEP, longest, raster)
        self._energy = SoundEnergy(response, grid.step, grid.points, grid.droop)

    def __call__(self, chords: FloatArray, times: FloatArray) -> tuple[float, FloatArray]:
        """From chords of (shots, dims, cells): the value, and its derivative by the times."""
        channels, spread_back = self._grid.spread(chords.reshape(-1, len(times)), times)
        areas = channels.reshape(len(channels), len(chords), -1).swapaxes(0, 1)
        slope = self._energy.slope(areas)
        energy = float(np.sum(areas * slope)) + _SILENCE
        forces = slope.swapaxes(0, 1).reshape(channels.shape) * (2 / energy)
        return math.log(energy), spread_back(forces)
