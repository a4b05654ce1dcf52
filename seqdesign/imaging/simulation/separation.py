"""How well a multiband scan's slices come apart: what leaks between them, and the noise's cost."""

from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from seqdesign.common.arrays import Array
from seqdesign.imaging.recon.checks import leakage_by_slice
from seqdesign.imaging.recon.reconstruction import ImageModel, ScanData
from seqdesign.imaging.recon.ridge import taken_share
from seqdesign.imaging.recon.unfolding import Unfolding
from seqdesign.imaging.simulation.outcome import PreparedCase
from seqdesign.imaging.simulation.physics import Physics
from seqdesign.imaging.simulation.virtual_scanner import VirtualScanner
from seqdesign.imaging.solvers.problem import white_noise

_REPLICAS, _BLUR = 4, 2.0
"""So many images of noise alone, averaged over this many voxels, give a g-factor to 4 %."""
_IN_OBJECT = 0.1  # of the group's peak
_PEAK_QUANTILE = 0.99


@dataclass(frozen=True)
class Separation:
    """The slices that are excited with the previewed one, in ascending order.

    Attributes:
        leakage: The size of what the others put into each slice, over that of its own image.
        g_factor: The mean and the peak of `g_maps` within the object.
        images, leaks, g_maps: (slices, x, y), the first two over the object's peak.
    """

    positions_mm: list[float]
    leakage: list[float]
    g_factor: tuple[float, float]
    images: Array = field(repr=False)
    leaks: Array = field(repr=False)
    g_maps: Array = field(repr=False)

    def to_json(self) -> dict[str, Any]:
        return {
            "factor": len(self.leakage),
            "slice_positions_mm": self.positions_mm,
            "leakage": max(self.leakage),
            "leakage_by_slice": self.leakage,
            "g_factor_mean": self.g_factor[0],
            "g_factor_peak": self.g_factor[1],
        }


def separation(scanner: VirtualScanner, case: PreparedCase, physics: Physics) -> Separation:
    """Each slice's signal goes by itself through the SENSE that the whole `case` gets."""
    scan, maker, count = scanner.scan, case.maker, scanner.scan.sorting.bands
    unfolding = maker.unfolding_for(case.data, case.maps)
    model = maker.model_of(case.data, case.maps.maps)

    def images_of(band: int) -> Array:
        signals = scanner.signal(scan.rows, physics, band)
        data = maker.measured.data(scan.rows, [maker.measured.mixing.matrix @ s for s in signals])
        image = maker.combined(unfolding.linear(data), model) / np.float32(case.peak)
        return image.reshape(count, *scan.grid.matrix)

    found = np.array([images_of(band) for band in range(count)])
    images, own = found.sum(axis=0), found[np.arange(count), np.arange(count)]
    leaks, leakage = images - own, leakage_by_slice(found)
    is_object = np.abs(own) >= _IN_OBJECT * np.abs(own).max()
    g_maps = _g_maps(unfolding, model, case.data, is_object)
    inside = g_maps[is_object]
    centres = scan.sorting.all_centres[scan.sorting.slice[scan.rows[0]]]
    places = [scanner.subject.scenes.place_of(centre).position for centre in centres]
    return Separation(
        positions_mm=[round(1e3 * place, 2) + 0.0 for place in places],
        leakage=np.round(leakage, 4).tolist(),
        g_factor=(
            round(float(inside.mean()), 2),
            round(float(np.quantile(inside, _PEAK_QUANTILE)), 2),
        ),
        images=np.abs(images),
        leaks=np.abs(leaks),
        g_maps=np.where(is_object, g_maps, np.nan),
    )


def _g_maps(unfolding: Unfolding, model: ImageModel, data: ScanData, is_object: Array) -> Array:
    """The noise in each voxel, over that of a lone slice that has all lines in the same ADC time.

    It is found from images of noise alone (Robson et al. 2008).
    """
    random, durations = np.random.default_rng(0), model.samples.durations
    powers = np.zeros(is_object.shape)
    for _ in range(_REPLICAS):
        noise = white_noise(random, data.values.shape) / np.sqrt(durations, dtype=np.float32)
        image = unfolding.linear(replace(data, values=noise))
        powers += np.abs(image.reshape(powers.shape)) ** 2 / _REPLICAS
    lattice = None if model.pattern is None else model.pattern.lattice
    skipped = 1 / taken_share(model) if lattice is None else lattice.acceleration
    lone = skipped**2 * np.sum(model.density**2 / durations) / prod(model.grid.matrix)
    total, share = (
        gaussian_filter(each, (0, _BLUR, _BLUR)) for each in (powers * is_object, 1.0 * is_object)
    )
    return np.sqrt(total / np.maximum(share, 1e-9) / lone)
