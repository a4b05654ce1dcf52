"""From a scan's readouts to one image after another. `recon` and the preview both take this way."""

from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.errors import InputError
from seqdesign.common.memory import release_freed_memory
from seqdesign.imaging.acquisition.samples import Samples
from seqdesign.imaging.recon import calibration as maps_of
from seqdesign.imaging.recon import cartesian
from seqdesign.imaging.recon.calibration import SliceMaps
from seqdesign.imaging.recon.measured import Measured
from seqdesign.imaging.recon.method_choice import choose_method, has_gaps
from seqdesign.imaging.recon.reconstruction import ImageModel, Maps, ScanData, coverage
from seqdesign.imaging.recon.settings import AnyMethod, ReconSettings, uses_prior
from seqdesign.imaging.recon.unfolding import Unfolding, can_unfold
from seqdesign.imaging.solvers.grappa import Kernels
from seqdesign.imaging.solvers.problem import Reconstruction, power_of

_POOLED_REPETITIONS = 16
_PLAIN_STEPS = 20
_SAFE_SIZE = 1e6
"""Data within this factor of 1 need no scaled copy for single precision."""
_SAME_K = 1e-3  # 1/m
_SAME_PHASOR = 0.01
_MOST_BESIDE_MAPS = 0.1
"""If the coil maps miss more of the data, each coil's image is fitted by itself as well."""


def _same_places(first: Samples, second: Samples) -> bool:
    if first is second:
        return True
    return first.k.shape == second.k.shape and np.abs(first.k - second.k).max() <= _SAME_K


def _same_timing(first: Samples, second: Samples) -> bool:
    if first is second:
        return True
    ours, theirs = first.band_phasors, second.band_phasors
    if ours is not None and theirs is not None and np.abs(ours - theirs).max() > _SAME_PHASOR:
        return False
    late = [each.times - each.echo_time for each in (first, second)]
    return np.array_equal(first.durations, second.durations) and np.allclose(late[0], late[1])


@dataclass(frozen=True)
class MadeImage:
    """An image, and what is needed to check it.

    Attributes:
        image: Complex, on the scale of the channels' root sum of squares.
        solver: Its `image` is on the coil maps, as `model` takes it.
        model, data: What it was made from. These and `solver` may be scaled.
        left: For each sample, the power that the image leaves of those data.
        unit: The factor from that scale back to the raw data's.
        uncalmed: If noise was taken out of GRAPPA's lines, `solver`'s image before that.
    """

    image: Array
    solver: Reconstruction
    method: AnyMethod
    model: ImageModel
    data: ScanData
    left: FloatArray
    unit: float
    uncalmed: Array | None = None


