"""The k that a real gradient system plays: the one place where its response is applied.

With h the impulse response, the gradient's integral M becomes h ∗ M. Everything here returns the
error (h ∗ M) − M, to be added to the nominal k, which is exact.
"""

import numpy as np
from scipy import fft
from scipy.fft import next_fast_len

from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.formats.gradient_response import GradientResponse
from seqdesign.formats.pulseq.gradients import integral
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.formats.pulseq.polyline import pieces, polyline
from seqdesign.formats.pulseq.sequence_file import SequenceFile

_STEP = 4e-6
_MEMORY = 0.05
"""For how long, in s, a gradient goes on acting: mechanical resonances ring for tens of ms."""
_LEAD = 2e-3
"""A measured response is band-limited, so it begins a little before its cause."""
_WINDOW = 2**16 * _STEP


def typical_response() -> GradientResponse:
    """An assumed system: delays of 2, 3 and 5 µs, and a gain that falls to 0.8 at 10 kHz.

    It lies amid three measured ones, with delays of 0.7 to 7.5 µs and gains of 0.75 to 0.87.
    """
    frequency = np.linspace(0, 50e3, 501)
    delays = np.exp(-2j * np.pi * np.outer([2e-6, 3e-6, 5e-6], frequency))
    return GradientResponse.of_axes(frequency, delays / (1 + (frequency / 20e3) ** 2))


class _Filter:
    """From steps of M on the sequence's axes to the error in kx, ky, kz and the phase in cycles."""

    def __init__(
        self, response: GradientResponse, count: int, step: float, rotation: FloatArray | None
    ) -> None:
        self._count = count
        matrix = response.at(np.fft.rfftfreq(count, step).astype(float))
        matrix[:3] -= np.eye(3, dtype=np.float32)[..., None]
        if rotation is not None:
            back = np.eye(4)
            back[:3, :3] = rotation.T
            matrix = np.einsum("ab,bcf,cd->adf", back, matrix, rotation, optimize=True)
        self._matrix = matrix

    def __call__(self, steps: FloatArray, adjoint: bool = False) -> FloatArray:
        """(..., 3, samples) to (..., 4, count)."""
        spectra = fft.rfft(steps, self._count)
        matrix = self._matrix[:3].conj().swapaxes(0, 1) if adjoint else self._matrix
        return fft.irfft(np.einsum("oif,...if->...of", matrix, spectra), self._count)


def k_error(
    adcs: AdcTable,
    rows: IntArray,
    times: FloatArray,
    response: GradientResponse,
    rotation: FloatArray | None = None,
) -> FloatArray:
    """(samples, 4): true minus nominal k in 1/m, and the phase of the B0 term in cycles.

    Each sample has its row of `adcs`, and its time in s from the file's start. `rotation` takes
    the sequence's axes to the scanner's physical ones.
    """
    result = np.zeros((len(rows), 4))
    order = np.argsort(times, kind="stable")
    excited = adcs.pulse_centre[adcs.excitation[rows[order]]]
    filters: dict[int, _Filter] = {}
    done = 0
    while done < len(order):
        # As many whole excitations as fit in one window, and at least one.
        start = excited[done] - _MEMORY
        stop = np.searchsorted(excited, start + _WINDOW / 1.5, side="right")
        own = order[done:stop]
        count = int((times[own[-1]] + _LEAD - start) / _STEP) + 2
        size = 1 << int(np.ceil(np.log2(count + _MEMORY / _STEP)))
        if size not in filters:
            filters[size] = _Filter(response, size, _STEP, rotation)
        clock = start + _STEP * np.arange(count)
        errors = np.cumsum(filters[size](_steps(adcs.sequence, clock))[:, :count], axis=1)

        first, last = adcs.excitation[rows[own[0]]], adcs.pulse[rows[own[-1]]]
        wanted = np.append(adcs.pulse_centre[first : last + 1], times[own])
        found = np.column_stack([np.interp(wanted, clock, each) for each in errors])
        offsets = adcs.offsets(found[: last + 1 - first], first)
        result[own] = found[last + 1 - first :] + offsets[adcs.pulse[rows[own]] - first]
        done = int(stop)
    return result


def _steps(sequence: SequenceFile, clock: FloatArray) -> FloatArray:
    """(3, times): the gradients' area in 1/m between each time of `clock` and the one before."""
    blocks = sequence.blocks
    line = polyline(sequence, blocks.at(clock[0]), blocks.at(clock[-1]) + 1)
    areas = integral(line, np.clip(1e9 * clock, line.times_ns[0], line.times_ns[-1])).T
    return np.diff(areas, axis=1, prepend=areas[:, :1])


