"""A projection and a reconstruction, which between them use all the innermost loops."""

import numpy as np

import seqdesign as sd


def results():
    random = np.random.default_rng(0)
    curve = np.cumsum(random.normal(size=(80, 2)), axis=0)
    projected = sd.project(curve, sd.Limits(0.04, 150)).k
    image = np.outer(np.hanning(32), np.hanning(32))
    sensing = sd.masked_fourier(random.random((32, 32)) < 0.5)
    return projected, sd.sara(sensing @ image.ravel(), sensing, image.shape, 0.01).image
