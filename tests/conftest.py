import os
from pathlib import Path

import pytest
from hypothesis import settings

# Test workers already fill the cores; spinning thread pools would only fight them.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


def pytest_configure():
    """Importing pypulseqpp changes pypulseq's default rasters, so undo that before any test."""
    import pypulseq
    import pypulseqpp  # noqa: F401

    pypulseq.Opts.reset_default()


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
