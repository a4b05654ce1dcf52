"""Which shots are played in which partitions, with their labels and the kz of their CAIPI."""

from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from seqdesign.building.readouts.spec import ReadoutSpec
from seqdesign.building.trajectories.acceleration import along_y, along_z
from seqdesign.building.trajectories.caipi import Caipi, as_fraction
from seqdesign.building.trajectories.cartesian import Cartesian
from seqdesign.building.trajectories.family import Curve
from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.common.errors import InputError

# More than three places along y would put the aliases too near for the coils to tell apart.
_MOST_SHIFTS = 3


@dataclass(frozen=True)
class Views:
    """A view is one shot in one partition.

    Attributes:
        is_acquired: (shots, partitions), for the shots of one frame.
        labels: Of that shape too, for the labels that the family sets.
        shot_kz: For all shots of the curve, the kz in 1/m that each keeps throughout, or one zero.
        acceleration: As the family's key.
        caipi_shift: Between aliased slices, as a fraction of the folded field of view.
    """

    is_acquired: Array
    labels: dict[str, IntArray] = field(default_factory=dict)
    shot_kz: FloatArray = field(default_factory=lambda: np.zeros(1))
    acceleration: float | tuple[float, float] = 1
    caipi_shift: Fraction = Fraction(0)


def views_of(spec: ReadoutSpec, curve: Curve, is_on_grid: bool) -> Views:
    """`is_on_grid` says that `curve` has the lines of the Cartesian family."""
    family, caipi = spec.family, caipi_of(spec)
    shots, partitions = len(curve.k) // curve.frames, len(spec.partitions)
    steps_z = np.arange(partitions) - partitions // 2
    step_z = along_z(spec.acceleration)
    is_acquired = np.broadcast_to(steps_z % step_z == 0, (shots, partitions))
    labels: dict[str, IntArray] = {}
    numbers: Array = np.arange(len(curve.k))
    if isinstance(family, Cartesian) and len(lines := family.lines(spec.grid)) == shots:
        shift = round(caipi.shift * step_z) if caipi and spec.bands == 1 else 0
        is_acquired, labels = _cartesian(spec, family, steps_z, shift)
        numbers = lines / along_y(family.acceleration)
    if not is_on_grid:
        labels = {}
    views = Views(is_acquired, labels, acceleration=spec.acceleration)
    if caipi is None:
        return views
    has_blips = curve.k.shape[2] == 3
    if has_blips or spec.bands == 1:
        return replace(views, caipi_shift=caipi.shift)
    # A single shot has no neighbour against which its kz could step.
    shift_reached = caipi.shift if shots > 1 else Fraction(0)
    return replace(views, shot_kz=caipi.kz(numbers), caipi_shift=shift_reached)


def caipi_of(spec: ReadoutSpec) -> Caipi | None:
    """The shift between the bands of a multiband scan, or between the aliases of a 3D one."""
    asked, step_z = spec.shaping.caipi_shift, along_z(spec.acceleration)
    if spec.bands > 1:
        if asked is not None and asked >= 1:
            raise InputError(
                "trajectory.caipi_shift: it is a fraction of the field of view. For a shift of "
                f"1/{asked:g}, write {1 / asked:.3g}; for none, write 0."
            )
        usual = Fraction(1, min(spec.bands, _MOST_SHIFTS))
        shift = usual if asked is None else as_fraction(asked)
        return Caipi(shift, 1 / spec.band_spacing) if shift else None
    if not asked:
        return None
    if step_z == 1:
        raise InputError(
            "trajectory.caipi_shift: no slices alias in this scan. Set image.multiband, or in 3D "
            "an acceleration along z such as [2, 2]; or remove it."
        )
    # Consoles count this shift in partitions. As a fraction, a whole number would be no shift.
    shift = as_fraction(asked) / (step_z if asked >= 1 else 1)
    if (shift * step_z).denominator != 1 or shift >= 1:
        choices = ", ".join(f"{step / step_z:.3g}" for step in range(step_z))
        raise InputError(
            f"trajectory.caipi_shift: at an acceleration of {step_z} along z, {asked:g} would put "
            f"lines between the partitions. Choose from: {choices}."
        )
    return Caipi(shift, step_z * float(spec.grid.k_step[2]))


def check_views(spec: ReadoutSpec) -> None:
    """Refuse the keys that choose among partitions, if there are none."""
    if spec.grid.dims == 2 and isinstance(spec.acceleration, tuple):
        raise InputError(
            "trajectory.acceleration: a 2D scan has no partitions to skip. Give one factor, and "
            "for slices set image.multiband."
        )
    if spec.grid.dims == 2 and spec.is_elliptical:
        raise InputError("trajectory.elliptical is for 3D. Remove it, or give a 3D matrix.")
    caipi_of(spec)


def _cartesian(
    spec: ReadoutSpec, family: Cartesian, steps_z: IntArray, shift: int
) -> tuple[Array, dict[str, IntArray]]:
    """The views and their labels, with each regular line `shift` partitions on from the last."""
    lines, size = family.lines(spec.grid), spec.grid.matrix[1]
    step_y, step_z = along_y(family.acceleration), along_z(family.acceleration)
    y, z = np.broadcast_arrays(lines[:, None], steps_z)
    is_regular = (y % step_y == 0) & ((z - shift * (y // step_y)) % step_z == 0)
    is_calibration = np.broadcast_to(family.is_calibration(lines)[:, None], y.shape)
    if step_z > 1:
        is_calibration = is_calibration & family.is_calibration(steps_z)
    if family.elliptical:
        is_regular &= np.hypot(2 * y / size, 2 * z / len(steps_z)) <= 1
    is_acquired = is_regular | is_calibration
    if spec.is_for_console:  # It takes the matrix from the largest labels.
        if not is_acquired[-1].any():
            is_acquired[-1] = is_regular[lines == 0][0]
        is_acquired[lines == 0, -1] = True
    labels = {"LIN": y + size // 2}
    if is_calibration.any():
        labels |= {"REF": is_calibration, "IMA": is_calibration & is_regular}
    return is_acquired, {name: own.astype(np.int64) for name, own in labels.items()}
