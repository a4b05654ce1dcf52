import json

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import seqdesign as sd
from seqdesign.common.files import bundled
from seqdesign.jobs.protocol import KINDS
from tests.archives import load_npz
from tests.readback import assert_reads_back, pydisseqt_kspace
from tests.sequence.test_everyday import SMALLER
from tests.spins.test_random_studies import STUDY_STARTERS

pytestmark = pytest.mark.usefixtures("without_plots")

EXAMPLES = sorted(bundled("sequences").glob("*.toml"))
# Neither scanner's own PNS model nor GE's bands are public, so these stand in.
GE_BANDS = {
    "limits.forbidden_echo_spacings_us": {"x": [410, 510], "y": [410, 510], "z": [360, 440]}
}


def test_every_kind_has_an_example():
    assert {sd.Protocol.load(path).trajectory.kind for path in EXAMPLES} == set(KINDS)


@pytest.mark.parametrize("scanner", ["siemens_prisma", "ge_mr750"])
@pytest.mark.parametrize(
    "path",
    [p for p in EXAMPLES if p.stem not in (*SMALLER, *STUDY_STARTERS, "task_fmri")],
    ids=lambda path: path.stem,
)
def test_example_on_both_vendors(path, scanner, tmp_path):
    if path.stem.endswith("_ge") and scanner != "ge_mr750":
        path = path.with_stem(path.stem.replace("_ge", "_siemens"))
        changes = {"limits.pulseq_version": "1.5", "limits.norm": "rv"}
    else:
        changes = GE_BANDS if scanner == "ge_mr750" else {}
    protocol = sd.Protocol.load(path, {"scanner": scanner, "contrast.dummy_shots": 1, **changes})
    design = sd.design(protocol, tmp_path, preview=False)
    assert_reads_back(design)
    validation = sd.validate(design.path, scanner)
    assert validation.passed
    assert validation["pns"].value <= validation["pns"].limit
    assert design.validation["resonance"].status == "pass"
    assert design.validation["vendor"].status == "pass"
    assert json.loads((tmp_path / "report.json").read_text()) == design.report


@pytest.mark.parametrize("scanner", ["siemens_prisma", "ge_mr750"])
@pytest.mark.parametrize("name", [*STUDY_STARTERS, "task_fmri"])
def test_a_study_passes_at_its_full_size(name, scanner, tmp_path):
    protocol = sd.Protocol.load(bundled("sequences") / f"{name}.toml", {"scanner": scanner})
    for file in sd.design(protocol, tmp_path, preview=False).files:
        assert file.validation.passed
        assert file.validation["vendor"].status == "pass"


@pytest.mark.parametrize("scanner", ["siemens_prisma", "ge_mr750"])
def test_pydisseqt_finds_the_same_k(scanner, tmp_path):
    changes = {"scanner": scanner, "trajectory.shots": 4, "contrast.dummy_shots": 2}
    protocol = sd.Protocol.load(bundled("sequences") / "tsp_siemens.toml", changes)
    design = sd.design(protocol, tmp_path, preview=False)
    ours = load_npz(tmp_path / "kspace.npz")["k"].reshape(-1, 3)
    assert np.abs(pydisseqt_kspace(design.path) - ours).max() < 0.03 / 0.2


def test_the_sparkling_trajectory_becomes_a_prisma_file(public_data, tmp_path):
    trajectory = {
        "kind": "file",
        "path": str(public_data / "other" / "sparkling_N512_34x3073.mat"),
    }
    protocol = {
        "scanner": "siemens_prisma",
        "image": {"fov_mm": 200, "matrix": 512},
        "contrast": {"tr_ms": "min", "dummy_shots": 0},
        "trajectory": trajectory,
    }
    design = sd.design(protocol, tmp_path, preview=False)
    assert_reads_back(design)
    stored = load_npz(tmp_path / "kspace.npz")
    assert len(stored["k"]) == 34
    assert np.abs(stored["k"]).max() == pytest.approx(1280, rel=0.01)
    opening = stored["times"][0, 0] - stored["dwell"] / 2
    for shot in stored["k"]:
        crossing = CubicSpline(stored["times"][0], shot)(opening + 15.36e-3)
        assert np.linalg.norm(crossing) < 0.03 / 0.2
    assert design.report["trajectory"]["distance_per_m"] < 1 / 0.2
