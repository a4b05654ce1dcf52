import gc
import os
from collections import Counter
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

FIRST_FILES = [
    # Two workers that need a kernel at the same time both compile it. So while one of them compiles
    # the designer's kernels for this file, ...
    "trajectories/test_registry.py",
    # ... the other runs files that design nothing.
    "simulation/test_against_bloch.py",
    "solvers/test_structure.py",
    "solvers/test_operators.py",
    "solvers/test_sara.py",
    "common/test_installing.py",
    "simulation/test_public_warnings.py",
    # These have few tests, but slow ones. If they came last, one worker would finish alone.
    "sequence/test_random_protocols.py",
    "sequence/test_bands.py",
    "search/test_search.py",
    "search/test_volume.py",
    "search/test_executors.py",
    "recon/test_gradient_response.py",
]


def pytest_configure(config):
    import pypulseq
    import pypulseqpp  # noqa: F401

    # Importing pypulseqpp changes pypulseq's default rasters, so undo that before any test.
    pypulseq.Opts.reset_default()
    remember_decompressed_shapes()
    config.option.loadscopereorder = False  # Let xdist keep the order that is chosen below.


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


def pytest_collection_modifyitems(config, items):
    """Workers get `FIRST_FILES`, and then the files with the most tests."""
    if hasattr(config, "workerinput"):
        places = {ROOT / "tests" / name: place for place, name in enumerate(FIRST_FILES)}
        counts = Counter(item.path for item in items)
        items.sort(key=lambda item: (places.get(item.path, len(places)), -counts[item.path]))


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
    """Skip drawing report.html, and tightening its bound on W₂. Each can outlast a small design."""
    monkeypatch.setattr("seqdesign.jobs.design_files.design_page", lambda *_: "")
    monkeypatch.setattr("seqdesign.building.trajectories.density_match._PASSES", 0)
