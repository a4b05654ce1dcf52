"""One image of a preview: simulated raw data go through `recon`'s own steps, and get a score."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from seqdesign.common.arrays import Array, IntArray
from seqdesign.formats.images.reading import to_rows
from seqdesign.formats.raw.raw_data import MAX_NOISE_RECORDS, RawData, white_noise_scan
from seqdesign.imaging.acquisition.image_scan import ImageScan, trace
from seqdesign.imaging.acquisition.matching import Match
from seqdesign.imaging.acquisition.raw_scan import RawScan, with_sequence
from seqdesign.imaging.acquisition.samples import AdcTrace
from seqdesign.imaging.recon.band_maps import joined
from seqdesign.imaging.recon.calibration import NO_CENTRE, SliceMaps, as_maps
from seqdesign.imaging.recon.coil_maps import maps_from_images_of_centre
from seqdesign.imaging.recon.corrections import corrections, with_delays_by_maps
from seqdesign.imaging.recon.delays import NEEDS_MAPS, Delays
from seqdesign.imaging.recon.image_maker import ImageMaker
from seqdesign.imaging.recon.measured import Measured
from seqdesign.imaging.recon.reconstruction import ImageModel, Maps, ScanData
from seqdesign.imaging.recon.settings import ReconSettings
from seqdesign.imaging.simulation.cases import Case
from seqdesign.imaging.simulation.physics import Physics
from seqdesign.imaging.simulation.slice_scenes import SlicePlace
from seqdesign.imaging.simulation.virtual_scanner import VirtualScanner
from seqdesign.imaging.solvers import metrics
from seqdesign.imaging.solvers.fourier import centred
from seqdesign.imaging.solvers.problem import Reconstruction, norm

ASSUMED_CALIBRATION = "from an assumed calibration scan"
_SHARED_KEYS = ("method", "bases", "levels", "penalty", "iterations")


@dataclass(frozen=True)
class Outcome:
    """One reconstruction and its scores. `image` is complex, as ([slice,] row, column).

    Attributes:
        method: The one that made the image.
        delays: What the reconstruction found of the gradients' delays.
        coil_maps: Where its coil maps came from.
    """

    image: Array = field(repr=False)
    reference: Array = field(repr=False)
    snr_db: float
    psnr_db: float
    ssim: float
    cw_ssim: float
    solver: Reconstruction = field(repr=False)
    method: str
    delays: Delays
    coil_maps: str

    @property
    def squared_error(self) -> float:
        """Over the reference's own square."""
        return (norm(self.image - self.reference) / norm(self.reference)) ** 2

    def to_json(self) -> dict[str, Any]:
        solver = self.solver
        return {
            "snr_db": self.snr_db,
            "psnr_db": self.psnr_db,
            "ssim": self.ssim,
            "cw_ssim": self.cw_ssim,
            "converged": solver.converged,
            "iterations": solver.iterations,
            "residual_over_bound": solver.residual / solver.bound if solver.bound else None,
            "method": self.method,
            "found_delay_us": (np.round(1e6 * self.delays.delay, 3) + 0.0).tolist(),
            "found_delay_source": self.delays.source,
            "coil_maps_source": self.coil_maps,
        }


def rows_for_recon(scan: ImageScan) -> IntArray:
    """The rows of an image, and of what `recon` reads for it: navigators, references and noise."""
    sorting, row = scan.sorting, scan.rows[0]
    is_slice = sorting.slice == sorting.slice[row]
    is_image = is_slice & (sorting.echo == sorting.echo[row])
    is_image &= sorting.repetition == sorting.repetition[row]
    references = np.flatnonzero(sorting.is_reference & is_slice & ~sorting.is_imaging)
    if len(references):
        references = references[sorting.repetition[references] == sorting.repetition[references[0]]]
    others = [np.flatnonzero(sorting.is_navigator & is_image), references]
    noise = np.flatnonzero(sorting.is_noise)[:MAX_NOISE_RECORDS]
    return np.unique(np.concatenate([scan.rows, *others, noise]))


@dataclass(frozen=True)
class PreparedCase:
    """A case whose data are acquired, corrected and have their maps. Only the solver is left.

    Attributes:
        model: That of one uniform coil, which the solver does not use.
        peak: The object's, in the units of `reference`.
        coils: The true sensitivities, which serve the score alone.
        band, shape: Which slice of a multiband group is scored, and the matrix that is written.
    """

    maker: ImageMaker
    data: ScanData
    model: ImageModel
    maps: SliceMaps
    reference: Array
    peak: float
    coils: Array | None
    band: int
    shape: tuple[int, ...]

    @property
    def delays(self) -> Delays:
        assert self.maker.measured.delays is not None
        return self.maker.measured.delays

    def outcome(self) -> Outcome:
        maker, maps, reference = self.maker, self.maps.maps, self.reference
        made = maker.image(self.data, self.maps)
        image = np.split(made.image, maps.bands)[self.band]
        maps = maps.band(self.band) if maps.bands > 1 else maps

        # No scan knows the phase of its coils, nor of its receiver, so neither counts as an error.
        if maps.coils is not None and self.coils is not None:
            to_virtual = maker.measured.mixing.inverse.conj().T.astype(np.complex64)
            pairs = zip(to_virtual, maps.coils, strict=True)
            overlap = sum(np.tensordot(row, self.coils, 1).conj() * coil for row, coil in pairs)
            image = image * np.exp(1j * np.angle(overlap))
        if image.shape != self.shape:
            image, reference = centred(image, self.shape), centred(reference, self.shape)
        peak, turn = np.float32(self.peak), np.exp(1j * np.angle(np.vdot(image, reference)))
        pair = reference / peak, image * np.complex64(turn / peak)
        return Outcome(
            image=to_rows(pair[1]),
            reference=to_rows(pair[0]),
            snr_db=metrics.snr_db(*pair),
            psnr_db=metrics.psnr_db(*pair),
            ssim=metrics.ssim(*pair),
            cw_ssim=metrics.cw_ssim(*pair),
            solver=made.solver,
            method=made.method,
            delays=self.delays,
            coil_maps=self.maps.source,
        )


