"""Has a release write its folder of tests/stored. The README there has the command."""

import json
import re
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

import seqdesign as sd
from tests.compatibility import interface, scanner
from tests.compatibility.releases import RELEASES, STORED, run

SOURCE = Path(sd.__file__).parent.parent
SMALL = "image.matrix=16 contrast.dummy_shots=1 contrast.te_ms=6 contrast.tr_ms=60"
SPIRAL = f"{SMALL} trajectory.shots=3 trajectory.readout_ms=1"
DESIGNS = {
    "spiral_siemens": (
        "spiral",
        "siemens_prisma",
        f"{SPIRAL} exam.noise_scan=true output.bart=true",
    ),
    "epi_ge": (
        "epi",
        "ge_mr750",
        f"{SMALL} contrast.te_ms=12 contrast.tr_ms=120 image.slices=2 trajectory.shots=2",
    ),
    "stack_ge": (
        "radial",
        "ge_mr750",
        f"{SMALL} image.matrix=[8,8,4] image.fov_mm=[200,200,100] trajectory.shots=13",
    ),
}
"""By name: the starter, the scanner, and the keys that make it small."""
LATER_DESIGNS = {
    "echoes_ge": ("cartesian", "ge_mr750", f"{SMALL} contrast.te_ms=[6,10] exam.noise_scan=true"),
    "series_siemens": (
        "spiral",
        "siemens_prisma",
        f"{SPIRAL} exam.repetitions=3 output.kspace=compact limits.girf=../../girf/girf.npz",
    ),
}
RECONSTRUCTED = {
    "spiral_siemens": (2, 0, ""),
    "echoes_ge": (2, 20, ""),
    "series_siemens": (1, 0, "--girf ../../girf/girf.npz"),
}
"""By design: the coils, the off-resonance in Hz, and the flags of `recon`."""
PROFILE = """\
description = "A site's scanner, from nothing"
vendor = "ge"
b0_T = 1.5
gmax_mT_per_m = 45
smax_T_per_m_per_s = 170
norm = "riv"
grad_raster_us = 8
rf_raster_us = 4
adc_raster_us = 4
block_raster_us = 8
rf_dead_time_us = 120
rf_ringdown_us = 72
adc_dead_time_us = 48
min_dwell_us = 4
adc_samples_multiple = 2
adc_segment_samples = 4096
segment_overhead_us = 130
b1_max_uT = 18
pulseq_version = "1.5"
pns_model = "xrm"
pns_weights = [0.8, 1, 0.7]
pns_limit = 0.7
resonance_bands_hz = [[700, 760]]
forbidden_echo_spacings_us = [[410, 510]]
resonance_limit_mT_per_m = 7
sources = ["The site's own figures."]
"""
LATER_PROFILE_KEYS = "least_rf_ringdown_us = 64\nrf_lag_us = 148\n"


def write_json(path, content):
    Path(path).write_bytes(json.dumps(content, indent=1).encode() + b"\n")


def record_starters(kinds):
    for kind in kinds:
        run(f"init {kind} -o starters/{kind}.toml")


def record_protocols(kinds):
    """For each kind: the keys as the report lists them, and each word that a key accepts."""
    found, seen = {}, set()
    for kind in kinds:
        table = interface.small_protocol(kind)
        protocol, choices = sd.Protocol.load(table), []
        for name, settings in vars(protocol).items():
            if name == "profile" or not hasattr(settings, "model_json_schema"):
                continue
            for key, schema in settings.model_json_schema()["properties"].items():
                path = f"{'trajectory' if name == 'shaping' else name}.{key}"
                for option in schema.get("anyOf", [schema]):
                    words = option.get("enum", [option["const"]] if "const" in option else [])
                    choices += [f"{path}={word}" for word in words if loads(table, path, word)]
        with tempfile.TemporaryDirectory() as folder:
            keys = sd.design(protocol, folder, preview=False).report["protocol"]
        if found:  # The other tables are the first kind's again.
            keys = {"trajectory": keys["trajectory"]}
        keys["trajectory"].pop("path", None)
        own = [each for each in choices if each.startswith("trajectory") or each not in seen]
        found[kind] = {"defaults": keys, "choices": " ".join(own)}
        seen.update(choices)
    return found


def loads(table, path, word):
    try:
        sd.Protocol.load(table, {path: word})
    except sd.InputError:
        return False
    return path != "trajectory.kind"


