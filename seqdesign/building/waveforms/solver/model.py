"""The limits of one time step, written as cones on that step's variables."""

import itertools
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from seqdesign.building.waveforms.solver.riccati import Sizes
from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.pns import ChronaxieModel, SafeModel

POSITION, VELOCITY, FILTER = range(3)
# In chronaxies. These three follow the step response of GE's kernel within 0.5 % of its area.
_TIME_CONSTANTS = np.array([0.353, 1.133, 5.171])

# A cone is a list of components, the first bounding the length of the rest; a component maps
# variables to their coefficients.
Cone = list[dict[int, float]]


@dataclass(frozen=True)
class Model:
    """The tables that the kernels work from.

    Attributes:
        filters: (2, filter states): each one's decay and gain.
        terms, gains: The cones' slacks, as `cones.longest_step` takes them.
        pairs, pair_gains: Their products, as `cones.add_curvature` takes them.
        speed_cones, slew_cones: Which cones these are. That of the PNS limit is the last.
        inside: Values of the variables that lie well inside every cone, per unit of PNS budget.
    """

    sizes: Sizes
    filters: FloatArray
    terms: IntArray
    gains: FloatArray
    pairs: IntArray
    pair_gains: FloatArray
    speed_cones: slice
    slew_cones: slice
    cone_count: int
    inside: FloatArray

    @property
    def dims(self) -> int:
        return len(self.sizes[0])

    @property
    def acceleration(self) -> int:
        """Index of the first axis' acceleration among the variables."""
        return self.dims * (FILTER + len(self.sizes[1]))


@lru_cache(maxsize=64)
def model_of(limits: Limits, dims: int) -> Model:
    filters, controls = np.zeros((2, 0, dims)), 1
    if isinstance(limits.pns, ChronaxieModel):
        filters = _chronaxie_filters(limits.pns, limits, dims)
    elif isinstance(limits.pns, SafeModel):
        filters, controls = _safe_filters(limits.pns, limits, dims), 3
    kinds = FILTER + filters.shape[1] + controls
    index = np.arange(kinds * dims).reshape(kinds, dims).tolist()
    acceleration = kinds - controls

    def bounded(kind: int, gain: float) -> list[Cone]:
        axes = [{variable: gain} for variable in index[kind]]
        return [[{}, *axes]] if limits.norm == "riv" else [[{}, axis] for axis in axes]

    cones = bounded(VELOCITY, limits.max_step_change / limits.max_step) + bounded(acceleration, 1)
    kinematic = len(cones) // 2
    inside = np.zeros((kinds, dims))
    if isinstance(limits.pns, ChronaxieModel):
        states = zip(*index[FILTER:acceleration], strict=True)
        cones.append([{}, *(dict.fromkeys(axis, 1.0) for axis in states)])
    elif isinstance(limits.pns, SafeModel):
        # |f1| + f2 + |f3| ≤ level is |f1 ± f3| ≤ level − f2, and f2 filters a bound on |a|.
        for first, second, third, slew, bound, level in zip(*index[FILTER:], strict=True):
            cones.append([{bound: 1}, {slew: 1}])
            cones += [[{level: 1, second: -1}, {first: 1, third: sign}] for sign in (1, -1)]
        cones.append([{}, *({level: 1.0} for level in index[-1])])
        steady = filters[1, 1] / (1 - filters[0, 1])
        inside[-2] = 0.1 / np.maximum(steady, 0.1)
        inside[-1] = 0.3

    terms = [
        (cone, component, variable, gain)
        for cone, components in enumerate(cones)
        for component, variables in enumerate(components)
        for variable, gain in variables.items()
    ]
    pairs = [
        (a[0], a[1], b[1], a[2] * (a[2] + 1) // 2 + b[2], a[3] * b[3])
        for a, b in itertools.product(terms, terms)
        if a[0] == b[0] and a[2] >= b[2]
    ]
    return Model(
        sizes=((0,) * dims, (0,) * filters.shape[1], (0,) * controls),
        filters=filters.reshape(2, filters[0].size),
        terms=np.array([term[:-1] for term in terms], dtype=np.int64),
        gains=np.array([term[-1] for term in terms], dtype=float),
        pairs=np.array([pair[:-1] for pair in pairs], dtype=np.int64),
        pair_gains=np.array([pair[-1] for pair in pairs], dtype=float),
        speed_cones=slice(0, kinematic),
        slew_cones=slice(kinematic, 2 * kinematic),
        cone_count=len(cones),
        inside=inside.ravel(),
    )


def _chronaxie_filters(pns: ChronaxieModel, limits: Limits, dims: int) -> FloatArray:
    """GE's kernel as a sum of exponentials, fitted to its step response over twice its length."""
    kernel = pns.kernel(limits.raster)
    wanted = np.cumsum(np.pad(kernel, (0, len(kernel))))
    decays = np.exp(-limits.raster / (pns.chronaxie * _TIME_CONSTANTS))
    steps = np.arange(1, len(wanted) + 1)[:, None]
    responses = (1 - decays**steps) / (1 - decays)
    emphasis = steps**-0.5  # as many points per octave of time
    gains = np.linalg.lstsq(responses * emphasis, wanted * emphasis[:, 0])[0]
    scale = np.array(pns.weights[:dims]) * limits.smax / limits.pns_limit
    return np.array([np.outer(decays, np.ones(dims)), np.outer(gains, scale)])


def _safe_filters(pns: SafeModel, limits: Limits, dims: int) -> FloatArray:
    axes = pns.axes[:dims]
    gains = limits.raster / (np.array([axis.taus for axis in axes]) + limits.raster)
    shares = np.array([np.array(axis.shares) * axis.scale / axis.limit for axis in axes])
    return np.array([(1 - gains).T, (gains * shares).T * limits.smax / limits.pns_limit])
