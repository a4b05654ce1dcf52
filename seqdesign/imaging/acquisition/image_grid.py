"""The grid of a file's image: which axes it encodes, its field of view and its matrix."""

from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.formats.pulseq.reader import SequenceFile

FLAT = 2e-3
"""k-space has no extent in a direction where it spans under this fraction of its longest."""
_FEWEST_CELLS = 4
_MOST_OVERSAMPLING = 4  # A larger SlabOversampling is in percent, or a mistake.
_ASSUMED_FOV, _ASSUMED_MATRIX = 0.256, 64


class NoImageError(InputError):
    """The samples of a file do not span a plane of k-space."""


class GridChoice(Protocol):
    """Settings that may give the grid: one value, or one for each axis."""

    @property
    def fov_mm(self) -> tuple[float, ...] | None: ...

    @property
    def matrix(self) -> tuple[int, ...] | None: ...


@dataclass(frozen=True)
class ImageGrid:
    """An image's grid, and how it lies on the sequence's axes.

    Attributes:
        grid: All that is encoded.
        cropped: The middle of that which is the image, if a slab is oversampled.
        axes: For each axis of the grid, the name of the nearest of the sequence's, such as "xy".
        basis: (3, dims): the directions of the grid's axes, as columns.
        thickness: The slice thickness of a 2D image in m, if the file gives it.
        notes: Warnings for the user.
    """

    grid: Grid
    axes: str
    basis: FloatArray
    thickness: float | None = None
    notes: tuple[str, ...] = ()
    cropped: Grid | None = None

    @property
    def written(self) -> Grid:
        return self.cropped or self.grid


def find_grid(
    sequence: SequenceFile,
    readouts: list[FloatArray],
    choice: GridChoice,
    console_fov: tuple[float, ...] | None = None,
) -> ImageGrid:
    """Work out the field of view, the matrix and the plane of an image.

    What the user chose comes first, then the file's definitions, then the extent of k-space.

    Args:
        readouts: The k of each of the image's readouts, (samples, 3) in 1/m.
        choice: The field of view and the matrix that the user gave, if any.
        console_fov: The raw file's field of view in m, used if the .seq file defines none.
    """
    path, k, notes = sequence.path, np.concatenate(readouts), []
    stated, sides = _stated_fov(sequence), _numbers(sequence, "Matrix")
    if stated is None and console_fov and choice.fov_mm is None:
        stated = np.array(console_fov)
        notes.append(f"{path.name} defines no FOV, so that of the raw file's header was taken.")
    axes, basis = _encoded_axes(k, stated, path)
    is_oblique = np.count_nonzero(basis) > len(axes)
    if stated is not None and not is_oblique:
        order = _fov_order(stated, readouts, ["xyz".index(axis) for axis in axes])
        if not np.array_equal(stated[order], stated) and choice.fov_mm is None:
            notes.append(
                f"The file's FOV ({_millimetres(stated)}) does not fit its gradients as x, y, z. "
                f"It was read as {_millimetres(stated[order] @ basis)} along "
                f"{' and '.join(axes)}. Give --fov-mm if that is wrong."
            )
        stated, sides = stated[order], sides if sides is None else sides[order]

    if choice.fov_mm is not None:
        fov = tuple(mm * 1e-3 for mm in _per_axis(choice.fov_mm, axes, "--fov-mm", path))
    elif stated is not None and is_oblique:
        fov = tuple(np.sort(stated)[:0:-1].tolist())
    elif stated is not None and min(stated @ basis) > 0:
        fov = tuple((stated @ basis).tolist())
    else:
        raise InputError(
            f"{path} does not define its field of view (FOV). Give it in mm: --fov-mm 256"
            f"{',256,128' if len(axes) == 3 else ''}, for example."
        )

    # As given, or as defined, or the least even matrix that holds the samples.
    matrix: tuple[int, ...] = (0,)
    if choice.matrix is not None:
        matrix = _per_axis(choice.matrix, axes, "--matrix", path)
    elif sides is not None and choice.fov_mm is None:
        matrix = _per_axis(tuple(int(side) for side in sides), axes, "--matrix", path)
    if min(matrix) < 2:
        reach = np.abs(k @ basis).max(axis=0) * fov
        matrix = tuple(2 * max(1, int(np.ceil(cells - 0.05))) for cells in reach)

    thickness = _thickness(sequence, stated, min(fov))
    grid, oversampling = Grid(fov, matrix), sequence.number("SlabOversampling") or 0
    if axes == "xyz" and oversampling and choice.fov_mm is None:
        if 0 < oversampling <= _MOST_OVERSAMPLING:
            encoded, cropped = _oversampled(grid, oversampling)
            return ImageGrid(encoded, axes, basis, thickness, tuple(notes), cropped)
        notes.append(
            f"The file's SlabOversampling is no fraction from 0 to {_MOST_OVERSAMPLING}, and was "
            "ignored, so the slab may fold. For 20 %, write 0.2; or give --fov-mm and --matrix "
            "for all that is encoded."
        )
    return ImageGrid(grid, axes, basis, thickness, tuple(notes))


