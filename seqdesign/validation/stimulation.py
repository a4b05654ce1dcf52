"""Nerve stimulation over a whole file, in one pass and in constant memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numba import njit

from seqdesign.common.arrays import FloatArray
from seqdesign.formats.pulseq.gradients import Stretch, stretches
from seqdesign.formats.pulseq.timeline import Timeline
from seqdesign.scanners.pns import ChronaxieModel, PnsModel, SafeModel
from seqdesign.scanners.profile import Profile

TRACE_POINTS = 1500
_GROUP = 32  # the fewest samples that share one point of the trace
_TINY = 1e-30  # keeps decaying states out of the subnormal range, where arithmetic is slow
_NOISE = 1e-6  # Hz/m: a second difference this small is the rounding of a straight ramp
_ONE, _TWO = np.uint64(1), np.uint64(2)  # unsigned indices spare numba a test for negative ones

# Takes gradients in Hz/m, with some history before them. Returns the squared response to the new
# ones, and the largest squared bound on it over all rotations: 0 if rotations change nothing.
Filter = Callable[[FloatArray], tuple[FloatArray, float]]


@dataclass(frozen=True)
class Stimulation:
    """The result of a PNS model. Levels are fractions of the stimulation threshold.

    Attributes:
        peak: The highest level.
        time: When the peak is reached, in s.
        any_angle: An upper bound on the peak under any rotation of the whole sequence.
        trace: The highest level in each of up to `TRACE_POINTS` equal parts of the file.
    """

    peak: float
    time: float
    any_angle: float
    trace: FloatArray


def stimulation_step(profile: Profile) -> float:
    """The PNS model's time step in s. A coarse one reads low, so it is at most the vendor's."""
    return min(profile.grad_raster_us, profile.interpreter.pns_step_us) / 1e6


def responses(
    timeline: Timeline, model: PnsModel, gamma: float, step: float
) -> Iterator[tuple[Stretch, FloatArray, float]]:
    """The response to the differences of the gradients at the centres of cells of `step` s.

    Yields each stretch with its squared levels, and their largest bound under any rotation.
    """
    respond, history = response_filter(model, gamma, step)
    recent = np.zeros((3, history))
    for stretch in stretches(timeline, step, memory_of(model, step) + 4 * step, step):
        gradient = np.concatenate([recent, stretch.gradient], axis=1)
        recent = gradient[:, -history:]
        yield stretch, *respond(gradient)


def response_filter(model: PnsModel, gamma: float, step: float) -> tuple[Filter, int]:
    """A filter at rest for samples that are `step` s apart, and how many it needs as history."""
    unit = 1 / (gamma * step)  # from a difference in Hz/m to T/m/s
    if isinstance(model, ChronaxieModel):
        return _chronaxie_filter(model, step, unit)
    return _safe_filter(model, step, unit)


def memory_of(model: PnsModel, step: float) -> float:
    """For how long a change of the gradient still affects the PNS model, in s."""
    if isinstance(model, ChronaxieModel):
        return len(model.kernel(step)) * step
    # What is left after 16 time constants, 1e-7, is carried over a pause instead of decaying.
    return 16 * (max(max(axis.taus) for axis in model.axes) + step)


def measure_stimulation(
    timeline: Timeline, model: PnsModel, gamma: float, step: float
) -> Stimulation:
    peak, time, bound, duration = 0.0, 0.0, 0.0, timeline.duration
    trace = np.zeros(int(np.clip(duration / step / _GROUP, 1, TRACE_POINTS)))
    # A group is no longer than half a shortened pause, so that it keeps its place in time.
    group = max(_GROUP, int(min(duration / len(trace) / 4, memory_of(model, step) / 2) / step))
    for stretch, squares, largest_bound in responses(timeline, model, gamma, step):
        bound = max(bound, largest_bound)
        firsts = np.arange(0, len(squares), group)
        groups = np.maximum.reduceat(squares, firsts)
        if groups.max() > peak * (1 + 1e-9):
            at = int(np.argmax(squares >= groups.max() * (1 - 1e-9)))
            # A difference of two samples belongs between them.
            time = float(stretch.time(at - 1))
        peak = max(peak, groups.max())
        points = stretch.time(firsts) * len(trace) / max(duration, step)
        np.maximum.at(trace, np.clip(points.astype(int), 0, len(trace) - 1), groups)
    # `_TINY` alone must read as no stimulation.
    peak, bound = (round(float(np.sqrt(square)), 12) for square in (peak, max(peak, bound)))
    return Stimulation(peak, time, bound, np.sqrt(trace))


def _chronaxie_filter(model: ChronaxieModel, step: float, unit: float) -> tuple[Filter, int]:
    """The filter, and the samples of history that it needs."""
    kernel = unit * model.kernel(step)
    unsettled = np.cumsum(kernel) - kernel.sum()
    weights = np.square(model.weights)
    heaviest = np.full(3, max(weights))

    def respond(gradient: FloatArray) -> tuple[FloatArray, float]:
        squares = _chronaxie(gradient, kernel.sum(), unsettled, weights)
        if min(weights) == max(weights):
            return squares, 0.0
        # One linear filter on all axes commutes with rotations, so only the weights can tell.
        return squares, _chronaxie(gradient, kernel.sum(), unsettled, heaviest).max()

    return respond, len(kernel) + 2


@njit(cache=True, nogil=True, fastmath=True)
def _chronaxie(
    gradient: FloatArray, gain: float, unsettled: FloatArray, weights: FloatArray
) -> FloatArray:
    """GE's convolution, squared, as gain·slew plus a transient for each change of the slew.

    A trapezoid has only four such changes, however long it is.
    """
    taps = len(unsettled)
    count = gradient.shape[1] - taps - 2
    total, transients = np.zeros(count), np.empty(count + 2 * taps + 1)
    for axis in range(3):
        samples, weight = gradient[axis], weights[axis]
        for index in range(len(transients)):
            transients[index] = 0.0
        # In pairs: sampling splits each corner over two samples, and it halves the memory traffic.
        index = 0
        while index < count + taps:
            at = np.uint64(index)
            change = samples[at + _TWO] - 2 * samples[at + _ONE] + samples[at]
            index += 1
            if abs(change) > _NOISE:
                second = 0.0
                if index < count + taps:
                    second = samples[index + 2] - 2 * samples[index + 1] + samples[index]
                transients[at] += change * unsettled[0]
                following, later = transients[index:], unsettled[1:]
                for tap in range(taps - 1):
                    following[tap] += change * later[tap] + second * unsettled[tap]
                index += 1
        newest, current = samples[taps + 1 :], transients[taps:]
        for index in range(count):
            level = gain * (newest[index + 1] - newest[index]) + current[index]
            total[index] += weight * level * level
    return total


def _safe_filter(model: SafeModel, step: float, unit: float) -> tuple[Filter, int]:
    taus = np.array([axis.taus for axis in model.axes])
    shares = np.array([np.array(axis.shares) * axis.scale / axis.limit for axis in model.axes])
    state = np.zeros((3, 8))

    def respond(gradient: FloatArray) -> tuple[FloatArray, float]:
        return _safe(gradient, step / (taus + step), shares * unit, state)

    return respond, 1


@njit(cache=True, nogil=True, fastmath=True)
def _safe(
    gradient: FloatArray, gains: FloatArray, shares: FloatArray, state: FloatArray
) -> tuple[FloatArray, float]:
    """The SAFE model, and a bound for any rotation: each axis is given the whole vector s.

    For any unit vector r, |L(r·s)| ≤ ‖L(s)‖ and L(|r·s|) ≤ L(‖s‖). Each axis's state holds L1(s),
    L3(s), L2(|own part of s|) and L2(‖s‖).
    """
    squares = np.empty(gradient.shape[1] - 1)
    low, slew, bound = state.copy(), np.empty(3), 0.0
    for index in range(len(squares)):
        for axis in range(3):
            slew[axis] = gradient[axis, index + 1] - gradient[axis, index] + _TINY
        length = np.sqrt(np.square(slew[0]) + np.square(slew[1]) + np.square(slew[2]))
        total, total_bound = 0.0, 0.0
        for axis in range(3):
            first, third = 0.0, 0.0
            for part in range(3):
                low[axis, part] += gains[axis, 0] * (slew[part] - low[axis, part])
                low[axis, 3 + part] += gains[axis, 2] * (slew[part] - low[axis, 3 + part])
                first += np.square(low[axis, part])
                third += np.square(low[axis, 3 + part])
            low[axis, 6] += gains[axis, 1] * (abs(slew[axis]) - low[axis, 6])
            low[axis, 7] += gains[axis, 1] * (length - low[axis, 7])
            a1, a2, a3 = shares[axis, 0], shares[axis, 1], shares[axis, 2]
            own = a1 * abs(low[axis, axis]) + a2 * low[axis, 6] + a3 * abs(low[axis, 3 + axis])
            total += np.square(own)
            total_bound += np.square(a1 * np.sqrt(first) + a2 * low[axis, 7] + a3 * np.sqrt(third))
        squares[index], bound = total, max(bound, total_bound)
    for axis in range(3):
        for part in range(8):
            state[axis, part] = low[axis, part]
    return squares, bound