class Console:
    """Acquires the cases of a preview, and hands them to `recon`."""

    def __init__(self, scanner: VirtualScanner) -> None:
        self._scanner, scan = scanner, scanner.scan
        self._rows = rows_for_recon(scan)
        self._traces = {
            row: replace(each, k=each.k @ scan.basis.T)
            for row, each in zip(scan.rows.tolist(), scan.readouts, strict=True)
        }
        self._realistic: RawScan | None = None
        self._model: ImageModel | None = None

    def prepare(self, case: Case, has_noise: bool = True) -> PreparedCase:
        """Only the ideal case can be had without noise."""
        scanner, settings = self._scanner, self._scanner.settings
        is_ideal, coarse = case == "ideal", scanner.subject.coarse_at(scanner.subject.place)
        if is_ideal:
            raw = self._acquired(replace(scanner.ideal, has_noise=has_noise))
        else:
            raw = self._realistic = self._realistic or self._acquired(scanner.physics)
        keys = {key: getattr(settings, key) for key in _SHARED_KEYS}
        keys["girf"] = settings.girf if case == "corrected" else None
        keys["gradient_delay_us"] = (0.0,) if is_ideal else "auto"
        asked = ReconSettings().model_copy(update=keys)
        measured = corrections(raw, None, asked)
        maker = ImageMaker(measured, None, asked, self._model)
        key, rows = next(iter(raw.images.items()))
        data = measured.data(rows)
        physics = scanner.ideal if is_ideal else scanner.physics
        reference, field_hz = scanner.subject.reference(physics), coarse.field_hz
        if raw.bands > 1:
            bands = [self._band_maps(measured, physics, place) for place in self._places]
            true = joined(bands, coarse.grid.matrix)
            found = SliceMaps(replace(true, field_hz=None), ASSUMED_CALIBRATION)
            field_hz = true.field_hz
        else:
            found = maker.slice_maps(key.slice)
        model = ImageModel(data.samples, coarse.grid, Maps(), maker.model_of(data, Maps()).density)
        self._model = self._model or model  # Later cases reuse its density.
        if found.source == NO_CENTRE:
            assert coarse.coils is not None
            seen = np.tensordot(measured.mixing.matrix, coarse.coils, 1) * reference
            found = SliceMaps(as_maps(maps_from_images_of_centre(seen)), ASSUMED_CALIBRATION)
        if measured.delays is not None and measured.delays.source == NEEDS_MAPS:
            maker.measured = with_delays_by_maps(measured, found)
            data = maker.measured.data(rows)
        if case == "corrected" and settings.correct_off_resonance:
            known = replace(found.maps, field_hz=field_hz, t2star=scanner.scene.t2star)
            found = replace(found, maps=known)
        scored = scanner.scan.band, scanner.scan.written.matrix
        return PreparedCase(
            maker, data, model, found, reference, scanner.peak, coarse.coils, *scored
        )

    @property
    def _places(self) -> list[SlicePlace]:
        """Of the slices that are excited with the image's."""
        scan = self._scanner.scan
        centres = scan.sorting.all_centres[scan.sorting.slice[scan.rows[0]]]
        return [self._scanner.subject.scenes.place_of(centre) for centre in centres]

    def _band_maps(self, measured: Measured, physics: Physics, place: SlicePlace) -> Maps:
        """The coil maps that a calibration scan of one slice would give, and its true field."""
        subject = self._scanner.subject
        coarse = subject.coarse_at(place)
        if coarse.coils is None:
            return Maps(None, coarse.field_hz)
        seen = np.tensordot(measured.mixing.matrix, coarse.coils, 1) * subject.reference(
            physics, place
        )
        return Maps(
            as_maps(maps_from_images_of_centre(seen, may_fold=False)).coils, coarse.field_hz
        )

    def _acquired(self, physics: Physics) -> RawScan:
        """The scan as `recon` would open it, if only this image had been acquired."""
        scanner, scan, rows = self._scanner, self._scanner.scan, self._rows
        data = scanner.acquire(rows, physics)
        raw = RawData(
            path=scan.path,
            format="simulation",
            channels=len(data[0]),
            lengths=scan.adcs.samples[rows],
            read=lambda records: [data[record] for record in records.tolist()],
            noise=white_noise_scan(scanner.prescan_noise(physics), scanner.channels),
            is_noise_stated=True,
        )
        first, stop = np.zeros((2, len(scan.adcs)), np.int64)
        first[rows], stop[rows] = np.arange(len(rows)), np.arange(len(rows)) + 1
        matched = Match(raw, first, stop)
        return with_sequence(matched, scan.adcs, scan.sorting, scan.image_grid, self._trace)

    def _trace(self, rows: IntArray, navigators: bool = False) -> list[AdcTrace]:
        """As `trace`, but those of the image are not traced again."""
        # The image's traces lack the k across the slice, which tells multiband slices apart.
        if (
            navigators
            or self._scanner.scan.sorting.bands > 1
            or not self._traces.keys() >= set(rows.tolist())
        ):
            return trace(self._scanner.scan.adcs, rows, navigators)
        return [self._traces[row] for row in rows.tolist()]
