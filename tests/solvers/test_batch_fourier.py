import numpy as np
import pytest

from seqdesign.common.grid import Grid
from seqdesign.imaging.solvers.batch_fourier import BATCH, BatchNufft
from seqdesign.imaging.solvers.problem import white_noise


@pytest.mark.parametrize(
    ("matrix", "tolerance"), [((9, 16), 1e-4), ((2, 3), 1e-4), ((6, 5, 12), 1e-3)]
)
@pytest.mark.parametrize("lanes", [1, BATCH])
def test_it_agrees_with_the_plain_sum_both_ways(matrix, tolerance, lanes, monkeypatch):
    monkeypatch.setattr("seqdesign.imaging.solvers.batch_fourier._CACHED_CELLS", 500)
    random, grid = np.random.default_rng(0), Grid((0.2, 0.1, 0.3)[: len(matrix)], matrix)
    k = np.vstack(
        [random.uniform(-1.1, 1.1, (200, grid.dims)) * grid.k_max, grid.k_max, -grid.k_max]
    )
    nufft = BatchNufft(k, grid, tolerance, threads=3)
    places = (
        (np.indices(matrix).reshape(grid.dims, -1).T - np.array(matrix) // 2) * grid.fov / matrix
    )
    exact = np.exp(-2j * np.pi * k[nufft.order] @ places.T) / len(places) ** 0.5
    images, data = white_noise(random, (*matrix, lanes)), white_noise(random, (len(k), lanes))
    scale = nufft.scale[..., None]
    for ours, theirs in (
        (nufft.forward(images * scale), exact @ images.reshape(-1, lanes)),
        ((nufft.adjoint(data) * scale).reshape(-1, lanes), exact.conj().T @ data),
    ):
        assert np.linalg.norm(ours - theirs) < 2 * tolerance * np.linalg.norm(theirs)