@dataclass
class ImageMaker:
    """Makes the maps and the images of a scan.

    Attributes:
        noise: A virtual coil's in a sample of 1 s. Without a noise scan, the first image lowers it.
        is_noise_known: Whether `noise` needs no lowering.
        estimates: What the images so far have shown, by its keys in recon.json.
        last_model: That of the last image, which the next reuses as far as it can.
    """

    measured: Measured
    calibration: Measured | None
    settings: ReconSettings
    last_model: ImageModel | None = None
    noise: float = field(init=False)
    is_noise_known: bool = field(init=False)
    estimates: dict[str, Any] = field(init=False)
    _unfolding: Unfolding | None = field(default=None, init=False)
    _method: tuple[ImageModel, AnyMethod] | None = field(default=None, init=False)
    _kernels: tuple[object, list[Kernels]] = field(default=(None, []), init=False)

    def __post_init__(self) -> None:
        self.noise = self.measured.noise
        self.is_noise_known = self.measured.mixing.noise is not None
        self.estimates = {"converged": True, "iterations": 0, "coil_maps_fall_short": False}

    def slice_maps(self, index: int) -> SliceMaps:
        """Coil maps from the best source: a calibration scan, the first image, or other rows."""
        scan, measured = self.measured.scan, self.measured
        if self.calibration is not None and scan.bands > 1:
            return maps_of.of_group(self.calibration, scan, index)
        if self.calibration is not None:
            return maps_of.from_calibration(self.calibration, index, scan.grid)
        keys = scan.keys_by_slice[index]
        first = min(keys, key=lambda key: (key.repetition, key.echo))
        repeats = [scan.images[key] for key in keys if key.echo == first.echo]
        data = measured.data(scan.images[first])
        density = self.model_of(data, Maps()).density
        if not maps_of.gives_maps(data, scan.grid, density):
            others = [rows for key, rows in scan.references.items() if key.slice == index][:1]
            if len(repeats) > 1:  # Frames with different samples may fill the centre together.
                others.append(np.sort(np.concatenate(repeats[:_POOLED_REPETITIONS])))
            for rows in others:
                other = measured.with_own_memory().data(rows)
                model = ImageModel(other.samples, scan.grid, Maps())
                if maps_of.gives_maps(other, scan.grid, model.density):
                    found = maps_of.from_own_data(other, scan.grid, model.density)
                    return replace(found, reference=cartesian.reference_lines(other, model))
        return maps_of.from_own_data(data, scan.grid, density)

    def model_of(self, data: ScanData, maps: Maps) -> ImageModel:
        """The model for `data`. The last image's is reused as far as samples and maps agree."""
        last, samples, grid = self.last_model, data.samples, self.measured.scan.grid
        if last is None or not _same_places(last.samples, samples):
            self.last_model = ImageModel(samples, grid, maps)
        elif last.maps is not maps or not _same_timing(last.samples, samples):
            self.last_model = last.with_maps(maps, samples)
        assert self.last_model is not None
        return self.last_model

    def method_for(self, model: ImageModel, known: SliceMaps) -> AnyMethod:
        asked, pattern = self.settings.method, model.pattern
        coils = len(self.measured.mixing.matrix)
        if asked not in ("auto", "grappa", "homodyne"):
            return asked
        reference = None if known.reference is None else known.reference.pattern
        can_fill = (
            pattern is not None
            and known.maps.bands == 1
            and (
                cartesian.calibrates(pattern, pattern, coils)
                or cartesian.calibrates(reference, pattern, coils)
            )
        )
        if asked == "auto":
            is_gapped = pattern is None and has_gaps(model.samples.k, model.density, model.grid)
            can_fill = can_fill and known.maps.field_hz is None
            return choose_method(pattern, is_gapped, coils, can_fill)
        if known.maps.bands > 1:
            raise InputError(
                f"{self.measured.scan.raw.path}: the method {asked} does not separate multiband "
                "slices. Use --method auto."
            )
        if not can_fill:
            raise InputError(
                f"{self.measured.scan.raw.path}: the method {asked} needs evenly spaced Cartesian "
                "lines, and all of those in the centre of k-space. Use --method auto."
            )
        return asked

    @property
    def unfolding(self) -> Unfolding | None:
        """The SENSE that made the last image, if that was its method."""
        return self._unfolding

    def unfolding_for(self, data: ScanData, known: SliceMaps) -> Unfolding:
        """SENSE with the ridge of `data`, whatever the method of their image."""
        model = self.prepare(data, known)[0]
        return self._unfolding or Unfolding(model, self._scaled(data, model, _largest(data)))

    def prepare(self, data: ScanData, known: SliceMaps) -> tuple[ImageModel, AnyMethod]:
        """The model and the method for `data`, and for all later data with the same samples."""
        model = self.model_of(data, known.maps)
        if self._method is None or self._method[0] is not model:
            self._method, self._unfolding = (model, self.method_for(model, known)), None
            iterations = self.settings.iterations
            if self._method[1] == "least_squares" and can_unfold(model, iterations):
                first = self._scaled(data, model, _largest(data)) if data.values.any() else None
                self._unfolding = Unfolding(model, first, iterations)
        return self._method

    def image(self, data: ScanData, known: SliceMaps) -> MadeImage:
        (model, method), estimates = self.prepare(data, known), self.estimates
        if "method" not in estimates:
            sampled = coverage(data.samples.k, model.density, model.grid)
            estimates |= {"method": method, "sampled_fraction": round(min(sampled, 1), 3)}
        if not (unit := _unit(data, model, method)):
            blank = Reconstruction(np.zeros(model.operator.shape, np.complex64), True, 0, 0, 0)
            image = self.combined(blank.image, model)
            return MadeImage(image, blank, method, model, data, power_of(data.values), 1.0)
        if method in ("grappa", "homodyne"):
            return self._by_filling(data, known, model, method, unit)
        scaled = self._scaled(data, model, unit)
        result, left = self._solved(scaled, model, method)
        estimates["converged"] = estimates["converged"] and result.converged
        estimates["iterations"] = max(estimates["iterations"], result.iterations)
        if self._maps_fall_short(model, scaled, left):
            images, left = model.coil_images(result.image, left)
            estimates["coil_maps_fall_short"] = True
            image = self._root_sum(images, result.image)
        else:
            image = self.combined(result.image, model)
        image = image * np.float32(unit)
        return MadeImage(image, result, method, model, scaled, power_of(left), unit)

    def _scaled(
        self, data: ScanData, model: ImageModel, unit: float, left: float | None = None
    ) -> ScanData:
        """The data in this `unit`, with their noise. `left` goes to `most_noise`."""
        values = data.values if unit == 1 else data.values * np.float32(1 / unit)
        scaled = ScanData(data.samples, values, self.noise / unit)
        if not self.is_noise_known:
            # Where readouts have no quiet frequencies, the first estimate holds signal too.
            self.noise = min(self.noise, unit * model.most_noise(scaled, left))
            self.is_noise_known = True
        return replace(scaled, noise=self.noise / unit)

    def _root_sum(self, images: Array, image: Array) -> Array:
        """The channels' root sum of squares of the coils' `images`, with the phase of `image`."""
        size = self.measured.mixing.root_sum(images) * np.float32(images[0].size ** -0.5)
        turned = np.sign(image[: len(size)])
        turned[turned == 0] = 1
        turned *= size
        return turned

    def _solved(
        self, data: ScanData, model: ImageModel, method: AnyMethod
    ) -> tuple[Reconstruction, Array]:
        """The image on the coil maps, and what it leaves of the data."""
        assert method != "grappa" and method != "homodyne"
        settings = self.settings
        if self._unfolding is not None:
            return self._unfolding.solve(data)
        if uses_prior(method):
            prior = {key: getattr(settings, key) for key in ("bases", "levels", "penalty")}
            # Lines are kept as they were measured, as the plain methods keep them.
            keeps_data = settings.method == "auto" and model.pattern is not None
            result = model.with_prior(data, method, settings.iterations, keeps_data, **prior)
        else:
            result = model.reconstruct(data, method, settings.iterations)
        return result, model.left_by(result.image, data)

    def _maps_fall_short(self, model: ImageModel, data: ScanData, left: Array) -> bool:
        """Off-resonance blurs a spiral so far that no smooth coil maps fit its images."""
        maps = model.maps
        if self.settings.method != "auto" or maps.coils is None or maps.field_hz is not None:
            return False
        if maps.bands > 1:
            return False
        return model.pattern is None and model.unexplained(data, power_of(left)) > _MOST_BESIDE_MAPS

    def plain(self, made: MadeImage) -> Array | None:
        """The image without a prior, as `made.solver` has its own, if that used one."""
        if not uses_prior(made.method):
            return made.uncalmed
        return made.model.reconstruct(made.data, "least_squares", _PLAIN_STEPS).image

    def combined(self, image: Array, model: ImageModel) -> Array:
        """An image on the coil maps, on the scale of the channels' root sum of squares."""
        maps, mixing = model.maps, self.measured.mixing
        scale = np.float32(prod(model.grid.matrix) ** -0.5)
        if maps.coils is None:
            return image * scale
        if maps.second is None:
            return image * (scale * mixing.root_sum(maps.coils))
        first, second = np.split(image * scale, 2)
        size = mixing.root_sum(maps.coils * first + maps.second * second)
        return size * np.exp(1j * np.angle(first))

    def _by_filling(
        self, data: ScanData, known: SliceMaps, model: ImageModel, method: AnyMethod, unit: float
    ) -> MadeImage:
        """From each virtual coil's image, by GRAPPA and then by homodyne as far as needed."""
        # The frames of a series must be alike, and its statistics need a linear method.
        counts = self.measured.scan.counts
        is_alone = counts.echoes == counts.repetitions == 1
        release = release_freed_memory if model.grid.dims == 3 else lambda: None
        release()
        lines = cartesian.on_lines(data.values, model)
        release()
        is_filled = self._fill_skipped(lines, known, is_alone)
        if factors := cartesian.fill_short_sides(lines):
            self.estimates.setdefault("homodyne_factor", round(max(factors), 2))
        release()
        images = lines.into_images(model.grid)
        images *= np.float32(1 / unit)
        release()
        on_maps, uncalmed = model.projected(images), None
        beside = None if self.is_noise_known else cartesian.beside_maps(images, on_maps, model)
        scaled = self._scaled(data, model, unit, beside)
        if is_alone and self.settings.method == "auto" and is_filled.any():
            cartesian.calm_filled_lines(images, on_maps, model, scaled, is_filled)
            release()
            on_maps, uncalmed = model.projected(images), on_maps
        image = self._root_sum(images, on_maps)
        image *= np.float32(unit)
        del lines, images
        release()
        left = model.power_left_by(on_maps, scaled)
        result = Reconstruction(on_maps, True, 0, 0, 0)
        return MadeImage(image, result, method, model, scaled, left, unit, uncalmed)

    def _fill_skipped(self, lines: cartesian.LineData, known: SliceMaps, is_alone: bool) -> Array:
        """Only an image that `is_alone` takes lines from the reference scan."""
        pattern = lines.pattern
        assert pattern.lattice is not None
        if self._kernels[0] != (key := (known.reference, pattern)):
            if cartesian.calibrates(pattern, pattern, len(lines.kspace)):
                return cartesian.fill_skipped(lines, cartesian.fit_kernels(lines, pattern.lattice))
            assert known.reference is not None
            self._kernels = key, cartesian.fit_kernels(known.reference, pattern.lattice)
        reference = known.reference if is_alone else None
        return cartesian.fill_skipped(lines, self._kernels[1], reference)


def _largest(data: ScanData) -> float:
    floats = data.values.view(np.float32)
    return float(max(floats.max(), -floats.min()))


def _unit(data: ScanData, model: ImageModel, method: AnyMethod) -> float:
    """A scale in which nothing underflows, or 0 for a blank image.

    For a prior it is about the image's peak, as in a preview, so that a penalty means the same.
    """
    largest = _largest(data)
    if not largest or not uses_prior(method):
        return 1.0 if 1 / _SAFE_SIZE < largest < _SAFE_SIZE else largest
    return largest * float(np.quantile(np.abs(model.gridded(data.values / largest)), 0.999))
