"""A read-only install, a numba whose internals have changed, and faults of our own."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba import njit
from typer.testing import CliRunner

from seqdesign.cli import app
from seqdesign.common import cache_folders, kernels
from seqdesign.common.kernels import intrinsics, plain
from tests.manual import ROOT


@pytest.fixture
def nowhere_to_write(tmp_path, monkeypatch):
    """Permissions do not stop an administrator, so the folders would lie under a file."""
    (tmp_path / "file").touch()
    environment = dict.fromkeys(("HOME", "LOCALAPPDATA"), str(tmp_path / "file" / "home"))
    monkeypatch.setattr(os, "environ", environment)
    monkeypatch.delitem(sys.modules, "numba.core.config")
    monkeypatch.setattr(cache_folders, "_PACKAGE", tmp_path / "file")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return environment


def test_kernels_are_cached_in_one_private_folder(nowhere_to_write, tmp_path, caplog):
    folders = []
    for _ in range(2):
        cache_folders.provide_cache_folders()
        folders.append(Path(nowhere_to_write.pop("NUMBA_CACHE_DIR")).parent)
    assert folders[0] == folders[1] == Path(nowhere_to_write["MPLCONFIGDIR"]).parent
    assert folders[0].parent == tmp_path
    assert os.name == "nt" or folders[0].stat().st_mode & 0o777 == 0o700
    assert not caplog.text


@pytest.mark.skipif(os.name == "nt", reason="Windows gives each user a temporary folder")
@pytest.mark.parametrize("kind", ["open", "link"])
def test_a_folder_that_others_could_write_is_not_used(nowhere_to_write, tmp_path, caplog, kind):
    usual = tmp_path / f"seqdesign-cache-{os.getuid()}"
    if kind == "open":
        usual.mkdir()
        usual.chmod(0o777)
    else:
        (tmp_path / "other").mkdir(0o700)
        usual.symlink_to(tmp_path / "other")
    cache_folders.provide_cache_folders()
    assert Path(nowhere_to_write["NUMBA_CACHE_DIR"]).parent != usual
    assert "compiled anew in every run" in caplog.text


def test_a_usable_folder_is_left_alone(nowhere_to_write, tmp_path):
    nowhere_to_write["HOME"] = nowhere_to_write["LOCALAPPDATA"] = str(tmp_path / "home")
    cache_folders.provide_cache_folders()
    assert not {"NUMBA_CACHE_DIR", "MPLCONFIGDIR"} & set(nowhere_to_write)


@pytest.mark.parametrize("error", [ZeroDivisionError, ImportError, MemoryError])
def test_a_fault_of_ours_is_no_broken_limit(monkeypatch, error):
    def fail(*arguments, **options):
        raise error("on purpose")

    monkeypatch.setattr("seqdesign.validation.run.read_sequence", fail)
    arguments = [
        "validate",
        str(ROOT / "tests/cases/siemens/good.seq"),
        "--scanner",
        "siemens_prisma",
    ]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 3
    assert ("out of memory" if error is MemoryError else "a fault in seqdesign") in result.output


def test_a_library_that_fails_to_load_is_no_broken_limit():
    code = "import sys; sys.modules['numba'] = None; from seqdesign.cli import main; main()"
    command = [sys.executable, "-c", code, "design", ROOT / "sequences/ute.toml"]
    result = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert result.returncode == 3
    assert "a fault in seqdesign or its install" in result.stderr


def test_this_numba_compiles_the_quick_loops():
    assert kernels.mix is intrinsics.mix


@pytest.mark.parametrize("probe", [lambda *arrays: 0.0, lambda *arrays: 1 / 0])
def test_loops_that_fail_or_miscompute_give_way_to_plain_ones(monkeypatch, caplog, probe):
    monkeypatch.setattr(intrinsics, "probe", probe)
    assert kernels._loops() is plain
    assert "plain ones are used" in caplog.text


def test_the_plain_loops_give_what_the_quick_ones_do():
    random, results = np.random.default_rng(0), []
    source, taps = (
        random.normal(size=(10, 30)).astype("f4"),
        random.normal(size=(2, 5)).astype("f4"),
    )
    reads = random.integers(0, 200, 9)
    for loops in (intrinsics, plain):
        mix, add_scaled, target = loops.mix, loops.add_scaled, np.zeros((4, 20), "f4")

        @njit
        def run(source, reads, taps, target):
            mix(16, source, reads, 3, 7, taps, target, 2, 41)  # noqa: B023
            add_scaled(32, target, 30, source, 11, 0.7)  # noqa: B023

        run(source, reads, taps, target)
        results.append(target)
    assert np.count_nonzero(results[0]) == 16 + 32
    np.testing.assert_allclose(*results, atol=1e-5)


WITH_PLAIN_LOOPS = """
import sys
import numpy as np
import pywt
sys.modules["seqdesign.common.kernels.intrinsics"] = None
from seqdesign.building.waveforms.solver.quick_passes import mean_squares
from seqdesign.imaging.solvers.wavelets import Wavelet

image = np.random.default_rng(0).normal(size=(32, 80)).astype(np.float32)
ours = np.empty_like(image)
Wavelet.named("db3").analyse(image, ours, 1)
coarse = pywt.dwt2(image, "db3", mode="periodization")[0]
np.testing.assert_allclose(ours[:16, :40], coarse, atol=1e-5)
curve = image[:, :2].astype(float)
np.testing.assert_allclose(mean_squares(curve, (0, 0))[0], curve.var(axis=0).sum())
"""


def test_kernels_compile_with_the_plain_loops(tmp_path):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", WITH_PLAIN_LOOPS]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, env=variables)
    assert done.returncode == 0, done.stderr
    assert "plain ones are used" in done.stderr
