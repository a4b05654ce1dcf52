import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from seqdesign.formats.pulseq import polyline
from seqdesign.formats.pulseq.gradients import moments, sample_gradients, stretches
from seqdesign.formats.pulseq.reader import read_sequence
from seqdesign.formats.pulseq.timeline import Timeline
from tests.pulseq.handwritten import MT_PER_M, block, random_blocks, shaped, trap, write


def played(folder, blocks, step=None, **options):
    sequence = read_sequence(write(folder, blocks, **options))
    return sample_gradients(sequence, 0, sequence.duration, step)[1] / MT_PER_M


def test_each_kind_of_gradient(tmp_path):
    events = {
        "x": trap(4, 20, 10, delay=10),
        "y": shaped([1, 3, 2], delay=20),
        "z": shaped([0, 6, 0], times=[0, 30, 40]),
    }
    expected = [[0, 1, 3, 4, 3, 1, 0], [0, 0, 1, 3, 2, 0, 0], [1, 3, 5, 3, 0, 0, 0]]
    np.testing.assert_allclose(played(tmp_path, [block(70, **events)]).T, expected, atol=1e-9)
    fine = played(tmp_path, [block(20, x=shaped([2, 8, 4], oversampled=True))], step=5e-6)
    np.testing.assert_allclose(fine[:, 0], [1, 5, 6, 2])


def test_a_rotation_is_applied_as_scipy_applies_it(tmp_path):
    rotation = Rotation.from_rotvec([0.3, -1.1, 0.7])
    quaternion = " ".join(map(str, np.roll(rotation.as_quat(), 1)))
    events = {"x": trap(4), "y": trap(-2, 100), "z": shaped([1, 2, 1])}
    plain = played(tmp_path, [block(1000, **events)])
    turned = played(tmp_path, [block(1000, **events, ext=[("ROTATIONS", quaternion)])])
    np.testing.assert_allclose(turned, rotation.apply(plain), atol=1e-9)


def test_unstated_edges_take_the_value_that_they_touch(tmp_path):
    blocks = [
        block(20, x=shaped([1, 2])),
        block(0, ext=[("LABELSET", "1 LIN")]),
        block(20, x=shaped([4, 5])),
        block(50, x=shaped([5.5, 0], times=[0, 50])),
        block(30, x=shaped([1, 1])),
        block(20, x=shaped([3, 3])),
    ]
    edges = read_sequence(write(tmp_path, blocks, minor=4)).edges[:, 0] / MT_PER_M
    np.testing.assert_allclose(edges, [[0, 3], [0, 0], [3, 5.5], [5.5, 0], [0, 0], [0, 0]])


@pytest.mark.parametrize("seed", range(3))
def test_pieces_and_shortened_pauses_lose_nothing(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(polyline, "PIECE_VERTICES", 400)
    sequence = read_sequence(write(tmp_path, random_blocks(seed)))
    times, whole = sample_gradients(sequence, 0, sequence.duration + 0.02)
    kept = np.zeros(len(times), bool)
    for stretch in stretches(Timeline.of(sequence), 1e-5, memory=0.01, quantum=1e-3):
        at = np.rint(stretch.time(np.arange(stretch.gradient.shape[1])) / 1e-5 - 0.5).astype(int)
        np.testing.assert_allclose(stretch.gradient.T, whole[at], atol=1e-3)
        kept[at] = True
    assert not whole[~kept].any()
    assert kept.mean() < 0.6

    _, fine = sample_gradients(sequence, 0, sequence.duration, step=5e-6)
    ends = np.random.default_rng(seed).integers(len(fine), size=50)
    expected = 5e-6 * np.cumsum(fine, axis=0)[ends]
    np.testing.assert_allclose(moments(sequence, 5000.0 * (ends + 1)), expected, atol=1e-6)