def squared_moments(adcs: AdcTable, rows: IntArray, times: FloatArray) -> FloatArray:
    """(samples, 4): the net ∫dt of Gx² + Gy², Gz², Gx·Gz and Gy·Gz, for G in Hz/m.

    These make the concomitant field. The arguments are those of `k_error`.
    """

    def integrals(first: FloatArray, last: FloatArray, widths: FloatArray) -> FloatArray:
        """Simpson's rule, which is exact for a straight gradient."""
        ends = [
            (x * x + y * y, z * z, x * z, y * z) for x, y, z in (first, (first + last) / 2, last)
        ]
        return np.tensordot([1, 4, 1], ends, 1) * widths / 6e9

    first, last = adcs.excitation[rows].min(), adcs.pulse[rows].max()
    wanted = 1e9 * np.append(adcs.pulse_centre[first : last + 1], times)
    order = np.argsort(wanted)
    ordered, found, total, done = wanted[order], np.zeros((len(wanted), 4)), np.zeros((4, 1)), 0
    for piece in pieces(adcs.sequence):
        corners, gradient = piece.times_ns, piece.gradient
        if len(corners) < 2 or corners[-1] < ordered[0]:
            continue
        widths = np.diff(corners)
        sums = np.cumsum(
            np.hstack([total, integrals(gradient[:, :-1], gradient[:, 1:], widths)]), 1
        )
        stop = int(np.searchsorted(ordered, corners[-1], side="right"))
        at = np.clip(np.searchsorted(corners, ordered[done:stop], "right") - 1, 0, len(widths) - 1)
        elapsed, start = ordered[done:stop] - corners[at], gradient[:, at]
        now = start + (gradient[:, at + 1] - start) * elapsed / np.maximum(widths[at], 1)
        found[order[done:stop]] = (sums[:, at] + integrals(start, now, elapsed)).T
        total, done = sums[:, -1:], stop
        if done == len(ordered):
            break
    count = last + 1 - first
    return found[count:] + adcs.offsets(found[:count], first)[adcs.pulse[rows] - first]


def predicted_k(sequence: SequenceFile, response: GradientResponse) -> list[FloatArray]:
    """For each ADC event in playing order, (samples, 3) in 1/m, with the axes unrotated."""
    adcs, found = AdcTable(sequence), []
    batch = max(1, 2_000_000 // int(adcs.samples.max(initial=1)))
    for first in range(0, len(adcs), batch):
        rows = np.arange(first, min(first + batch, len(adcs)))
        excited = rows[adcs.excitation[rows] > 0]
        times = np.concatenate([np.zeros(0), *(adcs.times(row) for row in excited)])
        error = k_error(adcs, np.repeat(excited, adcs.samples[excited]), times, response)
        errors = iter(np.split(error[:, :3], np.cumsum(adcs.samples[excited])))
        found += [
            adcs.k(row) + (next(errors) if adcs.excitation[row] else 0) for row in rows.tolist()
        ]
    return found


def played_curve(
    k: FloatArray, step: float, response: GradientResponse, *, adjoint: bool = False
) -> FloatArray:
    """The curve that the system plays for `k`, (shots, samples, dims), with `step` s per sample.

    No file is needed: each shot is taken to rest before its start and to coast after its end. The
    map is linear. `adjoint` applies its transpose, which carries a gradient back to the design.
    """
    shots, count, dims = k.shape
    margin = int(2e-4 / step) + 8
    filtered = _Filter(response, next_fast_len(2 * count + 2 * margin, real=True), step, None)
    values: Array = np.zeros((shots, 3, count + 2 * margin))
    end = margin + count
    if not adjoint:
        values[:, :dims, margin + 1 : end] = np.diff(k, axis=1).swapaxes(1, 2)
        values[..., end:] = values[..., end - 1 : end]
        return k + np.cumsum(filtered(values), axis=2)[:, :dims, margin:end].swapaxes(1, 2)
    values[:, :dims, margin:end] = k.swapaxes(1, 2)
    back = filtered(np.cumsum(values[..., ::-1], axis=2)[..., ::-1], adjoint=True)
    back[..., end - 1] += back[..., end : end + margin].sum(axis=2)
    return k - np.diff(back[:, :dims, margin + 1 : end], prepend=0, append=0).swapaxes(1, 2)
