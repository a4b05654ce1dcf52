"""Sparsifying transforms Ψ† for the solver.

A prior is a list of bands. Each maps a real image to real coefficients, and the solver applies
it to the real and imaginary parts in turn. Together the bands have a norm of at most 1.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Protocol

import numpy as np
from scipy import fft

from seqdesign.common.arrays import Array
from seqdesign.common.errors import InputError
from seqdesign.imaging.solvers.wavelets import Wavelet

DAUBECHIES = tuple(f"db{order}" for order in range(1, 9))
BASES = ("dirac", *DAUBECHIES)
MAX_LEVELS = 10


class Subband(Protocol):
    """`gain` times `analyse` is the band's part of Ψ†; `synthesise` is the adjoint of `analyse`.

    Coefficients are float32 of shape `shape` = (members, count). The ℓ1 norm takes the members
    of one column together, as the length of a vector. Two bands may run at once.
    """

    shape: tuple[int, int]
    gain: float

    def analyse(self, image: Array, out: Array) -> None: ...

    def synthesise(self, coefficients: Array, out: Array) -> None: ...


Prior = Sequence[Subband]


def wavelet_prior(shape: tuple[int, ...], bases: Sequence[str], levels: int) -> Prior:
    """Ψ = [Ψ₁, …, Ψ_q] / √q for orthonormal bases: a Parseval frame for an image of any size."""
    if not bases or not set(bases) <= set(BASES):
        raise InputError(f"bases is {list(bases)}. Choose one or more of: {', '.join(BASES)}.")
    levels = min(int(levels), max(1, int(np.log2(max(shape)))))
    # A thin slab would be mostly padding: its short side caps the depth.
    levels = min([levels, *(int(np.ceil(np.log2(n))) for n in shape if n > 1)])
    padded = [n if n == 1 else -(-n >> levels) << levels for n in shape]
    padded[-1] = max(padded[-1], 1 << levels)
    gain = len(bases) ** -0.5
    return [
        _Dirac(shape, gain) if name == "dirac" else _Basis(name, tuple(padded), levels, gain)
        for name in bases
    ]


class _Dirac:
    def __init__(self, shape: tuple[int, ...], gain: float) -> None:
        self.shape, self.gain = (1, int(np.prod(shape))), gain

    def analyse(self, image: Array, out: Array) -> None:
        out[0] = image.ravel()

    def synthesise(self, coefficients: Array, out: Array) -> None:
        out[...] = coefficients.reshape(out.shape)


class _Basis:
    """One wavelet basis on the image, padded with zeros to a multiple of 2^levels."""

    def __init__(self, name: str, padded: tuple[int, ...], levels: int, gain: float) -> None:
        self.shape, self.gain = (1, int(np.prod(padded))), gain
        self._wavelet, self._padded, self._levels = Wavelet.named(name), padded, levels

    def analyse(self, image: Array, out: Array) -> None:
        if image.shape != self._padded:
            image, unpadded = np.zeros(self._padded, np.float32), image
            image[tuple(map(slice, unpadded.shape))] = unpadded
        self._wavelet.analyse(image, out, self._levels)

    def synthesise(self, coefficients: Array, out: Array) -> None:
        whole = out if out.shape == self._padded else np.empty(self._padded, np.float32)
        self._wavelet.synthesise(coefficients, whole, self._levels)
        if whole is not out:
            out[...] = whole[tuple(map(slice, out.shape))]


class FiniteDifferences:
    """Forward differences, zero at the far edge. Their ℓ1 norm is the isotropic total variation."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, self.gain = (len(shape), int(np.prod(shape))), (4 * len(shape)) ** -0.5

    def analyse(self, image: Array, out: Array) -> None:
        for axis, member in enumerate(out.reshape(-1, *image.shape)):
            along, steps = image.swapaxes(0, axis), member.swapaxes(0, axis)
            np.subtract(along[1:], along[:-1], out=steps[:-1])
            steps[-1] = 0

    def synthesise(self, coefficients: Array, out: Array) -> None:
        out[...] = 0
        for axis, member in enumerate(coefficients.reshape(-1, *out.shape)):
            along, steps = out.swapaxes(0, axis), member.swapaxes(0, axis)
            along[1:] += steps[:-1]
            along[:-1] -= steps[:-1]


class Undecimated:
    """Isotropic undecimated wavelets: differences of B3-spline smoothings, and the last of them.

    The filters are positive and add up to 1, so their squares add up to 1 at most.
    """

    def __init__(self, shape: tuple[int, ...], levels: int) -> None:
        self.shape, self.gain = (1, (levels + 1) * int(np.prod(shape))), 1.0
        self._axes = tuple(range(-len(shape), 0))
        frequencies = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
        splines = [
            reduce(np.multiply.outer, [np.cos(np.pi * 2**level * f) ** 4 for f in frequencies])
            for level in range(levels)
        ]
        smoothings = np.cumprod(splines, axis=0)
        self._filters = -np.diff(smoothings, axis=0, prepend=1, append=0).astype(np.float32)

    def analyse(self, image: Array, out: Array) -> None:
        out[0] = fft.irfftn(fft.rfftn(image) * self._filters, image.shape, self._axes).ravel()

    def synthesise(self, coefficients: Array, out: Array) -> None:
        spectra = fft.rfftn(coefficients.reshape(-1, *out.shape), axes=self._axes)
        out[...] = fft.irfftn((spectra * self._filters).sum(axis=0), out.shape)
