import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import seqdesign as sd
from seqdesign.cli import app
from seqdesign.jobs.protocol import KINDS

pytestmark = pytest.mark.usefixtures("without_plots")

SMALL = [
    "--set",
    "image.matrix=32",
    "--set",
    "trajectory.shots=4",
    "--set",
    "trajectory.readout_ms=4",
]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(app, arguments, catch_exceptions=False)


@pytest.mark.parametrize("kind", KINDS)
def test_init_writes_a_protocol_and_never_overwrites(kind, run):
    assert run("init", kind.upper(), "--scanner", "ge_premier").exit_code == 0
    protocol = sd.Protocol.load(f"{kind}.toml")
    assert (protocol.name, protocol.trajectory.kind) == (kind, kind)
    assert protocol.profile.name == "ge_premier"
    assert kind != "file" or protocol.trajectory.path.is_file()
    assert run("init", kind).exit_code == 2


def test_design_with_every_flag(run):
    run("init", "spiral", "-o", "protocols/mine.toml")
    np.save("square.npy", np.pad(np.ones((20, 20)), 10))
    Path("own.toml").write_text('extends = "ge_mr750"')
    result = run(
        "design", "protocols/mine.toml", *SMALL, "--image", "square.npy", "--scanner", "own.toml"
    )
    assert result.exit_code == 0
    assert "PASS on own" in result.stdout
    report = json.loads(Path("out/mine/report.json").read_text())
    assert report["preview"]["settings"]["image"] == "square.npy"
    assert report["protocol"]["image"]["matrix"] == [32]


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["design", "absent.toml"], 2, "does not exist"),
        (["design", "tsp.toml", "--set", "image.fov=200"], 2, "fov_mm"),
        (["design", "tsp.toml", *SMALL, "--set", "contrast.te_ms=0.5"], 1, "shortest TE"),
        (["init", "spirall"], 2, "spiral"),
    ],
)
def test_exit_codes(arguments, code, message, run):
    run("init")
    result = run(*arguments)
    assert (result.exit_code, result.stdout) == (code, "")
    assert message in result.stderr
    assert not Path("out").exists()


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "seqdesign", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "validate" in result.stdout
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert not imported & {"numpy", "numba", "pydantic", "matplotlib"}


def test_public_names_resolve_and_preview_is_the_function():
    import seqdesign.imaging.simulation.run  # noqa: F401

    assert all(callable(getattr(sd, name)) for name in sd.__all__ if name != "__version__")
