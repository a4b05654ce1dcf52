import numpy as np
import pytest

import seqdesign as sd
from tools.benchmark_best import Bench, scan


def test_its_scores_are_those_of_the_preview(tmp_path):
    (tmp_path / "images").mkdir()
    image = tmp_path / "images" / "blocks.npy"
    np.save(image, np.pad(np.kron(np.random.default_rng(0).random((6, 6)), np.ones((8, 8))), 8))
    bench, protocol = Bench(tmp_path, tmp_path), scan(32, kind="spiral", shots=2, readout_ms=2)
    expected = sd.preview(bench.written(protocol)["path"], image, coils=2, method="l1").snr_db
    assert bench.scores(protocol, {"coils": 2}, "l1", [image.name]) == [pytest.approx(expected)]
