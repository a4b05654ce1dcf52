"""The slice or slab that an excitation reaches, as a row of positions across it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.imaging.acquisition.pulses import RfPulse, SliceBand

MOST_POSITIONS = 1024
_REACHED = 0.03
"""A pulse reaches as far as its flip is this share of its largest."""
_MARGIN = 0.5
"""Beyond that, the object fades out over this many thicknesses. A sharp end would ring in k."""
_WIDEST_REFOCUSING = 3
"""In thicknesses. Further from the slice, a wide refocusing pulse makes only a crushed FID."""
_POSITIONS_PER_CYCLE = 3
"""Over the most cycles that a pulse's own gradient winds. Products of pulses need more than two."""
_BOX_POSITIONS = 16


@dataclass(frozen=True, eq=False)
class Region:
    """Where the spins of one slice or slab are followed. Lengths are in m.

    Attributes:
        axis: The unit vector across it, on the sequence's axes.
        centre: Its middle, on the sequence's axes.
        positions: Ascending, from `centre` along `axis`.
        weights: Each position's share of the signal. A perfect slice adds up to 1.
        spacing: Between neighbouring positions.
        thickness: Of one band, as the excitation gives it at small flips.
        is_box: No pulse selects, so the object itself is taken to be `thickness` thick.
        band: Which of a multiband pulse's slices it is, counted along `upright_axis`.
    """

    axis: FloatArray
    centre: FloatArray
    positions: FloatArray
    weights: FloatArray
    spacing: float
    thickness: float
    is_box: bool
    band: int = 0

    @property
    def upright_axis(self) -> FloatArray:
        """`axis` or its opposite, whichever has its largest part positive."""
        return self.axis * np.sign(self.axis[np.abs(self.axis).argmax()])

    @property
    def coordinates(self) -> FloatArray:
        """The positions from the isocentre, along `upright_axis`."""
        return (self.centre + np.outer(self.positions, self.axis)) @ self.upright_axis

    def phasors(self, k: FloatArray | float) -> Array:
        """(..., positions): each one's weight in the signal, with `k` 1/m left across the slice."""
        k = np.asarray(k)[..., None]
        within = np.sinc(k * self.spacing) if self.is_box else np.abs(k) * self.spacing < 0.5
        return within * self.weights * np.exp(-2j * np.pi * k * self.positions)


def box(axis: FloatArray, centre: FloatArray, thickness: float, is_resolved: bool) -> Region:
    """A region that no pulse selects. It has several positions only if it `is_resolved`."""
    count = _BOX_POSITIONS if is_resolved else 1
    positions = ((np.arange(count) + 0.5) / count - 0.5) * thickness
    weights = np.full(count, 1 / count)
    return Region(axis, centre, positions, weights, thickness / count, thickness, True)


def each_band(region: Region, bands: Sequence[SliceBand]) -> list[Region]:
    """The `selected` region of several `bands`, as a slice of its own for each."""
    offsets = np.array([band.centre for band in bands]) - region.centre @ region.axis
    nearest = np.abs(region.positions[:, None] - offsets).argmin(axis=1)
    total, found = sum(band.width for band in bands), []
    for number, index in enumerate(np.argsort(offsets * (region.axis @ region.upright_axis))):
        own = replace(
            region,
            centre=region.centre + offsets[index] * region.axis,
            positions=region.positions[nearest == index] - offsets[index],
            weights=region.weights[nearest == index] * total / bands[index].width,
            band=number,
        )
        found.append(own)
    return found


def selected(
    axis: FloatArray, bands: Sequence[SliceBand], pulses: Sequence[RfPulse], shift_hz: float
) -> Region:
    """The region around `bands`, as far as `pulses` reach for spins up to `shift_hz` off resonance.

    `pulses` are those that excite and refocus it. All of them select along `axis`.
    """
    thickness = max(band.width for band in bands)
    centres = np.array([band.centre for band in bands])
    middle = (centres.min() + centres.max()) / 2
    cycles = max(2 * np.abs(pulse.path @ axis).max() for pulse in pulses)
    spacing = min(1 / (_POSITIONS_PER_CYCLE * cycles), thickness / _BOX_POSITIONS * 2)
    reached, displaced = [centres], 0.0
    for pulse in pulses:
        places, flips = pulse.response(axis)
        places = places[flips > _REACHED * flips.max()]
        if max(band.width for band in pulse.bands(axis)) > _WIDEST_REFOCUSING * thickness:
            distances = np.abs(places[:, None] - centres).min(axis=1)
            places = places[distances < _WIDEST_REFOCUSING * thickness / 2]
        reached.append(places)
        displaced = max(displaced, abs(shift_hz) * pulse.duration / pulse.travel(axis))
    places = np.sort(np.concatenate(reached)) - middle
    displaced, margin = min(displaced, _WIDEST_REFOCUSING * thickness), _MARGIN * thickness

    def spread(spacing: float) -> tuple[FloatArray, FloatArray]:
        half = int((np.abs(places).max() + displaced + margin) / spacing)
        positions = np.arange(-half, half + 1) * spacing
        after = np.clip(np.searchsorted(places, positions), 1, len(places) - 1)
        distances = np.abs([positions - places[after - 1], positions - places[after]]).min(axis=0)
        fading = np.maximum(distances - displaced, 0) / margin
        return positions[fading < 1], np.cos(np.pi / 2 * fading[fading < 1]) ** 2

    positions, weights = spread(spacing)
    if len(positions) > MOST_POSITIONS:
        spacing *= len(positions) / MOST_POSITIONS
        positions, weights = spread(spacing)
    weights *= spacing / sum(band.width for band in bands)
    return Region(axis, middle * axis, positions, weights, spacing, thickness, False)
