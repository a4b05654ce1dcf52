"""Which image each readout belongs to: by labels, or else by k, timing and pulses."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.imaging.acquisition import evidence
from seqdesign.imaging.acquisition.groups import alike, groups_of, ranks
from seqdesign.imaging.acquisition.multiband import find_bands
from seqdesign.imaging.acquisition.selection import excited_places


class ImageKey(NamedTuple):
    """Names one image of a scan. All three count from 0."""

    slice: int
    echo: int
    repetition: int


@dataclass(frozen=True)
class Sorting:
    """What each readout is for, and which image it belongs to. Arrays have a value per readout.

    Attributes:
        is_reference: Calibration lines for coil maps, whether or not they also form the image.
        slice, echo, repetition: Counters, which run from 0 without gaps over the imaging readouts.
        passes: Counts the complete repeats of an image that no label tells apart.
        slice_centres: (slices, 3) in m, as far as the excitations show them.
        notes: Warnings for the user.
        refusal: Why the readouts cannot be told apart into images, if so.
        phases: How many cine frames the label PHS gives. They run fastest among the repetitions.
        band_centres: Of a multiband scan, (groups, bands, 3) in m. `slice` then counts the groups.
    """

    is_imaging: Array
    is_navigator: Array
    is_reference: Array
    is_noise: Array
    slice: IntArray
    echo: IntArray
    repetition: IntArray
    passes: IntArray
    slice_centres: FloatArray
    notes: tuple[str, ...] = ()
    refusal: str | None = None
    phases: int = 1
    band_centres: FloatArray | None = None

    @property
    def bands(self) -> int:
        return 1 if self.band_centres is None else self.band_centres.shape[1]

    @property
    def all_centres(self) -> FloatArray:
        """(slices or groups, bands, 3), in m."""
        return self.slice_centres[:, None] if self.band_centres is None else self.band_centres

    def in_plane(self, k: FloatArray) -> FloatArray:
        """`k` without its part across multiband slices, which encodes no third axis."""
        if self.band_centres is None:
            return k
        normal = self.band_centres[0, -1] - self.band_centres[0, 0]
        return k - np.outer(k @ normal, normal) / (normal @ normal)

    def repeated(self, runs: int) -> "Sorting":
        """For the rows of `AdcTable.repeated`, with each run as further repetitions."""
        earlier = np.arange(runs)[:, None] * (self.repetition.max() + 1)
        return replace(
            self,
            is_imaging=np.tile(self.is_imaging, runs),
            is_navigator=np.tile(self.is_navigator, runs),
            is_reference=np.tile(self.is_reference, runs),
            is_noise=np.tile(self.is_noise, runs),
            slice=np.tile(self.slice, runs),
            echo=np.tile(self.echo, runs),
            repetition=(earlier + self.repetition).ravel(),
            passes=np.tile(self.passes, runs),
        )

    def of_slice(self, index: int) -> "Sorting":
        """With one slice alone. The others' readouts are not used."""
        is_own = self.slice == index
        return replace(
            self,
            is_imaging=self.is_imaging & is_own,
            is_navigator=self.is_navigator & is_own,
            is_reference=self.is_reference & is_own,
            slice=0 * self.slice,
            slice_centres=self.slice_centres[[index]],
        )


def sort_labelled(labels: dict[str, IntArray], is_used: Array) -> Sorting:
    """Sort readouts by Pulseq's labels alone."""
    nothing = np.zeros(len(is_used), np.int64)
    navigator, noise, reference, also = (
        is_used & (labels.get(name, nothing) != 0) for name in ("NAV", "NOISE", "REF", "IMA")
    )
    imaging = is_used & ~(navigator | noise | (reference & ~also))

    def counter(*names: str) -> IntArray:
        return ranks(imaging, *(labels.get(name, nothing) for name in names))

    counters = counter("SLC"), counter("ECO"), counter("REP", "SET", "PHS"), nothing
    centres = np.zeros((counters[0].max(initial=0) + 1, 3))
    reference &= ~navigator & ~noise
    phases = int(counter("PHS").max(initial=0)) + 1
    return Sorting(imaging, navigator, reference, noise, *counters, centres, phases=phases)


def receive_gain_readouts(adcs: AdcTable) -> int:
    """How many of the first ADCs serve only to set the scanner's receive gain.

    The definition ReceiveGainReadouts counts them. It is ignored if it is no count, leaves no
    other ADC, or reaches past the NAV label that marks them.
    """
    count = adcs.sequence.number("ReceiveGainReadouts") or 0.0
    if not (0 < count < len(adcs) and count.is_integer()):
        return 0
    is_marked = adcs.labels.get("NAV", np.ones(len(adcs)))[: int(count)] != 0
    return int(count) if is_marked.all() else 0


def _receive_gain_notes(adcs: AdcTable) -> tuple[str, ...]:
    """A warning, if the file defines ReceiveGainReadouts and that had to be ignored."""
    sequence = adcs.sequence
    if sequence.definition("ReceiveGainReadouts") is None:
        return ()
    if sequence.number("ReceiveGainReadouts") == receive_gain_readouts(adcs):
        return ()
    return (
        "The definition ReceiveGainReadouts is ignored, so such readouts may be taken for "
        "navigators or for the image. It must count the first ADCs, which have the label NAV, and "
        "leave at least one other.",
    )


