"""Two measured gradient responses: known to recon and the preview, and measured anew."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from seqdesign.cli import app
from seqdesign.formats.gradient_response import GradientResponse, read_response
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.formats.pulseq.reader import read_sequence
from seqdesign.imaging.acquisition.playback import played_curve, predicted_k, typical_response
from tests.recon.convolution import FILES, girf_figures, measured_response
from tests.recon.scans import design

DESIGNS = {
    "spiral": {"kind": "spiral", "shots": 4},
    "tsp": {"kind": "tsp", "shots": 8, "readout_ms": 5},
}
FREQUENCY = np.linspace(0, 20e3, 41)


@pytest.fixture(scope="module", params=DESIGNS)
def designed(request, tmp_path_factory):
    contrast = {"tr_ms": 30, "dummy_shots": 2}
    return design(
        tmp_path_factory.mktemp("a"), DESIGNS[request.param], {"matrix": 64}, contrast=contrast
    ).path


@pytest.mark.parametrize("name", FILES)
def test_a_known_response_wins_the_loss_back_and_the_preview_predicts_it(
    public_data, designed, name
):
    found = girf_figures(designed, public_data / "girf", name, method="least_squares")
    assert found["nominal"] < found["perfect"] - 2
    assert found["known"] > found["perfect"] - 1.5
    assert found["predicted loss"] == pytest.approx(found["perfect"] - found["nominal"], abs=1)


@pytest.mark.parametrize(("name", "scanner"), [("bonn", "siemens_prisma"), ("toronto", "ge_mr750")])
def test_the_thin_slices_recover_a_response(public_data, tmp_path, name, scanner):
    found = measured_response(tmp_path, public_data / "girf", name, scanner, averages=1, tr_ms=100)
    assert found["rms error"] < 0.002
    # Toronto's has a resonance at 7.2 kHz that rings for longer than the readout.
    assert found["error"] < (0.01 if name == "bonn" else 0.013)
    assert found["delay error"] < 0.2e-6
    assert found["B0 error"] < 1e-4
    assert found["trusted"] >= 10e3


def test_a_delay_in_a_response_is_that_delay(tmp_path):
    path = design(tmp_path, {"kind": "spiral", "shots": 2}, contrast={"kind": "se"}).path
    delays = np.array([3e-6, -2e-6, 0])
    response = GradientResponse.of_axes(
        FREQUENCY, np.exp(-2j * np.pi * np.outer(delays, FREQUENCY))
    )
    assert response.delays == pytest.approx(delays, abs=1e-10)
    adcs, k = AdcTable(read_sequence(path)), predicted_k(read_sequence(path), response)[1]
    for axis in (0, 1):
        late = adcs.k_when(np.ones(len(k), int), adcs.times(1) - delays[axis])
        assert k[:, axis] == pytest.approx(late[:, axis], abs=0.02)
        assert np.abs(k - adcs.k(1))[:, axis].max() > 1


def test_a_curve_is_played_by_a_linear_map_with_an_adjoint():
    a, b = np.random.default_rng(0).standard_normal((2, 3, 50, 2))
    response = typical_response()
    assert np.vdot(played_curve(a, 1e-5, response), b) == pytest.approx(
        np.vdot(a, played_curve(b, 1e-5, response, adjoint=True))
    )
    line = np.arange(200.0)[None, :, None] * np.ones(2)
    assert (line - played_curve(line, 1e-5, response))[0, 100] == pytest.approx(
        [0.2, 0.3], abs=0.01
    )


def test_an_unclear_step_or_sign_is_asked_for(public_data, tmp_path):
    original = public_data / "girf" / "bonn_10us.npy"
    np.save(tmp_path / "girf.npy", np.load(original).conj())
    for flags, message in (("", "--step-hz"), ("--step-hz 5", "--conjugate")):
        result = CliRunner().invoke(app, f"girf convert {tmp_path / 'girf.npy'} {flags}".split())
        assert result.exit_code == 2
        assert message in result.stderr
    line = f"girf convert {tmp_path / 'girf.npy'} --step-hz 5 --conjugate -o {tmp_path} --json"
    assert json.loads(CliRunner().invoke(app, line.split()).stdout)["band_hz"] == [0, 49995]
    assert np.allclose(read_response(tmp_path / "girf.npz").matrix, read_response(original).matrix)
