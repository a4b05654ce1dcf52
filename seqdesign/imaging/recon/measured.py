"""A raw scan's readouts as `ScanData`: mixed to virtual coils, and at the k that was played."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.common.errors import InputError
from seqdesign.formats.gradient_response import GradientResponse
from seqdesign.imaging.acquisition.image_scan import inline_navigators
from seqdesign.imaging.acquisition.lines import regular_acceleration
from seqdesign.imaging.acquisition.phases import receiver_phases_at
from seqdesign.imaging.acquisition.playback import k_error
from seqdesign.imaging.acquisition.raw_scan import RawScan
from seqdesign.imaging.acquisition.rounding import cell_of
from seqdesign.imaging.acquisition.samples import MEASURED_STEP, AdcTrace, Samples, gather
from seqdesign.imaging.recon.channels import (
    MOST_COILS,
    Mixing,
    mix_channels,
    noise_in_readouts,
    noise_scan_error,
)
from seqdesign.imaging.recon.delays import Delays
from seqdesign.imaging.recon.reconstruction import ScanData

_BATCH_VALUES = 300_000
_SURVEYED_SLICES = 8
_SURVEYED_READOUTS = 64
Kept = TypeVar("Kept")


def channel_mixing(scan: RawScan, noise: Array | None, may_use_grappa: bool) -> Mixing:
    """Find the virtual coils, from the central readouts of a few slices across the scan."""
    firsts = list({key.slice: rows for key, rows in reversed(scan.images.items())}.values())
    signal = []
    for rows in firsts[:: len(firsts) // _SURVEYED_SLICES + 1]:
        rows = rows[:: len(rows) // 4000 + 1]
        nearest = [np.linalg.norm(each.k, axis=1).min() for each in scan.trace(rows)]
        signal += scan.match.values(np.sort(rows[np.argsort(nearest)[:_SURVEYED_READOUTS]]))
    for_grappa = may_use_grappa and scan.raw.channels > MOST_COILS[3] and _skips_lines(scan)
    return mix_channels(np.hstack(signal), noise, scan.grid.dims, for_grappa, scan.bands)


def _skips_lines(scan: RawScan) -> bool:
    traces = scan.trace(scan.images[scan.middle_image])
    on_grid = [replace(each, k=each.k @ scan.image_grid.basis) for each in traces]
    return regular_acceleration(on_grid, scan.grid) > 1


@dataclass(frozen=True)
class Measured:
    """A raw scan with the corrections that all of its images share.

    Attributes:
        mixing: From the receive channels to virtual coils.
        noise: A virtual coil's standard deviation in a sample of 1 s.
        response: The gradient response, if the user gave one.
        delays: The gradient delays, given or estimated.
        shift: A shift of the field of view that the scanner did not apply, in m on the sequence's
            axes.
        notes: Warnings for the user.
        memory: The last traces and samples, which the next image of a series mostly shares.
    """

    scan: RawScan
    mixing: Mixing
    noise: float = 0.0
    response: GradientResponse | None = None
    delays: Delays | None = None
    shift: FloatArray | None = None
    notes: tuple[str, ...] = ()
    memory: dict[str, tuple[Any, Any]] = field(default_factory=dict, repr=False)

    def with_own_memory(self) -> "Measured":
        """A copy that another thread can use. It starts with what this one remembers."""
        return replace(self, memory=dict(self.memory))

    def _remembered(self, name: str, key: Any, make: Callable[[], Kept]) -> Kept:
        if name not in self.memory or self.memory[name][0] != key:
            self.memory.pop(name, None)  # The old value may be large.
            self.memory[name] = key, make()
        value: Kept = self.memory[name][1]
        return value

    def readouts(
        self, rows: IntArray, navigators: bool = False
    ) -> tuple[list[AdcTrace], list[Array]]:
        """The rows' nominal k on the image's axes, and their values in the virtual coils."""
        traces = self._traces(rows, navigators)
        pairs = zip(traces, self._mixed(rows), strict=True)
        values = [each[:, t.skipped : t.skipped + len(t.k)] for t, each in pairs]
        return traces, self._centred_on_slab(rows, values, navigators)

    def _centred_on_slab(
        self, rows: IntArray, values: list[Array], navigators: bool = False
    ) -> list[Array]:
        """A volume's values are shifted to its slab, as far as the receiver has not."""
        scan = self.scan
        if scan.bands > 1:
            return self._centred_on_band(rows, values, navigators)
        # Conjugate data mirror the image, and the slab with it.
        shift = scan.raw.frequency_sign * scan.slab_of(rows[0]).remainder @ scan.image_grid.basis
        if not shift.any():
            return values
        return [
            readout * np.exp(2j * np.pi * trace.k @ shift).astype(np.complex64)
            for trace, readout in zip(self._traces(rows, navigators), values, strict=True)
        ]

    def _centred_on_band(
        self, rows: IntArray, values: list[Array], navigators: bool
    ) -> list[Array]:
        """Multiband values lose the phases of the receiver and of their first band."""
        scan, traces = self.scan, self._traces(rows, navigators)
        assert scan.adcs is not None
        lengths = [len(trace.k) for trace in traces]
        own = np.repeat(rows, lengths)
        elapsed = np.concatenate(
            [(np.arange(len(t.k)) + t.skipped + 0.5) * t.dwell for t in traces]
        )
        cycles = scan.band_phases[own, 0] - receiver_phases_at(scan.adcs, own, elapsed, 0)
        cycles *= scan.raw.frequency_sign
        cycles += np.concatenate([t.band_cycles[:, 0] for t in traces if t.band_cycles is not None])
        phasors = np.split(
            np.exp(2j * np.pi * cycles).astype(np.complex64), np.cumsum(lengths)[:-1]
        )
        return [readout * each for readout, each in zip(values, phasors, strict=True)]

    def _band_cycles(self, row: int, k: FloatArray) -> FloatArray | None:
        """As `AdcTrace.band_cycles`, less the phase that the pulses leave in the first band."""
        scan = self.scan
        if scan.bands == 1:
            return None
        phases, centres = scan.band_phases[row], scan.sorting.all_centres[scan.sorting.slice[row]]
        return scan.raw.frequency_sign * (k @ centres.T + phases - phases[0])

    def _likeness(self, rows: IntArray) -> tuple[object, ...]:
        """A key that is equal only for rows whose `_traces` are the same."""
        scan = self.scan
        if scan.bands == 1:
            return scan.trace, scan.likeness(rows)
        phases = cell_of(1e3 * (scan.band_phases[rows] - scan.band_phases[rows, :1])) % 1e3
        return scan.trace, scan.likeness(rows), scan.sorting.slice[rows[0]], phases.tobytes()

    def with_noise(self, rows: IntArray) -> "Measured":
        """A copy with `noise` set: from the noise scan, unless these rows show it to be wrong."""
        readouts, level, raw = self.readouts(rows), self.mixing.noise, self.scan.raw
        if not level:
            return replace(self, noise=noise_in_readouts(*readouts))
        is_stated = raw.is_noise_stated and self.scan.noise is raw.noise
        if is_stated or (ratio := noise_scan_error(*readouts, level)) is None:
            return replace(self, noise=level)
        note = (
            f"The noise scan has {ratio:.2g} times the noise that the data show, so the level was "
            "taken from the data. It may have had another receive gain or dwell, or hold signal."
        )
        mixing = replace(self.mixing, noise=None)
        return replace(self, mixing=mixing, noise=noise_in_readouts(*readouts), notes=(note,))

    def _traces(self, rows: IntArray, navigators: bool = False) -> list[AdcTrace]:
        scan, basis = self.scan, self.scan.image_grid.basis

        def traced() -> list[AdcTrace]:
            return [
                replace(each, k=each.k @ basis, band_cycles=self._band_cycles(row, each.k))
                for row, each in zip(rows.tolist(), scan.trace(rows, navigators), strict=True)
            ]

        if len(scan.images) == 1 and scan.grid.dims == 3:
            return traced()  # A lone volume needs the memory more than the time.
        return self._remembered("traces", (self._likeness(rows), navigators), traced)

    def _mixed(self, rows: IntArray) -> list[Array]:
        """All samples of these rows in the virtual coils."""
        match, values = self.scan.match, []
        for batch in np.array_split(rows, min(self._size(rows) // _BATCH_VALUES + 1, len(rows))):
            raw = match.values(batch)
            ends = np.cumsum([each.shape[1] for each in raw]).tolist()
            mixed = self.mixing.matrix @ np.concatenate(raw, axis=1)
            values += [mixed[:, start:end] for start, end in pairwise([0, *ends])]
        return values

    def _size(self, rows: IntArray) -> int:
        """About how many values the raw file has for these rows."""
        match = self.scan.match
        lengths = match.raw.lengths[match.first[rows]] * (match.stop[rows] - match.first[rows])
        return match.raw.channels * int(lengths.sum())

    def each_data(self, images: list[IntArray]) -> Iterator[ScanData]:
        """`data` for the rows of each of these images. Small ones are read several at a time."""
        step = max(_BATCH_VALUES // self._size(images[0]), 1) if images else 1
        for start in range(0, len(images), step):
            some = images[start : start + step]
            mixed = deque(self._mixed(np.concatenate(some)))
            for rows in some:
                yield self.data(rows, [mixed.popleft() for _ in rows])

    def data(self, rows: IntArray, mixed: list[Array] | None = None) -> ScanData:
        """The corrected data of the image that these rows form. `mixed` spares reading them."""
        scan = self.scan
        key = self._likeness(rows), scan.grid
        nominal = self._remembered("samples", key, lambda: self._gathered(self._traces(rows)))
        skipped = 0 if scan.adcs is None else inline_navigators(scan.adcs)
        values = [each[:, skipped:] for each in mixed or self._mixed(rows)]
        collected = nominal.collect(self._centred_on_slab(rows, values))
        if self.response is None:
            samples, phasors = self._remembered(
                "corrected", (key, self.delays), lambda: self._corrected(nominal, rows)
            )
        else:  # What the gradients did before a readout differs from image to image.
            samples, phasors = self._corrected(nominal, rows)
        if phasors is not None:
            collected *= phasors
        return ScanData(samples, collected, self.noise)

    def _corrected(self, samples: Samples, rows: IntArray) -> tuple[Samples, Array | None]:
        """The samples at the k that was played, and the factors on their values, if any."""
        basis, cycles = self.scan.image_grid.basis, np.zeros(len(samples.k))
        if self.response is not None and (adcs := self.scan.adcs) is not None:
            geometry, own = self.scan.geometry, rows[samples.readout]
            times = adcs.start[own] + samples.elapsed
            error = k_error(adcs, own, times, self.response, geometry.rotation)
            samples = samples.moved(error[:, :3] @ basis)
            # The data have been shifted by the nominal k, and the slice may lie off centre.
            centre = geometry.slice_centres[self.scan.sorting.slice[rows[0]]]
            if self.scan.grid.dims == 2:
                centre = centre - basis @ (centre @ basis)
            cycles += error[:, 3] + error[:, :3] @ (geometry.shift + centre)
        if self.delays is not None:
            samples = self.delays.move(samples)
            cycles += samples.velocity @ self.delays.phase
        if self.shift is not None:
            cycles += samples.k @ (self.shift @ basis)
        return samples, np.exp(2j * np.pi * cycles).astype(np.complex64) if cycles.any() else None

    def _gathered(self, traces: list[AdcTrace]) -> Samples:
        grid = self.scan.grid
        try:
            return gather(traces, grid, MEASURED_STEP, np.float32 if grid.dims == 3 else float)
        except InputError as error:
            raise InputError(f"{self.scan.raw.path}: {error}") from None
