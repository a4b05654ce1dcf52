"""The curves and models that the projection is tested and timed on."""

import numpy as np

from seqdesign.building.trajectories.pacing import edge_lengths, paced
from seqdesign.building.trajectories.tours import short_tour
from seqdesign.common.arrays import FloatArray
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.pns import SafeAxis, SafeModel

_PATH_POINTS = 4001

# The example of filip-szczepankiewicz/safe_pns_prediction, which is no real scanner.
EXAMPLE_SAFE = SafeModel(
    (
        SafeAxis((0.20e-3, 0.03e-3, 3.00e-3), (0.40, 0.10, 0.50), 30, 0.35),
        SafeAxis((1.50e-3, 2.50e-3, 0.15e-3), (0.55, 0.15, 0.30), 15, 0.31),
        SafeAxis((2.00e-3, 0.12e-3, 1.00e-3), (0.42, 0.40, 0.18), 25, 0.25),
    )
)


def example_asc() -> str:
    """`EXAMPLE_SAFE` as a Siemens gradient file."""
    lines = []
    for letter, axis in zip("XYZ", EXAMPLE_SAFE.axes, strict=True):
        lines += [f"flGSWDTau{letter}[{i}] = {1e3 * tau}" for i, tau in enumerate(axis.taus)]
        lines += [f"flGSWDA{letter}[{i}] = {share}" for i, share in enumerate(axis.shares)]
        lines += [
            f"flGSWDStimulationLimit{letter} = {axis.limit}",
            f"flGSWDStimulationThreshold{letter} = {0.8 * axis.limit}",
            f"asGPAParameters[0].sGCParameters.flGScaleFactor{letter} = {axis.scale}",
        ]
    return "\n".join(lines)


def at_constant_speed(corners: FloatArray, samples: int) -> FloatArray:
    return paced(corners, edge_lengths(corners), samples - 1)


def tsp_shot(samples: int, cities: int, limits: Limits, speed: float) -> FloatArray:
    """A closed tour from k = 0, scaled to run at `speed` times the gradient limit."""
    points = np.random.default_rng(0).normal(size=(cities, 2))
    points[0] = 0
    order = short_tour(points, np.random.default_rng(0), kicks=0)
    corners = points[np.append(order, 0)]
    scale = speed * limits.max_step * (samples - 1) / edge_lengths(corners).sum()
    return at_constant_speed(corners * scale, samples)


def epi_shot(samples: int, lines: int, limits: Limits, speed: float) -> FloatArray:
    """Lines 5/m apart, at `speed` times the gradient limit."""
    half = speed * limits.max_step * samples / lines / 2
    x = np.resize([-half, half, half, -half], 2 * lines)
    return at_constant_speed(np.column_stack([x, 5.0 * (np.arange(2 * lines) // 2)]), samples)


def spiral_path(fov: float, resolution: float) -> FloatArray:
    """k = u/(2·resolution) · exp(iπ·u·fov/resolution), from lengths in m."""
    u = np.linspace(0, 1, _PATH_POINTS)
    k = u / (2 * resolution) * np.exp(1j * np.pi * u * fov / resolution)
    return np.column_stack([k.real, k.imag])


def rosette_path(swings: int, half_turns: int, resolution: float) -> FloatArray:
    """k = sin(swings·πu) · exp(i·half_turns·πu) / (2·resolution)."""
    u = np.linspace(0, 1, _PATH_POINTS)
    k = np.sin(swings * np.pi * u) * np.exp(1j * half_turns * np.pi * u) / (2 * resolution)
    return np.column_stack([k.real, k.imag])
