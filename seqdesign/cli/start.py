"""Keeping a small job quick: most of its time would go on loading and unloading libraries.

These settings are the whole process's, so only the command line makes them, never the library.
"""

import atexit
import gc
import importlib
import os
import sys
from functools import partial
from types import ModuleType
from typing import Any

from seqdesign.common.imports import IMPORT_LOCK

_DEFERRED = {"scipy.signal": "spectrogram", "scipy.interpolate": "PPoly"}


def tune_process() -> None:
    """Call before NumPy is imported."""
    # Imports make half a million objects that live to the end. Sweeping them frees nothing.
    gc.set_threshold(100_000, 10, 10)
    atexit.register(gc.freeze)
    # Idle BLAS threads otherwise spin for 0.1 s after each product, on the cores of our own.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")  # log₂ of the cycles
    if sys.argv[1:2] == ["design"] and "OMP_NUM_THREADS" not in os.environ:
        # A design's matrices are small, and threads that share one mostly wait for each other.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def import_pypulseq() -> None:
    """Import pypulseq without the slow parts of SciPy that it needs only to analyse a sequence.

    It gets functions that import the real ones when called.
    """
    unloaded = {module: name for module, name in _DEFERRED.items() if module not in sys.modules}
    for module, name in unloaded.items():
        stand_in = sys.modules[module] = ModuleType(module)
        vars(stand_in)[name] = partial(_call, module, name)
    try:
        importlib.import_module("pypulseq")
    except ImportError:
        pass  # A release that wants more of them is imported in the usual way, when needed.
    finally:
        for module in unloaded:
            del sys.modules[module]


def _call(module: str, name: str, /, *arguments: Any, **keys: Any) -> Any:
    with IMPORT_LOCK:
        real = importlib.import_module(module)
    return getattr(real, name)(*arguments, **keys)
