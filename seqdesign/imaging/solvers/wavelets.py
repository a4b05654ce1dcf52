"""Periodic Daubechies transforms of float32 images, laid out as PyWavelets lays them out.

One level along one axis turns the even and odd samples into a low and a high half, and its
inverse turns the halves back. Both are a 2 × 2 polyphase filter, so one kernel does both.
"""

from dataclasses import dataclass

import numpy as np
import pywt
from numba import njit, uint64

from seqdesign.common.arrays import Array
from seqdesign.common.kernels import mix
from seqdesign.imaging.solvers.simd import aligned


@dataclass(frozen=True)
class Wavelet:
    """Polyphase taps: output c at i is Σ taps[c, 2p + e] · (input e at i + p − reach)."""

    analysis: Array
    synthesis: Array

    @classmethod
    def named(cls, name: str) -> "Wavelet":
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
    if inverse:  # Each level adds its details to the coarser levels' result.
        _copy_corner(source, scratch, depth, plane, height, width, width)
    for step in range(levels):
        level = levels - 1 - step if inverse else step
        planes, rows, columns = max(depth >> level, 1), max(height >> level, 1), width >> level
        if level and not inverse:
            _copy_corner(out, scratch, planes, plane, rows, width, columns)
        current = scratch if level or inverse else source
        _one_level(current, out, planes, plane, rows, width, columns, taps, inverse)
        if level and inverse:
            _copy_corner(out, scratch, planes, plane, rows, width, columns)


@njit(cache=True, nogil=True)
def _copy_corner(
    source: Array, target: Array, planes: int, plane: int, rows: int, width: int, columns: int
) -> None:
    for i in range(planes):
        for row in range(rows):
            at = i * plane + row * width
            for j in range(columns):
                target[uint64(at + j)] = source[uint64(at + j)]


@njit(cache=True, nogil=True)
def _one_level(
    source: Array,
    target: Array,
    planes: int,
    plane: int,
    rows: int,
    width: int,
    columns: int,
    taps: Array,
    inverse: bool,
) -> None:
    """Along all axes of a corner, in arrays whose planes and rows are `plane` and `width` apart.

    Each pair of planes is finished while it is in the cache, so a volume is passed over only once.
    """
    if planes == 1:
        _in_plane(source, width, target, width, rows, columns, taps, inverse, aligned(plane))
        return
    size, half = rows * columns, planes // 2
    pair, spare = aligned(2 * size), aligned(size)
    reads = _reads(planes, plane, taps, inverse)
    runs, count = (1, size) if columns == width else (rows, columns)
    for i in range(half):
        for run in range(runs):
            at = run * count
            _filter(source, reads, 2 * i, run * width, taps, pair, at, size + at, count)
        for band in range(2):
            into = target[plane * (2 * i + band if inverse else i + half * band) :]
            _in_plane(
                pair[band * size :], columns, into, width, rows, columns, taps, inverse, spare
            )


@njit(cache=True, nogil=True)
def _reads(n: int, stride: int, taps: Array, inverse: bool) -> Array:
    """Where the inputs of a periodic axis lie. The outputs at i take them from entry 2i on."""
    half, reach = n // 2, taps.shape[1] // 4
    reads = np.empty(n + 4 * reach, np.intp)
    for t in range(reads.size):
        i = (t // 2 - reach) % half
        reads[t] = stride * (i + half * (t % 2) if inverse else 2 * i + t % 2)
    return reads


@njit(cache=True, nogil=True)
def _in_plane(
    source: Array,
    source_stride: int,
    target: Array,
    target_stride: int,
    rows: int,
    columns: int,
    taps: Array,
    inverse: bool,
    spare: Array,
) -> None:
    """One level across the rows of a plane, into `spare`, and then along them."""
    if rows == 1:
        _along_rows(source, target, 1, target_stride, columns, taps, inverse)
        return
    reads, half = _reads(rows, source_stride, taps, inverse), rows // 2
    step, gap = (2 * columns, columns) if inverse else (columns, half * columns)
    for i in range(half):
        _filter(source, reads, 2 * i, 0, taps, spare, i * step, i * step + gap, columns)
    _along_rows(spare, target, rows, target_stride, columns, taps, inverse)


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
        if count >= 64 and count - j > 32:
            j = min(j, count - 64)
            mix(64, source, reads, first, shift + j, taps, target, at_0 + j, at_1 + j)
            j += 64
        elif count >= 32 and count - j > 16:
            j = min(j, count - 32)
            mix(32, source, reads, first, shift + j, taps, target, at_0 + j, at_1 + j)
            j += 32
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
def _along_rows(
    source: Array, target: Array, rows: int, stride: int, n: int, taps: Array, inverse: bool
) -> None:
    """One level along rows of n, which follow one another in `source` and are `stride` apart after.

    Indices are unsigned so that the copying loops are vectorised.
    """
    half, reach = n // 2, taps.shape[1] // 4
    span = half + 2 * reach
    reads = np.empty(taps.shape[1], np.intp)
    for t in range(reads.size):
        reads[t] = t // 2 + span * (t % 2)
    phases = np.empty(rows * 2 * span, np.float32)
    result = np.empty(n, np.float32)
    for row in range(rows):
        at = row * n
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
        at = row * stride
        into, start = (result, 0) if inverse else (target, at)
        _filter(phases, reads, 0, row * 2 * span, taps, into, start, start + half, half)
        if inverse:
            for j in range(half):
                target[uint64(at + 2 * j)] = result[uint64(j)]
                target[uint64(at + 2 * j + 1)] = result[uint64(half + j)]
