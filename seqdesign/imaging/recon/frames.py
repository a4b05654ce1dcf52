"""What the volumes of a series stand for: a cine's frames, or a diffusion scan's weightings."""

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.imaging.acquisition.diffusion import BTable, b_table
from seqdesign.imaging.acquisition.raw_scan import RawScan


def trigger_delays(scan: RawScan) -> FloatArray | None:
    """For each volume of a gated scan, the mean time in s from its triggers to its readouts.

    None if one of those readouts comes before the first trigger.
    """
    if (adcs := scan.adcs) is None or not len(waiting := adcs.sequence.waiting_blocks):
        return None
    keys = sorted(scan.keys_by_slice[min(scan.keys_by_slice)], key=lambda key: key[::-1])
    if len(keys) != scan.counts.echoes * scan.counts.repetitions:
        return None
    if any(adcs.block[scan.images[key]].min() < waiting[0] for key in keys):
        return None
    middles = adcs.start + adcs.samples * adcs.dwell / 2
    last = np.searchsorted(waiting, adcs.block, side="right") - 1
    delays = middles - adcs.sequence.blocks.start[waiting[last]]
    return np.array([delays[scan.images[key]].mean() for key in keys])


def frame_interval(scan: RawScan) -> float | None:
    """The time in s between the volumes, if they are the frames of one cine and nothing else."""
    phases, delays = scan.sorting.phases, trigger_delays(scan)
    if delays is None or not 1 < phases == len(delays):
        return None
    return float(np.diff(delays).mean())


def image_b_table(scan: RawScan) -> BTable | None:
    """Of a diffusion scan, on the axes of the written image as FSL reads them."""
    if scan.adcs is None or not (table := b_table(scan.adcs, scan.sorting)).is_diffusion:
        return None
    volumes, geometry = scan.counts.echoes * scan.counts.repetitions, scan.geometry
    played = table.directions * scan.raw.gradient_scales
    gains = np.where(table.directions.any(axis=1), np.linalg.norm(played, axis=1), 1)
    # The voxels' axes are those of the mirrored sequence if the data are conjugate.
    directions = scan.raw.frequency_sign * played @ geometry.voxel_axes
    directions /= np.maximum(gains, np.finfo(float).tiny)[:, None]
    if np.linalg.det(geometry.affine[:3, :3]) > 0:  # FSL then takes the first axis backwards.
        directions[:, 0] *= -1
    return BTable((table.b_values * gains**2)[:volumes], directions[:volumes])


def shot_phase_notes(scan: RawScan) -> list[str]:
    """For a diffusion scan: a warning if an image is made of several excitations."""
    assert scan.adcs is not None
    shots = max(len(np.unique(scan.adcs.excitation[rows])) for rows in scan.images.values())
    return [] if shots == 1 else [shot_phase_note(shots)]


def shot_phase_note(shots: int) -> str:
    return (
        f"Each diffusion-weighted image is made of {shots} shots. In a living subject, motion "
        "gives each a phase of its own, which recon does not correct: expect ghosts and dark spots."
    )
