"""A raw file and its encoding, which comes from the .seq file or from the raw file itself."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.formats.pulseq.reader import read_sequence
from seqdesign.formats.raw.raw_data import MAX_NOISE_RECORDS, EncodingChoice, RawData
from seqdesign.formats.raw.raw_files import read_raw
from seqdesign.imaging.acquisition.evidence import PROBES
from seqdesign.imaging.acquisition.geometry import Geometry, locate
from seqdesign.imaging.acquisition.image_grid import ImageGrid, find_grid
from seqdesign.imaging.acquisition.image_scan import (
    choose_image,
    inline_navigators,
    likeness,
    sort_images,
    trace,
)
from seqdesign.imaging.acquisition.matching import Match, count_runs, match, missing_sequence
from seqdesign.imaging.acquisition.multiband import band_phases, overlaid_note, stated_factor
from seqdesign.imaging.acquisition.planes import check_one_plane
from seqdesign.imaging.acquisition.samples import AdcTrace
from seqdesign.imaging.acquisition.slab import Slab, find_slab
from seqdesign.imaging.acquisition.sorting import (
    ImageKey,
    Sorting,
    sort_labelled,
)

_SAME_PHASE = 0.01  # cycles


class ImageCounts(NamedTuple):
    slices: int
    echoes: int
    repetitions: int


@dataclass(frozen=True)
class RawScan:
    """All images of a raw file, before reconstruction.

    A readout is named by its row, which counts ADC events in playing order. Slices are numbered
    along their normal. In a multiband scan, a "slice" is a group of `bands` slices.

    Attributes:
        trace: Gives the nominal k and the times of some rows, as `image_scan.trace` does.
        likeness: Gives a key that is equal only for rows whose traces are the same.
        adcs: The .seq file's ADC events; None if the raw file brought its own encoding.
        noise: (channels, samples) of the noise scan, if any, scaled to a dwell of 1 s.
        has_echo_times: Whether times count from the excitation, as a field map from echoes needs.
        stated: Without a .seq file, the raw file's `OwnEncoding.parameters`.
    """

    match: Match
    sorting: Sorting
    image_grid: ImageGrid
    geometry: Geometry
    trace: Callable[..., list[AdcTrace]] = field(repr=False)
    likeness: Callable[[IntArray], bytes] = field(repr=False)
    adcs: AdcTable | None
    noise: Array | None = field(repr=False)
    has_echo_times: bool
    notes: tuple[str, ...]
    stated: dict[str, float] = field(default_factory=dict)

    @property
    def raw(self) -> RawData:
        return self.match.raw

    @property
    def grid(self) -> Grid:
        return self.image_grid.grid

    @property
    def bands(self) -> int:
        return self.sorting.bands

    @cached_property
    def band_phases(self) -> FloatArray:
        """(rows, bands): the phase in cycles that the pulses leave in each multiband slice."""
        assert self.adcs is not None
        return band_phases(self.adcs, self.sorting.slice, self.sorting.all_centres, 0)

    def with_bands_overlaid(self) -> "RawScan | None":
        """A multiband scan as one of single slices, if its bands simply add up to a picture.

        They do if nothing in the file sets them apart, and it does not call itself multiband.
        """
        assert self.adcs is not None
        if stated_factor(self.adcs) > 1:
            return None
        rows, centres = self.images[self.middle_image], self.sorting.all_centres
        cycles = self.adcs.k_at(rows, PROBES) @ centres[self.middle_image.slice].T
        cycles += self.band_phases[rows, None]
        apart = (cycles - cycles[..., :1]).reshape(-1, self.bands)
        if np.abs((apart - apart[0] + 0.5) % 1 - 0.5).max() > _SAME_PHASE:
            return None
        notes = (*self.sorting.notes, overlaid_note(self.bands))
        sorting = replace(self.sorting, band_centres=None, notes=notes)
        return with_sequence(self.match, self.adcs, sorting, self.image_grid, self.trace)

    @cached_property
    def images(self) -> dict[ImageKey, IntArray]:
        """The rows of each image that has any data."""
        return self._grouped(self.sorting.is_imaging)

    @cached_property
    def keys_by_slice(self) -> dict[int, list[ImageKey]]:
        return {index: [*keys] for index, keys in groupby(self.images, lambda key: key.slice)}

    def on_grid(self, grid: Grid) -> "RawScan":
        return replace(self, image_grid=replace(self.image_grid, grid=grid))

    @cached_property
    def first_images(self) -> list[ImageKey]:
        """The first echo and repetition of each slice."""
        first = min(self.images)
        return [key for key in self.images if key[1:] == first[1:]]

    @property
    def middle_image(self) -> ImageKey:
        """What all images share is estimated in this one."""
        return self.first_images[len(self.first_images) // 2]

    @cached_property
    def navigators(self) -> dict[ImageKey, IntArray]:
        if self.adcs is not None and inline_navigators(self.adcs):
            return self.images
        return self._grouped(self.sorting.is_navigator)

    @cached_property
    def references(self) -> dict[ImageKey, IntArray]:
        return self._grouped(self.sorting.is_reference)

    @cached_property
    def counts(self) -> ImageCounts:
        """The size of the series, without the repetitions that an aborted scan did not start."""
        return ImageCounts(
            slices=len(self.geometry.slice_centres),
            echoes=int(self.sorting.echo.max()) + 1,
            repetitions=max(key.repetition for key in self.images) + 1,
        )

    @cached_property
    def slabs(self) -> dict[int, Slab]:
        """The slab of each slice index, found from its first image. Empty without a .seq file."""
        slabs: dict[int, Slab] = {}
        if self.adcs is not None:
            for (index, _, _), rows in self.images.items():
                if index not in slabs:
                    slabs[index] = find_slab(self.adcs, rows, self.sorting, self.image_grid)
        return slabs

    def slab_of(self, row: int) -> Slab:
        return self.slabs.get(int(self.sorting.slice[row]), Slab(np.zeros(3), np.zeros(3)))

    def _grouped(self, wanted: Array) -> dict[ImageKey, IntArray]:
        """The acquired rows for which `wanted` is true, by image, in ascending order of keys."""
        sorting, rows = self.sorting, np.flatnonzero(wanted & self.match.is_acquired)
        keys = np.column_stack([sorting.slice, sorting.echo, sorting.repetition])[rows]
        order = np.lexsort(keys.T[::-1])
        starts = np.flatnonzero(np.diff(keys[order], axis=0, prepend=-1).any(axis=1))
        groups = np.split(rows[order], starts[1:]) if len(rows) else []
        names = keys[order][starts].tolist()
        return {ImageKey(*name): group for name, group in zip(names, groups, strict=True)}


class ScanChoice(EncodingChoice, Protocol):
    """What the user says of a raw file: also an array's `axes`, and the one `slice` wanted."""

    @property
    def axes(self) -> tuple[str, ...] | None: ...

    @property
    def slice(self) -> int | None: ...


