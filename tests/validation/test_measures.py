"""The streaming measures against their plain definitions, on whole random files."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from seqdesign.formats.pulseq import gradients, polyline
from seqdesign.formats.pulseq.reader import read_sequence
from seqdesign.formats.pulseq.timeline import Timeline
from seqdesign.scanners.asc import read_asc
from seqdesign.scanners.limits import PROTON_GAMMA
from seqdesign.scanners.pns import GE_COILS
from seqdesign.scanners.resonance import Band, band_amplitude
from seqdesign.validation.run import validate
from seqdesign.validation.spectrum import measure_spectrum
from seqdesign.validation.stimulation import measure_stimulation
from tests.pulseq.handwritten import GE, SIEMENS, block, random_blocks, trap, write
from tests.scanners.gradient_files import write_asc


@pytest.fixture(params=range(6))
def case(request, tmp_path, monkeypatch):
    """A file, its raster, and all its samples. Half the cases are cut into many small parts."""
    seed = request.param
    if seed % 2:
        monkeypatch.setattr(polyline, "PIECE_VERTICES", 300)
        monkeypatch.setattr(gradients, "_STRETCH_SAMPLES", 333)
    rasters = GE if seed % 3 == 0 else SIEMENS
    blocks = random_blocks(seed, raster=rasters["gradient"])
    sequence = read_sequence(write(tmp_path, blocks, rasters=rasters))
    samples = gradients.sample_gradients(sequence, 0, sequence.duration + 0.01)[1]
    return sequence, rasters["gradient"] / 1e6, samples


@pytest.mark.parametrize("name", ["safe", "equal", "weighted"])
def test_stimulation(case, tmp_path, name):
    sequence, step, samples = case
    model = {
        "safe": read_asc(write_asc(tmp_path)).nerve,
        "equal": GE_COILS["xrm"],
        "weighted": replace(GE_COILS["hrmw"], weights=(0.8, 1.0, 0.7)),
    }[name]
    slew = np.diff(samples, axis=0, prepend=0) / PROTON_GAMMA / step
    expected = model.response(slew, step)
    found = measure_stimulation(Timeline.of(sequence), model, PROTON_GAMMA, step)
    assert (found.peak, found.trace.max()) == pytest.approx([expected.max()] * 2, rel=1e-6)
    assert found.time == pytest.approx(step * expected.argmax(), abs=step)
    turns = Rotation.from_quat(np.random.default_rng(0).normal(size=(4, 4))).as_matrix()
    tilted = max(model.response(slew @ turn, step).max() for turn in turns)
    assert tilted * (1 - 1e-9) <= found.any_angle <= (1.0001 if name == "equal" else 2) * tilted


@pytest.mark.parametrize("band", [Band(540, 640), Band(1030, 1250), Band(4000, 4050)])
def test_spectrum(case, band):
    sequence, step, samples = case
    *found, tilted = measure_spectrum(Timeline.of(sequence), band.frequencies).amplitude.max(axis=1)
    directions = Rotation.random(8, rng=0).as_matrix()
    tried = max(
        band_amplitude(samples @ turn, step, band)
        for turn in directions[: 2 + 6 * (band.low < 600)]
    )
    assert 0.98 * max(tried, *found) <= tilted <= 1.0001 * np.linalg.norm(found)
    expected = [band_amplitude(samples, step, replace(band, axes=(axis,))) for axis in range(3)]
    # `band_amplitude` takes samples for a staircase and we join them, which tells at 4 kHz.
    np.testing.assert_allclose(found, expected, rtol=2e-3 if band.high < 2000 else 2e-2)


def test_days_of_idle_time_cost_nothing_and_keep_the_clock(tmp_path):
    blocks = [block(1000, x=trap(5)), block(9e11), block(1000, x=trap(20)), block(1e9)]
    validation = validate(write(tmp_path, blocks), "siemens_prisma")
    assert {validation[name].block for name in ("gradient", "slew", "pns", "resonance")} == {3}
    assert validation["slew"].value == pytest.approx(100, rel=1e-9)
    assert validation["pns"].time_s == pytest.approx(900_000.0015, abs=6e-4)
