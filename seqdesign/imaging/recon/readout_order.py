"""Whether the raw file's readouts are out of step with the sequence's, by one.

A converter may drop a readout or add one. The image can then fit the data and still be wrong, so
the data are tried one place earlier and one later.
"""

from dataclasses import replace

import numpy as np

from seqdesign.common.arrays import Array, IntArray
from seqdesign.imaging.recon.image_maker import MadeImage
from seqdesign.imaging.recon.measured import Measured
from seqdesign.imaging.solvers.fourier import Nufft, working_tolerance
from seqdesign.imaging.solvers.problem import norm

_SHARPER = 0.9
"""In the right order, an image's Σ|x| / ‖x‖ is at most this share of a scrambled one's."""
_BRIGHTER = 2.2
"""The central line's energy over its neighbour's. A poor shim seldom moves the echo so far."""
_NEAR = 8.0  # cells
_ODD, _ODDER_THAN_OTHERS = 0.01, 4.0
"""A stray readout misses its image by this share of its energy, and by so much more than any."""
_FEWEST_READOUTS = 8
_ADVICE = (
    "The raw file may have a readout too many or too few at its start. Check that it holds every "
    "ADC of the sequence in playing order, with noise scans and navigators."
)


def order_notes(measured: Measured, rows: IntArray, made: MadeImage) -> list[str]:
    """A note if these `rows`, which gave `made`, seem to hold their neighbours' data."""
    scan, model = measured.scan, made.model
    if scan.adcs is None or len(rows) < _FEWEST_READOUTS or not made.data.values.any():
        return []
    nufft = Nufft(model.samples.k, scan.grid, working_tolerance(scan.grid))
    readout = model.samples.readout
    is_central = readout == readout[np.linalg.norm(model.samples.k, axis=1).argmin()]

    def spread(values: Array) -> float:
        image = nufft.adjoint(model.density * values[0] / (np.abs(values[0]).max() or 1))
        return float(np.abs(image).sum()) / norm(image) if image.any() else np.inf

    # Slices or partitions that lie on one another may look more compact in a wrong order.
    is_folded = model.pattern is not None and model.pattern.is_folded
    is_overlaid = scan.bands > 1 or (is_folded and scan.grid.dims == 3)
    own = made.data.values
    for step, word in ((1, "later"), (-1, "earlier")):
        if (other := _moved(measured, rows, step)) is None:
            continue
        values = other.data(rows).values / np.float32(made.unit)
        # Slices and echoes differ in both respects, so only one image's own readouts are compared.
        is_own = np.isin(rows + step, rows).mean() > 0.5
        if is_own and not is_overlaid and spread(values) < _SHARPER * spread(own):
            return [f"The image is sharper if each readout's data are taken one {word}. {_ADVICE}"]
        # Only an array is put together by hand. In a scanner's file, a shim is the likelier cause.
        is_brighter = norm(values[:, is_central]) ** 2 > _BRIGHTER * norm(own[:, is_central]) ** 2
        if is_brighter and model.pattern is not None and scan.raw.format == "array":
            return [
                f"The echo comes one readout {word} than k = 0, unless by a poor shim. {_ADVICE}"
            ]
    if end := _stray_end(made):
        return [f"The image's {end} readout does not fit the others. {_ADVICE}"]
    return []


def _moved(measured: Measured, rows: IntArray, step: int) -> Measured | None:
    """The scan with each row's data from `step` rows on, if those have the same lengths."""
    scan, match = measured.scan, measured.scan.match
    assert scan.adcs is not None
    first, stop, samples = (np.roll(a, -step) for a in (match.first, match.stop, scan.adcs.samples))
    if np.any(stop[rows] == first[rows]) or np.any(samples[rows] != scan.adcs.samples[rows]):
        return None
    return replace(measured, scan=replace(scan, match=replace(match, first=first, stop=stop)))


def _stray_end(made: MadeImage) -> str | None:
    """Spokes that are out of step only turn the image, but the first or last is then a stranger."""
    model, values = made.model, made.data.values
    radius = np.linalg.norm(model.samples.k * model.grid.fov, axis=1)
    near = (radius > 1) & (radius < _NEAR)
    owners, readout = np.unique(model.samples.readout[near], return_inverse=True)
    if model.pattern is not None or len(owners) < _FEWEST_READOUTS:
        return None
    measured, fitted = values[:, near], model.values_of(made.solver.image)[:, near]

    def total(products: Array) -> Array:
        sums = np.zeros(len(owners), complex)
        np.add.at(sums, readout, products.sum(axis=0))
        return np.abs(sums)

    # A readout's own size and phase are left free: the first is often brighter.
    energies = total(np.abs(measured) ** 2) * total(np.abs(fitted) ** 2)
    misses = 1 - total(measured * fitted.conj()) ** 2 / np.maximum(energies, 1e-30)
    least = max(_ODD, _ODDER_THAN_OTHERS * misses[1:-1].max())
    return "first" if misses[0] > least else "last" if misses[-1] > least else None
