"""The PNS models, the band amplitude and the nuclei, against published and closed-form values."""

import numpy as np
import pytest
from scipy.constants import physical_constants

from seqdesign.common.errors import InputError
from seqdesign.scanners.asc import read_asc
from seqdesign.scanners.nuclei import GAMMA, nucleus_name
from seqdesign.scanners.pns import GE_COILS
from seqdesign.scanners.resonance import Band, band_amplitude
from tests.scanners.gradient_files import write_asc


def ramp(raster):
    """100 T/m/s on x for 200 µs."""
    slew = np.zeros((2000, 3))
    slew[: round(200e-6 / raster), 0] = 100
    return slew


def test_safe_reference_value(tmp_path):
    model = read_asc(write_asc(tmp_path)).nerve
    assert model.response(ramp(10e-6), 10e-6).max() == pytest.approx(0.44464, abs=5e-6)


def test_ge_reference_value():
    assert GE_COILS["xrm"].response(ramp(4e-6), 4e-6).max() == pytest.approx(0.5278, abs=5e-5)


@pytest.mark.parametrize("coil", GE_COILS.values())
def test_ge_coils_follow_the_strength_duration_law(coil):
    threshold = coil.rheobase / coil.alpha * (1 + coil.chronaxie / 200e-6)
    assert coil.response(ramp(1e-7), 1e-7).max() == pytest.approx(100 / threshold, rel=1e-3)


def test_band_amplitude_of_a_tone():
    gradient = np.outer(np.sin(2 * np.pi * 600 * 1e-5 * np.arange(20_000)), [0, 7e-3])
    assert band_amplitude(gradient, 1e-5, Band(540, 640)) == pytest.approx(7e-3, rel=2e-3)
    assert band_amplitude(gradient, 1e-5, Band(540, 640, axes=(0, 2))) == 0
    assert band_amplitude(gradient, 1e-5, Band(1030, 1250)) < 2e-4


def test_nuclei():
    helion = physical_constants["shielded helion gyromag. ratio in MHz/T"][0]
    assert GAMMA["3He"] == pytest.approx(1e6 * helion, rel=1e-4)
    assert {nucleus_name(text) for text in ("23Na", "na23", " Na-23 ")} == {"23Na"}
    with pytest.raises(InputError, match="Unknown nucleus"):
        nucleus_name("sodium")
