"""`design` ends in a file that other readers find within all limits, or in a clear refusal."""

import re

import numpy as np
import pytest

import seqdesign as sd
from seqdesign.scanners.profile import bundled_profiles
from tests.readback import assert_reads_back
from tools.curves import example_asc

pytestmark = pytest.mark.usefixtures("without_plots")


def random_protocol(seed, folder):
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    scanner, kind = (
        pick(*bundled_profiles()),
        pick("tsp", "epi", "lines", "spiral", "radial", "rosette"),
    )
    image = {"fov_mm": pick(60, 200, [300, 220]), "matrix": pick(16, 48, [40, 25], 96)}
    image |= pick({}, {"slices": 3, "slice_thickness_mm": pick(0.5, 5), "slice_offset_mm": 40})
    image = pick(image, image, image, {"fov_mm": 200, "matrix": [24, 24, 6]})
    contrast = {"kind": pick("gre", "gre", "se"), "dummy_shots": pick(0, 2)}
    contrast |= {"te_ms": pick("min", "min", "min", 6.5, 40), "tr_ms": pick("min", "min", 150)}
    contrast |= pick({}, {}, {"fat_saturation": True}, {"nucleus": "13C"}, {"flip_deg": 90})
    trajectory = {"kind": kind, "shots": pick(1, 3, 8), "seed": seed}
    trajectory |= pick({}, {"readout_ms": pick(1.5, 6, 12.34)})
    trajectory |= pick({}, {}, {"method": pick("project", "retime")}, {"null_moments": pick(1, 2)})
    limits = {"norm": pick("riv", "riv", "rv"), "pulseq_version": pick("1.4.1", "1.5")}
    limits |= pick(
        {}, {"pns_limit": pick(0.3, 0.6)}, {"gmax_mT_per_m": 15, "smax_T_per_m_per_s": 50}
    )
    bands = {"resonance_bands_hz": [pick([300, 400], [700, 900], [1500, 2000])]}
    limits |= pick({}, bands | {"resonance_limit_mT_per_m": pick(1, 4)})
    if scanner.startswith("siemens") and random.random() < 0.5:
        (folder / "gradients.asc").write_text(example_asc())
        limits["asc"] = str(folder / "gradients.asc")
    exam = pick({}, {"averages": 2, "noise_scan": True})
    tables = {"image": image, "contrast": contrast, "trajectory": trajectory, "limits": limits}
    return {"scanner": scanner, "exam": exam, **tables}


def everyday_protocol(seed, folder):
    """A random protocol with the keys of the everyday scans on top."""
    protocol, random = random_protocol(seed, folder), np.random.default_rng([seed, 1])

    def pick(*options):
        return options[random.integers(len(options))]

    trajectory, contrast = protocol["trajectory"], protocol["contrast"]
    if random.random() < 0.3:
        keys = pick({}, {"acceleration": 2, "calibration_lines": 6}, {"partial_fourier": 0.7})
        protocol["trajectory"] = {"kind": "cartesian", **keys, **pick({}, {"readout_ms": 3.3})}
        protocol["image"]["matrix"] = (
            pick(12, [21, 16]) if protocol["image"]["matrix"] != [24, 24, 6] else [12, 12, 4]
        )
    elif trajectory["kind"] == "epi":
        protocol["exam"] |= {"navigators": pick(True, "inline", "inline")}
    elif trajectory["kind"] == "radial" or (trajectory["kind"] == "spiral" and seed % 2):
        trajectory["angles"], protocol["exam"]["repetitions"] = "golden", 2
    contrast |= pick(
        {"kind": "bssfp", "fat_saturation": False}, {"te_ms": [35, 90]}, {"ti_ms": 80}, {}
    )
    contrast |= pick({}, {"pulse_ms": pick(0.61, 3), "time_bandwidth": pick(1, 2.5, 8)})
    if np.size(protocol["image"]["matrix"]) == 3 and "pulse_ms" not in contrast:
        contrast["pulse"] = "hard"
    return protocol


def outcome(seed, folder, protocol=random_protocol):
    try:
        design = sd.design(protocol(seed, folder), folder / "out", preview=False)
    except sd.SeqDesignError as refusal:
        assert re.search(r"(trajectory|contrast|limits|image)\.\w+", str(refusal)), refusal
        assert not (folder / "out").exists()
        return "refused"
    assert_reads_back(design)
    return "written"


@pytest.mark.parametrize("batch", range(3))
def test_a_valid_file_or_a_refusal_that_names_a_key(batch, tmp_path_factory):
    seeds = range(10 * batch, 10 * batch + 10)
    outcomes = [outcome(seed, tmp_path_factory.mktemp("design")) for seed in seeds]
    assert outcomes.count("written") >= 5


def test_everyday_scans_are_valid_or_refused(tmp_path_factory):
    outcomes = [outcome(n, tmp_path_factory.mktemp("design"), everyday_protocol) for n in range(8)]
    assert outcomes.count("written") >= 3
