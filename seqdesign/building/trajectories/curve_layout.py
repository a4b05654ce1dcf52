"""Working out which axis of a user's array is which, and in what units its values are."""

import re
from dataclasses import dataclass
from typing import Literal, NoReturn

import numpy as np

from seqdesign.building.trajectories.family import MAX_SHOTS
from seqdesign.building.trajectories.shot_order import is_radial, meeting_axis, sample_axis
from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.formats.arrays import StoredArray

Units = Literal["1/m", "cycles/fov", "normalized", "radians"]

_ORDER = ("shots", "samples", "dims")
_FLAT = 1e-3  # a third column under this fraction of the peak is a 2D curve's zeros
_JUMP = 10  # a step this many times the usual long one is the start of the next shot


@dataclass(frozen=True)
class ArrayLayout:
    """A user's array, with its axes put in order.

    Attributes:
        k: (shots, samples, 2 or 3), still in the file's units.
        axes: The value of the key `axes` that gives this order.
        reason: Tells the user why the array was read this way.
    """

    k: FloatArray
    axes: str
    reason: str

    def __str__(self) -> str:
        shots, samples, dims = self.k.shape
        noun = "shots" if shots > 1 else "shot"
        return f"{shots:,} {noun} of {samples:,} points in {dims}D ({self.reason})"


def as_shots(stored: StoredArray, axes: str | None, dims: int, source: object) -> ArrayLayout:
    """Read an array as a curve for an image of `dims` dimensions. Complex values are x + iy."""
    names = re.findall(r"\w+", axes.lower()) if axes else None
    array = stored.values
    if names is None or len(names) != array.ndim:
        array = np.squeeze(array)
    if np.iscomplexobj(array) and not array.imag.any() and _lists_dims(array, names):
        array = array.real  # as BART's readers return a trajectory
    is_complex = np.iscomplexobj(array)
    if is_complex:
        array = np.stack([array.real, array.imag], axis=-1)
    array = np.asarray(array, np.float64)
    if array.ndim < 2 or not array.any():
        problem = f"has shape {array.shape}" if array.any() else "is all zeros"
        raise InputError(f"{source} {problem}. Save (shots, samples, dims) or (samples, dims).")

    if names is not None:
        reason = "as trajectory.axes says"
        if is_complex:
            names = [*names, "dims"]
        _check_names(names, array.shape, is_complex, source)
    else:
        names, reason = _axis_names(array, stored, is_complex, dims, source)
    shot_axes = [axis for axis, name in enumerate(names) if name == "shots"]
    if stored.convention in ("bart", "matlab"):
        shot_axes.reverse()  # there the first index runs fastest
    k = array.transpose([*shot_axes, names.index("samples"), names.index("dims")])
    if k.shape[-1] not in (2, 3) or k.shape[-2] < 2:
        raise InputError(
            f"trajectory.axes: that gives {source} {k.shape[-2]} samples in {k.shape[-1]} dims. "
            "A curve has 2 or 3 dims. Check the order."
        )
    if k.shape[-1] == 3 and _is_flat(k):
        k = k[..., :2]
    if k.shape[-1] > dims:
        raise InputError(
            f"{source} is a 3D curve, but the image is 2D. Give fov_mm and matrix three values; "
            "or, if one column is not k, name the columns kx and ky in a header row."
        )
    return ArrayLayout(k.reshape(-1, *k.shape[-2:]), _key_value(names, is_complex), reason)


def _lists_dims(array: Array, names: list[str] | None) -> bool:
    return "dims" in names if names else bool({2, 3} & set(array.shape))


def _key_value(names: list[str], is_complex: bool) -> str:
    return ", ".join(names[:-1] if is_complex else names)


def _check_names(
    names: list[str], shape: tuple[int, ...], is_complex: bool, source: object
) -> None:
    needed = ["shots"] * (len(shape) - 2) + ["samples", "dims"]
    if sorted(names) != sorted(needed):
        raise InputError(
            f"trajectory.axes: {source} has shape {shape[:-1] if is_complex else shape}, so list "
            f"{_key_value(needed, is_complex)} in the order that it has them, not "
            f"{_key_value(names, is_complex)!r}."
        )


