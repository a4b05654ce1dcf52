"""Gradient delays from the data themselves, for EPI and radial scans.

A delay τ moves each sample by −τ·v, with v = dk/dt. Away from the isocentre it also shifts the
signal's phase in proportion to v, as do eddy currents in B0, so that phase is estimated with it.
"""

from dataclasses import dataclass, replace

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.grid import Grid
from seqdesign.imaging.acquisition.lattice import line_pattern
from seqdesign.imaging.acquisition.samples import AdcTrace, Samples
from seqdesign.imaging.recon.crossings import Crossings
from seqdesign.imaging.recon.folded_delay import from_coil_maps
from seqdesign.imaging.recon.reconstruction import Maps, ScanData
from seqdesign.imaging.solvers.density import density_weights
from seqdesign.imaging.solvers.fourier import Nufft

MAX_DELAY = 30e-6
NOT_ESTIMATED = "not estimated"
NEEDS_MAPS = f"{NOT_ESTIMATED}: an accelerated EPI needs navigators or coil maps for that"
_MOST_CHANNELS = 4
_LEAST_GAIN = 0.003
"""The share by which a correction must sharpen an EPI to count as supported."""
_MOST_CROSSINGS = 640
_DRIFT_RATES = (1.0, 4.0, 16.0)
"""Decays at these rates, per length of the scan, add up to most approaches to a steady state."""


@dataclass(frozen=True, eq=False)
class Delays:
    """A correction for gradient delays. The arrays have one value for each column of k.

    Attributes:
        delay: How late the gradient plays, in s.
        phase: The phase that goes with it, in cycles per unit of dk/dt (1/m/s).
        source: Tells the user where the values came from, or why they are zero.
    """

    delay: FloatArray
    phase: FloatArray
    source: str

    @classmethod
    def none(cls, dims: int, source: str) -> "Delays":
        return cls(np.zeros(dims), np.zeros(dims), source)

    def move(self, samples: Samples) -> Samples:
        return samples.moved(-self.delay * samples.velocity) if self.delay.any() else samples


