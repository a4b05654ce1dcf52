"""What a sequence does to the signal besides encoding it: phases, echoes, concomitant fields."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.grid import Grid
from seqdesign.formats.gradient_response import GradientResponse
from seqdesign.imaging.acquisition.image_scan import ImageScan
from seqdesign.imaging.acquisition.phases import receiver_drift, receiver_phases, spin_phases
from seqdesign.imaging.acquisition.playback import k_error, squared_moments
from seqdesign.imaging.acquisition.samples import Samples
from seqdesign.imaging.simulation.anatomy import positions
from seqdesign.imaging.simulation.phase_graph import Echoes, SlicePulses, Tissue
from seqdesign.scanners.nuclei import FAT_SHIFT

FAT = Tissue(t1=0.37, t2=0.08)
_LEAST_CYCLES = 5e-4
_LEAST_CONTRAST = 0.25
"""The least signal that a tissue's departures are relative to, as a share of the brightest's.

Without it, those of a nulled tissue would be divided by nearly zero.
"""


@dataclass(frozen=True)
class ConcomitantField:
    """The phase of the concomitant field, in cycles and counted from the echo.

    At sample j and position r it is uniform[j] + Σ_n pattern(n)[r] · courses[n, j].

    Attributes:
        uniform: The phase at the middle of the field of view.
        courses: (terms, samples): each term's course in time, the largest term first.
        weights: (terms, 4): each term's spatial pattern, as a mixture of the four `_quadratics`.
        centre: The middle of the field of view, in m from the isocentre.
        basis: (3, dims): the directions of the image's axes.
    """

    uniform: FloatArray
    courses: FloatArray
    weights: FloatArray
    centre: FloatArray
    basis: FloatArray

    def pattern(self, term: int, grid: Grid) -> Array:
        offsets = [fov * at for fov, at in zip(grid.fov, positions(grid.matrix), strict=True)]
        place = [
            c + sum(b * o for b, o in zip(row, offsets, strict=True))
            for c, row in zip(self.centre, self.basis, strict=True)
        ]
        terms = zip(self.weights[term], _quadratics(*place), _quadratics(*self.centre), strict=True)
        total = sum(weight * (here - middle) for weight, here, middle in terms)
        return np.broadcast_to(total, grid.matrix).astype(np.float32)


def _quadratics(x: Array, y: Array, z: Array) -> list[Array]:
    """The concomitant field times B0, per Gx² + Gy², Gz², Gx·Gz and Gy·Gz (Bernstein 1998)."""
    return [z * z / 2, (x * x + y * y) / 8, -x * z / 2, -y * z / 2]


@dataclass(frozen=True)
class SequenceEffects:
    """The effects of a file's pulses, receiver and gradients on the samples of one image.

    Attributes:
        larmor_hz: The Larmor frequency, which sets offsets in ppm and the concomitant fields.
        t2star: In s, or None for no decay.
        frequency_sign: −1 if the data are conjugate, which negates every phase.
    """

    scan: ImageScan
    samples: Samples
    larmor_hz: float
    t2star: float | None
    frequency_sign: int = 1

    @cached_property
    def pulses(self) -> SlicePulses:
        return SlicePulses(self.scan, self.larmor_hz)

    @cached_property
    def _centre_shares(self) -> FloatArray:
        """Per readout, how much of the centre of k-space it holds; the shares add up to 1."""
        samples = self.samples
        squares = np.sum((samples.k * self.scan.grid.fov) ** 2, axis=1)
        own = np.bincount(samples.readout, np.exp(squares.min() - squares), len(samples.copy_of))
        return own[samples.copy_of] / own[samples.copy_of].sum()

    @cached_property
    def _readout_phasors(self) -> Array:
        """For each readout, the phase of the spins against the receiver as its ADC opens."""
        scan, adcs = self.scan, self.scan.adcs
        cycles = spin_phases(adcs, scan.rows, self.larmor_hz)
        return np.exp(-2j * np.pi * (cycles - receiver_phases(adcs, scan.rows, self.larmor_hz)[0]))

    @cached_property
    def _within_readouts(self) -> Array:
        """For each sample, the factor from the receiver's offsets and the slice's position."""
        scan, samples, adcs = self.scan, self.samples, self.scan.adcs
        rows = scan.rows[samples.readout]
        cycles = receiver_drift(adcs, rows, samples.elapsed, self.larmor_hz)
        if scan.grid.dims == 3:
            # The object lies at the slab's centre, and the reconstruction shifts by the remainder.
            cycles -= samples.k @ (scan.slab.receiver_shift @ scan.basis)
            return np.exp(2j * np.pi * cycles)
        normal = np.cross(*scan.basis.T)
        across = adcs.k_when(rows, adcs.start[rows] + samples.elapsed) @ normal
        cycles -= across * (normal @ scan.centre)
        return np.exp(2j * np.pi * cycles) * np.sinc(across * self.pulses.thickness)

    @cached_property
    def _common_phase(self) -> complex:
        """What undoes the phase at the centre of k-space, which is a constant of the image."""
        samples = self.samples
        gain = samples.mean_of_copies(self._readout_phasors) * self._within_readouts
        squares = np.sum((samples.k * self.scan.grid.fov) ** 2, axis=1)
        return complex(np.exp(-1j * np.angle(gain[squares <= squares.min() + 1e-3].sum())))

    def gain(self, per_readout: Array | float = 1.0) -> Array:
        """The complex factor on each sample from the file's phases, times `per_readout`."""
        mean = self.samples.mean_of_copies(self._readout_phasors * per_readout)
        gain = mean * self._within_readouts * self._common_phase
        return gain if self.frequency_sign > 0 else gain.conj()

    def k_error(self, response: GradientResponse) -> FloatArray:
        """(samples, dims + 1): a gradient response's error in k, in 1/m, and then in cycles."""
        scan, rows = self.scan, self.scan.rows[self.samples.readout]
        error = k_error(scan.adcs, rows, scan.adcs.start[rows] + self.samples.elapsed, response)
        across = scan.centre - scan.basis @ (scan.centre @ scan.basis) + scan.slab.centre
        return np.column_stack([error[:, :3] @ scan.basis, error[:, 3] + error[:, :3] @ across])

    @cached_property
    def fat_left(self) -> FloatArray:
        """For each readout, the fraction of fat's signal that selective pulses leave."""
        shifted = Tissue(FAT.t1, FAT.t2, FAT_SHIFT * self.larmor_hz)
        if not self.pulses.is_spectrally_selective:
            return np.ones(len(self.scan.rows))
        fat, twin = np.abs(self.pulses.echoes([shifted, FAT], self.t2star).main).T
        return fat / np.maximum(twin, 0.1 * twin.max() + 1e-12)

    @property
    def fat_left_at_centre(self) -> float:
        return float(self._centre_shares @ self.fat_left)

    def steady_state(self, tissues: list[Tissue]) -> Array:
        """Each tissue's signal at k = 0 in the steady state, as a fraction of equilibrium.

        A single-shot image has no steady state, so its signal is taken as the file plays it.
        """
        settled = bool(np.ptp(self.scan.adcs.excitation[self.scan.rows]))
        return self._centre_shares @ self.pulses.echoes(tissues, self.t2star, settled).main

    def echoes(self, tissues: list[Tissue], energies: FloatArray) -> Echoes:
        """Each readout's echoes, relative to the steady state of each tissue.

        The preview's object is the image in the steady state, so only departures from it are
        errors. Nor is a factor that all tissues share, so their mean, weighted by the `energies`
        that they have in the image, is divided out.
        """
        found, steady = self.pulses.echoes(tissues, self.t2star), self.steady_state(tissues)
        size = np.maximum(
            np.abs(steady), _LEAST_CONTRAST * np.abs(steady[energies > 0]).max() + 1e-12
        )
        level = size * np.exp(1j * np.angle(steady))
        main = 1 + (found.main - steady) / level
        shared = np.average(self._centre_shares @ main, weights=energies)
        shared = shared if abs(shared) > _LEAST_CONTRAST else 1
        return Echoes(main / shared, found.stray / (level * shared), found.stray_k)

    def concomitant(self, position: FloatArray) -> ConcomitantField:
        """The concomitant field, for a field of view at `position` m from the isocentre.

        The sequence's axes are taken to be the magnet's.
        """
        scan, samples = self.scan, self.samples
        rows, centre = scan.rows[samples.readout], position + scan.centre
        cycles = squared_moments(scan.adcs, rows, scan.adcs.start[rows] + samples.elapsed)
        cycles /= self.frequency_sign * self.larmor_hz
        cycles -= cycles[np.abs(samples.times - samples.echo_time).argmin()]
        # What varies across the image is one pattern or a few, each with its own course in time.
        corners = np.array(list(np.ndindex((3,) * scan.grid.dims))) / 2 - 0.5
        places = centre + corners * scan.grid.fov @ scan.basis.T
        middle = np.array(_quadratics(*centre))
        patterns = np.array(_quadratics(*places.T)) - middle[:, None]
        some = cycles[:: len(cycles) // 2000 + 1]
        _, sizes, shapes = np.linalg.svd(some @ patterns, full_matrices=False)
        count = np.sum(sizes[:3] / np.sqrt(len(some) * len(places)) > _LEAST_CYCLES)
        courses = (cycles @ patterns @ shapes[:count].T).T
        weights = np.linalg.lstsq(courses.T, cycles)[0] if count else np.zeros((0, 4))
        return ConcomitantField(cycles @ middle, courses, weights, centre, scan.basis)
