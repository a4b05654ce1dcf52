"""Keeping a small job quick: most of its time would go on loading and unloading libraries.

These settings are the whole process's, so only the command line makes them, never the library.
"""

import atexit
import gc
import importlib
import os
import sys
from types import ModuleType
from typing import Any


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
    """Import pypulseq without scipy.signal, a third of its start, which serves only one plot.

    It gets a `spectrogram` that imports the real one when called.
    """
    if "scipy.signal" in sys.modules:
        return

    def spectrogram(*arguments: Any, **keys: Any) -> Any:
        return importlib.import_module("scipy.signal").spectrogram(*arguments, **keys)

    stand_in = sys.modules["scipy.signal"] = ModuleType("scipy.signal")
    vars(stand_in)["spectrogram"] = spectrogram
    try:
        importlib.import_module("pypulseq")
    except ImportError:
        pass  # A release that wants more of it is imported in the usual way, when needed.
    finally:
        del sys.modules["scipy.signal"]
