import numpy as np


def load_npz(path):
    """Every array of the file, which is then closed. Left open, it would warn in a later test."""
    with np.load(path) as archive:
        return dict(archive)
