"""Periodic Daubechies transforms of float32 images, laid out as PyWavelets lays them out.

One level along one axis turns the even and odd samples into a low and a high half, and its
inverse turns the halves back. Both are a 2 × 2 polyphase filter, so one kernel does both.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit, uint64

from seqdesign.common.arrays import Array
from seqdesign.recon.simd import aligned, mix


@dataclass(frozen=True)
class Wavelet:
    """Polyphase taps: output c at i is Σ taps[c, 2p + e] · (input e at i + p − reach)."""

    analysis: Array
    synthesis: Array

    @classmethod
    def named(cls, name: str) -> "Wavelet":
        import pywt

        filters = np.array(pywt.Wavelet(name).filter_bank[:2], np.float32)[:, ::-1]
        if filters.shape[1] % 4 == 0:  # PyWavelets centres these on an odd sample.
            filters = np.pad(filters, [(0, 0), (1, 1)])
        transposed = filters.reshape(2, -1, 2)[:, ::-1].transpose(2, 1, 0).reshape(2, -1)
        return cls(np.ascontiguousarray(filters), np.ascontiguousarray(transposed))

    def analyse(self, image: Array, out: Array, levels: int) -> None:
        """Transform `image` into `out`. Each side is 1 or a multiple of 2^levels."""
        sides = (1, *image.shape)[-3:]
        _transform(image.ravel(), out.reshape(-1), *sides, levels, self.analysis, False)

    def synthesise(self, coefficients: Array, out: Array, levels: int) -> None:
        """The inverse, which is also the adjoint."""
        sides = (1, *out.shape)[-3:]
        _transform(coefficients.ravel(), out.reshape(-1), *sides, levels, self.synthesis, True)


@njit(cache=True, nogil=True)
def _transform(
    source: Array,
    out: Array,
    depth: int,
    height: int,
    width: int,
    levels: int,
    taps: Array,
    inverse: bool,
) -> None:
    plane = height * width
    scratch = aligned(out.size)
    if inverse:  # Each level adds its details to the coarser levels' result, in place.
        for i in range(out.size):
            out[i] = source[i]
    for step in range(levels):
        level = levels - 1 - step if inverse else step
        planes, rows, columns = max(depth >> level, 1), max(height >> level, 1), width >> level
        current = source if step == 0 else out
        spare = scratch
        for axis in range(2):
            n, stride = (planes, plane) if axis == 0 else (rows, width)
            lines, line_stride = (rows, width) if axis == 0 else (planes, plane)
            if n > 1:
                _across_rows(current, spare, n, stride, lines, line_stride, columns, taps, inverse)
                current, spare = spare, out
        _along_rows(current, out, planes, plane, rows, width, columns, taps, inverse)


@njit(inline="always")
def _filter(
    source: Array,
    reads: Array,
    first: int,
    shift: int,
    taps: Array,
    target: Array,
    at_0: int,
    at_1: int,
    count: int,
) -> None:
    """`mix` for any count: the last block overlaps the one before it."""
    j = 0
    while j < count:
        if count >= 64:
            j = min(j, count - 64)
            mix(64, source, reads, first, shift + j, taps, target, at_0 + j, at_1 + j)
            j += 64
        elif count >= 16:
            j = min(j, count - 16)
            mix(16, source, reads, first, shift + j, taps, target, at_0 + j, at_1 + j)
            j += 16
        elif count >= 4:
            j = min(j, count - 4)
            mix(4, source, reads, first, shift + j, taps, target, at_0 + j, at_1 + j)
            j += 4
        else:
            mix(1, source, reads, first, shift + j, taps, target, at_0 + j, at_1 + j)
            j += 1


@njit(cache=True, nogil=True)
def _across_rows(
    source: Array,
    target: Array,
    n: int,
    stride: int,
    lines: int,
    line_stride: int,
    count: int,
    taps: Array,
    inverse: bool,
) -> None:
    """One level along an axis of length n whose elements are rows of `count` values."""
    half, reach = n // 2, taps.shape[1] // 4
    reads = np.empty(n + 4 * reach, np.intp)
    for t in range(reads.size):
        i = (t // 2 - reach) % half
        reads[t] = stride * (i + half * (t % 2) if inverse else 2 * i + t % 2)
    step, gap = (2 * stride, stride) if inverse else (stride, half * stride)
    for line in range(lines):
        shift = line * line_stride
        for i in range(half):
            at = shift + i * step
            _filter(source, reads, 2 * i, shift, taps, target, at, at + gap, count)


@njit(cache=True, nogil=True)
def _along_rows(
    source: Array,
    target: Array,
    planes: int,
    plane_stride: int,
    rows: int,
    row_stride: int,
    n: int,
    taps: Array,
    inverse: bool,
) -> None:
    """One level along the contiguous axis. It works on copies, so `target` may be `source`.

    Indices are unsigned so that the copying loops are vectorised.
    """
    half, reach = n // 2, taps.shape[1] // 4
    span = half + 2 * reach
    reads = np.empty(taps.shape[1], np.intp)
    for t in range(reads.size):
        reads[t] = t // 2 + span * (t % 2)
    phases = np.empty(rows * 2 * span, np.float32)
    result = np.empty(n, np.float32)
    for plane in range(planes):
        for row in range(rows):
            at = plane * plane_stride + row * row_stride
            first, second = row * 2 * span + reach, (row * 2 + 1) * span + reach
            if inverse:
                for j in range(half):
                    phases[uint64(first + j)] = source[uint64(at + j)]
                    phases[uint64(second + j)] = source[uint64(at + half + j)]
            else:
                for j in range(half):
                    phases[uint64(first + j)] = source[uint64(at + 2 * j)]
                    phases[uint64(second + j)] = source[uint64(at + 2 * j + 1)]
        for j in range(reach):
            for start in range(reach, phases.size, span):
                phases[uint64(start + half + j)] = phases[uint64(start + j)]
                phases[uint64(start - 1 - j)] = phases[uint64(start + half - 1 - j)]
        for row in range(rows):
            at = plane * plane_stride + row * row_stride
            into, start = (result, 0) if inverse else (target, at)
            _filter(phases, reads, 0, row * 2 * span, taps, into, start, start + half, half)
            if inverse:
                for j in range(half):
                    target[uint64(at + 2 * j)] = result[uint64(j)]
                    target[uint64(at + 2 * j + 1)] = result[uint64(half + j)]
