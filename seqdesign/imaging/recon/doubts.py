"""What the way in which a scan was sampled gives reason to doubt, as notes for the user."""

from math import prod

import numpy as np

from seqdesign.common.arrays import IntArray
from seqdesign.common.grid import Grid
from seqdesign.imaging.acquisition.phases import receiver_mismatch
from seqdesign.imaging.acquisition.raw_scan import RawScan
from seqdesign.imaging.recon.image_maker import MadeImage
from seqdesign.imaging.recon.settings import ReconSettings
from seqdesign.imaging.solvers.problem import power_of

_MOST_MISMATCH = 0.3
_MOST_OUTSIDE = 0.25
"""A trajectory at the right scale may leave its corners or its ramps beyond the matrix."""
_MOST_REACH = 1.25
"""An EPI with long blips lingers just beyond the matrix at the ends of its lines."""
_MOST_OFF_CENTRE, _MOST_OFF_CENTRE_LATE, _LATE = 0.1, 0.35, 0.01
"""Of the matrix. A poor shim moves the echo by a few lines, and by many after `_LATE` s."""
_FEW_LINES = 4


def scan_doubts(scan: RawScan) -> list[str]:
    notes, rows = [], next(iter(scan.images.values()))
    if missing := prod(scan.counts) - len(scan.images):
        notes.append(
            f"{missing:,} of the {prod(scan.counts):,} images have no data, and are blank."
        )
    if scan.counts.echoes > 1 and not scan.has_echo_times:
        notes.append("The raw file gives no echo times, so there is no field map. Give --seq.")
    if scan.raw.format == "array" and scan.adcs and np.any(scan.adcs.labels.get("REV", 0)):
        notes.append(
            "The array's samples were taken to be in playing order. mapVBVD and twixtools turn "
            "round the readouts that have the label REV, which mirrors their images: undo that."
        )
    slab = scan.slab_of(rows[0])
    shift = slab.receiver_shift + slab.other_shift
    if scan.adcs is None or scan.bands > 1:  # The phases of a multiband scan are all undone.
        return notes
    if receiver_mismatch(scan.adcs, rows, shift) > _MOST_MISMATCH:
        notes.append(
            "The receiver's phase does not follow that of the RF pulses from shot to shot, "
            "which gives ghosts. In the sequence, set each ADC's phase to its excitation's."
        )
    return notes


def _reach(scan: RawScan, rows: IntArray) -> float:
    """How far these readouts go in k on any axis, over the matrix's edge and one cell more."""
    basis, grid = scan.image_grid.basis, scan.grid
    ends = np.max([np.abs(each.k @ basis).max(axis=0) for each in scan.trace(rows)], axis=0)
    return float(np.max(ends / (grid.k_max + grid.k_step)))


def image_doubts(
    made: MadeImage, scan: RawScan, rows: IntArray, grid: Grid, settings: ReconSettings
) -> list[str]:
    """`grid` is the one that is written. The scan's own may be wider."""
    samples, pattern, notes = made.model.samples, made.model.pattern, []
    share = samples.outside / samples.acquired
    is_stated = scan.adcs is not None and settings.matrix is None
    if share > _MOST_OUTSIDE and is_stated and _reach(scan, rows) > _MOST_REACH:
        notes.append(
            f"{share:.0%} of the samples lie beyond the matrix and were left out. The file's FOV "
            "or Matrix may not be those of its gradients: give --fov-mm and --matrix."
        )
    # An oversampled slab is longer along z on purpose.
    axes = slice(2 if scan.image_grid.cropped else None)
    is_widened = scan.grid.matrix[axes] != grid.matrix[axes]
    if pattern is None and is_widened and settings.fov_mm is None:
        notes.append(
            "There is signal beyond the field of view, and it was cut off. If the object should "
            "fit, the trajectory's scale is wrong, or the readouts are out of order. See all of it "
            "with a wider --fov-mm."
        )
    lattice = None if pattern is None else pattern.lattice
    if lattice is not None and lattice.acceleration > len(made.data.values):
        notes.append(
            f"The scan has one line in {lattice.acceleration}, which {len(made.data.values)} "
            "channel(s) cannot unfold. Expect folded edges or blur, and scan with more coils."
        )
    if pattern is not None and made.data.values.any():
        power = power_of(made.data.values)
        peak = samples.k[power.argmax()] * scan.grid.fov
        most = _MOST_OFF_CENTRE_LATE if np.abs(samples.times).max() > _LATE else _MOST_OFF_CENTRE
        is_off = np.abs(peak) > np.maximum(most * np.array(grid.matrix), _FEW_LINES)
        if is_off.any() and made.model.unexplained(made.data, power) > 0.5:
            notes.append(
                f"The strongest sample lies {np.abs(peak).max():.0f} cells from the centre of "
                "k-space. The lines may be in another order than is assumed, or hold a spike. "
                "Check that --seq is the file that was played, and an array's --axes."
            )
    return notes