def _is_flat(k: FloatArray) -> bool:
    return bool(np.abs(k[..., 2]).max() <= _FLAT * np.abs(k).max())


def _axis_names(
    array: FloatArray, stored: StoredArray, is_complex: bool, dims: int, source: object
) -> tuple[list[str], str]:
    """The role of each axis, and the evidence for it."""

    def named(dims_axis: int, samples_axis: int) -> list[str]:
        roles = {dims_axis: "dims", samples_axis: "samples"}
        return [roles.get(axis, "shots") for axis in range(array.ndim)]

    def refuse(*readings: list[str]) -> NoReturn:
        options = [
            f'"{_key_value(names, is_complex)}" for shots of '
            f"{array.shape[names.index('samples')]:,} points"
            for names in readings
        ]
        raise InputError(
            f"{source} has shape {array.shape[:-1] if is_complex else array.shape}, and the order "
            f"of its axes is ambiguous. Set trajectory.axes, such as to {', or '.join(options)}."
        )

    last = array.ndim - 1
    if stored.convention == "table" and array.ndim == 3 and not is_complex:
        return list(_ORDER), "as the header says"
    is_bart = stored.convention == "bart" and stored.values.shape[0] == 3 and not is_complex
    known = last if is_complex or stored.dims_last else 0 if is_bart else None
    candidates = [known] if known is not None else _dims_axes(array, dims, source)
    where = candidates[-1]
    others = [axis for axis in range(array.ndim) if axis != where]
    if len(candidates) > 1 or (len(others) > 2 and not is_bart):
        longest = max(others, key=lambda axis: array.shape[axis])
        refuse(*(named(axis, longest) for axis in reversed(candidates) if axis != longest))
    if len(others) == 1:
        return named(where, others[0]), "one list of points"

    points = np.moveaxis(array, where, -1)
    if is_bart:
        points = points.reshape(len(points), -1, 3)
        verdict = sample_axis(points, 0)
        if meeting_axis(points) == 1 and verdict is not None and verdict.axis == 1:
            refuse(named(0, 1), named(0, 2))
        return named(0, 1), "BART's order"
    # Samples come before shots in MATLAB and BART. In NumPy they are next to the dims.
    usual = {0: 0, last: 1}.get(where) if stored.convention == "numpy" else 0
    verdict = sample_axis(points, usual)
    if verdict is None:
        refuse(named(where, others[1]), named(where, others[0]))
    return named(where, others[verdict.axis]), verdict.reason


def _dims_axes(array: FloatArray, dims: int, source: object) -> list[int]:
    """The axes that could list kx, ky and perhaps kz."""
    short = [axis for axis, size in enumerate(array.shape) if size in (2, 3)]
    if not short:
        raise InputError(
            f"{source} has shape {array.shape}, with no axis of 2 or 3 for kx, ky and kz. "
            "Keep only those columns, or name them so in a header row."
        )
    fitting = [a for a in short if array.shape[a] <= dims or _is_flat(np.moveaxis(array, a, -1))]
    return fitting or short[:1]


