"""A Bloch simulation, and gradient moments, driven by the written file as pypulseq reads it."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import seqdesign as sd
from tests.archives import load_npz
from tests.protocols import small
from tests.readback import assert_reads_back, readback_of

pytestmark = pytest.mark.usefixtures("without_plots")


def designed(tmp_path, scanner="siemens_prisma", **tables):
    design = sd.design(small(scanner, **tables), tmp_path, preview=False)
    return design, readback_of(design)


def bloch(readback, z, start, stop, offset_hz=0.0):
    """Mx + iMy and Mz along z at `stop`, from equilibrium at `start`, without relaxation."""
    step = 2e-6
    times = np.arange(start + step / 2, stop, step)
    rf = np.zeros(len(times), complex)
    for begins, pulse in readback.pulses:
        since = times - begins - pulse.delay
        if since[-1] > 0 and since[0] < pulse.shape_dur:
            carrier = np.exp(1j * (pulse.phase_offset + 2 * np.pi * pulse.freq_offset * since))
            rf += np.interp(since, pulse.t, pulse.signal, left=0, right=0) * carrier
    gradient = readback.gradient(times)[:, 2]
    spins, pending = np.tile([0.0, 0, 1], (len(z), 1)), 0.0
    for index, (b1, slope) in enumerate(zip(rf, gradient, strict=True)):
        pending = pending + slope * z + offset_hz
        if b1 or index + 1 == len(rf) or rf[index + 1]:
            field = np.column_stack(np.broadcast_arrays(b1.real, b1.imag, pending))
            spins, pending = Rotation.from_rotvec(2 * np.pi * step * field).apply(spins), 0.0
    return spins[:, 0] + 1j * spins[:, 1], spins[:, 2]


def centre_and_width(z, profile):
    inside = z[profile >= profile.max() / 2]
    return inside.mean(), np.ptp(inside)


@pytest.mark.parametrize("scanner", ["siemens_prisma", "ge_mr750"])
def test_flip_angle_thickness_and_position_of_interleaved_slices(scanner, tmp_path):
    image = {"slices": 3, "slice_thickness_mm": 4, "slice_gap_mm": 2, "slice_offset_mm": 15}
    contrast = {"flip_deg": 25, "te_ms": 4, "dummy_shots": 0}
    design, readback = designed(tmp_path, scanner, image=image, contrast=contrast)
    assert_reads_back(design)
    assert load_npz(tmp_path / "kspace.npz")["slice"][:3].tolist() == [0, 2, 1]
    phases = []
    for pulse, position in zip(readback.kspace[2], [9e-3, 21e-3, 15e-3], strict=False):
        z = position + np.linspace(-6e-3, 6e-3, 301)
        signal, along = bloch(readback, z, pulse - 1.3e-3, pulse + 4e-3)
        assert np.degrees(np.arccos(along[150])) == pytest.approx(25, abs=0.05)
        centre, width = centre_and_width(z, np.abs(signal))
        assert centre == pytest.approx(position, abs=4e-5)
        assert width == pytest.approx(4e-3, rel=0.03)
        assert abs(signal.sum()) > 0.98 * np.abs(signal).sum()  # rephased
        phases.append(np.angle(signal.sum()))
    assert np.ptp(phases) < 0.02


def test_a_slab_fills_the_field_of_view(tmp_path):
    image = {"fov_mm": [200, 200, 80], "matrix": [32, 32, 4]}
    _, readback = designed(tmp_path, image=image, contrast={"flip_deg": 10})
    z, pulse = np.linspace(-0.08, 0.08, 401), readback.kspace[2][0]
    signal, _ = bloch(readback, z, pulse - 1.1e-3, pulse + 1.1e-3)
    assert centre_and_width(z, np.abs(signal))[1] == pytest.approx(0.08, rel=0.02)


def test_a_spin_echo_refocuses_at_te(tmp_path):
    contrast = {"kind": "se", "te_ms": 24, "dummy_shots": 0}
    design, readback = designed(tmp_path, image={"slice_offset_mm": -8}, contrast=contrast)
    assert_reads_back(design)
    pulse, z = readback.kspace[2][0], -8e-3 + np.linspace(-4e-3, 4e-3, 400)
    assert readback.kspace[3][0] - pulse == pytest.approx(12e-3, abs=6e-6)
    offsets = np.linspace(-40, 40, 5)[:, None] * np.ones(len(z))

    def echo(time):
        spins = bloch(readback, np.tile(z, 5), pulse - 1.3e-3, pulse + time, offsets.ravel())[0]
        return spins.reshape(5, -1)

    at_te = echo(24e-3)
    assert np.abs(np.angle(at_te.sum(axis=1) / at_te[2].sum())).max() < 0.03
    # An ideal 3 mm slice would give 1.
    assert 0.8 < abs(at_te[2].sum()) * (z[1] - z[0]) / 3e-3 < 1.05
    late = echo(25e-3).sum(axis=1)
    assert abs(np.angle(late[4] / late[2])) == pytest.approx(2 * np.pi * 40 * 1e-3, abs=0.02)


def test_fat_saturation_spares_water(tmp_path):
    _, readback = designed(tmp_path, contrast={"fat_saturation": True})
    fat = -3.45e-6 * 2.89 * 42.576e6
    _, along = bloch(readback, np.zeros(2), 0, readback.pulses[1][0], np.array([0, fat]))
    assert along[0] > 0.999
    assert along[1] == pytest.approx(np.cos(np.radians(110)), abs=0.01)


def test_rf_and_gradient_spoiling(tmp_path):
    _, readback = designed(tmp_path, trajectory={"kind": "tsp", "readout_ms": 3})
    phases = np.degrees([pulse.phase_offset for _, pulse in readback.pulses])
    np.testing.assert_allclose(np.diff(phases, 2) % 360, 117, atol=0.01)
    blocks = map(readback.sequence.get_block, readback.sequence.block_events)
    received = [np.degrees(block.adc.phase_offset) for block in blocks if block.adc]
    np.testing.assert_allclose(received, phases[1:], atol=0.01)
    centres = readback.kspace[2]
    left = np.array([moments(readback, *pair)[0] for pair in pairwise(centres)])
    np.testing.assert_allclose(left - [0, 0, left[0, 2]], 0, atol=0.02)
    assert left[0, 2] > 4 / 3e-3


def moments(readback, start, stop, mirror=-np.inf, absolute=False):
    """Orders 0 to 2 about `start`, reversed before `mirror`."""
    edges = np.linspace(start, stop, 200_001)
    times = (edges[1:] + edges[:-1]) / 2
    gradient = readback.gradient(times) * np.sign(times - mirror)[:, None] * (edges[1] - start)
    gradient = np.linalg.norm(gradient, axis=1, keepdims=True) if absolute else gradient
    return np.array([(times - start) ** order @ gradient for order in range(3)])


@pytest.mark.parametrize(
    ("scanner", "order", "contrast", "trajectory"),
    [
        ("siemens_prisma", 0, "gre", {"kind": "radial"}),
        ("siemens_prisma", 1, "gre", {"kind": "spiral"}),
        ("ge_mr750", 2, "gre", {"kind": "radial"}),
        ("generic_40_150", 2, "se", {"kind": "epi", "shots": 1}),
    ],
)
def test_moments_are_zero_at_the_echo(scanner, order, contrast, trajectory, tmp_path):
    tables = {"contrast": {"kind": contrast}, "trajectory": trajectory | {"null_moments": order}}
    design, readback = designed(tmp_path, scanner, **tables)
    assert_reads_back(design)
    _, _, centres, mirrors = readback.kspace
    span = (centres[-1], centres[-1] + design.report["sequence"]["te_ms"] / 1e3)
    found = moments(readback, *span, mirrors[-1] if len(mirrors) else -np.inf)
    relative = np.abs(found) / moments(readback, *span, absolute=True)
    assert relative[: order + 1].max() < 2e-5  # The file keeps six digits.
    assert order == 2 or relative[order + 1].max() > 1e-3