def _oversampled(grid: Grid, share: float) -> tuple[Grid, Grid]:
    """The grid that is longer along z by this share, and its middle with the matrix of `grid`."""
    depth, side = grid.fov[2] * (1 + share), round(grid.matrix[2] * (1 + share))
    encoded = Grid((*grid.fov[:2], depth), (*grid.matrix[:2], side))
    middle = round(depth / side * grid.matrix[2], 9)
    return encoded, Grid((*grid.fov[:2], middle), grid.matrix)


def assumed_grid(
    normal: FloatArray, sequence: SequenceFile, readouts: list[FloatArray], choice: GridChoice
) -> ImageGrid:
    """A square for the object of a file that forms no image: across `normal`, along any readout."""
    k, stated = np.concatenate(readouts), _stated_fov(sequence)
    extent = np.ptp(k, axis=0)
    across = np.abs(normal) / np.linalg.norm(normal) - 2 * (extent > 0.5 * extent.max() + 1)
    in_plane = np.arange(3) != np.argmax(across + 1e-3 * np.arange(3))
    fov = _ASSUMED_FOV if stated is None else float(stated[in_plane].max())
    fov = 1e-3 * choice.fov_mm[0] if choice.fov_mm else fov
    sides = _numbers(sequence, "Matrix")
    side = 2 * int(np.ceil(np.abs(k[:, in_plane]).max() * fov - 0.05)) if extent.max() > 1 else 0
    side = side or (_ASSUMED_MATRIX if sides is None else int(sides.max()))
    side = choice.matrix[0] if choice.matrix else int(np.clip(side, 16, 1024))
    axes = "".join(np.array(list("xyz"))[in_plane])
    note = (
        f"The file forms no image. The object was laid in the {axes} plane, {1e3 * fov:g} mm wide "
        f"in {side} pixels. Set --fov-mm and --matrix for another size."
    )
    thickness = _thickness(sequence, stated, fov)
    return ImageGrid(
        Grid((fov, fov), (side, side)), axes, np.eye(3)[:, in_plane], thickness, (note,)
    )


def _thickness(sequence: SequenceFile, stated: FloatArray | None, side: float) -> float | None:
    """As defined, or else the least of the `stated` FOV, if that is under the image's `side`."""
    thickness = sequence.number("SliceThickness")
    if not (thickness and 0 < thickness < 1) and stated is not None:
        thickness = float(stated.min()) if stated.min() < side else None
    return thickness if thickness and 0 < thickness < 1 else None


def _millimetres(sides: FloatArray) -> str:
    return " × ".join(f"{1e3 * side:g}" for side in sides) + " mm"


def defined_numbers(sequence: SequenceFile, key: str) -> FloatArray | None:
    """The numbers of a definition; None if it is absent, or is anything else."""
    try:
        values = np.array((sequence.definition(key) or "").replace(",", " ").split(), float)
    except ValueError:
        return None
    return values if values.size and np.isfinite(values).all() else None