def open_scan(raw_path: Path, seq_path: Path | None, choice: ScanChoice) -> RawScan:
    """Open a raw file with the .seq file that was played, or without one if it needs none.

    Raises an InputError if the two files do not belong together.
    """
    scan = (
        _without_sequence(read_raw(raw_path, None, choice.axes), choice)
        if seq_path is None
        else _open_with_sequence(raw_path, seq_path, choice)
    )
    if not scan.images:
        raise InputError(f"{raw_path} ends before the first imaging readout. Run the scan again.")
    return scan


def _open_with_sequence(raw_path: Path, seq_path: Path, choice: ScanChoice) -> RawScan:
    adcs = AdcTable(read_sequence(seq_path))
    raw = read_raw(raw_path, adcs.samples, choice.axes)
    sorting = _chosen(sort_images(adcs), choice, seq_path)
    rows, _ = choose_image(sorting, ImageKey(0, 0, 0), seq_path)
    matched, adcs, sorting = _match_runs(raw, adcs, sorting)
    k = [sorting.in_plane(each.k) for each in trace(adcs, rows)]
    found = find_grid(adcs.sequence, k, choice, raw.fov)
    del k
    check_one_plane(adcs, sorting, found)
    return with_sequence(matched, adcs, sorting, found, partial(trace, adcs))


