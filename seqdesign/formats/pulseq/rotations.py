"""Storing turned copies of a waveform once, with the ROTATIONS extension of format 1.5.1.

Siemens turns each block by its own rotation. GE turns a whole segment by one, so there the other
gradients of the segment are stored turned back.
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

_SAME = 5e-6  # of the peak: what a file's six digits cannot tell apart
_TRIES = 32  # stored waveforms of the same length and energy that a new one is compared with

Rows = tuple[int, ...]  # of the gradient events on x, y and z


def with_rotations(sequence: Any) -> tuple[Any, list[FloatArray]]:
    """A copy of a pypulseq Sequence that has ROTATIONS, and their quaternions (w, x, y, z).

    pypulseq cannot unpack the copy's blocks. Without any turned waveform, `sequence` is returned.
    """
    if any(data[7] for data in sequence.adc_library.data.values()):
        return sequence, []  # pypulseq loses an ADC's phase shape when it renumbers shapes.
    seq = copy.deepcopy(sequence)
    numbers, store, trids = list(seq.block_events), _Store(seq), libraries.trid_rows(seq)
    starts = [
        index
        for index, events in enumerate(seq.block_events.values())
        if not (trids and index and trids.isdisjoint(libraries.extensions(seq, events[EXTENSION])))
    ]
    ids: dict[bytes, int] = {}
    for start, stop in pairwise([*starts, len(numbers)]):
        driven = [n for n in numbers[start:stop] if seq.block_events[n][GRADIENTS].any()]
        if found := store.turned_back([tuple(seq.block_events[n][GRADIENTS]) for n in driven]):
            rotation, stored = found
            own = "ROTATIONS", ids.setdefault(rotation.tobytes(), len(ids) + 1)
            for number, rows in zip(driven, stored, strict=True):
                seq.block_events[number][GRADIENTS] = rows
                others = libraries.extensions(seq, seq.block_events[number][EXTENSION])
                libraries.set_extensions(seq, number, [own, *others])
    if not ids:
        return sequence, []
    if trids:
        libraries.label_segments(seq, starts)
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

    def turned_back(self, blocks: list[Rows]) -> tuple[FloatArray, list[Rows]] | None:
        """A rotation, and the events that it turns into `blocks`, if that saves a waveform."""
        if (key := tuple(blocks)) not in self._known:
            self._known[key] = self._turned_back(blocks)
        return self._known[key]

    def _turned_back(self, blocks: list[Rows]) -> tuple[FloatArray, list[Rows]] | None:
        # Beside a waveform in the plane, lobes on z stay as they are under a turn about z.
        aside = [
            rows[2] * (self._waveform(rows) is None and self._waveform((*rows[:2], 0)) is not None)
            for rows in blocks
        ]
        bare = [(*rows[:2], rows[2] - z) for rows, z in zip(blocks, aside, strict=True)]
        waveforms = {rows: each for rows in bare if (each := self._waveform(rows)) is not None}
        if not waveforms:
            return None
        longest = max(waveforms, key=lambda rows: len(waveforms[rows]))
        rotation = self._match(waveforms[longest], turned=True)[1]
        stored = [self._stored(rows, waveforms.get(rows), rotation) for rows in bare]
        if None in stored or stored == bare or (any(aside) and rotation[2, 2] != 1):
            return None
        return rotation, [(*r[:2], z or r[2]) for r, z in zip(stored, aside, strict=True) if r]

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
        amplitudes = np.array([table.data[row][0] if row else 0 for row in rows]) @ rotation
        amplitudes[np.abs(amplitudes) < FAINTEST] = FAINTEST
        return tuple(
            table.find_or_insert((float(amplitude), *timing), "t")[0] if is_mixed else row
            for row, amplitude, is_mixed in zip(rows, amplitudes, mixed, strict=True)
        )

    def _match(
        self, waveform: FloatArray, rows: Rows | None = None, *, turned: bool = False
    ) -> tuple[Rows, FloatArray]:
        """A kept waveform equal to this one, or with `turned` one that a rotation makes equal.

        Otherwise the rotation is the identity, and without `turned` this one is kept as `rows`.
        """
        level, tolerance = np.log(np.linalg.norm(waveform)) / 1e-4, _SAME * np.abs(waveform).max()
        keys = [(len(waveform), int(side)) for side in (np.floor(level), np.floor(level) + 1)]
        for kept, base in [each for key in keys for each in self._kept.get(key, [])[:_TRIES]]:
            if np.abs(base - waveform).max() <= tolerance:
                return kept, np.eye(3)
            if turned and (rotation := rotation_between(base, waveform, tolerance / 2)) is not None:
                return kept, rotation
        if not turned:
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
    shapes = {
        i for row, data in gradients.data.items() if gradients.type[row] == "g" for i in data[3:5]
    }
    shapes |= {shape for data in seq.rf_library.data.values() for shape in data[1:4]}
    seq.shape_library.data = {i: data for i, data in seq.shape_library.data.items() if i in shapes}
    return seq.remove_duplicates(in_place=True)
