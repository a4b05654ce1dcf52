"""Where a volume's slab lies, and how far the file's receiver phases move the image towards it.

An RF offset moves the slab, but the gradients encode about the isocentre. A receiver phase of k·r
cycles moves the field of view to r. A file may do all, part or none of that along the slab's axis,
and the reconstruction does the rest. A shift in any other direction is meant, and is only named.
"""

from dataclasses import dataclass, field

import numpy as np

from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.common.grid import Grid
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.imaging.acquisition.image_grid import ImageGrid
from seqdesign.imaging.acquisition.phases import receiver_phases_at, spin_phases
from seqdesign.imaging.acquisition.selection import LEAST_SELECTION, selection_gradients
from seqdesign.imaging.acquisition.sorting import Sorting
from seqdesign.imaging.solvers.fourier import Nufft

_PROBED_SAMPLES = 4000
"""Enough to tell a shift from unrelated phases, whose coherence is then about 0.02."""
_EXACT = 0.9999
"""The coherence of phases that are a shift, but for the rounding of the file's numbers."""
_COHERENT = 0.9
"""Below this coherence, the phases are not those of any shift."""
_TIE = 1e-6
"""Coherences this close are equal: on a grid, shifts a field of view apart have the same phases."""
_SEARCH_CELLS = 8
_SEARCH_MATRIX = 64
"""A shift found on this matrix is within 0.2 cycles out to `_SEARCH_CELLS`, so nothing wraps."""
_LEAST_VOXELS = 0.05
_LEAST_SHIFT = 1e-5
"""In m. Less than this is the rounding of the file's numbers."""


@dataclass(frozen=True)
class Slab:
    """Vectors are in m, on the sequence's axes. All but the last lie along the slab's axis.

    Attributes:
        centre: Where the excitation is on resonance.
        receiver_shift: How far the file's receiver phases move the field of view.
        is_certain: False if those phases are not a shift, so that the likelier of none and all
            was taken.
        other_shift: How far those phases move the field of view in other directions.
    """

    centre: FloatArray
    receiver_shift: FloatArray
    is_certain: bool = True
    other_shift: FloatArray = field(default_factory=lambda: np.zeros(3))

    @property
    def remainder(self) -> FloatArray:
        """The shift that is left to the reconstruction."""
        remainder = self.centre - self.receiver_shift
        return remainder if np.linalg.norm(remainder) > _LEAST_SHIFT else np.zeros(3)

    @property
    def notes(self) -> tuple[str, ...]:
        notes = []
        axis = int(np.abs(self.remainder).argmax())
        if self.remainder.any():
            centre, moved, left = (
                f"{round(1e3 * float(vector[axis]), 2) + 0.0:+g} mm"
                for vector in (self.centre, self.receiver_shift, self.remainder)
            )
            notes.append(
                f"The slab's centre is at {'xyz'[axis]} = {centre}, and the file's receiver phases "
                f"move the field of view by {moved}. The reconstruction shifts it by the other "
                f"{left}, so the image is centred on the slab."
            )
        if not self.is_certain:
            notes.append(
                "The slab is off centre, and the file's receiver phases are not those of a plain "
                "shift. Check that the image is centred on the slab."
            )
        if self.other_shift.any():
            moved = ", ".join(f"{round(1e3 * float(m), 1) + 0.0:+g}" for m in self.other_shift)
            notes.append(
                f"The file's receiver phases move the field of view by {moved} mm along x, y, z. "
                "The image is centred there, and so is the object of a simulation."
            )
        return tuple(notes)


