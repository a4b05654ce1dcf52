"""SENSE in one step, for a slice whose lines are already transformed along the readout.

Each column x of the image is then a small problem of its own,

    min Σ_{c, l} w_l |h[c, l] − Σ_y coil[c, y] E[l, y] x[y]|²
        + Σ_y ridge[y] |x[y]|² + pile_ridge ‖x − G x‖²,

with E[l, y] = gain_l exp(−2πi (k_l y + f[y] t_l)) / √N. One inverse serves any number of images.

G is E†E for a scan with the same timing that skips no line and has no decay. It is the identity
unless the field stretches voxels or piles them up, so the last term acts only there.
"""

from itertools import cycle

import numpy as np

from seqdesign.common.arrays import Array, FloatArray

_BEYOND_REACH = 0.1
"""A ridge on k-space beyond the last line. The coils would extend it there, but mostly by noise."""
_BATCH_COLUMNS = 8


class ColumnSense:
    """`coils` is (sets, coils, columns, rows), and `field_hz` (columns, rows).

    With two sets of maps, a column holds the rows of the first and then those of the second.
    For each line, in rising order: `cells` is its k in cells, `times` its t in s, and `durations`
    its ADC time.

    In a multiband scan each set is a slice. `field_hz` then has a map for each, and `phasors`, as
    (sets, lines), is the factor on each one's signal.
    """

    def __init__(
        self,
        coils: Array,
        field_hz: Array | None,
        cells: FloatArray,
        times: FloatArray,
        gains: FloatArray,
        durations: FloatArray,
        ridge: Array | float,
        pile_ridge: float = 0.0,
        phasors: Array | None = None,
    ) -> None:
        sets, _, columns, rows = coils.shape
        step = np.diff(cells).max(initial=1)
        # So weighted, a voxel that nothing folds onto has an eigenvalue of about 1.
        weights = durations * (np.ptp(cells) + step) / durations.sum()
        fields = [None] if field_hz is None else list(field_hz.reshape(-1, columns, rows))
        waves = [_waves(rows, cells, each, times) * gains.astype(np.float32) for each in fields]
        self._adjoint = np.concatenate(waves * (sets // len(fields)), axis=1)
        if phasors is not None:
            self._adjoint *= np.repeat(phasors.conj(), rows, axis=0)
        self._weights = weights.astype(np.float32)[:, None]
        self._coils = np.ascontiguousarray(np.concatenate(coils, axis=2).transpose(1, 2, 0).conj())

        every, identity = np.arange(rows) - rows // 2, np.eye(rows, dtype=np.float32)
        is_reached = (every > cells.min() - step) & (every < cells.max() + step)
        beyond = _waves(rows, every[~is_reached], None, times)
        beyond_ridge = _BEYOND_REACH * beyond @ beyond.conj().mT
        reached = every[is_reached]
        reached_times = _times_at(reached, cells, times)
        self._normal = np.empty((columns, sets * rows, sets * rows), np.complex64)
        for start in range(0, columns, _BATCH_COLUMNS):
            some = slice(start, start + _BATCH_COLUMNS)
            adjoint = self._adjoint if field_hz is None else self._adjoint[some]
            spread = adjoint @ (self._weights * adjoint.conj().mT)
            matrix = spread * (self._coils[some] @ self._coils[some].conj().mT)
            penalties = []
            for field in fields:
                penalties.append(beyond_ridge)
                if field is not None:
                    unskipped = _waves(rows, reached, field[some], reached_times)
                    piled = identity - unskipped @ unskipped.conj().mT
                    penalties[-1] = beyond_ridge + pile_ridge * (piled @ piled)
            for first, penalty in zip(range(0, sets * rows, rows), cycle(penalties)):
                matrix[:, first : first + rows, first : first + rows] += penalty
            self._normal[some] = matrix
        self.set_ridge(ridge)

    def set_ridge(self, ridge: Array | float) -> None:
        """One for all voxels, or one for each as (columns, rows)."""
        self._inverse, rows = self._normal.copy(), np.arange(self._normal.shape[1])
        self._inverse[:, rows, rows] += ridge
        for start in range(0, len(self._inverse), _BATCH_COLUMNS):
            some = slice(start, start + _BATCH_COLUMNS)
            self._inverse[some] = np.linalg.inv(self._inverse[some])

    def image(self, profiles: Array) -> Array:
        """(columns, rows), from h as (coils, lines, columns)."""
        folded = self._adjoint @ np.multiply(profiles.T, self._weights, order="C")
        folded *= self._coils
        combined = folded @ np.ones((folded.shape[2], 1), np.complex64)
        return (self._inverse @ combined)[..., 0]

    def profiles(self, image: Array) -> Array:
        """The h that `image` would give."""
        return (self._adjoint.mT @ (self._coils * image.conj()[..., None])).conj().T


def _times_at(wanted: FloatArray, cells: FloatArray, times: FloatArray) -> FloatArray:
    """Linear between the lines, and at the mean pace beyond the first and the last."""
    pace = (times[-1] - times[0]) / (np.ptp(cells) or 1)
    return np.interp(wanted, cells, times - pace * cells) + pace * wanted


def _waves(rows: int, cells: FloatArray, field_hz: Array | None, times: FloatArray) -> Array:
    """exp(2πi (k y + f t)) / √N as (columns, rows, lines). Without a field there is one column."""
    cycles = np.outer(np.arange(rows) - rows // 2, cells / rows)[None]
    if field_hz is not None:
        cycles = cycles + field_hz[..., None] * times
    angles = (2 * np.pi * cycles).astype(np.float32)
    return (np.cos(angles) + 1j * np.sin(angles)) * np.float32(rows**-0.5)
