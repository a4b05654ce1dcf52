"""The error that each cause adds to a preview, without a reconstruction for each.

The scan is simulated again with one cause taken out or put in, on its own matrix and with one coil.
The error is that of a gridded image of those data, less the reference's.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.errors import InputError
from seqdesign.imaging.acquisition.lines import has_every_line
from seqdesign.imaging.acquisition.playback import typical_response
from seqdesign.imaging.recon.delays import NOT_ESTIMATED, Delays
from seqdesign.imaging.recon.reconstruction import ImageModel, is_fully_sampled
from seqdesign.imaging.recon.settings import uses_prior
from seqdesign.imaging.simulation.budget import ErrorEstimates
from seqdesign.imaging.simulation.cases import Effect
from seqdesign.imaging.simulation.gradient_errors import GradientErrors, PlayedResponse
from seqdesign.imaging.simulation.physics import Physics
from seqdesign.imaging.simulation.reception import Points
from seqdesign.imaging.simulation.virtual_scanner import VirtualScanner
from seqdesign.imaging.solvers.problem import norm

_TOGGLED: tuple[Effect, ...] = ("t2star", "off_resonance", "fat", "transient", "concomitant")


class _Gridded:
    """The squared errors of gridded images, over the square of their reference."""

    def __init__(self, scanner: VirtualScanner, model: ImageModel) -> None:
        self._scanner, self._model = scanner, model

    def clean(self, physics: Physics) -> tuple[Array, float]:
        """The data of the reference, at a unit norm; and its norm in the simulated data's units."""
        reference = self._scanner.subject.reference(physics)
        size = norm(reference)
        return self._model.values_of(reference / size), size * reference.size**0.5

    def data(self, physics: Physics) -> Array:
        scanner = self._scanner
        pairs = zip(scanner.signal(scanner.scan.rows, physics), scanner.scan.readouts, strict=True)
        return self._model.samples.collect([data[:, trace.skipped :] for data, trace in pairs])

    def difference(self, values: Array, against: Array) -> float:
        """A constant phase is no error."""
        turn = np.exp(1j * np.angle(np.vdot(values * self._model.density, against)))
        return norm(self._model.gridded(values * np.complex64(turn) - against)) ** 2

    def error(self, physics: Physics) -> float:
        clean, size = self.clean(physics)
        return self.difference(self.data(physics) / np.float32(size), clean)

    def noise(self, physics: Physics, method: str) -> float:
        """That of the noise. A prior removes part of it where the signal is weaker."""
        clean, size = self.clean(physics)
        model = self._model
        power = (
            (self._scanner.noise_std(physics) / size) ** 2 * model.density / model.samples.durations
        )
        if not power.any() or not uses_prior(method):
            return float(model.density @ power)
        shell = np.linalg.norm(model.samples.k * model.grid.fov, axis=1).astype(int)
        signal = (np.bincount(shell, np.abs(clean[0]) ** 2) / np.maximum(np.bincount(shell), 1))[
            shell
        ]
        return float(model.density @ (power * signal / (power + signal)))


def estimate_errors(
    scanner: VirtualScanner, model: ImageModel, method: str, found: Delays
) -> ErrorEstimates:
    """`model` is that of one coil at the nominal k. The reconstruction has `found` these delays."""
    gridded, scan, given = _Gridded(scanner, model), scanner.scan, scanner.physics.gradients
    ideal = replace(scanner.ideal, is_rough=True)
    bare = replace(ideal, effects=())
    # Even with no effect at all, the data of an unrephased slice fall short of the reference.
    floor = gridded.error(bare)

    effects = {effect for effect in scanner.physics.effects if effect != "phases"}
    left = replace(given, delays=given.delays - found.delay)
    physics = Physics(effects, left, is_rough=True)
    without, added = dict[str, float](), dict[str, float]()
    for effect in _TOGGLED:
        other = replace(physics, effects=effects ^ {effect})
        if effect in effects:
            without[effect] = gridded.error(other) - floor
        elif effect in ("transient", "concomitant") or (effect == "fat" and scan.nucleus == "1H"):
            with suppress(InputError):  # At a very low field, it can be too large to simulate.
                added[effect] = gridded.error(other) - floor

    gradients = left if given.any() else _typical_errors(scanner, found)
    clean, size = gridded.clean(ideal)
    zoom, offset = _zoom(model, _at_samples(gradients, scanner, model), np.abs(clean[0]) ** 2)
    zoomed = GradientErrors(0 * given.delays, zoom=zoom, offset=offset)
    moved, alike = (
        gridded.data(replace(bare, gradients=each)) / size for each in (gradients, zoomed)
    )
    if given.any():
        without["gradients"] = gridded.error(replace(physics, gradients=ideal.gradients)) - floor
    else:
        # An offset of all k only tilts the image's phase, which nobody would call an error.
        centred = replace(gradients, offset=-offset)
        added["gradients"] = gridded.error(replace(physics, gradients=centred)) - floor

    noise = gridded.noise(ideal, method)
    return ErrorEstimates(
        phases=gridded.error(ideal),
        noise=noise,
        more_noise=max(gridded.noise(physics, method) - noise, 0) * ("t2star" in effects),
        is_complete=scan.sorting.bands == 1
        and has_every_line(scan.readouts, scan.grid)
        and is_fully_sampled(model.density, scan.grid),
        whole=gridded.error(physics) - floor,
        without=without,
        added=added,
        zoom=zoom,
        artefacts=gridded.difference(moved, alike),
    )


def _typical_errors(scanner: VirtualScanner, found: Delays) -> GradientErrors:
    """Those of a typical response, less its delays if `recon` would find them."""
    response, basis = typical_response(), scanner.scan.basis
    mended = response.delays @ basis**2 * (not found.source.startswith(NOT_ESTIMATED))
    return GradientErrors(-mended, PlayedResponse(response, scanner.scan.adcs))


def _at_samples(errors: GradientErrors, scanner: VirtualScanner, model: ImageModel) -> FloatArray:
    samples, across = model.samples, [(0, 0), (0, 3 - model.grid.dims)]
    rows = scanner.scan.rows[samples.readout]
    points = Points(
        rows, samples.elapsed, np.pad(samples.k, across), np.pad(samples.velocity, across)
    )
    return errors.at(points, scanner.spins.readouts.frame)[:, : model.grid.dims]


def _zoom(model: ImageModel, error: FloatArray, power: Array) -> tuple[FloatArray, FloatArray]:
    """Fit error ≈ zoom · k + offset on each axis, weighted by the signal's `power` off centre."""
    k = model.samples.k
    radius = np.linalg.norm(k * model.grid.fov, axis=1)
    weight = np.sqrt(model.density * power * np.minimum(radius, 4))
    fits = [
        np.linalg.lstsq(np.column_stack([along * weight, weight]), wrong * weight)[0]
        for along, wrong in zip(k.T, error.T, strict=True)
    ]
    zoom, offset = np.array(fits).T
    return zoom, offset
