"""Storing rotated copies of a waveform once, with the ROTATIONS extension of format 1.5.1.

Siemens rotates each block by its own rotation. GE rotates a whole segment by one, so there the
other gradients of the segment are stored with the inverse rotation.
"""

import copy
from dataclasses import dataclass, field
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np
from pypulseq.decompress_shape import decompress_shape
from scipy.spatial.transform import Rotation

from seqdesign.common.arrays import FloatArray
from seqdesign.common.turns import rotation_between
from seqdesign.formats.pulseq import libraries
from seqdesign.formats.pulseq.libraries import EXTENSION, FAINTEST, GRADIENTS
from seqdesign.formats.pulseq.trids import label_segments, trid_rows

_SAME = 5e-6  # of the peak: what a file's six digits cannot tell apart
_TRIES = 32  # stored waveforms of the same length and energy that a new one is compared with

Rows = tuple[int, ...]  # of the gradient events on x, y and z


def with_rotations(sequence: Any) -> tuple[Any, list[FloatArray]]:
    """A copy of a pypulseq Sequence that has ROTATIONS, and their quaternions (w, x, y, z).

    pypulseq cannot unpack the copy's blocks. Without any rotated waveform, `sequence` is returned.
    """
    if libraries.modulated_adcs(sequence):
        return sequence, []  # pypulseq loses an ADC's phase shape when it renumbers shapes.
    seq = copy.deepcopy(sequence)
    numbers, store, trids = list(seq.block_events), _Store(seq), trid_rows(seq)
    starts = [
        index
        for index, events in enumerate(seq.block_events.values())
        if not (trids and index and trids.isdisjoint(libraries.extensions(seq, events[EXTENSION])))
    ]
    ids: dict[bytes, int] = {}
    for start, stop in pairwise([*starts, len(numbers)]):
        driven = [n for n in numbers[start:stop] if seq.block_events[n][GRADIENTS].any()]
        if found := store.unrotated([tuple(seq.block_events[n][GRADIENTS]) for n in driven]):
            rotation, stored = found
            own = "ROTATIONS", ids.setdefault(rotation.tobytes(), len(ids) + 1)
            for number, rows in zip(driven, stored, strict=True):
                seq.block_events[number][GRADIENTS] = rows
                others = libraries.extensions(seq, seq.block_events[number][EXTENSION])
                libraries.set_extensions(seq, number, [own, *others])
    if not ids:
        return sequence, []
    if trids:
        label_segments(seq, starts)
    matrices = [np.frombuffer(each).reshape(3, 3) for each in ids]
    return _without_unused(seq), list(np.roll(Rotation.from_matrix(matrices).as_quat(), 1, axis=1))