def _numbers(sequence: SequenceFile, key: str) -> FloatArray | None:
    """A definition as x, y, z; a missing value repeats the one before it."""
    values = defined_numbers(sequence, key)
    if values is None or values.size > 3 or values[:2].min() <= 0:
        return None
    return np.pad(values, (0, 3 - values.size), "edge")


def _stated_fov(sequence: SequenceFile) -> FloatArray | None:
    """The file's definition FOV in m. Older files give it in mm, which is converted."""
    fov = _numbers(sequence, "FOV")
    return fov * 1e-3 if fov is not None and fov.max() > 2 else fov


def _encoded_axes(k: FloatArray, fov: FloatArray | None, path: Path) -> tuple[str, FloatArray]:
    """The names of the image's axes, and their directions as columns."""
    subset = k[:: len(k) // 200_000 + 1]
    directions = np.linalg.eigh(np.atleast_2d(np.cov(subset.T, bias=True)))[1]
    spans = np.ptp(subset @ directions, axis=0)
    rank = int(np.sum(spans > max(FLAT * spans.max(), 0.5)))
    extent = np.ptp(k, axis=0)
    encoded = extent > FLAT * extent.max()
    if fov is not None and fov.min() > 0:  # A little drift across a thin slice encodes nothing.
        encoded &= (extent * fov > 0.5) | (extent > 0.05 * extent.max())
    if rank < 2 or encoded.sum() < 2:
        shape = "along one line" if rank else "at one point"
        raise NoImageError(f"{path} forms no image: its samples lie {shape} of k-space.")
    if rank >= encoded.sum():
        return "".join(np.array(list("xyz"))[encoded]), np.eye(3)[:, encoded]
    # An oblique plane takes the two scanner axes that lie nearest to it.
    normal = directions[:, spans.argmin()]
    nearest = np.delete(np.arange(3), np.abs(normal).argmax())
    basis, triangle = np.linalg.qr((np.eye(3) - np.outer(normal, normal))[:, nearest])
    return "".join("xyz"[axis] for axis in nearest), basis * np.sign(np.diag(triangle))


def _fov_order(fov: FloatArray, readouts: list[FloatArray], encoded: list[int]) -> list[int]:
    """Which value of the FOV definition belongs to x, y and z.

    Many files write it as read, phase, slice. Another order is taken only if it fits better: no
    encoded axis of a plane is left with a few cells, and more steps between lines are 1/FOV.
    """
    extent = np.ptp([end for k in readouts for end in (k.min(axis=0), k.max(axis=0))], axis=0)
    travel = np.max([np.ptp(k, axis=0) for k in readouts], axis=0)
    gaps = np.diff(np.sort([k[len(k) // 2] for k in readouts], axis=0), axis=0)
    steps = np.where(gaps > 0.2, gaps, np.inf).min(axis=0, initial=np.inf)
    phases = [axis for axis in encoded if travel[axis] < 0.2 and steps[axis] < np.inf]
    by_role = sorted(range(3), key=lambda axis: (axis not in encoded, axis in phases))

    def merit(order: list[int]) -> tuple[int, int]:
        sides = fov[order]
        is_thin = len(encoded) == 2 and (extent * sides)[encoded].min() < _FEWEST_CELLS
        return -int(is_thin), sum(abs(steps[axis] * sides[axis] - 1) < 0.01 for axis in phases)

    orders = [[0, 1, 2], np.argsort(by_role).tolist(), *map(list, permutations(range(3)))]
    best = max(orders, key=merit)
    # A plane that skips lines can have steps of 1/FOV by chance, so its own order stands.
    return orders[0] if len(encoded) == 2 and merit(orders[0])[0] == 0 else best


def _per_axis(values: tuple[Any, ...], axes: str, flag: str, path: Path) -> tuple[Any, ...]:
    if len(values) == 1:
        return values * len(axes)
    if len(values) == 3:
        return tuple(values["xyz".index(axis)] for axis in axes)
    if len(axes) == 3:
        raise InputError(f"{path} encodes three axes. Give {flag} one value, or three.")
    return values
