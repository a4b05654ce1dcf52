"""The simulator against closed forms, on sequences that are written here with pypulseq alone."""

import ast
from pathlib import Path

import numpy as np
import pypulseq as pp
import pytest

from tests.spins import bloch
from tests.spins.bloch import Spins, play

SYSTEM = pp.Opts(max_grad=80, grad_unit="mT/m", max_slew=200, slew_unit="T/m/s")
PULSE = 20e-6  # s: so short that the closed forms, whose pulses take no time, hold


def hard(degrees, phase=0.0):
    return pp.make_block_pulse(np.radians(degrees), duration=PULSE, phase_offset=phase)


def listen(sequence, before, after, phase=0.0):
    """Wait, take one sample, and wait again."""
    adc = pp.make_adc(1, dwell=2e-6, delay=before - 1e-6, phase_offset=phase)
    sequence.add_block(adc, pp.make_delay(before + after))


def through_a_file(sequence, folder):
    sequence.write(str(folder / "test.seq"))
    return bloch.read(folder / "test.seq")


def test_it_imports_nothing_of_the_product():
    tree = ast.parse(Path(bloch.__file__).read_bytes())
    modules = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    modules |= {a.name for n in ast.walk(tree) if isinstance(n, ast.Import) for a in n.names}
    assert modules == {"dataclasses", "numba", "numpy", "pypulseq"}


def test_the_ernst_signal(tmp_path):
    sequence, te, tr = pp.Sequence(SYSTEM), 5e-3, 0.2
    for _ in range(40):
        sequence.add_block(hard(30))
        listen(sequence, te - PULSE / 2, tr - te - PULSE / 2)
    spins = Spins(t1=[[0.3], [1.0]], t2=0.02, b1=[0.7, 1, 1.3], offset_hz=40)
    echo = play(through_a_file(sequence, tmp_path), spins, 0).echoes[-1].ravel()
    flip, e1 = np.radians(30) * spins.b1, np.exp(-tr / spins.t1)
    ernst = np.sin(flip) * (1 - e1) / (1 - e1 * np.cos(flip)) * np.exp(-te / spins.t2)
    np.testing.assert_allclose(echo, -1j * ernst * np.exp(2j * np.pi * 40 * te), rtol=1e-3)


def test_the_profile_of_balanced_ssfp(tmp_path):
    """Freeman and Hill, J. Magn. Reson. 4, 366 (1971)."""
    sequence, tr, t1, t2, flip = pp.Sequence(SYSTEM), 5e-3, 0.2, 0.06, np.radians(50)
    for count in range(400):
        sequence.add_block(hard(50, np.pi * (count % 2)))
        listen(sequence, (tr - PULSE) / 2, (tr - PULSE) / 2)
    spins = Spins(t1=t1, t2=t2, offset_hz=np.linspace(-200, 200, 81))
    echo = play(through_a_file(sequence, tmp_path), spins, 0).echoes[-1]
    e1, e2, angle = np.exp(-tr / t1), np.exp(-tr / t2), np.pi + 2 * np.pi * spins.offset_hz * tr
    below = (1 - e1 * np.cos(flip)) * (1 - e2 * np.cos(angle))
    below -= (e1 - np.cos(flip)) * (e2 - np.cos(angle)) * e2
    profile = (1 - e1) * np.sin(flip) * np.abs(1 - e2 * np.exp(1j * angle)) / below * np.sqrt(e2)
    np.testing.assert_allclose(np.abs(echo), profile, atol=1e-3)
    assert profile.min() < 0.2 * profile.max()  # The bands are among the offsets.


def cpmg(refocusing_deg, echoes, spins, folder):
    sequence, crusher = pp.Sequence(SYSTEM), pp.make_trapezoid("z", area=1000, duration=1e-3)
    sequence.add_block(hard(90))
    sequence.add_block(pp.make_delay(4e-3 - PULSE))
    for _ in range(echoes):
        for event in (crusher, hard(refocusing_deg, np.pi / 2), crusher):
            sequence.add_block(event)
        listen(sequence, 4e-3 - PULSE / 2, 4e-3 - PULSE / 2)
    return play(through_a_file(sequence, folder), spins, 0).echoes.mean(axis=1)


def test_an_ideal_cpmg_train_decays_with_t2(tmp_path):
    spins = Spins(z=np.arange(64) / 64e3, t1=1, t2=0.05, offset_hz=np.linspace(-80, 80, 64))
    expected = -1j * np.exp(-0.01 * np.arange(1, 9) / 0.05)
    np.testing.assert_allclose(cpmg(180, 8, spins, tmp_path), expected, atol=1e-3)


def test_a_cpmg_train_of_low_flips_has_its_stimulated_echoes(tmp_path):
    """Hennig, J. Magn. Reson. 78, 397 (1988): the first echoes, and the level that they near."""
    echoes = np.abs(cpmg(120, 40, Spins(z=np.arange(256) / 256e3), tmp_path))
    half = np.sin(np.radians(60))
    first_two = [half**2, half**4 + np.sin(np.radians(120)) ** 2 / 2]
    np.testing.assert_allclose(echoes[:2], first_two, atol=1e-4)
    assert echoes[-10:].mean() == pytest.approx(half, abs=2e-3)


def test_a_weak_sinc_excites_its_fourier_transform_where_its_frequency_says(tmp_path):
    rf, gz, rephaser = pp.make_sinc_pulse(
        0.05, duration=2e-3, slice_thickness=4e-3, apodization=0.5, return_gz=True, system=SYSTEM
    )
    rf.freq_offset = 0.01 * gz.amplitude
    rf.phase_offset = -np.pi * rf.freq_offset * 2e-3
    sequence = pp.Sequence(SYSTEM)
    sequence.add_block(rf, gz)
    sequence.add_block(rephaser)
    listen(sequence, 1e-4, 1e-4)
    z = np.linspace(-5e-3, 5e-3, 41)
    echo = play(through_a_file(sequence, tmp_path), Spins(z=0.01 + z), 0).echoes[0]
    waves = np.exp(-2j * np.pi * gz.amplitude * np.outer(z, rf.t - 1e-3))
    np.testing.assert_allclose(echo, -2j * np.pi * 1e-6 * waves @ rf.signal, atol=1e-4)


def test_every_sample_has_the_phase_of_pypulseqs_k(tmp_path):
    sequence, times = pp.Sequence(SYSTEM), np.linspace(0, 1, 200)
    wave = np.pad(2e5 * np.sin(2 * np.pi * times) * np.sin(np.pi * times), 2)
    sequence.add_block(hard(90))
    sequence.add_block(
        pp.make_arbitrary_grad("x", wave, first=0, last=0, system=SYSTEM),
        pp.make_trapezoid("y", area=-300, duration=1.5e-3, system=SYSTEM),
        pp.make_adc(100, dwell=17e-6, delay=1e-4, phase_offset=1),
    )
    sequence = through_a_file(sequence, tmp_path)
    data = play(sequence, Spins(x=0.03, y=-0.05)).data[0]
    k = sequence.calculate_kspace()[0].T
    np.testing.assert_allclose(data, -1j * np.exp(2j * np.pi * k @ [0.03, -0.05, 0] - 1j), 1e-3)
