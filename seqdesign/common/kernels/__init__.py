"""The innermost loops of the kernels: the quick ones if this numba still compiles them rightly."""

import logging
from importlib import import_module
from types import ModuleType

import numpy as np

from seqdesign.common.kernels import plain

_PROBED = 1 * 1 + 2 * 3 + 2 * (3 * 1 + 4 * 3) + 100 * (1 * 2 + 2 * 4 + 2 * (3 * 2 + 4 * 4))


def _loops() -> ModuleType:
    numbers = np.arange(1, 9, dtype=np.float32)
    try:
        intrinsics = import_module("seqdesign.common.kernels.intrinsics")
        result = intrinsics.probe(numbers, np.array([0, 2]), numbers[:4].reshape(2, 2).copy())
    except Exception as error:  # Internals can change in any way.
        result = repr(error)
    if result == _PROBED:
        return intrinsics
    logging.getLogger("seqdesign").warning(
        "This version of numba does not compile seqdesign's quickest loops (%.200s), so plain ones "
        "are used. Results are the same, but slower. An older numba or a newer seqdesign may help.",
        result,
    )
    return plain


_chosen = _loops()
scratch, prefetch = _chosen.scratch, _chosen.prefetch
mix, add_scaled = _chosen.mix, _chosen.add_scaled