def find_slab(adcs: AdcTable, rows: IntArray, sorting: Sorting, found: ImageGrid) -> Slab:
    """Find the slab of an image, and how far the receiver's phase already shifts to it.

    `rows` are the image's readouts. A 2D slice, or a volume that is excited without a gradient,
    needs no shift. Nor do multiband slices, as all phases of their receiver are undone.
    """
    random, nowhere = np.random.default_rng(0), np.zeros(3)
    if sorting.bands > 1:
        return Slab(nowhere, nowhere)
    gradient = selection_gradients(adcs, adcs.excitation[rows[:1]])[0]
    is_slab = found.grid.dims == 3 and np.linalg.norm(gradient) > LEAST_SELECTION
    centre = sorting.slice_centres[sorting.slice[rows[0]]] if is_slab else nowhere
    probed = np.sort(random.choice(rows, _PROBED_SAMPLES))
    elapsed = (random.integers(adcs.samples[probed]) + 0.5) * adcs.dwell[probed]
    cycles = _receiver_lead(adcs, probed, elapsed)
    if np.abs(np.mean(np.exp(2j * np.pi * cycles))) > _EXACT and not centre.any():
        return Slab(centre, nowhere)
    k = adcs.k_when(probed, adcs.start[probed] + elapsed)

    # Nearly all files move the field of view all the way, or not at all.
    likelier = _most_coherent(k, cycles, [centre, nowhere])
    if _coherence(k, cycles, likelier) > _EXACT:
        return Slab(centre, likelier)

    basis, grid = found.basis, found.grid
    central_k, central_cycles = _central_samples(adcs, rows, found)
    if len(central_k):
        starts = centre @ basis, nowhere @ basis
        shifts = [_search(central_k, central_cycles, near, grid) for near in starts]
        shift = _most_coherent(k, cycles, [basis @ _refined(k @ basis, cycles, s) for s in shifts])
        if _coherence(k, cycles, shift) > _COHERENT:
            axis = gradient / np.linalg.norm(gradient) if is_slab else nowhere
            other = shift - axis * (axis @ shift)
            is_moved = np.abs(other @ basis * grid.matrix / grid.fov).max() > _LEAST_VOXELS
            return Slab(centre, axis * (axis @ shift), other_shift=other * is_moved)
    return Slab(centre, likelier, is_certain=not centre.any())


def _receiver_lead(adcs: AdcTable, rows: IntArray, elapsed: FloatArray) -> FloatArray:
    """For each sample, the receiver's phase minus the phase that the RF gave, in cycles."""
    return receiver_phases_at(adcs, rows, elapsed, 0) - spin_phases(adcs, rows, 0)


def _coherence(k: FloatArray, cycles: FloatArray, shift: FloatArray) -> float:
    """How well a `shift` in m explains the phases, up to a constant: from 0 to 1 (exactly)."""
    return float(np.abs(np.mean(np.exp(2j * np.pi * (cycles - k @ shift)))))


def _most_coherent(k: FloatArray, cycles: FloatArray, shifts: list[FloatArray]) -> FloatArray:
    """The shift that fits the phases best; of equals, the first."""
    coherences = np.array([_coherence(k, cycles, shift) for shift in shifts])
    return shifts[int(np.argmax(coherences > coherences.max() - _TIE))]


def _central_samples(
    adcs: AdcTable, rows: IntArray, found: ImageGrid
) -> tuple[FloatArray, FloatArray]:
    """k and the receiver's lead for the samples within `_SEARCH_CELLS` of the centre."""
    places, owners, elapsed = [], [], []
    for row in rows.tolist():
        k = adcs.k(row) @ found.basis
        near = np.flatnonzero(np.abs(k * found.grid.fov).max(axis=1) <= _SEARCH_CELLS)
        places.append(k[near])
        owners.append(np.full(len(near), row))
        elapsed.append((near + 0.5) * adcs.dwell[row])
    cycles = _receiver_lead(adcs, np.concatenate(owners), np.concatenate(elapsed))
    return np.concatenate(places), cycles


def _search(k: FloatArray, cycles: FloatArray, near: FloatArray, grid: Grid) -> FloatArray:
    """The shift that best explains the phases, within half a field of view of `near`.

    Phases of k·r are the signal of a point at r, so the shift is the peak of their image.
    """
    search = Grid(grid.fov, (_SEARCH_MATRIX,) * grid.dims)
    image = np.abs(Nufft(k, search).adjoint(np.exp(-2j * np.pi * (cycles - k @ near))))
    peak = np.array(np.unravel_index(image.argmax(), image.shape))
    return _refined(k, cycles, near + (peak / _SEARCH_MATRIX - 0.5) * grid.fov)


def _refined(k: FloatArray, cycles: FloatArray, shift: FloatArray) -> FloatArray:
    """`shift`, corrected by a least-squares fit to the phases that it leaves."""
    left = np.exp(2j * np.pi * (cycles - k @ shift))
    unwrapped = np.angle(left * left.mean().conj()) / (2 * np.pi)
    return shift + np.linalg.lstsq(k - k.mean(axis=0), unwrapped)[0]
