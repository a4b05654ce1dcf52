"""`recon`'s checks of an image against the data that it was made from.

Each figure is a share of the data's RMS size, beyond what the noise accounts for. Samples are
weighted by their area in k-space, so that it is also about that share of the image.
"""

from dataclasses import dataclass, replace

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.imaging.acquisition.groups import occurrences
from seqdesign.imaging.recon.image_maker import MadeImage
from seqdesign.imaging.recon.measured import Measured
from seqdesign.imaging.recon.reconstruction import ScanData
from seqdesign.imaging.recon.unfolding import Unfolding
from seqdesign.imaging.solvers.problem import norm, power_of

MOST_UNEXPLAINED = 0.2
"""Sound scans leave up to about half of this, through off-resonance, decay and their coil maps."""
MOST_DISAGREEMENT = 0.1
"""Two averages then differ by a fifth. An approach to steady state stays under this."""
MOST_LOST_DETAIL = 0.5
"""A prior that only removes noise loses up to about half as much."""
MOST_LEAKAGE = 0.1
_FAINT_SLICE = 0.1
"""Of a group's brightest slice. What leaks into a fainter one is measured against this."""
_OUTER = 0.7
_DETAIL = 0.4
"""Detail lies beyond this share of the samples' reach in k."""


@dataclass(frozen=True)
class Checks:
    """The figures of one image. Those that do not apply to it are None.

    Attributes:
        unexplained: What the image leaves of the data.
        disagreement: How far readouts that were averaged lie from their mean.
        lost_detail: What the plain image explains of outer k-space, and the one with a prior not.
    """

    unexplained: float
    disagreement: float | None
    lost_detail: float | None


def check_image(made: MadeImage, plain: Array | None, measured: Measured, rows: IntArray) -> Checks:
    """`plain` is the least-squares image of these `rows`, as `made.solver` has its own."""
    model, data, lost = made.model, made.data, None
    if plain is not None:
        radius = model.grid.radius(model.samples.k, model.grid.k_max)
        outer = model.density * (radius > _DETAIL * min(radius.max(), 1))
        ours = model.unexplained(data, made.left, outer)
        theirs = model.unexplained(data, model.power_left_by(plain, data), outer)
        lost = max(ours**2 - theirs**2, 0) ** 0.5
    unexplained = model.unexplained(_with_floor(data, made.left), made.left)
    return Checks(unexplained, _disagreement(made, measured, rows), lost)


def _with_floor(data: ScanData, left: FloatArray) -> ScanData:
    """With no less noise than the power `left` has far out in k. Faults go with the signal."""
    power = left / len(data.values) * data.samples.durations
    radius = np.einsum("jd,jd->j", data.samples.k, data.samples.k)
    if not power.any():
        return data
    is_outer = (power > 0) & (radius >= np.quantile(radius[power > 0], _OUTER))
    return replace(data, noise=max(data.noise, float(np.mean(power[is_outer])) ** 0.5))


def _disagreement(made: MadeImage, measured: Measured, rows: IntArray) -> float | None:
    """Half the difference of the early and the late copies, or of the odd and the even ones."""
    samples = made.data.samples
    copies, place = np.bincount(samples.copy_of)[samples.copy_of], occurrences(samples.copy_of)
    if copies.max() == 1:
        return None
    values, is_paired, shares = measured.readouts(rows)[1], place < copies // 2 * 2, []
    for signs in np.sign(place - (copies - 1) / 2), np.where(place % 2, 1, -1) * is_paired:
        pairs = zip((signs / made.unit).tolist(), values, strict=True)
        half = samples.collect([sign * each for sign, each in pairs])
        # Copies in opposite phases cancel, so their mean alone is no measure of their size.
        sizes = replace(made.data, values=np.hypot(np.abs(made.data.values), np.abs(half)))
        power = power_of(half)
        shares.append(made.model.unexplained(_with_floor(sizes, power), power))
    return max(shares)


def leakage_by_slice(found: Array) -> FloatArray:
    """The size of what the other slices of a multiband group put into each, over its own.

    `found[a, b]` is what the signal of slice a alone gives in the image of slice b.
    """
    own = found[np.arange(len(found)), np.arange(len(found))]
    leaks, sizes = (np.array([norm(x) for x in each]) for each in (found.sum(axis=0) - own, own))
    return leaks / np.maximum(sizes, _FAINT_SLICE * sizes.max() or 1)


def modelled_leakage(made: MadeImage, unfolding: Unfolding | None) -> float:
    """The worst leakage of a multiband image. It is a best case, as the maps count as exact."""
    model, count = made.model, made.model.maps.bands
    unfolding = unfolding or Unfolding(model, made.data)
    slices, found = made.solver.image.reshape(count, *model.grid.matrix), []
    for is_own in np.eye(count, dtype=bool):
        values = model.values_of(np.concatenate(slices * is_own[:, None, None]))
        found.append(unfolding.linear(replace(made.data, values=values)).reshape(slices.shape))
    return round(float(leakage_by_slice(np.array(found)).max()), 4)


def worst(checks: list[Checks]) -> dict[str, float | None]:
    """The highest of each figure, for recon.json."""
    columns = {name: [vars(each)[name] for each in checks] for name in vars(checks[0])}
    return {
        name: max((round(value, 4) for value in values if value is not None), default=None)
        for name, values in columns.items()
    }


def failures(figures: dict[str, float | None], has_labels: bool) -> list[str]:
    """A note for each of the `worst` figures that is too high. `has_labels`: a .seq was given."""
    notes = []
    if (share := figures["unexplained"] or 0) > MOST_UNEXPLAINED:
        notes.append(
            f"The image leaves {share:.0%} of the data unexplained, beyond the noise, so do not "
            "trust it. The readouts may not be those of this sequence or in its order, the "
            "trajectory may be wrong, or the object moved. If they are right, try "
            "--gradient-delay-us, --girf, or --calibration for a field map."
        )
    if (share := figures["disagreement"] or 0) > MOST_DISAGREEMENT:
        remedy = "the label REP or SET" if has_labels else "the counter repetition or set"
        notes.append(
            f"Readouts that were averaged disagree by {share:.0%}, beyond the noise. They may be "
            f"different images: give each its own value of {remedy}. Otherwise the object moved, "
            "or the phase drifted."
        )
    if (share := figures.get("leakage") or 0) > MOST_LEAKAGE:
        notes.append(
            f"The coils can hardly tell the multiband slices apart: at least {share:.0%} of a "
            "slice's image comes from the others. Use more coils, fewer bands or a CAIPI shift."
        )
    if (share := figures["lost_detail"] or 0) > MOST_LOST_DETAIL:
        notes.append(
            f"The prior removed {share:.0%} of the fine detail that the plain image has above the "
            "noise. Compare the two in recon.html, or use --method least_squares."
        )
    return notes