def record_modules():
    names = [name for name in sd.__all__ if name != "__version__"]
    write_json("modules.json", {name: getattr(sd, name).__module__ for name in names})


def record_interface():
    calls = dict(interface.CALLS)
    if "readout" not in sd.__all__:
        del calls["readout"]
    described = {"signatures": interface.signatures(), "commands": interface.commands()}
    results = {name: call() for name, call in calls.items()}
    write_json("interface.json", {"names": sd.__all__, **described, "results": results})

    kinds = ["spiral", "tsp", "epi", "lines", "radial", "rosette", "file", "best"]
    kinds += [kind for kind in ("cartesian", "cones", "radial_3d") if kind in starters()]
    with chdir("starters"):
        protocols = record_protocols(kinds)
    write_json("protocols.json", protocols)
    Path("scanners.json").write_bytes(run("scanners --json").encode())


def starters():
    return sorted(path.stem.removesuffix("_siemens") for path in SOURCE.glob("sequences/*.toml"))


def record_profile(text):
    Path("site.toml").write_bytes(text.encode())
    Path("site.json").write_bytes(run("scanners site.toml --json").encode())


def record_design(name, starter, profile, changes):
    folder = Path("designs", name)
    run(f"init {starter} --scanner {profile} -o", folder / f"{name}.toml")
    write_json(folder / "changes.json", changes.split())
    with chdir(folder):
        run(f"design {name}.toml -o . --no-preview" + f" {changes}".replace(" ", " --set "))
        # The path of a profile's response is absolute in the report, and so this machine's.
        report = Path("report.json")
        report.write_bytes(report.read_bytes().replace(f"{Path.cwd()}/".encode(), b""))


def record_previews():
    with chdir("designs/spiral_siemens"):
        shutil.copy("../epi_ge/epi_ge.seq", "other.seq")
        run("preview spiral_siemens.seq --method least_squares -o ../..")
        run("compare spiral_siemens.seq other.seq --method least_squares -o ../..")
        Path("other.seq").unlink()


def record_girf():
    run("girf measure --scanner ge_mr750 --averages 1 --tr-ms 100 -o girf")
    np.savez_compressed("girf/raw.npz", data=scanner.acquire_thin_slices("girf/girf.seq"))
    printed = run("girf fit girf/raw.npz --seq girf/girf.seq -o girf --json")
    Path("girf/fit.json").write_bytes(printed.encode())


def record_recon(name, coils, off_resonance_hz, flags):
    with chdir(Path("designs", name)):
        kspace = scanner.read_kspace("kspace.npz")
        np.save("raw.npy", scanner.acquire(kspace, coils, off_resonance_hz))
        run(f"recon raw.npy --seq {name}.seq -o recon {flags}")
        printed = run(f"preview {name}.seq --method least_squares --from recon --json")
        Path("recon/preview.json").write_bytes(printed.encode())


def record_manual(earlier_releases):
    """Each page's examples, unless an earlier release has the same."""
    Path("manual").mkdir()
    for page in [SOURCE / "README.md", *SOURCE.glob("docs/*.md")]:
        fenced = re.findall(rb"^```(?:python|sh|toml)\n.*?^```\n", page.read_bytes(), re.M | re.S)
        text = b"\n".join(fenced)
        earlier = [STORED / release / "manual" / page.name for release in earlier_releases]
        if text and text not in [path.read_bytes() for path in earlier if path.exists()]:
            Path("manual", page.name).write_bytes(text)


def record(release):
    has_recon = "reconstruct" in sd.__all__
    record_starters(starters())
    record_modules()
    record_interface()
    record_profile(PROFILE + LATER_PROFILE_KEYS if has_recon else PROFILE)
    record_manual(RELEASES[: RELEASES.index(release)])
    if has_recon:
        record_girf()
    for name, design in (DESIGNS | LATER_DESIGNS if has_recon else DESIGNS).items():
        record_design(name, *design)
    record_previews()
    for name in RECONSTRUCTED if has_recon else ():
        record_recon(name, *RECONSTRUCTED[name])
    for picture in [*Path().rglob("*.html"), *Path().rglob("*.png")]:
        picture.unlink()


if __name__ == "__main__":
    print(f"Recording the release in {SOURCE}")
    (STORED / sys.argv[1]).mkdir()
    with chdir(STORED / sys.argv[1]):
        record(sys.argv[1])
