"""From any .seq file to the readouts and the grid of one image."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np

from seqdesign.common import progress
from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.formats.pulseq.reader import SequenceFile, read_sequence
from seqdesign.formats.pulseq.triggers import with_trigger_waits
from seqdesign.imaging.acquisition.image_grid import (
    GridChoice,
    ImageGrid,
    NoImageError,
    assumed_grid,
    find_grid,
)
from seqdesign.imaging.acquisition.rounding import cell_of
from seqdesign.imaging.acquisition.samples import AdcTrace
from seqdesign.imaging.acquisition.selection import LEAST_SELECTION, selection_gradients
from seqdesign.imaging.acquisition.slab import Slab, find_slab
from seqdesign.imaging.acquisition.sorting import (
    ImageKey,
    Sorting,
    sort_readouts,
)
from seqdesign.validation.nucleus import choose_nucleus

MAX_SAMPLES = 30_000_000


class ImageChoice(GridChoice, Protocol):
    """Settings that pick an image by `slice`, `echo` and `repetition`, and may give its grid."""

    @property
    def slice(self) -> int: ...

    @property
    def echo(self) -> int: ...

    @property
    def repetition(self) -> int: ...


@dataclass(frozen=True)
class ImageScan:
    """One image of a .seq file: the readouts of one slice (or volume), echo and repetition.

    Attributes:
        grid, written: As those of `ImageGrid`.
        axes: The name of the sequence's axis that is nearest to each column of k.
        readouts: The image's ADC events, with k on the grid's axes.
        counts: How many slices, echoes and repetitions the file has.
        duration: The whole file's duration in s, with its waits for triggers.
        b0: The field strength in T, if the file defines it.
        gamma, nucleus: The gyromagnetic ratio, in Hz/T, and the name of what has it.
        basis: (3, dims): the direction of each column of k on the sequence's axes.
        adcs: All ADC events of the file.
        sorting: What each of those is for.
        rows: The row of `adcs` for each of `readouts`.
        centre: The slice's centre, in m on the sequence's axes.
        band: Which of its pulse's bands the slice is.
        thickness: The slice's thickness in m, if the file gives it.
        slab: The shift that centres a volume on its slab.
    """

    path: Path
    grid: Grid
    written: Grid
    axes: str
    readouts: list[AdcTrace]
    counts: dict[str, int]
    duration: float
    b0: float | None
    gamma: float
    nucleus: str
    basis: FloatArray = field(repr=False)
    adcs: AdcTable = field(repr=False)
    sorting: Sorting = field(repr=False)
    rows: IntArray = field(repr=False)
    centre: FloatArray
    thickness: float | None
    slab: Slab
    notes: tuple[str, ...]
    band: int = 0

    @property
    def image_grid(self) -> ImageGrid:
        return ImageGrid(self.grid, self.axes, self.basis, self.thickness, cropped=self.written)


def read_scan(path: Path, settings: ImageChoice) -> ImageScan:
    """Read a .seq file, and trace the readouts of the image that `settings` choose."""
    adcs = AdcTable(with_trigger_waits(read_sequence(path)))
    return _scan_of(adcs, sort_images(adcs), settings, find_grid)


def read_any_scan(path: Path, settings: ImageChoice) -> ImageScan:
    """As `read_scan`, but a file of projections, spectra or noise gets a grid too."""
    adcs = AdcTable(with_trigger_waits(read_sequence(path)))
    if not len(adcs):
        raise InputError(f"{path} has no ADC event, so it gives no data.")
    sorting = sort_readouts(adcs)
    is_imaging = sorting.is_imaging if sorting.is_imaging.any() else np.ones(len(adcs), bool)
    sorting = replace(_with_passes(sorting), is_imaging=is_imaging)
    try:
        return _scan_of(adcs, sorting, settings, find_grid)
    except NoImageError:
        return _scan_of(adcs, sorting, settings, partial(assumed_grid, _slice_normal(adcs)))


def _slice_normal(adcs: AdcTable) -> FloatArray:
    """The gradient under the last readout's excitation, or z if there is none."""
    gradient = selection_gradients(adcs, adcs.excitation[-1:])[0]
    return gradient if np.linalg.norm(gradient) > LEAST_SELECTION else np.eye(3)[2]


