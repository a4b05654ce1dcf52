"""The distribution over blocks that best imitates a density over cells (Boyer et al. 2014)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from seqdesign.building.trajectories.line_dictionary import BlockDictionary, LineDictionary
from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.common.errors import InputError
from seqdesign.common.progress import task

MAX_SIDE = 1024  # of the matrix, for the dictionary of lines
_FIRST_STRIDE = 3.0  # It shrinks towards 1, which always converges, whenever the dual gets worse.
_ROUNDING = 1e-7


@dataclass(frozen=True)
class BlockDistribution:
    """The probabilities that `block_distribution` found.

    Attributes:
        probabilities: The probability π with which to draw each block.
        density: The density of samples Mπ that this gives, in the shape of the target.
        gap: The duality gap. The objective is within this of its minimum.
        iterations: The number of iterations that were run.
        ends: With the default blocks, the first and the last cell of each line, as (lines, 2, 2).
            Otherwise None.
    """

    probabilities: FloatArray
    density: FloatArray
    gap: float
    iterations: int
    ends: IntArray | None


def block_distribution(
    target: ArrayLike,
    blocks: ArrayLike | None = None,
    *,
    entropy: float = 1e-2,
    tolerance: float = 1e-3,
    max_iterations: int = 5000,
) -> BlockDistribution:
    """Find how often to draw each block of k-space cells to match a density (Boyer et al. 2014).

    A block is a set of cells that must be acquired together, such as a line. Over all probability
    distributions π on the blocks, this solves

        minimise  ‖Mπ − p‖₁ + α Σ π·log π

    where p is the target, and Mπ is the density that the drawn blocks give on the cells. The dual
    problem, max over ‖q‖∞ ≤ 1 of −⟨p, q⟩ − α·log Σ exp(−Mᵀq/α), is climbed by accelerated projected
    steps. Each cell's step is divided by its own density, which bounds the curvature there. One
    step size for all cells would be set by the centre, and the rest would converge very slowly.

    Args:
        target: The target density p, in any scale.
        blocks: The indices of each block's cells in the flattened target, as (blocks, cells in
            each). By default, the blocks are all lines from edge to edge of a 2D target.
        entropy: The weight α. A higher one spreads the draws over more blocks.
        tolerance: The duality gap at which to stop.
        max_iterations: The number of iterations after which to stop in any case.

    Returns:
        A `BlockDistribution`.

    Raises:
        InputError: The target is negative or all zero, or an argument is out of its range.
    """
    try:
        given = np.asarray(target).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError("The target must be an array of real numbers.") from None
    if not (np.isfinite(given).all() and given.any() and given.min() >= 0):
        raise InputError("The target must be finite, nowhere negative, and not all zero.")
    if not (0 < entropy < np.inf and tolerance > 0 and max_iterations >= 1):
        raise InputError("entropy, tolerance and max_iterations must be positive.")
    dictionary = _dictionary(given, blocks)
    p = given.ravel() / given.sum()

    q = ahead = np.zeros(len(p))
    momentum, stride, last, iterations = 0, _FIRST_STRIDE, -np.inf, 0
    with task("Fitting the blocks to the density"):
        while True:
            iterations += 1
            scores = dictionary.average(ahead) / -entropy
            probabilities = np.exp(scores - scores.max())
            dual = -np.sum(p * ahead) - entropy * (scores.max() + np.log(probabilities.sum()))
            probabilities /= probabilities.sum()
            density = dictionary.spread(probabilities)
            excess = density - p
            gap = float(np.sum(np.abs(excess) - ahead * excess))
            if gap <= tolerance or iterations >= max_iterations:
                break
            if dual < last - _ROUNDING:
                momentum, stride = momentum // 2, max(0.8 * stride, 1.0)
            last = dual
            step = stride * entropy * excess / np.maximum(np.maximum(density, p), 1e-300)
            previous, q = q, np.clip(ahead + step, -1, 1)
            momentum += 1
            ahead = np.clip(q + momentum / (momentum + 3) * (q - previous), -1, 1)
    ends = dictionary.ends if isinstance(dictionary, LineDictionary) else None
    return BlockDistribution(probabilities, density.reshape(given.shape), gap, iterations, ends)


def _dictionary(target: FloatArray, blocks: ArrayLike | None) -> LineDictionary | BlockDictionary:
    if blocks is None:
        if target.ndim != 2 or not 2 <= min(target.shape) <= max(target.shape) <= MAX_SIDE:
            raise InputError(
                f"Lines need a 2D matrix with sides from 2 to {MAX_SIDE}, not {target.shape}."
            )
        return LineDictionary(target.shape)
    try:
        cells = np.asarray(blocks).astype(np.int64, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError("The blocks must be whole-number indices, equally many in each.") from None
    if cells.ndim != 2 or not cells.size or cells.min() < 0 or cells.max() >= target.size:
        raise InputError(f"The blocks must be (blocks, cells), from 0 to {target.size - 1}.")
    return BlockDictionary(cells, target.size)
