"""The measurement operators of the compressed-sensing papers, as SciPy LinearOperators."""

from math import prod

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from seqdesign.common.arrays import Array
from seqdesign.common.errors import InputError

MAX_GAUSSIAN_ENTRIES = 500_000_000


def masked_fourier(mask: Array) -> LinearOperator:
    """Make the operator that samples the unitary Fourier transform of an image (Φ = MF).

    Args:
        mask: A boolean array in the shape of the image, which is true where k-space is sampled.
            k = 0 lies at the index N // 2 of each axis. The data come in the order of `mask[mask]`.

    Returns:
        A SciPy `LinearOperator` that acts on the flattened image.
    """
    mask = np.asarray(mask, bool)
    chosen = fft.fftshift(np.arange(mask.size).reshape(mask.shape))[mask]
    return _fourier_rows(mask.shape, chosen, np.float32(1))


def spread_spectrum(shape: tuple[int, ...], ratio: float, seed: int = 0) -> LinearOperator:
    """Make the spread-spectrum operator of compressed sensing (Φ = MFC).

    It multiplies the image by random signs, takes the unitary Fourier transform, and keeps a random
    fraction of the result.

    Args:
        shape: The shape of the image.
        ratio: The number of measurements per pixel, above 0 and at most 1.
        seed: The seed of the random choices.

    Returns:
        A SciPy `LinearOperator` that acts on the flattened image.

    Raises:
        InputError: `ratio` is out of its range.
    """
    random = np.random.default_rng(seed)
    signs = random.choice(np.array([-1, 1], np.float32), shape)
    chosen = np.sort(random.permutation(prod(shape))[: _count(shape, ratio)])
    return _fourier_rows(shape, chosen, signs)


def gaussian_matrix(shape: tuple[int, ...], ratio: float, seed: int = 0) -> LinearOperator:
    """Make a dense real operator of independent Gaussian random numbers.

    For an image of N pixels their variance is 1/N, so each row has a length of about 1.

    Args:
        shape: The shape of the image.
        ratio: The number of measurements per pixel, above 0 and at most 1.
        seed: The seed of the random choices.

    Returns:
        A SciPy `LinearOperator` that acts on the flattened image.

    Raises:
        InputError: `ratio` is out of its range, or the matrix would have over 500 million entries.
    """
    size = _count(shape, ratio), prod(shape)
    if prod(size) > MAX_GAUSSIAN_ENTRIES:
        raise InputError(f"A {size[0]} × {size[1]} matrix is too large. Use a smaller image.")
    matrix = np.random.default_rng(seed).standard_normal(size, np.float32)
    matrix /= np.float32(size[1] ** 0.5)
    return aslinearoperator(matrix)


def _count(shape: tuple[int, ...], ratio: float) -> int:
    if not 0 < ratio <= 1:
        raise InputError(f"ratio is {ratio}. Give measurements per pixel, above 0 and at most 1.")
    return max(1, round(ratio * prod(shape)))


def _fourier_rows(
    shape: tuple[int, ...], chosen: Array, signs: Array | np.float32
) -> LinearOperator:
    def forward(image: Array) -> Array:
        return fft.fftn(signs * image.reshape(shape), norm="ortho", overwrite_x=True).ravel()[
            chosen
        ]

    def adjoint(data: Array) -> Array:
        spectrum = np.zeros(prod(shape), np.result_type(data, np.complex64))
        spectrum[chosen] = data.ravel()
        return (signs * fft.ifftn(spectrum.reshape(shape), norm="ortho", overwrite_x=True)).ravel()

    return LinearOperator((chosen.size, prod(shape)), forward, adjoint, dtype=np.complex64)
