"""Working out which axis of a user's array is which, and in what units its values are."""

import re
from typing import Literal

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid

Units = Literal["1/m", "cycles/fov", "normalized", "radians"]

_ORDER = ("shots", "samples", "dims")
_FLAT = 1e-3  # a third column under this fraction of the peak is a 2D curve's zeros
_JUMP = 10  # a step this many times the usual long one is the start of the next shot


def as_shots(array: Array, axes: str | None, dims: int, source: object) -> FloatArray:
    """(shots, samples, 2 or 3) for an image of `dims` dimensions. Complex values are x + iy."""
    names = re.findall(r"\w+", axes.lower()) if axes else None
    if names is None or len(names) != array.ndim:
        array = np.squeeze(array)
    if np.iscomplexobj(array):
        array = np.stack([array.real, array.imag], axis=-1)
        names = names and [*names, "dims"]
    array = array.astype(np.float64)
    if array.ndim not in (2, 3) or not array.any():
        problem = f"has shape {array.shape}" if array.any() else "is all zeros"
        raise InputError(f"{source} {problem}. Save (shots, samples, dims) or (samples, dims).")
    names = names or _axis_names(array, dims, source)
    if sorted(names) != sorted(_ORDER[-array.ndim :]):
        raise InputError(
            f"trajectory.axes: {source} has shape {array.shape}, so list "
            f"{', '.join(_ORDER[-array.ndim :])} in the order that it has them, not {axes!r}."
        )
    k = array.transpose([names.index(name) for name in _ORDER[-array.ndim :]])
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
    return k.reshape(-1, *k.shape[-2:])


def _is_flat(k: FloatArray) -> bool:
    return bool(np.abs(k[..., 2]).max() <= _FLAT * np.abs(k).max())


def _axis_names(array: FloatArray, dims: int, source: object) -> list[str]:
    short = [axis for axis, size in enumerate(array.shape) if size in (2, 3)]
    if not short:
        raise InputError(
            f"{source} has shape {array.shape}, with no axis of 2 or 3 for kx, ky and kz. "
            "Keep only those columns, or name them so in a header row."
        )
    fitting = [a for a in short if array.shape[a] <= dims or _is_flat(np.moveaxis(array, a, -1))]
    candidates = fitting or short[:1]
    others = [axis for axis in range(array.ndim) if axis != candidates[0]]
    # Samples outnumber shots, and lie closer to one another.
    longest = max(others, key=lambda axis: array.shape[axis])
    closest = min(others, key=lambda axis: np.abs(np.diff(array, axis=axis)).mean())
    if len(candidates) > 1 or longest != closest:
        raise InputError(
            f"{source} has shape {array.shape}, and the order of its axes is ambiguous. Settle "
            f'it with trajectory.axes, such as axes = "{", ".join(_ORDER[-array.ndim :])}".'
        )
    roles = {candidates[0]: "dims", longest: "samples"}
    return [roles.get(axis, "shots") for axis in range(array.ndim)]


def split_shots(k: FloatArray, shots: int | None, source: object) -> FloatArray:
    """Cut shots that are stored one after another: into `shots`, or else at regular jumps."""
    if len(k) > 1:
        if shots not in (None, len(k)):
            raise InputError(f"trajectory.shots is {shots}, but {source} has {len(k)}. Remove it.")
        return k
    count = k.shape[1]
    if shots is None:
        steps = np.linalg.norm(np.diff(k[0], axis=0), axis=1)
        usual = np.quantile(steps, 0.9)
        jumps = np.flatnonzero(steps > _JUMP * usual) + 1
        length = int(np.gcd.reduce(np.r_[jumps, count]))
        if len(jumps) and usual > 0 and length < 4:
            raise InputError(
                f"{source} jumps after point {jumps[0]}, but not at regular intervals. Set "
                "trajectory.shots to the number of equally long shots, or to 1 to play the jumps."
            )
        shots = count // length if usual > 0 else 1
    if count % shots or count < 2 * shots:
        raise InputError(
            f"trajectory.shots: the {count} points of {source} do not make {shots} equal shots."
        )
    return k.reshape(shots, -1, k.shape[2])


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
