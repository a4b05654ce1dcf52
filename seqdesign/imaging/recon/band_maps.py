"""The maps that separate a multiband scan's slices, from a single-band calibration scan."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from seqdesign.common.arrays import IntArray
from seqdesign.common.errors import InputError
from seqdesign.imaging.acquisition.lines import regular_acceleration
from seqdesign.imaging.acquisition.raw_scan import RawScan
from seqdesign.imaging.recon.reconstruction import Maps

_SAME_SLICE = 1e-3
"""In m. Coils change little over this, and a calibration's slices lie further apart."""


def joined(bands: Sequence[Maps], shape: tuple[int, ...]) -> Maps:
    """The maps of a group, from those of its bands, each on a matrix of `shape`."""
    coils = [np.ones((1, *shape), np.complex64) if m.coils is None else m.coils for m in bands]
    fields = [each.field_hz for each in bands if each.field_hz is not None]
    decays = [each.t2star for each in bands if each.t2star is not None]
    return Maps(
        coils=np.concatenate(coils, axis=1),
        field_hz=np.concatenate(fields) if len(fields) == len(bands) else None,
        t2star=float(np.median(decays)) if len(decays) == len(bands) else None,
        bands=len(bands),
    )


def calibration_slices(scan: RawScan, calibration: RawScan) -> IntArray:
    """(groups, bands): the slice of `calibration` that lies where each band of `scan` does."""
    wanted, known = scan.geometry.band_centres, calibration.geometry.slice_centres
    distances = np.linalg.norm(wanted[:, :, None] - known, axis=3)
    if (misses := distances.min(axis=2)).max() > _SAME_SLICE:
        place = scan.raw.frequency_sign * wanted.reshape(-1, 3)[misses.argmax()]
        raise InputError(
            f"{calibration.raw.path} has no slice at {1e3 * place[np.abs(place).argmax()]:+.1f} "
            f"mm, where {scan.raw.path} has a band. Give a single-band scan of the same slices."
        )
    return distances.argmin(axis=2)


def check_separable(scan: RawScan, calibration: RawScan | None) -> None:
    """Raise an InputError unless the bands of `scan` can be told apart."""
    fact = f"{scan.raw.path} is a multiband scan: each pulse excites {scan.bands} slices at once"
    traces = scan.trace(scan.images[scan.middle_image])
    in_plane = [replace(each, k=each.k @ scan.image_grid.basis) for each in traces]
    needed = int(np.ceil(scan.bands * regular_acceleration(in_plane, scan.grid)))
    if scan.raw.channels < needed:
        raise InputError(
            f"{fact}, and {scan.raw.channels} channel(s) cannot separate them. Scan with at least "
            f"{needed} coils, and better with several times as many."
        )
    if calibration is None:
        raise InputError(
            f"{fact}. Separating them needs coil maps: give --calibration with the raw data of a "
            "single-band scan of the same slices, such as NAME_calibration.seq."
        )
    if calibration.bands > 1:
        raise InputError(
            f"{calibration.raw.path} is a multiband scan itself. Give --calibration a single-band "
            "scan of the same slices, such as NAME_calibration.seq."
        )
    calibration_slices(scan, calibration)
