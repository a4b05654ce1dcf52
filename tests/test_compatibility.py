"""What has been released. Later releases may add to these lists, but never take from them."""

import inspect

import numpy as np
import pytest
import typer

import seqdesign as sd
from seqdesign.cli import app
from tests.manual import ROOT

ARGUMENTS = {
    "Limits": "gmax smax raster norm gamma pns pns_limit bands band_limit",
    "block_distribution": "target blocks entropy tolerance max_iterations",
    "compare": "candidates",
    "design": "protocol output preview scheduler",
    "gaussian_matrix": "shape ratio seed",
    "load_profile": "name_or_path",
    "masked_fourier": "mask",
    "preview": "path image",
    "project": "k limits start end through speeds start_speed end_speed null_moments echo "
    "other_moments weights tolerance",
    "readout": "scanner fov_mm matrix kind",
    "retime": "path limits starts_at_rest ends_at_rest polyline",
    "sara": "y operator shape noise_std positive method bases levels penalty preconditioner "
    "max_iterations max_reweightings tolerance",
    "spread_spectrum": "shape ratio seed",
    "validate": "path scanner asc nucleus",
    "write": "seq path scanner",
}
FLAGS = {
    "design": "-o --output --scanner --set --image --no-preview --scheduler",
    "init": "-o --output --scanner",
    "validate": "--scanner --asc --nucleus --json --report",
    "preview": "-o --output --json --image --method --coils --fov-mm --matrix",
    "compare": "-o --output --json --image",
    "scanners": "--json",
}
REPORT = {
    "": "schema seqdesign_version name files protocol sequence trajectory limit_costs ranking "
    "validation other_validations preview",
    "sequence": "te_ms tr_ms flip_deg shots partitions dummy_shots readout_ms samples dwell_us "
    "echo_sample",
    "trajectory": "choices distance_per_m duality_gap iterations w2_bound_per_m",
    "validation": "schema passed verdict duration_s adc_samples peak_gradient_mT_per_m "
    "peak_slew_T_per_m_per_s checks sha256 profile",
    "preview": "schema snr_db psnr_db ssim cw_ssim cases settings physics",
}
KSPACE = (
    "schema k times weights shot partition slice echo average repetition navigator noise dwell "
    "fov matrix"
)


@pytest.mark.parametrize("name", ARGUMENTS)
def test_arguments_keep_their_names_and_order(name):
    released = ARGUMENTS[name].split()
    assert list(inspect.signature(getattr(sd, name)).parameters)[: len(released)] == released


@pytest.mark.parametrize("name", FLAGS)
def test_flags(name):
    command = typer.main.get_command(app).commands[name]
    assert set(FLAGS[name].split()) <= {flag for each in command.params for flag in each.opts}


@pytest.mark.usefixtures("without_plots")
def test_a_stored_protocol_and_profile_give_the_stored_formats(tmp_path):
    design = sd.design(ROOT / "tests" / "stored" / "protocol_1.toml", tmp_path)
    assert design.protocol.profile.gmax_mT_per_m == 30
    assert design.report["sequence"]["tr_ms"] == 120
    for table, keys in REPORT.items():
        assert set(keys.split()) <= set(design.report[table] if table else design.report)
    assert set(KSPACE.split()) <= set(np.load(tmp_path / "kspace.npz"))
