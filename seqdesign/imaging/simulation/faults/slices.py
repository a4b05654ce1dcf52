"""Faults of a slice or a slab: its rephasing, its place, its neighbours and its edges."""

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.imaging.acquisition.image_grid import defined_numbers
from seqdesign.imaging.simulation.faults.finding import Judgement, judged_tissues
from seqdesign.imaging.simulation.measurements import excited_bands
from seqdesign.imaging.simulation.scan_spins import NO_SIGNAL, ScanSpins
from seqdesign.imaging.simulation.spins.contrast import CentreSignal
from seqdesign.imaging.simulation.spins.first_echo import LEAST_REPHASED

MOST_MISPLACED = 0.25
"""In thicknesses."""
MOST_THICKNESS_RATIO = 1.4
"""Either way. A spin echo's slice is about 0.8 of its pulses' width, and a Gaussian's 1.2."""
MOST_CROSSTALK = 0.25
"""Of the signal. Interleaved slices that touch lose up to a tenth, or a fifth in an echo train."""
MOST_WRAPPED = 0.15
"""Of the signal. A slab that just fills the field of view has up to a tenth in its two slopes."""
_MOST_TRAVEL = 2  # cells along a slab's axis, in a readout of a scan that encodes it by phase


def slice_rephasing(spins: ScanSpins) -> Judgement | None:
    if spins.scan.grid.dims == 3 or not spins.first_echo.profile.any():
        return None
    missing, share = spins.first_echo.rephasing
    if share >= LEAST_REPHASED:
        return Judgement(False, f"The slice is rephased, and gives {share:.0%} of its signal.")
    normal = spins.region.axis
    axis = int(np.abs(normal).argmax())
    return Judgement(
        True,
        f"The slice is not rephased at the echo, and gives {share:.0%} of its signal. Add a "
        f"rephaser with an area of {missing * np.sign(normal[axis]):+.0f} 1/m on {'xyz'[axis]}, "
        "after the last pulse and before the ADC.",
    )


def slice_position(spins: ScanSpins) -> Judgement | None:
    """Each slice must lie where its other pulses and the definitions put it."""
    if spins.region.is_box:
        return None
    stated = defined_numbers(spins.scan.adcs.sequence, "SlicePositions")
    for region, rows, bands in excited_bands(spins):
        axis, centres = region.upright_axis, np.array([band.centre for band in bands])
        slack, at = MOST_MISPLACED * region.thickness, f"{_mm(centres[0])} mm"
        for pulse in spins.player.pathway_pulses(rows)[1:]:
            others = pulse.bands(axis)
            misses = [
                abs(band.centre - centres[0]) - abs(band.width - region.thickness) / 2
                for band in others
            ]
            if others and min(misses) > slack:
                nearest = _mm(others[int(np.argmin(misses))].centre)
                return Judgement(
                    True,
                    f"The slice is excited at {at}, but refocused at {nearest} mm, which loses "
                    "signal. Give each pulse the frequency offset that its own gradient needs.",
                )
        if stated is not None and np.abs(centres[:, None] - stated).min() > slack:
            nearest = _mm(stated[np.abs(stated - centres[0]).argmin()])
            return Judgement(
                True,
                f"A slice lies at {at}, but the nearest position in the definition SlicePositions "
                f"is {nearest} mm. Correct that, or set the pulse's frequency offset to the "
                "gradient under it times the position.",
            )
    return _thickness(spins)


def _thickness(spins: ScanSpins) -> Judgement:
    band, stated = (
        spins.first_echo.widest_band,
        spins.scan.adcs.sequence.number("SliceThickness"),
    )
    is_stated = spins.scan.grid.dims == 2 and stated is not None and 0 < stated < 1
    if (
        band
        and stated
        and is_stated
        and abs(np.log(band.width / stated)) > np.log(MOST_THICKNESS_RATIO)
    ):
        return Judgement(
            True,
            f"The slice is {1e3 * band.width:.3g} mm thick, but the definition SliceThickness says "
            f"{1e3 * stated:.3g} mm. Correct that, or set the gradient to the pulse's bandwidth "
            "over the thickness.",
        )
    return Judgement(False, "The slices lie where the file says.")


