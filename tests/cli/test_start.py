"""A command loads only the libraries that its work needs."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("module", "unneeded"),
    [
        ("seqdesign.cli", {"numpy"}),
        ("seqdesign.validation.run", {"pypulseq", "matplotlib", "scipy.signal"}),
        ("seqdesign.jobs.design", {"sigpy", "nibabel", "pydicom", "h5py", "distributed"}),
    ],
)
def test_slow_libraries_are_not_loaded_before_they_are_needed(module, unneeded):
    command = [sys.executable, "-c", f"import sys, {module}; print(*sys.modules)"]
    loaded = subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()
    assert module in loaded
    assert not unneeded & set(loaded)
