import numpy as np
import pypulseq
import pytest

from seqdesign.formats.pulseq.kspace import acquisitions, pulse_uses
from seqdesign.formats.pulseq.reader import read_sequence
from tests.pulseq.handwritten import MT_PER_M, adc, block, pulse, trap, write


@pytest.mark.parametrize("minor", [4, 5])
def test_a_spin_echo_refocuses_k_and_off_resonance(tmp_path, minor):
    blocks = [
        block(1000, adc=adc()),
        block(1200, rf=pulse(250, frequency=20)),
        block(1000, x=trap(5)),
        block(1200, rf=pulse(500, use="r")),
        block(3000, x=trap(5, flat=2000), adc=adc(samples=500)),
    ]
    noise, echo = acquisitions(read_sequence(write(tmp_path, blocks, minor=minor)))
    assert (noise.excitation, noise.excitation_time) == (0, None)
    assert (echo.block, echo.excitation, echo.excitation_frequency) == (5, 1, 20)
    assert echo.excitation_time == pytest.approx(1.6e-3)
    since_flat = 4e-6 * (np.arange(500) + 0.5)
    np.testing.assert_allclose(echo.times, 4.6e-3 + since_flat)
    np.testing.assert_allclose(echo.dephasing_times, echo.times - 6e-3, atol=1e-12)
    np.testing.assert_allclose(echo.k[:, 0], 5 * MT_PER_M * (since_flat - 700e-6), atol=1e-9)


def test_uses_of_pulses_that_do_not_state_one(tmp_path):
    saturation = block(8200, rf=pulse(38, samples=8000, frequency=-420))
    for flips, expected in (([120], "se"), ([120, 180], "ser"), ([180, 10, 90], "sree")):
        blocks = [block(1200, rf=pulse(flip / 0.36), z=trap(3)) for flip in flips]
        sequence = read_sequence(write(tmp_path, [saturation, *blocks], minor=4))
        assert "".join(pulse_uses(sequence)) == expected


def test_labels_are_set_then_incremented_then_read(tmp_path):
    step, reset = ("LABELINC", "2 LIN"), ("LABELSET", "5 LIN")
    blocks = [
        block(1000, adc=adc(), ext=[step, reset]),
        block(0, ext=[step, ("LABELSET", "1 NAV")]),
        block(1000, adc=adc()),
    ]
    found = list(acquisitions(read_sequence(write(tmp_path, blocks))))
    assert [each.labels for each in found] == [{"LIN": 7}, {"LIN": 9, "NAV": 1}]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [
        "pypulseq__write_epi_se_rs",
        "pulseq__epi_rs_softdelay",
        "koma__spiral_v141",
        "tutorials__press_offcenter",
    ],
)
def test_k_agrees_with_pypulseq(public_data, name):
    path = public_data / "seq" / f"{name}.seq"
    theirs = pypulseq.Sequence()
    theirs.read(str(path), detect_rf_use=True)
    k, *_, times = theirs.calculate_kspace()
    ours = list(acquisitions(read_sequence(path)))
    np.testing.assert_allclose(np.concatenate([each.k for each in ours]), k.T, atol=1e-5)
    np.testing.assert_allclose(np.concatenate([each.times for each in ours]), times, atol=1e-9)


def test_a_rotated_file_gives_the_k_of_its_written_out_twin(public_data):
    plain, rotated = (
        [each.k for each in acquisitions(read_sequence(public_data / "seq" / name))]
        for name in ("seqeyes__radial.seq", "seqeyes__radial_rotations.seq")
    )
    np.testing.assert_allclose(rotated, plain, atol=0.02)
