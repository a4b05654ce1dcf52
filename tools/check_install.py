"""Install seqdesign into a clean environment outside the checkout, and run each command there.

As on a cluster, the install cannot be written and there is no home. With `--floors`, every direct
dependency is at the lowest version that pyproject.toml allows, which needs Python 3.11 or 3.12.
"""

import argparse
import os
import re
import stat
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

from tools.workbench_client import Workbench, running_workbench

ROOT = Path(__file__).resolve().parent.parent
OUTPUTS = {"tsp.seq", "report.html", "report.json", "preview.png", "kspace.npz"}
SPIN_ECHO = ["--set=image.matrix=24", "--set=trajectory.shots=2", "--set=contrast.kind=se"]
SCAN_A_GAUSSIAN = """
import numpy as np
k = np.load("out/tsp/kspace.npz")["k"]
np.save("raw.npy", np.exp(-(k**2).sum(axis=2) / 200)[:, None].astype(complex))
"""


def floors() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return [re.sub(r">=([^,]+).*", r"==\1", needed) for needed in project["dependencies"]]


def check(source: str, pins: list[str], folder: Path) -> None:
    if source == "wheel":
        build = [sys.executable, "-m", "build", "--outdir", folder / "dist", ROOT]
        subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
    target = next(folder.glob("dist/*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}"
    venv.create(folder / "environment", with_pip=True)
    scripts = folder / "environment" / ("Scripts" if os.name == "nt" else "bin")
    install = [scripts / "python", "-m", "pip", "install", "--quiet", target, *pins]
    subprocess.run(install, check=True)

    for name in ("seqdesign", "sigpy"):  # Both have kernels that numba caches.
        _make_read_only(next((folder / "environment").rglob(f"site-packages/{name}")))
    variables = _without_home(folder)

    def run(program: str, *arguments: str) -> None:
        subprocess.run([scripts / program, *arguments], check=True, cwd=folder, env=variables)

    run("seqdesign", "init")
    run(
        "seqdesign", "design", "tsp.toml", "--set", "image.matrix=48", "--set", "trajectory.shots=4"
    )
    if (written := {path.name for path in folder.glob("out/tsp/*")}) != OUTPUTS:
        raise SystemExit(f"The design wrote {sorted(written)}, not {sorted(OUTPUTS)}.")
    run("seqdesign", "validate", "out/tsp/tsp.seq", "--scanner", "siemens_prisma")
    run("seqdesign", "preview", "out/tsp/tsp.seq", "-o", "seen")
    run("python", "-c", SCAN_A_GAUSSIAN)
    run("seqdesign", "recon", "raw.npy", "--seq", "out/tsp/tsp.seq", "-o", "image")
    # These load the libraries that the rest do without: h5py, ismrmrd and sigpy.
    run("seqdesign", "design", "tsp.toml", "--no-preview", "-o", "echo", *SPIN_ECHO)
    run("seqdesign", "simulate", "echo/tsp.seq", "-o", "raw.h5")
    run("seqdesign", "recon", "raw.h5", "--seq", "echo/tsp.seq", "-o", "simulated")
    with running_workbench(folder, ["--no-browser"], [scripts / "seqdesign"], variables) as server:
        _use_the_workbench(server)
    if not (folder / "image" / "image.nii.gz").exists():
        raise SystemExit("recon wrote no image.")
    if not list(folder.glob("temporary/seqdesign-cache-*/numba/**/*.nbi")):
        raise SystemExit("The kernels were not cached in the private temporary folder.")
    versions = "lowest" if pins else "latest"
    print(f"From {source}, with the {versions} dependencies: every command runs.")


def _use_the_workbench(server: Workbench) -> None:
    """Load each file of its page, design a protocol, and zoom into the file."""
    for path in (ROOT / "seqdesign" / "workbench" / "page").iterdir():
        if server.get(path.name) == server.get("absent"):
            raise SystemExit(f"The workbench does not serve {path.name}.")
    if b"<title>seqdesign" not in server.get("") or b"Plotly" not in server.get("plotly.js"):
        raise SystemExit("The workbench does not serve its page, or the library of its plots.")
    draft = server.ask("protocol", path="tsp.toml")["draft"]
    changes = {"image.matrix": "48", "trajectory.shots": "4", "exam.averages": "2"}
    draft["text"] = server.ask("edit", draft=draft, changes=changes)["text"]
    events = {event["event"]: event for event in server.events("card", draft=draft)}
    if "shortest" not in events:
        raise SystemExit(f"The workbench made no card: {events}")
    if "traces" not in server.ask("window", key=events["card"]["whole"], start=0, stop=0.1):
        raise SystemExit("The workbench's viewer shows nothing.")


def _without_home(folder: Path) -> dict[str, str]:
    """The environment's variables, with a home under a file, which nobody can create."""
    (folder / "no_home").touch()
    (folder / "temporary").mkdir()
    caches = ("XDG_", "NUMBA_CACHE", "MPLCONFIG")
    variables = {name: text for name, text in os.environ.items() if not name.startswith(caches)}
    variables |= dict.fromkeys(("HOME", "USERPROFILE", "LOCALAPPDATA"), f"{folder}/no_home/user")
    return variables | {"TMPDIR": str(folder / "temporary")}


def _make_read_only(package: Path) -> None:
    """Permissions do not stop an administrator, so a file takes the place of each cache folder."""
    for cache in list(package.rglob("__pycache__")):
        for file in cache.iterdir():
            file.unlink()
        cache.rmdir()
        cache.touch()
    for path in [package, *package.rglob("*")]:
        path.chmod(path.stat().st_mode & ~(stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", choices=["wheel", "git"], help="git installs the last commit")
    parser.add_argument("--floors", action="store_true", help="the lowest dependencies allowed")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        check(arguments.source, floors() if arguments.floors else [], Path(scratch))
