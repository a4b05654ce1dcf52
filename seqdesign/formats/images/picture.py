"""What every reader of images returns, and the ways up of its values."""

from dataclasses import dataclass
from math import prod

import numpy as np

from seqdesign.common.arrays import Array
from seqdesign.common.errors import InputError

MAX_BYTES = 2_000_000_000
MAX_VALUES = 150_000_000
MAX_FILES = 20_000  # in a folder
LUMA = np.array([0.2126, 0.7152, 0.0722])


@dataclass(frozen=True)
class Picture:
    """Values indexed [x, y(, z)], with x to the right and y up, and the relative pixel sizes.

    `notes` tell the user what was chosen, where the file held more than one reading.
    """

    values: Array
    spacing: tuple[float, ...]
    notes: tuple[str, ...] = ()


def from_rows(array: Array) -> Array:
    """([slice,] row, column), first row on top, as [x, y(, z)]."""
    return np.flip(array, -2).T


def to_rows(array: Array) -> Array:
    """The inverse of `from_rows`."""
    return np.ascontiguousarray(np.flip(array.T, -2))


def grey(array: Array) -> Array:
    """Luma, with anything transparent as black."""
    luma = array[..., :3] @ LUMA
    return luma * array[..., 3] if array.shape[-1] == 4 else luma


def check_values(shape: tuple[int, ...], source: object) -> None:
    if prod(shape) > MAX_VALUES:
        raise InputError(f"{source} is over the size limit of {MAX_VALUES:,} values. Crop it.")
