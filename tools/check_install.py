"""Install seqdesign into a clean environment outside the checkout, and run each command there.

The package's folder is made unusable for caches first, as a system-wide install would be.
"""

import argparse
import os
import stat
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
OUTPUTS = {"tsp.seq", "report.html", "report.json", "preview.png", "kspace.npz"}
SCAN_A_GAUSSIAN = """
import numpy as np
k = np.load("out/tsp/kspace.npz")["k"]
np.save("raw.npy", np.exp(-(k**2).sum(axis=2) / 200)[:, None].astype(complex))
"""


def check(source: str, folder: Path) -> None:
    if source == "wheel":
        build = [sys.executable, "-m", "build", "--outdir", folder / "dist", ROOT]
        subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
    target = next(folder.glob("dist/*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}"
    venv.create(folder / "environment", with_pip=True)
    scripts = folder / "environment" / ("Scripts" if os.name == "nt" else "bin")
    subprocess.run([scripts / "python", "-m", "pip", "install", "--quiet", target], check=True)

    package = next((folder / "environment").rglob("site-packages/seqdesign"))
    _make_read_only(package)
    variables = os.environ | {"XDG_CACHE_HOME": str(folder / "cache")}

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
    if not (folder / "image" / "image.nii.gz").exists():
        raise SystemExit("recon wrote no image.")
    print(f"Installed from {source}: design, validate, preview and recon run.")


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
    with tempfile.TemporaryDirectory() as scratch:
        check(parser.parse_args().source, Path(scratch))
