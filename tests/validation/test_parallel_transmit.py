"""Files with a waveform for each transmit channel, one after another in one shape."""

import numpy as np
import pypulseq as pp
import pytest

import seqdesign as sd

SYSTEM = pp.Opts(
    rf_dead_time=100e-6,
    rf_ringdown_time=30e-6,
    adc_dead_time=20e-6,
    max_slew=100,
    slew_unit="T/m/s",
)


def gradient_echo(path, weights=None, version="1.5", delay=0):
    options = {"slice_thickness": 5e-3, "return_gz": True, "use": "excitation", "system": SYSTEM}
    rf, gz, back = pp.make_sinc_pulse(0.3, duration=1e-3, delay=2e-4, **options)
    rf.delay += delay
    if weights is not None:
        rf.signal, rf.t = np.kron(weights, rf.signal), np.tile(rf.t, len(weights))
    gx = pp.make_trapezoid("x", flat_area=80, flat_time=1.6e-3, system=SYSTEM)
    adc = pp.make_adc(16, duration=1.6e-3, delay=gx.rise_time, system=SYSTEM)
    sequence = pp.Sequence(SYSTEM)
    for line in range(16):
        areas = {"x": -gx.area / 2, "y": (line - 8) * 5.0}
        winders = [
            pp.make_trapezoid(axis, area=area, duration=1e-3) for axis, area in areas.items()
        ]
        for events in ((rf, gz), (back, *winders), (gx, adc), (pp.make_delay(2),)):
            sequence.add_block(*events)
    sequence.set_definition("FOV", [0.2, 0.2, 0.005])
    sequence.write(str(path), v141_compat=version == "1.4.1", check_timing=False)
    return path


CIRCULAR = np.exp(2j * np.pi * np.arange(8) / 8)


@pytest.mark.parametrize("version", ["1.4.1", "1.5"])
@pytest.mark.parametrize("weights", [np.ones(8), CIRCULAR, np.eye(8)[5], [1, -0.5]])
def test_it_gets_the_verdict_of_its_twin_with_the_rf_skipped(tmp_path, weights, version):
    profile = sd.load_profile(
        "siemens_terra", overrides={"pulseq_version": version, "b1_max_uT": 20}
    )
    twin = sd.validate(gradient_echo(tmp_path / "one.seq", None, version), profile)
    found = sd.validate(gradient_echo(tmp_path / "many.seq", weights, version), profile)
    assert found.passed
    for key in ("duration_s", "peak_gradient_mT_per_m", "peak_slew_T_per_m_per_s"):
        assert found.to_json()[key] == twin.to_json()[key]
    assert (twin["rf"].status, found["rf"].status) == ("pass", "skipped")
    assert f"each of {len(weights)} transmit channels" in found["rf"].message
    assert found.to_json()["b1_rms_uT"] is None
    assert (found["timing"].status, found["vendor"].status) == ("pass", "warn")


def test_its_timing_is_judged(tmp_path):
    early = gradient_echo(tmp_path / "early.seq", CIRCULAR, delay=-150e-6)
    assert sd.validate(early, "siemens_terra")["timing"].status == "fail"


def test_times_that_only_fall_back_are_still_refused(tmp_path):
    path = gradient_echo(tmp_path / "own.seq", [1, 1])
    path.write_text(path.read_text().split("\n[SIGNATURE]")[0].replace("\n-999\n", "\n-900\n"))
    with pytest.raises(sd.InputError, match="rising times"):
        sd.validate(path, "siemens_terra")


def test_the_preview_takes_the_channels_to_add_in_phase_and_says_so(tmp_path):
    twin, found = (
        sd.preview(gradient_echo(tmp_path / f"{name}.seq", weights))
        for name, weights in (("one", None), ("many", CIRCULAR))
    )
    assert found.to_json()["tissue_signal"] == pytest.approx(
        twin.to_json()["tissue_signal"], rel=1e-3
    )
    assert "8 transmit channels" in " ".join(found.notes)
    assert "transmit channels" not in " ".join(twin.notes)