def _scan_of(
    adcs: AdcTable,
    sorting: Sorting,
    settings: ImageChoice,
    grid_of: Callable[[SequenceFile, list[FloatArray], GridChoice], ImageGrid],
) -> ImageScan:
    sequence, path = adcs.sequence, adcs.sequence.path
    group, band = _group_and_band(sorting, settings.slice, path)
    rows, counts = choose_image(sorting, ImageKey(group, settings.echo, settings.repetition), path)
    counts["slice"] *= sorting.bands
    traces = trace(adcs, rows)
    found = grid_of(sequence, [sorting.in_plane(each.k) for each in traces], settings)
    nucleus = choose_nucleus(sequence, None)
    b0 = sequence.number("B0")
    centre = sorting.all_centres[sorting.slice[rows[0]], band]
    slab = find_slab(adcs, rows, sorting, found)
    return ImageScan(
        path=path,
        grid=found.grid,
        written=found.written,
        axes=found.axes,
        readouts=[replace(each, k=each.k @ found.basis) for each in traces],
        counts=counts,
        duration=sequence.duration,
        b0=b0 if b0 is not None and 0 < b0 <= 30 else None,
        gamma=nucleus.gamma,
        nucleus=nucleus.name,
        basis=found.basis,
        adcs=adcs,
        sorting=sorting,
        rows=rows,
        centre=centre,
        thickness=found.thickness,
        slab=slab,
        notes=(*sorting.notes, *found.notes, *slab.notes),
        band=band,
    )


def _group_and_band(sorting: Sorting, index: int, path: Path) -> tuple[int, int]:
    """Where slice `index` is to be found. Multiband slices are counted along their normal."""
    if (centres := sorting.band_centres) is None:
        return index, 0
    order = np.argsort(centres @ (centres[0, -1] - centres[0, 0]), axis=None)
    if index >= len(order):
        raise InputError(f"{path} has no slice {index}. Give --slice 0 to {len(order) - 1}.")
    return divmod(int(order[index]), sorting.bands)


def sort_images(adcs: AdcTable) -> Sorting:
    """Sort the readouts into images. Unlabelled passes through a whole image become repetitions.

    Raises an InputError if the file forms no image, or images that cannot be told apart.
    """
    sorting = sort_readouts(adcs) if len(adcs) else None
    if sorting is None or not sorting.is_imaging.any():
        raise InputError(
            f"{adcs.sequence.path} forms no image: it has no ADC event after an excitation, other "
            "than navigators, noise and calibration scans."
        )
    if sorting.refusal is not None:
        raise InputError(sorting.refusal)
    return _with_passes(sorting)


def _with_passes(sorting: Sorting) -> Sorting:
    return replace(sorting, repetition=sorting.repetition + sorting.passes)


def choose_image(sorting: Sorting, wanted: ImageKey, path: Path) -> tuple[IntArray, dict[str, int]]:
    """The rows of one image, and how many slices, repetitions and echoes there were to choose from.

    `wanted` counts from 0 among those that exist: the repetitions of the chosen slice, and the
    echoes of the chosen repetition. `path` is the file that an error names.
    """
    rows, counts = np.flatnonzero(sorting.is_imaging), {}
    for name in ("slice", "repetition", "echo"):
        counter, index = getattr(sorting, name)[rows], getattr(wanted, name)
        values = np.unique(counter)
        counts[name] = len(values)
        if index >= len(values):
            raise InputError(f"{path} has no {name} {index}. Give --{name} 0 to {len(values) - 1}.")
        rows = rows[counter == values[index]]
    return rows, counts


def inline_navigators(adcs: AdcTable) -> int:
    """The number of samples at the start of every ADC that are EPI navigators, not image."""
    count = adcs.sequence.number("NavigatorSamples") or 0
    return int(count) if 0 < count < adcs.samples.min() else 0


def trace(adcs: AdcTable, rows: IntArray, navigators: bool = False) -> list[AdcTrace]:
    """The nominal k and the times of these rows of `adcs`, on all three of the sequence's axes.

    Navigator samples at the start of an ADC are left out. With `navigators`, only they are kept.
    """
    inline = inline_navigators(adcs)
    part = slice(0, inline) if navigators and inline else slice(inline, None)
    if adcs.samples[rows].sum() > MAX_SAMPLES:
        raise InputError(
            f"{adcs.sequence.path} is over the limit of {MAX_SAMPLES:,} samples an image."
        )
    if not len(rows):
        return []
    examples, form_of = adcs.forms(rows)
    paths = []
    with progress.task("Tracing k-space", len(examples)) as advance:
        for row in examples.tolist():
            paths.append(adcs.path(row)[part])
            advance(1)
    traces = []
    for row, form in zip(rows.tolist(), form_of.tolist(), strict=True):
        k, times = adcs.k_start[row] + paths[form], adcs.times(row) - adcs.echo_time[row]
        traces.append(AdcTrace(k, times[part], float(adcs.dwell[row]), part.start))
    return traces


def likeness(adcs: AdcTable, basis: FloatArray, rows: IntArray) -> bytes:
    """A key that is equal only if these rows' traces agree on `basis`, to 0.01/m and 0.1 µs."""
    starts, opened = adcs.k_start[rows] @ basis, adcs.start[rows] - adcs.echo_time[rows]
    table = np.column_stack([adcs.path_keys(rows), cell_of(1e2 * starts), cell_of(1e7 * opened)])
    return hashlib.blake2b(table.tobytes()).digest()