def sort_readouts(adcs: AdcTable) -> Sorting:
    """Sort a file's readouts into images, navigators, reference lines and noise scans.

    Labels decide where the file uses them. Where a label never changes, slices are told apart by
    their pulses, and echoes and repeats by k and timing. An ADC before the first excitation is a
    noise scan. ADCs that only set the receive gain are not used.
    """
    unexcited = (adcs.excitation == 0) | (adcs.labels.get("NOISE", 0) != 0)
    labels = adcs.labels | {"NOISE": unexcited.astype(np.int64)}
    sorting = sort_labelled(labels, np.arange(len(adcs)) >= receive_gain_readouts(adcs))
    sorting = replace(sorting, notes=_receive_gain_notes(adcs))
    if not sorting.is_imaging.any():
        return sorting
    k = adcs.k_at(np.arange(len(adcs)), evidence.PROBES)
    paths = groups_of(alike(evidence.outline(k), evidence.SAME_K), adcs.samples)
    sorting = _without_strangers(sorting, adcs, k, paths)
    sorting = _with_slices(sorting, adcs, k)
    return _with_echoes_and_passes(sorting, adcs, k, paths)


def _without_strangers(sorting: Sorting, adcs: AdcTable, k: FloatArray, paths: IntArray) -> Sorting:
    """Take unlabelled noise scans, free decays and navigators out of the image."""
    imaging, navigator = sorting.is_imaging.copy(), sorting.is_navigator.copy()
    noise, rows = sorting.is_noise.copy(), np.flatnonzero(imaging)
    noise[rows], is_decay = evidence.idle_readouts(adcs, rows, k[rows])
    imaging[rows] = ~(noise[rows] | is_decay)
    searches = [evidence.reference_shots]
    if not navigator.any():
        searches.append(evidence.leading_repeats)
    for search in searches:
        navigator[imaging] = search(adcs.excitation[imaging], paths[imaging])
        imaging &= ~navigator
    # The labels' counters may have counted what is now left out.
    slices, echo, repetition = (
        ranks(imaging, each) for each in (sorting.slice, sorting.echo, sorting.repetition)
    )
    sorting = replace(sorting, slice=slices, echo=echo, repetition=repetition)
    return replace(sorting, is_imaging=imaging, is_navigator=navigator, is_noise=noise)


def _with_slices(sorting: Sorting, adcs: AdcTable, k: FloatArray) -> Sorting:
    places, rows, notes = excited_places(adcs), np.flatnonzero(sorting.is_imaging), sorting.notes
    slices = sorting.slice if sorting.slice.any() else ranks(sorting.is_imaging, places.keys)
    bands = find_bands(adcs, rows, slices[rows], places.bands[rows], k[rows])
    if bands.note is not None:
        notes += (bands.note,)
    first = rows[np.unique(slices[rows], return_index=True)[1]]
    sorting = replace(sorting, slice=slices, slice_centres=places.centres[first], notes=notes)
    return replace(sorting, band_centres=bands.centres, refusal=bands.refusal)


def _with_echoes_and_passes(
    sorting: Sorting, adcs: AdcTable, k: FloatArray, paths: IntArray
) -> Sorting:
    rows, echo, passes = np.flatnonzero(sorting.is_imaging), sorting.echo.copy(), sorting.passes
    images = groups_of(sorting.slice[rows], sorting.repetition[rows])
    if not echo.any():
        middle = (adcs.start + adcs.samples * adcs.dwell / 2)[rows]
        timing = np.column_stack([adcs.pulse_centre[adcs.excitation], adcs.echo_time])[rows]
        echo[rows] = evidence.count_echoes(images, paths[rows], middle[:, None] - timing)
    images, sorting = groups_of(images, echo[rows]), replace(sorting, echo=echo)
    if not sorting.repetition.any() and not np.ptp(adcs.labels.get("AVG", passes)[rows]):
        directed, passes = alike(k[rows].reshape(len(rows), -1), evidence.SAME_K), passes.copy()
        if (is_before := evidence.before_series(images, directed, k[rows])).any():
            sorting = _as_reference(sorting, rows[is_before])
            rows, images, directed = rows[~is_before], images[~is_before], directed[~is_before]
        passes[rows] = evidence.count_passes(images, directed)
    refusal = sorting.refusal
    if (row := evidence.second_scan(adcs, rows, images, k[rows])) is not None:
        refusal = (
            f"{adcs.sequence.path} seems to hold two scans: from block "
            f"{adcs.sequence.blocks.number[adcs.block[row]]} on, shots of another form cover "
            "k-space again. Give each scan its own value of the label SET, or mark the one that is "
            "a calibration with REF."
        )
    return replace(sorting, passes=passes, refusal=refusal)


def _as_reference(sorting: Sorting, rows: IntArray) -> Sorting:
    is_marked = np.isin(np.arange(len(sorting.slice)), rows)
    note = (
        f"The {len(rows):,} readouts before the series begins to repeat were taken for a reference "
        "scan. If they are an image, give them their own value of the label SET."
    )
    return replace(
        sorting,
        is_imaging=sorting.is_imaging & ~is_marked,
        is_reference=sorting.is_reference | is_marked,
        notes=(*sorting.notes, note),
    )
