"""Diffusion directions, from a .bvec file or any table of three rows or three columns."""

import re
from pathlib import Path

import numpy as np

from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InputError
from seqdesign.common.files import read_text
from seqdesign.common.plurals import counted
from seqdesign.formats.tables import TextTable, read_table

_MAX_BYTES = 1_000_000
_SAME_LENGTH = 0.03  # Vectors that are typed with two digits differ by less.
_ZERO = 1e-6


def read_directions(path: Path, most: int) -> tuple[FloatArray, str]:
    """At `most` unit vectors, as (directions, 3), and a sentence on how the file was read."""
    wanted = "three rows with the x, y and z of each direction"
    cells = read_table(read_text(path, _MAX_BYTES), path, wanted)
    named = _named_columns(cells)
    table = cells.numbers(named)
    if 3 not in table.shape or np.iscomplexobj(table):
        raise InputError(
            f"{path} has {counted(len(table), 'row')} of {counted(table.shape[1], 'number')}. "
            f"Give {wanted}, as real numbers and without b-values."
        )
    is_by_columns = len(table) == 3 and named is None
    if table.shape == (3, 3) and not _are_alike(table.T):
        is_by_columns = False
    vectors = table.T if is_by_columns else table
    lengths = np.linalg.norm(vectors, axis=1)
    is_direction = lengths > _ZERO
    if not 1 <= is_direction.sum() <= most:
        raise InputError(
            f"{path} has {counted(int(is_direction.sum()), 'direction')}. Give 1 to {most}."
        )
    if not _are_alike(vectors):
        raise InputError(
            f"{path}: the vectors are from {lengths[is_direction].min():.3g} to "
            f"{lengths.max():.3g} long, which may be meant to scale b. Give unit vectors, and list "
            "the shells in contrast.b_values."
        )
    note = (
        f"{path.name} was read as {counted(int(is_direction.sum()), 'direction')}, one in each "
        f"{'column' if is_by_columns else 'row'}, on the sequence's x, y and z."
    )
    if not is_direction.all():
        note += " Its zero vectors were left out, as contrast.b_values sets those volumes."
    return vectors[is_direction] / lengths[is_direction, None], note


def _named_columns(table: TextTable) -> list[int] | None:
    """Those headed x, y and z, or gx, bvec_y and the like, if the table has all three."""
    headings = table.above[-1].cells if table.above else []
    matches = [re.fullmatch(r"(?:[gvd]|\w+[ _.-])?([xyz])", name.casefold()) for name in headings]
    columns = {match[1]: column for column, match in enumerate(matches) if match}
    if len(columns) < 3 or len(headings) != len(table.rows[0].cells):
        return None
    return [columns[axis] for axis in "xyz"]


def _are_alike(vectors: FloatArray) -> bool:
    """Whether all rows that are not zero have one length."""
    lengths = np.linalg.norm(vectors, axis=1)
    return bool(np.all((lengths <= _ZERO) | (lengths >= (1 - _SAME_LENGTH) * lengths.max())))
