"""Settings of the garbage collector and of BLAS that keep a small job quick.

They affect the whole process, so only the command line makes them, never the library.
"""

import atexit
import gc
import os
import sys


def tune_process() -> None:
    """Call before NumPy is imported."""
    # Imports make half a million objects that live to the end. Sweeping them frees nothing.
    gc.set_threshold(100_000, 10, 10)
    atexit.register(gc.freeze)
    # Idle BLAS threads otherwise spin for 0.1 s after each product, on the cores of our own.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")  # log₂ of the cycles
    if sys.argv[1:2] in (["design"], ["open"]) and "OMP_NUM_THREADS" not in os.environ:
        # A design's matrices are small, and threads that share one mostly wait for each other.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
