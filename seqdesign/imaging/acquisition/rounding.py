"""Rounding k and times to whole cells, so that values that agree can be compared exactly."""

import numpy as np

from seqdesign.common.arrays import FloatArray

# Sequences put many values on whole and half cells. With an edge between cells there, as `floor`
# and `round` have, the last digit of a file's numbers would decide between two cells. This offset
# is far from 0, ¼, ½ and the other simple fractions; its exact value does not matter.
_OFF_THE_GRID = 0.37


def cell_of(values: FloatArray | float) -> FloatArray:
    """The number of the cell, of width 1, that each value lies in."""
    return np.floor(np.add(values, _OFF_THE_GRID))
