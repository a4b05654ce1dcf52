import gc
import os
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

# Test workers already fill the cores; spinning thread pools would only fight them.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# As on the command line: imports and compiled kernels make millions of objects that never die.
gc.set_threshold(100_000, 10, 10)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


def pytest_configure():
    """Importing pypulseqpp changes pypulseq's default rasters, so undo that before any test."""
    import pypulseq
    import pypulseqpp  # noqa: F401

    pypulseq.Opts.reset_default()
    remember_decompressed_shapes()


def remember_decompressed_shapes():
    """pypulseq decompresses a shape anew for every block that plays it. Once is enough."""
    import numpy as np

    decompress = import_module("pypulseq.decompress_shape").decompress_shape

    @lru_cache(maxsize=256)
    def decompressed(count, data):
        return decompress(SimpleNamespace(num_samples=count, data=np.frombuffer(data)))

    def remembering(shape):
        if shape.num_samples == len(shape.data):  # It is not compressed.
            return decompress(shape)
        return decompressed(shape.num_samples, np.asarray(shape.data, float).tobytes()).copy()

    for name in ["pypulseq.Sequence.block", "pypulseq.Sequence.sequence"]:
        import_module(name).decompress_shape = remembering


def pytest_collection_finish():
    """What is loaded by now lives to the end, so the garbage collector need not look at it."""
    gc.freeze()


@pytest.fixture(scope="session")
def public_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data folder ../shared/data is absent")
    return folder


@pytest.fixture
def without_plots(monkeypatch):
    """Skip drawing report.html, which takes longer than a small design."""
    monkeypatch.setattr("seqdesign.jobs.design_files.design_page", lambda *_: "")