def _mm(metres: float) -> str:
    return f"{round(1e3 * float(metres), 1) + 0.0:+g}"


def crosstalk(spins: ScanSpins) -> Judgement | None:
    """The two middle slices are played with the other slices' pulses, and without."""
    slices, player, sorting = excited_bands(spins), spins.player, spins.scan.sorting
    if len(slices) < 2:
        return None
    pulses = [set(player.pathway_pulses(rows)) for _, rows, _ in slices]
    worst, name = 0.0, ""
    for place in range((len(slices) - 1) // 2, (len(slices) - 1) // 2 + 2):
        region, rows, _ = slices[place]
        rows = rows[sorting.echo[rows] == sorting.echo[rows].min()]
        others = set.union(*pulses) - pulses[place]
        without = [index for index, shape in enumerate(player.pulses.shapes) if shape in others]
        sizes = {
            own: [
                np.abs(
                    CentreSignal(
                        player.play(region, rows, tissue, without=left_out), player.grid
                    ).signal
                ).sum()
                for left_out in (without, ())
            ]
            for own, tissue in judged_tissues(spins).items()
        }
        level = max(NO_SIGNAL, *(alone for alone, _ in sizes.values()))
        for own, (alone, together) in sizes.items():
            worst, name = max((worst, name), (float(abs(alone - together) / level), own))
    if worst <= MOST_CROSSTALK:
        return Judgement(False, f"Neighbouring slices change the signal by {worst:.0%}.")
    return Judgement(
        True,
        f"Crosstalk: the pulses of neighbouring slices change the signal of {name} by {worst:.0%}. "
        "Leave a gap between the slices, interleave them, or use sharper pulses.",
    )


def slab_wrap(spins: ScanSpins) -> Judgement | None:
    """What a slab excites beyond the field of view of its partitions folds into the other side."""
    scan, region, readouts = spins.scan, spins.region, spins.readouts
    if scan.grid.dims == 2 or region.is_box:
        return None
    axis = int(np.abs(region.axis).argmax())
    low, high = readouts.extent
    if (high - low)[:, axis].max() * scan.grid.fov[axis] > _MOST_TRAVEL:
        return None
    fov = _encoded_fov(readouts.echo_k[:, axis], scan.grid.fov[axis])
    # What folds only into the margins of an oversampled slab is cut off with them.
    fov += scan.grid.fov[axis] - scan.written.fov[axis]
    positions, profile = spins.first_echo.sizes

    def outside(middle: FloatArray) -> float:
        is_outside = np.abs(positions - middle @ region.upright_axis) > fov / 2
        return float(profile[is_outside].sum() / (profile.sum() or 1))

    share, name = outside(scan.slab.receiver_shift), "xyz"[axis]
    if share <= MOST_WRAPPED:
        return Judgement(False, f"{share:.0%} of the slab's signal lies outside the field of view.")
    fact = f"The slab wraps: {share:.0%} of its signal lies outside the field of view along {name}."
    if outside(scan.slab.centre) > MOST_WRAPPED:
        return Judgement(
            True,
            f"{fact} The picture does not show it, as the preview's object ends there. Make the "
            "slab thinner, or add partitions.",
        )
    return Judgement(
        True,
        f"{fact} It is at {_mm(scan.slab.centre[axis])} mm, but the partitions are centred on "
        f"{_mm(scan.slab.receiver_shift[axis])} mm. recon shifts the image onto the slab; other "
        f"reconstructions do not. Add 2π · k{name} · position to the phase of each ADC.",
    )


def _encoded_fov(k: FloatArray, fov: float) -> float:
    """The stated `fov`, or a wider one if the partitions at `k` lie closer than it needs."""
    steps = np.diff(np.sort(k))
    steps = steps[steps * fov > 0.2]
    return max(fov, 1 / float(np.median(steps))) if len(steps) else fov