def estimate_delays(
    data: ScanData,
    grid: Grid,
    navigators: tuple[list[AdcTrace], list[Array]] | None = None,
    maps: Maps | None = None,
) -> Delays:
    """Estimate the gradient delays of an EPI or radial scan from its data. Others get none.

    The channels of `data` must be in order of strength. `navigators` are the traces and the values
    of an EPI's readouts without blips, if it has any. An accelerated or multiband EPI without them
    needs the coils' `maps`.
    """
    whole, data = data, replace(data, values=data.values[:_MOST_CHANNELS])
    samples = data.samples
    if not data.values.any():
        return Delays.none(grid.dims, f"{NOT_ESTIMATED}: the data are all zero")
    some = slice(None, None, len(samples.k) // 100_000 + 1)
    velocity = samples.velocity[some]
    powers, directions = np.linalg.eigh(velocity.T @ velocity)
    read = directions[:, -1] * np.sign(directions[np.abs(directions[:, -1]).argmax(), -1])
    if powers[-1] > 0.85 * powers.sum():
        speed = velocity @ read
        if min(np.sum(speed[speed > 0] ** 2), np.sum(speed[speed < 0] ** 2)) > 0.25 * powers[-1]:
            return _epi(whole, grid, read, navigators, maps)
    elif (spokes := _spokes(data, grid)) is not None:
        return _radial(*spokes, data, grid)
    return Delays.none(grid.dims, f"{NOT_ESTIMATED}: the scan is neither EPI nor radial")


def _epi(
    data: ScanData,
    grid: Grid,
    read: FloatArray,
    navigators: tuple[list[AdcTrace], list[Array]] | None,
    maps: Maps | None,
) -> Delays:
    """Estimate an EPI's delay from the linear phase between its forward and backward lines."""
    samples = data.samples
    speed = samples.velocity @ read
    cell = 1 / float(np.abs(read) @ grid.fov)
    near = np.abs(samples.k @ read) < 0.25 * np.abs(samples.k @ read).max()
    plateau = float(np.quantile(np.abs(speed[near] if near.any() else speed), 0.75))
    reach = min(MAX_DELAY * plateau / cell, 6)
    found = (
        None if navigators is None else _from_navigators(*navigators, read, cell, plateau, reach)
    )
    source = "from the navigators"
    if found is None and _is_folded(samples, grid):
        if maps is None:
            return Delays.none(grid.dims, NEEDS_MAPS)
        found = from_coil_maps(data, grid, maps, read, cell / plateau, reach)
        if found is None:
            reason = "the coil maps do not show it clearly. Use navigators, or --gradient-delay-us"
            return Delays.none(grid.dims, f"{NOT_ESTIMATED}: {reason}")
        source = "from the coil maps"
    elif found is None:
        few = replace(data, values=data.values[:_MOST_CHANNELS])
        found, source = _from_ghost(few, grid, read, cell / plateau, reach), "from the EPI's ghost"
    if found is None or (abs(found[0]) < 0.01 and abs(found[1]) < 0.02):
        return Delays.none(grid.dims, "not applied: the EPI shows no delay")
    shift, phase = found
    delay = np.where(np.abs(read) > 0.2, shift * cell / plateau, 0.0)
    return Delays(delay, read * phase / (4 * np.pi * plateau), source)


def _is_folded(samples: Samples, grid: Grid) -> bool:
    if samples.band_phasors is not None:
        return True
    return (pattern := line_pattern(samples, grid)) is not None and pattern.is_folded


def _from_navigators(
    traces: list[AdcTrace],
    values: list[Array],
    read: FloatArray,
    cell: float,
    plateau: float,
    reach: float,
) -> tuple[float, float] | None:
    """Compare the projections of forward and backward navigator lines.

    Args:
        read: The unit vector along the readout.
        cell: The Nyquist step along it, in 1/m.
        plateau: The speed in k on the flat top, in 1/m/s.
        reach: The largest shift to consider, in cells.

    Returns the shift of each direction in cells, and the phase between the two in rad; or None if
    the lines do not agree on them.
    """
    lines = []
    for trace, each in zip(traces, values, strict=True):
        along = trace.k @ read / cell
        reversals = np.flatnonzero(np.diff(np.diff(along) > 0)) + 1
        for part in np.split(np.arange(len(along)), reversals):
            across = trace.k[part] / cell - np.outer(along[part], read)
            if np.ptp(along[part]) > 8 and len(part) > 8 and np.ptp(across, axis=0).max() < 0.5:
                pace = cell / (plateau * trace.dwell)
                lines.append((along[part], each[:_MOST_CHANNELS, part], pace))
    lines = lines[:16]
    signs = np.array([np.sign(along[-1] - along[0]) for along, *_ in lines])
    pairs = np.flatnonzero(np.diff(signs))
    if not len(pairs):
        return None
    x, shift, phase, coherence = np.linspace(-0.5, 0.5, 256, endpoint=False), 0.0, 0.0, 0.0
    shifts = np.arange(-reach, reach, 0.002)
    for _ in range(3):  # On the ramps a delay is no plain shift, so it is refined.
        profiles = []
        for along, each, pace in lines:
            step = np.gradient(along)
            places = along - shift * step * pace
            profiles.append((each * np.abs(step)) @ np.exp(2j * np.pi * np.outer(places, x)))
        products = [np.sum(profiles[n] * profiles[n + 1].conj(), axis=0) for n in pairs]
        # Off-resonance adds a phase to pairs that start forward, and its negative to the others.
        both = [
            sum(each for each, n in zip(products, pairs, strict=True) if signs[n] == sign)
            for sign in (1, -1)
        ]
        sizes = [np.abs(each).sum() or 1 for each in both]
        product = both[0] / sizes[0] + np.conj(both[1]) / sizes[1]
        fits = np.exp(-4j * np.pi * np.outer(shifts, x)) @ product
        best = np.abs(fits).argmax()
        shift, phase = shift + shifts[best], -float(np.angle(fits[best]))
        coherence = np.abs(fits[best]) / (np.abs(product).sum() or 1)
    return (shift, phase) if coherence > 0.7 and abs(shift) < reach else None


def _from_ghost(
    data: ScanData, grid: Grid, read: FloatArray, time_per_cell: float, reach: float
) -> tuple[float, float] | None:
    """As `_from_navigators`, by minimising the ghost: the image's Σ |x|^½ is made least."""
    from scipy.optimize import minimize

    samples = data.samples
    speed, density = samples.velocity @ read, density_weights(samples.k, grid)
    axes = np.meshgrid(*[(np.arange(n) - n // 2) / n for n in grid.matrix], indexing="ij")
    along = np.tensordot(read * grid.fov, axes, 1).ravel() / (np.abs(read) @ grid.fov)
    off_centre = np.square(axes).sum(axis=0).ravel()
    shift, angles, at_start = 0.0, np.zeros(2), 0.0
    for _ in range(3):  # On the ramps a delay is no plain shift, so it is refined.
        nufft = Nufft(samples.k - shift * time_per_cell * np.outer(speed, read), grid, 1e-3)
        power = cross = np.zeros(1, np.float32)
        for values in data.values:
            forth, back = (nufft.adjoint(values * density * (sign * speed > 0)) for sign in (1, -1))
            power = power + (np.abs(forth) ** 2 + np.abs(back) ** 2).ravel()
            cross = cross + 2 * (forth * back.conj()).ravel()
        kept = np.flatnonzero(power > 1e-3 * np.quantile(power, 0.99))
        kept = np.random.default_rng(0).permutation(kept)[:6000]
        level, x = power[kept].mean(), along[kept]
        parts = power[kept] / level + 1e-3, np.abs(cross[kept]) / level, np.angle(cross[kept])

        def intensity(at: FloatArray, parts: tuple[Array, ...] = parts, x: Array = x) -> Array:
            angle = parts[2] - 4 * np.pi * at[0, ..., None] * x + at[1, ..., None]
            return parts[0] + parts[1] * np.cos(angle.astype(np.float32))

        def cost(at: FloatArray) -> Array:
            return np.sqrt(np.sqrt(np.abs(intensity(at)))).mean(axis=-1, dtype=float)

        if not at_start:
            at_start = float(cost(np.zeros(2)))
            trials = np.array(
                np.meshgrid(np.arange(-reach, reach, 0.08), np.arange(-4, 4) * np.pi / 8)
            )
            angles = trials.reshape(2, -1)[:, cost(trials).argmin()]
        simplex = angles + np.array([[0, 0], [0.04, 0], [0, 0.2]])
        options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-6}
        fit = minimize(cost, angles, method="Nelder-Mead", options=options)
        shift, angles = shift + fit.x[0], np.array([0, fit.x[1]])
    if fit.fun > (1 - _LEAST_GAIN) * at_start or abs(shift) > reach:
        return None
    phase = (angles[1] + np.pi / 2) % np.pi - np.pi / 2
    other = phase - np.copysign(np.pi, phase)
    # A phase of π more swaps the object with its ghost. The object is the one nearer the middle.
    costs, spreads = [], []
    for choice in (phase, other):
        at = np.array([fit.x[0], choice])
        costs.append(cost(at))
        spreads.append(np.average(off_centre[kept], weights=np.abs(intensity(at))))
    if abs(costs[0] - costs[1]) > 0.05 * min(costs):
        return shift, (phase, other)[int(np.argmin(costs))]
    return shift, other if abs(phase) > 0.6 and spreads[1] < spreads[0] else phase


def _spokes(data: ScanData, grid: Grid) -> tuple[Array, Array] | None:
    """Of a radial scan: the indices of samples near k = 0, and a mask of the axes in use."""
    samples = data.samples
    cells, velocity = samples.k * grid.fov, samples.velocity * grid.fov
    speed = np.linalg.norm(velocity, axis=1)
    moving = np.linalg.norm(velocity, axis=0) > 0.05 * np.linalg.norm(speed)
    # Of a stack, the middle partition.
    still = np.abs(cells[:, ~moving]).sum(axis=1)
    plane = still <= still.min() + 0.1
    if (phasors := samples.band_phasors) is not None:  # Only these spokes see the same sum.
        plane &= np.abs(phasors - phasors[:, :1]).max(axis=0) < 0.1
    cells, velocity = cells[:, moving], velocity[:, moving]
    radius = np.linalg.norm(cells, axis=1)
    outer = plane & (radius > 3) & (speed > 0)
    outward = np.abs(np.sum(cells * velocity, axis=1))[outer] / (radius * speed)[outer]
    if moving.sum() < 2 or not outer.any() or np.mean(outward > 0.995) < 0.9:
        return None
    near = np.flatnonzero(plane & (radius < (6 if moving.sum() == 2 else 3)))
    spokes = np.unique(samples.readout[near])
    if len(spokes) < 3:
        return None
    share = min(1, _MOST_CROSSINGS / len(near))
    return np.sort(np.random.default_rng(0).permutation(near)[: int(share * len(near))]), moving


def _radial(chosen: Array, moving: Array, data: ScanData, grid: Grid) -> Delays:
    """Estimate the delays of a radial scan from the `chosen` samples, where its spokes cross.

    A signal that drifts through the scan, as on the way to its steady state, also makes the spokes
    disagree. So the delays count only if they explain much more than such a drift does alone.
    """
    fov, dims = 1.15 * np.array(grid.fov)[moving], int(moving.sum())
    k, velocity = (
        each[chosen][:, moving] * fov for each in (data.samples.k, data.samples.velocity)
    )
    unit, readouts = 1 / np.abs(velocity).max(), data.samples.readout[chosen]
    first, count = readouts.min(), np.ptp(readouts)
    courses = np.exp(-np.outer(np.arange(count + 1) / count, _DRIFT_RATES))
    courses -= courses.mean(axis=0)
    # A spoke's power hardly depends on a delay, so it gives a first figure for the drift.
    powers = np.bincount(
        data.samples.readout, np.sum(np.abs(data.values) ** 2, axis=0, dtype=float)
    )
    spokes = np.unique(readouts)
    logs = np.log(powers[spokes] + 1e-30) / 2
    own = courses[spokes - first]
    gains = np.linalg.lstsq(own - own.mean(axis=0), logs.mean() - logs)[0]
    crossings = Crossings(
        k, data.values[:, chosen].T.astype(complex), courses[readouts - first], gains
    )
    alone, fit = crossings.fit(np.zeros((len(k), 0))), crossings.best_fit(velocity * unit)
    delay, phase = np.zeros((2, grid.dims))
    delay[moving], phase[moving] = fit.found[:dims] * unit, fit.found[dims : 2 * dims] * unit * fov
    is_clear = np.any(np.abs(fit.found[:dims]) > 4 * fit.doubt[:dims])
    is_supported = is_clear and fit.has_settled and fit.misfit < 0.8 * alone.misfit
    if not is_supported or np.abs(delay).max() > MAX_DELAY:
        return Delays.none(grid.dims, "not applied: the spokes show no delay")
    return Delays(delay, phase, "from where the spokes cross")