@dataclass
class _Store:
    """The distinct waveforms of `seq` so far, by their length and energy."""

    seq: Any
    _kept: dict[tuple[int, int], list[tuple[Rows, FloatArray]]] = field(default_factory=dict)
    _known: dict[tuple[Rows, ...], tuple[FloatArray, list[Rows]] | None] = field(
        default_factory=dict
    )

    def unrotated(self, blocks: list[Rows]) -> tuple[FloatArray, list[Rows]] | None:
        """A rotation for these blocks, and the events to store so that it gives them back.

        None if that would save no waveform.
        """
        if (key := tuple(blocks)) not in self._known:
            self._known[key] = self._unrotated(blocks)
        return self._known[key]

    def _unrotated(self, blocks: list[Rows]) -> tuple[FloatArray, list[Rows]] | None:
        # Beside a waveform in the plane, lobes on z stay as they are under a rotation about z.
        aside = [self._lobe_on_z(rows) for rows in blocks]
        bare = [(*rows[:2], rows[2] - z) for rows, z in zip(blocks, aside, strict=True)]
        waveforms = {rows: each for rows in bare if (each := self._waveform(rows)) is not None}
        if not waveforms:
            return None
        longest = max(waveforms, key=lambda rows: len(waveforms[rows]))
        rotation = self._match(waveforms[longest], rotated=True)[1]
        stored = [self._stored(rows, waveforms.get(rows), rotation) for rows in bare]
        if None in stored or stored == bare or (any(aside) and rotation[2, 2] != 1):
            return None
        return rotation, [(*r[:2], z or r[2]) for r, z in zip(stored, aside, strict=True) if r]

    def _lobe_on_z(self, rows: Rows) -> int:
        """The event on z, if it alone keeps a block from being one sampled waveform; else 0."""
        x, y, z = rows
        if self._waveform(rows) is None and self._waveform((x, y, 0)) is not None:
            return z
        return 0

    def _stored(self, rows: Rows, waveform: FloatArray | None, rotation: FloatArray) -> Rows | None:
        """The events that `rotation` turns into `rows`; None if they would have no simple form."""
        is_same = np.array_equal(rotation, np.eye(3))
        if waveform is not None:
            return self._match(waveform @ rotation, rows if is_same else None)[0]
        mixed = np.abs(np.diag(rotation) - 1) > 0
        moved = [row for row, is_mixed in zip(rows, mixed, strict=True) if row and is_mixed]
        forms = {libraries.gradient_form(self.seq, row) for row in moved}
        if not forms:
            return rows
        (kind, *timing), *others = forms
        if others or kind != "t":
            return None
        table = self.seq.grad_library
        amplitudes = np.array(
            [libraries.gradient_row(self.seq, row).amplitude if row else 0 for row in rows]
        )
        amplitudes = amplitudes @ rotation
        amplitudes[np.abs(amplitudes) < FAINTEST] = FAINTEST
        return tuple(
            table.find_or_insert((float(amplitude), *timing), "t")[0] if is_mixed else row
            for row, amplitude, is_mixed in zip(rows, amplitudes, mixed, strict=True)
        )

    def _match(
        self, waveform: FloatArray, rows: Rows | None = None, *, rotated: bool = False
    ) -> tuple[Rows, FloatArray]:
        """Look for `waveform` among those kept so far. Returns its events, and a rotation.

        With `rotated`, a kept waveform also matches if a rotation makes it equal; if none matches,
        the events are `rows` or empty. Without `rotated`, a waveform that matches none is kept,
        under the events `rows` or else under new ones. Wherever no rotation was needed, it is the
        identity.
        """
        level, tolerance = np.log(np.linalg.norm(waveform)) / 1e-4, _SAME * np.abs(waveform).max()
        keys = [(len(waveform), int(side)) for side in (np.floor(level), np.floor(level) + 1)]
        for kept, base in [each for key in keys for each in self._kept.get(key, [])[:_TRIES]]:
            if np.abs(base - waveform).max() <= tolerance:
                return kept, np.eye(3)
            if (
                rotated
                and (rotation := rotation_between(base, waveform, tolerance / 2)) is not None
            ):
                return kept, rotation
        if not rotated:
            rows = rows or self._registered(waveform)
            self._kept.setdefault((len(waveform), round(level)), []).append((rows, waveform))
        return rows or (), np.eye(3)

    def _waveform(self, rows: Rows) -> FloatArray | None:
        """(steps, 3) in Hz/m, if all events are on the regular raster and rest at both ends."""
        table, axes = self.seq.grad_library, [np.zeros(0)] * 3
        for axis, row in enumerate(rows):
            if row:
                if table.type[row] != "g":
                    return None
                amplitude, first, last, shape, times, delay = table.data[row]
                if first or last or times:
                    return None
                count, *data = self.seq.shape_library.data[shape]
                samples = decompress_shape(SimpleNamespace(num_samples=count, data=np.array(data)))
                axes[axis] = np.r_[
                    np.zeros(round(delay / self.seq.grad_raster_time)), amplitude * samples
                ]
        steps = max(map(len, axes))
        waveform = np.stack([np.pad(each, (0, steps - len(each))) for each in axes], axis=1)
        return waveform if waveform.any() else None

    def _registered(self, waveform: FloatArray) -> Rows:
        times = (np.arange(len(waveform)) + 0.5) * self.seq.grad_raster_time
        keys = {"type": "grad", "tt": times, "first": 0.0, "last": 0.0, "delay": 0.0}
        return tuple(
            self.seq.register_grad_event(SimpleNamespace(waveform=samples, **keys))[0]
            if np.abs(samples).max() > FAINTEST
            else 0
            for samples in waveform.T
        )


def _without_unused(seq: Any) -> Any:
    played = {row for events in seq.block_events.values() for row in events[GRADIENTS].tolist()}
    gradients = seq.grad_library
    gradients.data = {row: data for row, data in gradients.data.items() if row in played}
    shapes = {shape for row in seq.rf_library.data for shape in libraries.rf_row(seq, row).shapes}
    for row in gradients.data:
        if isinstance(gradient := libraries.gradient_row(seq, row), libraries.WaveformRow):
            shapes |= {gradient.shape, gradient.time_shape}
    seq.shape_library.data = {i: data for i, data in seq.shape_library.data.items() if i in shapes}
    return seq.remove_duplicates(in_place=True)
