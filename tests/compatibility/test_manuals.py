"""The programs and commands in the releases' manuals run unchanged."""

import re
import shutil
import tomllib
from pathlib import Path

import nibabel
import numpy as np
import pytest

import seqdesign as sd
from tests.compatibility import scanner
from tests.compatibility.releases import RELEASES, STORED, run, stored
from tests.manual import blocks

pytestmark = pytest.mark.usefixtures("without_plots")

DESIGNS = STORED / "6c23e2a" / "designs"
GIRF = STORED / "6c23e2a" / "girf"
PLACEHOLDERS = re.compile("PROTOCOL|HOST")
"""Such a line shows a command's form, and is not meant to be typed."""


def command_lines(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [
        line.removeprefix("seqdesign ")
        for line in lines
        if line.startswith("seqdesign ") and not PLACEHOLDERS.search(line)
    ]


def programs(page):
    return blocks(page, "python")


def tables(page):
    return blocks(page, "toml")


def commands_and_their_files(page):
    lines = command_lines(page)
    return lines + tables(page) if lines else []


def pages_with(examples):
    """Of pages with the same examples, the first."""
    pages = {}
    for page in stored("manual/*.md"):
        path = page.values[0]
        pages.setdefault((path.name, *examples(path)), page)
    return [page for page in pages.values() if examples(page.values[0])]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", pages_with(programs))
def test_programs_run(page):
    names = {}
    for code in programs(page):
        exec(compile(code, str(page), "exec"), names)
    assert names["sd"] is sd  # The page was not empty.
    if page.name == "output.md":
        assert names["error"] < 0.1  # of sigpy's reconstruction


@pytest.mark.parametrize("page", pages_with(commands_and_their_files))
def test_commands_run(page):
    for text in tables(page):
        if named := re.match(r"# (\w+\.toml)\n", text):
            Path(named[1]).write_text(text, encoding="utf-8")
    write_the_reader_s_files(page.name)
    for line in command_lines(page):
        if "meas.dat" in line:
            scan(line)
        run(line)
        for promised in re.findall(r"# .*?writes (?:into )?(out/[\w/.]*\w)", line):
            assert Path(promised).exists(), line


@pytest.mark.parametrize("page", pages_with(tables))
def test_protocols_and_profiles_load(page):
    write_the_reader_s_files(page.name)
    for text in tables(page):
        table = tomllib.loads(text)
        if "extends" in table:
            Path("site.toml").write_text(text, encoding="utf-8")
            assert sd.load_profile("site.toml").vendor == table["extends"].split("_")[0]
        else:
            rest = {"scanner": "siemens_prisma", "image": {"fov_mm": 200, "matrix": 32}}
            assert sd.Protocol.load(rest | table).name in (
                table.get("name"),
                table["trajectory"]["kind"],
            )


def write_the_reader_s_files(page):
    """Those that the manual expects its reader to have."""
    for name in ("MP_GPA_yours.asc", "MP_GPA_AS82.asc", "MP_GPA_K2309_2250V_951A_AS82.asc"):
        shutil.copy(STORED / "example.asc", name)
    for name in ("scan.seq", "any.seq", "other.seq"):
        shutil.copy(DESIGNS / "spiral_siemens/spiral_siemens.seq", name)
    for name, release in zip(("a.seq", "b.seq"), RELEASES, strict=True):
        shutil.copy(STORED / release / "designs/epi_ge/epi_ge.seq", name)
    if page == "preview.md":
        write_preview_files()
    if page == "recon.md":
        write_recon_files()
    if page == "gradients.md":
        frequency = 5 * np.arange(-2000, 2000)
        np.save("girf.npy", np.eye(3, 4, 1)[..., None] * np.exp(2j * np.pi * frequency * 3e-6))


def write_preview_files():
    shutil.copy(GIRF / "girf.npz", "girf.npz")
    shutil.copytree(DESIGNS / "spiral_siemens/recon", "out/meas")
    nibabel.save(nibabel.Nifti1Image(scanner.phantom((32, 32, 4))[0], np.eye(4)), "brain.nii.gz")
    for kind in ("spiral", "epi"):
        Path(f"{kind}.toml").write_text(
            'scanner = "siemens_prisma"\n'
            "image = { fov_mm = 200, matrix = 16 }\n"
            f'trajectory = {{ kind = "{kind}" }}\n'
        )


def write_recon_files():
    protocol = {
        "name": "scan",
        "scanner": "siemens_prisma",
        "image": {"fov_mm": 200, "matrix": 16},
        "trajectory": {"kind": "spiral", "shots": 3},
        "exam": {"calibration_matrix": 16},
    }
    sd.design(protocol, ".", preview=False)
    calibration = scanner.read_kspace("kspace_calibration.npz")
    scanner.write_twix(Path("cal.dat"), scanner.acquire(calibration, coils=2))
    kspace = scanner.read_kspace("kspace.npz")
    scanner.write_ismrmrd("scan.h5", scanner.acquire(kspace, coils=2), kspace)


def scan(line):
    """Play the line's --seq file, to give its meas.dat."""
    seq = Path(re.search(r"--seq (\S+)", line)[1])
    if seq.name == "girf.seq":
        data = scanner.acquire_thin_slices(seq)
    else:
        kspace = scanner.read_kspace(seq.with_name("kspace.npz"))
        data = scanner.acquire(kspace, coils=2)
    scanner.write_twix(Path("meas.dat"), data)