def _match_runs(raw: RawData, adcs: AdcTable, sorting: Sorting) -> tuple[Match, AdcTable, Sorting]:
    """Match the data to the file, or else to the file played as often as they need."""
    try:
        return match(raw, adcs, sorting.is_noise), adcs, sorting
    except InputError as error:
        runs = count_runs(raw, adcs, sorting.is_noise)
        if runs < 2 or (runs - 1) * np.sum(~sorting.is_noise) > len(raw.lengths):
            raise
        adcs, sorting = adcs.repeated(runs), sorting.repeated(runs)
        try:
            matched = match(raw, adcs, sorting.is_noise)
        except InputError:
            raise error from None
    note = (
        f"The data hold the sequence {runs} times over, as when the console repeats it. Each run "
        "was made a repetition."
    )
    return replace(matched, notes=(note, *matched.notes)), adcs, sorting


def _chosen(sorting: Sorting, choice: ScanChoice, path: Path) -> Sorting:
    if choice.slice is None:
        return sorting
    if sorting.bands > 1:
        raise InputError(f"{path} is multiband, so its slices are made together. Remove --slice.")
    if choice.slice >= (count := len(sorting.slice_centres)):
        raise InputError(f"{path} has no slice {choice.slice}. Give --slice 0 to {count - 1}.")
    return sorting.of_slice(choice.slice)


def with_sequence(
    matched: Match,
    adcs: AdcTable,
    sorting: Sorting,
    found: ImageGrid,
    traces: Callable[..., list[AdcTrace]],
) -> RawScan:
    """The scan of raw data that have been `matched` to a file. `traces` is as `RawScan.trace`."""
    raw = matched.raw
    noise, noise_rows = raw.noise, np.flatnonzero(sorting.is_noise)[:MAX_NOISE_RECORDS]
    if len(own := noise_rows[matched.is_acquired[noise_rows]]):
        pairs = zip(matched.values(own), adcs.dwell[own].tolist(), strict=True)
        measured = np.hstack([values * dwell**0.5 for values, dwell in pairs])
        noise = measured if measured.any() else noise
    elif raw.flagged_noise is not None and (len(noise_rows) or noise is None):
        # The header's dwell can be wrong, so the sequence's is taken.
        dwell = float(adcs.dwell[noise_rows[0] if len(noise_rows) else sorting.is_imaging.argmax()])
        noise = raw.flagged_noise * dwell**0.5
    mapping = (adcs.sequence.definition("OrientationMapping") or "").strip().upper()
    sorting, geometry = locate(matched, sorting, found, mapping)
    notes = (*raw.notes, *matched.notes, *sorting.notes, *found.notes, *geometry.notes)
    alike = partial(likeness, adcs, found.basis if sorting.bands == 1 else np.eye(3))
    return RawScan(matched, sorting, found, geometry, traces, alike, adcs, noise, True, notes)


def _without_sequence(raw: RawData, choice: ScanChoice) -> RawScan:
    if raw.encoding is None:
        raise missing_sequence(raw)
    own, count = raw.encoding(choice), len(raw.lengths)
    dims = own.grid.dims
    fov = np.resize(np.multiply(choice.fov_mm, 1e-3), dims) if choice.fov_mm else own.grid.fov
    matrix = np.resize(choice.matrix, dims) if choice.matrix else own.grid.matrix
    grid = Grid(tuple(map(float, fov)), tuple(map(int, matrix)))
    found = ImageGrid(grid, "xyz"[:dims], np.eye(3)[:, :dims], own.thickness)
    matched = Match(raw, np.arange(count), np.arange(count) + 1)
    sorting = _chosen(sort_labelled(own.labels, own.is_used), choice, raw.path)
    sorting, geometry = locate(matched, sorting, found, "")

    def traces(rows: IntArray, navigators: bool = False) -> list[AdcTrace]:
        pairs = zip(own.trace(rows), own.dwells[rows].tolist(), strict=True)
        return [AdcTrace(k, times, dwell) for (k, times), dwell in pairs]

    noise = raw.noise
    if noise is None and raw.flagged_noise is not None:
        noise = raw.flagged_noise * float(own.dwells[sorting.is_imaging.argmax()]) ** 0.5
    notes = (*raw.notes, *own.notes, *geometry.notes)
    return RawScan(
        matched,
        sorting,
        found,
        geometry,
        traces,
        own.likeness,
        None,
        noise,
        own.has_echo_times,
        notes,
        own.parameters,
    )