def split_shots(layout: ArrayLayout, shots: int | None, source: object) -> ArrayLayout:
    """Cut one list of points into its shots: into `shots`, or else at regular jumps."""
    k = layout.k
    if len(k) > 1:
        if shots not in (None, len(k)):
            raise InputError(
                f"trajectory.shots is {shots}, but {source} reads as {layout}. Remove the key, "
                "or give the order of the axes with trajectory.axes."
            )
        return layout
    points, count = k[0], k.shape[1]
    parts = shots or _count_at_jumps(points, source)
    if count % parts or count < 2 * parts:
        raise InputError(
            f"trajectory.shots: the {count} points of {source} do not make {parts} equal shots."
        )
    if parts == 1:
        if shots is None and (spokes := _count_of_spokes(points)):
            raise InputError(
                f"{source} is one list of points, which also make {spokes} spokes. Set "
                f"trajectory.shots to {spokes}, or to 1 to play them as one path."
            )
        return layout
    k = points.reshape(parts, -1, points.shape[1])
    reason = "one list, cut " + ("as trajectory.shots says" if shots else "at its jumps")

    # A flattened array may list the first sample of every shot, then the second, and so on.
    across = points.reshape(-1, parts, points.shape[1]) if shots else k
    others = across.swapaxes(0, 1)
    if meeting_axis(across) == 0 and meeting_axis(k) != 1:
        verdict = sample_axis(across, 1)
        is_smoother = not shots or _longest_step(k) > 3 * _longest_step(others)
        if (shots and is_radial(others)) or (verdict and verdict.axis == 0 and is_smoother):
            k, reason = others, "one list, sample by sample: the shots meet at k = 0"
    return ArrayLayout(k, layout.axes, reason)


def _count_of_spokes(points: FloatArray) -> int | None:
    """How many spokes a list without jumps holds, one by one or sample by sample, if any."""
    count, dims = points.shape
    sizes = np.arange(4, min(count // 4, MAX_SHOTS) + 1)
    for spokes in sizes[count % sizes == 0]:
        by_sample = points.reshape(-1, spokes, dims).swapaxes(0, 1)
        if is_radial(points.reshape(spokes, -1, dims)) or is_radial(by_sample):
            return int(spokes)
    return None


def _longest_step(k: FloatArray) -> float:
    return float(np.linalg.norm(np.diff(k, axis=1), axis=2).max())


def _count_at_jumps(points: FloatArray, source: object) -> int:
    """The number of equal shots that the jumps in a list of points mark off."""
    count = len(points)
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    usual = np.quantile(steps, 0.9)
    if not usual:
        return 1
    jumps = np.flatnonzero(steps > _JUMP * usual) + 1
    if not len(jumps):
        # In short shots the jumps are too many and too small to stand out so far.
        jumps = np.flatnonzero(steps > 2.5 * np.median(steps)) + 1
        if (
            len(jumps) < 3
            or jumps[0] < 4
            or not np.array_equal(jumps, np.r_[: count : jumps[0]][1:])
        ):
            return 1
        flies_back = np.median(steps[jumps - 1]) > steps[: jumps[0] - 1].sum() / 2
        return len(jumps) + 1 if flies_back and count % jumps[0] == 0 else 1
    length = int(np.gcd.reduce(np.r_[jumps, count]))
    if length < 4:
        raise InputError(
            f"{source} jumps after point {jumps[0]}, but not at regular intervals. Set "
            "trajectory.shots to the number of equally long shots, or to 1 to play the jumps."
        )
    return count // length


def in_per_metre(
    k: FloatArray, units: Units | None, grid: Grid, source: object
) -> tuple[FloatArray, Units]:
    """The curve in 1/m. Without `units`, exactly one of them must take it to the matrix's edge."""
    dims = k.shape[-1]
    k_max = grid.k_max[:dims]
    scales: dict[Units, FloatArray] = {
        "1/m": np.ones(dims),
        "cycles/fov": grid.k_step[:dims],
        "normalized": 2 * k_max,
        "radians": k_max / np.pi,
    }
    peak = np.abs(k).max(axis=(0, 1))
    reach = {name: float((peak * scale / k_max).max()) for name, scale in scales.items()}
    if units is None:
        fitting = [name for name in scales if 0.9 <= reach[name] <= 1.1]
        units = fitting[0] if len(fitting) == 1 else None
    if units is None or not 0.02 < reach[units] < 4:
        options = ", ".join(f'{100 * reach[name]:.3g} % as "{name}"' for name in scales)
        problem = "its units are ambiguous" if units is None else f'it cannot be in "{units}"'
        raise InputError(
            f"{source} reaches {peak.max():.4g}, and {problem}: of the image's kmax that is "
            f"{options}. Set trajectory.units, and check fov_mm and matrix."
        )
    return k * scales[units], units
