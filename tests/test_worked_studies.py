"""The worked studies of the manual run as written, print what they show, and obey the physics."""

import re
from contextlib import chdir, redirect_stdout
from io import StringIO
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image
from scipy import stats

from seqdesign.imaging.simulation.spins.tissue import head_tissues
from tests.manual import ROOT, blocks

DECIMAL = re.compile(r"\d+(?:\.\d+)?")
# Another machine rounds differently, which can move a tour's cities and a solver's last step.
BETWEEN_MACHINES = 0.02


def run(name, tmp_path_factory):
    """The page's variables, with its `prose`, what it `printed`, and the `folder` it wrote."""
    page, folder = ROOT / "docs" / f"study-{name}.md", tmp_path_factory.mktemp(name)
    variables = {}
    with pytest.MonkeyPatch.context() as patch, chdir(folder), redirect_stdout(StringIO()) as out:
        patch.setattr("seqdesign.jobs.design_files.design_page", lambda *_: "")
        exec(compile("\n".join(blocks(page, "python")), str(page), "exec"), variables)
    plt.close(variables["figure"])
    prose = " ".join(page.read_text(encoding="utf-8").split())
    return SimpleNamespace(
        **variables, page=page, prose=prose, printed=out.getvalue(), folder=folder
    )


@pytest.fixture(scope="module")
def tours(tmp_path_factory):
    return run("tsp-spiral", tmp_path_factory)


@pytest.fixture(scope="module")
def fmri(tmp_path_factory):
    return run("fmri", tmp_path_factory)


@pytest.fixture(scope="module")
def diffusion(tmp_path_factory):
    return run("diffusion", tmp_path_factory)


@pytest.fixture(params=["tours", "fmri", "diffusion"])
def study(request):
    return request.getfixturevalue(request.param)


def test_a_study_prints_what_its_page_shows(study):
    shown = "".join(blocks(study.page, "text"))
    assert DECIMAL.sub("", study.printed).split() == DECIMAL.sub("", shown).split()
    for printed, stated in zip(DECIMAL.findall(study.printed), DECIMAL.findall(shown), strict=True):
        last_digit = 10.0 ** -len(stated.partition(".")[2])
        expected = pytest.approx(float(stated), rel=BETWEEN_MACHINES, abs=1.01 * last_digit)
        assert float(printed) == expected, study.printed


def test_a_study_draws_the_picture_that_its_page_shows(study):
    (shown,) = re.findall(r"!\[.*?\]\((.*?)\)", study.prose)
    with (
        Image.open(study.page.parent / shown) as kept,
        Image.open(study.folder / Path(shown).name) as drawn,
    ):
        assert kept.size == drawn.size


def test_a_study_uses_public_names_only(study):
    code = "".join(blocks(study.page, "python"))
    assert re.findall(r".*\bseqdesign\b.*", code) == ["import seqdesign as sd"]
    assert {"simulate", "reconstruct"} <= set(re.findall(r"\bsd\.(\w+)", code))


def test_the_trajectories_get_the_same_time_and_contrast(tours):
    keys = ["te_ms", "tr_ms", "flip_deg", "shots", "dummy_shots", "readout_ms", "volume_time_s"]
    spiral, *others = ([each["card"][key] for key in keys] for each in tours.best.values())
    assert others == [pytest.approx(spiral, abs=0.01)] * 2  # TE is met to a raster step.


def test_the_spiral_wins_by_visiting_more_of_k_space(tours):
    spiral, paper, default = tours.best.values()
    assert "over twice its error" in tours.prose
    assert paper["error"] > 2 * spiral["error"]
    assert spiral["error"] < default["error"] < paper["error"]

    def cells(result):
        return len(np.unique(np.round(result["k"].reshape(-1, 3) * 0.2), axis=0))

    assert "about three times as many cells" in tours.prose
    assert cells(spiral) / cells(default) == pytest.approx(3, abs=0.3)


def test_the_bold_response_is_that_of_the_change_in_t2star(fmri):
    assert fmri.response == pytest.approx(100 * np.expm1(30 / 50 - 30 / 51), rel=0.05)
    muscle = np.s_[30:38, 6:18]
    assert abs(100 * fmri.difference[muscle].mean() / fmri.baseline[muscle].mean()) < 0.15


def test_the_series_starts_in_its_steady_state(fmri):
    centre = np.abs(fmri.rest[1:, :, fmri.design.report["sequence"]["echo_sample"]]).sum(axis=1)
    assert centre[0] == pytest.approx(centre[10:].mean(), rel=0.002)


def test_the_tsnr_is_that_of_the_thermal_noise(fmri):
    """The manual gives the complex noise per pixel, over the peak, by the pixels and ADC time."""
    card = fmri.design.report["sequence"]
    adc_time = (card["samples"] - card["navigator_samples"]) * card["dwell_us"] / 1e6
    noise = fmri.scanner["noise"] * (64 / 256) ** 2 / np.sqrt(adc_time) * np.exp(30 / 50)
    in_magnitude = noise / np.sqrt(2) * fmri.baseline[fmri.brain].max()
    # Samples on the ramps count for less than the others, which costs a little.
    assert 1 < np.median(fmri.deviation[fmri.brain]) / in_magnitude < 1.25


def test_noise_passes_the_threshold_as_rarely_as_stated(fmri):
    assert "one voxel in a thousand" in fmri.prose
    assert stats.t.sf(3.2, df=58) == pytest.approx(1e-3, rel=0.15)
    outside = fmri.t[:, :24]
    assert outside.std() == pytest.approx(1, abs=0.1)
    assert np.mean(outside > 3.2) < 0.005


def test_the_figures_that_explain_the_low_score(fmri):
    card = fmri.design.report["sequence"]
    assert f"off-resonance of {card['bandwidth_hz_per_pixel']:.0f} Hz moves" in fmri.prose
    assert f"its phase by {360 * card['te_ms'] / 1e3:.0f}° at TE" in fmri.prose


def test_the_adc_map_has_the_diffusivities_of_the_tissues(diffusion):
    tissues = head_tissues(3.0, "1H")
    white, grey, muscle = (
        1e9 * tissues[name].diffusivity for name in ["white_matter", "grey_matter", "muscle"]
    )
    stated = f"{white:g} in white matter, {grey:g} in grey matter and {muscle:g} in muscle"
    assert stated in diffusion.prose
    assert white < np.median(diffusion.adc[diffusion.brain]) < grey
    assert np.median(diffusion.adc[diffusion.neck]) == pytest.approx(muscle, rel=0.05)


def test_the_adc_is_true_until_the_signal_meets_the_noise_floor(diffusion):
    true, measured = diffusion.true, diffusion.measured
    assert "within 1 % up to 2 × 10⁻³" in diffusion.prose
    np.testing.assert_allclose(measured[true <= 2], true[true <= 2], rtol=0.01)
    assert 0.95 < measured[true == 3] / 3 < 0.99
    assert measured[-1] == pytest.approx(diffusion.ceiling, rel=0.03)
